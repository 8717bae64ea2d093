//! `correlate`: every pair of measures, at every resolution that two tables share. It runs on the
//! driver.

mod matrices;
mod pairs;
mod panels;
mod rows;
mod tables;

use self::tables::InputToCorrelate;
use super::csv_export::CsvExport;
use super::kind::{PlannedRows, RowsRequest, TableKind, failed_after_check};
use super::outline::GoldOutline;
use super::planner::GoldPlanner;
use crate::base::error::Result;
use crate::pipeline::Correlate;
use crate::run::Outcome;

pub struct CorrelateTable<'a>(pub &'a Correlate);

impl TableKind for CorrelateTable<'_> {
    fn outline(&self, planner: &mut GoldPlanner) -> Option<GoldOutline> {
        InputToCorrelate::resolve_all(planner, self.0)?;
        Some(GoldOutline::of_columns(rows::schema()))
    }

    fn rows(
        &self,
        request: &RowsRequest,
        planner: &mut GoldPlanner,
        outcome: &mut Outcome,
    ) -> Result<PlannedRows> {
        let tables =
            InputToCorrelate::resolve_all(planner, self.0).ok_or_else(failed_after_check)?;
        let panels = panels::read(request, &tables)?;
        let found = pairs::correlate_all(self.0, &panels, outcome)?;
        let batch = rows::to_batch(&found, &self.0.settings.methods)?;
        Ok(PlannedRows::of(planner.scan_batch("_result", batch)?))
    }

    fn export(&self, export: &mut CsvExport) -> Result<()> {
        export.write_sorted()?;
        matrices::write(export, self.0)
    }
}
