//! Decides what to load and what to drop. Bronze may hold the only copy, so it drops nothing by accident.
//!
//! A file is known by its content. Its stamp (size and times, or ETag) only says when that need not be read again.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::inspect::{Examined, Hashed, Look, inspect};
use super::listing::{self, SourceFile};
use crate::error::{Error, Result};
use crate::formats::ReadOptions;
use crate::job::{Outcome, Run};
use crate::lake::{Loaded, OWN_FOLDER, Source, Table};
use crate::location::Location;
use crate::pipeline::{Bronze, OnChangedFile};
use crate::storage;
use crate::text::{counted, fingerprint};

pub struct Arrival {
    pub file: SourceFile,
    /// The stamp as listed. A download is read from a copy, which has another.
    pub stamp: String,
    pub content: String,
    pub edition: u32,
    /// The sources whose rows it replaces.
    pub replaces: Vec<String>,
}

#[derive(Default)]
pub struct Changes {
    pub to_load: BTreeMap<String, Arrival>,
    /// Sources that go with nothing in their place.
    pub removed: BTreeSet<String>,
    /// Files that were sure to be loaded, and so were examined early.
    pub examined: Examined,
    pub unreadable: BTreeMap<String, Error>,
    /// A fingerprint of the format options.
    pub options: String,
    /// The stamp and content of each file that was touched but not changed, when that list has grown.
    stamps: Option<Stamps>,
}

type Stamps = BTreeMap<String, (String, String)>;
type Held<'a> = Vec<(&'a String, &'a Source, &'a Loaded)>;

/// Stamps are a cache beside the log, because a touched file must not give the table a new version.
fn stamps_file(table: &Table) -> Location {
    table.location.join(OWN_FOLDER).join("stamps.json")
}

/// Limits and unset options are left out, so that neither they nor options of later releases cause a reload.
fn options_fingerprint(options: &ReadOptions) -> Result<String> {
    let all: BTreeMap<String, serde_json::Value> = serde_json::from_value(serde_json::to_value(options)?)?;
    let is_set = |value: &serde_json::Value| !value.is_null() && value.as_array().is_none_or(|items| !items.is_empty());
    Ok(fingerprint(&all.iter().filter(|(key, value)| *key != "limits" && is_set(value)).collect::<Vec<_>>()))
}

/// The sources of each file, the latest edition last.
fn by_file(table: &Table) -> BTreeMap<&String, Held<'_>> {
    let mut files: BTreeMap<&String, Held> = BTreeMap::new();
    for (name, source, loaded) in
        table.record.sources.iter().filter_map(|(name, source)| Some((name, source, source.loaded.as_ref()?)))
    {
        files.entry(&loaded.file).or_default().push((name, source, loaded));
    }
    files.values_mut().for_each(|held| held.sort_by_key(|(.., loaded)| loaded.edition));
    files
}

impl Changes {
    pub fn find(
        run: &Run,
        table: &Table,
        bronze: &Bronze,
        options: &ReadOptions,
        outcome: &mut Outcome,
    ) -> Result<Changes> {
        let mut changes = Changes { options: options_fingerprint(options)?, ..Changes::default() };
        let (held, listing) = (by_file(table), listing::list(run, bronze)?);
        if !run.options.forget.is_empty() {
            for (name, _, loaded) in held
                .values()
                .flatten()
                .filter(|(name, _, loaded)| run.options.forget.iter().any(|file| file == *name || *file == loaded.file))
            {
                changes.removed.insert(name.to_string());
                if listing.files.contains_key(&loaded.file) {
                    outcome.warn(format!(
                        "{} still matches `path`, so the next run loads it again unless it is moved away",
                        loaded.file
                    ));
                }
            }
            return Ok(changes);
        }
        if let Some(path) = listing.unmatched.first().filter(|_| !bronze.allow_empty) {
            match (bronze.is_snapshot, table.exists()) {
                (false, true) => {
                    outcome.notes.extend(listing.unmatched.iter().map(|path| format!("no file matches {path}")))
                }
                (true, true) => {
                    return Err(Error::input(format!(
                        "no file matches {path}; set `allow_empty: true` if the snapshot should lose those rows"
                    )));
                }
                _ => return Err(Error::input(format!("no file matches {path}; check `path`, `data` and --data"))),
            }
        }

        let wanted = changes.options.clone();
        let needs_reload = |loaded: &Loaded| run.options.full_refresh || loaded.options != wanted;
        let mut files = listing.files;
        for (name, sources) in held.iter().filter(|(name, _)| !files.contains_key(**name)).collect::<Vec<_>>() {
            if bronze.is_snapshot {
                changes.removed.extend(sources.iter().map(|(name, ..)| name.to_string()));
            } else if sources.iter().any(|(.., loaded)| needs_reload(loaded)) {
                files.extend(
                    listing::find_one(&run.pipeline.data.resolve(name)?, name.to_string())?
                        .map(|file| (name.to_string(), file)),
                );
            }
        }

        let mut stamps: Stamps =
            storage::read(&stamps_file(table))?.and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default();
        let latest = |name: &String| held.get(name).and_then(|sources| sources.last());
        files.retain(|name, file| {
            latest(name).is_none_or(|(_, source, loaded)| {
                let was_seen = stamps
                    .get(name)
                    .is_some_and(|(stamp, content)| *stamp == file.entry.stamp && *content == source.content);
                needs_reload(loaded) || (loaded.stamp != file.entry.stamp && !was_seen)
            })
        });
        let mut has_new_stamps = false;
        let new = files
            .values()
            .filter(|file| latest(&file.name).is_none() && !matches!(file.entry.location, Location::Web(_)));
        let looks = files.values().map(|file| (Look::Content, file)).chain(new.map(|file| (Look::Columns, file)));
        let (hashed, examined) = inspect(run, options, looks.collect())?;
        changes.examined = examined;
        for Hashed { file, stamp, content } in hashed {
            let (name, known) = (file.name.clone(), latest(&file.name));
            let content = match content {
                Ok(content) => content,
                Err(error) => {
                    changes.examined.remove(&name);
                    changes.unreadable.insert(name, error);
                    continue;
                }
            };
            let edition = match (known, bronze.on_changed_file) {
                (None, _) => 1,
                (Some((_, source, loaded)), _) if source.content == content && !needs_reload(loaded) => {
                    stamps.insert(name, (stamp, content));
                    has_new_stamps = true;
                    continue;
                }
                (Some((_, source, loaded)), policy)
                    if source.content == content || policy == OnChangedFile::Replace =>
                {
                    loaded.edition
                }
                (Some((.., loaded)), OnChangedFile::KeepBoth) => loaded.edition + 1,
                _ => {
                    return Err(Error::input(format!(
                        "{name} has changed since it was loaded, and `on_changed_file` is `fail`; restore it, or --forget it first"
                    )));
                }
            };
            let replaces = held
                .get(&name)
                .into_iter()
                .flatten()
                .filter(|(.., loaded)| loaded.edition == edition)
                .map(|(name, ..)| name.to_string())
                .collect();
            changes.to_load.insert(name, Arrival { file, stamp, content, edition, replaces });
        }
        changes.stamps = has_new_stamps.then_some(stamps);

        let replaced: BTreeSet<&String> = changes.to_load.values().flat_map(|arrival| &arrival.replaces).collect();
        let is_covered = |name: &String, loaded: &Loaded| {
            replaced.contains(name) || changes.removed.contains(name) || changes.unreadable.contains_key(&loaded.file)
        };
        let gone: Vec<String> = held
            .values()
            .flatten()
            .filter(|(name, _, loaded)| needs_reload(loaded) && !is_covered(name, loaded))
            .map(|(name, ..)| name.to_string())
            .collect();
        if !gone.is_empty() && !run.options.drop_missing {
            let why = if run.options.full_refresh { "--full-refresh" } else { "a change of format options" };
            let (count, some) = (counted(gone.len() as u64, "file"), gone[..gone.len().min(10)].join(", "));
            return Err(Error::input(format!(
                "{why} needs {count} that cannot be found ({some}); put them back, or pass --drop-missing to lose their rows"
            )));
        }
        changes.removed.extend(gone);
        Ok(changes)
    }

    pub fn remember_stamps(&self, run: &Run, table: &Table) -> Result<()> {
        self.stamps
            .as_ref()
            .filter(|_| !run.options.dry_run)
            .map_or(Ok(()), |stamps| storage::put(&stamps_file(table), serde_json::to_vec(stamps)?))
    }

    /// Says which rows go, and which files are copies of others.
    pub fn warnings(&self, table: &Table, bronze: &Bronze) -> Vec<String> {
        let sources = &table.record.sources;
        let rows = |names: &[String]| {
            counted(names.iter().filter_map(|name| sources.get(name)).map(|source| source.rows).sum(), "row")
        };
        let mut warnings: Vec<String> = self
            .removed
            .iter()
            .map(|name| format!("{name} is removed, with its {}", rows(std::slice::from_ref(name))))
            .collect();
        let staying = sources
            .iter()
            .filter(|(name, _)| !self.removed.contains(*name))
            .filter_map(|(_, source)| Some((&source.content, &source.loaded.as_ref()?.file)));
        let mut twins: HashMap<&String, &String> =
            staying.filter(|(_, file)| !self.to_load.contains_key(*file)).collect();
        for (name, arrival) in &self.to_load {
            let is_changed =
                arrival.replaces.iter().filter_map(|name| sources.get(name)).any(|old| old.content != arrival.content);
            if is_changed {
                warnings.push(format!("{name} has changed; its {} are replaced", rows(&arrival.replaces)));
            } else if bronze.on_changed_file == OnChangedFile::KeepBoth
                && arrival.edition > 1
                && arrival.replaces.is_empty()
            {
                warnings.push(format!("{name} has changed; this version is added as {name}#{}", arrival.edition));
            }
            let twin = *twins.entry(&arrival.content).or_insert(name);
            if twin != name && arrival.file.entry.size > 0 {
                warnings.push(format!("{name} is identical to {twin}; both are loaded, and --forget removes one"));
            }
        }
        warnings
    }
}
