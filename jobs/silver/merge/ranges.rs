//! Cuts the keys into ranges. It touches no storage.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::layout::KeyedFile;
use crate::lake::{KeyBytes, KeySpan};

/// Neighbouring files are merged once there are this many more than there need be.
const SPARE_FILES: usize = 4;

/// The default one holds every key.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct KeyRange {
    pub from: KeyBytes,
    /// It is not included. `None` has no end.
    pub until: Option<KeyBytes>,
}

impl KeyRange {
    #[inline]
    pub fn holds(&self, key: &[u8]) -> bool {
        &self.from.0[..] <= key && self.until.as_ref().is_none_or(|until| key < &until.0[..])
    }

    pub fn covers(&self, span: &KeySpan) -> bool {
        self.holds(&span.first.0) && self.holds(&span.last.0)
    }

    pub fn meets(&self, span: &KeySpan) -> bool {
        self.from <= span.last && self.until.as_ref().is_none_or(|until| span.first < *until)
    }
}

/// A range that no file reaches out of.
#[derive(Debug, Clone, Default)]
pub struct Segment {
    pub range: KeyRange,
    pub files: Vec<KeyedFile>,
}

impl Segment {
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|held| held.file.rows).sum()
    }

    fn is_crowded(&self) -> bool {
        let places = self
            .files
            .iter()
            .map(|held| (held.kind, &held.file.partition));
        let needed = places.collect::<BTreeSet<_>>().len();
        self.files.len() >= 2 * needed + SPARE_FILES
    }
}

/// As many as the files allow, in order. Together they hold every key.
pub fn segments(mut files: Vec<KeyedFile>) -> Vec<Segment> {
    files.sort_by(|a, b| {
        a.span()
            .map(|span| &span.first)
            .cmp(&b.span().map(|span| &span.first))
    });

    let mut segments = Vec::new();
    let mut open = Segment::default();
    let mut reach: Option<KeyBytes> = None;
    for held in files {
        if let Some(span) = held.span() {
            if reach.as_ref().is_some_and(|reach| *reach < span.first) {
                open.range.until = Some(span.first.clone());
                segments.push(std::mem::take(&mut open));
                open.range.from = span.first.clone();
            }
            reach = reach.max(Some(span.last.clone()));
        }
        open.files.push(held);
    }
    segments.push(open);
    segments
}

/// Cuts a range at every `step`th of those `sorted` keys that lie in it. It is left whole unless
/// it has over twice that many, so that a range which has just been cut has room to grow.
pub fn cut<K: AsRef<[u8]>>(range: &KeyRange, sorted: &[K], step: usize) -> Vec<KeyRange> {
    let first = sorted.partition_point(|key| key.as_ref() < &range.from.0[..]);
    let count = sorted[first..].partition_point(|key| range.holds(key.as_ref()));
    let inside = &sorted[first..first + count];
    if inside.len() <= 2 * step {
        return vec![range.clone()];
    }

    let mut ranges = Vec::new();
    let mut from = range.from.clone();
    for (before, key) in inside.iter().zip(&inside[step..]).step_by(step) {
        // One key is never cut in two.
        if before.as_ref() < key.as_ref() {
            let until = KeyBytes(key.as_ref().to_vec());
            ranges.push(KeyRange {
                from: std::mem::replace(&mut from, until.clone()),
                until: Some(until),
            });
        }
    }
    ranges.push(KeyRange {
        from,
        until: range.until.clone(),
    });
    ranges
}

/// The runs of neighbouring segments that would fit in one file for each partition, and have many
/// more.
pub fn crowded(segments: Vec<Segment>, rows_per_file: u64) -> Vec<Segment> {
    let mut runs: Vec<Segment> = Vec::new();
    for segment in segments {
        match runs.last_mut() {
            Some(run) if run.rows() + segment.rows() <= rows_per_file => {
                run.range.until = segment.range.until;
                run.files.extend(segment.files);
            }
            _ => runs.push(segment),
        }
    }
    runs.retain(Segment::is_crowded);
    runs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lake::DataFile;
    use crate::silver::merge::layout::ChangeKind;

    fn file(first: u8, last: u8, rows: u64) -> KeyedFile {
        let file = DataFile {
            path: format!("{first}-{last}"),
            size: 1,
            rows,
            partition: Default::default(),
            source: None,
            keys: Some(KeySpan {
                first: KeyBytes(vec![first]),
                last: KeyBytes(vec![last]),
            }),
            stats: None,
            corrections: 1,
            logged_path: None,
        };
        KeyedFile {
            file,
            kind: ChangeKind::Upsert,
            is_new: false,
        }
    }

    fn starts<'a>(ranges: impl IntoIterator<Item = &'a KeyRange>) -> Vec<Vec<u8>> {
        ranges
            .into_iter()
            .map(|range| range.from.0.clone())
            .collect()
    }

    #[test]
    fn files_that_share_a_key_share_a_segment() {
        let found = segments(vec![
            file(7, 8, 1),
            file(1, 5, 1),
            file(2, 3, 1),
            file(5, 6, 1),
        ]);

        assert_eq!(
            starts(found.iter().map(|segment| &segment.range)),
            [vec![], vec![7]]
        );
        assert_eq!(found[0].range.until, Some(KeyBytes(vec![7])));
        assert_eq!(
            (found[0].files.len(), found[1].range.until.clone()),
            (3, None)
        );
    }

    #[test]
    fn a_range_is_cut_only_when_it_is_overfull_and_never_inside_a_key() {
        let whole = KeyRange::default();
        let keys = |keys: &[u8]| keys.iter().map(|key| [*key]).collect::<Vec<_>>();

        assert_eq!(cut(&whole, &keys(&[1, 2, 3, 4]), 2).len(), 1);
        assert_eq!(
            starts(&cut(&whole, &keys(&[1, 2, 3, 4, 5]), 2)),
            [vec![], vec![3], vec![5]]
        );
        assert_eq!(
            starts(&cut(&whole, &keys(&[1, 1, 1, 1, 2]), 2)),
            [vec![], vec![2]]
        );
    }

    #[test]
    fn only_many_small_neighbours_are_crowded() {
        let small = |count: u8| (0..count).map(|key| file(key, key, 1)).collect::<Vec<_>>();

        assert!(crowded(segments(small(5)), 100).is_empty());
        assert_eq!(crowded(segments(small(6)), 100)[0].files.len(), 6);
        assert!(crowded(segments(small(50)), 5).is_empty());
    }
}
