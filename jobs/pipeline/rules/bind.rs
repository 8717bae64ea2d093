//! Binds a rule to a table's columns, which turns it into tests in SQL.

use arrow::datatypes::{DataType, Field, Schema};
use chrono_tz::Tz;

use super::action::Action;
use super::checks::Takes;
use super::gate::ShareOf;
use super::limit::Limit;
use super::rule::Rule;
use super::selection::Selection;
use super::sql_test::{Test, VALUE};
use super::subject::{Subject, TypeOf, find_path};
use crate::base::identity::RowIdentity;
use crate::base::values::ColumnType;
use crate::base::values::nested::ValuePath;
use crate::base::yaml::{Place, Placed, Problems};

/// What a rule is bound to.
pub struct BindContext<'a> {
    /// The first `own` fields are the table's columns; a rule may also name the rest.
    pub schema: &'a Schema,
    pub own: usize,
    /// The schema of the rule's other table, when it is known.
    pub other: Option<&'a Schema>,
    pub type_of: TypeOf<'a>,
    pub other_type_of: TypeOf<'a>,
    pub identity: RowIdentity,
    pub zone: Tz,
}

/// A path that a rule's tests take for a column.
#[derive(Debug, Clone)]
pub struct BoundPath {
    /// As the rule writes it, which is that column's name.
    pub name: Placed,
    pub path: ValuePath,
    pub data_type: DataType,
    /// JSON has no types of ours, so a check that needs a number or a time reads text as one.
    pub read_as: Option<ColumnType>,
}

impl BoundPath {
    pub fn field(&self, zone: Tz) -> Field {
        let data_type = match self.read_as {
            Some(column_type) => column_type.data_type(zone),
            None => self.data_type.clone(),
        };
        Field::new(&self.name.value, data_type, true)
    }
}

/// A rule as it applies to one table.
#[derive(Debug, Clone)]
pub struct BoundRule {
    pub name: String,
    pub action: Action,
    pub max_rejected: Option<Limit>,
    pub share_of: Option<ShareOf>,
    pub null_passes: bool,
    pub paths: Vec<BoundPath>,
    pub filter: Option<String>,
    /// A row must pass them all.
    pub tests: Vec<Test>,
    pub check_place: Place,
    pub filter_place: Place,
}

impl BoundRule {
    pub fn is_table_check(&self) -> bool {
        self.tests
            .iter()
            .any(|test| matches!(test, Test::Table { .. } | Test::Columns(_)))
    }

    /// Whether a null in any of its columns leaves a row unjudged, as in a key of several.
    pub fn needs_every_column(&self) -> bool {
        let tests = self.tests.iter();
        tests
            .filter(|test| matches!(test, Test::Across { .. }))
            .count()
            == 1
    }
}

impl Rule {
    pub fn bind(&self, context: &BindContext, problems: &Problems) -> BoundRule {
        let paths = self.find_paths(context.schema, problems);
        if paths.iter().any(|path| path.data_type.is_string()) {
            for read_as in [
                self.operand_type,
                Some(ColumnType::Double),
                Some(ColumnType::Timestamp),
            ] {
                let trial = Problems::default();
                let bound = self.bind_with(reading_text_as(read_as, &paths), context, &trial);
                if trial.count() == 0 {
                    return bound;
                }
            }
        }
        self.bind_with(paths, context, problems)
    }

    fn find_paths(&self, schema: &Schema, problems: &Problems) -> Vec<BoundPath> {
        let mut paths = Vec::new();
        for name in self.listed_columns() {
            if let Some(path) = find_path(schema, &name.value)
                && let Ok(column) = schema.field_with_name(&path.column)
            {
                let data_type = path.type_in(column.data_type()).unwrap_or_else(|problem| {
                    problems.add(&name.place, problem);
                    DataType::Null
                });
                paths.push(BoundPath {
                    name: name.clone(),
                    path,
                    data_type,
                    read_as: None,
                });
            }
        }
        paths
    }

    fn bind_with(
        &self,
        paths: Vec<BoundPath>,
        context: &BindContext,
        problems: &Problems,
    ) -> BoundRule {
        let mut fields = context.schema.fields().to_vec();
        fields.extend(paths.iter().map(|path| path.field(context.zone).into()));
        let schema = Schema::new(fields);
        let selected = self.selected_columns(&schema, context.own, problems);

        let mut tests = Vec::new();
        for fields in self.groups_to_test(&selected) {
            let subject = Subject {
                schema: &schema,
                fields,
                is_every_column: matches!(self.selection, Selection::All),
                other: context.other,
                type_of: context.type_of,
                other_type_of: context.other_type_of,
                identity: context.identity,
                ignores_case: self.ignores_case,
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
            share_of: self.share_of,
            null_passes: self.null_passes,
            paths,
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
        schema: &'a Schema,
        own: usize,
        problems: &Problems,
    ) -> Vec<&'a Field> {
        let fields = self.selection.columns(&self.except, schema, own, problems);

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

fn reading_text_as(read_as: Option<ColumnType>, paths: &[BoundPath]) -> Vec<BoundPath> {
    let mut paths = paths.to_vec();
    for path in &mut paths {
        path.read_as = read_as.filter(|_| path.data_type.is_string());
    }
    paths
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
