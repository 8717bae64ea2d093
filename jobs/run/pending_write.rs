//! A table about to be written.

use std::sync::Arc;

use super::{Inputs, Outcome, Run};
use crate::base::error::{Error, Result};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{counted, redact};
use crate::engine::RegionSets;
use crate::lake::{CORRECTIONS, Files, Snapshot};
use crate::pipeline;

/// Nothing is owed from earlier runs: its companion and the audit have followed its last commit.
pub struct PendingWrite<'a> {
    pub settings: &'a pipeline::TableSpec,
    pub table: Arc<Snapshot>,
    pub side_table: Option<Arc<Snapshot>>,
    pub inputs: Inputs,
    pub(super) blocked: Option<Arc<Snapshot>>,
}

impl Run {
    /// The name under which this pipeline owns tables.
    pub fn owner_name(&self) -> String {
        redact(&self.pipeline.name)
    }

    /// Fails if the table belongs to another pipeline.
    pub fn check_owner(&self, name: &TableName) -> Result<()> {
        match &self.lake.open(name)?.state.pipeline {
            Some(owner) if *owner != self.owner_name() && !self.options.take_over => {
                Err(Error::usage(format!(
                    "{name} belongs to the pipeline `{owner}`, and this one is `{}`; give this one another `lake` or table \
                 name, or pass --take-over if it succeeds that one",
                    self.owner_name()
                )))
            }
            _ => Ok(()),
        }
    }

    pub fn begin_write<'a>(&self, settings: &'a pipeline::TableSpec) -> Result<PendingWrite<'a>> {
        let name = &settings.name;
        let table = self.lake.open(name)?;
        let blocked = (name.layer != Layer::Bronze)
            .then(|| self.lake.open(&name.blocked()))
            .transpose()?;

        let mut side_table = None;
        if !self.options.dry_run {
            self.check_owner(name)?;
            side_table = self.recover(&table)?;
            if let Some(blocked) = &blocked {
                self.audit
                    .recover(&self.lake, &self.engine, blocked, None)?;
            }
        }
        let side_table = match side_table {
            _ if !settings.has_side_table() => None,
            None => Some(self.lake.open(&name.side_table())?),
            followed => followed,
        };

        // The inputs are opened last, so that they are never older than what the table was built from.
        Ok(PendingWrite {
            settings,
            inputs: self.open_inputs(settings)?,
            table,
            side_table,
            blocked,
        })
    }

    /// Whether a silver or gold table must be built afresh whatever its settings and inputs. Says why, where the
    /// user cannot know.
    pub fn must_rebuild(&self, target: &PendingWrite, outcome: &mut Outcome) -> Result<bool> {
        let table = &target.table;
        if self.options.full_refresh || !table.exists() {
            return Ok(true);
        }
        if table.state.corrections < CORRECTIONS {
            outcome.notes.push(
                "rebuilt once, as this release corrects results of the one that wrote it".into(),
            );
            return Ok(true);
        }
        if target
            .side_table
            .as_ref()
            .is_some_and(|side_table| side_table.state.revision != table.state.revision)
        {
            outcome.notes.push(format!(
                "rebuilt, as {} was out of step with it",
                table.name.side_table()
            ));
            return Ok(true);
        }
        for own in target.side_table.iter().chain([table]) {
            if own.has_foreign_rows()? {
                outcome.warn(format!(
                    "another tool changed rows of {}; the rebuild undoes that",
                    own.name
                ));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Fails if new rows break a constraint that another tool has put on their table.
    pub(super) fn check_constraints(&self, table: &Snapshot, added: Files) -> Result<()> {
        let constraints = table.constraints();
        if constraints.is_empty() {
            return Ok(());
        }
        let session = self.session([], vec![("_added", added)], &RegionSets::new())?;
        for constraint in constraints {
            let refusal = |problem: String| {
                Error::input(format!(
                    "{}: its constraint {} ({}) {problem}, so nothing was published",
                    table.name, constraint.name, constraint.sql
                ))
            };
            let query = format!(
                "select count(*) from _added where ({}\n) is not true",
                constraint.sql
            );
            if let Err(mistakes) = session.plan(&query) {
                return Err(refusal(format!(
                    "cannot be checked ({}); drop it",
                    Error::from(mistakes)
                )));
            }
            let breaking = session.count(&query)?;
            if breaking > 0 {
                let rows = counted(breaking, "row");
                return Err(refusal(format!(
                    "fails for {rows}; reject those with a rule, or drop the constraint"
                )));
            }
        }
        Ok(())
    }
}
