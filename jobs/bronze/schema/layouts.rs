//! A layout is the columns of one source. Sources share layouts by number, and the table's schema
//! is what holds them all.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use indexmap::IndexMap;

use crate::base::error::{Error, Result};
use crate::base::identity::FolderColumns;
use crate::base::table_name::{RESCUED, RUN_ID, SOURCE_FILE, SOURCE_ROW};
use crate::base::values::{TEXT, storable, type_name, widen};
use crate::formats::SourceColumn;
use crate::lake::{Layout, Snapshot, StoredType, TableState};

/// A source's own columns, and after them those of its folders, which are text.
pub fn layout_of(columns: &[SourceColumn], folders: &FolderColumns) -> Layout {
    let mut layout = Layout {
        columns: Vec::new(),
        wide: Default::default(),
        opaque: Default::default(),
        points: Default::default(),
        colliding: Default::default(),
    };
    for column in columns {
        let name = &column.name;
        let stored = StoredType(storable(&column.data_type));
        layout.columns.push((name.clone(), stored));
        if column.has_wide_integers {
            layout.wide.insert(name.clone());
        }
        if column.points.in_numbers && column.data_type.is_string() {
            layout.points.insert(name.clone(), column.points);
        }
        if matches!(column.data_type, DataType::FixedSizeBinary(_)) {
            layout.opaque.insert(name.clone());
        }
    }

    for name in folders.keys() {
        layout.columns.push((name.clone(), StoredType(TEXT)));
    }
    layout
}

/// The number of `layout` among `layouts`, to which it is added if it is new.
pub fn intern(layouts: &mut Vec<Layout>, layout: &Layout) -> usize {
    if let Some(number) = layouts.iter().position(|known| known == layout) {
        return number;
    }
    layouts.push(layout.clone());
    layouts.len() - 1
}

/// Drops the layouts that no source has, and puts the rest in the order of their sources' names.
pub fn renumber(state: &mut TableState) -> Result<()> {
    let old_layouts = std::mem::take(&mut state.bronze.layouts);
    let mut new_numbers = vec![None; old_layouts.len()];
    for source in state.sources.values_mut() {
        let Some(old) = source.loaded.as_ref().map(|loaded| loaded.layout) else {
            continue;
        };
        let Some(layout) = old_layouts.get(old) else {
            return Err(Error::input("the table's record is damaged"));
        };
        let new =
            *new_numbers[old].get_or_insert_with(|| intern(&mut state.bronze.layouts, layout));
        if new != old
            && let Some(loaded) = &mut Arc::make_mut(source).loaded
        {
            loaded.layout = new;
        }
    }
    Ok(())
}

/// Release 0.1 spelled bytes and nested values in ways that cannot be read back, so where it did
/// they stay text.
pub fn keep_as_text(layouts: &mut [Layout], stored: &Schema) {
    for (name, StoredType(own)) in layouts.iter_mut().flat_map(|layout| &mut layout.columns) {
        let is_text = stored
            .field_with_name(name)
            .is_ok_and(|field| *field.data_type() == TEXT);
        if is_text && (own.is_nested() || own.is_binary()) {
            *own = TEXT;
        }
    }
}

/// Every column of the layouts, in a type that holds all its values, and then the system columns.
pub fn shared_schema(layouts: &[Layout]) -> SchemaRef {
    let mut types: IndexMap<&str, DataType> = IndexMap::new();
    for (name, StoredType(own)) in layouts.iter().flat_map(|layout| &layout.columns) {
        let has_wide_integers = layouts.iter().any(|layout| layout.wide.contains(name));
        let shared = types.entry(name).or_insert(DataType::Null);
        *shared = widen(shared, own, has_wide_integers);
    }

    let system = [
        (SOURCE_FILE, TEXT),
        (SOURCE_ROW, DataType::Int64),
        (RUN_ID, TEXT),
        (RESCUED, TEXT),
    ];
    let fields: Vec<Field> = types
        .into_iter()
        .chain(system)
        .map(|(name, data_type)| Field::new(name, data_type, true))
        .collect();
    Snapshot::schema_for(&fields)
}

/// Says which columns are new or change type. Of a table's first columns there is nothing to say.
pub fn drift_notes(old: &Schema, new: &Schema) -> Vec<String> {
    if old.fields().is_empty() {
        return Vec::new();
    }
    new.fields()
        .iter()
        .filter_map(|field| drift_note(old, field))
        .collect()
}

fn drift_note(old: &Schema, field: &Field) -> Option<String> {
    let name = field.name();
    let Ok(before) = old.field_with_name(name) else {
        return Some(format!("{name} is a new column"));
    };
    if before == field {
        return None;
    }

    let from = type_name(before.data_type());
    let to = type_name(field.data_type());
    Some(format!("{name} changes from {from} to {to}"))
}
