//! What a table has yet to load, as far as can be told without reading a file.

use std::collections::BTreeSet;

use super::holdings::Holdings;
use super::paths::remove_aliases;
use super::reload::options_fingerprint;
use super::stamps::Stamps;
use super::{listing, read_options};
use crate::base::error::Result;
use crate::lake::Snapshot;
use crate::pipeline::Bronze;
use crate::run::Run;

#[derive(Default)]
pub struct Backlog {
    pub new: BTreeSet<String>,
    /// The sources whose files have been written to, or that a snapshot no longer has.
    pub changed: BTreeSet<String>,
    pub has_new_options: bool,
    pub is_data_missing: bool,
}

pub fn backlog(run: &Run, table: &Snapshot, bronze: &Bronze) -> Result<Backlog> {
    let holdings = Holdings::of(&table.state.sources);
    let stamps = Stamps::read(table)?;
    let options = options_fingerprint(&read_options(bronze)?);
    let mut listing = listing::list(run, bronze)?;
    remove_aliases(&mut listing.files, &holdings);

    let mut backlog = Backlog {
        has_new_options: holdings.all().any(|held| held.loaded.options != options),
        is_data_missing: !listing.unmatched.is_empty() && listing::is_data_missing(run),
        ..Backlog::default()
    };
    for (path, file) in &listing.files {
        match holdings.current(path, &file.entry.stamp) {
            None => drop(backlog.new.insert(path.clone())),
            Some(held) if stamps.vouch_for(&held, &file.entry.stamp) => {}
            Some(held) => drop(backlog.changed.insert(held.name.clone())),
        }
    }
    let gone = holdings
        .all()
        .filter(|held| bronze.is_snapshot && !listing.files.contains_key(held.loaded.path()));
    backlog.changed.extend(gone.map(|held| held.name.clone()));
    Ok(backlog)
}
