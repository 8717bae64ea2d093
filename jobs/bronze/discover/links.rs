//! Leaves one path to each local file, however many links lead to it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use crate::base::identity::{SourceId, base_name, folder_columns};
use crate::base::location::Location;
use crate::bronze::holdings::Holdings;
use crate::bronze::source_file::SourceFile;

pub struct DistinctFiles {
    /// By path.
    pub files: BTreeMap<String, SourceFile>,
    /// The sources that were loaded by way of a link, and by the path that stays as well.
    pub doubled: BTreeSet<SourceId>,
    pub links: LinksByPath,
}

/// For a path that stays, the file's paths that have another base name.
pub type LinksByPath = BTreeMap<String, BTreeSet<String>>;

/// A second path to a file.
struct PathAlias {
    path: String,
    /// The path that stays.
    original: String,
}

pub fn resolve_links(
    mut files: BTreeMap<String, SourceFile>,
    holdings: &Holdings,
) -> DistinctFiles {
    let mut doubled = BTreeSet::new();
    let mut links = LinksByPath::new();
    for alias in find_aliases(&files, holdings) {
        files.remove(&alias.path);
        if base_name(&alias.path) != base_name(&alias.original) {
            let others = links.entry(alias.original.clone()).or_default();
            others.insert(alias.path.clone());
        }

        let originals = holdings.at(&alias.original);
        for held in holdings.at(&alias.path) {
            if originals
                .iter()
                .any(|other| other.content() == held.content())
            {
                doubled.insert(held.name.clone());
            }
        }
    }
    DistinctFiles {
        files,
        doubled,
        links,
    }
}

fn find_aliases(files: &BTreeMap<String, SourceFile>, holdings: &Holdings) -> Vec<PathAlias> {
    let mut local: Vec<&SourceFile> = files
        .values()
        .filter(|file| file.entry.inode.is_some())
        .collect();
    local.sort_by_key(|file| file.entry.inode);
    local
        .chunk_by(|one, other| one.entry.inode == other.entry.inode)
        .filter(|linked| linked.len() > 1)
        .flat_map(|linked| aliases_among(linked.to_vec(), holdings))
        .collect()
}

/// `linked` are the paths of one inode.
fn aliases_among(mut linked: Vec<&SourceFile>, holdings: &Holdings) -> Vec<PathAlias> {
    // The path that is already loaded stays, or else the one with no link in it.
    linked.sort_by_cached_key(|file| (holdings.at(&file.path).is_empty(), !is_direct(file)));

    let mut aliases = Vec::new();
    let mut staying: Vec<&SourceFile> = Vec::new();
    for file in linked {
        match staying.iter().find(|other| gives_same_rows(other, file)) {
            Some(original) => aliases.push(PathAlias {
                path: file.path.clone(),
                original: original.path.clone(),
            }),
            None => staying.push(file),
        }
    }
    aliases
}

/// Tools that save space make hard links of equal files, which other folders give other values.
fn gives_same_rows(one: &SourceFile, other: &SourceFile) -> bool {
    real_path(one) == real_path(other) || folder_columns(&one.path) == folder_columns(&other.path)
}

fn is_direct(file: &SourceFile) -> bool {
    real_path(file).is_some_and(|real| real.ends_with(&file.path))
}

fn real_path(file: &SourceFile) -> Option<PathBuf> {
    match &file.entry.location {
        Location::Local(path) => path.canonicalize().ok(),
        _ => None,
    }
}
