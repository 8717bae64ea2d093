//! `aggregate`: measures for each cell, at each grain of time and level of space.

mod auto;
mod cells;
mod columns;
mod empty_cells;
mod touched;

use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};

use self::cells::{CellFailure, CellPlans, union_all};
use self::columns::AggregateColumns;
pub use self::columns::{ALL, KEY_COLUMNS};
use self::empty_cells::empty_cells;
use self::touched::TouchedPeriods;
use super::decide::Extension;
use super::kind::{PlannedRows, RowsRequest, TableKind, failed_after_check};
use super::outline::GoldOutline;
use super::planner::GoldPlanner;
use crate::base::error::Result;
use crate::base::values::is_stored_as_it_is;
use crate::lake::Snapshot;
use crate::pipeline::Aggregate;
use crate::run::{Outcome, PendingWrite};

pub struct AggregateTable<'a>(pub &'a Aggregate);

impl TableKind for AggregateTable<'_> {
    fn outline(&self, planner: &mut GoldPlanner) -> Option<GoldOutline> {
        let columns = AggregateColumns::resolve(planner, self.0)?;
        let place = &planner.spec.place;
        match CellPlans::new(planner, &columns).and_then(|mut cells| cells.with_rows(None)) {
            Ok(plan) => {
                let mut outline = GoldOutline::of_plan(planner, &plan, place);
                for (_, layer) in self.0.fill_empty.iter().flat_map(|fill| &fill.regions) {
                    outline.traits.add_region_set(layer);
                }
                return Some(outline);
            }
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
        if let Some(fill) = &self.0.fill_empty {
            let mut parts = vec![whole];
            parts.extend(empty_cells(request.run, &mut cells, fill, outcome)?);
            return Ok(PlannedRows::of(union_all(parts)?));
        }
        Ok(PlannedRows::of(whole))
    }

    fn main_input<'w>(&self, write: &'w PendingWrite) -> Option<&'w Snapshot> {
        write.inputs.get(&self.0.from).map(AsRef::as_ref)
    }

    /// Redoes only the periods of the added files, and keeps the table's other cells.
    fn extended(
        &self,
        request: &RowsRequest,
        planner: &mut GoldPlanner,
        whole: &LogicalPlan,
        extension: Extension,
    ) -> Result<Option<LogicalPlan>> {
        let columns = AggregateColumns::resolve(planner, self.0).ok_or_else(failed_after_check)?;
        let mut fields = whole.schema().fields().iter();
        let can_keep_cells = self.0.fill_empty.is_none()
            && fields.all(|field| is_stored_as_it_is(field.data_type()));
        let Some(time) = columns.time.as_ref().filter(|_| can_keep_cells) else {
            return Ok(None);
        };
        let input = request.input(&self.0.from)?;
        let Some(touched) = TouchedPeriods::find(planner, input, time, extension)? else {
            return Ok(None);
        };

        let redone = CellPlans::new(planner, &columns)?.with_rows(Some(&touched))?;
        let previous = request.write.table.contents().provider(planner.zone);
        let kept = LogicalPlanBuilder::from(planner.scan("_previous", previous)?)
            .filter(touched.spares_cell(columns.grains()))?
            .build()?;
        Ok(Some(union_all(vec![redone, kept])?))
    }
}
