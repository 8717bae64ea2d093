//! The lines of a file that are no rows, as the audit keeps them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::text::{counted, shown};

/// For one option in one file. Later lines are only counted.
const MOST_LINES: usize = 200;
const MOST_BYTES_A_LINE: usize = 2000;

/// By the option that leaves them out.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SkippedLines(BTreeMap<String, SkippedByOption>);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct SkippedByOption {
    count: u64,
    lines: Vec<String>,
}

impl SkippedLines {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn texts(&self) -> impl Iterator<Item = &String> {
        self.0.values().flat_map(|skipped| &skipped.lines)
    }

    /// Leaves only their counts.
    pub fn hide_text(&mut self) {
        for skipped in self.0.values_mut() {
            skipped.lines.clear();
        }
    }

    /// A blank line does not count.
    pub(super) fn add(&mut self, option: &str, line: &str) {
        if line.trim().is_empty() {
            return;
        }
        let skipped = self.0.entry(option.into()).or_default();
        skipped.count += 1;
        if skipped.lines.len() < MOST_LINES {
            let end = line.floor_char_boundary(MOST_BYTES_A_LINE);
            skipped.lines.push(line[..end].into());
        }
    }

    pub(super) fn append(&mut self, later: SkippedLines) {
        for (option, more) in later.0 {
            let skipped = self.0.entry(option).or_default();
            skipped.count += more.count;
            skipped.lines.extend(more.lines);
            skipped.lines.truncate(MOST_LINES);
        }
    }

    /// One for each option.
    pub(super) fn remarks(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(option, skipped)| {
            let first = skipped.lines.first().map_or("", |line| line.trim());
            let start = shown(&first[..first.floor_char_boundary(80)]);
            format!(
                "`{option}` leaves out {}, from {start}",
                counted(skipped.count, "line")
            )
        })
    }
}
