//! A table about to be written.

use std::sync::Arc;

use super::{Inputs, Outcome, Run};
use crate::engine::Layers;
use crate::error::{Error, Result};
use crate::lake::{CORRECTIONS, Files, Table};
use crate::pipeline;
use crate::table_name::{Layer, TableName};
use crate::text::{counted, redact};

/// Nothing is owed from earlier runs: its companion and the audit have followed its last commit.
pub struct Target<'a> {
    pub settings: &'a pipeline::Table,
    pub table: Arc<Table>,
    pub companion: Option<Arc<Table>>,
    pub inputs: Inputs,
    pub(super) blocked: Option<Arc<Table>>,
}

impl Run {
    /// The name under which this pipeline owns tables.
    pub fn owner_name(&self) -> String {
        redact(&self.pipeline.name)
    }

    /// Fails if the table belongs to another pipeline.
    pub fn check_owner(&self, name: &TableName) -> Result<()> {
        match &self.lake.open(name)?.record.pipeline {
            Some(owner) if *owner != self.owner_name() && !self.options.take_over => Err(Error::usage(format!(
                "{name} belongs to the pipeline `{owner}`, and this one is `{}`; give this one another `lake` or table \
                 name, or pass --take-over if it succeeds that one",
                self.owner_name()
            ))),
            _ => Ok(()),
        }
    }

    pub fn open_target<'a>(&self, settings: &'a pipeline::Table) -> Result<Target<'a>> {
        let name = &settings.name;
        let table = self.lake.open(name)?;
        let blocked = (name.layer != Layer::Bronze).then(|| self.lake.open(&name.blocked())).transpose()?;

        let mut companion = None;
        if !self.options.dry_run {
            self.check_owner(name)?;
            companion = self.mend(&table)?;
            if let Some(blocked) = &blocked {
                self.audit.mend(&self.lake, &self.engine, blocked, None)?;
            }
        }
        let companion = match companion {
            _ if !settings.has_companion() => None,
            None => Some(self.lake.open(&name.companion())?),
            followed => followed,
        };

        // The inputs are opened last, so that they are never older than what the table was built from.
        Ok(Target { settings, inputs: self.open_inputs(settings)?, table, companion, blocked })
    }

    /// Whether a silver or gold table must be built afresh whatever its settings and inputs. Says why, where the
    /// user cannot know.
    pub fn must_rebuild(&self, target: &Target, outcome: &mut Outcome) -> Result<bool> {
        let table = &target.table;
        if self.options.full_refresh || !table.exists() {
            return Ok(true);
        }
        if table.record.corrections < CORRECTIONS {
            outcome.notes.push("rebuilt once, as this release corrects results of the one that wrote it".into());
            return Ok(true);
        }
        if target.companion.as_ref().is_some_and(|companion| companion.record.token != table.record.token) {
            outcome.notes.push(format!("rebuilt, as {} was out of step with it", table.name.companion()));
            return Ok(true);
        }
        for own in target.companion.iter().chain([table]) {
            if own.has_foreign_rows()? {
                outcome.warn(format!("another tool changed rows of {}; the rebuild undoes that", own.name));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Fails if new rows break a constraint that another tool has put on their table.
    pub(super) fn check_constraints(&self, table: &Table, added: Files) -> Result<()> {
        let constraints = table.constraints();
        if constraints.is_empty() {
            return Ok(());
        }
        let session = self.session([], vec![("_added", added)], &Layers::new())?;
        for constraint in constraints {
            let refusal = |problem: String| {
                Error::input(format!(
                    "{}: its constraint {} ({}) {problem}, so nothing was published",
                    table.name, constraint.name, constraint.sql
                ))
            };
            let query = format!("select count(*) from _added where ({}\n) is not true", constraint.sql);
            if let Err(mistakes) = session.plan(&query) {
                return Err(refusal(format!("cannot be checked ({}); drop it", Error::from(mistakes))));
            }
            let breaking = session.count(&query)?;
            if breaking > 0 {
                let rows = counted(breaking, "row");
                return Err(refusal(format!("fails for {rows}; reject those with a rule, or drop the constraint")));
            }
        }
        Ok(())
    }
}
