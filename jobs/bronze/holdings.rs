//! The source files that a table holds, by where each was last seen.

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
    /// In order of path, and at each the latest edition last.
    by_path: Vec<HeldSource<'a>>,
    /// The name that each was loaded under, and its edition, in that order.
    editions: Vec<(&'a str, u32)>,
}

impl<'a> Holdings<'a> {
    pub fn of(sources: &'a Sources) -> Holdings<'a> {
        let mut by_path = Vec::with_capacity(sources.len());
        let mut editions = Vec::with_capacity(sources.len());
        for (name, source) in sources {
            if let Some(loaded) = &source.loaded {
                by_path.push(HeldSource {
                    name,
                    source,
                    loaded,
                });
                editions.push((loaded.file.as_str(), loaded.edition));
            }
        }

        by_path.sort_by_key(|held| (held.path(), held.has_moved(), held.loaded.edition));
        editions.sort();
        Holdings { by_path, editions }
    }

    pub fn all(&self) -> impl Iterator<Item = HeldSource<'a>> {
        self.by_path.iter().copied()
    }

    pub fn at(&self, path: &str) -> &[HeldSource<'a>] {
        let from_path = &self.by_path[self.by_path.partition_point(|held| held.path() < path)..];
        let count = from_path
            .iter()
            .take_while(|held| held.path() == path)
            .count();
        &from_path[..count]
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
        let end = self.editions.partition_point(|(name, _)| *name <= file);
        match self.editions[..end].last() {
            Some((name, last)) if *name == file => last + 1,
            _ => 1,
        }
    }
}
