//! Whether a rebuild gave the rows that a table already has.

use serde::{Deserialize, Serialize};

use super::Run;
use super::pending_write::{Draft, PendingWrite};
use crate::base::error::Result;
use crate::base::table_name::RUN_ID;
use crate::base::text::sql_names;
use crate::engine::{Input, Output, RegionSets, Stage, row_digests};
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
            let rows = row_digests(batch.columns(), batch.num_rows())?;
            sum = rows.into_iter().fold(sum, u64::wrapping_add);
        }
        output.report(sum)
    }
}
