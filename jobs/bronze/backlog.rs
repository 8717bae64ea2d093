//! What a table has yet to load, as far as can be told without reading a file.

use std::collections::BTreeSet;

use super::discover;
use super::holdings::Holdings;
use super::reload::options_fingerprint;
use super::stamps::Stamps;
use super::withdrawals::Withdrawals;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::lake::Snapshot;
use crate::pipeline::Bronze;
use crate::run::Run;

#[derive(Default)]
pub struct Backlog {
    pub new: BTreeSet<String>,
    /// The sources whose files have been written to, or that a `snapshot` table no longer lists.
    pub changed: BTreeSet<SourceId>,
    pub has_new_options: bool,
    pub is_data_missing: bool,
}

pub fn backlog(run: &Run, table: &Snapshot, bronze: &Bronze) -> Result<Backlog> {
    let holdings = Holdings::of(&table.state.sources);
    let stamps = Stamps::read(table)?;
    let options = options_fingerprint(&discover::read_options(bronze)?);
    let listing = discover::list(run, bronze)?;
    let files = discover::resolve_links(listing.files, &holdings).files;

    let listed = files.keys().cloned().collect();
    let withdrawals = Withdrawals {
        files: &table.state.bronze.withdrawn,
        listed: &listed,
    };

    let mut new = BTreeSet::new();
    let mut changed = BTreeSet::new();
    for (path, file) in &files {
        let stamp = &file.entry.stamp;
        if withdrawals.are_sure_of(path, stamp, &stamps) {
            continue;
        }
        let Some(held) = holdings.current(path, stamp) else {
            new.insert(path.clone());
            continue;
        };
        if !stamps.vouch_for(&held, stamp) {
            changed.insert(held.name.clone());
        }
    }

    if bronze.is_snapshot {
        let gone = holdings
            .all()
            .filter(|held| !files.contains_key(held.path()) && !held.loaded.is_restored);
        changed.extend(gone.map(|held| held.name.clone()));
    }

    Ok(Backlog {
        new,
        changed,
        has_new_options: holdings
            .all()
            .any(|held| held.loaded.options != options && !held.loaded.is_restored),
        is_data_missing: listing.missing_data_folder.is_some(),
    })
}
