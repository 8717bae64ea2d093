//! `fill_empty`: the cells that no row falls in. Their measures are what each aggregate makes of no
//! rows: 0 for a count.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, TimestampMicrosecondArray};
use arrow::datatypes::TimestampMicrosecondType;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident, lit};

use super::cells::{CellPlans, PERIOD, REGION};
use super::columns::Grouping;
use crate::base::error::{Error, Result};
use crate::base::values::{Grain, Zone};

const MOST_PERIODS_FILLED: usize = 1_000_000;

/// One plan for each grouping that can have empty cells.
pub fn empty_cells(cells: &mut CellPlans) -> Result<Vec<LogicalPlan>> {
    let columns = cells.columns;
    let mut periods_by_grain = BTreeMap::new();
    for grain in columns.grains() {
        periods_by_grain.insert(grain.name(), every_period(cells, *grain)?);
    }

    let mut parts = Vec::new();
    for grouping in columns.groupings() {
        let rows = cells.keyed_rows(grouping)?;
        let keys = cells.keys(grouping);
        let periods = grouping
            .grain
            .and_then(|grain| periods_by_grain.get(grain.name()));
        let possible = match (periods.cloned(), every_place(&rows, &keys, grouping)?) {
            (Some(periods), Some(places)) => LogicalPlanBuilder::from(periods)
                .cross_join(places)?
                .build()?,
            (Some(only), None) | (None, Some(only)) => only,
            // Without keys there is one cell, and it always has its row.
            (None, None) => continue,
        };
        let empty = LogicalPlanBuilder::except(
            select(possible, &keys)?,
            select(rows.clone(), &keys)?,
            false,
        )?;

        let no_rows = LogicalPlanBuilder::from(rows).filter(lit(false))?.build()?;
        let measures_of_nothing = cells.measure(no_rows, &[])?;
        let measured = LogicalPlanBuilder::from(empty)
            .alias("_cells")?
            .cross_join(measures_of_nothing)?
            .build()?;
        parts.push(cells.as_table_rows(measured, grouping)?);
    }
    Ok(parts)
}

fn select(plan: LogicalPlan, columns: &[&str]) -> Result<LogicalPlan> {
    let columns = columns.iter().copied().map(ident);
    Ok(LogicalPlanBuilder::from(plan).project(columns)?.build()?)
}

/// Each combination of a region and `by` values that occurs. `None` if the only key is the period.
fn every_place(
    rows: &LogicalPlan,
    keys: &[&str],
    grouping: Grouping,
) -> Result<Option<LogicalPlan>> {
    let place_keys: Vec<&str> = keys.iter().copied().filter(|key| *key != PERIOD).collect();
    if place_keys.is_empty() {
        return Ok(None);
    }
    let mut rows = LogicalPlanBuilder::from(rows.clone());
    if grouping.level.is_some() {
        rows = rows.filter(ident(REGION).is_not_null())?;
    }
    let places = rows
        .project(place_keys.into_iter().map(ident))?
        .distinct()?
        .alias("_places")?;
    Ok(Some(places.build()?))
}

/// Every period from the data's first to its last.
fn every_period(cells: &mut CellPlans, grain: Grain) -> Result<LogicalPlan> {
    let zone = cells.planner.zone;
    let mut starts = Vec::new();
    if let [first, last] = first_and_last_period(cells, grain)?[..] {
        let mut local = Zone::new(zone);
        let mut start = first;
        while start <= last {
            if starts.len() == MOST_PERIODS_FILLED {
                return Err(Error::usage(format!(
                    "`fill_empty` would need over a million {}s; reject stray dates with a rule in \
                     silver",
                    grain.name()
                )));
            }
            starts.push(start);
            start = local.next_period(grain, start);
        }
    }

    let starts = TimestampMicrosecondArray::from(starts).with_timezone(zone.name());
    let batch = RecordBatch::try_from_iter([(PERIOD, Arc::new(starts) as ArrayRef)])?;
    cells
        .planner
        .scan_batch(&format!("_periods_{}", grain.name()), batch)
}

/// Their starts, or nothing if no row has a period.
fn first_and_last_period(cells: &mut CellPlans, grain: Grain) -> Result<Vec<i64>> {
    let rows = cells.keyed_rows(Grouping {
        grain: Some(grain),
        level: None,
    })?;
    let session = &mut cells.planner.session;
    session.add_view("_dated", rows)?;
    let plan = session.plan(&format!("select min({PERIOD}), max({PERIOD}) from _dated"))?;

    let mut ends = Vec::new();
    session.stream(&plan, &mut |batch| {
        for end in batch.columns() {
            ends.extend(
                end.as_primitive::<TimestampMicrosecondType>()
                    .iter()
                    .flatten(),
            );
        }
        Ok(())
    })?;
    Ok(ends)
}
