//! Correlates each pair of tables, at the resolutions that they share.

use rayon::prelude::*;

use super::confounders::ConfounderPanels;
use super::findings::CorrelationRow;
use super::panels::{AllPanels, GrainAndLevel, TablePanels};
use crate::analytics::stats::{
    self, Adjusted, Caveat, Confounders, Control, Correlation, Panel, Settings,
};
use crate::base::error::Result;
use crate::base::runtime::check_not_stopped;
use crate::base::text::counted;
use crate::gold::aggregate::ALL;
use crate::pipeline::Correlate;
use crate::run::Outcome;

/// The correlations that rest on enough cells. Warns of two tables that have none.
pub fn correlate_all<'a>(
    correlate: &Correlate,
    panels: &'a AllPanels,
    confounders: &ConfounderPanels,
    outcome: &mut Outcome,
) -> Result<Vec<CorrelationRow<'a>>> {
    let tables = &panels.tables;
    let fewest_cells = (correlate.settings.min_overlap as u64).max(1);
    let mut rows = Vec::new();
    for left in 0..tables.len() {
        let first_partner = if correlate.within { left } else { left + 1 };
        for right in first_partner..tables.len() {
            let mut found = correlate_pair(correlate, panels, confounders, left, right)?;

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

/// `left` and `right` are positions among the tables, and may be the same.
fn correlate_pair<'a>(
    correlate: &Correlate,
    panels: &'a AllPanels,
    confounders: &ConfounderPanels,
    left: usize,
    right: usize,
) -> Result<Vec<CorrelationRow<'a>>> {
    let tables = &panels.tables;
    let mut rows = Vec::new();
    for (resolution, own) in &tables[left].by_resolution {
        let Some(other) = tables[right].by_resolution.get(resolution) else {
            continue;
        };
        check_not_stopped()?;

        let resolution = resolution.as_ref();
        let mut own = &own.panel;
        let other = (left != right).then_some(&other.panel);
        // `keys` joins the tables, so a table's own pairs are taken over the joined rows, like all
        // the others.
        let joined;
        if other.is_none() && resolution.is_none() && tables.len() > 1 {
            joined = joined_part(own, tables);
            own = &joined;
        }

        let analysis = Analysis::new(&correlate.settings, confounders, resolution, own);
        let row = |region: Option<u32>, found| CorrelationRow {
            resolution,
            region: region.map(|number| panels.region_names[number as usize].as_str()),
            left: tables[left].table,
            right: tables[right].table,
            found,
            q_value: None,
            adjusted_q: None,
        };
        rows.extend(
            analysis
                .run(own, other)
                .into_iter()
                .map(|found| row(None, found)),
        );

        let has_series = own.grain.is_some() && resolution.is_some_and(|it| it.level != ALL);
        if correlate.by_region && has_series {
            let regional = analysis.run_by_region(own, other).into_iter();
            rows.extend(regional.map(|(region, found)| row(Some(region), found)));
        }
    }
    Ok(rows)
}

/// How panels of one resolution are correlated.
struct Analysis<'a> {
    settings: Settings,
    /// `None` if one is missing.
    controls: Option<Vec<Control<'a>>>,
    centres: Option<&'a [Option<[f64; 2]>]>,
}

impl<'a> Analysis<'a> {
    fn new(
        settings: &Settings,
        confounders: &'a ConfounderPanels,
        resolution: Option<&GrainAndLevel>,
        panel: &Panel,
    ) -> Analysis<'a> {
        let mut settings = settings.clone();
        if panel.grain.is_none() {
            settings.lags = vec![0];
        }
        Analysis {
            settings,
            controls: confounders.controls(resolution),
            centres: confounders.centres(resolution),
        }
    }

    fn run(&self, left: &Panel, right: Option<&Panel>) -> Vec<Correlation> {
        let confounders = Confounders {
            controls: self.controls.as_deref().unwrap_or_default(),
            centres: self.centres,
        };
        let mut correlations = stats::correlate(left, right, &self.settings, confounders);
        if self.controls.is_none() {
            for found in &mut correlations {
                found.adjusted = Adjusted::untested(Caveat::ControlMissing);
            }
        }
        correlations
    }

    /// Each with its region's number.
    fn run_by_region(&self, left: &Panel, right: Option<&Panel>) -> Vec<(u32, Correlation)> {
        let regions: Vec<u32> = left.regions().map(|cells| cells[0].region).collect();
        let in_region = |region| {
            let right = right.map(|panel| panel.of_region(region));
            let correlations = self.run(&left.of_region(region), right.as_ref());
            correlations.into_iter().map(move |found| (region, found))
        };
        regions.into_par_iter().flat_map_iter(in_region).collect()
    }
}

/// The cells of a panel whose keys every table has.
fn joined_part(panel: &Panel, tables: &[TablePanels]) -> Panel {
    let is_in_all = |key| tables.iter().all(|table| has_key(table, key));
    let rows: Vec<usize> = (0..panel.cells.len())
        .filter(|row| is_in_all(panel.cells[*row].region))
        .collect();
    let of_rows = |values: &Vec<f64>| rows.iter().map(|row| values[*row]).collect();
    Panel {
        grain: None,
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
        format!(
            "at most {}, fewer than `min_overlap`",
            counted(most_shared, "cell")
        )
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
