//! What happened to one table.
//!
//! `--json` prints this as it is, so its fields are part of the interface.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use indexmap::IndexMap;
use serde::Serialize;

use crate::base::identity::{SourceId, as_columns};
use crate::base::table_name::TableName;
use crate::base::text::{redact, without_values};
use crate::formats::SkippedLines;
use crate::pipeline::rules::Trip;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Published,
    #[default]
    Unchanged,
    Blocked,
    /// A table that it depends on is blocked.
    Waiting,
    /// A dry run would publish it.
    WouldPublish,
}

#[derive(Default, Serialize)]
pub struct Outcome {
    pub table: String,
    pub status: Status,
    pub version: Option<u64>,
    /// The source files that this run read, and what became of their rows.
    pub source_files: u64,
    pub rows_read: u64,
    pub rows_written: u64,
    pub rows_rejected: u64,
    /// Those that `where` left out.
    pub rows_filtered: u64,
    pub rows_superseded: u64,
    /// The table that holds the rejects, or a blocked run's evidence.
    pub rejects_table: Option<String>,
    pub rules: Vec<RuleSummary>,
    pub gates_tripped: Vec<Trip>,
    pub gates_forced: Vec<Trip>,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
    /// Bronze: each column's share of nulls among the rows loaded.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub null_shares: IndexMap<String, f64>,
    /// Bronze: what was guessed about each file.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub guesses: BTreeMap<String, BTreeMap<String, String>>,
    /// Bronze: each file that `--skip-bad-files` left out, and why.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub skipped_files: BTreeMap<String, String>,
    /// Bronze: the titles, comments, labels and footers of each file.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub skipped_lines: BTreeMap<String, SkippedLines>,
    /// Silver: the fixes that came into force or went.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fixes: Vec<AuditedFix>,
    /// A dry run of silver: the rows whose verdict would change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changes: Option<Vec<Moved>>,
    /// Silver: why `other_columns: infer` left each of these columns as text.
    #[serde(skip)]
    pub ambiguous_columns: IndexMap<String, String>,
    #[serde(skip)]
    pub started_at: DateTime<Utc>,
    /// Whether what its messages quote may be sensitive.
    #[serde(skip)]
    pub hides_values: bool,
}

#[derive(Clone, Serialize)]
pub struct RuleSummary {
    pub rule: String,
    pub action: &'static str,
    pub rows_before: u64,
    pub rows_kept: u64,
    pub rows_rejected: u64,
    pub rows_failed: u64,
    /// The rows that reached a `warn` rule and failed it.
    pub rows_warned: u64,
    /// Under `share_of: judged`, the rows that its share is of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows_judged: Option<u64>,
}

/// It holds neither of the fix's values.
#[derive(Default, Serialize)]
pub struct AuditedFix {
    /// `applied` or `undone`.
    pub change: &'static str,
    #[serde(flatten, serialize_with = "as_columns")]
    pub source: SourceId,
    pub source_row: u64,
    pub column: String,
    pub by: Option<String>,
    pub why: Option<String>,
    pub sheet: Option<String>,
}

/// The rows that a rule would newly reject, or no longer reject.
#[derive(Default, Serialize)]
pub struct Moved {
    pub rule: String,
    pub newly_rejected: u64,
    pub recovered: u64,
    pub examples: Vec<Example>,
}

#[derive(Serialize)]
pub struct Example {
    /// `newly_rejected` or `recovered`.
    pub change: &'static str,
    #[serde(flatten, serialize_with = "as_columns")]
    pub source: SourceId,
    /// A query's rows may have none.
    pub source_row: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source_item: Option<Vec<u64>>,
    /// All three, in words.
    #[serde(skip)]
    pub place: String,
    pub reason: String,
}

impl Outcome {
    pub fn new(table: &TableName) -> Outcome {
        Outcome {
            table: table.to_string(),
            started_at: Utc::now(),
            ..Outcome::default()
        }
    }

    pub fn warn_all(&mut self, messages: impl IntoIterator<Item = String>) {
        for message in messages {
            self.warn(message);
        }
    }

    /// Logs the warning at once, and keeps it for the summary and the audit.
    pub fn warn(&mut self, message: impl std::fmt::Display) {
        const LOGGED: usize = 40;

        let message = self.discreet(&message.to_string());
        match self.warnings.len() {
            ..LOGGED => tracing::warn!("{}: {message}", self.table),
            LOGGED => tracing::warn!(
                "{}: more warnings follow; --json and audit.runs list them all",
                self.table
            ),
            _ => {}
        }
        self.warnings.push(redact(&message));
    }

    pub fn discreet(&self, message: &str) -> String {
        if self.hides_values {
            return without_values(message);
        }
        message.into()
    }

    /// Must come before anything but its warnings is shown or stored.
    pub fn hide_values(&mut self) {
        if !self.hides_values {
            return;
        }
        for message in self.notes.iter_mut().chain(self.skipped_files.values_mut()) {
            *message = without_values(message);
        }
        for lines in self.skipped_lines.values_mut() {
            lines.hide_text();
        }
    }
}
