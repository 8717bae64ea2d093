//! The audit rows of one table's outcome.

use std::collections::BTreeMap;

use serde_json::json;

use super::{Inputs, Outcome, Run};
use crate::base::error::Result;
use crate::base::text::redact;
use crate::lake::Receipt;
use crate::pipeline;
use crate::pipeline::rules::Trip;
use crate::run::audit::{RuleRow, RunRow};

impl Run {
    pub(super) fn receipt(
        &self,
        settings: &pipeline::TableSpec,
        inputs: &Inputs,
        status: &str,
        fingerprint: &str,
        rule_rows: Vec<RuleRow>,
        outcome: &Outcome,
    ) -> Result<Receipt> {
        let name = &settings.name;
        let versions_read: BTreeMap<String, Option<u64>> = inputs
            .iter()
            .map(|(name, table)| (name.to_string(), table.version))
            .collect();
        let lines = (outcome.gates_tripped.iter().map(Trip::to_string))
            .chain(
                outcome
                    .gates_forced
                    .iter()
                    .map(|trip| format!("forced past {trip}")),
            )
            .chain(outcome.warnings.iter().cloned());
        let details = json!({"guesses": outcome.guesses, "skipped_files": outcome.skipped_files, "null_shares": outcome.null_shares, "notes": outcome.notes});
        let run = RunRow {
            run_id: &self.lake.run_id,
            pipeline: &self.owner_name(),
            job: name.layer.name(),
            table_name: name.to_string(),
            status,
            started_at: outcome.started_at,
            finished_at: chrono::Utc::now(),
            source_files: outcome.source_files,
            rows_read: outcome.rows_read,
            rows_written: outcome.rows_written,
            rows_rejected: outcome.rows_rejected,
            versions_read: serde_json::to_string(&versions_read)?,
            forced: !outcome.gates_forced.is_empty(),
            message: Some(
                lines
                    .map(|line| redact(&line))
                    .collect::<Vec<_>>()
                    .join("\n"),
            )
            .filter(|message| !message.is_empty()),
            details: Some(details.to_string()),
            settings: &redact(&settings.written),
            fingerprint,
            release: env!("CARGO_PKG_VERSION"),
        };
        let complete = |row: RuleRow| RuleRow {
            run_id: self.lake.run_id.clone(),
            table_name: name.to_string(),
            published: status == "published",
            ..row
        };
        let rule_results = rule_rows
            .into_iter()
            .map(|row| serde_json::to_value(complete(row)))
            .collect::<Result<_, _>>()?;
        Ok(Receipt {
            run: serde_json::to_value(run)?,
            rule_results,
            reads_audit: settings.reads_audit,
        })
    }
}
