//! Warns of what would make correlations mislead, or go missing.

use std::collections::BTreeSet;

use super::confounders::ConfounderPanels;
use super::findings::{CorrelationRow, SIGNIFICANT};
use super::panels::{AllPanels, TablePanels};
use crate::analytics::stats::{Caveat, Method, Panel, Significance};
use crate::base::text::{counted, grouped, shown};
use crate::gold::aggregate::ALL;
use crate::pipeline::Correlate;

pub fn on_tables(correlate: &Correlate, tables: &[TablePanels]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (position, table) in tables.iter().enumerate() {
        let partners = tables.iter().enumerate();
        let partners: Vec<&TablePanels> = partners
            .filter(|(other, _)| *other != position || correlate.within)
            .map(|it| it.1)
            .collect();
        warnings.extend(unwritten_zeros(table, &partners));
        for later in &tables[position + 1..] {
            warnings.extend(unpaired_levels(table, later));
        }
    }
    warnings
}

/// A cell that no row fell in has a count of zero, which an aggregate does not write.
fn unwritten_zeros(table: &TablePanels, partners: &[&TablePanels]) -> Option<String> {
    let count = table.table.unfilled_count.as_ref()?;
    for (resolution, own) in &table.by_resolution {
        let others = partners
            .iter()
            .filter_map(|it| it.by_resolution.get(resolution));
        let missing = others.map(|other| missing_cells(&own.panel, &other.panel));
        let Some(missing) = missing.max().filter(|&missing| missing > 0) else {
            continue;
        };
        let at = resolution
            .as_ref()
            .map(|it| format!(" of {} by {}", it.grain, it.level));
        return Some(format!(
            "{} has no row for {}{}, where `{count}` is 0, so the correlations leave those zeros \
             out; set `fill_empty` on it",
            table.table.name,
            counted(missing, "cell"),
            at.unwrap_or_default()
        ));
    }
    None
}

/// The gaps between its first period and its last; without time, the regions that only the other
/// has.
fn missing_cells(own: &Panel, other: &Panel) -> u64 {
    if own.grain.is_none() {
        let has = |region| {
            own.cells
                .binary_search_by_key(&region, |it| it.region)
                .is_ok()
        };
        return other.cells.iter().filter(|cell| !has(cell.region)).count() as u64;
    }
    let steps = own.cells.iter().map(|cell| cell.step);
    let Some((first, last)) = steps.clone().min().zip(steps.max()) else {
        return 0;
    };
    (last.abs_diff(first) + 1).saturating_mul(own.regions().count() as u64) - own.cells.len() as u64
}

/// Two levels that each table has alone may be one level under two names.
fn unpaired_levels(left: &TablePanels, right: &TablePanels) -> Option<String> {
    let left_levels = levels(left);
    let right_levels = levels(right);
    let left_only = left_levels.difference(&right_levels).find(|it| **it != ALL);
    let right_only = right_levels.difference(&left_levels).find(|it| **it != ALL);
    let first = &left.table.name;
    let second = &right.table.name;
    match (left_only, right_only) {
        (Some(left), Some(right)) => Some(format!(
            "the level `{left}` of {first} and the level `{right}` of {second} were not compared; \
             if they are the same regions, set `levels: {{{right}: {left}}}`"
        )),
        (Some(_), None) | (None, Some(_)) if left_levels.is_disjoint(&right_levels) => Some(
            format!("{first} and {second} share no level; add `all` to the `space` of both"),
        ),
        _ => None,
    }
}

fn levels<'a>(table: &'a TablePanels) -> BTreeSet<&'a str> {
    let resolutions = table.by_resolution.keys().flatten();
    resolutions.map(|it| it.level.as_str()).collect()
}

/// For each map whose layer lacks some of its regions.
pub fn on_layers(panels: &AllPanels, confounders: &ConfounderPanels) -> Vec<String> {
    let mut warnings = Vec::new();
    for table in &panels.tables {
        for (resolution, map) in table
            .by_resolution
            .iter()
            .filter(|it| it.1.panel.grain.is_none())
        {
            let Some(centres) = confounders.centres(resolution.as_ref()) else {
                continue;
            };
            let regions = map.panel.cells.iter().map(|cell| cell.region as usize);
            let lacking: Vec<usize> = regions
                .filter(|&region| centres[region].is_none())
                .collect();
            if let Some(&first) = lacking.first() {
                warnings.push(format!(
                    "{} has {} that its layer lacks, such as {}, which the adjusted test leaves \
                     out; spell them as the layer does, or set `layers`",
                    table.table.name,
                    counted(lacking.len() as u64, "region"),
                    shown(&panels.region_names[first])
                ));
            }
        }
    }
    warnings
}

pub fn on_findings(correlate: &Correlate, rows: &[CorrelationRow]) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Significance::Shift { shifts, .. } = correlate.settings.significance {
        let mut methods = correlate.settings.methods.iter();
        warnings.extend(methods.find_map(|method| too_few_shifts(rows, *method, shifts)));
    }

    let uncontrolled = rows
        .iter()
        .filter(|row| row.found.adjusted.caveat == Some(Caveat::ControlMissing));
    let resolutions: BTreeSet<_> = uncontrolled.filter_map(|row| row.resolution).collect();
    for resolution in resolutions {
        warnings.push(format!(
            "there is no adjusted test for {} by {}: a control needs that grain, at that level or \
             at `all`",
            resolution.grain, resolution.level
        ));
    }
    warnings
}

/// When no pair passes, and even a perfect one could not have.
fn too_few_shifts(rows: &[CorrelationRow], method: Method, shifts: u32) -> Option<String> {
    let family = rows.iter().filter(|row| {
        row.found.method == method && row.region.is_none() && row.found.p_value.is_some()
    });
    let pairs = family.clone().count();
    let least_p = family
        .clone()
        .filter_map(|row| row.found.least_p)
        .min_by(f64::total_cmp)?;
    if least_p * (pairs as f64) < SIGNIFICANT || family.clone().any(|row| row.holds_unadjusted()) {
        return None;
    }

    let trials = (1.0 / least_p).round() as u64;
    let cure = if trials > u64::from(shifts) {
        "raise `shifts`, or go by `adjusted_q`"
    } else {
        "the series are too short, and more `shifts` will not help; go by `adjusted_q`"
    };
    Some(format!(
        "the shift test can give no p_value under 1/{}, so among {} not even a perfect one has a \
         q_value under {SIGNIFICANT}: {cure}",
        grouped(trials),
        counted(pairs as u64, "pair")
    ))
}
