//! An example reject, with the columns to blame marked.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::html::text;
use super::lake_view::LakeView;
use crate::base::dialect::as_written;
use crate::base::error::Result;
use crate::base::identity::RowIdentity;
use crate::base::table_name::is_system_column;
use crate::base::text::{HIDDEN, normalise, sql_name, sql_text};
use crate::base::values::nested::ValuePath;
use crate::lake::Snapshot;
use crate::pipeline::{ColumnOrigin, ColumnSpec, OtherColumns, Silver, TableSpec};

const COLUMNS_SHOWN: usize = 40;

/// One of the rows that a rule has rejected, from the last file by name. Of the columns that the
/// table drops, only those to blame are shown.
pub fn example_reject(
    lake: &LakeView,
    (spec, silver): (&TableSpec, &Silver),
    rejects: &Snapshot,
    rule: &str,
) -> Result<Markup> {
    let identity = RowIdentity::of(&rejects.schema);
    let names = rejects.schema.fields().iter().map(|field| field.name());
    let columns: Vec<&String> = names.filter(|name| !is_system_column(name)).collect();
    let selected: String = columns
        .iter()
        .map(|name| format!(", {}", sql_name(name)))
        .collect();
    let rows = lake.rows(&format!(
        "select _reason, {} as _place{selected} from {}
         where _rule = {}
         order by _source_file desc, {} limit 1",
        identity.words_sql("", "a row of the query"),
        rejects.name.sql(),
        sql_text(rule),
        identity.order_sql(&rejects.schema)
    ))?;
    let Some(row) = rows.first() else {
        return Ok(html! {});
    };

    let inputs = spec.inputs.iter().filter_map(|name| lake.table(name));
    let sensitive: BTreeSet<String> = inputs
        .flat_map(|input| lake.run.hidden_columns(input))
        .collect();
    let offenders = offenders(row.text(0), silver);
    let mut marked = Vec::new();
    let mut others = Vec::new();
    for (index, name) in (2..).zip(columns) {
        let value = if sensitive.contains(name) {
            HIDDEN
        } else {
            row.get(index).unwrap_or("null")
        };
        let cell = format!("{}={}", text(name), text(value));
        if offenders.contains(name) {
            marked.push(cell);
        } else if is_kept(name, silver) {
            others.push(cell);
        }
    }

    Ok(html! {
        details.example {
            summary {
                small { "For example " (text(row.text(1))) ": " }
                @for cell in marked.iter().take(COLUMNS_SHOWN) { mark.cell { (cell) } " " }
            }
            @for cell in others.iter().take(COLUMNS_SHOWN) { span.cell { (cell) } " " }
        }
    })
}

/// Whether the table keeps an input column's values, under any name.
fn is_kept(name: &String, silver: &Silver) -> bool {
    let takes_it = |column: &ColumnSpec| match &column.origin {
        Some(ColumnOrigin::Input { names, .. }) => {
            names.iter().any(|from| normalise(&from.value) == *name)
        }
        _ => false,
    };
    silver.other_columns != OtherColumns::Drop || silver.columns.iter().any(takes_it)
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
