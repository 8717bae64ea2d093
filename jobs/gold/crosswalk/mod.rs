//! `crosswalk`: shares each source's counts out to target areas, and accounts for what it cannot.
//!
//! As a join this would have to sort or hold the counts, which are wide. So only the weights are
//! held, a stage streams the counts past them, and a query adds up its partial sums.

mod allocate;
mod columns;
mod doubts;
mod groups;
mod passes;
mod sums;
mod unallocated;
mod weights;

use datafusion::logical_expr::LogicalPlan;

pub use self::allocate::Allocate;
use self::columns::CrosswalkColumns;
use super::kind::{PlannedRows, RowsRequest, TableKind, failed_after_check};
use super::outline::{GoldOutline, stored_schema};
use super::planner::GoldPlanner;
use crate::base::error::Result;
use crate::lake::Change;
use crate::pipeline::Crosswalk;
use crate::pipeline::rules::Trip;
use crate::run::{Outcome, PendingWrite, Run};

pub struct CrosswalkTable<'a>(pub &'a Crosswalk);

impl TableKind for CrosswalkTable<'_> {
    fn outline(&self, planner: &mut GoldPlanner) -> Option<GoldOutline> {
        let columns = CrosswalkColumns::resolve(planner, self.0)?;
        let schema = stored_schema(&columns.schema(), planner.is_settled);
        let unallocated = stored_schema(&columns.unallocated_schema(), planner.is_settled);
        Some(GoldOutline {
            sensitive: None,
            side_table: Some(unallocated),
            ..GoldOutline::of_columns(schema)
        })
    }

    fn rows(
        &self,
        request: &RowsRequest,
        planner: &mut GoldPlanner,
        outcome: &mut Outcome,
    ) -> Result<PlannedRows> {
        let columns = CrosswalkColumns::resolve(planner, self.0).ok_or_else(failed_after_check)?;
        let unallocated_schema = request.side_table_schema.ok_or_else(failed_after_check)?;
        doubts::refuse_mixed_resolutions(planner, &columns)?;
        let allocation = passes::run_all(request, &columns, unallocated_schema)?;

        let mut trips = Vec::from_iter(allocation.null_targets.trip(&columns));
        if allocation.may_repeat_keys {
            trips.extend(doubts::repeated_keys(planner, &columns)?);
        }
        if !self.0.is_strict {
            outcome.warn_all(trips.drain(..).map(|trip| trip.message));
        }

        let partial_sums = allocation.partial_sums.provider(planner.zone);
        planner.session.add_scratch("_sums", partial_sums)?;
        Ok(PlannedRows {
            plan: totals(planner, &columns)?,
            side_table: Some(Change::replacing(
                unallocated_schema,
                allocation.unallocated,
            )),
            trips,
        })
    }

    fn account_for_side_table(
        &self,
        run: &Run,
        write: &PendingWrite,
        side_table: &Change,
        outcome: &mut Outcome,
    ) -> Result<Vec<Trip>> {
        let name = write.table.name.side_table();
        let files = run.lake.added_files(&name, side_table);
        let sources = files.rows();
        outcome.rows_rejected = sources;
        if sources == 0 {
            return Ok(Vec::new());
        }

        let message = unallocated::describe(run, self.0, &side_table.schema, files)?;
        if self.0.allows_unallocated {
            outcome.warn(format!("{message}; see {name}"));
            return Ok(Vec::new());
        }
        Ok(vec![doubts::trip("if_unallocated", message, sources)])
    }
}

/// Adds up the partial sums in `_sums`, and divides each rate's numerator by its denominator.
fn totals(planner: &GoldPlanner, columns: &CrosswalkColumns) -> Result<LogicalPlan> {
    let count_sums = columns.counts.len() * columns.suffixes().len();
    let mut measures = Vec::new();
    for index in 0..count_sums {
        measures.push(format!("sum(sum_{index})"));
    }
    for rate in 0..columns.rates.len() {
        let numerator = count_sums + 2 * rate;
        let denominator = numerator + 1;
        measures.push(format!(
            "sum(sum_{numerator}) / nullif(sum(sum_{denominator}), 0)"
        ));
    }
    let measures = measures.join(", ");
    let by: String = (0..columns.by.len())
        .map(|index| format!(", by_{index}"))
        .collect();
    let sql = format!("select level, region{by}, {measures} from _sums group by level, region{by}");
    Ok(planner.session.plan(&sql)?)
}
