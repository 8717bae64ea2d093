//! The stamps of files that were touched but not changed, so that they are not read on every run.
//!
//! A file is known by its content. Its stamp (size and times, or ETag) only says when that need
//! not be read again. These stamps are a cache beside the log, because a touched file must not give
//! the table a new version.

use std::collections::BTreeMap;

use super::holdings::HeldSource;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::lake::{OWN_FOLDER, Snapshot};
use crate::storage;

#[derive(Clone, Default)]
pub struct Stamps {
    /// The stamp and content of each file, by its path. This is what `stamps.json` holds.
    known: BTreeMap<String, (String, String)>,
    has_grown: bool,
}

impl Stamps {
    /// A cache that is missing or damaged counts as empty.
    pub fn read(table: &Snapshot) -> Result<Stamps> {
        let json = storage::read(&cache_file(table))?;
        let known = json.and_then(|json| serde_json::from_slice(&json).ok());
        Ok(Stamps {
            known: known.unwrap_or_default(),
            has_grown: false,
        })
    }

    /// Whether a file with this stamp is sure to have the content that is held.
    pub fn vouch_for(&self, held: &HeldSource, stamp: &str) -> bool {
        if held.loaded.stamp == stamp {
            return true;
        }
        self.content_of(held.path(), stamp) == Some(held.content())
    }

    pub fn content_of(&self, path: &str, stamp: &str) -> Option<&str> {
        let (noted, content) = self.known.get(path)?;
        (noted == stamp).then_some(content)
    }

    /// Remembers that the file still has the content that is held, under this stamp.
    pub fn note(&mut self, held: &HeldSource, stamp: &str) {
        if !self.vouch_for(held, stamp) {
            self.note_content(held.path(), stamp, held.content());
        }
    }

    pub fn note_content(&mut self, path: &str, stamp: &str, content: &str) {
        self.known
            .insert(path.into(), (stamp.into(), content.into()));
        self.has_grown = true;
    }

    pub fn save(&self, table: &Snapshot) -> Result<()> {
        if !self.has_grown {
            return Ok(());
        }
        storage::put(&cache_file(table), serde_json::to_vec(&self.known)?)
    }
}

fn cache_file(table: &Snapshot) -> Location {
    table.location.join(OWN_FOLDER).join("stamps.json")
}
