//! Aggregates in the report: series over time, and a map of each region layer.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::charts::{self, SERIES_COLOURS, css, is_drawable, shade};
use super::html::{brief, figure, text};
use super::{Sources, first_rows};
use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::{counted, normalise, sql_name, sql_names, sql_text};
use crate::base::values::{DAY, SECOND, Zone};
use crate::pipeline::{Aggregate, Job, Origin};

const MEASURES_SHOWN: usize = 6;
const PERIODS_SHOWN: u64 = 800;
const MAP_POINTS: usize = 12_000;

fn measures(sources: &Sources, name: &TableName, aggregate: &Aggregate) -> Vec<String> {
    let fields = sources
        .table(name)
        .into_iter()
        .flat_map(|table| table.schema.fields().iter().skip(4 + aggregate.by.len()));
    fields
        .filter(|field| field.data_type().is_numeric())
        .map(|field| field.name().clone())
        .take(MEASURES_SHOWN)
        .collect()
}

/// One chart for each measure: of the whole where the table has it, or else of its largest regions.
pub fn series(sources: &Sources, name: &TableName, aggregate: &Aggregate) -> Result<String> {
    let (table, measures) = (name.sql(), measures(sources, name, aggregate));
    let resolutions = sources.rows(&format!(
        "select grain, level, count(*) = count(distinct concat(period, '/', region)) from {table} where period is not null group by 1, 2
         order by level <> 'all', count(distinct period) > {PERIODS_SHOWN}, abs({PERIODS_SHOWN} - count(distinct period)), 1, 2 limit 1"
    ))?;
    let (Some(resolution), Some(first)) = (resolutions.first(), measures.first()) else {
        return first_rows(sources, name);
    };
    let (grain, level) = (resolution.text(0), resolution.text(1));
    // `by` columns split a series only where they give a cell several rows.
    let by = aggregate
        .by
        .iter()
        .filter(|_| resolution.text(2) != "true")
        .map(|column| format!(", value_text({})", sql_name(&normalise(&column.value))));
    let cells = format!(
        "select *, concat_ws(', ', region{}) as _series from {table} where grain = {} and level = {} and period is not null",
        by.collect::<String>(),
        sql_text(grain),
        sql_text(level)
    );
    let rows = sources.rows(&format!(
        "with _cells as ({cells}),
              _largest as (select _series, sum({}) as _size from _cells group by 1 order by 2 desc nulls last, 1 limit {}),
              _latest as (select distinct period from _cells order by period desc limit {PERIODS_SHOWN})
         select _series, to_unixtime(period), {} from _cells join _largest using (_series)
         where period in (select period from _latest) order by _size desc nulls last, 1, 2",
        sql_name(first),
        SERIES_COLOURS.len(),
        sql_names(&measures),
    ))?;
    let (mut lines, mut zone) = (
        IndexMap::<&str, Vec<_>>::new(),
        Zone::new(sources.run.pipeline.zone),
    );
    rows.iter().for_each(|row| {
        lines.entry(row.text(0)).or_default().push((
            zone.wall_clock(row.real(1) as i64 * SECOND) as f64 / DAY as f64,
            row,
        ))
    });
    let key = |(name, colour): (&&str, _)| {
        format!(
            "<span class=key style=\"background:{}\"></span>{}",
            css(colour),
            text(if name.is_empty() { "no region" } else { name })
        )
    };
    let legend: String = lines
        .keys()
        .zip(SERIES_COLOURS)
        .filter(|_| level != "all" || lines.len() > 1)
        .map(key)
        .collect();
    let days = || lines.values().flatten().map(|(day, _)| *day);
    let pattern = if days().fold(f64::MIN, f64::max) - days().fold(f64::MAX, f64::min) < 5.0 {
        "%b %-d %H:%M"
    } else {
        "%Y-%m-%d"
    };
    let chart = |(index, measure): (usize, &String)| {
        let points = lines.values().map(|line| {
            line.iter()
                .map(|(day, row)| (*day, row.real(2 + index)))
                .filter(is_drawable)
                .collect()
        });
        let chart = charts::plot(&points.collect::<Vec<_>>(), true, &|day| {
            Zone::civil((day * DAY as f64) as i64)
                .format(pattern)
                .to_string()
        })?;
        Ok(figure(&format!("<b>{}</b>", text(measure)), &chart))
    };
    let charts = measures
        .iter()
        .enumerate()
        .map(chart)
        .collect::<Result<String>>()?;
    let place = if level == "all" {
        String::new()
    } else {
        format!(" and {}", text(level))
    };
    Ok(format!(
        "<p class=soft>By {}{place}. {legend}</p><div class=grid>{charts}</div>",
        text(grain)
    ))
}

/// The first silver column that a layer locates, or failing that nothing, shades its map.
fn shading(sources: &Sources, layer: &str) -> Result<(String, HashMap<String, f64>)> {
    let pipeline = &sources.run.pipeline;
    let located = pipeline.tables.iter().filter(|table| sources.table(&table.name).is_some()).find_map(|table| {
        let Job::Silver(silver) = &table.job else { return None };
        Some((
            &table.name,
            &silver
                .columns
                .iter()
                .find(|column| matches!(&column.origin, Some(Origin::Locate { layer: own, .. }) if own == layer))?
                .name,
        ))
    });
    let Some((table, column)) = located else {
        return Ok(Default::default());
    };
    let rows = sources.rows(&format!(
        "select {0}, count(*) from {1} where {0} is not null group by 1 order by 2 desc limit 100000",
        sql_name(column),
        table.sql()
    ))?;
    let caption = format!(
        ", shaded by the rows of {}, from none to {}",
        text(table),
        brief(rows.first().map_or(0.0, |row| row.real(1)))
    );
    Ok((
        caption,
        rows.iter()
            .map(|row| (row.text(0).to_string(), row.real(1)))
            .collect(),
    ))
}

pub fn maps(sources: &Sources) -> Result<String> {
    let mut figures = String::new();
    for name in sources.run.pipeline.regions.keys() {
        // The lake can be reported on where the sources are out of reach.
        let Ok(layers) = sources
            .run
            .region_sets(std::slice::from_ref(name))
            .inspect_err(|error| tracing::warn!("no map of {name}: {error}"))
        else {
            continue;
        };
        let (caption, counts) = shading(sources, name)?;
        let mut outlines: Vec<_> = layers
            .values()
            .flat_map(|layer| layer.outlines(MAP_POINTS))
            .collect();
        if outlines.is_empty() {
            outlines = crate::analytics::spatial::cell_outlines(counts.keys().take(MAP_POINTS / 7));
        }
        let (most, regions) = (
            counts.values().copied().fold(1.0, f64::max),
            outlines.len() as u64,
        );
        let fill = |id: &String| shade((counts.get(id).unwrap_or(&0.0) / most).sqrt());
        let rings: Vec<_> = outlines
            .iter()
            .flat_map(|(id, rings)| rings.iter().map(|ring| (ring, fill(id))))
            .take(MAP_POINTS / 4)
            .collect();
        if !rings.is_empty() {
            figures += &figure(
                &format!(
                    "<b>{}</b>: {}{caption}",
                    text(name),
                    counted(regions, "region")
                ),
                &charts::map(&rings)?,
            );
        }
    }
    Ok(if figures.is_empty() {
        figures
    } else {
        format!("<h2>Region layers</h2><div class=grid>{figures}</div>")
    })
}
