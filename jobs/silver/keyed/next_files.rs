//! The files of a keyed table's next version, and whose rows they hold. It touches no storage.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::lake::{DataFile, Sources};
use crate::silver::merge::{BucketResult, KeyedFile, RowsBySource, add_rows};

pub struct NextFiles {
    /// By path.
    files: BTreeMap<String, KeyedFile>,
    /// The paths of the published data files.
    published: BTreeSet<String>,
    /// By path, all that this run has written, whether or not they are still wanted.
    written: BTreeMap<String, KeyedFile>,
    rows_gained: RowsBySource,
    rows_lost: RowsBySource,
    /// The sources whose rows may differ from the published ones.
    touched: BTreeSet<SourceId>,
}

impl NextFiles {
    pub fn new(held: &[KeyedFile], sources: &Sources) -> NextFiles {
        let data_files = held.iter().filter(|held| held.kind.has_values());
        NextFiles {
            files: held
                .iter()
                .map(|held| (held.file.path.clone(), held.clone()))
                .collect(),
            published: data_files.map(|held| held.file.path.clone()).collect(),
            written: BTreeMap::new(),
            rows_gained: sources
                .iter()
                .map(|(id, source)| (id.clone(), source.rows))
                .collect(),
            rows_lost: RowsBySource::new(),
            touched: BTreeSet::new(),
        }
    }

    pub fn note_written<'a>(&mut self, files: impl IntoIterator<Item = &'a KeyedFile>) {
        self.written.extend(
            files
                .into_iter()
                .map(|held| (held.file.path.clone(), held.clone())),
        );
    }

    /// Takes what `merge` made of the files `given`, the new ones of which held `new_rows`.
    pub fn replace(&mut self, given: &[KeyedFile], new_rows: RowsBySource, result: &BucketResult) {
        self.remove(given, result.rows_folded.clone());
        let kept = given
            .iter()
            .filter(|held| result.kept.contains(&held.file.path));
        for held in kept.chain(&result.written) {
            let merged = KeyedFile {
                is_new: false,
                ..held.clone()
            };
            self.files.insert(held.file.path.clone(), merged);
        }
        add_rows(&mut self.rows_gained, new_rows);
        add_rows(&mut self.rows_gained, result.rows_made.clone());
        self.touched.extend(result.rows_made.keys().cloned());
    }

    /// `rows` are those that go with them.
    pub fn remove(&mut self, files: &[KeyedFile], rows: RowsBySource) {
        for held in files {
            self.files.remove(&held.file.path);
        }
        self.touched.extend(rows.keys().cloned());
        add_rows(&mut self.rows_lost, rows);
    }

    /// For keys that are replayed, whose rows need not be folded to be new.
    pub fn touch<'a>(&mut self, sources: impl IntoIterator<Item = &'a SourceId>) {
        self.touched.extend(sources.into_iter().cloned());
    }

    pub fn has_touched(&self, source: &SourceId) -> bool {
        self.touched.contains(source)
    }

    pub fn rows_of(&self, source: &SourceId) -> Result<u64> {
        let count = |rows: &RowsBySource| rows.get(source).copied().unwrap_or(0);
        let rows = count(&self.rows_gained).checked_sub(count(&self.rows_lost));
        rows.ok_or_else(|| {
            Error::bug(format!(
                "the merge took more rows of {source} than there were"
            ))
        })
    }

    pub fn files(&self) -> impl Iterator<Item = &KeyedFile> {
        self.files.values()
    }

    pub fn is_from_this_run(&self, held: &KeyedFile) -> bool {
        self.written.contains_key(&held.file.path)
    }

    /// Those that this run wrote only on the way.
    pub fn spent(&self) -> impl Iterator<Item = &KeyedFile> {
        self.written
            .values()
            .filter(|held| !self.files.contains_key(&held.file.path))
    }

    pub fn data_files(&self) -> impl Iterator<Item = &DataFile> {
        self.files()
            .filter(|held| held.kind.has_values())
            .map(|held| &held.file)
    }

    pub fn added(&self) -> Vec<DataFile> {
        self.data_files()
            .filter(|file| !self.published.contains(&file.path))
            .cloned()
            .collect()
    }

    pub fn dropped_paths(&self) -> BTreeSet<String> {
        self.published
            .iter()
            .filter(|path| !self.files.contains_key(*path))
            .cloned()
            .collect()
    }

    pub fn tombstones(&self) -> BTreeMap<String, DataFile> {
        let tombstones = self.files().filter(|held| !held.kind.has_values());
        let entry = |held: &KeyedFile| {
            (
                held.file.path.clone(),
                DataFile {
                    stats: None,
                    ..held.file.clone()
                },
            )
        };
        tombstones.map(entry).collect()
    }
}
