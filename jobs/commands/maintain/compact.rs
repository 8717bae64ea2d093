//! Merging a table's small files.

use std::collections::{BTreeMap, HashSet};

use crate::base::error::Result;
use crate::lake::{DataFile, Snapshot};
use crate::run::Run;

/// Larger files keep their one source file, which makes replacing that source cheap.
const SMALL_FILE: u64 = 16 << 20;
const COMPACTED_FILE: u64 = 128 << 20;

/// How many files were merged, and into how many.
#[derive(Default)]
pub struct Compaction {
    pub files_before: u64,
    pub files_after: u64,
}

pub fn compact(run: &Run, table: &Snapshot, dry_run: bool) -> Result<Compaction> {
    let groups = groups_to_rewrite(&table.files, &table.misleading_files());
    let files_before = groups.iter().flatten().count() as u64;
    if dry_run || groups.is_empty() {
        return Ok(Compaction {
            files_before,
            files_after: groups.len() as u64,
        });
    }

    let Some(written) = run.lake.repack(&run.engine, table, groups)? else {
        tracing::info!(
            "{}: a job committed meanwhile, so it is not compacted this time",
            table.name
        );
        return Ok(Compaction::default());
    };
    Ok(Compaction {
        files_before,
        files_after: written as u64,
    })
}

/// Each group is to become one file. A file that would mislead other readers is rewritten even
/// when there is nothing to merge it with.
fn groups_to_rewrite(files: &[DataFile], misleading: &[&DataFile]) -> Vec<Vec<DataFile>> {
    let mut small_by_partition: BTreeMap<_, Vec<&DataFile>> = BTreeMap::new();
    // A keyed table merges its own small files, in the order of their keys.
    let is_mergeable = |file: &&DataFile| file.size < SMALL_FILE && file.keys.is_none();
    for file in files.iter().filter(is_mergeable) {
        small_by_partition
            .entry(&file.partition)
            .or_default()
            .push(file);
    }
    let mut groups: Vec<_> = small_by_partition.into_values().flat_map(pack).collect();
    groups.retain(|group| group.len() > 1);

    let merged: HashSet<String> = groups
        .iter()
        .flatten()
        .map(|file| file.path.clone())
        .collect();
    for &file in misleading {
        if !merged.contains(&file.path) {
            groups.push(vec![file.clone()]);
        }
    }
    groups
}

/// Fills one group after another, with the files of a source next to each other.
fn pack(mut files: Vec<&DataFile>) -> Vec<Vec<DataFile>> {
    files.sort_by_key(|file| (&file.source, &file.path));

    let mut groups = Vec::new();
    let mut group = Vec::new();
    let mut size = 0;
    for file in files {
        if size + file.size > COMPACTED_FILE {
            groups.push(std::mem::take(&mut group));
            size = 0;
        }
        size += file.size;
        group.push(file.clone());
    }
    groups.push(group);
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(path: &str, partition: &str, mebibytes: u64) -> DataFile {
        DataFile {
            path: path.into(),
            size: mebibytes << 20,
            rows: 1,
            partition: [("p".to_string(), Some(partition.to_string()))].into(),
            source: None,
            keys: None,
            stats: None,
            corrections: 1,
            logged_path: None,
        }
    }

    /// The paths in each group, run together.
    fn groups(files: &[DataFile], misleading: &[&DataFile]) -> Vec<String> {
        groups_to_rewrite(files, misleading)
            .into_iter()
            .map(|group| group.into_iter().map(|file| file.path).collect())
            .collect()
    }

    #[test]
    fn small_files_merge_within_their_partition() {
        let files = [
            file("b", "x", 15),
            file("a", "x", 1),
            file("c", "x", 16),
            file("d", "y", 1),
        ];

        assert_eq!(groups(&files, &[]), ["ab"]);
    }

    #[test]
    fn a_group_holds_up_to_128_mebibytes() {
        // Eight of 15 and one of 8 fill the first group exactly.
        let mut files =
            Vec::from(["a", "b", "c", "d", "e", "f", "g", "h"].map(|path| file(path, "x", 15)));
        files.extend([file("i", "x", 8), file("j", "x", 1), file("k", "x", 1)]);

        assert_eq!(groups(&files, &[]), ["abcdefghi", "jk"]);
    }

    #[test]
    fn a_misleading_file_is_rewritten_once_whatever_its_size() {
        let files = [file("a", "x", 1), file("b", "x", 1), file("c", "x", 500)];

        assert_eq!(groups(&files, &[&files[0], &files[2]]), ["ab", "c"]);
    }
}
