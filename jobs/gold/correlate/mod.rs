//! `correlate`: every pair of measures, at every resolution that two tables share. It runs on the
//! driver.

mod advice;
mod confounders;
mod findings;
mod matrices;
mod pairs;
mod panels;
mod rows;
mod summary;
mod tables;

use self::confounders::ConfounderPanels;
pub use self::findings::{EXPLAINED, SIGNIFICANT};
use self::tables::CorrelateInputs;
use super::export::TableExport;
use super::kind::{PlannedRows, RowsRequest, TableKind, failed_after_check};
use super::outline::GoldOutline;
use super::planner::GoldPlanner;
use crate::base::error::Result;
use crate::pipeline::Correlate;
use crate::run::Outcome;

pub struct CorrelateTable<'a>(pub &'a Correlate);

impl TableKind for CorrelateTable<'_> {
    fn outline(&self, planner: &mut GoldPlanner) -> Option<GoldOutline> {
        let inputs = CorrelateInputs::resolve(planner, self.0)?;
        let mut outline = GoldOutline::of_columns(rows::schema(self.0.by_region));
        for layer in inputs.layers.values() {
            outline.traits.add_region_set(layer);
        }
        Some(outline)
    }

    fn rows(
        &self,
        request: &RowsRequest,
        planner: &mut GoldPlanner,
        outcome: &mut Outcome,
    ) -> Result<PlannedRows> {
        let inputs = CorrelateInputs::resolve(planner, self.0).ok_or_else(failed_after_check)?;
        let panels = panels::read(request, self.0, &inputs)?;
        let confounders = ConfounderPanels::new(request.run, &inputs, &panels)?;
        outcome.warn_all(advice::on_tables(self.0, &panels.tables));
        outcome.warn_all(advice::on_layers(&panels, &confounders));

        let mut found = pairs::correlate_all(self.0, &panels, &confounders, outcome)?;
        findings::add_q_values(&mut found);
        outcome.warn_all(advice::on_findings(self.0, &found));
        outcome.notes.extend(summary::notes(&found));

        let batch = rows::to_batch(&found, self.0.by_region)?;
        Ok(PlannedRows::of(planner.scan_batch("_result", batch)?))
    }

    fn export_csv(&self, export: &mut TableExport) -> Result<()> {
        export.write_sorted()?;
        matrices::write(export, self.0)
    }
}
