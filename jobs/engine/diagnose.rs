//! Turns DataFusion's errors into ours, and lists every misspelt name with the nearest known one.
//!
//! DataFusion tells some errors apart only by their text. All such matching is in this file.

use std::collections::HashSet;

use arrow::error::ArrowError;
use datafusion::common::{Column, SchemaError};
use datafusion::error::{DataFusionError, Result as PlanResult};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{Expr, Visit};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use super::refusal::RefusedSql;
use super::spark::is_spark_function;
use super::sql_names::{folded, for_each_expression, last_name, parse_expression};
use crate::base::dialect::TRY_SPARK;
use crate::base::error::{Error, Kind, contain_panic, without_tree};
use crate::base::text::{nearest, slip_for, unknown};
use crate::base::yaml::{Place, Problems};

pub struct Mistakes {
    messages: Vec<String>,
    /// A wrong name or wrong syntax, which no knowledge of the data's types could cure.
    is_certain: bool,
}

impl Mistakes {
    pub(super) fn about_types(message: String) -> Mistakes {
        Mistakes {
            messages: vec![message],
            is_certain: false,
        }
    }

    fn certain(messages: Vec<String>) -> Mistakes {
        Mistakes {
            messages,
            is_certain: true,
        }
    }

    /// For SQL that is wrong only in the default dialect.
    pub(super) fn in_wrong_dialect(mut self) -> Mistakes {
        let has_cure =
            |message: &String| message.contains(TRY_SPARK) || message.contains("did you mean");
        if !self.messages.iter().any(has_cure)
            && let Some(last) = self.messages.last_mut()
        {
            *last = format!("{}; {TRY_SPARK}", last.trim_end_matches('.'));
        }
        self
    }

    /// While types are still to be inferred, only certain mistakes count.
    pub fn note(&self, place: &Place, problems: &Problems, are_types_settled: bool) {
        if self.is_certain || are_types_settled {
            for message in &self.messages {
                problems.add(place, message);
            }
        }
    }
}

impl From<Mistakes> for Error {
    fn from(mistakes: Mistakes) -> Error {
        Error::usage(mistakes.messages.join("\n"))
    }
}

/// DataFusion panics on some wrong arguments, which are mistakes in the user's SQL all the same.
pub(super) fn contain_planner_panic<T>(plan: impl FnOnce() -> PlanResult<T>) -> PlanResult<T> {
    contain_panic(Kind::Usage, || Ok(plan()))?
}

/// Why an expression over `columns` could not be planned.
pub(super) fn expression(
    state: &SessionState,
    sql: &str,
    columns: &[&str],
    error: &DataFusionError,
) -> Mistakes {
    let wrong = match parse_expression(sql) {
        Some(tree) => wrong_names(state, &tree, columns, &|_| true),
        None => Vec::new(),
    };
    explain(error, columns, wrong)
}

/// Why a query could not be planned. `columns` are those of all the session's tables.
pub(super) fn query(
    state: &SessionState,
    sql: &str,
    columns: &[&str],
    error: &DataFusionError,
) -> Mistakes {
    // A query may define names of its own, so only near misses are taken for mistakes.
    let aliases = aliases_in(sql);
    let is_mistake = |name: &str| !aliases.contains(name) && is_near_miss(name, columns);
    let wrong = match Parser::parse_sql(&GenericDialect, sql) {
        Ok(statements) => wrong_names(state, &statements, columns, &is_mistake),
        Err(_) => Vec::new(),
    };
    explain(error, columns, wrong)
}

/// Why a valid query has no physical plan.
pub(super) fn unrunnable(error: Error) -> Error {
    if error.message.contains("Subquery") {
        return Error::usage("DataFusion cannot run a subquery in this place; write it as a join");
    }
    Error::new(error.kind, without_tree(&error.message))
}

/// Each word that follows `as`, in lower case.
fn aliases_in(sql: &str) -> HashSet<String> {
    let lowered = sql.to_lowercase().replace('"', "");
    let words: Vec<&str> = lowered
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
        .collect();
    words
        .windows(2)
        .filter(|pair| pair[0] == "as")
        .map(|pair| pair[1].to_string())
        .collect()
}

fn is_near_miss(name: &str, columns: &[&str]) -> bool {
    nearest(name, columns).is_some_and(|near| strsim::damerau_levenshtein(near, name) <= 2)
}

/// An unknown column or function.
#[derive(PartialEq)]
struct WrongName {
    name: String,
    message: String,
}

/// DataFusion stops at the first wrong name. If that is why it stopped, all of `wrong` are told.
fn explain(error: &DataFusionError, columns: &[&str], mut wrong: Vec<WrongName>) -> Mistakes {
    let root = error.find_root();
    let message = plain_message(error);
    if matches!(root, DataFusionError::External(cause) if cause.is::<RefusedSql>()) {
        return Mistakes::certain(vec![message]);
    }

    let mut is_about_names = message.contains("Invalid function");
    if let DataFusionError::SchemaError(cause, _) = root
        && let SchemaError::FieldNotFound {
            field,
            valid_fields,
        } = cause.as_ref()
    {
        is_about_names = true;
        let is_listed = wrong.iter().any(|listed| listed.name == field.name);
        if !is_listed && let Some(missing) = missing_column(&field.name, valid_fields, columns) {
            wrong.push(missing);
        }
    }

    if is_about_names && !wrong.is_empty() {
        return Mistakes::certain(wrong.into_iter().map(|name| name.message).collect());
    }
    if is_about_names || matches!(root, DataFusionError::SQL(..)) {
        return Mistakes::certain(vec![message]);
    }
    Mistakes::about_types(message)
}

/// The column that DataFusion did not find, unless one of that name is known after all.
fn missing_column(name: &str, in_scope: &[Column], columns: &[&str]) -> Option<WrongName> {
    let known: Vec<&str> = if in_scope.is_empty() {
        columns.to_vec()
    } else {
        in_scope.iter().map(|column| column.name.as_str()).collect()
    };
    if known.contains(&name) {
        return None;
    }
    Some(WrongName {
        name: name.into(),
        message: unknown("column", name, known),
    })
}

/// `is_mistake` judges each column that is not one of `columns`.
fn wrong_names(
    state: &SessionState,
    tree: &impl Visit,
    columns: &[&str],
    is_mistake: &dyn Fn(&str) -> bool,
) -> Vec<WrongName> {
    let functions = function_names(state);
    let mut wrong = Vec::new();
    for_each_expression(tree, |expr| {
        if let Some(column) = unknown_column(expr, columns)
            && is_mistake(&column)
        {
            wrong.push(wrong_column(column, columns));
        }
        if let Some(function) = unknown_function(expr, &functions) {
            wrong.push(wrong_function(function, &functions));
        }
    });
    wrong.dedup();
    wrong
}

fn function_names(state: &SessionState) -> Vec<&str> {
    let scalars = state.scalar_functions().keys();
    let aggregates = state.aggregate_functions().keys();
    let windows = state.window_functions().keys();
    let mut names: Vec<&str> = scalars
        .chain(aggregates)
        .chain(windows)
        .map(String::as_str)
        .collect();
    names.sort();
    names
}

fn unknown_column(expr: &Expr, columns: &[&str]) -> Option<String> {
    let is_known = |name: &str| columns.contains(&name);
    let name = match expr {
        Expr::Identifier(name) => folded(name),
        // A path that starts with a column names a field within that column.
        Expr::CompoundIdentifier(path) if !is_known(&folded(path.first()?)) => folded(path.last()?),
        _ => return None,
    };
    (!is_known(&name)).then_some(name)
}

fn unknown_function(expr: &Expr, functions: &[&str]) -> Option<String> {
    let Expr::Function(call) = expr else {
        return None;
    };
    let name = last_name(&call.name)?;
    let is_known = functions.contains(&name.as_str()) || name == "unnest";
    (!is_known).then_some(name)
}

fn wrong_column(name: String, columns: &[&str]) -> WrongName {
    // Our own columns start with `_`, and are offered only for a name that does too.
    let offered = columns
        .iter()
        .filter(|known| name.starts_with('_') || !known.starts_with('_'));
    let message = unknown("column", &name, offered);
    WrongName { name, message }
}

fn wrong_function(name: String, functions: &[&str]) -> WrongName {
    const DATE_PARTS: [&str; 7] = [
        "year", "quarter", "month", "day", "hour", "minute", "second",
    ];

    let cure = if DATE_PARTS.contains(&name.as_str()) {
        format!("write extract({name} from ...); {TRY_SPARK}")
    } else if is_spark_function(&name) {
        TRY_SPARK.into()
    } else if let Some(near) = slip_for(&name, functions.iter().copied()) {
        format!("did you mean `{near}`?")
    } else {
        "see DataFusion's SQL reference".into()
    };
    let message = format!("unknown function `{name}`; {cure}");
    WrongName { name, message }
}

/// The cause on one line, without the layers of prefixes that DataFusion adds.
pub(super) fn plain_message(error: &DataFusionError) -> String {
    let message = root_message(error);
    if is_measure_without_aggregate(&message) {
        return "a measure must be an aggregate, such as sum(x) or count(*)".into();
    }
    if let Some(advice) = advice_on_json(&message) {
        return advice.into();
    }
    if let Some(reworded) = wrong_argument_types(&message) {
        return reworded;
    }

    let cause = text_before(&message, "This issue was likely caused");
    let cause = text_before(cause, "Candidate functions");
    without_tree(cause)
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

fn root_message(error: &DataFusionError) -> String {
    match error.find_root() {
        DataFusionError::External(cause) => cause.to_string(),
        DataFusionError::ArrowError(cause, _) => match cause.as_ref() {
            ArrowError::DivideByZero => "division by zero".into(),
            other => other.to_string(),
        },
        DataFusionError::SQL(cause, _) => cause.to_string(),
        other => other.message().to_string(),
    }
}

/// Text that holds JSON is not the struct or list that it looks like.
fn advice_on_json(message: &str) -> Option<&'static str> {
    if message.contains("Cannot access field") && message.contains("Utf8") {
        Some(
            "SQL takes no path into text; use get_json_object(COLUMN, '$.field'), or in silver \
             list a column `from` that path",
        )
    } else if message.contains("unnest() can only be applied") {
        Some("unnest() needs a list; for a JSON array, write unnest(json_array_items(COLUMN))")
    } else if message.contains("logical expression OuterReferenceColumn") {
        Some(
            "one table of `from` cannot use another's column; for unnest(), put it in the select \
             list",
        )
    } else {
        None
    }
}

/// The literal `'cell'` marks the query that gold writes for measures.
fn is_measure_without_aggregate(message: &str) -> bool {
    message.contains("must be part of an aggregate function") && message.contains(r#"Utf8("cell")"#)
}

fn wrong_argument_types(message: &str) -> Option<String> {
    let (_, rest) = message.split_once("Function '")?;
    let (function, why) = rest
        .split_once("' failed to match any signature")
        .or(rest.split_once("' user-defined coercion failed"))?;
    let cure = if why.contains("Utf8") {
        "; if one is text, give it a type in silver"
    } else {
        ""
    };
    Some(format!(
        "{function}() does not take arguments of these types{cure}"
    ))
}

/// All of `text`, if it has no `marker`.
fn text_before<'a>(text: &'a str, marker: &str) -> &'a str {
    text.split_once(marker).map_or(text, |(before, _)| before)
}
