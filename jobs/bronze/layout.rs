//! Works out the table's next columns and record.
//!
//! The columns follow from the files that the table holds, taken by name, so the order of arrival leaves no trace.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use indexmap::IndexMap;

use super::changes::{Arrival, Changes};
use super::inspect::{Member, Part};
use super::load::Task;
use super::paths::folder_columns;
use super::rows::Mapping;
use crate::base::error::{Error, Result};
use crate::base::table_name::{RESCUED, RUN_ID, SOURCE_FILE, SOURCE_ROW, is_system_column};
use crate::base::text::fingerprint;
use crate::base::values::{TEXT, renames_fields, storable, type_name, widen};
use crate::formats::Column;
use crate::lake::{CORRECTIONS, Layout, Loaded, Snapshot, Source, StoredType, TableState};
use crate::pipeline::{Bronze, OnNewColumn};

pub struct Assembly {
    pub schema: SchemaRef,
    /// The sources that arrive have no rows yet.
    pub state: TableState,
    pub arrived: BTreeSet<String>,
    pub dropped: BTreeSet<String>,
    pub tasks: Vec<Task>,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
}

impl Assembly {
    pub fn new(
        table: &Snapshot,
        bronze: &Bronze,
        changes: &Changes,
        members: &BTreeMap<String, Vec<Member>>,
        run_id: &str,
    ) -> Result<Assembly> {
        let dropped: BTreeSet<String> = changes
            .to_load
            .values()
            .flat_map(|arrival| arrival.replaces.clone())
            .chain(changes.removed.clone())
            .collect();
        let mut state = TableState {
            fingerprint: changes.options.clone(),
            sources: changes.sources.clone(),
            ..table.state.clone()
        };
        if state.corrections < CORRECTIONS {
            keep_as_text(&mut state.bronze.layouts, &table.schema);
        }
        state.sources.retain(|name, _| !dropped.contains(name));
        let (mut arrived, mut tasks, mut warnings) = (BTreeSet::new(), Vec::new(), Vec::new());
        let mut allowed: HashSet<String> = table
            .schema
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .filter(|name| !is_system_column(name))
            .collect();
        let loaded_at = chrono::Utc::now();

        for (arrival, member) in changes.to_load.iter().flat_map(|(name, arrival)| {
            members
                .get(name)
                .into_iter()
                .flatten()
                .map(move |member| (arrival, member))
        }) {
            let name = source_name(arrival, member);
            let (mut layout, folders) = layout_of(&name, member);
            let is_first = allowed.is_empty() || (changes.starts_afresh && arrived.is_empty());
            if is_first || bronze.on_new_column == OnNewColumn::Add {
                allowed.extend(layout.columns.iter().map(|(name, _)| name.clone()));
            }
            let new: Vec<String> = layout
                .columns
                .extract_if(.., |(name, _)| !allowed.contains(name))
                .map(|(name, _)| name)
                .collect();
            match (new.is_empty(), bronze.on_new_column) {
                (false, OnNewColumn::Fail) => {
                    return Err(Error::input(format!(
                        "{name} has new columns ({}), and `on_new_column` is `fail`",
                        new.join(", ")
                    )));
                }
                (false, _) => warnings.push(format!(
                    "{name}: the values of its new columns ({}) go to _rescued",
                    new.join(", ")
                )),
                _ => {}
            }
            warnings.extend(
                member
                    .warnings
                    .iter()
                    .map(|warning| format!("{name}: {warning}")),
            );

            for column in member
                .columns
                .iter()
                .filter(|column| renames_fields(&column.data_type))
            {
                warnings.push(format!(
                    "{name}: {} has fields whose names differ only in case, which Delta forbids; the later get _2, _3",
                    column.name
                ));
            }

            let has_rescued_columns = !new.is_empty();
            let mapping = Mapping {
                source: name.clone(),
                columns: member
                    .columns
                    .iter()
                    .map(|column| column.name.clone())
                    .collect(),
                folders,
                rescued: new,
            };
            tasks.extend(member.parts.iter().map(|part| {
                let (rows, bytes) = if let Part::File(_, piece) = part {
                    (piece.rows, piece.bytes)
                } else {
                    (None, arrival.file.entry.size)
                };
                Task {
                    file: arrival.file.clone(),
                    part: part.clone(),
                    mapping: mapping.clone(),
                    rows,
                    bytes,
                }
            }));
            let layout = intern(&mut state.bronze.layouts, layout);
            let (file, stamp, options) = (
                arrival.name.clone(),
                arrival.stamp.clone(),
                changes.options.clone(),
            );
            let loaded = Some(Loaded {
                file,
                stamp,
                options,
                layout,
                guesses: member.guesses.clone(),
                edition: arrival.edition,
                moved_to: (arrival.file.name != arrival.name).then(|| arrival.file.name.clone()),
                has_rescued_columns,
            });
            let source = Source {
                revision: run_id.into(),
                content: arrival.content.clone(),
                rows: 0,
                loaded_at: arrival.loaded_at.unwrap_or(loaded_at),
                loaded,
                checked: None,
            };
            if state.sources.insert(name.clone(), source).is_some() {
                return Err(Error::input(format!(
                    "two sources would both be named {name}; rename one"
                )));
            }
            arrived.insert(name);
        }

        let all = std::mem::take(&mut state.bronze.layouts);
        for loaded in state
            .sources
            .values_mut()
            .filter_map(|source| source.loaded.as_mut())
        {
            loaded.layout = intern(
                &mut state.bronze.layouts,
                all.get(loaded.layout)
                    .ok_or_else(|| Error::input("the table's record is damaged"))?
                    .clone(),
            );
        }
        let contents: Vec<_> = state
            .sources
            .iter()
            .map(|(name, source)| (name, &source.content))
            .collect();
        state.lineage = fingerprint(&(&changes.options, contents));
        let schema = schema_of(&state.bronze.layouts, table);
        Ok(Assembly {
            notes: drift(&table.schema, &schema),
            schema,
            state,
            arrived,
            dropped,
            tasks,
            warnings,
        })
    }

    pub fn replaces_all(&self, table: &Snapshot) -> bool {
        table
            .state
            .sources
            .keys()
            .all(|name| self.dropped.contains(name))
    }
}

/// Release 0.1 spelled bytes and nested values in ways that cannot be read back, so where it did they stay text.
fn keep_as_text(layouts: &mut [Layout], stored: &Schema) {
    for (name, StoredType(own)) in layouts.iter_mut().flat_map(|layout| &mut layout.columns) {
        let is_text = stored
            .field_with_name(name)
            .is_ok_and(|field| *field.data_type() == TEXT);
        if is_text && (own.is_nested() || own.is_binary()) {
            *own = TEXT;
        }
    }
}

fn intern(layouts: &mut Vec<Layout>, layout: Layout) -> usize {
    layouts
        .iter()
        .position(|known| *known == layout)
        .unwrap_or_else(|| {
            layouts.push(layout);
            layouts.len() - 1
        })
}

fn source_name(arrival: &Arrival, member: &Member) -> String {
    let path = member
        .path
        .as_ref()
        .map(|path| format!("/{path}"))
        .unwrap_or_default();
    format!(
        "{}{path}{}",
        arrival.name,
        if arrival.edition > 1 {
            format!("#{}", arrival.edition)
        } else {
            String::new()
        }
    )
}

/// A member's columns, and after them the `key=value` folders of its path that it has no column for.
fn layout_of(source: &str, member: &Member) -> (Layout, IndexMap<String, Option<String>>) {
    let mut folders = folder_columns(source);
    folders.retain(|key, _| member.columns.iter().all(|column| column.name != *key));
    let own = member
        .columns
        .iter()
        .map(|column| (column.name.clone(), StoredType(storable(&column.data_type))));
    let columns = own
        .chain(folders.keys().map(|key| (key.clone(), StoredType(TEXT))))
        .collect();
    let named = |is_chosen: fn(&Column) -> bool| {
        member
            .columns
            .iter()
            .filter(|column| is_chosen(column))
            .map(|column| column.name.clone())
            .collect()
    };
    let wide = named(|column| column.has_wide_integers);
    let opaque = named(|column| matches!(column.data_type, DataType::FixedSizeBinary(_)));
    (
        Layout {
            columns,
            wide,
            opaque,
        },
        folders,
    )
}

fn schema_of(layouts: &[Layout], table: &Snapshot) -> SchemaRef {
    let mut types: IndexMap<&String, DataType> = IndexMap::new();
    for (name, StoredType(own)) in layouts.iter().flat_map(|layout| &layout.columns) {
        let so_far = types.entry(name).or_insert(DataType::Null);
        *so_far = widen(
            so_far,
            own,
            layouts.iter().any(|layout| layout.wide.contains(name)),
        );
    }
    // An emptied table keeps its columns, so that the tables built on it still make sense.
    if types.is_empty() && table.exists() {
        return table.schema.clone();
    }
    let fields = types
        .into_iter()
        .map(|(name, data_type)| Field::new(name, data_type, true));
    let system = [
        (SOURCE_FILE, TEXT),
        (SOURCE_ROW, DataType::Int64),
        (RUN_ID, TEXT),
        (RESCUED, TEXT),
    ]
    .map(|(name, data_type)| Field::new(name, data_type, true));
    Snapshot::schema_for(&fields.chain(system).collect::<Vec<_>>())
}

fn drift(old: &Schema, new: &Schema) -> Vec<String> {
    let describe = |field: &Field| match old.field_with_name(field.name()) {
        Ok(before) if before == field => None,
        Ok(before) => Some(format!(
            "{} changes from {} to {}",
            field.name(),
            type_name(before.data_type()),
            type_name(field.data_type())
        )),
        Err(_) => Some(format!("{} is a new column", field.name())),
    };
    new.fields()
        .iter()
        .filter(|_| !old.fields().is_empty())
        .filter_map(|field| describe(field))
        .collect()
}
