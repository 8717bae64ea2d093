//! Hands the accepted rows of a keyed table to the merge, each as its kind of change.

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::nullif;

use super::evaluator::Evaluator;
use super::frame::{null_rows, without};
use super::multiply::column_of;
use super::selection::{inherited_warnings, select_rows};
use super::verdict::Verdict;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::table_name::WARNINGS;
use crate::silver::merge::{ChangeKind, ChangeRouter};
use crate::silver::program::ChangeReading;

/// One batch of one source, judged.
pub struct JudgedChanges<'a> {
    pub evaluator: &'a Evaluator,
    pub source: &'a SourceId,
    pub batch: &'a RecordBatch,
    pub verdict: &'a Verdict<'a>,
}

impl JudgedChanges<'_> {
    pub fn route(&self, router: &mut ChangeRouter) -> Result<()> {
        let Verdict { kept, kinds, .. } = self.verdict;
        let whole = without(kept, &(&kinds.deletes | &kinds.patches));
        self.route_kind(ChangeKind::Upsert, whole, router)?;
        self.route_kind(ChangeKind::Patch, kept & &kinds.patches, router)?;
        self.route_kind(ChangeKind::Delete, kept & &kinds.deletes, router)?;

        if router.has_snapshots() && kept.count_set_bits() < kept.len() {
            self.route_rest_of_snapshots(router)?;
        }
        Ok(())
    }

    fn route_kind(
        &self,
        kind: ChangeKind,
        rows: BooleanBuffer,
        router: &mut ChangeRouter,
    ) -> Result<()> {
        if rows.count_set_bits() == 0 {
            return Ok(());
        }
        let Verdict {
            program,
            frame,
            kinds,
            ..
        } = self.verdict;
        let mut names = Vec::new();
        let mut columns = Vec::new();
        for column in &program.output {
            let mut values = frame.value(column.slot)?.clone();
            // A default stands in for these only once the merge has found no earlier value.
            if let Some(unchanged) = kinds.unchanged(&[column.slot]) {
                values = nullif(&values, &BooleanArray::new(unchanged, None))?;
            }
            names.push(column.name.as_str());
            columns.push(values);
        }
        for name in self.evaluator.reader.identity.columns() {
            names.push(name);
            columns.push(column_of(self.batch, name)?);
        }

        let warnings = self
            .verdict
            .warnings(&rows, inherited_warnings(self.batch)?.as_ref());
        let selected = names.into_iter().zip(select_rows(&columns, rows)?);
        let changes = RecordBatch::try_from_iter(selected.chain([(WARNINGS, warnings)]))?;
        router.route(self.source, kind, &changes)
    }

    /// A rejected row is not missing from its snapshot. If its key cannot be read, any key may be.
    /// A filtered row is missing, but shows that there is a snapshot.
    fn route_rest_of_snapshots(&self, router: &mut ChangeRouter) -> Result<()> {
        let Verdict {
            program,
            frame,
            parsed,
            ..
        } = self.verdict;
        let Some(ChangeReading { key, order_by, .. }) = &program.changes else {
            return Err(Error::bug("snapshots have no key"));
        };
        let moments: &ArrayRef = frame.value(order_by[0])?;
        let mut placing = frame.values(key)?;
        placing.push(moments.clone());

        let filtered = without(&self.verdict.filtered, &null_rows(moments));
        router.note_snapshots(
            self.source,
            &select_rows(std::slice::from_ref(moments), filtered)?[0],
            true,
        )?;

        let rejected = self.verdict.rejected();
        let invalid = frame.invalid(&[&key[..], &order_by[..1]].concat());
        let faults = placing.iter().map(null_rows).chain(invalid);
        let unreadable = faults.fold(!parsed, |so_far, more| &so_far | &more);
        self.route_kind(
            ChangeKind::Presence,
            without(&rejected, &unreadable),
            router,
        )?;

        let lost = select_rows(std::slice::from_ref(moments), &rejected & &unreadable)?;
        router.note_snapshots(self.source, &lost[0], false)?;
        if parsed.count_set_bits() < frame.rows {
            // Its fields may stand in the wrong columns, so its moment may not be its own.
            router.note_snapshots(self.source, &new_null_array(moments.data_type(), 1), false)?;
        }
        Ok(())
    }
}
