//! The part of a table's state that grows with its sources, kept so that a commit only adds to it.
//!
//! Invariant: the pages, oldest first, and then the recent changes give exactly the state that was
//! committed. A page is a file, which never changes. The recent changes travel in the log entry
//! until they fill a page. A new page takes in the newest pages that are not much larger, so there
//! are about log n of them, and each entry is written again about log n times.
//!
//! This is part of the lake format. It touches no storage.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::data_file::DataFile;
use super::state::{Layout, Receipt, Source, Survey, TableState};
use crate::base::error::Result;
use crate::base::identity::SourceId;

const LARGEST_RECENT_BYTES: usize = 4 << 10;

/// `None` removes what an earlier page holds.
type Changed<K, V> = BTreeMap<K, Option<V>>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LedgerEntries {
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    sources: Changed<SourceId, Arc<Source>>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    surveys: Changed<SourceId, Arc<Survey>>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    basis: Changed<SourceId, String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    layouts: Changed<usize, Layout>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    tombstones: Changed<String, DataFile>,
}

/// The content of a page's file.
#[derive(Debug, Serialize, Deserialize)]
pub struct LedgerPage {
    /// The files of the pages that it took in. Earlier versions of the table still need them.
    pub replaces: Vec<String>,
    entries: LedgerEntries,
}

#[derive(Debug, Clone)]
pub struct FiledPage {
    /// Relative to the table.
    pub file: String,
    pub page: Arc<LedgerPage>,
}

/// A state as a log entry holds it.
#[derive(Serialize, Deserialize)]
pub struct LoggedState {
    /// Format 1 has no ledger, and its state is whole.
    #[serde(default)]
    ledger: Option<LedgerHead>,
    /// Apart from the state, as serde cannot keep JSON as text inside what it flattens.
    #[serde(default)]
    receipt: Option<Receipt>,
    #[serde(flatten)]
    state: TableState,
}

#[derive(Serialize, Deserialize)]
struct LedgerHead {
    pages: Vec<String>,
    recent: LedgerEntries,
}

/// What a commit stores of its state.
pub struct LedgerUpdate {
    pub logged: LoggedState,
    /// All that the state stands on. Only the last can be new.
    pub pages: Vec<FiledPage>,
}

/// How to store `state` on top of `pages`. A new page, if one is due, is named `new_file`.
pub fn update(pages: &[FiledPage], mut state: TableState, new_file: &str) -> Result<LedgerUpdate> {
    let all = LedgerEntries::take_from(&mut state);
    let mut pages = pages.to_vec();
    let mut recent = all.changes_since(&flattened(&pages));

    if serde_json::to_vec(&recent)?.len() > LARGEST_RECENT_BYTES {
        let replaced = pages.split_off(pages_that_stay(&pages, recent.count()));
        let page = LedgerPage {
            replaces: files_of(&replaced),
            entries: all.changes_since(&flattened(&pages)),
        };
        pages.push(FiledPage {
            file: new_file.into(),
            page: Arc::new(page),
        });
        recent = LedgerEntries::default();
    }

    let head = LedgerHead {
        pages: files_of(&pages),
        recent,
    };
    let logged = LoggedState {
        ledger: Some(head),
        receipt: state.receipt.take(),
        state,
    };
    Ok(LedgerUpdate { logged, pages })
}

/// Each page that stays has over four times the entries of all that comes after it.
fn pages_that_stay(pages: &[FiledPage], new_entries: usize) -> usize {
    let mut merged = new_entries;
    for (position, filed) in pages.iter().enumerate().rev() {
        let entries = filed.page.entries.count();
        if entries > 4 * merged {
            return position + 1;
        }
        merged += entries;
    }
    0
}

fn files_of(pages: &[FiledPage]) -> Vec<String> {
    pages.iter().map(|filed| filed.file.clone()).collect()
}

fn flattened(pages: &[FiledPage]) -> LedgerEntries {
    let mut all = LedgerEntries::default();
    for filed in pages {
        all.apply(filed.page.entries.clone());
    }
    all
}

impl LedgerPage {
    /// Most files have the guesses of the one before, and a copy is over half of a source's memory.
    pub fn with_shared_guesses(mut self) -> LedgerPage {
        let sources = self.entries.sources.values_mut().flatten();
        let mut previous = Arc::default();
        for loaded in sources.filter_map(|source| Arc::get_mut(source)?.loaded.as_mut()) {
            if loaded.guesses != previous {
                previous = loaded.guesses.clone();
            }
            loaded.guesses = previous.clone();
        }
        self
    }
}

impl LoggedState {
    pub fn page_files(&self) -> &[String] {
        self.ledger.as_ref().map_or(&[], |head| &head.pages)
    }

    /// `pages` are those of [`Self::page_files`].
    pub fn into_state(self, pages: &[FiledPage]) -> TableState {
        let mut state = self.state;
        state.receipt = self.receipt;
        if let Some(head) = self.ledger {
            let mut all = flattened(pages);
            all.apply(head.recent);
            all.put_into(&mut state);
        }
        state
    }
}

impl LedgerEntries {
    fn take_from(state: &mut TableState) -> LedgerEntries {
        let basis = state.gold.basis.as_mut();
        let revisions = basis.map(|basis| std::mem::take(&mut basis.revisions));
        LedgerEntries {
            sources: entered(std::mem::take(&mut state.sources)),
            surveys: entered(std::mem::take(&mut state.silver.surveys)),
            basis: entered(revisions.unwrap_or_default()),
            layouts: entered(state.bronze.layouts.drain(..).enumerate()),
            tombstones: entered(std::mem::take(&mut state.silver.tombstones)),
        }
    }

    fn put_into(self, state: &mut TableState) {
        state.sources = standing(self.sources);
        state.silver.surveys = standing(self.surveys);
        state.silver.tombstones = standing(self.tombstones);
        state.bronze.layouts = standing(self.layouts).into_values().collect();
        if let Some(basis) = &mut state.gold.basis {
            basis.revisions = standing(self.basis);
        }
    }

    fn count(&self) -> usize {
        self.sources.len()
            + self.surveys.len()
            + self.basis.len()
            + self.layouts.len()
            + self.tombstones.len()
    }

    fn apply(&mut self, mut later: LedgerEntries) {
        self.sources.append(&mut later.sources);
        self.surveys.append(&mut later.surveys);
        self.basis.append(&mut later.basis);
        self.layouts.append(&mut later.layouts);
        self.tombstones.append(&mut later.tombstones);
    }

    fn changes_since(&self, old: &LedgerEntries) -> LedgerEntries {
        LedgerEntries {
            sources: difference(&old.sources, &self.sources),
            surveys: difference(&old.surveys, &self.surveys),
            basis: difference(&old.basis, &self.basis),
            layouts: difference(&old.layouts, &self.layouts),
            tombstones: difference(&old.tombstones, &self.tombstones),
        }
    }
}

fn entered<K: Ord, V>(values: impl IntoIterator<Item = (K, V)>) -> Changed<K, V> {
    let entries = values.into_iter();
    entries.map(|(key, value)| (key, Some(value))).collect()
}

fn standing<K: Ord, V>(entries: Changed<K, V>) -> BTreeMap<K, V> {
    let entries = entries.into_iter();
    entries
        .filter_map(|(key, value)| Some((key, value?)))
        .collect()
}

/// `new` removes nothing of its own.
fn difference<K: Ord + Clone, V: PartialEq + Clone>(
    old: &Changed<K, V>,
    new: &Changed<K, V>,
) -> Changed<K, V> {
    let mut changed = Changed::new();
    let mut old = old.iter().filter(|(_, value)| value.is_some()).peekable();
    // Both are in order, so one walk compares them.
    for (key, now) in new {
        while let Some((gone, _)) = old.next_if(|(earlier, _)| *earlier < key) {
            changed.insert(gone.clone(), None);
        }
        let before = old.next_if(|(same, _)| *same == key);
        if before.map(|(_, value)| value) != Some(now) {
            changed.insert(key.clone(), now.clone());
        }
    }
    changed.extend(old.map(|(gone, _)| (gone.clone(), None)));
    changed
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn source(revision: usize) -> Arc<Source> {
        Arc::new(Source {
            revision: revision.to_string(),
            content: "0".repeat(64),
            rows: 1,
            loaded_at: Default::default(),
            loaded: None,
            checked: None,
        })
    }

    #[test]
    fn any_run_of_commits_reads_back_and_writes_little() {
        const COMMITS: usize = 600;

        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut state = TableState::default();
        let mut pages = Vec::new();
        let mut entries_written = 0;
        for commit in 0..COMMITS {
            let earlier = SourceId::from(random.random_range(0..=commit).to_string());
            state
                .sources
                .insert(commit.to_string().into(), source(commit));
            match random.random_range(0..8) {
                0 => state.sources.remove(&earlier),
                1 => state.sources.insert(earlier, source(commit)),
                _ => None,
            };

            let file = format!("page {commit}");
            let stored = update(&pages, state.clone(), &file).unwrap();
            pages = stored.pages;
            if let Some(new) = pages.last().filter(|last| last.file == file) {
                entries_written += new.page.entries.count();
            }

            let json = serde_json::to_string(&stored.logged).unwrap();
            let logged: LoggedState = serde_json::from_str(&json).unwrap();
            assert_eq!(logged.into_state(&pages).sources, state.sources);
            assert!(json.len() < 2 * LARGEST_RECENT_BYTES);
            assert!(pages.len() <= 5);
        }
        assert!((COMMITS..6 * COMMITS).contains(&entries_written));
    }
}
