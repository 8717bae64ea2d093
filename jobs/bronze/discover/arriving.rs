//! Which files are still being written, as far as `settle` and `ready_marker` tell.

use std::collections::{BTreeMap, HashMap};

use chrono::{TimeDelta, Utc};

use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::bronze::holdings::Holdings;
use crate::bronze::reload::Reloads;
use crate::bronze::source_file::SourceFile;
use crate::pipeline::Bronze;
use crate::storage::{self, Entry};

/// No copy takes so long. A file that has waited longer has been forgotten, or has a wrong time.
const LONGEST_WAIT: TimeDelta = TimeDelta::days(1);

pub struct Arriving<'a> {
    bronze: &'a Bronze,
    holdings: &'a Holdings<'a>,
    data: &'a Location,
    /// By path, why each must wait.
    reasons: BTreeMap<String, String>,
    /// Those of them that are unlikely ever to be ready, each with its time of change.
    stuck: BTreeMap<String, String>,
    /// By the folder's name, whether it has a marker.
    marked: HashMap<String, bool>,
}

impl<'a> Arriving<'a> {
    pub fn new(bronze: &'a Bronze, holdings: &'a Holdings, data: &'a Location) -> Arriving<'a> {
        Arriving {
            bronze,
            holdings,
            data,
            reasons: BTreeMap::new(),
            stuck: BTreeMap::new(),
            marked: HashMap::new(),
        }
    }

    /// A writer that starts over removes the marker and the old files before it brings new ones. So
    /// a snapshot's unchanged files need their marker too, and so does its becoming empty.
    pub fn look_at_listed(&mut self, files: &BTreeMap<String, SourceFile>) -> Result<()> {
        if !self.bronze.is_snapshot || self.bronze.ready_marker.is_none() {
            return Ok(());
        }
        for (path, entry) in written_in_place(files) {
            self.require_marker(path, &entry.location)?;
        }
        if files.is_empty() {
            for held in self.holdings.all() {
                self.require_marker(held.path(), &self.data.resolve(held.path())?)?;
            }
        }
        Ok(())
    }

    /// `files` are those that may be new or changed.
    pub fn look_at_news(&mut self, files: &BTreeMap<String, SourceFile>) -> Result<()> {
        if !self.bronze.awaits_files() {
            return Ok(());
        }
        for (path, entry) in written_in_place(files) {
            let age = Utc::now() - entry.modified;
            let is_young = |settle| age.to_std().unwrap_or_default() < settle;
            let had_rows = self
                .holdings
                .at(path)
                .iter()
                .any(|held| held.source.rows > 0);
            if entry.size == 0 && had_rows {
                self.hold(path, "it was loaded, and is now empty");
            } else if self.bronze.settle.is_some_and(is_young) {
                self.hold(path, "it is younger than `settle`");
                if -age < LONGEST_WAIT {
                    continue;
                }
            } else {
                self.require_marker(path, &entry.location)?;
            }

            if self.reasons.contains_key(path) && age.abs() >= LONGEST_WAIT {
                self.stuck
                    .insert(path.clone(), entry.modified.format("%F").to_string());
            }
        }
        Ok(())
    }

    /// A snapshot is one whole, so no part of it changes before the last is there.
    pub fn holds_all(&self) -> bool {
        self.bronze.is_snapshot && !self.reasons.is_empty()
    }

    pub fn holds(&self, path: &str) -> bool {
        self.holds_all() || self.reasons.contains_key(path)
    }

    /// A reload would take a file that waits for one that is gone.
    pub fn check_none_needed_by(&self, reloads: &Reloads) -> Result<()> {
        let mut held = self.holdings.all();
        match self.note() {
            Some(note)
                if held.any(|held| self.holds(held.path()) && reloads.is_required(&held)) =>
            {
                Err(Error::retry(format!("{note}; the reload must wait for it")))
            }
            _ => Ok(()),
        }
    }

    pub fn note(&self) -> Option<String> {
        let (path, reason) = self.reasons.first_key_value()?;
        Some(match self.reasons.len() - 1 {
            0 => format!("{path} is still arriving: {reason}"),
            more => format!("{path} is still arriving: {reason}; {more} more wait too"),
        })
    }

    pub fn warning(&self) -> Option<String> {
        let (path, day) = self.stuck.first_key_value()?;
        let reason = self.reasons.get(path)?;
        let others = match self.stuck.len() - 1 {
            0 => String::new(),
            more => format!(", and so are {more} more"),
        };
        Some(format!(
            "{path}, dated {day}, is still held back ({reason}){others}; finish the delivery, \
             or move it away"
        ))
    }

    fn hold(&mut self, path: &str, reason: &str) {
        self.reasons.insert(path.into(), reason.into());
    }

    fn require_marker(&mut self, path: &str, file: &Location) -> Result<()> {
        if let Some(marker) = &self.bronze.ready_marker
            && !self.is_marked(file.parent(), marker)?
        {
            self.hold(path, &format!("its folder has no {marker}"));
        }
        Ok(())
    }

    /// Spark marks only the top of a partitioned folder. `data` itself counts only for its own files,
    /// and for its partitions.
    fn is_marked(&mut self, mut folder: Location, marker: &str) -> Result<bool> {
        loop {
            let name = folder.full_name();
            let has_one = match self.marked.get(&name) {
                Some(has_one) => *has_one,
                None => storage::stat(&folder.join(marker))?.is_some(),
            };
            self.marked.insert(name, has_one);

            let above = folder.parent();
            let is_inside_data = above != *self.data && above.is_within(self.data);
            if has_one || !(is_inside_data || folder.file_name().contains('=')) {
                return Ok(has_one);
            }
            folder = above;
        }
    }
}

/// A Delta table's log says which of its files are whole, and a URL has no folder.
fn written_in_place(
    files: &BTreeMap<String, SourceFile>,
) -> impl Iterator<Item = (&String, &Entry)> {
    let plain = files
        .iter()
        .filter(|(_, file)| !file.is_delta_table() && !file.is_on_web());
    plain.map(|(path, file)| (path, &file.entry))
}
