//! The source files that a table holds, by where each was last seen.

use std::collections::BTreeMap;

use crate::lake::{Loaded, Source};

pub type Sources = BTreeMap<String, Source>;

/// The rows of one edition of a file, or of one member of a zip.
#[derive(Clone, Copy)]
pub struct Held<'a> {
    /// Its `_source_file`.
    pub name: &'a String,
    pub source: &'a Source,
    pub loaded: &'a Loaded,
}

impl Held<'_> {
    pub fn is_same_edition(&self, other: &Held) -> bool {
        self.loaded.file == other.loaded.file && self.loaded.edition == other.loaded.edition
    }
}

pub struct Holdings<'a> {
    /// The latest edition comes last.
    by_path: BTreeMap<&'a str, Vec<Held<'a>>>,
    /// By the name that the file was loaded under.
    last_editions: BTreeMap<&'a str, u32>,
}

impl<'a> Holdings<'a> {
    pub fn of(sources: &'a Sources) -> Holdings<'a> {
        let mut holdings = Holdings {
            by_path: BTreeMap::new(),
            last_editions: BTreeMap::new(),
        };
        for (name, source) in sources {
            let Some(loaded) = &source.loaded else {
                continue;
            };
            holdings
                .by_path
                .entry(loaded.path())
                .or_default()
                .push(Held {
                    name,
                    source,
                    loaded,
                });
            let last = holdings.last_editions.entry(&loaded.file).or_default();
            *last = loaded.edition.max(*last);
        }
        for held in holdings.by_path.values_mut() {
            held.sort_by_key(|held| (held.loaded.moved_to.is_some(), held.loaded.edition));
        }
        holdings
    }

    pub fn all(&self) -> impl Iterator<Item = Held<'a>> {
        self.by_path.values().flatten().copied()
    }

    pub fn at(&self, path: &str) -> &[Held<'a>] {
        self.by_path.get(path).map_or(&[], Vec::as_slice)
    }

    /// What was last known to be at the path, where a file with this stamp is now.
    pub fn current(&self, path: &str, stamp: &str) -> Option<Held<'a>> {
        let held = self.at(path);
        // Several files may have been moved here, each over the last, and in any order.
        let moved_here = held
            .iter()
            .rfind(|held| held.loaded.moved_to.is_some() && held.loaded.stamp == stamp);
        moved_here.or(held.last()).copied()
    }

    /// Editions that have moved away count too, since they keep their names.
    pub fn next_edition(&self, file: &str) -> u32 {
        self.last_editions.get(file).map_or(1, |last| last + 1)
    }
}
