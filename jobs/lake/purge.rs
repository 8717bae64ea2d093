//! Removes all of a table's past: old versions, their files, and what the log says of them.
//!
//! Invariant: files are listed before the commit that fences the past off. A job that wrote one of
//! them read an earlier version, so it loses the race and never commits a file that is gone.

use std::collections::HashSet;

use arrow::compute::{filter_record_batch, is_null};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::catalog::Lake;
use super::change::Change;
use super::delta_log::checkpoint;
use super::log_files::LogFiles;
use super::names::{ERASURES_FOLDER, LAST_CHECKPOINT, LOADS_FOLDER, LOG_FOLDER};
use super::snapshot::Snapshot;
use super::state::TableState;
use super::write::column_named;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::engine::Engine;
use crate::storage;

impl Lake {
    /// The table's state becomes `state`. `spared` are more data files to keep. Gives false when
    /// another run committed first.
    pub fn purge(
        &self,
        engine: &Engine,
        table: &Snapshot,
        state: TableState,
        spared: &HashSet<String>,
    ) -> Result<bool> {
        let location = &table.location;
        let listed = storage::list(location, &|_| true)?;

        let mut needed = spared.clone();
        if table.exists() {
            // The ledger starts afresh, as its pages hold entries that later ones replace.
            let base = Snapshot {
                ledger: Vec::new(),
                ..table.clone()
            };
            let staged = self.stage(
                engine,
                &base,
                Change::none(&base.schema, &base.partition_by),
            )?;
            let Some(fenced) = self.commit(&base, &staged, state)? else {
                return Ok(false);
            };
            start_log_afresh(location, base.next_version())?;
            needed.extend(fenced.files.iter().map(|file| file.path.clone()));
            needed.extend(fenced.state.own_files());
        } else if self.open(&table.name)?.exists() {
            return Ok(false);
        }

        for entry in listed {
            let path = entry.location.relative_to(location);
            let is_standing = [LOG_FOLDER, ERASURES_FOLDER, LOADS_FOLDER]
                .iter()
                .any(|folder| path.starts_with(folder));
            if path.ends_with(".tmp") || !(is_standing || needed.contains(&path)) {
                storage::delete(&entry.location)?;
            }
        }
        Ok(true)
    }
}

fn start_log_afresh(table: &Location, version: u64) -> Result<()> {
    checkpoint(table, Some(version))?;
    drop_removals(&table.join(LOG_FOLDER), version)?;
    LogFiles::list(table)?.remove_before(version)
}

/// A checkpoint remembers removed files, whose paths hold the values of their partitions.
fn drop_removals(log: &Location, version: u64) -> Result<()> {
    let file = log.join(&format!("{version:020}.checkpoint.parquet"));
    let bytes = storage::read(&file)?.ok_or_else(|| storage::missing(&file))?;
    let reader = ParquetRecordBatchReaderBuilder::try_new(bytes)?;
    let mut writer = ArrowWriter::try_new(Vec::new(), reader.schema().clone(), None)?;

    let mut actions = 0;
    for batch in reader.build()? {
        let batch = batch?;
        let others = filter_record_batch(&batch, &is_null(column_named(&batch, "remove")?)?)?;
        actions += others.num_rows();
        writer.write(&others)?;
    }

    // The pointer goes first, as the old one gives the file's size, and readers trust that.
    let pointer = serde_json::json!({"version": version, "size": actions});
    storage::put(&log.join(LAST_CHECKPOINT), pointer.to_string())?;
    storage::put(&file, writer.into_inner()?)
}
