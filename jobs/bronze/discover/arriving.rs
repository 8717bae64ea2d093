//! Which files are still being written, as far as `settle` and `ready_marker` tell.

use std::collections::{BTreeMap, HashMap};

use chrono::Utc;

use crate::base::error::Result;
use crate::base::location::Location;
use crate::bronze::holdings::Holdings;
use crate::bronze::source_file::SourceFile;
use crate::pipeline::Bronze;
use crate::storage;

/// By path, why each must wait.
pub type Arriving = BTreeMap<String, String>;

pub fn arriving_among(
    files: &BTreeMap<String, SourceFile>,
    holdings: &Holdings,
    bronze: &Bronze,
    data: &Location,
) -> Result<Arriving> {
    let mut arriving = Arriving::new();
    if !bronze.awaits_files() {
        return Ok(arriving);
    }

    let mut markers = Markers {
        data,
        found: HashMap::new(),
    };
    // A Delta table's log says which of its files are whole.
    let plain = files
        .iter()
        .filter(|(_, file)| !file.is_delta_table() && !file.is_on_web());
    for (path, SourceFile { entry, .. }) in plain {
        let age = (Utc::now() - entry.modified).to_std().unwrap_or_default();
        let reason = if entry.size == 0 && holdings.at(path).iter().any(|held| held.source.rows > 0)
        {
            "it was loaded, and is now empty".into()
        } else if bronze.settle.is_some_and(|settle| age < settle) {
            "it is younger than `settle`".into()
        } else if let Some(marker) = &bronze.ready_marker
            && !markers.cover(entry.location.parent(), marker)?
        {
            format!("its folder has no {marker}")
        } else {
            continue;
        };
        arriving.insert(path.clone(), reason);
    }
    Ok(arriving)
}

/// A writer that starts over removes the marker and the old files before it brings new ones. So a
/// snapshot's unchanged files need their marker too, and so does its becoming empty.
pub fn unmarked_in_snapshot(
    files: &BTreeMap<String, SourceFile>,
    holdings: &Holdings,
    bronze: &Bronze,
    data: &Location,
) -> Result<Arriving> {
    let mut arriving = Arriving::new();
    let Some(marker) = bronze.ready_marker.as_ref().filter(|_| bronze.is_snapshot) else {
        return Ok(arriving);
    };
    let plain = files
        .iter()
        .filter(|(_, file)| !file.is_delta_table() && !file.is_on_web());
    let mut places: Vec<(&str, Location)> = plain
        .map(|(path, file)| (path.as_str(), file.entry.location.clone()))
        .collect();
    for held in holdings.all().filter(|_| files.is_empty()) {
        places.push((held.path(), data.resolve(held.path())?));
    }

    let mut markers = Markers {
        data,
        found: HashMap::new(),
    };
    for (path, location) in places {
        if !markers.cover(location.parent(), marker)? {
            arriving.insert(path.into(), format!("its folder has no {marker}"));
        }
    }
    Ok(arriving)
}

pub fn note(arriving: &Arriving) -> Option<String> {
    let (path, reason) = arriving.first_key_value()?;
    Some(match arriving.len() - 1 {
        0 => format!("{path} is still arriving: {reason}"),
        more => format!("{path} is still arriving: {reason}; {more} more wait too"),
    })
}

struct Markers<'a> {
    data: &'a Location,
    /// By the folder's name, whether it has one.
    found: HashMap<String, bool>,
}

impl Markers<'_> {
    /// Spark marks only the top of a partitioned folder. `data` itself counts only for its own files,
    /// and for its partitions.
    fn cover(&mut self, mut folder: Location, marker: &str) -> Result<bool> {
        loop {
            let name = folder.full_name();
            let has_one = match self.found.get(&name) {
                Some(has_one) => *has_one,
                None => storage::stat(&folder.join(marker))?.is_some(),
            };
            self.found.insert(name, has_one);

            let above = folder.parent();
            let is_inside_data =
                above != *self.data && above.relative_to(self.data) != above.full_name();
            if has_one || !(is_inside_data || folder.file_name().contains('=')) {
                return Ok(has_one);
            }
            folder = above;
        }
    }
}
