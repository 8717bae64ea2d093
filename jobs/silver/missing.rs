//! Source files that lack a declared column, as they do when a publisher renames one.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::text::counted;
use crate::lake::{Source, TableState};
use crate::pipeline::rules::{Extent, Trip};
use crate::run::Gate;

const GATE: &str = "on_missing_column";

/// Each such file, with the columns that it lacks.
pub struct Missing<'a>(Vec<(&'a String, &'a Source, Vec<&'a str>)>);

/// `required` has each column's name and the input's columns that it may come from.
pub fn find<'a>(
    required: &'a [(String, Vec<String>)],
    input: &'a TableState,
    files: &BTreeSet<String>,
) -> Missing<'a> {
    let mut missing = Vec::new();
    for (file, source) in input
        .sources
        .iter()
        .filter(|(file, source)| files.contains(*file) && source.rows > 0)
    {
        let Some(layout) = input.layout_of(source) else {
            continue;
        };
        let lacked = required
            .iter()
            .filter(|(_, origins)| origins.iter().all(|name| layout.type_of(name).is_none()));
        let lacked: Vec<&str> = lacked.map(|(column, _)| column.as_str()).collect();
        if !lacked.is_empty() {
            missing.push((file, source, lacked));
        }
    }
    Missing(missing)
}

impl Missing<'_> {
    pub fn gates(&self) -> Vec<Gate> {
        let gate = |(file, source, columns): &(&String, &Source, Vec<&str>)| Gate {
            trip: Trip {
                rule: GATE.into(),
                source_file: Some(file.to_string()),
                message: format!("the file lacks {}", columns.join(", ")),
                extent: Extent {
                    failed: columns.len() as u64,
                    ..Extent::default()
                },
            },
            content: source.content.clone(),
        };
        self.0.iter().map(gate).collect()
    }

    /// One for each column.
    pub fn warnings(&self) -> Vec<String> {
        let mut files_without: BTreeMap<&str, Vec<&String>> = BTreeMap::new();
        for (file, _, columns) in &self.0 {
            columns
                .iter()
                .for_each(|column| files_without.entry(column).or_default().push(file));
        }
        let warning = |(column, files): (&str, Vec<&String>)| {
            let which = match &files[..] {
                [first, _, ..] => format!(
                    "{first} and {}",
                    counted(files.len() as u64 - 1, "other file")
                ),
                _ => files.iter().map(|file| file.as_str()).collect(),
            };
            format!(
                "the column `{column}` is missing from {which}, and is null there; list its other name under `from`, \
                 allow this with `optional: true`, or stop it with `on_missing_column: fail`"
            )
        };
        files_without.into_iter().map(warning).collect()
    }
}
