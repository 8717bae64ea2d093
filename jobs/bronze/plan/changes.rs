//! What a plan comes to, and how it is told to the user.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use chrono::{DateTime, Utc};

use crate::base::identity::SourceId;
use crate::base::text::counted;
use crate::bronze::discover::{LinksByPath, Listing};
use crate::bronze::holdings::{HeldSource, Holdings};
use crate::bronze::moves::Move;
use crate::bronze::source_file::SourceFile;
use crate::bronze::stamps::Stamps;
use crate::lake::Sources;
use crate::pipeline::OnChangedFile;

/// A file to load.
pub struct Arrival {
    /// The name that the file was first loaded under, which it keeps when it moves.
    pub name: String,
    pub file: SourceFile,
    /// The stamp as listed. A download is read from a copy, which has another.
    pub stamp: String,
    pub content: String,
    pub edition: u32,
    /// The sources whose rows it replaces. They stay if it turns out to be unreadable.
    pub replaces: Vec<SourceId>,
    /// When the same content was loaded before, unless this load is to count as new.
    pub loaded_at: Option<DateTime<Utc>>,
}

#[derive(Default)]
pub struct Changes {
    /// The table's sources, with their moves.
    pub sources: Sources,
    pub moves: Vec<Move>,
    pub links: LinksByPath,
    /// By path.
    pub to_load: BTreeMap<String, Arrival>,
    /// Sources that go with nothing in their place.
    pub removed: BTreeSet<SourceId>,
    /// A fingerprint of the format options.
    pub options: String,
    /// Whether every file is read again because the user asked, so that any may bring new columns.
    pub starts_afresh: bool,
    /// Why files that have not changed are loaded again.
    pub reload_reasons: BTreeSet<&'static str>,
    /// The sources that would be better for a reload, but whose files are gone, by that reason.
    pub not_reloadable: BTreeMap<&'static str, Vec<SourceId>>,
    /// The paths at which the file of restored rows is back.
    pub returned: BTreeSet<String>,
    pub stamps: Stamps,
}

impl Changes {
    /// Every source whose rows go: the removed and the replaced.
    pub fn dropped(&self) -> BTreeSet<SourceId> {
        let replaced = self.to_load.values().flat_map(|arrival| &arrival.replaces);
        replaced.chain(&self.removed).cloned().collect()
    }

    /// Whether what was withdrawn from this path has given way to other content.
    pub fn readmits(&self, path: &str) -> bool {
        self.to_load.contains_key(path) || self.returned.contains(path)
    }

    /// Whether a file has moved or gained a link, which the table must remember.
    pub fn has_new_paths(&self) -> bool {
        let is_news = |held: HeldSource| {
            let links = self.links.get(held.path());
            links.is_some_and(|links| *links != held.loaded.links)
        };
        !self.moves.is_empty() || Holdings::of(&self.sources).all().any(is_news)
    }

    pub fn move_notes(&self) -> impl Iterator<Item = String> {
        self.moves
            .iter()
            .map(|Move { from, to, .. }| format!("{from} has moved to {to}, and stays one file"))
    }

    pub fn reload_notes(&self) -> impl Iterator<Item = String> {
        self.reload_reasons
            .iter()
            .map(|reason| format!("files are loaded again, as {reason}"))
    }

    /// Says which of the sources that `--forget` removes would come back.
    pub fn still_listed_warnings(&self, listing: &Listing) -> Vec<String> {
        let mut warnings = Vec::new();
        for held in Holdings::of(&self.sources).all() {
            let path = held.path();
            if self.removed.contains(held.name) && listing.files.contains_key(path) {
                warnings.push(format!(
                    "{path} still matches `path`, so the next run loads it again unless it is \
                     moved away"
                ));
            }
        }
        warnings
    }

    /// Says which rows go, which could not be redone, and which files are copies of others.
    pub fn warnings(&self, on_changed_file: OnChangedFile, awaits_files: bool) -> Vec<String> {
        let mut warnings = Vec::new();
        for name in &self.removed {
            let rows = self.rows_of(std::slice::from_ref(name));
            warnings.push(format!("{name} is removed, with its {rows}"));
        }

        for (reason, names) in &self.not_reloadable {
            let names = first_few(names);
            warnings.push(format!(
                "{reason}, but {names} cannot be found to be read again; the rows stay as they were"
            ));
        }

        let hint = if awaits_files {
            ""
        } else {
            ". If it was caught half copied, set `settle` or `ready_marker`"
        };
        let mut path_by_content = self.untouched_paths_by_content();
        for (path, arrival) in &self.to_load {
            let changed = self.changed_file_warning(path, arrival, on_changed_file);
            warnings.extend(changed.map(|warning| warning + hint));

            let twin = *path_by_content.entry(&arrival.content).or_insert(path);
            if twin != path && arrival.file.entry.size > 0 {
                warnings.push(format!(
                    "{path} is identical to {twin}; both are loaded, and --forget removes one"
                ));
            }
        }
        warnings
    }

    fn changed_file_warning(
        &self,
        path: &str,
        arrival: &Arrival,
        on_changed_file: OnChangedFile,
    ) -> Option<String> {
        let mut replaced = arrival
            .replaces
            .iter()
            .filter_map(|name| self.sources.get(name));
        if replaced.any(|old| old.content != arrival.content) {
            let rows = self.rows_of(&arrival.replaces);
            let verb = if rows == "1 row" { "is" } else { "are" };
            return Some(format!("{path} has changed; its {rows} {verb} replaced"));
        }

        let Arrival { name, edition, .. } = arrival;
        let is_added_edition = *edition > 1 && arrival.replaces.is_empty();
        if on_changed_file == OnChangedFile::KeepBoth && is_added_edition {
            return Some(format!(
                "{path} has changed; this version is added as {name}#{edition}"
            ));
        }
        None
    }

    /// The files that are neither removed nor loaded, and that one to load is a copy of.
    fn untouched_paths_by_content(&self) -> HashMap<&String, &str> {
        let arriving: HashSet<&String> = self.to_load.values().map(|new| &new.content).collect();
        let mut paths = HashMap::new();
        for (name, source) in &self.sources {
            if let Some(loaded) = &source.loaded
                && arriving.contains(&source.content)
                && !self.removed.contains(name)
                && !self.to_load.contains_key(loaded.path())
            {
                paths.insert(&source.content, loaded.path());
            }
        }
        paths
    }

    /// As in "3 rows".
    fn rows_of(&self, names: &[SourceId]) -> String {
        let sources = names.iter().filter_map(|name| self.sources.get(name));
        counted(sources.map(|source| source.rows).sum(), "row")
    }
}

pub fn first_few(names: &[SourceId]) -> String {
    const SHOWN: usize = 10;
    let names: Vec<&str> = names.iter().map(SourceId::file_name).collect();
    if names.len() <= SHOWN {
        return names.join(", ");
    }
    format!(
        "{} and {} more",
        names[..SHOWN].join(", "),
        names.len() - SHOWN
    )
}
