//! `explode` and `unpivot`, with every name resolved: how one input row becomes several.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::input::{SilverInput, WideIntegers, common_type};
use crate::base::error::{Error, Result};
use crate::base::identity::source_item_type;
use crate::base::table_name::{SOURCE_ITEM, SOURCE_ROW, is_system_column};
use crate::base::values::TEXT;
use crate::base::values::nested::{ListPath, PathStep, ValuePath};
use crate::base::yaml::{Placed, Problems};
use crate::pipeline::rules::{find_column, find_path};
use crate::pipeline::{ColumnOrigin, Silver, TableSpec, Unpivot};
use crate::run::{Run, Shapes, TableShape};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Reshape {
    pub explode: Option<ListPath>,
    pub unpivot: Option<Unpivoting>,
    /// The columns that come out.
    pub schema: SchemaRef,
    pub sensitive: BTreeSet<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Unpivoting {
    pub columns: Vec<String>,
    pub name: String,
    pub value: String,
    pub value_type: DataType,
}

impl Reshape {
    /// `None` when there is a mistake, which is noted, or the columns cannot be told yet.
    pub fn resolve(
        spec: &TableSpec,
        silver: &Silver,
        input: &TableShape,
        is_wide: WideIntegers,
        problems: &Problems,
    ) -> Result<Option<Reshape>> {
        let mistakes_before = problems.count();
        let mut reshape = Reshape {
            explode: None,
            unpivot: None,
            schema: input.schema.clone(),
            sensitive: input.sensitive.clone(),
        };
        if let Some(written) = &silver.explode
            && let Err(problem) = reshape.add_explode(&written.value, &named_values(spec, silver))
        {
            problems.add(&written.place, problem);
        }
        if let Some(unpivot) = &silver.unpivot {
            reshape.add_unpivot(unpivot, is_wide, problems)?;
        }

        let is_complete = reshape.unpivot.is_some() == silver.unpivot.is_some();
        Ok((is_complete && problems.count() == mistakes_before).then_some(reshape))
    }

    /// Fails on a mistake.
    pub fn of_input(
        run: &Run,
        spec: &TableSpec,
        silver: &Silver,
        input: &SilverInput,
    ) -> Result<Reshape> {
        let problems = Problems::default();
        let is_wide = |column: &str| input.has_wide_integers(run, column);
        let reshape = Reshape::resolve(spec, silver, &input.shape(), &is_wide, &problems)?;
        problems.into_result()?;
        reshape.ok_or_else(|| Error::bug("the input's columns are not known"))
    }

    pub fn multiplies_rows(&self) -> bool {
        self.explode.is_some() || self.unpivot.is_some()
    }

    /// The input's columns that decide what rows there are.
    pub fn reads(&self) -> impl Iterator<Item = &str> {
        let exploded = self.explode.iter().map(|list| &list.path.column);
        let unpivoted = self.unpivot.iter().flat_map(|unpivot| &unpivot.columns);
        exploded.chain(unpivoted).map(String::as_str)
    }

    fn add_explode(&mut self, written: &str, named: &[&Placed]) -> Result<(), String> {
        let path = match find_path(&self.schema, written) {
            Some(path) => path,
            None => ValuePath::whole(find_column(&self.schema, written)?.name()),
        };
        if is_system_column(&path.column) {
            return Err(format!(
                "`{path}` is a system column, and cannot be exploded"
            ));
        }
        let list = ListPath {
            objects_are_maps: !has_fields_named(&path, named, &self.schema),
            path,
        };

        let mut fields = fields_with_item(&self.schema);
        for field in &mut fields {
            if *field.name() == list.path.column {
                field.set_data_type(list.exploded_type(field.data_type())?);
            }
        }
        self.schema = Arc::new(Schema::new(fields));
        self.explode = Some(list);
        Ok(())
    }

    fn add_unpivot(
        &mut self,
        unpivot: &Unpivot,
        is_wide: WideIntegers,
        problems: &Problems,
    ) -> Result<()> {
        let schema = self.schema.clone();
        let own = schema.fields().len();
        let mistakes_before = problems.count();
        let selected = unpivot
            .selection
            .columns(&unpivot.except, &schema, own, problems);
        if selected.is_empty() {
            if Shapes::is_settled(&schema) && problems.count() == mistakes_before {
                let problem = "`unpivot` selects no column; those of text files are not numeric, \
                               so use `all` with `except`";
                problems.add(&unpivot.place, problem);
            }
            return Ok(());
        }

        let mut columns: Vec<String> = Vec::new();
        for name in selected.iter().map(|field| field.name()) {
            if is_system_column(name) || columns.contains(name) {
                problems.add(
                    &unpivot.place,
                    format!("`{name}` cannot be unpivoted here; remove it"),
                );
            }
            columns.push(name.clone());
        }

        let value_type = common_type(&selected, is_wide)?;
        let mut fields = fields_with_item(&schema);
        fields.retain(|field| !columns.contains(field.name()));
        for (name, data_type) in [(&unpivot.name, TEXT), (&unpivot.value, value_type.clone())] {
            if name.value.is_empty() || fields.iter().any(|field| *field.name() == name.value) {
                let problem = format!(
                    "`unpivot` cannot make a column `{}`; give it another `name` or `value`",
                    name.value
                );
                problems.add(&name.place, problem);
            }
            fields.push(Field::new(&name.value, data_type, true));
        }
        fields.sort_by_key(|field| is_system_column(field.name()));

        self.schema = Arc::new(Schema::new(fields));
        if columns.iter().any(|name| self.sensitive.contains(name)) {
            self.sensitive.insert(unpivot.value.value.clone());
        }
        self.unpivot = Some(Unpivoting {
            columns,
            name: unpivot.name.value.clone(),
            value: unpivot.value.value.clone(),
            value_type,
        });
        Ok(())
    }
}

/// With `_source_item` after `_source_row`, unless it is there already.
fn fields_with_item(schema: &Schema) -> Vec<Field> {
    let mut fields = Vec::new();
    for field in schema.fields() {
        fields.push(Field::clone(field));
        if field.name() == SOURCE_ROW && schema.index_of(SOURCE_ITEM).is_err() {
            fields.push(Field::new(SOURCE_ITEM, source_item_type(), true));
        }
    }
    fields
}

/// Every column or path that the table's columns and rules name.
fn named_values<'a>(spec: &'a TableSpec, silver: &'a Silver) -> Vec<&'a Placed> {
    let mut named = Vec::new();
    for column in &silver.columns {
        if let Some(ColumnOrigin::Input { names, .. }) = &column.origin {
            named.extend(names);
        }
    }
    for rule in &spec.rules.rules {
        named.extend(rule.listed_columns());
    }
    named
}

/// Whether an item is asked for a field that a map's entry would not have. A JSON object in place
/// of the list is then one such item, as feeds that come from XML write it.
fn has_fields_named(list: &ValuePath, named: &[&Placed], schema: &Schema) -> bool {
    let mut paths = named
        .iter()
        .filter_map(|name| find_path(schema, &name.value));
    paths.any(|path| match path.steps.strip_prefix(&list.steps[..]) {
        Some([PathStep::Key(field), ..]) if path.column == list.column => {
            field != "key" && field != "value"
        }
        _ => false,
    })
}
