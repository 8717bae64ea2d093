//! A source file, and what is learnt about it on the way to being loaded.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::location::Location;
use crate::formats::{Piece, Reading, SkippedLines, SourceColumn};
use crate::storage::Entry;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SourceFile {
    /// Relative to `data`.
    pub path: String,
    pub entry: Entry,
    /// Set when this is a whole Delta table.
    pub delta_version: Option<u64>,
}

impl SourceFile {
    pub fn plain(path: String, entry: Entry) -> SourceFile {
        SourceFile {
            path,
            entry,
            delta_version: None,
        }
    }

    pub fn is_delta_table(&self) -> bool {
        self.delta_version.is_some()
    }

    pub fn is_on_web(&self) -> bool {
        matches!(self.entry.location, Location::Web(_))
    }
}

/// A file whose content is known.
#[derive(Serialize, Deserialize)]
pub struct DigestedFile {
    pub file: SourceFile,
    /// The stamp as listed. A download is read from a copy, which has another.
    pub stamp: String,
    /// The digest.
    pub content: String,
}

/// One set of rows with its own columns: a file, or a member of a zip.
#[derive(Serialize, Deserialize)]
pub struct Member {
    /// Inside the zip.
    pub path: Option<String>,
    pub columns: Vec<SourceColumn>,
    pub guesses: BTreeMap<String, String>,
    pub warnings: Vec<String>,
    pub remarks: Vec<String>,
    pub skipped: SkippedLines,
    pub parts: Vec<MemberPart>,
}

/// What one load task reads.
#[derive(Clone, Serialize, Deserialize)]
pub enum MemberPart {
    File(Box<Reading>, Piece),
    DeltaTable,
}
