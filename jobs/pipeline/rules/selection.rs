//! The columns that a rule or an `unpivot` names.

use arrow::datatypes::{Field, FieldRef, Schema};

use super::subject::find_column;
use crate::base::table_name::is_system_column;
use crate::base::yaml::{Fields, Placed, Problems};

/// Before `except`.
pub enum Selection {
    All,
    Numeric,
    Listed(Vec<Placed>),
}

impl Selection {
    /// `key` is `column` or `columns`.
    pub fn read(fields: &Fields, key: &str) -> Option<Selection> {
        let node = fields.get(key)?;
        let listed = fields.all_placed(key);
        // In a list, or after `column`, these words are the names of columns.
        let may_be_keyword = key == "columns" && node.raw().is_some();
        match &listed[..] {
            [] => fields.reader.refuse(node, "name at least one column"),
            [word] if may_be_keyword && word.value == "all" => Some(Selection::All),
            [word] if may_be_keyword && word.value == "numeric" => Some(Selection::Numeric),
            _ => Some(Selection::Listed(listed)),
        }
    }

    pub fn listed(&self) -> &[Placed] {
        match self {
            Selection::Listed(names) => names,
            Selection::All | Selection::Numeric => &[],
        }
    }

    /// `all` and `numeric` choose among the first `own` columns. Unknown names are noted and left
    /// out.
    pub fn columns<'a>(
        &self,
        except: &[Placed],
        schema: &'a Schema,
        own: usize,
        problems: &Problems,
    ) -> Vec<&'a Field> {
        let own = schema.fields().iter().take(own).map(FieldRef::as_ref);
        let own = own.filter(|field| !is_system_column(field.name()));
        let mut fields = match self {
            Selection::All => own.collect(),
            Selection::Numeric => own.filter(|field| field.data_type().is_numeric()).collect(),
            Selection::Listed(names) => find_columns(schema, names, problems),
        };

        let excepted = find_columns(schema, except, problems);
        fields.retain(|field| !excepted.contains(field));
        fields
    }
}

fn find_columns<'a>(schema: &'a Schema, names: &[Placed], problems: &Problems) -> Vec<&'a Field> {
    let mut fields = Vec::new();
    for name in names {
        match find_column(schema, &name.value) {
            Ok(field) => fields.push(field),
            Err(problem) => problems.add(&name.place, problem),
        }
    }
    fields
}
