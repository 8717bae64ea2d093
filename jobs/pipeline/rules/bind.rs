//! Binds a rule to a table's columns, which turns it into tests in SQL.

use arrow::datatypes::{Field, Schema};
use serde::{Deserialize, Serialize};

use super::action::Action;
use super::checks::Takes;
use super::limit::Limit;
use super::rule::{Rule, Selection};
use super::sql_test::{Test, VALUE};
use super::subject::{Subject, TypeOf, find_column};
use crate::base::table_name::is_system_column;
use crate::base::yaml::{Place, Placed, Problems};

/// What a rule is bound to.
pub struct BindContext<'a> {
    /// The first `own` fields are the table's columns; a rule may also name the rest.
    pub schema: &'a Schema,
    pub own: usize,
    /// The schema of the rule's other table, when it is known.
    pub other: Option<&'a Schema>,
    pub type_of: TypeOf<'a>,
}

/// A rule as it applies to one table.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BoundRule {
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

impl BoundRule {
    pub fn is_table_check(&self) -> bool {
        self.tests
            .iter()
            .any(|test| matches!(test, Test::Table { .. }))
    }
}

impl Rule {
    pub fn bind(&self, context: &BindContext, problems: &Problems) -> BoundRule {
        let selected = self.selected_columns(context, problems);

        let mut tests = Vec::new();
        for fields in self.groups_to_test(&selected) {
            let subject = Subject {
                schema: context.schema,
                fields,
                is_every_column: matches!(self.selection, Selection::All),
                other: context.other,
                type_of: context.type_of,
            };
            match (self.make_test)(&subject) {
                Ok(test) => {
                    tests.extend(null_tests(&test, &subject));
                    tests.push(test);
                }
                Err(problem) => problems.add(&self.check_place, problem),
            }
        }

        let filter = self.filter.as_ref();
        BoundRule {
            name: self.name.clone(),
            action: self.action,
            max_rejected: self.max_rejected,
            null_passes: self.null_passes,
            filter: filter.map(|filter| filter.value.clone()),
            tests,
            check_place: self.check_place.clone(),
            filter_place: filter
                .map(|filter| filter.place.clone())
                .unwrap_or_default(),
        }
    }

    fn selected_columns<'a>(
        &self,
        context: &BindContext<'a>,
        problems: &Problems,
    ) -> Vec<&'a Field> {
        let schema = context.schema;
        let own = schema.fields().iter().take(context.own).map(AsRef::as_ref);
        let own = own.filter(|field: &&Field| !is_system_column(field.name()));
        let mut fields = match &self.selection {
            Selection::All => own.collect(),
            Selection::Numeric => own.filter(|field| field.data_type().is_numeric()).collect(),
            Selection::Listed(names) => find_columns(schema, names, problems),
        };

        let excepted = find_columns(schema, &self.except, problems);
        fields.retain(|field| !excepted.contains(field));

        // A column whose type is still to be inferred may yet be selected.
        let is_settled = schema
            .fields()
            .iter()
            .all(|field| !field.data_type().is_null());
        let is_listed = matches!(self.selection, Selection::Listed(_));
        if fields.is_empty() && is_settled && !is_listed {
            problems.add(
                &self.place,
                "this rule selects no column; columns from text files need a type to count as \
                 numeric",
            );
        }
        fields
    }

    /// The columns of each test that the check makes.
    fn groups_to_test<'a>(&self, selected: &'a [&'a Field]) -> Vec<&'a [&'a Field]> {
        // An unknown column has been reported. Testing the rest would only add to that.
        let has_unknown_column = match &self.selection {
            Selection::Listed(listed) => selected.len() + self.except.len() < listed.len(),
            Selection::All | Selection::Numeric => false,
        };
        match self.check.takes {
            Takes::Each => selected.chunks(1).collect(),
            Takes::Together if has_unknown_column || selected.is_empty() => Vec::new(),
            Takes::Together | Takes::NoColumn => vec![selected],
        }
    }
}

/// Those that are unknown are noted and left out.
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

/// A query across rows passes over nulls, so each of its columns also gets a row test. That gives
/// null for a null, and so leaves the verdict to `if_null`.
fn null_tests(test: &Test, subject: &Subject) -> Vec<Test> {
    let Test::Across {
        compares_nulls: false,
        ..
    } = test
    else {
        return Vec::new();
    };

    let is_present = format!("nullif({VALUE} is not null, false)");
    let mut tests = Vec::new();
    for fields in subject.fields.chunks(1) {
        let column = Subject { fields, ..*subject };
        tests.push(column.row_test(&is_present, "is null"));
    }
    tests
}
