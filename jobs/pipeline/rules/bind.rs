//! Binds a rule to a table's columns. What comes out is only SQL and text, so it can travel to an executor.

use arrow::datatypes::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};

use super::checks::Takes;
use super::gate::Limit;
use super::rule::{Action, Rule, Selection};
use crate::base::table_name::{TableName, is_system_column};
use crate::base::text::{normalise, sql_name, unknown};
use crate::base::yaml::{Place, Placed, Problems};

/// In a row test, the column being checked. One plan then serves every column of a type.
pub const VALUE: &str = "_value";
/// In a row test, the time at which bronze loaded the row's file.
pub const LOADED_AT: &str = "_loaded_at";
/// In a query, the rows to which the rule applies.
pub const ROWS: &str = "_rows";
/// In a query, those rows as the table's published version has them.
pub const PREVIOUS: &str = "_previous";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RowTest {
    /// True for a good row.
    pub sql: String,
    /// What `_value` stands for.
    pub column: Option<String>,
    /// Follows the offending value in a reason: "is below 0".
    pub complaint: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Test {
    Row(RowTest),
    /// A query that gives the `_source_file`, `_source_row` and `_reason` of each failing row.
    Across {
        sql: String,
        /// The columns of `_rows` that it uses.
        reads: Vec<String>,
        other_table: Option<TableName>,
        /// Whether a row's verdict depends on the rest of its own table.
        compares_files: bool,
        /// Whether nulls are values like any other, so that `if_null` does not apply.
        compares_nulls: bool,
    },
    /// A query that gives one line of text for each thing wrong with the table.
    Table {
        sql: String,
        /// Whether it reads `_previous`, and so has nothing to say of a table's first version.
        compares_versions: bool,
    },
}

/// The columns that a check is asked to test.
pub struct Subject<'a> {
    pub schema: &'a Schema,
    pub fields: &'a [&'a Field],
    pub is_every_column: bool,
    /// The schema of the rule's other table, when it is known.
    pub other: Option<&'a Schema>,
    pub type_of: TypeOf<'a>,
}

/// The type of a SQL aggregate over the table, or `Null` when that is not known.
pub type TypeOf<'a> = &'a dyn Fn(&str) -> DataType;

/// What a rule is bound to.
pub struct Context<'a> {
    /// The first `own` fields are the table's columns; a rule may also name the rest.
    pub schema: &'a Schema,
    pub own: usize,
    /// The schema of the rule's other table, when it is known.
    pub other: Option<&'a Schema>,
    pub type_of: TypeOf<'a>,
}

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

    pub fn require(&self, what: &str, fits: impl Fn(&DataType) -> bool) -> Result<(), String> {
        match self
            .fields
            .iter()
            .find(|field| !field.data_type().is_null() && !fits(field.data_type()))
        {
            Some(field) => {
                let actual = crate::base::values::type_name(field.data_type());
                Err(format!(
                    "this check needs {what}, and `{}` is of type {actual}; give it a type under `columns`",
                    field.name()
                ))
            }
            None => Ok(()),
        }
    }

    pub fn row_test(&self, sql: impl Into<String>, complaint: impl Into<String>) -> Test {
        Test::Row(RowTest {
            sql: sql.into(),
            column: Some(self.name().into()),
            complaint: complaint.into(),
        })
    }

    pub fn find_all(&self, names: &[String]) -> Result<Vec<String>, String> {
        names
            .iter()
            .map(|name| Ok(find_column(self.schema, name)?.name().clone()))
            .collect()
    }
}

/// A column by its name in the lake, or by the name it had in its file.
pub fn find_column<'a>(schema: &'a Schema, name: &str) -> Result<&'a Field, String> {
    let named = |name: &str| {
        schema
            .fields()
            .iter()
            .find(|field| field.name() == name)
            .map(AsRef::as_ref)
    };
    let known = schema
        .fields()
        .iter()
        .map(|field| field.name())
        .filter(|known| is_system_column(name) || !is_system_column(known));
    named(name)
        .or_else(|| named(&normalise(name)))
        .ok_or_else(|| unknown("column", name, known))
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Bound {
    pub name: String,
    pub action: Action,
    pub max_rejected: Option<Limit>,
    pub null_passes: bool,
    pub filter: Option<String>,
    /// A row must pass them all.
    pub tests: Vec<Test>,
    #[serde(skip)]
    pub check_place: Place,
    #[serde(skip)]
    pub filter_place: Place,
}

impl Bound {
    pub fn is_table_check(&self) -> bool {
        self.tests
            .iter()
            .any(|test| matches!(test, Test::Table { .. }))
    }
}

impl Rule {
    pub fn bind(&self, context: &Context, problems: &Problems) -> Bound {
        let Context {
            schema,
            own,
            other,
            type_of,
        } = *context;
        let fields = self.selected(schema, own, problems);
        let groups: Vec<&[&Field]> = match (self.check.takes, &self.selection) {
            (Takes::Each, _) => fields.chunks(1).collect(),
            (Takes::Together, Selection::Listed(listed))
                if fields.len() + self.except.len() < listed.len() =>
            {
                Vec::new()
            }
            (Takes::Together, _) if fields.is_empty() => Vec::new(),
            _ => vec![&fields],
        };
        let mut tests = Vec::new();
        for fields in groups {
            let subject = Subject {
                schema,
                fields,
                is_every_column: matches!(self.selection, Selection::All),
                other,
                type_of,
            };
            match (self.build)(&subject) {
                Ok(test) => {
                    if matches!(
                        test,
                        Test::Across {
                            compares_nulls: false,
                            ..
                        }
                    ) {
                        let is_present = format!("nullif({VALUE} is not null, false)");
                        tests.extend(fields.chunks(1).map(|fields| {
                            Subject { fields, ..subject }.row_test(&is_present, "is null")
                        }));
                    }
                    tests.push(test);
                }
                Err(problem) => problems.add(&self.check_place, problem),
            }
        }
        Bound {
            name: self.name.clone(),
            action: self.action,
            max_rejected: self.max_rejected,
            null_passes: self.null_passes,
            filter: self.filter.as_ref().map(|filter| filter.value.clone()),
            tests,
            check_place: self.check_place.clone(),
            filter_place: self
                .filter
                .as_ref()
                .map(|filter| filter.place.clone())
                .unwrap_or_default(),
        }
    }

    fn selected<'a>(&self, schema: &'a Schema, own: usize, problems: &Problems) -> Vec<&'a Field> {
        let find = |name: &Placed| {
            find_column(schema, &name.value)
                .map_err(|problem| problems.add(&name.place, problem))
                .ok()
        };
        let excepted: Vec<&Field> = self.except.iter().filter_map(find).collect();
        let own = schema
            .fields()
            .iter()
            .take(own)
            .map(AsRef::as_ref)
            .filter(|field: &&Field| !is_system_column(field.name()));
        let mut fields: Vec<&Field> = match &self.selection {
            Selection::All => own.collect(),
            Selection::Numeric => own.filter(|field| field.data_type().is_numeric()).collect(),
            Selection::Listed(names) => names.iter().filter_map(find).collect(),
        };
        fields.retain(|field| !excepted.contains(field));
        let is_settled = schema
            .fields()
            .iter()
            .all(|field| !field.data_type().is_null());
        if fields.is_empty() && is_settled && !matches!(self.selection, Selection::Listed(_)) {
            problems.add(
                &self.place,
                "this rule selects no column; columns from text files need a type to count as numeric",
            );
        }
        fields
    }
}
