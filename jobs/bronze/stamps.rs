//! The stamps of files that were touched but not changed, so that they are not read on every run.
//!
//! They are a cache beside the log, because a touched file must not give the table a new version.

use std::collections::BTreeMap;

use super::holdings::Held;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::lake::{OWN_FOLDER, Snapshot};
use crate::storage;

#[derive(Default)]
pub struct Stamps {
    /// The stamp and content of each file, by its path.
    known: BTreeMap<String, (String, String)>,
    has_grown: bool,
}

fn file_of(table: &Snapshot) -> Location {
    table.location.join(OWN_FOLDER).join("stamps.json")
}

impl Stamps {
    pub fn read(table: &Snapshot) -> Result<Stamps> {
        let known =
            storage::read(&file_of(table))?.and_then(|json| serde_json::from_slice(&json).ok());
        Ok(Stamps {
            known: known.unwrap_or_default(),
            has_grown: false,
        })
    }

    /// Whether a file with this stamp is sure to have the content that is held.
    pub fn vouch_for(&self, held: &Held, stamp: &str) -> bool {
        let noted = self.known.get(held.loaded.path());
        held.loaded.stamp == stamp
            || noted.is_some_and(|noted| noted.0 == stamp && noted.1 == held.source.content)
    }

    pub fn note(&mut self, held: &Held, stamp: String) {
        if !self.vouch_for(held, &stamp) {
            self.known.insert(
                held.loaded.path().into(),
                (stamp, held.source.content.clone()),
            );
            self.has_grown = true;
        }
    }

    pub fn save(&self, table: &Snapshot) -> Result<()> {
        if self.has_grown {
            storage::put(&file_of(table), serde_json::to_vec(&self.known)?)
        } else {
            Ok(())
        }
    }
}
