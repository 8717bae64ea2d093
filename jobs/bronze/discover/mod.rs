//! Gathers the facts that the plan is decided from. All reading before the load happens here.

mod arriving;
mod inspect;
mod links;
mod listing;
mod outdated;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use self::arriving::Arriving;
pub use self::inspect::Inspect;
use self::inspect::{FileQuestion, MembersByPath, inspect};
pub use self::links::{LinksByPath, resolve_links};
pub use self::listing::{Listing, list};
use super::holdings::{HeldSource, Holdings};
use super::moves::MoveFinder;
use super::reload::{Reloads, options_fingerprint};
use super::source_file::{DigestedFile, SourceFile};
use super::stamps::Stamps;
use super::withdrawals::Withdrawals;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::formats::{self, ReadOptions};
use crate::lake::Snapshot;
use crate::pipeline::{Bronze, OnNewColumn};
use crate::run::Run;
use crate::storage;

/// What is known of a table's files.
#[derive(Default)]
pub struct Discovery {
    /// The paths that `path` matches, one for each file.
    pub listed: BTreeSet<String>,
    /// The sources that the table holds a second time, by way of a link.
    pub doubled: BTreeSet<SourceId>,
    pub links: LinksByPath,
    /// The files that may be new or changed, or are wanted for a reload, in order of path.
    pub digested: Vec<DigestedFile>,
    /// By path, the files that should be among those but cannot be read.
    pub unreadable: BTreeMap<String, Error>,
    /// Of the paths that those files may have moved from, the ones that hold nothing now.
    pub vanished: BTreeSet<String>,
    /// Files that are likely to be loaded, and so were examined early.
    pub examined: MembersByPath,
    /// The listed paths that a rollback keeps out.
    pub withdrawn: BTreeSet<String>,
    /// Says which files wait, if any does.
    pub arriving: Option<String>,
    /// Says which of them seem to wait for good.
    pub stuck: Option<String>,
    pub stamps: Stamps,
}

pub fn discover(
    run: &Run,
    table: &Snapshot,
    bronze: &Bronze,
    listing: Listing,
    options: &ReadOptions,
    reloads: &Reloads,
) -> Result<Discovery> {
    let holdings = Holdings::of(&table.state.sources);
    let distinct = resolve_links(listing.files, &holdings);
    let doubled = distinct.doubled;
    let mut files = distinct.files;
    let mut listed: BTreeSet<String> = files.keys().cloned().collect();

    if !bronze.is_snapshot {
        let sought = holdings.all().filter(|held| !doubled.contains(held.name));
        let unlisted = unlisted_for_reload(run, sought, &listed, reloads)?;
        files.extend(unlisted.into_iter().map(|file| (file.path.clone(), file)));
    }

    let mut stamps = Stamps::read(table)?;
    let mut barred = table.state.bronze.withdrawn.clone();
    barred.retain(|file| !run.options.reload.contains(&file.path));
    let withdrawals = Withdrawals {
        files: &barred,
        listed: &listed,
    };
    let untouched = files.extract_if(.., |path, file| {
        withdrawals.are_sure_of(path, &file.entry.stamp, &stamps)
    });
    let mut withdrawn: BTreeSet<String> = untouched.map(|(path, _)| path).collect();

    let mut arriving = Arriving::new(bronze, &holdings, &run.pipeline.data);
    arriving.look_at_listed(&files)?;
    files.retain(|_, file| needs_digest(file, &holdings, &stamps, reloads));
    arriving.look_at_news(&files)?;
    arriving.check_none_needed_by(reloads)?;
    files.retain(|path, _| !arriving.holds(path));

    let mut inspection = inspect(run, options, first_questions(&files, &holdings))?;
    for touched in inspection.digested.extract_if(.., |found| {
        withdrawals.hold(&found.file.path, &found.content)
    }) {
        stamps.note_content(&touched.file.path, &touched.stamp, &touched.content);
        withdrawn.insert(touched.file.path);
    }

    let moves = MoveFinder::new(&holdings, &inspection.digested, bronze.on_changed_file);
    let vanished = vanished_among(run, moves.possible_origins(), &listed)?;
    if arriving.holds_all() {
        listed.extend(holdings.all().map(|held| held.path().to_string()));
    }

    Ok(Discovery {
        arriving: arriving.note(),
        stuck: arriving.warning(),
        listed,
        doubled,
        links: distinct.links,
        digested: inspection.digested,
        unreadable: inspection.unreadable,
        vanished,
        examined: inspection.members,
        withdrawn,
        stamps,
    })
}

/// What each of `files` holds. Those that were `examined` early are not read again.
pub fn members_of<'a>(
    run: &Run,
    options: &ReadOptions,
    files: impl Iterator<Item = &'a SourceFile>,
    mut examined: MembersByPath,
) -> Result<MembersByPath> {
    let mut members = MembersByPath::new();
    let mut questions = Vec::new();
    for file in files {
        if let Some(known) = examined.remove(&file.path) {
            members.insert(file.path.clone(), known);
        } else {
            questions.push((FileQuestion::Columns, file));
        }
    }

    members.extend(inspect(run, options, questions)?.members);
    Ok(members)
}

/// The table's format options, with the fields of its `layout` file.
pub fn read_options(bronze: &Bronze) -> Result<ReadOptions> {
    let mut options = bronze.options.clone();
    if let Some(file) = &bronze.layout_file {
        let bytes = storage::read(file)?.ok_or_else(|| storage::missing(file))?;
        options.layout = formats::read_layout(&bytes).map_err(|error| error.at(file))?;
    }
    Ok(options)
}

pub fn reloads(
    run: &Run,
    table: &Arc<Snapshot>,
    bronze: &Bronze,
    options: &ReadOptions,
) -> Result<Reloads> {
    Ok(Reloads {
        options: options_fingerprint(options),
        is_full_refresh: run.options.full_refresh,
        named: run.options.reload.clone(),
        adds_columns: bronze.on_new_column == OnNewColumn::Add,
        outdated: outdated::sources(run, table)?,
    })
}

/// A file that `path` no longer matches may still be there to be read again.
fn unlisted_for_reload<'a>(
    run: &Run,
    sources: impl Iterator<Item = HeldSource<'a>>,
    listed: &BTreeSet<String>,
    reloads: &Reloads,
) -> Result<Vec<SourceFile>> {
    let mut paths = BTreeSet::new();
    for held in sources.filter(|held| reloads.is_wanted(held)) {
        // Or a file that is gone for good would be sought on every run.
        let was_sought = held.loaded.awaits_correction && !reloads.is_required(&held);
        if !listed.contains(held.path()) && !was_sought {
            paths.insert(held.path());
        }
    }

    let found = paths.into_iter().map(|path| find_unlisted(run, path));
    found.filter_map(Result::transpose).collect()
}

fn needs_digest(
    file: &SourceFile,
    holdings: &Holdings,
    stamps: &Stamps,
    reloads: &Reloads,
) -> bool {
    let stamp = &file.entry.stamp;
    match holdings.current(&file.path, stamp) {
        Some(held) => {
            held.loaded.is_restored || reloads.is_wanted(&held) || !stamps.vouch_for(&held, stamp)
        }
        None => true,
    }
}

/// The digest of every file. A file at a new path is all but sure to be loaded, so its columns are
/// read at the same time, unless it must be downloaded first.
fn first_questions<'a>(
    files: &'a BTreeMap<String, SourceFile>,
    holdings: &Holdings,
) -> Vec<(FileQuestion, &'a SourceFile)> {
    let digests = files.values().map(|file| (FileQuestion::Digest, file));
    let columns = files
        .values()
        .filter(|file| holdings.at(&file.path).is_empty() && !file.is_on_web())
        .map(|file| (FileQuestion::Columns, file));
    digests.chain(columns).collect()
}

fn vanished_among(
    run: &Run,
    paths: BTreeSet<&str>,
    listed: &BTreeSet<String>,
) -> Result<BTreeSet<String>> {
    let mut vanished = BTreeSet::new();
    for path in paths {
        if !listed.contains(path) && find_unlisted(run, path)?.is_none() {
            vanished.insert(path.to_string());
        }
    }
    Ok(vanished)
}

fn find_unlisted(run: &Run, path: &str) -> Result<Option<SourceFile>> {
    listing::find_one(&run.pipeline.data.resolve(path)?, path.into())
}
