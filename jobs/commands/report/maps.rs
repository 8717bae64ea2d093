//! A map of each region set, shaded by the rows that were located in it.

use std::collections::HashMap;

use maud::{Markup, html};

use super::charts::{self, FilledRing, css, shade};
use super::html::{brief, figure, text};
use super::lake_view::LakeView;
use crate::analytics::spatial::cell_outlines;
use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::{counted, sql_name};
use crate::pipeline::{ColumnOrigin, Job, TableSpec};

const MAP_POINTS: usize = 12_000;
/// A closed hexagon has seven points, and no closed ring has fewer than four.
const MOST_H3_CELLS: usize = MAP_POINTS / 7;
const MOST_RINGS: usize = MAP_POINTS / 4;

#[derive(Default)]
struct Shading {
    /// The table whose rows were counted.
    table: Option<TableName>,
    rows_by_region: HashMap<String, f64>,
    most_rows: f64,
}

pub fn section(lake: &LakeView) -> Result<Markup> {
    let mut maps = Vec::new();
    for name in lake.run.pipeline.regions.keys() {
        maps.extend(map(lake, name)?);
    }

    Ok(html! {
        @if !maps.is_empty() {
            h2 { "Region layers" }
            div.grid {
                @for map in maps { (map) }
            }
        }
    })
}

fn map(lake: &LakeView, name: &str) -> Result<Option<Markup>> {
    let region_sets = match lake.run.region_sets(&[name.into()]) {
        Ok(region_sets) => region_sets,
        // The lake can be reported on where the sources are out of reach.
        Err(error) => {
            tracing::warn!("no map of {name}: {error}");
            return Ok(None);
        }
    };
    let shading = shading(lake, name)?;

    let mut outlines: Vec<_> = region_sets
        .values()
        .flat_map(|set| set.outlines(MAP_POINTS))
        .collect();
    if outlines.is_empty() {
        // H3 covers the globe, so only the cells with rows are drawn.
        outlines = cell_outlines(shading.rows_by_region.keys().take(MOST_H3_CELLS));
    }

    let mut rings = Vec::new();
    for (region, outline) in &outlines {
        let rows = shading.rows_by_region.get(region).unwrap_or(&0.0);
        let fill = shade((rows / shading.most_rows.max(1.0)).sqrt());
        rings.extend(outline.iter().map(|points| FilledRing { points, fill }));
    }
    rings.truncate(MOST_RINGS);
    if rings.is_empty() {
        return Ok(None);
    }

    let caption = html! {
        b { (text(name)) } ": " (counted(outlines.len() as u64, "region"))
        @if let Some(table) = &shading.table {
            ", shaded by the rows of " (text(table))
        }
    };
    let map = html! {
        (charts::map(&rings)?)
        @if shading.table.is_some() { (legend(shading.most_rows)) }
    };
    Ok(Some(figure(caption, map)))
}

/// The shade goes by the square root of the rows.
fn legend(most_rows: f64) -> Markup {
    html! {
        p.legend {
            "Rows:"
            @for depth in [0.0, 0.25, 0.5, 0.75, 1.0] {
                span.key style={ "background:" (css(shade(depth))) } {}
                (brief((depth * depth * most_rows).round()))
            }
        }
    }
}

/// The first silver column that a region set locates, or failing that nothing, shades its map.
fn shading(lake: &LakeView, region_set: &str) -> Result<Shading> {
    let located = lake
        .built_specs()
        .find_map(|spec| Some((&spec.name, located_column(spec, region_set)?)));
    let Some((table, column)) = located else {
        return Ok(Shading::default());
    };

    let counts = lake.rows(&format!(
        "select {column}, count(*) from {table} where {column} is not null
         group by 1 order by 2 desc limit 100000",
        column = sql_name(column),
        table = table.sql()
    ))?;
    Ok(Shading {
        table: Some(table.clone()),
        rows_by_region: counts
            .iter()
            .map(|row| (row.text(0).into(), row.real(1)))
            .collect(),
        most_rows: counts.first().map_or(0.0, |row| row.real(1)),
    })
}

fn located_column<'a>(spec: &'a TableSpec, region_set: &str) -> Option<&'a str> {
    let Job::Silver(silver) = &spec.job else {
        return None;
    };
    for column in &silver.columns {
        if let Some(ColumnOrigin::Locate { layer, .. }) = &column.origin
            && layer == region_set
        {
            return Some(&column.name);
        }
    }
    None
}
