//! The source files that a table holds, by where each was last seen.

use std::collections::BTreeMap;

use crate::base::identity::SourceId;
use crate::lake::{Loaded, Source, Sources};

/// What a source may be called: its own name, its file's as loaded, and its file's since a move.
pub fn names_of<'a>(name: &'a SourceId, source: &'a Source) -> impl Iterator<Item = &'a str> {
    let loaded = source.loaded.as_ref();
    let file = loaded.map(|loaded| loaded.file.as_str());
    let moved_to = loaded.and_then(|loaded| loaded.moved_to.as_deref());
    [name.file(), file, moved_to].into_iter().flatten()
}

/// The rows of one edition of a file, or of one member of a zip.
#[derive(Clone, Copy)]
pub struct HeldSource<'a> {
    /// Its `_source_file`.
    pub name: &'a SourceId,
    pub source: &'a Source,
    pub loaded: &'a Loaded,
}

impl<'a> HeldSource<'a> {
    /// Where its file was last seen.
    pub fn path(&self) -> &'a str {
        self.loaded.path()
    }

    /// The digest of its file.
    pub fn content(&self) -> &'a str {
        &self.source.content
    }

    pub fn has_moved(&self) -> bool {
        self.loaded.moved_to.is_some()
    }

    pub fn is_same_edition(&self, other: &HeldSource) -> bool {
        self.loaded.file == other.loaded.file && self.loaded.edition == other.loaded.edition
    }
}

pub struct Holdings<'a> {
    /// The latest edition comes last.
    by_path: BTreeMap<&'a str, Vec<HeldSource<'a>>>,
    /// By the name that the file was loaded under.
    last_editions: BTreeMap<&'a str, u32>,
}

impl<'a> Holdings<'a> {
    pub fn of(sources: &'a Sources) -> Holdings<'a> {
        let mut by_path: BTreeMap<&str, Vec<HeldSource>> = BTreeMap::new();
        let mut last_editions: BTreeMap<&str, u32> = BTreeMap::new();
        for (name, source) in sources {
            let Some(loaded) = &source.loaded else {
                continue;
            };
            let held = HeldSource {
                name,
                source,
                loaded,
            };
            by_path.entry(held.path()).or_default().push(held);

            let last = last_editions.entry(&loaded.file).or_default();
            *last = loaded.edition.max(*last);
        }

        for at_path in by_path.values_mut() {
            at_path.sort_by_key(|held| (held.has_moved(), held.loaded.edition));
        }
        Holdings {
            by_path,
            last_editions,
        }
    }

    pub fn all(&self) -> impl Iterator<Item = HeldSource<'a>> {
        self.by_path.values().flatten().copied()
    }

    pub fn at(&self, path: &str) -> &[HeldSource<'a>] {
        self.by_path.get(path).map_or(&[], Vec::as_slice)
    }

    /// What was last known to be at the path, where a file with this stamp is now.
    pub fn current(&self, path: &str, stamp: &str) -> Option<HeldSource<'a>> {
        let at_path = self.at(path);
        // Several files may have been moved here, each over the last, and in any order.
        let moved_here = at_path
            .iter()
            .rfind(|held| held.has_moved() && held.loaded.stamp == stamp);
        moved_here.or(at_path.last()).copied()
    }

    /// Editions that have moved away count too, since they keep their names.
    pub fn next_edition(&self, file: &str) -> u32 {
        self.last_editions.get(file).map_or(1, |last| last + 1)
    }
}
