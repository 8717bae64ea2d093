//! Invariant: bronze may hold the only copy, so rows go only
//!
//! - when their file's new content replaces them, written there or moved there;
//! - when a `snapshot` table no longer lists the file;
//! - when they are there twice; or
//! - when the user asks for it: by `--forget`, `--drop-missing`, a rollback or an erasure.
//!
//! This module decides what to load, what has moved and what to drop, from the table's state and
//! what was discovered. It does no I/O.

mod changes;
mod refusals;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use self::changes::first_few;
pub use self::changes::{Arrival, Changes};
pub use self::refusals::{check_matches, check_skippable, listing_warnings};
use super::discover::Discovery;
use super::holdings::{HeldSource, Holdings, names_of};
use super::moves::{Move, MoveFinder};
use super::reload::Reloads;
use super::source_file::DigestedFile;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::text::counted;
use crate::lake::Sources;
use crate::pipeline::{Bronze, OnChangedFile};
use crate::run::Options;

/// The settings and flags that say when rows may go.
#[derive(Clone, Copy)]
pub struct LoadPolicy {
    pub is_snapshot: bool,
    pub on_changed_file: OnChangedFile,
    pub drop_missing: bool,
}

impl LoadPolicy {
    pub fn new(bronze: &Bronze, options: &Options) -> LoadPolicy {
        LoadPolicy {
            is_snapshot: bronze.is_snapshot,
            on_changed_file: bronze.on_changed_file,
            drop_missing: options.drop_missing,
        }
    }
}

pub fn decide(
    sources: &Sources,
    found: &Discovery,
    reloads: &Reloads,
    policy: LoadPolicy,
) -> Result<Changes> {
    // Moves come first, so that all that follows sees each source where its file is now.
    let moves = find_moves(sources, found, policy);
    let sources = with_moves(sources, &moves);
    let holdings = Holdings::of(&sources);

    let mut changes = Changes {
        removed: removed_sources(&holdings, found, &moves, policy),
        moves,
        links: found.links.clone(),
        options: reloads.options.clone(),
        starts_afresh: holdings.all().all(|held| reloads.is_required(&held)),
        stamps: found.stamps.clone(),
        ..Changes::default()
    };

    for file in &found.digested {
        let arrival = match decide_file(file, &holdings, reloads, policy.on_changed_file)? {
            FileDecision::Keep(held) => {
                changes.stamps.note(&held, &file.stamp);
                if held.loaded.is_restored {
                    changes.returned.insert(held.path().into());
                }
                continue;
            }
            FileDecision::Load(arrival) => arrival,
            FileDecision::Reload { arrival, reason } => {
                changes.reload_reasons.extend(reason);
                arrival
            }
        };
        changes.to_load.insert(file.file.path.clone(), arrival);
    }

    // Restored rows stand in until the snapshot next changes.
    let is_news = |arrival: &Arrival| {
        holdings
            .at(&arrival.file.path)
            .iter()
            .all(|held| held.content() != arrival.content)
    };
    if policy.is_snapshot && changes.to_load.values().any(is_news) {
        let gone = holdings
            .all()
            .filter(|held| !found.listed.contains(held.path()));
        changes.removed.extend(gone.map(|held| held.name.clone()));
    }

    let missing = missing_for_reload(&holdings, &changes.dropped(), found, reloads);
    if !missing.required.is_empty() && !policy.drop_missing {
        return Err(missing_files_error(&missing.required, reloads));
    }
    changes.removed.extend(missing.required);
    changes.not_reloadable = missing.optional;

    changes.sources = with_corrections_awaited(with_returns(sources, &changes.returned), reloads);
    Ok(changes)
}

/// The plan of `--forget`, which removes the sources that go by these names and loads nothing.
pub fn forget(sources: &Sources, names: &[String], reloads: &Reloads) -> Changes {
    let removed = Holdings::of(sources)
        .all()
        .filter(|held| {
            names_of(held.name, held.source).any(|name| names.iter().any(|given| given == name))
        })
        .map(|held| held.name.clone())
        .collect();
    Changes {
        sources: sources.clone(),
        removed,
        options: reloads.options.clone(),
        ..Changes::default()
    }
}

fn find_moves(sources: &Sources, found: &Discovery, policy: LoadPolicy) -> Vec<Move> {
    let holdings = Holdings::of(sources);
    let finder = MoveFinder::new(&holdings, &found.digested, policy.on_changed_file);
    finder.find(&found.vanished, policy.is_snapshot)
}

fn with_moves(sources: &Sources, moves: &[Move]) -> Sources {
    let mut sources = sources.clone();
    for one in moves {
        one.apply(&mut sources);
    }
    sources
}

/// Restored rows whose file is back are that file's again.
fn with_returns(mut sources: Sources, returned: &BTreeSet<String>) -> Sources {
    for source in sources.values_mut() {
        let known = source.loaded.as_ref();
        if known.is_some_and(|loaded| returned.contains(loaded.path()))
            && let Some(loaded) = &mut Arc::make_mut(source).loaded
        {
            loaded.is_restored = false;
        }
    }
    sources
}

/// Those that this run loads again are replaced, and so lose the flag.
fn with_corrections_awaited(mut sources: Sources, reloads: &Reloads) -> Sources {
    for name in &reloads.outdated {
        let source = sources.get_mut(name).map(Arc::make_mut);
        if let Some(loaded) = source.and_then(|source| source.loaded.as_mut()) {
            loaded.awaits_correction = true;
        }
    }
    sources
}

/// The sources that are there twice, that a move overwrote, or that a `snapshot` no longer lists.
fn removed_sources(
    holdings: &Holdings,
    found: &Discovery,
    moves: &[Move],
    policy: LoadPolicy,
) -> BTreeSet<SourceId> {
    let mut removed = found.doubled.clone();
    for one in moves {
        removed.extend(one.displaced.iter().cloned());
    }

    if policy.is_snapshot {
        let gone = holdings
            .all()
            .filter(|held| !found.listed.contains(held.path()) && !held.loaded.is_restored);
        removed.extend(gone.map(|held| held.name.clone()));
    }
    removed
}

enum FileDecision<'a> {
    /// The table already holds this content, as it should be.
    Keep(HeldSource<'a>),
    /// The file is new or changed.
    Load(Arrival),
    /// The content is the same, but is read again. The reason is given where the user cannot know.
    Reload {
        arrival: Arrival,
        reason: Option<&'static str>,
    },
}

/// Whether to load a file, as which edition, and in place of what.
fn decide_file<'a>(
    found: &DigestedFile,
    holdings: &Holdings<'a>,
    reloads: &Reloads,
    on_changed_file: OnChangedFile,
) -> Result<FileDecision<'a>> {
    let path = &found.file.path;
    let Some(held) = holdings.current(path, &found.stamp) else {
        return Ok(FileDecision::Load(next_edition(found, path, holdings)));
    };
    // A zip is one file with several sources.
    let members: Vec<&HeldSource> = holdings
        .at(path)
        .iter()
        .filter(|other| other.is_same_edition(&held))
        .collect();

    if held.content() != found.content {
        let arrival = match on_changed_file {
            OnChangedFile::Replace => replacement(found, &held, &members),
            OnChangedFile::KeepBoth => next_edition(found, &held.loaded.file, holdings),
            OnChangedFile::Fail => {
                return Err(Error::input(format!(
                    "{path} has changed since it was loaded, and `on_changed_file` is `fail`; \
                     restore it, or --forget it first"
                )));
            }
        };
        return Ok(FileDecision::Load(arrival));
    }

    if !members.iter().any(|member| reloads.is_wanted(member)) {
        return Ok(FileDecision::Keep(held));
    }

    let mut arrival = replacement(found, &held, &members);
    if reloads.is_full_refresh {
        return Ok(FileDecision::Reload {
            arrival,
            reason: None,
        });
    }
    // Only a full refresh counts as a new load.
    arrival.loaded_at = Some(held.source.loaded_at);
    let reason = reloads.benefit(&held);
    Ok(FileDecision::Reload { arrival, reason })
}

/// The file as one more edition of `name`, which is the first if there is none.
fn next_edition(found: &DigestedFile, name: &str, holdings: &Holdings) -> Arrival {
    as_edition(found, name, holdings.next_edition(name))
}

/// The file in place of the edition that `held` is one of the `members` of.
fn replacement(found: &DigestedFile, held: &HeldSource, members: &[&HeldSource]) -> Arrival {
    Arrival {
        replaces: members.iter().map(|member| member.name.clone()).collect(),
        ..as_edition(found, &held.loaded.file, held.loaded.edition)
    }
}

fn as_edition(found: &DigestedFile, name: &str, edition: u32) -> Arrival {
    Arrival {
        name: name.into(),
        file: found.file.clone(),
        stamp: found.stamp.clone(),
        content: found.content.clone(),
        edition,
        replaces: Vec::new(),
        loaded_at: None,
    }
}

/// The sources that should be loaded again, and whose files are not there.
#[derive(Default)]
struct MissingSources {
    /// Their rows cannot stay.
    required: Vec<SourceId>,
    /// Their rows stay as they are. By the reason for the reload.
    optional: BTreeMap<&'static str, Vec<SourceId>>,
}

fn missing_for_reload(
    holdings: &Holdings,
    dropped: &BTreeSet<SourceId>,
    found: &Discovery,
    reloads: &Reloads,
) -> MissingSources {
    let mut missing = MissingSources::default();
    for held in holdings.all() {
        // A file that cannot be read is not missing, so `--drop-missing` leaves its rows alone.
        if dropped.contains(held.name) || found.unreadable.contains_key(held.path()) {
            continue;
        }

        // Of a file that `keep_both` has loaded several times, `--reload` means the edition that is there.
        if reloads.asks_only_for_path(&held) && found.listed.contains(held.path()) {
            continue;
        }

        let name = held.name;
        if held.loaded.is_restored && !reloads.is_named(&held) {
            if held.loaded.options != reloads.options {
                missing
                    .optional
                    .entry("the format options have changed")
                    .or_default()
                    .push(name.clone());
            }
        } else if reloads.is_required(&held) {
            missing.required.push(name.clone());
        } else if let Some(reason) = reloads.benefit(&held)
            && !held.loaded.awaits_correction
        {
            missing
                .optional
                .entry(reason)
                .or_default()
                .push(name.clone());
        }
    }
    missing
}

fn missing_files_error(names: &[SourceId], reloads: &Reloads) -> Error {
    let cause = if reloads.is_full_refresh {
        "--full-refresh"
    } else if !reloads.named.is_empty() {
        "--reload"
    } else {
        "a change of format options"
    };
    let count = counted(names.len() as u64, "file");
    let names = first_few(names);
    Error::input(format!(
        "{cause} needs {count} that cannot be found ({names}); put them back, or pass \
         --drop-missing to lose their rows"
    ))
}
