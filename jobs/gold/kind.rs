//! What each kind of gold table must provide.

use arrow::datatypes::SchemaRef;
use datafusion::logical_expr::LogicalPlan;

use super::decide::Extension;
use super::export::TableExport;
use super::outline::GoldOutline;
use super::planner::GoldPlanner;
use crate::base::error::{Error, Result};
use crate::base::table_name::TableName;
use crate::lake::{Change, Snapshot};
use crate::pipeline::rules::Trip;
use crate::run::{Outcome, PendingWrite, Run};

pub trait TableKind {
    /// Checks the settings against the inputs' columns, reading no row. Gives `None` after noting
    /// a mistake with the planner, or when too few of the inputs' types are known yet.
    fn outline(&self, planner: &mut GoldPlanner) -> Option<GoldOutline>;

    /// Plans the table's rows, in a session that has the inputs' rows.
    fn rows(
        &self,
        request: &RowsRequest,
        planner: &mut GoldPlanner,
        outcome: &mut Outcome,
    ) -> Result<PlannedRows>;

    /// For a kind that need not read all of it again: the input that grows.
    fn main_input<'w>(&self, _write: &'w PendingWrite) -> Option<&'w Snapshot> {
        None
    }

    /// A plan with the same rows as `whole` that keeps those which the added files do not touch.
    fn extended(
        &self,
        _request: &RowsRequest,
        _planner: &mut GoldPlanner,
        _whole: &LogicalPlan,
        _extension: Extension,
    ) -> Result<Option<LogicalPlan>> {
        Ok(None)
    }

    /// Reports on the new rows of the side table, and gives the gates that they trip.
    fn account_for_side_table(
        &self,
        _run: &Run,
        _write: &PendingWrite,
        _side_table: &Change,
        _outcome: &mut Outcome,
    ) -> Result<Vec<Trip>> {
        Ok(Vec::new())
    }

    fn export_csv(&self, export: &mut TableExport) -> Result<()> {
        export.write_sorted()
    }
}

/// What a kind makes its rows from.
pub struct RowsRequest<'a> {
    pub run: &'a Run,
    pub write: &'a PendingWrite<'a>,
    pub side_table_schema: Option<&'a SchemaRef>,
}

impl<'a> RowsRequest<'a> {
    pub fn input(&self, name: &TableName) -> Result<&'a Snapshot> {
        match self.write.inputs.get(name) {
            Some(input) => Ok(input),
            None => Err(Error::bug("an input was not opened")),
        }
    }
}

pub struct PlannedRows {
    /// All the rows of the table's next version.
    pub plan: LogicalPlan,
    /// The side table's next version, whose files are already written.
    pub side_table: Option<Change>,
    /// The gates that making them has tripped.
    pub trips: Vec<Trip>,
}

impl PlannedRows {
    pub fn of(plan: LogicalPlan) -> PlannedRows {
        PlannedRows {
            plan,
            side_table: None,
            trips: Vec::new(),
        }
    }
}

/// For `rows`, when something fails that `outline` has passed.
pub fn failed_after_check() -> Error {
    Error::bug("a table that was checked could not be planned")
}
