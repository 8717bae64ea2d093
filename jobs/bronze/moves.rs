//! Tells a file that has moved from one that is new. Nothing here does I/O.
//!
//! A file has moved when it appears with the base name, content and `key=value` folders of one that
//! is no longer where it was. The name of a link to that one counts as its base name too.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::holdings::{HeldSource, Holdings};
use super::source_file::DigestedFile;
use crate::base::identity::{SourceId, base_name, folder_columns};
use crate::lake::Sources;
use crate::pipeline::OnChangedFile;

pub struct Move {
    pub from: String,
    pub to: String,
    stamp: String,
    content: String,
    /// The sources that move.
    sources: Vec<SourceId>,
    /// The sources of the file that it overwrote, where that replaces them.
    pub displaced: Vec<SourceId>,
}

impl Move {
    pub fn apply(&self, sources: &mut Sources) {
        for name in &self.sources {
            let Some(source) = sources.get_mut(name).map(Arc::make_mut) else {
                continue;
            };
            let Some(loaded) = &mut source.loaded else {
                continue;
            };

            let is_back = self.to == loaded.file;
            loaded.moved_to = (!is_back).then(|| self.to.clone());
            // Earlier editions move along, but the stamp vouches only for the content that is
            // there.
            if source.content == self.content {
                loaded.stamp = self.stamp.clone();
            }
        }
    }
}

pub struct MoveFinder<'a> {
    holdings: &'a Holdings<'a>,
    files: &'a [DigestedFile],
    on_changed_file: OnChangedFile,
    /// The sources that have the content of one of `files`, by base name and content.
    by_likeness: HashMap<(&'a str, &'a str), Vec<HeldSource<'a>>>,
    /// The content of each of `files`, by path.
    contents: HashMap<&'a str, &'a str>,
}

impl<'a> MoveFinder<'a> {
    pub fn new(
        holdings: &'a Holdings<'a>,
        files: &'a [DigestedFile],
        on_changed_file: OnChangedFile,
    ) -> Self {
        let mut by_likeness: HashMap<_, Vec<HeldSource>> = HashMap::new();
        let found: HashSet<&str> = files.iter().map(|found| found.content.as_str()).collect();
        for held in holdings.all().filter(|held| found.contains(held.content())) {
            let links = held.loaded.links.iter().map(String::as_str);
            for path in links.chain([held.path()]) {
                let likeness = (base_name(path), held.content());
                by_likeness.entry(likeness).or_default().push(held);
            }
        }
        let contents = files
            .iter()
            .map(|found| (found.file.path.as_str(), found.content.as_str()))
            .collect();

        MoveFinder {
            holdings,
            files,
            on_changed_file,
            by_likeness,
            contents,
        }
    }

    /// The paths that a file may have come from. [`Self::find`] must be told which have vanished.
    pub fn possible_origins(&self) -> BTreeSet<&'a str> {
        self.files
            .iter()
            .flat_map(|found| self.look_alikes(found))
            .map(|held| held.path())
            .collect()
    }

    pub fn find(&self, vanished: &BTreeSet<String>, is_snapshot: bool) -> Vec<Move> {
        let mut moves = Vec::new();
        // No source moves twice, however many copies of its file appear.
        let mut moved: BTreeSet<&SourceId> = BTreeSet::new();

        for found in self.files {
            let origin = self
                .look_alikes(found)
                .find(|held| !moved.contains(held.name) && self.has_left(held, vanished));
            let Some(origin) = origin else {
                continue;
            };

            let mut sources = Vec::new();
            for name in self.moving_with(&origin, vanished) {
                if moved.insert(name) {
                    sources.push(name.clone());
                }
            }
            moves.push(Move {
                from: origin.path().into(),
                to: found.file.path.clone(),
                stamp: found.stamp.clone(),
                content: found.content.clone(),
                sources,
                displaced: self.displaced_at(&found.file.path, is_snapshot),
            });
        }

        // A file that moved on before its path was taken was not overwritten.
        for one in &mut moves {
            one.displaced.retain(|name| !moved.contains(name));
        }
        moves
    }

    /// The sources held elsewhere that `found` could be, the latest first.
    fn look_alikes(&self, found: &'a DigestedFile) -> impl Iterator<Item = HeldSource<'a>> {
        let path = found.file.path.as_str();
        let alike = match self
            .by_likeness
            .get(&(base_name(path), found.content.as_str()))
        {
            Some(alike) if self.may_have_moved_in(found) => alike.as_slice(),
            _ => &[],
        };
        alike
            .iter()
            .rev()
            .copied()
            .filter(move |held| held.path() != path)
            .filter(move |held| folder_columns(held.path()) == folder_columns(path))
    }

    /// Not if it is what the table holds for its path, nor if it overwrote that against `fail`.
    fn may_have_moved_in(&self, found: &DigestedFile) -> bool {
        match self.holdings.current(&found.file.path, &found.stamp) {
            Some(old) => {
                old.content() != found.content && self.on_changed_file != OnChangedFile::Fail
            }
            None => true,
        }
    }

    fn has_left(&self, held: &HeldSource, vanished: &BTreeSet<String>) -> bool {
        if vanished.contains(held.path()) {
            return true;
        }

        // Under `keep_both`, an edition also leaves its path when the next one takes it.
        let last_known = self
            .holdings
            .at(held.path())
            .last()
            .map(HeldSource::content);
        let content_there = self.contents.get(held.path()).copied().or(last_known);
        self.on_changed_file == OnChangedFile::KeepBoth && content_there != Some(held.content())
    }

    /// All members of its edition. The latest edition of a vanished file takes the earlier along.
    fn moving_with(&self, origin: &HeldSource, vanished: &BTreeSet<String>) -> Vec<&'a SourceId> {
        let at_origin = self.holdings.at(origin.path());
        let is_latest = at_origin
            .last()
            .is_some_and(|latest| latest.is_same_edition(origin));
        let takes_all = is_latest && vanished.contains(origin.path());

        at_origin
            .iter()
            .filter(|held| takes_all || held.is_same_edition(origin))
            .map(|held| held.name)
            .collect()
    }

    /// The sources whose rows go when another file is moved onto their path.
    fn displaced_at(&self, path: &str, is_snapshot: bool) -> Vec<SourceId> {
        if self.on_changed_file != OnChangedFile::Replace {
            return Vec::new();
        }

        // A file that was itself moved here is a past delivery, and only `snapshot` forgets those.
        self.holdings
            .at(path)
            .iter()
            .filter(|old| is_snapshot || !old.has_moved())
            .map(|old| old.name.clone())
            .collect()
    }
}
