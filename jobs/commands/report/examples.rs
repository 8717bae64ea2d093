//! Example rejects, with the columns to blame marked.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::html::text;
use super::lake_view::LakeView;
use crate::base::dialect::as_written;
use crate::base::error::Result;
use crate::base::identity::RowIdentity;
use crate::base::table_name::is_system_column;
use crate::base::text::{normalise, sql_name, sql_text};
use crate::base::values::nested::ValuePath;
use crate::commands::query::QueryRow;
use crate::lake::Snapshot;
use crate::pipeline::{ColumnOrigin, Silver};

const RULES_WITH_EXAMPLES: usize = 25;
const COLUMNS_SHOWN: usize = 40;

/// A few rows for each rule, starting with the rule that rejects most.
pub fn example_rejects(
    lake: &LakeView,
    rejects: &Snapshot,
    silver: &Silver,
    rows_per_rule: usize,
) -> Result<Vec<Markup>> {
    if rejects.rows() == 0 {
        return Ok(Vec::new());
    }
    let table = rejects.name.sql();
    let identity = RowIdentity::of(&rejects.schema);
    let names = rejects.schema.fields().iter().map(|field| field.name());
    let columns: Vec<&String> = names.filter(|name| !is_system_column(name)).collect();
    let selected: String = columns
        .iter()
        .map(|name| format!(", {}", sql_name(name)))
        .collect();
    let rules = lake.rows(&format!(
        "select _rule from {table} group by 1 order by count(*) desc, 1 limit {RULES_WITH_EXAMPLES}"
    ))?;

    let mut examples = Vec::new();
    for rule in rules.iter().map(|row| row.text(0)) {
        let rows = lake.rows(&format!(
            "select _reason, {} as _place{selected} from {table}
             where _rule = {}
             order by _source_file desc, {} limit {rows_per_rule}",
            identity.words_sql("", "a row of the query"),
            sql_text(rule),
            identity.order_sql(&rejects.schema)
        ))?;
        examples.extend(rows.iter().map(|row| example(rule, row, &columns, silver)));
    }
    Ok(examples)
}

/// `row` has the reason, where the row is from, and then `columns`.
fn example(rule: &str, row: &QueryRow, columns: &[&String], silver: &Silver) -> Markup {
    let reason = row.text(0);
    let place = row.text(1);

    let offenders = offenders(reason, silver);
    let mut marked = Vec::new();
    let mut others = Vec::new();
    for (index, name) in (2..).zip(columns) {
        let cell = format!("{}={}", text(name), text(row.get(index).unwrap_or("null")));
        if offenders.contains(*name) {
            marked.push(cell);
        } else {
            others.push(cell);
        }
    }

    html! {
        details.example {
            summary {
                b { (text(rule)) } ": " (text(reason)) " "
                small { (text(place)) }
                br;
                @for cell in marked.iter().take(COLUMNS_SHOWN) { mark.cell { (cell) } " " }
            }
            @for cell in others.iter().take(COLUMNS_SHOWN) { span.cell { (cell) } " " }
        }
    }
}

/// The input columns behind a reason: those it names, and those that the named ones are made from.
fn offenders(reason: &str, silver: &Silver) -> BTreeSet<String> {
    let mut names = BTreeSet::from_iter(unquoted_words(reason));
    // A column is made from earlier ones, so one pass backwards finds them all.
    for column in silver.columns.iter().rev() {
        if let Some(origin) = &column.origin
            && names.contains(&column.name)
        {
            names.extend(made_from(origin));
        }
    }
    names
}

fn made_from(origin: &ColumnOrigin) -> Vec<String> {
    match origin {
        ColumnOrigin::Input { names, .. } => {
            let whole = names.iter().map(|name| normalise(&name.value));
            let paths = names
                .iter()
                .filter_map(|name| ValuePath::parse(&name.value));
            whole
                .chain(paths.map(|path| normalise(&path.column)))
                .collect()
        }
        ColumnOrigin::Sql(sql) => unquoted_words(&as_written(&sql.value)),
        ColumnOrigin::Lookup { matches, .. } => matches
            .iter()
            .map(|(_, ours)| normalise(&ours.value))
            .collect(),
        ColumnOrigin::Locate { lat, lon, .. } => vec![normalise(&lat.value), normalise(&lon.value)],
    }
}

fn unquoted_words(text: &str) -> Vec<String> {
    let outside_quotes = text.split('\'').step_by(2);
    outside_quotes
        .flat_map(|part| part.split(|c: char| !c.is_alphanumeric() && c != '_'))
        .map(str::to_lowercase)
        .collect()
}
