//! The columns of the audit tables. docs/auditing.md describes each.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::base::identity::{SourceId, as_optional_columns};
use crate::base::table_name::{Layer, TableName};
use crate::base::values::{INSTANT, TEXT};

pub fn runs() -> TableName {
    Layer::Audit.table("runs")
}

pub fn rule_results() -> TableName {
    Layer::Audit.table("rule_results")
}

#[derive(Clone, Copy, PartialEq)]
pub enum RunStatus {
    Published,
    Unchanged,
    Blocked,
    Failed,
    /// Another run committed first, and speaks for the table.
    LostRace,
}

impl RunStatus {
    pub const fn name(self) -> &'static str {
        match self {
            RunStatus::Published => "published",
            RunStatus::Unchanged => "unchanged",
            RunStatus::Blocked => "blocked",
            RunStatus::Failed => "failed",
            RunStatus::LostRace => "lost_race",
        }
    }
}

/// `version_written` and `rejects_version` are added once the commits have landed.
#[derive(Serialize)]
pub struct RunRow<'a> {
    pub run_id: &'a str,
    pub pipeline: &'a str,
    pub job: &'a str,
    pub table_name: String,
    pub status: &'a str,
    pub started_at: DateTime<Utc>,
    pub finished_at: DateTime<Utc>,
    pub source_files: u64,
    pub rows_read: u64,
    pub rows_written: u64,
    pub rows_rejected: u64,
    pub rows_filtered: u64,
    pub rows_superseded: u64,
    pub versions_read: String,
    pub forced: bool,
    pub message: Option<String>,
    pub details: Option<String>,
    pub settings: &'a str,
    pub fingerprint: &'a str,
    pub release: &'a str,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct RuleRow {
    pub run_id: String,
    pub table_name: String,
    #[serde(flatten, serialize_with = "as_optional_columns")]
    pub source: Option<SourceId>,
    pub position: usize,
    pub rule: String,
    pub action: &'static str,
    pub rows_before: u64,
    pub rows_rejected: u64,
    pub rows_failed: u64,
    pub published: bool,
    pub message: Option<String>,
}

pub fn schema(table: &TableName) -> SchemaRef {
    let columns = if *table == runs() {
        run_columns()
    } else {
        rule_columns()
    };
    Arc::new(Schema::new(columns))
}

fn column(name: &str, data_type: DataType) -> Field {
    Field::new(name, data_type, true)
}

fn run_columns() -> Vec<Field> {
    vec![
        column("run_id", TEXT),
        column("pipeline", TEXT),
        column("job", TEXT),
        column("table_name", TEXT),
        column("status", TEXT),
        column("started_at", INSTANT.clone()),
        column("finished_at", INSTANT.clone()),
        column("source_files", DataType::Int64),
        column("rows_read", DataType::Int64),
        column("rows_written", DataType::Int64),
        column("rows_rejected", DataType::Int64),
        column("versions_read", TEXT),
        column("version_written", DataType::Int64),
        column("rejects_version", DataType::Int64),
        column("forced", DataType::Boolean),
        column("message", TEXT),
        column("details", TEXT),
        column("settings", TEXT),
        column("fingerprint", TEXT),
        column("release", TEXT),
        column("rows_filtered", DataType::Int64),
        column("rows_superseded", DataType::Int64),
    ]
}

fn rule_columns() -> Vec<Field> {
    vec![
        column("run_id", TEXT),
        column("table_name", TEXT),
        column("source_file", TEXT),
        column("position", DataType::Int32),
        column("rule", TEXT),
        column("action", TEXT),
        column("rows_before", DataType::Int64),
        column("rows_rejected", DataType::Int64),
        column("rows_failed", DataType::Int64),
        column("published", DataType::Boolean),
        column("message", TEXT),
        column("source_table", TEXT),
    ]
}
