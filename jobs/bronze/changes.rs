//! Decides what to load and what to drop.
//!
//! Invariant: bronze may hold the only copy, so rows go only when their file's new content replaces them, when a
//! snapshot no longer has the file, when they are there twice, or when a flag asks for it.
//!
//! A file is known by its content. Its stamp (size and times, or ETag) only says when that need not be read again.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::holdings::{Held, Holdings, Sources};
use super::inspect::{Examined, Hashed, Look, inspect};
use super::listing::{self, Listing, SourceFile};
use super::paths::{Sighting, find_moves, remove_aliases};
use super::reload::Reloads;
use super::stamps::Stamps;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::text::counted;
use crate::formats::ReadOptions;
use crate::lake::Snapshot;
use crate::pipeline::{Bronze, OnChangedFile};
use crate::run::{Outcome, Run};

pub struct Arrival {
    /// The name that the file was first loaded under, which it keeps when it moves.
    pub name: String,
    pub file: SourceFile,
    /// The stamp as listed. A download is read from a copy, which has another.
    pub stamp: String,
    pub content: String,
    pub edition: u32,
    /// The sources whose rows it replaces.
    pub replaces: Vec<String>,
    /// When the same content was loaded before, unless this load is to count as new.
    pub loaded_at: Option<DateTime<Utc>>,
}

#[derive(Default)]
pub struct Changes {
    /// The table's sources, with their moves.
    pub sources: Sources,
    pub has_moves: bool,
    /// By path.
    pub to_load: BTreeMap<String, Arrival>,
    /// Sources that go with nothing in their place.
    pub removed: BTreeSet<String>,
    /// Files that were likely to be loaded, and so were examined early.
    pub examined: Examined,
    pub unreadable: BTreeMap<String, Error>,
    /// A fingerprint of the format options.
    pub options: String,
    /// Whether every file is read again because the user asked, so that any may bring new columns.
    pub starts_afresh: bool,
    /// Why files that have not changed are loaded again.
    pub reload_reasons: BTreeSet<&'static str>,
    /// The sources that would be better for a reload, but whose files are gone, by that reason.
    stranded: BTreeMap<&'static str, Vec<String>>,
    pub stamps: Stamps,
}

impl Changes {
    pub fn find(
        run: &Run,
        table: &Arc<Snapshot>,
        bronze: &Bronze,
        options: &ReadOptions,
        outcome: &mut Outcome,
    ) -> Result<Changes> {
        let reloads = Reloads::new(run, table, bronze, options)?;
        let mut changes = Changes {
            sources: table.state.sources.clone(),
            options: reloads.options.clone(),
            ..Changes::default()
        };
        let before = Holdings::of(&table.state.sources);
        let listing = listing::list(run, bronze)?;
        if !run.options.forget.is_empty() {
            changes.forget(&run.options.forget, &before, &listing, outcome);
            return Ok(changes);
        }
        check_matches(run, table, bronze, &listing, outcome)?;

        let mut files = listing.files;
        for (alias, path) in remove_aliases(&mut files, &before) {
            let is_doubled = |held: &&Held| {
                before
                    .at(&path)
                    .iter()
                    .any(|other| other.source.content == held.source.content)
            };
            changes.removed.extend(
                before
                    .at(&alias)
                    .iter()
                    .filter(is_doubled)
                    .map(|held| held.name.clone()),
            );
        }
        let listed: BTreeSet<String> = files.keys().cloned().collect();
        // A file that `path` no longer matches may still be there to be read again.
        let find = |path: &str| listing::find_one(&run.pipeline.data.resolve(path)?, path.into());
        for held in before
            .all()
            .filter(|held| !bronze.is_snapshot && reloads.is_wanted(held))
        {
            if !files.contains_key(held.loaded.path()) && !changes.removed.contains(held.name) {
                files.extend(find(held.loaded.path())?.map(|file| (file.name.clone(), file)));
            }
        }

        changes.stamps = Stamps::read(table)?;
        files.retain(|path, file| {
            let current = before.current(path, &file.entry.stamp);
            current.is_none_or(|held| {
                reloads.is_wanted(&held) || !changes.stamps.vouch_for(&held, &file.entry.stamp)
            })
        });
        let hashed = changes.hash(run, options, &files, &before)?;

        let seen = hashed.iter().map(|(file, stamp, content)| Sighting {
            path: &file.name,
            stamp,
            content,
        });
        let exists = |path: &str| Ok(listed.contains(path) || find(path)?.is_some());
        for moved in find_moves(&before, &seen.collect::<Vec<_>>(), bronze, &exists)? {
            outcome.notes.push(format!(
                "{} has moved to {}, and stays one file",
                moved.from, moved.to
            ));
            moved.apply(&mut changes.sources);
            changes.removed.extend(moved.displaced);
            changes.has_moves = true;
        }

        let sources = changes.sources.clone();
        let holdings = Holdings::of(&sources);
        for (file, stamp, content) in hashed {
            changes.decide(
                file,
                stamp,
                content,
                (&holdings, &reloads),
                (bronze.on_changed_file, run.options.full_refresh),
            )?;
        }
        changes
            .examined
            .retain(|path, _| changes.to_load.contains_key(path));
        if bronze.is_snapshot {
            let gone = holdings
                .all()
                .filter(|held| !listed.contains(held.loaded.path()));
            changes.removed.extend(gone.map(|held| held.name.clone()));
        }
        changes.starts_afresh = holdings.all().all(|held| reloads.is_required(&held));
        changes.settle_missing(run, &holdings, &reloads)?;
        Ok(changes)
    }

    fn forget(
        &mut self,
        names: &[String],
        holdings: &Holdings,
        listing: &Listing,
        outcome: &mut Outcome,
    ) {
        for held in holdings.all() {
            let path = held.loaded.path();
            if !names
                .iter()
                .any(|name| name == held.name || *name == held.loaded.file || name == path)
            {
                continue;
            }
            self.removed.insert(held.name.clone());
            if listing.files.contains_key(path) {
                outcome.warn(format!(
                    "{path} still matches `path`, so the next run loads it again unless it is moved away"
                ));
            }
        }
    }

    /// Gives each file that can be read, with its stamp and content.
    fn hash(
        &mut self,
        run: &Run,
        options: &ReadOptions,
        files: &BTreeMap<String, SourceFile>,
        holdings: &Holdings,
    ) -> Result<Vec<(SourceFile, String, String)>> {
        let is_new = |file: &&SourceFile| {
            holdings.at(&file.name).is_empty() && !matches!(file.entry.location, Location::Web(_))
        };
        let contents = files.values().map(|file| (Look::Content, file));
        let columns = files
            .values()
            .filter(is_new)
            .map(|file| (Look::Columns, file));
        let (hashed, examined) = inspect(run, options, contents.chain(columns).collect())?;
        self.examined = examined;

        let mut readable = Vec::new();
        for Hashed {
            file,
            stamp,
            content,
        } in hashed
        {
            match content {
                Ok(content) => readable.push((file, stamp, content)),
                Err(error) => drop(self.unreadable.insert(file.name, error)),
            }
        }
        readable.sort_by(|(one, ..), (other, ..)| one.name.cmp(&other.name));
        Ok(readable)
    }

    /// Whether to load a file, and as which edition.
    fn decide(
        &mut self,
        file: SourceFile,
        stamp: String,
        content: String,
        (holdings, reloads): (&Holdings, &Reloads),
        (policy, is_full_refresh): (OnChangedFile, bool),
    ) -> Result<()> {
        let path = file.name.clone();
        let mut arrival = Arrival {
            name: path.clone(),
            file,
            stamp,
            content,
            edition: holdings.next_edition(&path),
            replaces: Vec::new(),
            loaded_at: None,
        };
        let Some(held) = holdings.current(&path, &arrival.stamp) else {
            self.to_load.insert(path, arrival);
            return Ok(());
        };

        let is_same = held.source.content == arrival.content;
        let members: Vec<&Held> = holdings
            .at(&path)
            .iter()
            .filter(|other| other.is_same_edition(&held))
            .collect();
        if is_same && !members.iter().any(|member| reloads.is_wanted(member)) {
            self.stamps.note(&held, arrival.stamp);
            return Ok(());
        }
        if !is_same && policy == OnChangedFile::Fail {
            return Err(Error::input(format!(
                "{path} has changed since it was loaded, and `on_changed_file` is `fail`; restore it, or --forget it first"
            )));
        }

        arrival.name = held.loaded.file.clone();
        if is_same || policy == OnChangedFile::Replace {
            arrival.edition = held.loaded.edition;
            arrival.replaces = members.iter().map(|member| member.name.clone()).collect();
        } else {
            arrival.edition = holdings.next_edition(&held.loaded.file);
        }
        if is_same && !is_full_refresh {
            arrival.loaded_at = Some(held.source.loaded_at);
            self.reload_reasons.extend(reloads.benefit(&held));
        }
        self.to_load.insert(path, arrival);
        Ok(())
    }

    /// Deals with the sources that should be loaded again, and cannot be.
    fn settle_missing(&mut self, run: &Run, holdings: &Holdings, reloads: &Reloads) -> Result<()> {
        let replaced: BTreeSet<&String> = self
            .to_load
            .values()
            .flat_map(|arrival| &arrival.replaces)
            .collect();
        let mut gone = Vec::new();
        for held in holdings.all() {
            if replaced.contains(held.name)
                || self.removed.contains(held.name)
                || self.unreadable.contains_key(held.loaded.path())
            {
                continue;
            }
            if reloads.is_required(&held) {
                gone.push(held.name.clone());
            } else if let Some(reason) = reloads.benefit(&held) {
                self.stranded
                    .entry(reason)
                    .or_default()
                    .push(held.name.clone());
            }
        }

        if !gone.is_empty() && !run.options.drop_missing {
            let why = if run.options.full_refresh {
                "--full-refresh"
            } else {
                "a change of format options"
            };
            return Err(Error::input(format!(
                "{why} needs {} that cannot be found ({}); put them back, or pass --drop-missing to lose their rows",
                counted(gone.len() as u64, "file"),
                first_few(&gone)
            )));
        }
        self.removed.extend(gone);
        Ok(())
    }

    /// Says which rows go, which could not be redone, and which files are copies of others.
    pub fn warnings(&self, bronze: &Bronze) -> Vec<String> {
        let rows = |names: &[String]| {
            counted(
                names
                    .iter()
                    .filter_map(|name| self.sources.get(name))
                    .map(|source| source.rows)
                    .sum(),
                "row",
            )
        };
        let mut warnings = Vec::new();
        for name in &self.removed {
            warnings.push(format!(
                "{name} is removed, with its {}",
                rows(std::slice::from_ref(name))
            ));
        }
        for (reason, names) in &self.stranded {
            warnings.push(format!(
                "{reason}, but {} cannot be found to be read again; the rows stay as they were",
                first_few(names)
            ));
        }

        let staying = self
            .sources
            .iter()
            .filter(|(name, _)| !self.removed.contains(*name));
        let staying = staying
            .filter_map(|(_, source)| Some((&source.content, source.loaded.as_ref()?.path())));
        let mut twins: HashMap<&String, &str> = staying
            .filter(|(_, path)| !self.to_load.contains_key(*path))
            .collect();
        for (path, arrival) in &self.to_load {
            let mut replaced = arrival
                .replaces
                .iter()
                .filter_map(|name| self.sources.get(name));
            let edition = format!("{}#{}", arrival.name, arrival.edition);
            if replaced.any(|old| old.content != arrival.content) {
                warnings.push(format!(
                    "{path} has changed; its {} are replaced",
                    rows(&arrival.replaces)
                ));
            } else if bronze.on_changed_file == OnChangedFile::KeepBoth
                && arrival.edition > 1
                && arrival.replaces.is_empty()
            {
                warnings.push(format!(
                    "{path} has changed; this version is added as {edition}"
                ));
            }

            let twin = *twins.entry(&arrival.content).or_insert(path);
            if twin != path && arrival.file.entry.size > 0 {
                warnings.push(format!(
                    "{path} is identical to {twin}; both are loaded, and --forget removes one"
                ));
            }
        }
        warnings
    }
}

fn first_few(names: &[String]) -> String {
    const SHOWN: usize = 10;
    match names.split_at_checked(SHOWN) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

/// A path that matches nothing is an error, unless the table can carry on as it is.
fn check_matches(
    run: &Run,
    table: &Snapshot,
    bronze: &Bronze,
    listing: &Listing,
    outcome: &mut Outcome,
) -> Result<()> {
    listing
        .warnings
        .iter()
        .for_each(|warning| outcome.warn(warning));
    let Some(path) = listing.unmatched.first() else {
        return Ok(());
    };
    if table.exists() && listing::is_data_missing(run) {
        outcome.warn(format!(
            "the folder {} does not exist; check `data` and --data",
            run.pipeline.data
        ));
    }
    match (bronze.is_snapshot, table.exists()) {
        _ if bronze.allow_empty => Ok(()),
        (false, true) => {
            outcome.notes.extend(
                listing
                    .unmatched
                    .iter()
                    .map(|path| format!("no file matches {path}")),
            );
            Ok(())
        }
        (true, true) => Err(Error::input(format!(
            "no file matches {path}; set `allow_empty: true` if the snapshot should lose those rows"
        ))),
        (_, false) => Err(Error::input(format!(
            "no file matches {path}; check `path`, `data` and --data"
        ))),
    }
}
