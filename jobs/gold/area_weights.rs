//! `area_weights`: the share of each source region's area that lies in each target region.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::kind::{PlannedRows, RowsRequest, TableKind, failed_after_check};
use super::outline::GoldOutline;
use super::planner::GoldPlanner;
use crate::analytics::spatial::area_shares;
use crate::base::error::Result;
use crate::base::text::{normalise, normalise_header};
use crate::base::values::TEXT;
use crate::run::Outcome;

/// The names of two region sets.
pub struct AreaWeights<'a> {
    pub source: &'a str,
    pub target: &'a str,
}

impl AreaWeights<'_> {
    fn schema(&self) -> SchemaRef {
        let header = [
            normalise(self.source),
            normalise(self.target),
            "share".into(),
        ];
        let names = normalise_header(&header).0;
        let fields: Vec<Field> = names
            .into_iter()
            .zip([TEXT, TEXT, DataType::Float64])
            .map(|(name, data_type)| Field::new(name, data_type, true))
            .collect();
        Arc::new(Schema::new(fields))
    }
}

impl TableKind for AreaWeights<'_> {
    fn outline(&self, _: &mut GoldPlanner) -> Option<GoldOutline> {
        let mut outline = GoldOutline::of_columns(self.schema());
        outline.traits.add_region_set(self.source);
        outline.traits.add_region_set(self.target);
        Some(outline)
    }

    fn rows(
        &self,
        request: &RowsRequest,
        planner: &mut GoldPlanner,
        _: &mut Outcome,
    ) -> Result<PlannedRows> {
        let region_sets = request
            .run
            .region_sets(&[self.source.into(), self.target.into()])?;
        let source = region_sets
            .get(self.source)
            .ok_or_else(failed_after_check)?;
        let target = region_sets
            .get(self.target)
            .ok_or_else(failed_after_check)?;
        let overlaps = area_shares(source, target)?;

        let sources = StringViewArray::from_iter_values(overlaps.iter().map(|row| &row.source));
        let targets = StringViewArray::from_iter_values(overlaps.iter().map(|row| &row.target));
        let shares = Float64Array::from_iter_values(overlaps.iter().map(|row| row.share));
        let columns: Vec<ArrayRef> = vec![Arc::new(sources), Arc::new(targets), Arc::new(shares)];
        let batch = RecordBatch::try_new(self.schema(), columns)?;
        Ok(PlannedRows::of(planner.scan_batch("_result", batch)?))
    }
}
