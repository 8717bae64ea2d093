//! One file under several paths: it has moved, or links lead to it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use indexmap::IndexMap;
use percent_encoding::percent_decode_str;

use super::holdings::{Held, Holdings, Sources};
use super::listing::SourceFile;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::text::normalise;
use crate::pipeline::{Bronze, OnChangedFile};
use crate::storage;

/// The columns that a path's `key=value` folders stand for.
pub fn folder_columns(path: &str) -> IndexMap<String, Option<String>> {
    let decoded = |text: &str| {
        percent_decode_str(text)
            .decode_utf8()
            .map_or_else(|_| text.to_string(), |text| text.into_owned())
    };
    let folders = path
        .rsplit_once('/')
        .into_iter()
        .flat_map(|(folders, _)| folders.split('/'));

    let mut columns = IndexMap::new();
    for (key, value) in folders.filter_map(|folder| folder.split_once('=')) {
        let is_null = matches!(value, "" | "__HIVE_DEFAULT_PARTITION__");
        columns.insert(normalise(&decoded(key)), (!is_null).then(|| decoded(value)));
    }
    columns.shift_remove("");
    columns
}

fn base_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Leaves one path to each local file. Gives each path that it took out, with the one that stays.
pub fn remove_aliases(
    files: &mut BTreeMap<String, SourceFile>,
    holdings: &Holdings,
) -> Vec<(String, String)> {
    let mut by_inode: BTreeMap<_, Vec<&SourceFile>> = BTreeMap::new();
    for file in files.values() {
        if let Some(inode) = storage::identity(&file.entry.location) {
            by_inode.entry(inode).or_default().push(file);
        }
    }

    let mut aliases = Vec::new();
    for mut linked in by_inode.into_values().filter(|linked| linked.len() > 1) {
        let real_path = |file: &SourceFile| match &file.entry.location {
            Location::Local(path) => path.canonicalize().ok(),
            _ => None,
        };
        // The path that is already loaded stays, or else the one with no link in it.
        let is_direct =
            |file: &SourceFile| real_path(file).is_some_and(|real| real.ends_with(&file.name));
        linked.sort_by_cached_key(|file| (holdings.at(&file.name).is_empty(), !is_direct(file)));

        let mut staying: Vec<&SourceFile> = Vec::new();
        for file in linked {
            // Tools that save space make hard links of equal files, which other folders give other values.
            let is_same = |other: &&&SourceFile| {
                real_path(other) == real_path(file)
                    || folder_columns(&other.name) == folder_columns(&file.name)
            };
            match staying.iter().find(is_same) {
                Some(other) => aliases.push((file.name.clone(), other.name.clone())),
                None => staying.push(file),
            }
        }
    }
    aliases
        .iter()
        .for_each(|(alias, _)| drop(files.remove(alias)));
    aliases
}

/// A file as this run found it.
pub struct Sighting<'a> {
    pub path: &'a str,
    pub stamp: &'a str,
    pub content: &'a str,
}

pub struct Move {
    pub from: String,
    pub to: String,
    stamp: String,
    content: String,
    sources: Vec<String>,
    /// The sources of the file that it overwrote, where that replaces them.
    pub displaced: Vec<String>,
}

/// The files that have appeared with the base name, content and `key=value` folders of one that is no longer there.
pub fn find_moves(
    holdings: &Holdings,
    seen: &[Sighting],
    bronze: &Bronze,
    exists: &dyn Fn(&str) -> Result<bool>,
) -> Result<Vec<Move>> {
    let mut by_likeness: HashMap<(&str, &str), Vec<Held>> = HashMap::new();
    for held in holdings.all() {
        by_likeness
            .entry((base_name(held.loaded.path()), &held.source.content))
            .or_default()
            .push(held);
    }
    let contents: HashMap<&str, &str> = seen.iter().map(|file| (file.path, file.content)).collect();
    let policy = bronze.on_changed_file;

    let mut moves = Vec::new();
    let mut taken = BTreeSet::new();
    for file in seen {
        let overwritten = holdings.current(file.path, file.stamp);
        if overwritten
            .is_some_and(|old| old.source.content == file.content || policy == OnChangedFile::Fail)
        {
            continue;
        }
        for like in by_likeness
            .get(&(base_name(file.path), file.content))
            .into_iter()
            .flatten()
            .rev()
        {
            let from = like.loaded.path();
            if from == file.path
                || taken.contains(like.name)
                || folder_columns(from) != folder_columns(file.path)
            {
                continue;
            }

            let there = holdings.at(from);
            let is_latest = there
                .last()
                .is_some_and(|latest| latest.is_same_edition(like));
            let is_gone = !exists(from)?;
            // Under `keep_both`, an edition also leaves its path when the next one takes it.
            let content_there = contents
                .get(from)
                .copied()
                .or(there.last().map(|latest| latest.source.content.as_str()));
            let is_superseded =
                policy == OnChangedFile::KeepBoth && content_there != Some(file.content);
            if !is_gone && !is_superseded {
                continue;
            }

            let moving = there
                .iter()
                .filter(|held| (is_gone && is_latest) || held.is_same_edition(like));
            let sources: Vec<String> = moving
                .map(|held| held.name)
                .filter(|name| taken.insert(*name))
                .cloned()
                .collect();
            // A file that was itself moved here is a past delivery, and only a snapshot forgets those.
            let is_replaced = |old: &Held| {
                policy == OnChangedFile::Replace
                    && (bronze.is_snapshot || old.loaded.moved_to.is_none())
            };
            let displaced = holdings
                .at(file.path)
                .iter()
                .filter(|old| is_replaced(old))
                .map(|old| old.name.clone());
            moves.push(Move {
                from: from.into(),
                to: file.path.into(),
                stamp: file.stamp.into(),
                content: file.content.into(),
                sources,
                displaced: displaced.collect(),
            });
            break;
        }
    }
    moves
        .iter_mut()
        .for_each(|one| one.displaced.retain(|name| !taken.contains(name)));
    Ok(moves)
}

impl Move {
    pub fn apply(&self, sources: &mut Sources) {
        for name in &self.sources {
            let Some(source) = sources.get_mut(name) else {
                continue;
            };
            let Some(loaded) = &mut source.loaded else {
                continue;
            };
            loaded.moved_to = (self.to != loaded.file).then(|| self.to.clone());
            if source.content == self.content {
                loaded.stamp = self.stamp.clone();
            }
        }
    }
}
