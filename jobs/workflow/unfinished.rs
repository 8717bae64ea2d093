//! A marker for an erasure or a rollback that is under way, by which a rerun finishes one that was
//! killed.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::file_name_part;
use crate::lake::OWN_FOLDER;
use crate::run::Run;
use crate::storage;

#[derive(Serialize, Deserialize)]
pub struct Unfinished {
    /// As in `erase --table bronze.orders`.
    pub command: String,
    /// The bronze tables that it changes.
    pub tables: Vec<TableName>,
    /// The tables that were up to date before it began.
    pub current: BTreeSet<TableName>,
    /// Of every bronze table then.
    pub revisions: BTreeMap<String, String>,
    /// Those that have worked on it.
    pub runs: Vec<String>,
}

fn folder(run: &Run) -> Location {
    run.lake.location.join(OWN_FOLDER).join("unfinished")
}

fn file(run: &Run, command: &str) -> Location {
    folder(run).join(&format!("{}.json", file_name_part(command)))
}

pub fn bronze_revisions(run: &Run) -> Result<BTreeMap<String, String>> {
    let mut revisions = BTreeMap::new();
    for spec in run.pipeline.select(&[Layer::Bronze], &[])? {
        revisions.insert(
            spec.name.to_string(),
            run.lake.open(&spec.name)?.state.revision.clone(),
        );
    }
    Ok(revisions)
}

impl Unfinished {
    pub fn read(run: &Run, command: &str) -> Result<Option<Unfinished>> {
        read_file(&file(run, command))
    }

    pub fn all(run: &Run) -> Result<Vec<Unfinished>> {
        let mut all = Vec::new();
        for entry in storage::list(&folder(run), &|_| false)? {
            all.extend(read_file(&entry.location)?);
        }
        Ok(all)
    }

    /// Whether nothing but itself has changed bronze since it began.
    pub fn is_undisturbed(&self, now: &BTreeMap<String, String>) -> bool {
        now.iter().all(|(name, revision)| {
            self.revisions.get(name) == Some(revision) || self.runs.contains(revision)
        })
    }

    pub fn write(&self, run: &Run) -> Result<()> {
        storage::put(&file(run, &self.command), serde_json::to_vec(self)?)
    }

    pub fn finish(self, run: &Run) -> Result<()> {
        storage::delete(&file(run, &self.command))
    }
}

fn read_file(file: &Location) -> Result<Option<Unfinished>> {
    Ok(storage::read(file)?.and_then(|json| serde_json::from_slice(&json).ok()))
}
