//! Correlations in the report: heat maps, and the strongest significant pairs as scatter plots.

use indexmap::{IndexMap, IndexSet};
use maud::{Markup, Render, html};

use super::charts::{self, css, is_drawable, shade};
use super::html::{self, Heading, brief, figure, text};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::{counted, normalise, sql_name, sql_text};
use crate::commands::query::QueryRow;
use crate::pipeline::Correlate;

const HEAT_SIDE: usize = 24;
const PAIRS_SHOWN: usize = 6;
const POINTS_SHOWN: usize = 400;
/// A pair is significant when its q is below this.
const SIGNIFICANT: f64 = 0.05;

/// The columns that [`TestedPair::read`] takes.
const PAIR_COLUMNS: &str =
    "grain, level, lag, left_table, left_measure, right_table, right_measure,
                            method, coefficient, q_value, n";

/// How the rows of two tables were matched up.
struct Matching<'a> {
    /// `None` where they were matched by the listed keys.
    grain: Option<&'a str>,
    level: &'a str,
    lag: i64,
}

/// One side of a pair.
struct PairedMeasure<'a> {
    table: &'a str,
    column: &'a str,
}

/// A row of a table of correlations.
struct TestedPair<'a> {
    matching: Matching<'a>,
    left: PairedMeasure<'a>,
    right: PairedMeasure<'a>,
    method: &'a str,
    coefficient: f64,
    q_value: f64,
    n: u64,
}

impl<'a> Matching<'a> {
    /// From a row that starts with grain, level and lag.
    fn read(row: &'a QueryRow) -> Matching<'a> {
        Matching {
            grain: row.get(0),
            level: row.text(1),
            lag: row.real(2) as i64,
        }
    }

    fn in_words(&self) -> String {
        let Some(grain) = self.grain else {
            return "by the listed keys".into();
        };
        let mut words = format!("by {} and {}", text(grain), text(self.level));
        if self.lag != 0 {
            words += &format!(", lag {}", self.lag);
        }
        words
    }
}

impl PairedMeasure<'_> {
    /// Without the table's layer.
    fn label(&self) -> String {
        let table = self.table.rsplit('.').next().unwrap_or(self.table);
        text(format!("{table}.{}", self.column))
    }
}

impl<'a> TestedPair<'a> {
    fn read(row: &'a QueryRow) -> TestedPair<'a> {
        TestedPair {
            matching: Matching::read(row),
            left: PairedMeasure {
                table: row.text(3),
                column: row.text(4),
            },
            right: PairedMeasure {
                table: row.text(5),
                column: row.text(6),
            },
            method: row.text(7),
            coefficient: row.real(8),
            q_value: row.real(9),
            n: row.count(10),
        }
    }
}

pub fn section(lake: &LakeView, name: &TableName, correlate: &Correlate) -> Result<Markup> {
    let table = name.sql();
    let methods = &correlate.settings.methods;
    let method = methods.first().map_or("", |method| method.name());

    let counts = lake.rows(&format!(
        "select count(*), count(*) filter (where q_value < {SIGNIFICANT}) from {table}"
    ))?;
    let matchings = lake.rows(&format!(
        "select grain, level, lag from {table} where method = '{method}'
         group by 1, 2, 3 order by abs(lag), count(coefficient) desc, 1, 2, 3 limit 2"
    ))?;
    // Each pair is shown once, where it is strongest.
    let strongest = lake.rows(&format!(
        "select {PAIR_COLUMNS}
         from (select *, row_number() over (
                   partition by left_table, left_measure, right_table, right_measure
                   order by abs(coefficient) desc, q_value) as _place
               from {table} where q_value < {SIGNIFICANT})
         where _place = 1
         order by method = 'extremes', abs(coefficient) desc, 4, 5, 6, 7 limit {PAIRS_SHOWN}"
    ))?;

    Ok(html! {
        @for row in &counts {
            p {
                (counted(row.count(0), "pair")) " tested; "
                (row.count(1)) " with q below " (SIGNIFICANT) "."
            }
        }
        @for row in &matchings {
            (heat_map(lake, &table, method, &Matching::read(row))?)
        }
        @if !strongest.is_empty() {
            h3 { "The strongest significant pairs" }
            div.grid {
                @for row in &strongest {
                    (scatter_plot(lake, correlate, &TestedPair::read(row))?)
                }
            }
        }
    })
}

fn heat_map(lake: &LakeView, table: &str, method: &str, matching: &Matching) -> Result<Markup> {
    let strongest_first = lake.rows(&format!(
        "select {PAIR_COLUMNS} from {table}
         where method = '{method}' and coefficient is not null
           and coalesce(grain, '') = {} and coalesce(level, '') = {} and lag = {}
         order by abs(coefficient) desc, 4, 5, 6, 7 limit 20000",
        sql_text(matching.grain.unwrap_or_default()),
        sql_text(matching.level),
        matching.lag,
    ))?;
    let mut pairs = IndexMap::new();
    for pair in strongest_first.iter().map(TestedPair::read) {
        pairs.insert((pair.left.label(), pair.right.label()), pair);
    }

    let down = heat_map_side(pairs.keys().map(|(left, _)| left));
    let across = heat_map_side(pairs.keys().map(|(_, right)| right));
    let mut headings = vec![Heading::words("")];
    for right in &across {
        headings.push(Heading::words(html! { span { (right) } }));
    }

    let mut rows = Vec::new();
    for left in down {
        let mut cells = vec![left.render()];
        for &right in &across {
            let pair = pairs.get(&(left.clone(), right.clone()));
            cells.push(pair.map(heat_map_cell).unwrap_or_default());
        }
        rows.push(cells);
    }

    let caption = html! {
        b { (method) } " " (matching.in_words()) ". Bold where q is below " (SIGNIFICANT)
        "; at most the " (HEAT_SIDE) " strongest measures a side."
    };
    Ok(figure(
        caption,
        html! { div.heat { (html::table(&headings, rows)) } },
    ))
}

/// The strongest labels, in alphabetical order.
fn heat_map_side<'a>(strongest_first: impl Iterator<Item = &'a String>) -> IndexSet<&'a String> {
    let mut labels: IndexSet<&String> = strongest_first.collect();
    labels.truncate(HEAT_SIDE);
    labels.sort();
    labels
}

fn heat_map_cell(pair: &TestedPair) -> Markup {
    let colour = css(shade(pair.coefficient));
    let weight = if pair.q_value < SIGNIFICANT { 700 } else { 400 };
    html! {
        span style={ "background:" (colour) ";font-weight:" (weight) } {
            (format!("{:.2}", pair.coefficient))
        }
    }
}

fn scatter_plot(lake: &LakeView, correlate: &Correlate, pair: &TestedPair) -> Result<Markup> {
    let matching = &pair.matching;
    let left = values_sql(lake, correlate, matching, &pair.left, 0);
    let right = values_sql(lake, correlate, matching, &pair.right, matching.lag);
    let Some((left, right)) = left.zip(right) else {
        return Ok(html! {});
    };

    // The order of a hash gives an even sample, and the same one each time.
    let sample = lake.rows(&format!(
        "select a._value, b._value from {left} as a join {right} as b using (_cell)
         where a._value is not null and b._value is not null
         order by md5(_cell) limit {POINTS_SHOWN}"
    ))?;
    let points = sample.iter().map(|row| (row.real(0), row.real(1)));
    let chart = charts::scatter(points.filter(is_drawable).collect())?;

    let caption = html! {
        b { (pair.right.label()) } " against " b { (pair.left.label()) }
        ", " (matching.in_words()) ": " (text(pair.method)) " " (format!("{:.2}", pair.coefficient))
        ", q " (brief(pair.q_value)) ", n " (pair.n)
    };
    Ok(figure(caption, chart))
}

/// A subquery for a measure's `_value` in each `_cell`, moved back by `lag` periods. `None` if the
/// table no longer has the measure.
fn values_sql(
    lake: &LakeView,
    correlate: &Correlate,
    matching: &Matching,
    measure: &PairedMeasure,
    lag: i64,
) -> Option<String> {
    let table = lake.table(&TableName::parse(measure.table)?)?;
    table.schema.index_of(measure.column).ok()?;

    let mut cell = Vec::new();
    let mut condition = "true".to_string();
    if correlate.keys.is_empty() {
        let grain = matching.grain.unwrap_or_default();
        let period = if grain == "all" {
            "0".into()
        } else {
            format!("period_number({}, period) - ({lag})", sql_text(grain))
        };
        cell.extend(["region".into(), period]);
        condition = format!(
            "grain = {} and level = {} and (region is not null or level = 'all')",
            sql_text(grain),
            sql_text(matching.level)
        );
    } else {
        for key in &correlate.keys {
            cell.push(format!("quoted_text({})", sql_name(&normalise(&key.value))));
        }
    }

    Some(format!(
        "(select concat_ws('/', {}) as _cell, {} as _value from {} where {condition})",
        cell.join(", "),
        sql_name(measure.column),
        table.name.sql()
    ))
}
