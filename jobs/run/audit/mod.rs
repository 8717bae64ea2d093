//! The audit tables.
//!
//! Invariant: a commit's audit rows arrive exactly once. The commit carries them as its receipt,
//! and they are copied here afterwards. Each audit table notes, in the same commit as the rows, the
//! last sequence that it holds of every table. So after a kill or a race any run can offer a
//! receipt again, and it is taken only if it is new.

mod rows;
mod scrub;

use std::borrow::Cow;
use std::cell::RefCell;

use serde_json::Value;

pub use self::rows::{RuleRow, RunRow, RunStatus, rule_results, runs, schema};
pub use self::scrub::scrub;
use crate::base::error::{Error, Result};
use crate::base::table_name::TableName;
use crate::engine::Engine;
use crate::lake::{Change, DataFile, Dropped, Lake, Receipt, Snapshot, TableState, TableWriter};
use crate::storage;

pub const FAILED: &str = RunStatus::Failed.name();

/// Every run writes to the audit, so races for it are common.
const MOST_ATTEMPTS: usize = 50;
const ROWS_PER_BATCH: usize = 1024;

/// The receipts that this run has yet to write.
#[derive(Default)]
pub struct Audit(RefCell<Vec<QueuedReceipt>>);

struct QueuedReceipt {
    /// A run that committed nothing has none.
    commit: Option<CommitId>,
    receipt: Receipt,
}

struct CommitId {
    table_id: String,
    sequence: u64,
}

impl Audit {
    /// Queues the receipt of a table's last commit.
    pub fn add_commit(&self, table: &Snapshot, side_table: Option<&Snapshot>) {
        self.0
            .borrow_mut()
            .extend(QueuedReceipt::of_last_commit(table, side_table));
    }

    pub fn add_uncommitted(&self, receipt: Receipt) {
        let queued = QueuedReceipt {
            commit: None,
            receipt,
        };
        self.0.borrow_mut().push(queued);
    }

    /// Writes a table's last receipt if its own run did not, before the next commit replaces it.
    pub fn recover(
        &self,
        lake: &Lake,
        engine: &Engine,
        table: &Snapshot,
        side_table: Option<&Snapshot>,
    ) -> Result<()> {
        if table.state.revision == lake.run_id {
            return Ok(());
        }
        let queued = QueuedReceipt::of_last_commit(table, side_table);
        append(lake, engine, queued.as_slice())
    }

    pub fn flush(&self, lake: &Lake, engine: &Engine) -> Result<()> {
        append(lake, engine, &self.0.take())
    }
}

impl QueuedReceipt {
    /// Adds the versions, which were not known when the receipt was made.
    fn of_last_commit(table: &Snapshot, side_table: Option<&Snapshot>) -> Option<QueuedReceipt> {
        let mut receipt = table.state.receipt.clone()?;
        let run = receipt.run.as_object_mut()?;

        let is_blocked_table = table.name.owner() != table.name;
        let column = if is_blocked_table {
            "rejects_version"
        } else {
            "version_written"
        };
        run.insert(column.into(), table.state.version.into());
        if let Some(side_table) = side_table
            && side_table.state.revision == table.state.revision
        {
            run.insert("rejects_version".into(), side_table.state.version.into());
        }

        let commit = CommitId {
            table_id: table.id().into(),
            sequence: table.state.sequence,
        };
        Some(QueuedReceipt {
            commit: Some(commit),
            receipt,
        })
    }

    /// Whether it has rows for this audit table that the table does not hold yet.
    fn is_due(&self, audit: &Snapshot) -> bool {
        if let Some(commit) = &self.commit
            && let Some(held) = audit.state.audit.recorded.get(&commit.table_id)
            && *held >= commit.sequence
        {
            return false;
        }
        audit.name == runs() || !self.receipt.rule_results.is_empty()
    }

    /// Each as a JSON object.
    fn rows_for(&self, audit: &TableName) -> Vec<Cow<'_, str>> {
        if *audit == runs() {
            return vec![self.receipt.run.to_string().into()];
        }
        let rows = self.receipt.rule_results.iter();
        rows.map(|row| row.get().into()).collect()
    }
}

fn append(lake: &Lake, engine: &Engine, queue: &[QueuedReceipt]) -> Result<()> {
    if queue.is_empty() {
        return Ok(());
    }
    // Results go first, so that a run which is listed has all of its results.
    append_to(lake, engine, &rule_results(), queue)?;
    append_to(lake, engine, &runs(), queue)
}

fn append_to(
    lake: &Lake,
    engine: &Engine,
    name: &TableName,
    queue: &[QueuedReceipt],
) -> Result<()> {
    for _ in 0..MOST_ATTEMPTS {
        let table = lake.open(name)?;
        if try_append(lake, engine, &table, queue)? {
            return Ok(());
        }
    }
    Err(Error::retry("other runs keep committing first; run again").at(name))
}

/// Gives false when another run committed first.
fn try_append(
    lake: &Lake,
    engine: &Engine,
    table: &Snapshot,
    queue: &[QueuedReceipt],
) -> Result<bool> {
    let due: Vec<&QueuedReceipt> = queue.iter().filter(|queued| queued.is_due(table)).collect();
    if due.is_empty() && table.exists() {
        return Ok(true);
    }

    let rows: Vec<Cow<str>> = due
        .iter()
        .flat_map(|queued| queued.rows_for(&table.name))
        .collect();
    let change = Change {
        schema: schema(&table.name),
        partition_by: Vec::new(),
        dropped: Dropped::Sources(Default::default()),
        added: write_rows(lake, &table.name, &rows)?,
    };
    let staged = lake.stage(engine, table, change)?;

    let state = next_state(table, &due, &lake.run_id);
    if lake.commit(table, &staged, state)?.is_some() {
        return Ok(true);
    }
    for file in &staged.added {
        storage::delete(&table.location.join(&file.path))?;
    }
    Ok(false)
}

fn next_state(table: &Snapshot, due: &[&QueuedReceipt], run_id: &str) -> TableState {
    let mut state = table.state.clone();
    state.revision = run_id.into();
    for queued in due {
        if let Some(commit) = &queued.commit {
            state
                .audit
                .recorded
                .insert(commit.table_id.clone(), commit.sequence);
        }
        // Or a table over the audit would be out of date after each of its own runs.
        if !queued.receipt.reads_audit {
            state.audit.news = uuid::Uuid::now_v7().to_string();
        }
        if table.name == runs() {
            track_failure(&mut state, &queued.receipt.run);
        }
    }
    state
}

/// Notes a run's failure, or that it has cleared an earlier one.
fn track_failure(state: &mut TableState, run: &Value) {
    let text = |column: &str| run[column].as_str().unwrap_or_default().to_string();
    let by_pipeline = &mut state.audit.failures;

    let failures = by_pipeline.entry(text("pipeline")).or_default();
    if run["status"] == FAILED {
        failures.insert(text("table_name"), text("message"));
    } else if run["status"] != RunStatus::LostRace.name() {
        failures.remove(&text("table_name"));
    }
    by_pipeline.retain(|_, failures| !failures.is_empty());
}

fn write_rows(lake: &Lake, name: &TableName, rows: &[Cow<str>]) -> Result<Vec<DataFile>> {
    let schema = schema(name);
    let destination = lake.destination(name, &schema, &[])?;
    let mut writer = TableWriter::new(&destination, None)?;

    let mut decoder = arrow::json::ReaderBuilder::new(schema)
        .with_batch_size(ROWS_PER_BATCH)
        .build_decoder()?;
    for chunk in rows.chunks(ROWS_PER_BATCH) {
        for row in chunk {
            decoder.decode(row.as_bytes())?;
        }
        if let Some(batch) = decoder.flush()? {
            writer.write(batch)?;
        }
    }
    writer.finish()
}
