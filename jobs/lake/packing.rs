//! Decides which small files to merge with which. It touches no storage.

use std::collections::BTreeMap;

use super::data_file::DataFile;

/// Groups of two or more, each of one partition and at most `most_bytes`.
pub fn groups_to_merge<'a>(
    files: impl IntoIterator<Item = &'a DataFile>,
    most_bytes: u64,
) -> Vec<Vec<DataFile>> {
    let mut by_partition: BTreeMap<_, Vec<&DataFile>> = BTreeMap::new();
    // A keyed table merges its own small files, in the order of their keys.
    for file in files.into_iter().filter(|file| file.keys.is_none()) {
        by_partition.entry(&file.partition).or_default().push(file);
    }

    let partitions = by_partition.into_values();
    let groups = partitions.flat_map(|files| pack(files, most_bytes));
    groups.filter(|group| group.len() > 1).collect()
}

/// Fills one group after another, with the files of a source next to each other.
fn pack(mut files: Vec<&DataFile>, most_bytes: u64) -> Vec<Vec<DataFile>> {
    files.sort_by_key(|file| (&file.source, &file.path));

    let mut groups = Vec::new();
    let mut group = Vec::new();
    let mut size = 0;
    for file in files {
        if size + file.size > most_bytes {
            groups.push(std::mem::take(&mut group));
            size = 0;
        }
        size += file.size;
        group.push(file.clone());
    }
    groups.push(group);
    groups
}
