//! The columns of the audit tables. docs/auditing.md describes each.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use chrono::{DateTime, Utc};
use serde::Serialize;

use crate::base::table_name::TableName;
use crate::base::values::{INSTANT, TEXT};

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
    pub source_file: Option<String>,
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
    use DataType::{Boolean, Int32, Int64};
    let columns: &[(&[&str], DataType)] = if *table == super::runs() {
        &[
            (&["run_id", "pipeline", "job", "table_name", "status"], TEXT),
            (&["started_at", "finished_at"], INSTANT.clone()),
            (
                &["source_files", "rows_read", "rows_written", "rows_rejected"],
                Int64,
            ),
            (&["versions_read"], TEXT),
            (&["version_written", "rejects_version"], Int64),
            (&["forced"], Boolean),
            (
                &["message", "details", "settings", "fingerprint", "release"],
                TEXT,
            ),
        ]
    } else {
        &[
            (&["run_id", "table_name", "source_file"], TEXT),
            (&["position"], Int32),
            (&["rule", "action"], TEXT),
            (&["rows_before", "rows_rejected", "rows_failed"], Int64),
            (&["published"], Boolean),
            (&["message"], TEXT),
        ]
    };
    let fields = columns.iter().flat_map(|(names, data_type)| {
        names
            .iter()
            .map(|name| Field::new(*name, data_type.clone(), true))
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}
