//! Takes rows out of a table that cannot be built, as a gate or a failure holds it back.
//!
//! Invariant: nothing new is published. The table's next build starts afresh, so nothing that is
//! done here outlasts the hold.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::audit::RunStatus;
use super::commit::pending;
use super::receipt::Attempt;
use super::{Outcome, PendingWrite, Run, Status};
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::table_name::TableName;
use crate::base::text::{counted, fingerprint};
use crate::lake::{
    Catch, Change, Erasures, GoldState, Sieve, SilverState, Snapshot, Sources, TableState,
};
use crate::pipeline::{Job, TableSpec};

/// The rows that an erasure or a rollback has taken out of bronze.
#[derive(Default)]
pub struct Strike {
    pub erased: Erasures,
    /// The digest of each source that is withdrawn.
    pub withdrawn: BTreeMap<SourceId, String>,
    /// Values that no row may hold.
    pub mentions: Vec<String>,
    /// The erased table, and those that are built on it.
    pub erased_tables: BTreeSet<TableName>,
}

impl Strike {
    /// For a table with these sources. Those of a query have no file's digest.
    fn sieve(&self, sources: &Sources, follows_query: bool) -> Sieve {
        let mut sieve = Sieve {
            mentions: self.mentions.clone(),
            ..Sieve::default()
        };
        for (id, source) in sources {
            let is_edition = |content: &String| follows_query || *content == source.content;
            if self.withdrawn.get(id.file_name()).is_some_and(is_edition) {
                sieve.sources.insert(id.clone());
            }
            let editions = self.erased.rows.get(id.file_name()).into_iter().flatten();
            for (_, rows) in editions.filter(|(content, _)| is_edition(content)) {
                sieve.rows.entry(id.clone()).or_default().extend(rows);
            }
        }
        sieve
    }
}

impl Run {
    /// `None` when there is nothing to take out.
    pub fn strike(&self, spec: &TableSpec, strike: &Strike) -> Result<Option<Outcome>> {
        let write = self.begin_write(spec)?;
        let table = &write.table;
        let sieve = Sieve {
            unsearched: self.columns_of_other_feeds(spec, strike)?,
            ..strike.sieve(&table.state.sources, spec.follows_query)
        };
        self.strike_from_evidence(&write, &sieve)?;
        if !table.exists() || table.state.revision == self.lake.run_id {
            return Ok(None);
        }

        let (kept, change) = self.sift(table, &sieve)?;
        let side_table = write.side_table.as_ref().filter(|side| side.exists());
        let (rejected, side_change) = side_table
            .map(|side| self.sift(side, &sieve))
            .transpose()?
            .unzip();
        let rejected = rejected.unwrap_or_default();
        // An erased value may also be in what the table remembers.
        if kept.total() + rejected.total() == 0
            && sieve.sources.is_empty()
            && strike.erased.is_empty()
        {
            return Ok(None);
        }

        let mut outcome = write.new_outcome();
        outcome.status = Status::Published;
        outcome.rows_read = kept.total() + rejected.total();
        outcome.rows_filtered = outcome.rows_read;
        let rows = counted(outcome.rows_read, "row");
        outcome.notes.push(format!(
            "{rows} taken out; in all else it stays as it was, until it can be built"
        ));

        let mut state = without_rows(
            &table.state,
            &kept,
            &rejected,
            &sieve.sources,
            &self.lake.run_id,
        );
        state.receipt = Some(self.receipt(
            Attempt::of(&write, RunStatus::Published, &state, Vec::new()),
            &outcome,
        )?);
        state.pending = side_change.map(|change| pending(&write, change));
        let staged = self.lake.stage(&self.engine, table, change)?;
        let committed = self.commit_table(&write, &staged, state)?;
        let side_table = self.commit_side_table(&committed)?;
        self.audit.add_commit(&committed, side_table.as_deref());
        outcome.version = committed.version;
        Ok(Some(outcome))
    }

    /// A table that only looks things up in the erased one keeps its own feed's rows, as a build would.
    fn columns_of_other_feeds(
        &self,
        spec: &TableSpec,
        strike: &Strike,
    ) -> Result<BTreeSet<String>> {
        let mut columns = BTreeSet::new();
        if let Job::Silver(silver) = &spec.job
            && let feeds = silver.from.tables()
            && !feeds
                .iter()
                .any(|feed| strike.erased_tables.contains(&feed.owner()))
        {
            for feed in feeds {
                let schema = &self.lake.open(feed)?.schema;
                columns.extend(schema.fields().iter().map(|field| field.name().clone()));
            }
        }
        Ok(columns)
    }

    fn sift(&self, table: &Snapshot, sieve: &Sieve) -> Result<(Catch, Change)> {
        let rows = table.contents();
        let catch = self.lake.find_rows(&self.engine, &rows, sieve)?;
        let change = self
            .lake
            .remove_rows(&self.engine, &table.name, &rows, sieve, &catch)?;
        Ok((catch, change))
    }

    /// Evidence that this run has written is free of them already.
    fn strike_from_evidence(&self, write: &PendingWrite, sieve: &Sieve) -> Result<()> {
        let is_old =
            |evidence: &&Snapshot| evidence.exists() && evidence.state.revision != self.lake.run_id;
        if let Some(evidence) = write.blocked.as_deref().filter(is_old) {
            let (catch, change) = self.sift(evidence, sieve)?;
            if catch.total() > 0 {
                let state = TableState {
                    receipt: None,
                    ..evidence.state.clone()
                };
                self.commit_change(evidence, change, state)?;
            }
        }
        Ok(())
    }
}

fn without_rows(
    old: &TableState,
    kept: &Catch,
    rejected: &Catch,
    withdrawn: &BTreeSet<SourceId>,
    run_id: &str,
) -> TableState {
    let mut sources = old.sources.clone();
    sources.retain(|id, _| !withdrawn.contains(id));
    for (id, source) in &mut sources {
        let source = Arc::make_mut(source);
        let [kept, rejected] =
            [kept, rejected].map(|catch| catch.counts.get(id).copied().unwrap_or(0));
        if kept + rejected > 0 {
            source.revision = run_id.into();
        }
        source.rows = source.rows.saturating_sub(kept);
        if let Some(checked) = &mut source.checked {
            if let Some(first) = checked.tallies.first_mut() {
                first.before = first.before.saturating_sub(kept + rejected);
            }
            if let Some(merged) = &mut checked.merged {
                merged.keys.clear();
            }
            checked.input_revision.clear();
        }
    }
    TableState {
        revision: run_id.into(),
        sources,
        fingerprint: String::new(),
        inputs: BTreeMap::new(),
        lineage: fingerprint(&(&old.lineage, run_id)),
        silver: SilverState::default(),
        gold: GoldState::default(),
        ..old.clone()
    }
}
