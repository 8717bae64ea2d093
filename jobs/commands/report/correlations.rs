//! Correlations in the report: heat maps, and the strongest significant pairs as scatter plots.

use indexmap::{IndexMap, IndexSet};

use super::charts::{self, css, is_drawable, shade};
use super::html::{self, brief, figure, text};
use super::{Row, Sources};
use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::{counted, normalise, sql_name, sql_text};
use crate::pipeline::Correlate;

const HEAT_SIDE: usize = 24;
const PAIRS_SHOWN: usize = 6;
const POINTS_SHOWN: usize = 400;

pub fn section(sources: &Sources, name: &TableName, correlate: &Correlate) -> Result<String> {
    let table = name.sql();
    let counts = sources.rows(&format!(
        "select count(*), count(*) filter (where q_value < 0.05) from {table}"
    ))?;
    let mut html: String = counts
        .iter()
        .map(|row| {
            format!(
                "<p>{} tested; {} with q below 0.05.</p>",
                counted(row.count(0), "pair"),
                row.count(1)
            )
        })
        .collect();
    let method = correlate
        .settings
        .methods
        .first()
        .map_or("", |method| method.name());
    let resolutions = format!(
        "select grain, level, lag from {table} where method = '{method}' group by 1, 2, 3 order by abs(lag), count(coefficient) desc, 1, 2, 3 limit 2"
    );
    for resolution in sources.rows(&resolutions)? {
        html += &heat_map(sources, &table, method, &resolution)?;
    }
    // Each pair is shown once, where it is strongest.
    let strongest = sources.rows(&format!(
        "select grain, level, lag, left_table, left_measure, right_table, right_measure, method, coefficient, q_value, n
         from (select *, row_number() over (partition by left_table, left_measure, right_table, right_measure order by abs(coefficient) desc, q_value) as _place
               from {table} where q_value < 0.05)
         where _place = 1 order by method = 'extremes', abs(coefficient) desc, 4, 5, 6, 7 limit {PAIRS_SHOWN}"
    ))?;
    if !strongest.is_empty() {
        let plots = strongest
            .iter()
            .map(|pair| scatter(sources, correlate, pair))
            .collect::<Result<String>>()?;
        html += &format!("<h3>The strongest significant pairs</h3><div class=grid>{plots}</div>");
    }
    Ok(html)
}

/// In words, from a row that starts with grain, level and lag.
fn resolution_name(row: &Row) -> String {
    let lag = if row.text(2) == "0" {
        String::new()
    } else {
        format!(", lag {}", text(row.text(2)))
    };
    if row.0[0].is_none() {
        "by the listed keys".into()
    } else {
        format!("by {} and {}{lag}", text(row.text(0)), text(row.text(1)))
    }
}

fn label(table: &str, measure: &str) -> String {
    text(format!(
        "{}.{measure}",
        table.rsplit('.').next().unwrap_or(table)
    ))
}

fn heat_map(sources: &Sources, table: &str, method: &str, resolution: &Row) -> Result<String> {
    let pairs = sources.rows(&format!(
        "select left_table, left_measure, right_table, right_measure, coefficient, q_value from {table}
         where method = '{method}' and coefficient is not null and coalesce(grain, '') = {} and coalesce(level, '') = {} and cast(lag as varchar) = {}
         order by abs(coefficient) desc, 1, 2, 3, 4 limit 20000",
        sql_text(resolution.text(0)),
        sql_text(resolution.text(1)),
        sql_text(resolution.text(2)),
    ))?;
    let cells: IndexMap<(String, String), &Row> = pairs
        .iter()
        .map(|row| {
            (
                (
                    label(row.text(0), row.text(1)),
                    label(row.text(2), row.text(3)),
                ),
                row,
            )
        })
        .collect();
    let side = |of: fn(&(String, String)) -> &String| {
        let mut labels: IndexSet<&String> = cells.keys().map(of).collect();
        labels.truncate(HEAT_SIDE);
        labels.sort();
        labels
    };
    let (down, across) = (side(|pair| &pair.0), side(|pair| &pair.1));
    let cell = |left: &String, right: &String| {
        let row = cells.get(&(left.clone(), right.clone()))?;
        Some(format!(
            "<span style=\"background:{};font-weight:{}\">{:.2}</span>",
            css(shade(row.real(4))),
            if row.real(5) < 0.05 { 700 } else { 400 },
            row.real(4)
        ))
    };
    let rows = down.iter().map(|left| {
        [left.to_string()]
            .into_iter()
            .chain(
                across
                    .iter()
                    .map(|right| cell(left, right).unwrap_or_default()),
            )
            .collect()
    });
    let columns: Vec<String> = [String::new()]
        .into_iter()
        .chain(across.iter().map(|name| format!("<span>{name}</span>")))
        .collect();
    let caption = format!(
        "<b>{method}</b> {}. Bold where q is below 0.05; at most the {HEAT_SIDE} strongest measures a side.",
        resolution_name(resolution)
    );
    Ok(figure(
        &caption,
        &format!("<div class=heat>{}</div>", html::table(&columns, rows)),
    ))
}

fn scatter(sources: &Sources, correlate: &Correlate, pair: &Row) -> Result<String> {
    let side = |column: usize| {
        TableName::parse(pair.text(column))
            .and_then(|name| sources.table(&name))
            .filter(|table| table.schema.index_of(pair.text(column + 1)).is_ok())
    };
    let Some((left, right)) = side(3).zip(side(5)) else {
        return Ok(String::new());
    };
    let (grain, level, lag) = (pair.text(0), pair.text(1), pair.real(2) as i64);
    let cells = |table: &TableName, measure: &str, lag: i64| {
        let (key, condition) = match (correlate.keys.is_empty(), grain) {
            (false, _) => (
                correlate
                    .keys
                    .iter()
                    .map(|key| format!("quoted_text({})", sql_name(&normalise(&key.value))))
                    .collect::<Vec<_>>()
                    .join(", "),
                "true".into(),
            ),
            (true, _) => {
                let step = if grain == "all" {
                    "0".into()
                } else {
                    format!("period_number({}, period) - ({lag})", sql_text(grain))
                };
                (
                    format!("region, {step}"),
                    format!(
                        "grain = {} and level = {} and (region is not null or level = 'all')",
                        sql_text(grain),
                        sql_text(level)
                    ),
                )
            }
        };
        format!(
            "(select concat_ws('/', {key}) as _cell, {} as _value from {} where {condition})",
            sql_name(measure),
            table.sql()
        )
    };
    let points = sources.rows(&format!(
        "select a._value, b._value from {} as a join {} as b using (_cell) where a._value is not null and b._value is not null order by md5(_cell) limit {POINTS_SHOWN}",
        cells(&left.name, pair.text(4), 0),
        cells(&right.name, pair.text(6), lag),
    ))?;
    let chart = charts::plot(
        &[points
            .iter()
            .map(|row| (row.real(0), row.real(1)))
            .filter(is_drawable)
            .collect()],
        false,
        &brief,
    )?;
    let (across, up) = (
        label(pair.text(3), pair.text(4)),
        label(pair.text(5), pair.text(6)),
    );
    let caption = format!(
        "<b>{up}</b> against <b>{across}</b>, {}: {} {:.2}, q {}, n {}",
        resolution_name(pair),
        text(pair.text(7)),
        pair.real(8),
        brief(pair.real(9)),
        pair.count(10)
    );
    Ok(figure(&caption, &chart))
}
