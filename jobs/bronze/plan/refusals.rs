//! When a run may not go on: a path matches nothing, or files cannot be read.

use std::collections::BTreeMap;

use crate::base::error::{Error, Kind, Result};
use crate::base::text::counted;
use crate::bronze::discover::Listing;
use crate::pipeline::Bronze;

pub fn listing_warnings(listing: &Listing, table_exists: bool) -> Vec<String> {
    let mut warnings = listing.warnings.clone();
    if table_exists && let Some(data) = &listing.missing_data_folder {
        warnings.push(format!(
            "the folder {data} does not exist; check `data` and --data"
        ));
    }
    warnings
}

/// A path that matches nothing is an error, unless the table can carry on as it is. Gives notes.
pub fn check_matches(
    listing: &Listing,
    bronze: &Bronze,
    table_exists: bool,
) -> Result<Vec<String>> {
    let Some(first) = listing.unmatched.first() else {
        return Ok(Vec::new());
    };
    if bronze.allow_empty {
        return Ok(Vec::new());
    }

    if !table_exists {
        return Err(Error::input(format!(
            "no file matches {first}; check `path`, `data` and --data"
        )));
    }
    if bronze.is_snapshot {
        return Err(Error::input(format!(
            "no file matches {first}; set `allow_empty: true` if the snapshot should lose those \
             rows"
        )));
    }

    let notes = listing
        .unmatched
        .iter()
        .map(|path| format!("no file matches {path}"));
    Ok(notes.collect())
}

/// Files may be left out only when the user allows it, and only for faults of their own.
pub fn check_skippable(failures: &BTreeMap<String, Error>, skip_bad_files: bool) -> Result<()> {
    const SHOWN: usize = 20;

    if let Some((path, error)) = failures.iter().find(|(_, error)| error.kind != Kind::Input) {
        return Err(error.clone().at(path));
    }
    if skip_bad_files || failures.is_empty() {
        return Ok(());
    }

    let lines: Vec<String> = failures
        .iter()
        .take(SHOWN)
        .map(|(path, error)| format!("{path}: {error}"))
        .collect();
    let count = counted(failures.len() as u64, "file");
    let error = Error::input(format!(
        "{}\n{count} cannot be read, so nothing was loaded; --skip-bad-files loads the rest",
        lines.join("\n")
    ));
    Err(Error {
        names_option: failures.values().any(|failure| failure.names_option),
        ..error
    })
}
