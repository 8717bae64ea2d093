//! Failures in the audit. Each stands until its table's next good run.

use super::audit::{self, RunStatus};
use super::receipt::Attempt;
use super::{Inputs, Outcome, Run};
use crate::base::error::{Error, Kind, Result};
use crate::base::table_name::TableName;
use crate::pipeline::TableSpec;

impl Run {
    /// Queues the audit's row for a table that failed.
    pub fn record_failure(&self, spec: &TableSpec, error: &Error) -> Result<()> {
        let status = match error.kind {
            Kind::Conflict => RunStatus::LostRace,
            _ => RunStatus::Failed,
        };
        let attempt = Attempt {
            spec,
            inputs: &Inputs::new(),
            status,
            fingerprint: "",
            rule_rows: Vec::new(),
        };
        let outcome = Outcome {
            warnings: vec![error.to_string()],
            ..Outcome::new(&spec.name)
        };
        self.audit.add_uncommitted(self.receipt(attempt, &outcome)?);
        Ok(())
    }

    /// What the table's last run failed with, if no run has succeeded since.
    pub fn last_failure(&self, table: &TableName) -> Result<Option<String>> {
        let runs = self.lake.last_seen(&audit::runs())?;
        let Some(failures) = runs.state.audit.failures.get(&self.owner_name()) else {
            return Ok(None);
        };
        Ok(failures.get(&table.to_string()).cloned())
    }

    /// Whether this run, which has nothing else to say of the table, shows that it works again.
    pub(super) fn clears_failure(&self, table: &TableName) -> Result<bool> {
        // `--forget` looks at no file, so it cannot tell that a bad one was mended.
        Ok(self.options.forget.is_empty() && self.last_failure(table)?.is_some())
    }
}
