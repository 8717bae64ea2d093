//! `aggregate`: measures for each cell, at each grain of time and level of space.

mod auto;
mod cells;
mod columns;
mod empty_cells;
mod touched;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};

use self::cells::{CellFailure, CellPlans, union_all};
use self::columns::AggregateColumns;
pub use self::columns::{ALL, KEY_COLUMNS};
use self::empty_cells::empty_cells;
use self::touched::TouchedPeriods;
use super::kind::{PlannedRows, RowsRequest, TableKind, failed_after_check};
use super::outline::GoldOutline;
use super::planner::GoldPlanner;
use crate::base::error::Result;
use crate::lake::Basis;
use crate::pipeline::Aggregate;
use crate::run::{Fingerprint, Outcome, PendingWrite};

pub struct AggregateTable<'a>(pub &'a Aggregate);

impl TableKind for AggregateTable<'_> {
    fn outline(&self, planner: &mut GoldPlanner) -> Option<GoldOutline> {
        let columns = AggregateColumns::resolve(planner, self.0)?;
        let place = &planner.spec.place;
        match CellPlans::new(planner, &columns).and_then(|mut cells| cells.with_rows(None)) {
            Ok(plan) => return Some(GoldOutline::of_plan(planner, &plan, place)),
            Err(CellFailure::Sql(mistakes)) => {
                mistakes.note(place, planner.problems, planner.is_settled);
            }
            Err(CellFailure::Other(error)) if planner.is_settled => {
                planner.problems.add(place, error)
            }
            Err(CellFailure::Other(_)) => {}
        }
        None
    }

    fn rows(
        &self,
        request: &RowsRequest,
        planner: &mut GoldPlanner,
        outcome: &mut Outcome,
    ) -> Result<PlannedRows> {
        let columns = AggregateColumns::resolve(planner, self.0).ok_or_else(failed_after_check)?;
        if let Some(choices) = &columns.auto_choices {
            outcome.notes.push(choices.clone());
        }

        let mut cells = CellPlans::new(planner, &columns)?;
        let whole = cells.with_rows(None)?;
        if self.0.fill_empty {
            let mut parts = vec![whole];
            parts.extend(empty_cells(&mut cells)?);
            return Ok(PlannedRows::of(union_all(parts)?));
        }
        if let Some(extended) = extend(request, &mut cells, &whole)? {
            outcome
                .notes
                .push("redid only the periods of the new files".into());
            return Ok(PlannedRows::of(extended));
        }
        Ok(PlannedRows::of(whole))
    }

    fn basis(&self, write: &PendingWrite, fingerprint: &Fingerprint) -> Result<Option<Basis>> {
        let Some(input) = write.inputs.get(&self.0.from) else {
            return Ok(None);
        };
        if self.0.time.is_none() {
            return Ok(None);
        }
        // Rows that another tool wrote belong to no revision.
        if input.state.rows() != input.rows() || input.has_foreign_rows()? {
            return Ok(None);
        }

        let same_table = [(input.name.to_string(), input.id().to_string())].into();
        let all_but_rows = fingerprint
            .clone()
            .reading(&input.schema)
            .consulting(same_table);
        let sources = input.state.sources.iter();
        let revisions = sources.map(|(name, source)| (name.clone(), source.revision.clone()));
        Ok(Some(Basis {
            settings: all_but_rows.digest(),
            revisions: revisions.collect(),
        }))
    }
}

/// The plan that redoes only the periods of added files and keeps the table's other cells, where
/// that gives the same rows as `whole`.
fn extend(
    request: &RowsRequest,
    cells: &mut CellPlans,
    whole: &LogicalPlan,
) -> Result<Option<LogicalPlan>> {
    let columns = cells.columns;
    let (Some(extension), Some(time)) = (request.extension, &columns.time) else {
        return Ok(None);
    };
    let fields = whole.schema().fields();
    if !fields
        .iter()
        .all(|field| is_stored_as_it_is(field.data_type()))
    {
        return Ok(None);
    }
    let input = request.input(&columns.settings.from)?;
    let Some(touched) = TouchedPeriods::find(cells.planner, input, time, extension)? else {
        return Ok(None);
    };

    let redone = cells.with_rows(Some(&touched))?;
    let previous = request.write.table.contents().provider(cells.planner.zone);
    let kept = LogicalPlanBuilder::from(cells.planner.scan("_previous", previous)?)
        .filter(touched.spares_cell(columns.grains()))?
        .build()?;
    Ok(Some(union_all(vec![redone, kept])?))
}

/// Whether a cell that is read back from the table can stand beside one that is worked out anew.
fn is_stored_as_it_is(data_type: &DataType) -> bool {
    data_type.is_numeric()
        || data_type.is_string()
        || matches!(
            data_type,
            DataType::Boolean | DataType::Date32 | DataType::Timestamp(TimeUnit::Microsecond, _)
        )
}
