//! Undoes what one run did to a bronze table, by a new commit that can be undone in its turn.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;

use super::schema;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::text::counted;
use crate::lake::{Change, Dropped, LoadRecord, Snapshot, Sources, TableState, Withdrawal};
use crate::run::{Draft, Outcome, PendingWrite, Run, lineage_of_files};

/// What a rollback will do. Nothing is written until it is executed.
pub struct Rollback {
    undone: LoadRecord,
    /// The run that it undoes, and those that that one undid.
    chain: Vec<String>,
    state: TableState,
    schema: SchemaRef,
    pub notes: Vec<String>,
}

impl Rollback {
    /// Fails if the run's loads can no longer be undone.
    pub fn plan(
        table: &Snapshot,
        undone: LoadRecord,
        undone_run: &str,
        run_id: &str,
    ) -> Result<Rollback> {
        check_unchanged_since(&undone, &table.state.sources)?;
        if !undone.has_its_files(&table.location)? {
            return Err(Error::usage(
                "vacuum has taken the rows that the run replaced; `medallion maintain --retain` sets \
                 how long they stay",
            ));
        }

        let chain = [vec![undone_run.to_string()], undone.undid.clone()].concat();
        let mut state = table.state.clone();
        let notes = notes(&undone, &state.sources);
        let restored = restored_sources(&undone, &state.sources, run_id);
        state.bronze.withdrawn = withdrawn_after(&undone, &state);
        state
            .sources
            .retain(|id, _| !undone.arrived.contains_key(id));
        for run in &chain {
            if state.bronze.rolled_back.remove(run).is_none() {
                state.bronze.rolled_back.insert(run.clone(), run_id.into());
            }
        }
        let schema = schema::restore(&mut state, restored, &undone.layouts, &table.schema)?;
        state.lineage = lineage_of_files(&state);
        Ok(Rollback {
            undone,
            chain,
            state,
            schema,
            notes,
        })
    }

    pub fn execute(mut self, run: &Run, write: &PendingWrite) -> Result<Outcome> {
        let table = &write.table;
        let withdrawn: BTreeSet<SourceId> = self.undone.arrived.keys().cloned().collect();
        let restored = self.undone.replaced.keys().cloned().collect();
        self.state.bronze.has_foreign_rows = table.has_foreign_rows()?;

        let added = run
            .lake
            .restore(&run.engine, table, &self.undone, &self.schema)?;
        let mut outcome = write.new_outcome();
        outcome.source_files = self.undone.replaced.len() as u64;
        outcome.rows_written = added.iter().map(|file| file.rows).sum();
        outcome.rows_read = outcome.rows_written;
        outcome.notes = [
            vec![format!("rolled back the run {}", self.chain[0])],
            self.notes,
        ]
        .concat();
        let recorded: u64 = self
            .undone
            .replaced
            .values()
            .map(|source| source.rows)
            .sum();
        if outcome.rows_written != recorded {
            return Err(Error::input(format!(
                "the run replaced {}, and {} are left to restore; nothing was changed",
                counted(recorded, "row"),
                outcome.rows_written
            )));
        }

        let record = LoadRecord {
            undid: self.chain,
            ..LoadRecord::new(table, &self.state, &restored, &withdrawn)
        };
        record.write(&table.location, &run.lake.run_id)?;
        let draft = Draft {
            change: Change {
                dropped: Dropped::Sources(withdrawn),
                ..Change::replacing(&self.schema, added)
            },
            side_table: None,
            state: self.state,
            gates: Vec::new(),
            rule_rows: Vec::new(),
        };
        run.gate_and_commit(write, draft, &[], outcome)
    }
}

fn check_unchanged_since(undone: &LoadRecord, now: &Sources) -> Result<()> {
    for id in undone.arrived.keys().chain(undone.replaced.keys()) {
        let held = now.get(id);
        if held.map(|source| &source.content) == undone.arrived.get(id) {
            continue;
        }
        let change = if held.is_some() { "loaded" } else { "removed" };
        return Err(Error::usage(format!(
            "a later run has {change} {id}; roll that one back first (audit.runs lists the runs)"
        )));
    }
    Ok(())
}

/// Each is where its file has moved since.
fn restored_sources(undone: &LoadRecord, now: &Sources, run_id: &str) -> Sources {
    let mut restored = undone.replaced.clone();
    for (id, source) in &mut restored {
        let source = Arc::make_mut(source);
        source.revision = run_id.into();
        if let Some(loaded) = &mut source.loaded {
            loaded.is_restored = true;
            if let Some(successor) = now.get(id).and_then(|source| source.loaded.as_ref()) {
                loaded.moved_to = successor.moved_to.clone();
            }
        }
    }
    restored
}

/// A load's files are withdrawn. A rollback's own withdrawals are taken back instead.
fn withdrawn_after(undone: &LoadRecord, state: &TableState) -> BTreeSet<Withdrawal> {
    let mut withdrawn = &(&state.bronze.withdrawn - &undone.withdrew) | &undone.readmitted;
    let old_contents: BTreeMap<&SourceId, &String> = undone
        .replaced
        .iter()
        .map(|(id, source)| (id, &source.content))
        .collect();
    for (id, content) in undone.arrived.iter().filter(|_| undone.undid.is_empty()) {
        let loaded = state
            .sources
            .get(id)
            .and_then(|source| source.loaded.as_ref());
        if let Some(loaded) = loaded.filter(|_| old_contents.get(id) != Some(&content)) {
            withdrawn.insert(Withdrawal {
                path: loaded.path().into(),
                content: content.clone(),
                stamp: loaded.stamp.clone(),
            });
        }
    }
    withdrawn
}

fn notes(undone: &LoadRecord, now: &Sources) -> Vec<String> {
    let going = undone.arrived.keys().filter_map(|id| now.get_key_value(id));
    let going = going
        .map(|(id, source)| format!("withdraws {id}, with its {}", counted(source.rows, "row")));
    let coming = undone.replaced.iter();
    let coming = coming.map(|(id, source)| {
        format!(
            "restores {id} as it was, with {}",
            counted(source.rows, "row")
        )
    });
    going.chain(coming).collect()
}
