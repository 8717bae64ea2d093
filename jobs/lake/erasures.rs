//! The standing list of what has been erased from a bronze table: salted digests, never values.
//!
//! Each erasure is a file that never changes. This is part of the lake format.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::names::ERASURES_FOLDER;
use super::snapshot::Snapshot;
use super::state_store::read_json;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::text::{TELLING_BYTES, is_word_boundary};
use crate::base::values::nested::ValuePath;
use crate::storage;

/// By source, and then by the digest of its file, the numbers of some rows.
pub type RowsByEdition = BTreeMap<SourceId, BTreeMap<String, BTreeSet<u64>>>;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Erasures {
    pub values: Vec<ErasedValues>,
    /// Those that were found, by their values or by their fixes.
    pub rows: RowsByEdition,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ErasedValues {
    pub path: ValuePath,
    salt: String,
    digests: BTreeSet<String>,
    /// In bytes. They say which parts of a text to digest.
    lengths: BTreeSet<usize>,
}

impl Erasures {
    /// Those that the table's state lists.
    pub fn of(table: &Snapshot) -> Result<Erasures> {
        Erasures::read(table, &table.state.bronze.erasures)
    }

    pub fn read(table: &Snapshot, files: &[String]) -> Result<Erasures> {
        let mut all = Erasures::default();
        for file in files {
            all.extend(read_json(&table.location, file)?);
        }
        Ok(all)
    }

    /// Also those that the state does not know: of an erasure that was killed, or from before the
    /// table's log was lost.
    pub fn files_in(table: &Snapshot) -> Result<Vec<String>> {
        let listed = storage::list(&table.location.join(ERASURES_FOLDER), &|_| false)?;
        let paths = listed
            .iter()
            .map(|entry| entry.location.relative_to(&table.location));
        let mut files: Vec<String> = paths.filter(|path| path.ends_with(".json")).collect();
        files.sort();
        Ok(files)
    }

    /// Gives its file.
    pub fn write(&self, table: &Snapshot, run_id: &str) -> Result<String> {
        let file = format!("{ERASURES_FOLDER}/{run_id}.json");
        storage::put(&table.location.join(&file), serde_json::to_vec(self)?)?;
        Ok(file)
    }

    /// Those of the values that are not erased yet. They share the earlier ones' salt, so that a
    /// load digests each row's value once.
    pub fn with_new_values(&self, path: &ValuePath, values: &[String]) -> Erasures {
        let salt = self.values.first().map(|known| known.salt.clone());
        let mut new = ErasedValues {
            path: path.clone(),
            salt: salt.unwrap_or_else(|| format!("{:032x}", rand::random::<u128>())),
            digests: BTreeSet::new(),
            lengths: BTreeSet::new(),
        };
        for value in values {
            if !self
                .values
                .iter()
                .any(|known| known.path == *path && known.has(value))
            {
                new.digests.insert(new.digest(canonical(value)));
                new.lengths.insert(canonical(value).len());
            }
        }
        Erasures {
            values: Vec::from_iter((!new.digests.is_empty()).then_some(new)),
            rows: RowsByEdition::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty() && self.rows.is_empty()
    }

    pub fn has_row(&self, source: &SourceId, content: &str, row: u64) -> bool {
        let rows = self
            .rows
            .get(source)
            .and_then(|editions| editions.get(content));
        rows.is_some_and(|rows| rows.contains(&row))
    }

    pub fn add_row(&mut self, source: &SourceId, content: &str, row: u64) {
        let editions = self.rows.entry(source.clone()).or_default();
        editions.entry(content.into()).or_default().insert(row);
    }

    pub fn extend(&mut self, other: Erasures) {
        for values in other.values {
            let mut known = self.values.iter_mut();
            match known.find(|known| known.path == values.path && known.salt == values.salt) {
                Some(known) => {
                    known.digests.extend(values.digests);
                    known.lengths.extend(values.lengths);
                }
                None => self.values.push(values),
            }
        }
        for (source, editions) in other.rows {
            let known = self.rows.entry(source).or_default();
            for (content, rows) in editions {
                known.entry(content).or_default().extend(rows);
            }
        }
    }

    pub fn are_mentioned_in(&self, text: &str) -> bool {
        self.values.iter().any(|values| values.are_in(text, 1))
    }

    /// Whether this text, put into a column of that name, would bring back an erased value.
    pub fn forbid(&self, column: &str, text: &str) -> bool {
        self.values.iter().any(|values| {
            (values.path.to_string() == column && values.has(text))
                || values.are_in(text, TELLING_BYTES)
        })
    }
}

impl ErasedValues {
    pub fn has(&self, value: &str) -> bool {
        let value = canonical(value);
        self.lengths.contains(&value.len()) && self.digests.contains(&self.digest(value))
    }

    /// Whether one of at least that length stands in the text as a word.
    pub fn are_in(&self, text: &str, least_bytes: usize) -> bool {
        let mut starts = (0..text.len()).filter(|start| is_word_boundary(text, *start));
        starts.any(|start| {
            let mut ends = self
                .lengths
                .range(least_bytes..)
                .map(|length| start + length);
            ends.any(|end| {
                is_word_boundary(text, end)
                    && self.digests.contains(&self.digest(&text[start..end]))
            })
        })
    }

    fn digest(&self, value: &str) -> String {
        let mut hasher = blake3::Hasher::new();
        hasher.update(self.salt.as_bytes()).update(value.as_bytes());
        hasher.finalize().to_hex()[..32].into()
    }
}

/// A column of whole numbers that a later file widens spells 42 as 42.0.
fn canonical(value: &str) -> &str {
    let value = value.trim();
    match value.split_once('.') {
        Some((whole, zeros))
            if whole.parse::<i64>().is_ok() && zeros.bytes().all(|byte| byte == b'0') =>
        {
            whole
        }
        _ => value,
    }
}
