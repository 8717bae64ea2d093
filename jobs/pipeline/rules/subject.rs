//! The columns that a check is asked to test.

use arrow::datatypes::{DataType, Field, Schema};

use super::sql_test::{RowTest, Test};
use crate::base::identity::RowIdentity;
use crate::base::table_name::is_system_column;
use crate::base::text::{nearest, normalise, sql_name, unknown};
use crate::base::values::nested::ValuePath;
use crate::base::values::type_name;

pub struct Subject<'a> {
    pub schema: &'a Schema,
    /// The selected columns. The methods that speak of one column mean the first.
    pub fields: &'a [&'a Field],
    /// Whether they were selected by `columns: all`.
    pub is_every_column: bool,
    /// The schema of the rule's other table, when it is known.
    pub other: Option<&'a Schema>,
    pub type_of: TypeOf<'a>,
    /// The type of an aggregate over the rule's other table.
    pub other_type_of: TypeOf<'a>,
    /// Of the rows that a query across them is given.
    pub identity: RowIdentity,
    pub ignores_case: bool,
}

/// The type of a SQL aggregate over the table, or `Null` when that is not known.
pub type TypeOf<'a> = &'a dyn Fn(&str) -> DataType;

impl Subject<'_> {
    pub fn names(&self) -> Vec<String> {
        self.fields
            .iter()
            .map(|field| field.name().clone())
            .collect()
    }

    pub fn name(&self) -> &str {
        self.fields.first().map_or("", |field| field.name())
    }

    pub fn sql(&self) -> String {
        sql_name(self.name())
    }

    /// `Null` while the type is still to be inferred.
    pub fn data_type(&self) -> &DataType {
        self.fields
            .first()
            .map_or(&DataType::Null, |field| field.data_type())
    }

    /// Fails unless every column's type `fits`, or is still to be inferred.
    pub fn require(&self, what: &str, fits: impl Fn(&DataType) -> bool) -> Result<(), String> {
        for field in self.fields {
            let data_type = field.data_type();
            if !data_type.is_null() && !fits(data_type) {
                return Err(format!(
                    "this check needs {what}, and `{}` is of type {}; give it a type under \
                     `columns`",
                    field.name(),
                    type_name(data_type)
                ));
            }
        }
        Ok(())
    }

    pub fn row_test(&self, sql: impl Into<String>, complaint: impl Into<String>) -> Test {
        Test::Row(RowTest {
            sql: sql.into(),
            column: Some(self.name().into()),
            complaint: complaint.into(),
        })
    }

    /// The names that these columns have in the lake.
    pub fn find_all(&self, names: &[String]) -> Result<Vec<String>, String> {
        names
            .iter()
            .map(|name| Ok(find_column(self.schema, name)?.name().clone()))
            .collect()
    }
}

/// A column by its name in the lake, or by the name it had in its file.
pub fn find_column<'a>(schema: &'a Schema, name: &str) -> Result<&'a Field, String> {
    let fields = schema.fields();
    if let Some((_, field)) = fields.find(name).or_else(|| fields.find(&normalise(name))) {
        return Ok(field);
    }

    // Of a path, it is the first step that is wrong.
    let path = ValuePath::parse(name);
    let start = path.as_ref().map_or(name, |path| &path.column);
    let names = || fields.iter().map(|field| field.name());
    let is_start_wrong = nearest(name, names()).is_none() && fields.find(start).is_none();
    let name = if is_start_wrong && nearest(start, names()).is_some() {
        start
    } else {
        name
    };

    // System columns are suggested only to someone who was after one.
    let known = fields
        .iter()
        .map(|field| field.name())
        .filter(|known| is_system_column(name) || !is_system_column(known));
    Err(unknown("column", name, known))
}

/// The path that `text` spells, if it starts at a column. A column of that whole name wins, unless
/// the path has a key in quotes.
pub fn find_path(schema: &Schema, text: &str) -> Option<ValuePath> {
    let path = ValuePath::parse(text).filter(|path| !path.steps.is_empty())?;
    let has_quoted_key = text.contains("['") || text.contains("[\"");
    if !has_quoted_key && find_column(schema, text).is_ok() {
        return None;
    }
    let column = find_column(schema, &path.column).ok()?.name().clone();
    Some(ValuePath { column, ..path })
}
