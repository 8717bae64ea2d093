//! Turns a planning error into every misspelt name in the SQL, each with the nearest known one.

use std::collections::HashSet;
use std::fmt;
use std::ops::ControlFlow;

use arrow::error::ArrowError;
use datafusion::common::SchemaError;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{Expr, Ident, Visit, visit_expressions};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use crate::base::error::Error;
use crate::base::text::{nearest, unknown};
use crate::base::yaml::{Place, Problems};

/// Our own refusal of some SQL, which holds whatever the data's types turn out to be.
#[derive(Debug)]
pub(super) struct Refusal(pub String);

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Refusal {}

impl From<Refusal> for DataFusionError {
    fn from(refusal: Refusal) -> Self {
        DataFusionError::External(Box::new(refusal))
    }
}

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

    /// While types are still to be inferred, only certain mistakes count.
    pub fn note(&self, place: &Place, problems: &Problems, are_types_settled: bool) {
        if self.is_certain || are_types_settled {
            self.messages
                .iter()
                .for_each(|message| problems.add(place, message));
        }
    }
}

impl From<Mistakes> for Error {
    fn from(mistakes: Mistakes) -> Error {
        Error::usage(mistakes.messages.join("\n"))
    }
}

pub(super) fn expression(
    state: &SessionState,
    sql: &str,
    columns: &[&str],
    error: &DataFusionError,
) -> Mistakes {
    let parsed = Parser::new(&GenericDialect)
        .try_with_sql(sql)
        .and_then(|mut parser| parser.parse_expr());
    explain(
        error,
        columns,
        parsed
            .map(|expr| wrong_names(state, &expr, columns, &|_| true))
            .unwrap_or_default(),
    )
}

pub(super) fn query(
    state: &SessionState,
    sql: &str,
    columns: &[&str],
    error: &DataFusionError,
) -> Mistakes {
    // A query may define names of its own, so only near misses are taken for mistakes.
    let lowered = sql.to_lowercase().replace('"', "");
    let words: Vec<&str> = lowered
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
        .collect();
    let aliases: HashSet<&str> = words
        .windows(2)
        .filter(|pair| pair[0] == "as")
        .map(|pair| pair[1])
        .collect();
    let is_slip = |name: &str| {
        !aliases.contains(name)
            && nearest(name, columns)
                .is_some_and(|near| strsim::damerau_levenshtein(near, name) <= 2)
    };
    let parsed = Parser::parse_sql(&GenericDialect, sql);
    explain(
        error,
        columns,
        parsed
            .map(|statements| wrong_names(state, &statements, columns, &is_slip))
            .unwrap_or_default(),
    )
}

fn explain(
    error: &DataFusionError,
    columns: &[&str],
    mut wrong: Vec<(String, String)>,
) -> Mistakes {
    let (root, message) = (error.find_root(), plain_message(error));
    if matches!(root, DataFusionError::External(cause) if cause.is::<Refusal>()) {
        return Mistakes {
            messages: vec![message],
            is_certain: true,
        };
    }
    let mut is_about_names = message.contains("Invalid function");
    if let DataFusionError::SchemaError(cause, _) = root
        && let SchemaError::FieldNotFound {
            field,
            valid_fields,
        } = cause.as_ref()
    {
        is_about_names = true;
        let in_scope = valid_fields.iter().map(|column| column.name.as_str());
        let known: Vec<&str> = if valid_fields.is_empty() {
            columns.to_vec()
        } else {
            in_scope.collect()
        };
        if wrong.iter().all(|(name, _)| *name != field.name)
            && !known.contains(&field.name.as_str())
        {
            wrong.push((field.name.clone(), unknown("column", &field.name, known)));
        }
    }
    match is_about_names && !wrong.is_empty() {
        true => Mistakes {
            messages: wrong.into_iter().map(|(_, message)| message).collect(),
            is_certain: true,
        },
        false => Mistakes {
            messages: vec![message],
            is_certain: is_about_names || matches!(root, DataFusionError::SQL(..)),
        },
    }
}

/// Each unknown column and function, with its message.
fn wrong_names(
    state: &SessionState,
    tree: &impl Visit,
    columns: &[&str],
    is_slip: &dyn Fn(&str) -> bool,
) -> Vec<(String, String)> {
    let folded = |ident: &Ident| {
        if ident.quote_style.is_some() {
            ident.value.clone()
        } else {
            ident.value.to_lowercase()
        }
    };
    let mut functions: Vec<&String> = state
        .scalar_functions()
        .keys()
        .chain(state.aggregate_functions().keys())
        .chain(state.window_functions().keys())
        .collect();
    functions.sort();
    let mut wrong = Vec::new();
    let _ = visit_expressions(tree, |expr| {
        let column = match expr {
            Expr::Identifier(ident) => Some(folded(ident)),
            Expr::CompoundIdentifier(parts)
                if parts
                    .first()
                    .is_some_and(|first| !columns.contains(&folded(first).as_str())) =>
            {
                parts.last().map(folded)
            }
            _ => None,
        };
        if let Some(name) = column.filter(|name| !columns.contains(&name.as_str()) && is_slip(name))
        {
            wrong.push((
                name.clone(),
                unknown(
                    "column",
                    &name,
                    columns
                        .iter()
                        .filter(|known| name.starts_with('_') || !known.starts_with('_')),
                ),
            ));
        }
        if let Expr::Function(call) = expr
            && let Some(name) = call
                .name
                .0
                .last()
                .and_then(|part| part.as_ident())
                .map(folded)
            && !functions.contains(&&name)
            && name != "unnest"
        {
            let cure = match (name.as_str(), nearest(&name, &functions)) {
                ("year" | "quarter" | "month" | "day" | "hour" | "minute" | "second", _) => {
                    format!("write extract({name} from ...)")
                }
                (_, Some(near)) => format!("did you mean `{near}`?"),
                _ => "see DataFusion's SQL reference".into(),
            };
            wrong.push((name.clone(), format!("unknown function `{name}`; {cure}")));
        }
        ControlFlow::<()>::Continue(())
    });
    wrong.dedup();
    wrong
}

/// The cause on one line, without the layers of prefixes that DataFusion adds.
pub(super) fn plain_message(error: &DataFusionError) -> String {
    let message = match error.find_root() {
        DataFusionError::External(cause) => cause.to_string(),
        DataFusionError::ArrowError(cause, _) => match cause.as_ref() {
            ArrowError::DivideByZero => "division by zero".into(),
            other => other.to_string(),
        },
        DataFusionError::SQL(cause, _) => cause.to_string(),
        other => other.message().to_string(),
    };
    if message.contains("must be part of an aggregate function")
        && message.contains(r#"Utf8("cell")"#)
    {
        return "a measure must be an aggregate, such as sum(x) or count(*)".into();
    }
    if let Some((_, rest)) = message.split_once("Function '")
        && let Some((function, why)) = rest
            .split_once("' failed to match any signature")
            .or(rest.split_once("' user-defined coercion failed"))
    {
        let cure = if why.contains("Utf8") {
            "; if one is text, give it a type in silver"
        } else {
            ""
        };
        return format!("{function}() does not take arguments of these types{cure}");
    }
    let own_words = message
        .split("This issue was likely caused")
        .next()
        .unwrap_or_default();
    own_words
        .split("Candidate functions")
        .next()
        .unwrap_or_default()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}
