//! The audit rows of one table's outcome.

use std::collections::BTreeMap;

use chrono::Utc;
use serde_json::json;
use serde_json::value::to_raw_value;

use super::audit::{RuleRow, RunRow, RunStatus};
use super::pending_write::PendingWrite;
use super::{Amendment, Inputs, Outcome, Run};
use crate::base::error::Result;
use crate::base::text::redact;
use crate::lake::{Receipt, TableState};
use crate::pipeline::TableSpec;

/// One run's try at one table.
pub struct Attempt<'a> {
    pub spec: &'a TableSpec,
    pub inputs: &'a Inputs,
    pub status: RunStatus,
    pub fingerprint: &'a str,
    pub rule_rows: Vec<RuleRow>,
}

impl<'a> Attempt<'a> {
    pub fn of(
        write: &'a PendingWrite,
        status: RunStatus,
        state: &'a TableState,
        rule_rows: Vec<RuleRow>,
    ) -> Attempt<'a> {
        Attempt {
            spec: write.spec,
            inputs: &write.inputs,
            status,
            fingerprint: &state.fingerprint,
            rule_rows,
        }
    }
}

impl Run {
    pub(super) fn receipt(&self, attempt: Attempt, outcome: &Outcome) -> Result<Receipt> {
        let name = &attempt.spec.name;
        let run = RunRow {
            run_id: &self.lake.run_id,
            pipeline: &self.owner_name(),
            job: self
                .options
                .amendment
                .map_or(name.layer.name(), Amendment::command),
            table_name: name.to_string(),
            status: attempt.status.name(),
            started_at: outcome.started_at,
            finished_at: Utc::now(),
            source_files: outcome.source_files,
            rows_read: outcome.rows_read,
            rows_written: outcome.rows_written,
            rows_rejected: outcome.rows_rejected,
            rows_filtered: outcome.rows_filtered,
            rows_superseded: outcome.rows_superseded,
            versions_read: versions_read(attempt.inputs)?,
            forced: !outcome.gates_forced.is_empty(),
            message: message(outcome),
            details: Some(details(attempt.spec, outcome)),
            settings: &redact(&attempt.spec.written),
            fingerprint: attempt.fingerprint,
            release: env!("CARGO_PKG_VERSION"),
        };

        let mut rule_results = Vec::new();
        for row in attempt.rule_rows {
            rule_results.push(to_raw_value(&RuleRow {
                run_id: self.lake.run_id.clone(),
                table_name: name.to_string(),
                published: attempt.status == RunStatus::Published,
                ..row
            })?);
        }

        Ok(Receipt {
            run: serde_json::to_value(run)?,
            rule_results: rule_results.into(),
            reads_audit: attempt.spec.reads_audit,
        })
    }
}

fn versions_read(inputs: &Inputs) -> Result<String> {
    let mut versions = BTreeMap::new();
    for (name, table) in inputs {
        versions.insert(name.to_string(), table.version);
    }
    Ok(serde_json::to_string(&versions)?)
}

/// The gates and warnings, one a line.
fn message(outcome: &Outcome) -> Option<String> {
    let tripped = outcome.gates_tripped.iter().map(ToString::to_string);
    let forced = outcome
        .gates_forced
        .iter()
        .map(|trip| format!("forced past {trip}"));
    let lines: Vec<String> = tripped
        .chain(forced)
        .chain(outcome.warnings.clone())
        .collect();

    let message = redact(&lines.join("\n"));
    (!message.is_empty()).then_some(message)
}

fn details(spec: &TableSpec, outcome: &Outcome) -> String {
    let mut details = json!({
        "guesses": outcome.guesses,
        "skipped_files": outcome.skipped_files,
        "skipped_lines": outcome.skipped_lines,
        "null_shares": outcome.null_shares,
        "notes": outcome.notes,
    });
    if !outcome.fixes.is_empty() {
        details["fixes"] = json!(outcome.fixes);
    }
    if spec.follows_sensitive {
        details["sensitive"] = spec.settings["sensitive"].clone();
    }
    details.to_string()
}
