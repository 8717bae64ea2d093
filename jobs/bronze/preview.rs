//! A look at a bronze table's first files, for `init`. Nothing is loaded.

use super::discover;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::formats::{self, FileSurvey, ReadOptions};
use crate::pipeline::Bronze;
use crate::run::Run;
use crate::storage;

pub const MOST_PREVIEWED: usize = 20;

/// A file that cannot be read is left out, as loading it will say why.
pub fn preview(run: &Run, bronze: &Bronze) -> Result<Vec<(Location, FileSurvey)>> {
    let options = ReadOptions {
        is_exploring: true,
        ..bronze.options.clone()
    };
    let mut surveys = Vec::new();
    for file in discover::list(run, bronze)?
        .files
        .into_values()
        .take(MOST_PREVIEWED)
    {
        if file.is_delta_table() {
            continue;
        }
        let found = storage::open_entry(&file.entry)
            .and_then(|blob| formats::survey(blob, &file.path, &options));
        let members = found.unwrap_or_default().into_iter();
        surveys.extend(members.map(|survey| (file.entry.location.clone(), survey)));
    }
    Ok(surveys)
}
