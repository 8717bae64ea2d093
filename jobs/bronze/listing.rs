//! Finds the files that a table's paths match.

use std::collections::{BTreeMap, BTreeSet};

use globset::{GlobBuilder, GlobMatcher};
use serde::{Deserialize, Serialize};

use super::delta_source;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::formats::is_clutter;
use crate::pipeline::Bronze;
use crate::run::Run;
use crate::storage::{self, Entry};

const DELTA_LOG: &str = "_delta_log";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SourceFile {
    /// Relative to `data`.
    pub name: String,
    pub entry: Entry,
    /// Set when this is a whole Delta table.
    pub delta_version: Option<u64>,
}

#[derive(Default)]
pub struct Listing {
    pub files: BTreeMap<String, SourceFile>,
    /// The paths that matched nothing.
    pub unmatched: Vec<String>,
    pub warnings: Vec<String>,
}

pub fn list(run: &Run, bronze: &Bronze) -> Result<Listing> {
    let mut listing = Listing::default();
    for path in &bronze.paths {
        let found = find(run, bronze, path, &mut listing.warnings)?;
        if found.is_empty() {
            listing.unmatched.push(path.to_string());
        }
        listing
            .files
            .extend(found.into_iter().map(|file| (file.name.clone(), file)));
    }
    Ok(listing)
}

pub fn is_data_missing(run: &Run) -> bool {
    matches!(&run.pipeline.data, Location::Local(folder) if !folder.is_dir())
}

/// The file or Delta table at exactly this place.
pub fn find_one(location: &Location, name: String) -> Result<Option<SourceFile>> {
    match storage::stat(location)? {
        Some(entry) => Ok(Some(SourceFile {
            name,
            entry,
            delta_version: None,
        })),
        None if storage::list(&location.join(DELTA_LOG), &|_| false)?.is_empty() => Ok(None),
        None => delta_source::find(location, name),
    }
}

fn find(
    run: &Run,
    bronze: &Bronze,
    path: &Location,
    warnings: &mut Vec<String>,
) -> Result<Vec<SourceFile>> {
    let data = &run.pipeline.data;
    let name = |location: &Location| {
        if bronze.climbs {
            location.climbing_from(data)
        } else {
            location.relative_to(data)
        }
    };
    if let Some(file) = find_one(path, name(path))? {
        return match bronze.is_delta && file.delta_version.is_none() {
            true => Err(Error::input(format!(
                "{path} is a file, not a Delta table; give the table's folder"
            ))),
            false => Ok(vec![file]),
        };
    }
    let (folder, pattern) = split_pattern(path, data);
    let matcher = pattern
        .as_deref()
        .map(|pattern| matcher(pattern).map_err(|error| error.at(path)))
        .transpose()?;
    let parts: Vec<GlobMatcher> = pattern
        .iter()
        .flat_map(|pattern| pattern.split('/'))
        .take_while(|part| !part.contains("**"))
        .map_while(|part| self::matcher(part).ok())
        .collect();
    let lake = &run.lake.location;
    let is_ours = |location: &Location| {
        ["bronze", "silver", "gold", "audit", "exports"]
            .iter()
            .map(|part| lake.join(part))
            .any(|own| is_within(location, &own) && !is_within(&folder, &own))
    };
    let is_wanted = |relative: &str| {
        let fits = relative
            .split('/')
            .take_while(|part| *part != DELTA_LOG)
            .zip(&parts)
            .all(|(part, matcher)| matcher.is_match(part));
        fits && !relative
            .split('/')
            .any(|part| is_clutter(part) && part != DELTA_LOG)
            && !is_ours(&folder.join(relative))
    };
    // A pattern that matches a folder takes all that is in it.
    let matches = |relative: &str| {
        let mut ends = relative
            .match_indices('/')
            .map(|(end, _)| end)
            .chain([relative.len()]);
        matcher
            .as_ref()
            .is_none_or(|matcher| ends.any(|end| matcher.is_match(&relative[..end])))
    };
    let listed = storage::list(&folder, &is_wanted)?
        .into_iter()
        .map(|entry| (entry.location.relative_to(&folder), entry));
    let listed: Vec<(String, Entry)> = listed.filter(|(relative, _)| is_wanted(relative)).collect();

    let tables: BTreeSet<&str> = listed
        .iter()
        .filter_map(|(relative, _)| Some(relative.split_once(&format!("/{DELTA_LOG}/"))?.0))
        .collect();
    let mut found = Vec::new();
    for location in tables
        .iter()
        .filter(|table| matches(table))
        .map(|table| folder.join(table))
    {
        found.extend(delta_source::find(&location, name(&location))?);
    }
    for (relative, entry) in listed
        .iter()
        .filter(|(relative, _)| matches(relative) && !bronze.is_delta)
    {
        let is_in_table = relative.starts_with(DELTA_LOG)
            || tables
                .iter()
                .any(|table| matches(table) && relative.starts_with(&format!("{table}/")));
        let is_settings = entry.location == run.pipeline.file
            || Some(&entry.location) == bronze.layout_file.as_ref();
        if is_documentation(relative)
            && pattern
                .as_ref()
                .is_none_or(|pattern| pattern.ends_with('*'))
        {
            tracing::info!("left out {}, which is not data", entry.location);
        } else if !is_in_table && !is_settings && !relative.contains(&format!("/{DELTA_LOG}/")) {
            found.push(SourceFile {
                name: name(&entry.location),
                entry: entry.clone(),
                delta_version: None,
            });
        }
    }

    let mut around: Vec<Location> = tables
        .iter()
        .filter(|table| !matches(table))
        .map(|table| folder.join(table))
        .collect();
    if listed
        .iter()
        .any(|(relative, _)| relative.starts_with(&format!("{DELTA_LOG}/")))
    {
        around.push(folder.clone());
    }
    // The pattern may start inside a partition.
    let above = std::iter::successors(Some(folder.clone()), |inner| {
        inner.file_name().contains('=').then(|| inner.parent())
    });
    around.extend(above.skip(1).last());
    for table in around {
        warnings.extend(keep_live_files(&table, &mut found)?);
    }
    Ok(found)
}

/// A pattern that reaches into a Delta table also matches the files of its earlier versions. Takes those out.
fn keep_live_files(table: &Location, found: &mut Vec<SourceFile>) -> Result<Option<String>> {
    let is_inside = |file: &SourceFile| {
        file.name.ends_with(".parquet") && is_within(&file.entry.location, table)
    };
    if !found.iter().any(is_inside) || storage::list(&table.join(DELTA_LOG), &|_| false)?.is_empty()
    {
        return Ok(None);
    }
    let Some(live) = delta_source::live_files(table)? else {
        return Ok(None);
    };
    found.retain(|file| !is_inside(file) || live.contains(&file.entry.location.relative_to(table)));
    Ok(Some(format!(
        "{table} is a Delta table, so only the files of its current version are loaded, and those that it later \
         replaces keep their rows here unless this is a snapshot; give its folder as `path` to follow it"
    )))
}

fn is_within(location: &Location, folder: &Location) -> bool {
    location == folder || location.relative_to(folder) != location.full_name()
}

fn is_documentation(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    let (stem, extension) = name.rsplit_once('.').unwrap_or((&name, "txt"));
    ["md", "pdf", "yaml", "yml"].contains(&extension)
        || (extension == "txt" && ["readme", "license", "licence"].contains(&stem))
}

fn matcher(pattern: &str) -> Result<GlobMatcher> {
    Ok(GlobBuilder::new(pattern)
        .literal_separator(true)
        .build()
        .map_err(Error::usage)?
        .compile_matcher())
}

/// The folder to list, and the pattern below it. Brackets in the name of `data` itself are not a pattern.
fn split_pattern(path: &Location, data: &Location) -> (Location, Option<String>) {
    let is_folder =
        |location: &Location| matches!(location, Location::Local(path) if path.is_dir());
    let (mut folder, mut above) = (path.clone(), path.clone());
    while !matches!(path, Location::Web(_))
        && above != *data
        && !is_folder(&above)
        && above.parent() != above
    {
        let has_wildcard = above.file_name().contains(['*', '?', '[', '{']);
        above = above.parent();
        if has_wildcard {
            folder = above.clone();
        }
    }
    let pattern = (folder != *path).then(|| path.relative_to(&folder));
    (folder, pattern)
}
