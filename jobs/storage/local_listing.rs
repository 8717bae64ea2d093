//! Finds and describes local files.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use chrono::DateTime;
use rayon::prelude::*;
use walkdir::WalkDir;

use super::store::{Entry, Inode, missing};
use crate::base::error::{Error, Result};
use crate::base::location::Location;

const FILES_PER_THREAD: usize = 1024;

fn inode_of(metadata: &Metadata) -> Inode {
    (metadata.dev(), metadata.ino())
}

pub fn inode_at(path: &Path) -> Option<Inode> {
    fs::metadata(path).ok().as_ref().map(inode_of)
}

/// A glob is first tried as a name, and may be too long for one.
pub fn is_absent(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
    )
}

pub fn cannot_read(path: &Path, error: &io::Error) -> Error {
    let location = Location::Local(path.into());
    if is_absent(error) {
        missing(&location)
    } else {
        Error::input(format!("{location}: cannot read it: {error}"))
    }
}

/// Of what the path leads to. `None` for a broken link too.
fn metadata_at(path: &Path) -> Result<Option<Metadata>> {
    match fs::metadata(path) {
        Ok(metadata) => Ok(Some(metadata)),
        Err(error) if is_absent(&error) => Ok(None),
        Err(error) => Err(cannot_read(path, &error)),
    }
}

fn entry(path: PathBuf, metadata: &Metadata) -> Entry {
    // The change time moves even when a copy restores the modification time.
    let stamp = format!(
        "{:x}-{:x}.{:x}-{:x}.{:x}",
        metadata.len(),
        metadata.mtime(),
        metadata.mtime_nsec(),
        metadata.ctime(),
        metadata.ctime_nsec()
    );
    let modified = DateTime::from_timestamp(metadata.mtime(), metadata.mtime_nsec() as u32);
    Entry {
        location: Location::Local(path),
        size: metadata.len(),
        modified: modified.unwrap_or_default(),
        stamp,
        inode: Some(inode_of(metadata)),
    }
}

pub fn stat(path: &Path) -> Result<Option<Entry>> {
    let metadata = metadata_at(path)?.filter(Metadata::is_file);
    Ok(metadata.map(|metadata| entry(path.into(), &metadata)))
}

/// Every file beneath `root`, but for broken links and what vanishes meanwhile.
///
/// A link is followed unless it leads in a circle, even to a folder that another path reaches, so
/// that no name depends on which is met first.
pub fn list(root: &Path, enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
    let Some(inode) = inode_at(root) else {
        return Ok(Vec::new());
    };
    let is_wanted = |folder: &Path| {
        let relative = folder.strip_prefix(root).unwrap_or(folder);
        enter(&relative.to_string_lossy())
    };
    walk(root, &[inode], &is_wanted)
}

/// The files directly in `folder` whose names sort after `name`.
pub fn list_after(folder: &Path, name: &str) -> Result<Vec<Entry>> {
    let mut found = Vec::new();
    for child in WalkDir::new(folder).min_depth(1).max_depth(1) {
        if let Some(child) = unless_vanished(child, folder)?
            && child.file_name() > name
        {
            found.extend(stat(child.path())?);
        }
    }
    Ok(found)
}

/// `way_to_start` holds the folders from the root of the listing down to `start` itself.
///
/// A link to a folder gets a walk of its own. `WalkDir::follow_links` would take a link to any
/// folder above the root for a circle, and fail on a link to an unreadable folder that is not
/// wanted.
fn walk(
    start: &Path,
    way_to_start: &[Inode],
    is_wanted: &dyn Fn(&Path) -> bool,
) -> Result<Vec<Entry>> {
    let mut found = Vec::new();
    let mut plain_files = Vec::new();
    let mut way = way_to_start.to_vec();
    let mut children = WalkDir::new(start).min_depth(1).into_iter();

    while let Some(child) = children.next() {
        let Some(child) = unless_vanished(child, start)? else {
            continue;
        };
        if child.file_type().is_file() {
            plain_files.push(child.into_path());
            continue;
        }
        let Some(metadata) = metadata_at(child.path())? else {
            continue;
        };
        if metadata.is_file() {
            found.push(entry(child.into_path(), &metadata));
            continue;
        }
        if !metadata.is_dir() {
            continue;
        }

        way.truncate(way_to_start.len() + child.depth() - 1);
        let is_circle = way.contains(&inode_of(&metadata));
        way.push(inode_of(&metadata));

        let should_enter = !is_circle && is_wanted(child.path());
        if should_enter && child.path_is_symlink() {
            found.extend(walk(child.path(), &way, is_wanted)?);
        } else if !should_enter && child.file_type().is_dir() {
            children.skip_current_dir();
        }
    }

    // Asking for each file's size and times is most of a large listing.
    let paths = plain_files.par_iter().with_min_len(FILES_PER_THREAD);
    let described = paths.filter_map(|path| stat(path).transpose());
    found.extend(described.collect::<Result<Vec<_>>>()?);
    Ok(found)
}

fn unless_vanished<T>(step: walkdir::Result<T>, start: &Path) -> Result<Option<T>> {
    let error = match step {
        Ok(child) => return Ok(Some(child)),
        Err(error) => error,
    };
    match error.io_error() {
        Some(cause) if !is_absent(cause) => Err(cannot_read(error.path().unwrap_or(start), cause)),
        _ => Ok(None),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use tempfile::TempDir;

    use super::*;

    fn folder_with(files: &[&str]) -> TempDir {
        let folder = tempfile::tempdir().unwrap();
        for file in files {
            let path = folder.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "x").unwrap();
        }
        folder
    }

    fn names(root: &Path, enter: &dyn Fn(&str) -> bool) -> Vec<String> {
        let base = Location::Local(root.into());
        let mut names = Vec::new();
        for entry in list(root, enter).unwrap() {
            names.push(entry.location.relative_to(&base));
        }
        names.sort();
        names
    }

    #[test]
    fn links_are_followed_unless_broken_or_circular() {
        let folder = folder_with(&["root/a/1", "beside/2"]);
        let root = folder.path().join("root");
        symlink("a", root.join("alias")).unwrap();
        symlink("a/1", root.join("file")).unwrap();
        symlink("nowhere", root.join("broken")).unwrap();
        symlink("..", root.join("a/circle")).unwrap();
        symlink("..", root.join("above")).unwrap();

        let expected = ["a/1", "above/beside/2", "alias/1", "file"];
        assert_eq!(names(&root, &|_| true), expected);
    }

    #[test]
    fn unwanted_folders_are_spared_and_their_siblings_are_not() {
        let folder = folder_with(&["1", "a/2", "a/b/3", "c/4"]);
        symlink("a", folder.path().join("link")).unwrap();

        let enter = |relative: &str| !["a", "link/b"].contains(&relative);
        assert_eq!(names(folder.path(), &enter), ["1", "c/4", "link/2"]);
        assert_eq!(names(folder.path(), &|_| false), ["1"]);
    }

    #[test]
    fn a_file_or_a_missing_folder_has_nothing_beneath_it() {
        let folder = folder_with(&["1"]);
        assert!(names(&folder.path().join("1"), &|_| true).is_empty());
        assert!(names(&folder.path().join("missing"), &|_| true).is_empty());
    }

    #[test]
    fn what_vanishes_meanwhile_is_left_out() {
        let folder = folder_with(&["a/1", "b/2"]);
        let remove_all = |_: &str| {
            let _ = fs::remove_dir_all(folder.path());
            true
        };
        assert!(names(folder.path(), &remove_all).is_empty());
    }
}
