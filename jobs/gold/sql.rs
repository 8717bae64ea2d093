//! `sql`: a table that is the result of the user's query.

use super::export::TableExport;
use super::kind::{PlannedRows, RowsRequest, TableKind};
use super::outline::GoldOutline;
use super::planner::GoldPlanner;
use crate::base::error::Result;
use crate::base::yaml::Placed;
use crate::lake::Snapshot;
use crate::run::{Outcome, PendingWrite};

pub struct SqlTable<'a>(pub &'a Placed);

impl TableKind for SqlTable<'_> {
    fn outline(&self, planner: &mut GoldPlanner) -> Option<GoldOutline> {
        let sql = self.0;
        let plan = planner.plan_or_note(&sql.value, &sql.place)?;
        Some(GoldOutline::of_plan(planner, &plan, &sql.place))
    }

    fn rows(
        &self,
        _: &RowsRequest,
        planner: &mut GoldPlanner,
        _: &mut Outcome,
    ) -> Result<PlannedRows> {
        Ok(PlannedRows::of(planner.session.plan(&self.0.value)?))
    }

    fn main_input<'w>(&self, write: &'w PendingWrite) -> Option<&'w Snapshot> {
        write
            .inputs
            .values()
            .max_by_key(|input| input.rows())
            .map(AsRef::as_ref)
    }

    fn export_csv(&self, export: &mut TableExport) -> Result<()> {
        // A query with `order by` was written as one file, in its order.
        if export.table.files.len() <= 1 && export.run.hidden_columns(&export.table).is_empty() {
            export.write_as_stored()
        } else {
            export.write_sorted()
        }
    }
}
