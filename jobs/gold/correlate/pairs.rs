//! Correlates each pair of tables, at the resolutions that they share.

use super::panels::{GrainAndLevel, TablePanels};
use super::tables::InputToCorrelate;
use crate::analytics::stats::{self, Correlation, Panel, Settings};
use crate::base::error::Result;
use crate::base::runtime::check_not_stopped;
use crate::gold::aggregate::ALL;
use crate::pipeline::Correlate;
use crate::run::Outcome;

/// A correlation, with the panels that it was found between.
pub struct CorrelationRow<'a> {
    pub resolution: Option<&'a GrainAndLevel>,
    pub left: &'a InputToCorrelate,
    pub right: &'a InputToCorrelate,
    pub found: Correlation,
}

/// The correlations that rest on enough cells. Warns of two tables that have none.
pub fn correlate_all<'a>(
    correlate: &Correlate,
    tables: &'a [TablePanels],
    outcome: &mut Outcome,
) -> Result<Vec<CorrelationRow<'a>>> {
    let fewest_cells = (correlate.settings.min_overlap as u64).max(1);
    let mut rows = Vec::new();
    for left in 0..tables.len() {
        let first_partner = if correlate.within { left } else { left + 1 };
        for right in first_partner..tables.len() {
            let mut found = correlate_pair(&correlate.settings, tables, left, right)?;

            let most_shared = found.iter().map(|row| row.found.n).max().unwrap_or(0);
            if left != right && most_shared < fewest_cells {
                outcome.warn(too_little_shared(
                    &tables[left],
                    &tables[right],
                    most_shared,
                ));
            }
            found.retain(|row| row.found.n >= fewest_cells);
            rows.append(&mut found);
        }
    }
    Ok(rows)
}

/// `left` and `right` are positions in `tables`, and may be the same.
fn correlate_pair<'a>(
    settings: &Settings,
    tables: &'a [TablePanels],
    left: usize,
    right: usize,
) -> Result<Vec<CorrelationRow<'a>>> {
    let mut rows = Vec::new();
    for (resolution, own) in &tables[left].by_resolution {
        let Some(other) = tables[right].by_resolution.get(resolution) else {
            continue;
        };
        check_not_stopped()?;

        let resolution = resolution.as_ref();
        let mut settings = settings.clone();
        let is_timeless = resolution.is_none_or(|it| it.grain == ALL);
        if is_timeless {
            settings.lags = vec![0];
        }

        let correlations = if left != right {
            stats::correlate(&own.panel, Some(&other.panel), &settings)
        } else if resolution.is_none() && tables.len() > 1 {
            // `keys` joins the tables, so a table's own pairs are taken over the joined rows, like
            // all the others.
            stats::correlate(&joined_part(&own.panel, tables), None, &settings)
        } else {
            stats::correlate(&own.panel, None, &settings)
        };
        rows.extend(correlations.into_iter().map(|found| CorrelationRow {
            resolution,
            left: tables[left].table,
            right: tables[right].table,
            found,
        }));
    }
    Ok(rows)
}

/// The cells of a panel whose keys every table has.
fn joined_part(panel: &Panel, tables: &[TablePanels]) -> Panel {
    let is_in_all = |key| tables.iter().all(|table| has_key(table, key));
    let rows: Vec<usize> = (0..panel.cells.len())
        .filter(|row| is_in_all(panel.cells[*row].region))
        .collect();
    let of_rows = |values: &Vec<f64>| rows.iter().map(|row| values[*row]).collect();
    Panel {
        cells: rows.iter().map(|row| panel.cells[*row]).collect(),
        measures: panel.measures.iter().map(of_rows).collect(),
    }
}

fn has_key(table: &TablePanels, key: u32) -> bool {
    let Some(keyed) = table.by_resolution.get(&None) else {
        return false;
    };
    let cells = &keyed.panel.cells;
    cells.binary_search_by_key(&key, |cell| cell.region).is_ok()
}

fn too_little_shared(left: &TablePanels, right: &TablePanels, most_shared: u64) -> String {
    let shared = if most_shared == 0 {
        "no cells".into()
    } else {
        format!("at most {most_shared} cells, fewer than `min_overlap`")
    };
    let first = &left.table.name;
    let second = &right.table.name;
    format!(
        "{first} and {second} share {shared}: {first} has {}; {second} has {}",
        extents(left),
        extents(right)
    )
}

fn extents(table: &TablePanels) -> String {
    let mut parts = Vec::new();
    for (resolution, panel) in &table.by_resolution {
        parts.push(match resolution {
            Some(GrainAndLevel { grain, level }) => {
                format!("{grain} by {level} ({})", panel.extent)
            }
            None => panel.extent.clone(),
        });
    }
    if parts.is_empty() {
        return "no cells".into();
    }
    parts.join(", ")
}
