//! Finds the files that a table's paths match.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::error::{Error, Result};
use crate::base::identity::base_name;
use crate::base::location::Location;
use crate::bronze::delta_source;
use crate::bronze::source_file::SourceFile;
use crate::pipeline::{Bronze, Job, Pipeline};
use crate::run::Run;
use crate::storage::{self, DELTA_LOG, Entry, PathPattern};

/// The folders of a lake that the jobs write.
const LAKE_FOLDERS: [&str; 5] = ["bronze", "silver", "gold", "audit", "exports"];

#[derive(Default)]
pub struct Listing {
    /// By path.
    pub files: BTreeMap<String, SourceFile>,
    /// The paths that matched nothing.
    pub unmatched: Vec<String>,
    /// `data`, when a path matched nothing and that folder does not exist.
    pub missing_data_folder: Option<Location>,
    pub warnings: Vec<String>,
}

pub fn list(run: &Run, bronze: &Bronze) -> Result<Listing> {
    let lister = SourceLister {
        run,
        bronze,
        fix_sheets: fix_sheets(&run.pipeline)?,
    };
    let mut listing = Listing::default();
    for path in &bronze.paths {
        let matched = lister.find(path)?;
        if matched.files.is_empty() {
            listing.unmatched.push(path.to_string());
        }
        for file in matched.files {
            listing.files.insert(file.path.clone(), file);
        }
        listing.warnings.extend(matched.warnings);
    }

    let data = &run.pipeline.data;
    if !listing.unmatched.is_empty() && matches!(data, Location::Local(folder) if !folder.is_dir())
    {
        listing.missing_data_folder = Some(data.clone());
    }
    Ok(listing)
}

/// The file or Delta table at exactly this place.
pub fn find_one(location: &Location, path: String) -> Result<Option<SourceFile>> {
    if let Some(entry) = storage::stat(location)? {
        return Ok(Some(SourceFile::plain(path, entry)));
    }
    if !has_delta_log(location)? {
        return Ok(None);
    }
    delta_source::find(location, path)
}

/// What one `path` matches.
struct PathMatches {
    files: Vec<SourceFile>,
    warnings: Vec<String>,
}

/// A file beneath a pattern's folder.
struct FolderEntry {
    relative: String,
    entry: Entry,
}

struct SourceLister<'a> {
    run: &'a Run,
    bronze: &'a Bronze,
    fix_sheets: Vec<PathPattern>,
}

impl SourceLister<'_> {
    fn find(&self, path: &Location) -> Result<PathMatches> {
        let Some(file) = find_one(path, self.source_path(path))? else {
            return self.find_by_pattern(&PathPattern::new(path, &self.run.pipeline.data)?);
        };

        if self.bronze.is_delta && !file.is_delta_table() {
            return Err(Error::input(format!(
                "{path} is a file, not a Delta table; give the table's folder"
            )));
        }
        Ok(PathMatches {
            files: vec![file],
            warnings: Vec::new(),
        })
    }

    fn find_by_pattern(&self, pattern: &PathPattern) -> Result<PathMatches> {
        let entries = self.entries_beneath(pattern)?;
        let (whole_tables, entered_tables): (Vec<&str>, Vec<&str>) = delta_tables_among(&entries)
            .into_iter()
            .partition(|table| pattern.matches(table));

        // A Delta table that the pattern matches is one source.
        let mut files = Vec::new();
        for table in &whole_tables {
            let location = pattern.folder.join(table);
            files.extend(delta_source::find(&location, self.source_path(&location))?);
        }
        if !self.bronze.is_delta {
            files.extend(self.plain_files(pattern, &entries, &whole_tables));
        }

        // A pattern that reaches into a Delta table also matches the files of its earlier versions.
        let mut warnings = Vec::new();
        for table in possible_tables_around(pattern, &entries, &entered_tables) {
            if !files.iter().any(|file| is_data_file_of(file, &table)) || !has_delta_log(&table)? {
                continue;
            }
            let Some(live) = delta_source::live_files(&table)? else {
                continue;
            };

            let is_live =
                |file: &SourceFile| live.contains(&file.entry.location.relative_to(&table));
            files.retain(|file| !is_data_file_of(file, &table) || is_live(file));
            warnings.push(format!(
                "{table} is a Delta table, so only the files of its current version are loaded, \
                 and those that it later replaces keep their rows here unless this is a \
                 snapshot; give its folder as `path` to follow it"
            ));
        }
        Ok(PathMatches { files, warnings })
    }

    fn entries_beneath(&self, pattern: &PathPattern) -> Result<Vec<FolderEntry>> {
        let folder = &pattern.folder;
        let own_folders = self.own_folders_beneath(folder);
        let is_own = |relative: &str| {
            own_folders
                .iter()
                .any(|own| relative == own || is_beneath(relative, own))
        };
        let is_wanted = |relative: &str| pattern.may_reach(relative) && !is_own(relative);

        // The store may use `is_wanted` to spare folders, but it does not filter by it.
        let mut entries = Vec::new();
        for entry in storage::list_matching(pattern, &self.run.lake.location, &is_wanted)? {
            let relative = entry.location.relative_to(folder);
            if is_wanted(&relative) {
                entries.push(FolderEntry { relative, entry });
            }
        }
        Ok(entries)
    }

    /// A lake that lies beneath the folder is not a source, unless the folder itself is in there.
    fn own_folders_beneath(&self, folder: &Location) -> Vec<String> {
        LAKE_FOLDERS
            .iter()
            .map(|name| self.run.lake.location.join(name))
            .filter(|own| own != folder && own.is_within(folder))
            .map(|own| own.relative_to(folder))
            .collect()
    }

    /// The matches that are data, and not part of one of the `whole_tables`.
    fn plain_files(
        &self,
        pattern: &PathPattern,
        entries: &[FolderEntry],
        whole_tables: &[&str],
    ) -> Vec<SourceFile> {
        let mut files = Vec::new();
        for FolderEntry { relative, entry } in entries {
            if !pattern.matches(relative) {
                continue;
            }
            if is_documentation(relative) && pattern.takes_any_extension() {
                tracing::info!("left out {}, which is not data", entry.location);
                continue;
            }

            let is_in_log =
                relative.starts_with(DELTA_LOG) || table_of_log_file(relative).is_some();
            let is_in_table = whole_tables.iter().any(|table| is_beneath(relative, table));
            if !is_in_log && !is_in_table && !self.is_settings_file(&entry.location) {
                let path = self.source_path(&entry.location);
                files.push(SourceFile::plain(path, entry.clone()));
            }
        }
        files
    }

    fn is_settings_file(&self, location: &Location) -> bool {
        let marker = self.bronze.ready_marker.as_ref();
        self.fix_sheets.iter().any(|sheets| sheets.takes(location))
            || marker.is_some_and(|marker| *marker == location.file_name())
            || *location == self.run.pipeline.file
            || Some(location) == self.bronze.layout_file.as_ref()
    }

    /// The path by which the table knows the file at `location`.
    fn source_path(&self, location: &Location) -> String {
        let data = &self.run.pipeline.data;
        if self.bronze.climbs {
            location.climbing_from(data)
        } else {
            location.relative_to(data)
        }
    }
}

/// They may lie among the sources.
fn fix_sheets(pipeline: &Pipeline) -> Result<Vec<PathPattern>> {
    let mut patterns = Vec::new();
    for spec in &pipeline.tables {
        if let Job::Silver(silver) = &spec.job {
            for path in &silver.fixes {
                patterns.push(PathPattern::new(path, &pipeline.file.parent())?);
            }
        }
    }
    Ok(patterns)
}

fn delta_tables_among(entries: &[FolderEntry]) -> BTreeSet<&str> {
    entries
        .iter()
        .filter_map(|entry| table_of_log_file(&entry.relative))
        .collect()
}

/// The folder of the Delta table in whose log this file is.
fn table_of_log_file(relative: &str) -> Option<&str> {
    let (table, _) = relative.split_once(&format!("/{DELTA_LOG}/"))?;
    Some(table)
}

/// The places beneath, at and above its folder that may be Delta tables which a pattern reaches into.
fn possible_tables_around(
    pattern: &PathPattern,
    entries: &[FolderEntry],
    entered_tables: &[&str],
) -> Vec<Location> {
    let folder = &pattern.folder;
    let mut tables: Vec<Location> = entered_tables
        .iter()
        .map(|table| folder.join(table))
        .collect();
    // The listing of a literal start does not show the log.
    let has_log = entries
        .iter()
        .any(|entry| is_beneath(&entry.relative, DELTA_LOG));
    if has_log || !pattern.literal_start().is_empty() {
        tables.push(folder.clone());
    }

    // The pattern may start inside a partition.
    let mut above_partitions = folder.clone();
    while above_partitions.file_name().contains('=') {
        above_partitions = above_partitions.parent();
    }
    if above_partitions != *folder {
        tables.push(above_partitions);
    }
    tables
}

fn has_delta_log(folder: &Location) -> Result<bool> {
    let log = storage::list(&folder.join(DELTA_LOG), &|_| false)?;
    Ok(!log.is_empty())
}

fn is_data_file_of(file: &SourceFile, table: &Location) -> bool {
    file.path.ends_with(".parquet") && file.entry.location.is_within(table)
}

fn is_beneath(relative: &str, folder: &str) -> bool {
    relative
        .strip_prefix(folder)
        .is_some_and(|rest| rest.starts_with('/'))
}

fn is_documentation(path: &str) -> bool {
    let name = base_name(path).to_lowercase();
    let (stem, extension) = name.rsplit_once('.').unwrap_or((&name, "txt"));
    match extension {
        "md" | "pdf" | "yaml" | "yml" => true,
        "txt" => matches!(stem, "readme" | "license" | "licence"),
        _ => false,
    }
}
