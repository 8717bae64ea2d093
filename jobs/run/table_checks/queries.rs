//! The SQL that stands round a rule's own.

use arrow::datatypes::Schema;

use crate::base::identity::RowIdentity;
use crate::base::table_name::{SOURCE_FILE, SOURCE_ROW};
use crate::base::text::{sql_name, sql_names};
use crate::pipeline::rules::{BoundPath, BoundRule, ROWS, RowTest, Test};

/// The table as it would be published.
pub const CANDIDATE: &str = "_candidate";
/// The table as it is.
pub const PUBLISHED: &str = "_published";

pub fn row_tests(rule: &BoundRule) -> Vec<RowTest> {
    let mut tests = Vec::new();
    for test in &rule.tests {
        if let Test::Row(test) = test {
            tests.push(test.clone());
        }
    }
    tests
}

/// The queries of the rule's checks across rows.
pub fn queries_across(rule: &BoundRule) -> Vec<&str> {
    let mut queries = Vec::new();
    for test in &rule.tests {
        if let Test::Across { sql, .. } = test {
            queries.push(sql.as_str());
        }
    }
    queries
}

/// The rows of `table` to which the rule applies.
///
/// Checks across rows name a row by its source. A gold table may have none, and then gets one.
pub fn applicable_rows(rule: &BoundRule, table: &str, schema: &Schema) -> String {
    let compares_rows = !queries_across(rule).is_empty();
    let mut columns = String::from("*");
    if compares_rows && schema.index_of(SOURCE_FILE).is_err() {
        columns += &format!(", 'the table' as {SOURCE_FILE}");
    }
    if compares_rows && schema.index_of(SOURCE_ROW).is_err() {
        columns += &format!(", row_number() over ({}) as {SOURCE_ROW}", numbering(rule));
    }

    let filter = rule.filter.as_deref().unwrap_or("true");
    if rule.paths.is_empty() {
        return format!("select {columns} from {table} where ({filter}\n)");
    }
    let paths: String = rule
        .paths
        .iter()
        .map(|path| path_column(path, schema))
        .collect();
    format!("select {columns} from (select *{paths} from {table} where ({filter}\n))")
}

/// A path as one more column of a `select`.
fn path_column(bound: &BoundPath, schema: &Schema) -> String {
    let mut value = match schema.field_with_name(&bound.path.column) {
        Ok(column) if !bound.data_type.is_null() => bound.path.sql(column.data_type()),
        _ => "null".into(),
    };
    if let Some(column_type) = bound.read_as {
        let sql_type = if column_type.is_temporal() {
            "timestamptz"
        } else {
            "double"
        };
        value = format!("cast({value} as {sql_type})");
    }
    format!(", {value} as {}", sql_name(&bound.name.value))
}

/// Several queries must give one row the same number. Rows that are equal in all that is read fare
/// alike, so their order among themselves does not matter.
fn numbering(rule: &BoundRule) -> String {
    if queries_across(rule).len() < 2 {
        return String::new();
    }
    let mut columns = Vec::new();
    for test in &rule.tests {
        if let Test::Across { reads, .. } = test {
            columns.extend(reads);
        }
    }
    format!("order by {}", sql_names(&columns))
}

/// Counts the rows that fail a rule with several checks across rows, which may find the same row.
pub fn count_distinct_failures(rule: &BoundRule, identity: RowIdentity) -> String {
    let mut sources: Vec<String> = queries_across(rule)
        .iter()
        .map(|sql| format!("({sql})"))
        .collect();
    // The row tests of such a rule only look for nulls.
    if !rule.null_passes {
        for column in row_tests(rule).into_iter().filter_map(|test| test.column) {
            sources.push(format!("{ROWS} where {} is null", sql_name(&column)));
        }
    }

    let select = |source: &String| format!("select {} from {source}", identity.sql());
    let selects: Vec<String> = sources.iter().map(select).collect();
    format!("select count(*) from ({})", selects.join(" union "))
}
