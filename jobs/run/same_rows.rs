//! Whether a rebuild gave the rows that a table already has.

use arrow::array::{Array, ArrayRef};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use serde::{Deserialize, Serialize};

use super::Run;
use super::pending_write::{Draft, PendingWrite};
use crate::base::error::Result;
use crate::base::table_name::RUN_ID;
use crate::base::text::sql_names;
use crate::base::values::{TEXT, conform};
use crate::engine::{Input, Output, RegionSets, Stage};
use crate::lake::{Change, Files, Snapshot};

impl Run {
    /// `draft` must replace all rows.
    pub(super) fn gives_same_rows(&self, write: &PendingWrite, draft: &Draft) -> Result<bool> {
        if !self.holds_exactly(&write.table, &draft.change)? {
            return Ok(false);
        }
        match (&write.side_table, &draft.side_table) {
            (Some(side_table), Some(change)) => self.holds_exactly(side_table, change),
            _ => Ok(true),
        }
    }

    fn holds_exactly(&self, table: &Snapshot, change: &Change) -> Result<bool> {
        let new = self.lake.added_files(&table.name, change);
        if new.schema != table.schema || new.rows() != table.rows() {
            return Ok(false);
        }
        Ok(self.digest_rows(new)? == self.digest_rows(table.contents())?)
    }

    fn digest_rows(&self, files: Files) -> Result<u64> {
        let names = files.schema.fields().iter().map(|field| field.name());
        let names: Vec<&String> = names.filter(|name| *name != RUN_ID).collect();
        let query = format!("select {} from _rows", sql_names(&names));

        let session = self.session([], vec![("_rows", files)], &RegionSets::new())?;
        let parts: Vec<u64> = session.run(&session.plan(&query)?, DigestRows)?;
        Ok(parts.into_iter().fold(0, u64::wrapping_add))
    }
}

/// Adds up a hash of each row, so that neither their order nor how they are split matters.
#[derive(Serialize, Deserialize)]
pub struct DigestRows;

impl Stage for DigestRows {
    const NAME: &'static str = "digest rows";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let mut sum = 0_u64;
        for batch in input {
            let batch = batch?;
            let mut rows = vec![0; batch.num_rows()];
            for column in batch.columns() {
                mix_in(column, &mut rows)?;
            }
            sum = rows.into_iter().fold(sum, u64::wrapping_add);
        }
        output.report(sum)
    }
}

fn mix_in(column: &ArrayRef, rows: &mut [u64]) -> Result<()> {
    // DataFusion's hash passes over nulls, so it would take [1, null] for [null, 1].
    let column = if column.data_type().is_nested() {
        conform(column, &TEXT)?
    } else {
        column.clone()
    };
    let mut hashes = vec![0; rows.len()];
    create_hashes([&column], &RandomState::with_seed(1), &mut hashes)?;

    for (index, (row, hash)) in rows.iter_mut().zip(hashes).enumerate() {
        let value = if column.is_null(index) {
            u64::MAX
        } else {
            hash
        };
        *row = scramble(row.wrapping_add(value) ^ 1);
    }
    Ok(())
}

/// SplitMix64's last step. Without it, two rows could swap a value and leave the sum as it was.
fn scramble(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}
