//! Checks the names in `sensitive`. A name that is wrong protects nothing.

use arrow::datatypes::Schema;

use crate::base::table_name::is_system_column;
use crate::base::yaml::{Placed, Problems};
use crate::pipeline::Bronze;
use crate::run::marked_column;

/// Notes a name that is a slip for one of the columns, before any value can spread.
pub fn check_sensitive(bronze: &Bronze, schema: &Schema, problems: &Problems) {
    let marked: Vec<String> = bronze
        .sensitive
        .iter()
        .map(|name| marked_column(&name.value, schema))
        .collect();
    for written in absent(bronze, schema) {
        let wrong = marked_column(&written.value, schema);
        let mut columns = schema.fields().iter().map(|field| field.name());
        let is_slip = |name: &&String| {
            !marked.contains(name) && strsim::damerau_levenshtein(&wrong, name) == 1
        };
        if let Some(meant) = columns.find(is_slip) {
            let problem = format!("no file has the column `{wrong}`; did you mean `{meant}`?");
            problems.add(&written.place, problem);
        }
    }
}

/// For the other names, which a later file may bring.
pub fn warnings(bronze: &Bronze, schema: &Schema) -> Vec<String> {
    let has_columns = schema
        .fields()
        .iter()
        .any(|field| !is_system_column(field.name()));
    let warning = |name: &Placed| {
        format!(
            "no file has the sensitive column `{}`; check its name",
            name.value
        )
    };
    absent(bronze, schema)
        .filter(|_| has_columns)
        .map(warning)
        .collect()
}

fn absent<'a>(bronze: &'a Bronze, schema: &Schema) -> impl Iterator<Item = &'a Placed> {
    let is_absent = |name: &&Placed| {
        schema
            .index_of(&marked_column(&name.value, schema))
            .is_err()
    };
    bronze.sensitive.iter().filter(is_absent)
}
