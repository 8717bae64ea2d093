//! Correlations in the report: heat maps, and the strongest pairs as scatter plots. The adjusted
//! result leads, and only it is ever bold.

use indexmap::{IndexMap, IndexSet};
use maud::{Markup, Render, html};

use super::charts::{self, css, is_drawable, shade};
use super::html::{self, Axes, Heading, brief, figure, text};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::{counted, normalise, sql_name, sql_text};
use crate::commands::query::QueryRow;
use crate::gold::{EXPLAINED, SIGNIFICANT};
use crate::pipeline::Correlate;

const HEAT_SIDE: usize = 24;
const PAIRS_SHOWN: usize = 6;
const POINTS_SHOWN: usize = 400;
const EXPLAINED_SHOWN: usize = 10;

/// The columns that [`TestedPair::read`] takes.
const PAIR_COLUMNS: &str = "
    grain, level, lag, left_table, left_measure, right_table, right_measure, method, n,
    coefficient, q_value, adjusted_coefficient, adjusted_low, adjusted_high, adjusted_q,
    adjusted_note";
/// A table that an earlier release built has no adjusted columns until it is run again.
const NEVER_ADJUSTED: &str = "
    cast(null as double) as adjusted_coefficient, cast(null as double) as adjusted_low,
    cast(null as double) as adjusted_high, cast(null as double) as adjusted_q,
    'no adjusted test until the table is built again' as adjusted_note";
const STRENGTH: &str = "abs(coalesce(adjusted_coefficient, coefficient))";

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
    adjusted: Option<AdjustedResult>,
    note: &'a str,
}

struct AdjustedResult {
    coefficient: f64,
    low: f64,
    high: f64,
    q_value: f64,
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
            n: row.count(8),
            coefficient: row.real(9),
            q_value: row.real(10),
            adjusted: row.get(14).map(|_| AdjustedResult {
                coefficient: row.real(11),
                low: row.real(12),
                high: row.real(13),
                q_value: row.real(14),
            }),
            note: row.text(15),
        }
    }

    fn adjusted_in_words(&self) -> String {
        let Some(it) = &self.adjusted else {
            return text(self.note);
        };
        let AdjustedResult {
            coefficient,
            low,
            high,
            ..
        } = it;
        format!(
            "{coefficient:.2} ({low:.2} to {high:.2}), q {}",
            brief(it.q_value)
        )
    }

    fn unadjusted_in_words(&self) -> String {
        format!("{:.2}, q {}", self.coefficient, brief(self.q_value))
    }
}

/// A subquery for the rows over all regions.
fn overall_rows(lake: &LakeView, name: &TableName) -> String {
    let has_column = |column| {
        lake.table(name)
            .is_some_and(|it| it.schema.index_of(column).is_ok())
    };
    let table = name.sql();
    if has_column("region") {
        format!("(select * from {table} where region is null)")
    } else if has_column("adjusted_q") {
        table
    } else {
        format!("(select *, {NEVER_ADJUSTED} from {table})")
    }
}

pub fn section(lake: &LakeView, name: &TableName, correlate: &Correlate) -> Result<Markup> {
    let table = overall_rows(lake, name);
    let methods = &correlate.settings.methods;
    let method = methods.first().map_or("", |method| method.name());

    let holds = format!("adjusted_q < {SIGNIFICANT}");
    let is_explained = format!("adjusted_note = {}", sql_text(EXPLAINED));
    let is_unconfirmed =
        format!("q_value < {SIGNIFICANT} and not coalesce({holds} or {is_explained}, false)");
    let counts = lake.rows(&format!(
        "select count(*), count(*) filter (where {holds}), count(*) filter (where {is_explained}),
                count(*) - count(adjusted_q) from {table}"
    ))?;
    let matchings = lake.rows(&format!(
        "select grain, level, lag from {table} where method = '{method}' group by 1, 2, 3
         order by abs(lag), count(adjusted_q) desc, count(coefficient) desc, 1, 2, 3 limit 2"
    ))?;
    let holding = strongest(lake, &table, &holds, STRENGTH, PAIRS_SHOWN)?;
    let explained = strongest(
        lake,
        &table,
        &is_explained,
        "abs(coefficient)",
        EXPLAINED_SHOWN,
    )?;
    let unconfirmed = strongest(lake, &table, &is_unconfirmed, STRENGTH, PAIRS_SHOWN)?;

    Ok(html! {
        @for row in &counts {
            p {
                (counted(row.count(0), "pair")) " tested. Adjusted for trend, season and place, "
                (row.count(1)) " with q below " (SIGNIFICANT) "; "
                (row.count(2)) " more only unadjusted, " (EXPLAINED) "; "
                (row.count(3)) " with no adjusted test."
            }
        }
        @for row in &matchings {
            (heat_map(lake, &table, method, &Matching::read(row))?)
        }
        (scatter_plots(lake, correlate, "The strongest pairs that hold when adjusted", &holding)?)
        @if !explained.is_empty() {
            h3 { "Significant only unadjusted: " (EXPLAINED) }
            (explained_table(&explained))
        }
        (scatter_plots(lake, correlate, "Significant unadjusted, and not confirmed", &unconfirmed)?)
    })
}

/// The pairs that meet a condition, each once, where its `strength` is greatest.
fn strongest(
    lake: &LakeView,
    table: &str,
    condition: &str,
    strength: &str,
    limit: usize,
) -> Result<Vec<QueryRow>> {
    lake.rows(&format!(
        "select {PAIR_COLUMNS}
         from (select *, row_number() over (
                   partition by left_table, left_measure, right_table, right_measure
                   order by method = 'extremes', {strength} desc, q_value, method) as _place
               from {table} where {condition})
         where _place = 1
         order by method = 'extremes', {strength} desc, 4, 5, 6, 7 limit {limit}"
    ))
}

fn explained_table(pairs: &[QueryRow]) -> Markup {
    let headings =
        ["Pair", "Compared", "Adjusted (95% interval)", "Unadjusted"].map(Heading::words);
    let cells = |pair: TestedPair| {
        let texts = [
            format!("{} and {}", pair.left.label(), pair.right.label()),
            format!("{} {}", text(pair.method), pair.matching.in_words()),
            pair.adjusted_in_words(),
            pair.unadjusted_in_words(),
        ];
        texts.iter().map(Render::render).collect()
    };
    html::table(
        &headings,
        pairs
            .iter()
            .map(TestedPair::read)
            .map(cells)
            .collect::<Vec<Vec<Markup>>>(),
    )
}

fn scatter_plots(
    lake: &LakeView,
    correlate: &Correlate,
    title: &str,
    pairs: &[QueryRow],
) -> Result<Markup> {
    Ok(html! {
        @if !pairs.is_empty() {
            h3 { (title) }
            div.grid {
                @for row in pairs {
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
         order by {STRENGTH} desc, 4, 5, 6, 7 limit 20000",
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
        b { (method) } " " (matching.in_words()) ", adjusted. Bold where q is below " (SIGNIFICANT)
        "; † " (EXPLAINED) "; in brackets, unadjusted for want of a test. At most the "
        (HEAT_SIDE) " strongest measures a side."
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
    let Some(adjusted) = &pair.adjusted else {
        return html! { span { (format!("({:.2})", pair.coefficient)) } };
    };
    let colour = css(shade(adjusted.coefficient));
    let weight = if adjusted.q_value < SIGNIFICANT {
        700
    } else {
        400
    };
    html! {
        span style={ "background:" (colour) ";font-weight:" (weight) } {
            (format!("{:.2}", adjusted.coefficient))
            @if pair.note == EXPLAINED { "†" }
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
    let axes = Axes {
        across: &pair.left.label(),
        up: &pair.right.label(),
    };
    let chart = axes.around(charts::scatter(points.filter(is_drawable).collect())?);

    let caption = html! {
        b { (pair.right.label()) } " against " b { (pair.left.label()) }
        ", " (matching.in_words()) ", " (text(pair.method)) ": "
        @if pair.adjusted.is_some() { "adjusted " }
        (pair.adjusted_in_words()) "; unadjusted, as drawn, " (pair.unadjusted_in_words()) ", n " (pair.n)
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
        let renamed = correlate.levels.iter().filter(|it| it.1 == matching.level);
        let mut levels = vec![sql_text(matching.level)];
        levels.extend(renamed.map(|it| sql_text(it.0)));
        condition = format!(
            "grain = {} and level in ({}) and (region is not null or level = 'all')",
            sql_text(grain),
            levels.join(", ")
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
