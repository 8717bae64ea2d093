//! A `path` that is a folder or a glob: the folder to list, and what to take from beneath it.

use globset::{GlobBuilder, GlobMatcher};

use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::formats::is_clutter;

pub const DELTA_LOG: &str = "_delta_log";

/// Its methods take paths that are relative to `folder`.
pub struct PathPattern {
    pub folder: Location,
    /// `None` for a plain folder.
    glob: Option<GlobMatcher>,
    /// One for each level of the glob, as far as the first `**`.
    levels: Vec<GlobMatcher>,
}

impl PathPattern {
    pub fn new(path: &Location, data: &Location) -> Result<PathPattern> {
        let folder = folder_above_wildcards(path, data);
        if folder == *path {
            return Ok(PathPattern {
                folder,
                glob: None,
                levels: Vec::new(),
            });
        }

        let text = path.relative_to(&folder);
        let glob = compile(&text).map_err(|error| error.at(path))?;
        let levels = text
            .split('/')
            .take_while(|level| !level.contains("**"))
            .map_while(|level| compile(level).ok())
            .collect();
        Ok(PathPattern {
            folder,
            glob: Some(glob),
            levels,
        })
    }

    /// Whether this could be a match, lead to one, or be the log of a Delta table around one.
    pub fn may_reach(&self, relative: &str) -> bool {
        let fits_levels = relative
            .split('/')
            .take_while(|name| *name != DELTA_LOG)
            .zip(&self.levels)
            .all(|(name, level)| level.is_match(name));
        fits_levels
            && !relative
                .split('/')
                .any(|name| is_clutter(name) && name != DELTA_LOG)
    }

    /// What the path of every match starts with.
    pub fn literal_start(&self) -> &str {
        let text = self.glob.as_ref().map_or("", |glob| glob.glob().glob());
        &text[..text.find(['*', '?', '[', '{', '\\']).unwrap_or(0)]
    }

    /// A pattern that matches a folder takes all that is in it.
    pub fn matches(&self, relative: &str) -> bool {
        let Some(glob) = &self.glob else {
            return true;
        };
        let mut folders = relative.match_indices('/').map(|(end, _)| &relative[..end]);
        folders.any(|folder| glob.is_match(folder)) || glob.is_match(relative)
    }

    pub fn takes(&self, file: &Location) -> bool {
        *file == self.folder
            || (file.is_within(&self.folder) && self.matches(&file.relative_to(&self.folder)))
    }

    /// Whether it takes files however their names end.
    pub fn takes_any_extension(&self) -> bool {
        self.glob
            .as_ref()
            .is_none_or(|glob| glob.glob().glob().ends_with('*'))
    }
}

fn compile(glob: &str) -> Result<GlobMatcher> {
    let glob = GlobBuilder::new(glob)
        .literal_separator(true)
        .build()
        .map_err(Error::usage)?;
    Ok(glob.compile_matcher())
}

/// Brackets in a URL, or in the name of `data` or of a folder that exists, are not wildcards.
fn folder_above_wildcards(path: &Location, data: &Location) -> Location {
    let mut folder = path.clone();
    if matches!(path, Location::Web(_)) {
        return folder;
    }

    let mut above = path.clone();
    while above != *data && !is_local_folder(&above) && above.parent() != above {
        let has_wildcard = above.file_name().contains(['*', '?', '[', '{']);
        above = above.parent();
        if has_wildcard {
            folder = above.clone();
        }
    }
    folder
}

fn is_local_folder(location: &Location) -> bool {
    matches!(location, Location::Local(path) if path.is_dir())
}
