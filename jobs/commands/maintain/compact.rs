//! Merging a table's small files.

use std::collections::HashSet;

use crate::base::error::Result;
use crate::lake::{DataFile, Snapshot, groups_to_merge};
use crate::run::Run;

/// Larger files keep their one source file, which makes replacing that source cheap.
const SMALL_FILE: u64 = 16 << 20;
const COMPACTED_FILE: u64 = 128 << 20;

/// The files that were merged, and into how many.
#[derive(Default)]
pub struct Compaction {
    pub sizes_before: Vec<u64>,
    pub files_after: u64,
}

pub fn compact(run: &Run, table: &Snapshot, dry_run: bool) -> Result<Compaction> {
    let groups = groups_to_rewrite(&table.files, &table.misleading_files());
    let sizes_before = groups.iter().flatten().map(|file| file.size).collect();
    if dry_run || groups.is_empty() {
        return Ok(Compaction {
            sizes_before,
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
        sizes_before,
        files_after: written as u64,
    })
}

/// Each group is to become one file. A file that would mislead other readers is rewritten even
/// when there is nothing to merge it with.
fn groups_to_rewrite(files: &[DataFile], misleading: &[&DataFile]) -> Vec<Vec<DataFile>> {
    let small = files.iter().filter(|file| file.size < SMALL_FILE);
    let mut groups = groups_to_merge(small, COMPACTED_FILE);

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
