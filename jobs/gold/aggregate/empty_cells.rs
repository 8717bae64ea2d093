//! `fill_empty`: the cells that no row falls in. Their measures are what each aggregate makes of no
//! rows: 0 for a count.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, StringViewArray, TimestampMicrosecondArray};
use arrow::datatypes::TimestampMicrosecondType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident, lit};

use super::cells::{CellPlans, PERIOD, REGION};
use super::columns::Grouping;
use crate::base::error::{Error, Result};
use crate::base::text::{counted, grouped, shown};
use crate::base::values::{Grain, Moment, Zone, to_text};
use crate::pipeline::FillEmpty;
use crate::run::{Outcome, Run};

const MOST_PERIODS_FILLED: usize = 1_000_000;
const MOST_MINUTES_FILLED: usize = 10_000_000;

/// One plan for each grouping that can have empty cells.
pub fn empty_cells(
    run: &Run,
    cells: &mut CellPlans,
    fill: &FillEmpty,
    outcome: &mut Outcome,
) -> Result<Vec<LogicalPlan>> {
    let columns = cells.columns;
    let mut periods_by_grain = BTreeMap::new();
    for grain in columns.grains() {
        periods_by_grain.insert(*grain, every_period(cells, *grain, fill)?);
    }
    let mut regions_by_level = BTreeMap::new();
    for level in columns.levels.iter().flatten() {
        if let Some(layer) = fill.layer_of(level) {
            let regions = every_region(run, cells, level, layer, outcome)?;
            regions_by_level.insert(level.as_str(), regions);
        }
    }

    let mut parts = Vec::new();
    for grouping in columns.groupings() {
        let rows = cells.keyed_rows(grouping)?;
        let keys = cells.keys(grouping);
        let periods = grouping
            .grain
            .and_then(|grain| periods_by_grain.get(&grain));
        let regions = grouping.level.and_then(|level| regions_by_level.get(level));

        // The other keys take the combinations of values that occur.
        let mut occurring = keys.clone();
        occurring.retain(|key| *key != PERIOD && (*key != REGION || regions.is_none()));
        let others = every_combination(&rows, &occurring)?;
        let mut factors = periods.into_iter().chain(regions).cloned().chain(others);
        // Without keys there is one cell, and it always has its row.
        let Some(mut possible) = factors.next() else {
            continue;
        };
        for factor in factors {
            possible = LogicalPlanBuilder::from(possible)
                .cross_join(factor)?
                .build()?;
        }

        let mut occupied = select(rows.clone(), &keys)?;
        if regions.is_some() {
            occupied = with_regions_as_text(cells, occupied, &keys)?;
        }
        let empty = LogicalPlanBuilder::except(select(possible, &keys)?, occupied, false)?;
        let measured = LogicalPlanBuilder::from(empty)
            .alias("_cells")?
            .cross_join(measures_of_nothing(cells, rows)?)?
            .build()?;
        parts.push(cells.as_table_rows(measured, grouping)?);
    }
    Ok(parts)
}

/// One row. A measure that cannot be worked out of no rows, such as a ratio of counts, is null.
fn measures_of_nothing(cells: &mut CellPlans, rows: LogicalPlan) -> Result<LogicalPlan> {
    let no_rows = LogicalPlanBuilder::from(rows).filter(lit(false))?.build()?;
    let all = cells.measure(no_rows, &[])?;
    let runs = |plan: &LogicalPlan| cells.planner.session.stream(plan, &mut |_| Ok(())).is_ok();
    if runs(&all) {
        return Ok(all);
    }

    let mut measures = Vec::new();
    for field in all.schema().fields() {
        let name = field.name();
        measures.push(if runs(&select(all.clone(), &[name])?) {
            ident(name)
        } else {
            lit(ScalarValue::try_new_null(field.data_type())?).alias(name)
        });
    }
    Ok(LogicalPlanBuilder::from(all).project(measures)?.build()?)
}

fn with_regions_as_text(
    cells: &CellPlans,
    rows: LogicalPlan,
    keys: &[&str],
) -> Result<LogicalPlan> {
    let text = cells.region_text()?.alias(REGION);
    let column = |key: &&str| {
        if *key == REGION {
            text.clone()
        } else {
            ident(*key)
        }
    };
    let distinct = LogicalPlanBuilder::from(rows).distinct()?;
    Ok(distinct.project(keys.iter().map(column))?.build()?)
}

fn select(plan: LogicalPlan, columns: &[&str]) -> Result<LogicalPlan> {
    let columns = columns.iter().copied().map(ident);
    Ok(LogicalPlanBuilder::from(plan).project(columns)?.build()?)
}

/// Of these keys' values, among the rows that have a region. `None` without keys.
fn every_combination(rows: &LogicalPlan, keys: &[&str]) -> Result<Option<LogicalPlan>> {
    if keys.is_empty() {
        return Ok(None);
    }
    let mut rows = LogicalPlanBuilder::from(rows.clone());
    if keys.contains(&REGION) {
        rows = rows.filter(ident(REGION).is_not_null())?;
    }
    let places = rows
        .project(keys.iter().copied().map(ident))?
        .distinct()?
        .alias("_places")?;
    Ok(Some(places.build()?))
}

/// The layer's regions and the data's, as text.
fn every_region(
    run: &Run,
    cells: &mut CellPlans,
    level: &str,
    layer: &String,
    outcome: &mut Outcome,
) -> Result<LogicalPlan> {
    let sets = run.region_sets(std::slice::from_ref(layer))?;
    let ids = sets.values().flat_map(|set| set.ids().unwrap_or_default());
    let mut regions: BTreeSet<String> = ids.cloned().collect();

    let rows = cells.keyed_rows(Grouping {
        grain: None,
        level: Some(level),
    })?;
    let in_data = with_regions_as_text(cells, select(rows, &[REGION])?, &[REGION])?;
    let mut strays = BTreeSet::new();
    cells.planner.session.stream(&in_data, &mut |batch| {
        let texts = to_text(batch.column(0))?;
        let outside = texts.iter().flatten().filter(|id| !regions.contains(*id));
        strays.extend(outside.map(String::from));
        Ok(())
    })?;
    if let Some(first) = strays.first() {
        outcome.warn(format!(
            "`{level}` has {} that the layer {layer} lacks, such as {}; if it spells them another \
             way, `fill_empty` has added each again as an empty one",
            counted(strays.len() as u64, "region"),
            shown(first)
        ));
    }
    regions.append(&mut strays);

    let regions: ArrayRef = Arc::new(StringViewArray::from_iter_values(regions));
    let batch = RecordBatch::try_from_iter([(REGION, regions)])?;
    cells.planner.scan_batch("_regions", batch)
}

/// Every period from the first to the last: those that are given, or else the data's.
fn every_period(cells: &mut CellPlans, grain: Grain, fill: &FillEmpty) -> Result<LogicalPlan> {
    let zone = cells.planner.zone;
    let mut local = Zone::new(zone);
    let mut period_of = |moment| {
        let instant = match moment {
            Moment::Instant(instant) => instant,
            Moment::WallClock(time) => local.nearest_instant(time),
        };
        local.period_start(grain, instant)
    };
    let in_data = first_and_last_period(cells, grain)?;
    let first = fill.from.map(&mut period_of).or(in_data.first().copied());
    let last = fill.to.map(&mut period_of).or(in_data.last().copied());

    let mut starts = Vec::new();
    if let Some((mut start, last)) = first.zip(last) {
        while start <= last {
            let most = if grain < Grain::Hour {
                MOST_MINUTES_FILLED
            } else {
                MOST_PERIODS_FILLED
            };
            if starts.len() == most {
                return Err(Error::usage(format!(
                    "`fill_empty` would need over {} periods of the grain {}; give it `from` and \
                     `to`, or reject stray dates with a rule in silver",
                    grouped(most as u64),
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
