//! One Parquet file of a table, as the log describes it.
//!
//! A table's state may hold these, so their fields are part of the lake format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::key_span::KeySpan;
use crate::base::identity::SourceId;
use crate::base::table_name::{SOURCE_FILE, SOURCE_TABLE};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DataFile {
    /// Relative to the table.
    pub path: String,
    pub size: u64,
    pub rows: u64,
    pub partition: BTreeMap<String, Option<String>>,
    /// The one source file that all its rows came from. Compacted files have none.
    pub source: Option<SourceId>,
    /// In a keyed table, what the keys of its rows lie between.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keys: Option<KeySpan>,
    /// Delta's statistics, as JSON.
    pub stats: Option<String>,
    /// The `CORRECTIONS` of the release that wrote it. It is 0 for another tool's files too.
    #[serde(default)]
    pub corrections: u32,
    /// The path as another writer spelled it in the log. A `remove` must spell it the same.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub logged_path: Option<String>,
}

impl DataFile {
    /// Whether release 0.1 wrote it, whose statistics and folder names could mislead other readers.
    pub fn is_outdated(&self) -> bool {
        // Other tools name their files by UUIDs too, but our run ids are of version 7.
        let is_ours = self
            .uuid_in_name()
            .is_some_and(|id| id.get_version_num() == 7);
        self.corrections == 0 && is_ours
    }

    /// For a scratch file that is partitioned by the columns that name a source.
    pub fn partition_source(&self) -> SourceId {
        let value = |column| self.partition.get(column).and_then(Option::as_deref);
        SourceId::new(value(SOURCE_TABLE), value(SOURCE_FILE))
    }

    /// With no value in its statistics. A file has bounds for all its columns or for none; see
    /// `file_stats`.
    pub fn drop_bounds(&mut self) {
        let stats = self.stats.as_deref().map(serde_json::from_str::<Map<_, _>>);
        self.stats = stats.and_then(Result::ok).map(|mut stats| {
            stats.retain(|key, _| key == "numRecords" || key == "nullCount");
            Value::Object(stats).to_string()
        });
    }

    pub fn has_bounds_of(&self, column: &str) -> bool {
        let stats = self.stats.as_deref().map(serde_json::from_str::<Value>);
        let stats = stats.and_then(Result::ok).unwrap_or_default();
        let low = &stats["minValues"][column];
        !low.is_null() && *low != Value::Object(Map::new())
    }

    fn uuid_in_name(&self) -> Option<Uuid> {
        let name = self.path.rsplit('/').next()?;
        let rest = name.strip_prefix("part-")?;
        rest.get(..Hyphenated::LENGTH)?.parse().ok()
    }
}

pub fn total_rows(files: &[DataFile]) -> u64 {
    files.iter().map(|file| file.rows).sum()
}

pub fn total_bytes(files: &[DataFile]) -> u64 {
    files.iter().map(|file| file.size).sum()
}
