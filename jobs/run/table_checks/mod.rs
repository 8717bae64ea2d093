//! Checks on a table as it would be published: table checks, and on gold every other rule too.

mod count_failures;
mod examine;
mod plan;
mod queries;

use std::collections::BTreeSet;

pub use self::count_failures::CountFailures;
use self::examine::{CheckResult, Examiner};
pub use self::plan::TableCheck;
use super::Run;
use super::audit::RuleRow;
use super::pending_write::PendingWrite;
use crate::base::error::{Kind, Result};
use crate::base::text::{counted, redact, without_values};
use crate::lake::{Files, TableState};
use crate::pipeline::rules::{
    Action, BoundRule, Extent, Limit, ShareOf, TOTAL, Test, Trip, dilution_warning,
};

/// What the checks make of a table.
#[derive(Default)]
pub struct Judgement {
    pub trips: Vec<Trip>,
    pub warnings: Vec<String>,
    pub rule_rows: Vec<RuleRow>,
    /// The failures of the rules that judge single rows, added up.
    failed_rows: u64,
}

impl Run {
    pub(super) fn judge_table(
        &self,
        write: &PendingWrite,
        checks: &[&TableCheck],
        candidate: Files,
        state: &TableState,
    ) -> Result<Judgement> {
        let mut judgement = Judgement::default();
        if checks.is_empty() {
            return Ok(judgement);
        }

        let rows = candidate.rows();
        let mut examiner = Examiner::new(self, write, checks, candidate)?;
        let sensitive = &state.sensitive | &write.sensitive;
        for check in checks {
            let hides_values = names_any(&check.rule, &sensitive);
            let result = match examiner.examine(check, hides_values) {
                Ok(result) => result,
                // A gate never switches itself off.
                Err(error) if error.kind == Kind::Usage && hides_values => {
                    CheckResult::could_not_run(&without_values(&error.message))
                }
                Err(error) if error.kind == Kind::Usage => {
                    CheckResult::could_not_run(&error.message)
                }
                Err(error) => return Err(error.at(format!("rule {}", check.rule.name))),
            };
            judgement.add(check, &result, rows);
        }

        judgement.check_total(&write.spec.rules.max_rejected_total, rows);
        Ok(judgement)
    }
}

/// Whether one of a rule's queries has a word that is the name of one of these columns.
fn names_any(rule: &BoundRule, columns: &BTreeSet<String>) -> bool {
    rule.tests.iter().any(|test| {
        let (Test::Across { sql, .. } | Test::Table { sql, .. }) = test else {
            return false;
        };
        let mut words = sql.split(|c: char| !c.is_alphanumeric() && c != '_');
        words.any(|word| columns.iter().any(|name| name.eq_ignore_ascii_case(word)))
    })
}

impl Judgement {
    fn add(&mut self, check: &TableCheck, result: &CheckResult, rows: u64) {
        let rule = &check.rule;
        let only_warns = rule.action == Action::Warn;
        let message = (result.failures > 0).then(|| redact(&result.message));
        if let Some(message) = &message {
            let judged = result.judged.unwrap_or(rows);
            let out_of = if rule.share_of == Some(ShareOf::Judged) {
                judged
            } else {
                rows
            };
            if trips(rule, result, out_of) {
                self.trips
                    .push(trip(&rule.name, result.failures, out_of, message.clone()));
            } else {
                self.warnings.push(format!("{}: {message}", rule.name));
                if rule.share_of.is_none() && trips(rule, result, judged) {
                    self.warnings
                        .push(dilution_warning(&rule.name, result.failures, judged));
                }
            }
        }

        if !only_warns && !rule.is_table_check() {
            self.failed_rows += result.failures;
        }
        // No row is dropped here, so a rule that does not warn acts as `fail`.
        let action = if only_warns {
            Action::Warn
        } else {
            Action::Fail
        };
        self.rule_rows.push(RuleRow {
            position: check.position,
            rule: rule.name.clone(),
            action: action.name(),
            rows_before: rows,
            rows_failed: result.failures,
            message,
            ..RuleRow::default()
        });
    }

    fn check_total(&mut self, gates: &[Limit], rows: u64) {
        let failed = self.failed_rows;
        if let Some(gate) = gates.iter().find(|gate| gate.is_exceeded(failed, rows)) {
            let message = format!(
                "rules fail {} in {}; the gate allows {gate}",
                counted(failed, "time"),
                counted(rows, "row")
            );
            self.trips.push(trip(TOTAL, failed, rows, message));
        }
    }
}

/// Whether a rule that has failed holds the table back. Only failing rows can be within a limit.
fn trips(rule: &BoundRule, result: &CheckResult, rows: u64) -> bool {
    let counts_rows = result.has_run && !rule.is_table_check();
    match rule.max_rejected {
        Some(limit) if counts_rows => limit.is_exceeded(result.failures, rows),
        _ => rule.action != Action::Warn,
    }
}

fn trip(rule: &str, failed: u64, out_of: u64, message: String) -> Trip {
    Trip {
        rule: rule.into(),
        source: None,
        message,
        extent: Extent {
            failed,
            out_of,
            empties_file: false,
        },
    }
}
