//! A table about to be written, and the draft of its next version.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::audit::RuleRow;
use super::gates::Gate;
use super::{Amendment, Inputs, Outcome, Run};
use crate::base::error::{Error, Kind, Result};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::redact;
use crate::lake::{CORRECTIONS, Change, Snapshot, TableState};
use crate::pipeline::{Job, TableSpec};

/// The snapshots that one job works from. Nothing is owed from earlier runs.
pub struct PendingWrite<'a> {
    pub spec: &'a TableSpec,
    pub table: Arc<Snapshot>,
    pub side_table: Option<Arc<Snapshot>>,
    pub inputs: Inputs,
    /// The names of the sensitive columns that the job reads.
    pub sensitive: BTreeSet<String>,
    pub(super) blocked: Option<Arc<Snapshot>>,
}

impl PendingWrite<'_> {
    pub fn new_outcome(&self) -> Outcome {
        Outcome {
            hides_values: !self.sensitive.is_empty(),
            ..Outcome::new(&self.spec.name)
        }
    }

    /// What is built on rows that another tool has changed no longer follows from the files.
    pub(super) fn foreign_input_warnings(&self) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for (name, input) in &self.inputs {
            if name.layer != Layer::Audit && input.has_foreign_rows()? {
                warnings.push(format!(
                    "it is built on {name}, in which another tool changed rows"
                ));
            }
        }
        Ok(warnings)
    }
}

/// A table's next version, written but not committed.
pub struct Draft {
    pub change: Change,
    pub side_table: Option<Change>,
    pub state: TableState,
    /// Those that tripped on single rows. The checks on the whole table are still to run.
    pub gates: Vec<Gate>,
    pub rule_rows: Vec<RuleRow>,
}

/// Why a silver or gold table is built afresh, whatever its settings and inputs.
pub enum RebuildReason {
    New,
    FullRefresh,
    Corrections,
    SideTableOutOfStep(TableName),
    ForeignRows(TableName),
}

impl RebuildReason {
    /// Says why, where the user cannot know.
    pub fn report(&self, outcome: &mut Outcome) {
        match self {
            RebuildReason::New | RebuildReason::FullRefresh => {}
            RebuildReason::Corrections => {
                let note =
                    "rebuilt once, as this release corrects results of the one that wrote it";
                outcome.notes.push(note.into());
            }
            RebuildReason::SideTableOutOfStep(name) => {
                outcome
                    .notes
                    .push(format!("rebuilt, as {name} was out of step with it"));
            }
            RebuildReason::ForeignRows(name) => {
                outcome.warn(format!(
                    "another tool changed rows of {name}; the rebuild undoes that"
                ));
            }
        }
    }
}

pub(super) fn lost_race(table: &TableName) -> Error {
    let message = "another run committed first, so this one published nothing here; run again";
    Error::new(Kind::Conflict, message).at(table)
}

impl Run {
    /// Opens a table, and first finishes what its last commit left owing.
    pub fn begin_write<'a>(&self, spec: &'a TableSpec) -> Result<PendingWrite<'a>> {
        let name = &spec.name;
        let table = self.lake.open(name)?;
        let blocked = match name.layer {
            Layer::Bronze => None,
            _ => Some(self.lake.open(&name.blocked())?),
        };

        let mut recovered = None;
        if !self.options.dry_run {
            self.check_owner(name)?;
            recovered = self.recover(&table)?;
            if let Some(blocked) = &blocked {
                self.audit
                    .recover(&self.lake, &self.engine, blocked, None)?;
            }
        }
        let side_table = match recovered {
            _ if !spec.has_side_table() => None,
            Some(side_table) => Some(side_table),
            None => Some(self.lake.open(&name.side_table())?),
        };

        // Opened last, so that they are never older than what the table was built from.
        self.refresh_changed_inputs(spec, &table)?;
        let inputs = self.open_inputs(spec)?;
        Ok(PendingWrite {
            spec,
            table,
            side_table,
            sensitive: self.sensitive_among(spec, &inputs),
            inputs,
            blocked,
        })
    }

    /// The table and its inputs as they are. Nothing may be written from this.
    pub fn look_at<'a>(&self, spec: &'a TableSpec) -> Result<PendingWrite<'a>> {
        let inputs = self.open_inputs(spec)?;
        Ok(PendingWrite {
            spec,
            table: self.lake.open(&spec.name)?,
            side_table: None,
            sensitive: self.sensitive_among(spec, &inputs),
            inputs,
            blocked: None,
        })
    }

    /// As [`Self::begin_write`] will find things once `input` is committed. It is only for planning.
    pub fn look_ahead<'a>(&self, spec: &'a TableSpec, input: Snapshot) -> Result<PendingWrite<'a>> {
        let mut inputs = Inputs::new();
        for name in spec.inputs.iter().filter(|name| **name != input.name) {
            let table = self.lake.last_seen(name)?;
            table.require()?;
            inputs.insert(name.clone(), table);
        }
        inputs.insert(input.name.clone(), Arc::new(input));

        Ok(PendingWrite {
            spec,
            table: self.lake.last_seen(&spec.name)?,
            side_table: None,
            sensitive: self.sensitive_among(spec, &inputs),
            inputs,
            blocked: None,
        })
    }

    fn sensitive_among(&self, spec: &TableSpec, inputs: &Inputs) -> BTreeSet<String> {
        if let Job::Bronze(bronze) = &spec.job {
            return bronze
                .sensitive
                .iter()
                .map(|name| name.value.clone())
                .collect();
        }
        let tables = inputs.values();
        tables
            .flat_map(|table| self.sensitive_columns(table))
            .collect()
    }

    /// Stages and commits a change that no gate judges.
    pub(super) fn commit_change(
        &self,
        table: &Snapshot,
        change: Change,
        state: TableState,
    ) -> Result<Arc<Snapshot>> {
        let staged = self.lake.stage(&self.engine, table, change)?;
        let committed = self.lake.commit(table, &staged, state)?;
        committed.ok_or_else(|| lost_race(&table.name))
    }

    /// Runs `work`, which writes a table's files and commits. If it fails, the files are removed.
    pub fn with_cleanup(
        &self,
        write: &PendingWrite,
        work: impl FnOnce() -> Result<Outcome>,
    ) -> Result<Outcome> {
        let result = work();
        // A commit can land and still give an error.
        if result.is_err() && !self.lake.may_have_committed(&write.table.name) {
            self.discard_files(write);
        }
        result
    }

    pub(super) fn discard_files(&self, write: &PendingWrite) {
        for table in write.side_table.iter().chain([&write.table]) {
            self.lake.discard_uncommitted(table);
        }
    }

    pub fn rebuild_reason(&self, write: &PendingWrite) -> Result<Option<RebuildReason>> {
        let table = &write.table;
        if !table.exists() {
            return Ok(Some(RebuildReason::New));
        }
        // No cell or sum that gold has kept may outlive an erasure.
        let is_erased_from =
            self.options.amendment == Some(Amendment::Erasure) && table.name.layer == Layer::Gold;
        if self.options.full_refresh || is_erased_from {
            return Ok(Some(RebuildReason::FullRefresh));
        }
        if table.state.corrections < CORRECTIONS {
            return Ok(Some(RebuildReason::Corrections));
        }
        if let Some(side_table) = &write.side_table
            && side_table.state.revision != table.state.revision
        {
            return Ok(Some(RebuildReason::SideTableOutOfStep(
                side_table.name.clone(),
            )));
        }
        for own in write.side_table.iter().chain([table]) {
            if own.has_foreign_rows()? {
                return Ok(Some(RebuildReason::ForeignRows(own.name.clone())));
            }
        }
        Ok(None)
    }

    /// The name under which this pipeline owns tables.
    pub fn owner_name(&self) -> String {
        redact(&self.pipeline.name)
    }

    /// The pipeline that owns the table, unless that is this one or none.
    pub(super) fn other_owner<'a>(&self, table: &'a Snapshot) -> Option<&'a String> {
        let owner = table.state.pipeline.as_ref();
        owner.filter(|owner| **owner != self.owner_name())
    }

    /// Fails if the table belongs to another pipeline.
    pub fn check_owner(&self, name: &TableName) -> Result<()> {
        let table = self.lake.open(name)?;
        match self.other_owner(&table) {
            Some(owner) if !self.options.take_over => Err(Error::usage(format!(
                "{name} belongs to the pipeline `{owner}`, and this one is `{}`; give this one \
                 another `lake` or table name, or pass --take-over if it succeeds that one",
                self.owner_name()
            ))),
            _ => Ok(()),
        }
    }
}
