//! An aggregate in the report: its measures over time.

use indexmap::IndexMap;
use maud::{Markup, html};

use super::charts::{self, ChartPoint, SERIES_COLOURS, css, is_drawable};
use super::first_rows;
use super::html::{Axes, figure, text};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::{normalise, sql_name, sql_names, sql_text};
use crate::base::values::{DAY, SECOND, Zone};
use crate::pipeline::Aggregate;

const MEASURES_SHOWN: usize = 6;
const PERIODS_SHOWN: u64 = 800;
/// Every aggregate starts with grain, period, level and region.
const CELL_COLUMNS: usize = 4;

/// The one grain and level that the charts show.
struct ChartedCells {
    grain: String,
    level: String,
    /// `by` columns split a series only where they give a cell several rows.
    is_split: bool,
}

/// One period of one series.
struct PeriodValues {
    /// Since 1970, by the local clock.
    day: f64,
    /// Of each measure.
    values: Vec<f64>,
}

/// The largest series comes first.
type SeriesByName = IndexMap<String, Vec<PeriodValues>>;

/// One chart for each measure: of the whole where the table has it, or else of its largest regions.
pub fn section(lake: &LakeView, name: &TableName, aggregate: &Aggregate) -> Result<Markup> {
    let measures = measures(lake, name, aggregate);
    let cells = match choose_cells(lake, name)? {
        Some(cells) if !measures.is_empty() => cells,
        _ => return first_rows::section(lake, name),
    };
    let series = largest_series(lake, &cells.sql(name, aggregate), &measures)?;

    let is_by_region = cells.level != "all";
    Ok(html! {
        p.soft {
            "By " (text(&cells.grain))
            @if is_by_region { " and " (text(&cells.level)) }
            ". "
            @if is_by_region || series.len() > 1 { (legend(&series)) }
        }
        div.grid {
            @for (index, measure) in measures.iter().enumerate() {
                (figure(html! { b { (text(measure)) } }, Axes { across: &cells.grain, up: measure }.around(chart(&series, index)?)))
            }
        }
    })
}

fn measures(lake: &LakeView, name: &TableName, aggregate: &Aggregate) -> Vec<String> {
    let Some(table) = lake.table(name) else {
        return Vec::new();
    };
    let fields = table.schema.fields().iter();
    fields
        .skip(CELL_COLUMNS + aggregate.by.len())
        .filter(|field| field.data_type().is_numeric())
        .map(|field| field.name().clone())
        .take(MEASURES_SHOWN)
        .collect()
}

/// Prefers the level `all`, and then the finest grain whose periods all fit.
fn choose_cells(lake: &LakeView, name: &TableName) -> Result<Option<ChartedCells>> {
    let best = lake.rows(&format!(
        "select grain, level, count(*) = count(distinct concat(period, '/', region))
         from {} where period is not null group by 1, 2
         order by level <> 'all', count(distinct period) > {PERIODS_SHOWN},
                  abs({PERIODS_SHOWN} - count(distinct period)), 1, 2
         limit 1",
        name.sql()
    ))?;

    Ok(best.first().map(|row| ChartedCells {
        grain: row.text(0).into(),
        level: row.text(1).into(),
        is_split: row.text(2) != "true",
    }))
}

impl ChartedCells {
    /// A query for these cells, each with the name of its `_series`.
    fn sql(&self, table: &TableName, aggregate: &Aggregate) -> String {
        let mut name_parts = "region".to_string();
        if self.is_split {
            for column in &aggregate.by {
                name_parts += &format!(", value_text({})", sql_name(&normalise(&column.value)));
            }
        }

        format!(
            "select *, concat_ws(', ', {name_parts}) as _series from {}
             where grain = {} and level = {} and period is not null",
            table.sql(),
            sql_text(&self.grain),
            sql_text(&self.level)
        )
    }
}

/// As many series as there are colours. Their size is the sum of the first measure.
fn largest_series(lake: &LakeView, cells_sql: &str, measures: &[String]) -> Result<SeriesByName> {
    let rows = lake.rows(&format!(
        "with _cells as ({cells_sql}),
              _largest as (select _series, sum({size}) as _size from _cells
                           group by 1 order by 2 desc nulls last, 1 limit {colours}),
              _latest as (select distinct period from _cells
                          order by period desc limit {PERIODS_SHOWN})
         select _series, to_unixtime(period), {values} from _cells join _largest using (_series)
         where period in (select period from _latest)
         order by _size desc nulls last, 1, 2",
        size = sql_name(&measures[0]),
        colours = SERIES_COLOURS.len(),
        values = sql_names(measures),
    ))?;

    let mut zone = Zone::new(lake.run.pipeline.zone);
    let mut series = SeriesByName::new();
    for row in rows {
        let start = zone.wall_clock(row.real(1) as i64 * SECOND);
        let period = PeriodValues {
            day: start as f64 / DAY as f64,
            values: (0..measures.len())
                .map(|index| row.real(2 + index))
                .collect(),
        };
        series.entry(row.text(0).into()).or_default().push(period);
    }
    Ok(series)
}

fn legend(series: &SeriesByName) -> Markup {
    html! {
        @for (name, colour) in series.keys().zip(SERIES_COLOURS) {
            span.key style={ "background:" (css(colour)) } {}
            @if name.is_empty() { "no region" } @else { (text(name)) }
        }
    }
}

fn chart(series: &SeriesByName, measure: usize) -> Result<Markup> {
    let mut lines: Vec<Vec<ChartPoint>> = Vec::new();
    for periods in series.values() {
        let points = periods
            .iter()
            .map(|period| (period.day, period.values[measure]));
        lines.push(points.filter(is_drawable).collect());
    }

    let pattern = time_pattern(series);
    charts::lines(&lines, &|day| {
        let time = Zone::civil((day * DAY as f64) as i64);
        time.format(pattern).to_string()
    })
}

/// Over a few days, dates alone would label several ticks alike.
fn time_pattern(series: &SeriesByName) -> &'static str {
    let days = series.values().flatten().map(|period| period.day);
    let first = days.clone().fold(f64::MAX, f64::min);
    let last = days.fold(f64::MIN, f64::max);
    if last - first < 5.0 {
        "%b %-d %H:%M"
    } else {
        "%Y-%m-%d"
    }
}
