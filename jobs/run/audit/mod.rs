//! The audit tables.
//!
//! A commit carries its own audit rows as a receipt, and they are copied here afterwards. Each audit table
//! remembers the last commit it holds of every table, so after a crash or a race the rows arrive exactly once.

mod rows;

use std::cell::RefCell;

use arrow::datatypes::SchemaRef;
use serde_json::Value;

pub use self::rows::{RuleRow, RunRow, schema};
use crate::base::error::{Error, Result};
use crate::base::table_name::{Layer, TableName};
use crate::engine::Engine;
use crate::lake::{Change, DataFile, Dropped, Lake, Receipt, Snapshot, TableState, TableWriter};
use crate::storage;

/// The `status` of a run that ended in an error.
pub const FAILED: &str = "failed";

pub fn runs() -> TableName {
    Layer::Audit.table("runs")
}

pub fn rule_results() -> TableName {
    Layer::Audit.table("rule_results")
}

struct Entry {
    /// The table id and sequence of its commit. A run that committed nothing has none.
    commit: Option<(String, u64)>,
    receipt: Receipt,
}

impl Entry {
    fn rows_due(&self, audit: &Snapshot) -> &[Value] {
        let is_held = self.commit.as_ref().is_some_and(|(id, sequence)| {
            audit
                .state
                .audit
                .recorded
                .get(id)
                .is_some_and(|held| held >= sequence)
        });
        match (is_held, audit.name == runs()) {
            (true, _) => &[],
            (false, true) => std::slice::from_ref(&self.receipt.run),
            (false, false) => &self.receipt.rule_results,
        }
    }
}

#[derive(Default)]
pub struct Audit(RefCell<Vec<Entry>>);

impl Audit {
    /// Queues the receipt of a table's last commit.
    pub fn add_commit(&self, table: &Snapshot, side_table: Option<&Snapshot>) {
        self.0.borrow_mut().extend(entry_of(table, side_table));
    }

    pub fn add_uncommitted(&self, receipt: Receipt) {
        self.0.borrow_mut().push(Entry {
            commit: None,
            receipt,
        });
    }

    /// Writes a table's last receipt if its own run did not. This must come before the next commit replaces it.
    pub fn recover(
        &self,
        lake: &Lake,
        engine: &Engine,
        table: &Snapshot,
        side_table: Option<&Snapshot>,
    ) -> Result<()> {
        let Some(entry) =
            entry_of(table, side_table).filter(|_| table.state.revision != lake.run_id)
        else {
            return Ok(());
        };
        append(lake, engine, &[entry])
    }

    pub fn flush(&self, lake: &Lake, engine: &Engine) -> Result<()> {
        append(lake, engine, &self.0.take())
    }
}

fn entry_of(table: &Snapshot, side_table: Option<&Snapshot>) -> Option<Entry> {
    let mut receipt = table.state.receipt.clone()?;
    let run = receipt.run.as_object_mut()?;
    let own = if table.name.owner() == table.name {
        "version_written"
    } else {
        "rejects_version"
    };
    run.insert(own.into(), table.state.version.into());
    if let Some(side_table) =
        side_table.filter(|side_table| side_table.state.revision == table.state.revision)
    {
        run.insert("rejects_version".into(), side_table.state.version.into());
    }
    Some(Entry {
        commit: Some((table.id().into(), table.state.sequence)),
        receipt,
    })
}

fn append(lake: &Lake, engine: &Engine, entries: &[Entry]) -> Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    // Results go first, so that a run which is listed has all of its results.
    [rule_results(), runs()].iter().try_for_each(|name| {
        for _ in 0..50 {
            if try_append(lake, engine, &*lake.open(name)?, entries)? {
                return Ok(());
            }
        }
        Err(Error::retry(format!(
            "{name}: other runs keep committing first; run again"
        )))
    })
}

fn try_append(lake: &Lake, engine: &Engine, table: &Snapshot, entries: &[Entry]) -> Result<bool> {
    let due: Vec<&Entry> = entries
        .iter()
        .filter(|entry| !entry.rows_due(table).is_empty())
        .collect();
    if due.is_empty() && table.exists() {
        return Ok(true);
    }
    let schema = schema(&table.name);
    let added = write_rows(
        lake,
        &table.name,
        &schema,
        &due.iter()
            .flat_map(|entry| entry.rows_due(table))
            .collect::<Vec<_>>(),
    )?;
    let mut state = TableState {
        revision: lake.run_id.clone(),
        ..table.state.clone()
    };
    state
        .audit
        .recorded
        .extend(due.iter().filter_map(|entry| entry.commit.clone()));
    if due.iter().any(|entry| !entry.receipt.reads_audit) {
        state.audit.news = uuid::Uuid::now_v7().to_string();
    }
    if table.name == runs() {
        due.iter()
            .for_each(|entry| track_failure(&mut state, &entry.receipt.run));
    }
    let staged = lake.stage(
        engine,
        table,
        Change {
            dropped: Dropped::Sources(Default::default()),
            ..Change::replacing(&schema, added)
        },
    )?;
    let has_landed = lake.commit(table, &staged, state)?.is_some();
    if !has_landed {
        staged
            .added
            .iter()
            .try_for_each(|file| storage::delete(&table.location.join(&file.path)))?;
    }
    Ok(has_landed)
}

/// Notes a run's failure, or that it has mended an earlier one.
fn track_failure(state: &mut TableState, run: &Value) {
    let text = |column: &str| run[column].as_str().unwrap_or_default().to_string();
    let failures = state.audit.failures.entry(text("pipeline")).or_default();
    if run["status"] == FAILED {
        failures.insert(text("table_name"), text("message"));
    } else {
        failures.remove(&text("table_name"));
    }
    state.audit.failures.retain(|_, tables| !tables.is_empty());
}

fn write_rows(
    lake: &Lake,
    name: &TableName,
    schema: &SchemaRef,
    rows: &[&Value],
) -> Result<Vec<DataFile>> {
    let destination = lake.destination(name, schema, &[])?;
    let mut writer = TableWriter::new(&destination, None)?;
    let mut decoder = arrow::json::ReaderBuilder::new(schema.clone()).build_decoder()?;
    for chunk in rows.chunks(1024) {
        decoder.serialize(chunk)?;
        decoder
            .flush()?
            .map_or(Ok(()), |batch| writer.write(batch))?;
    }
    writer.finish()
}
