//! Source files that lack a declared column, as they do when a publisher renames one.

use std::collections::{BTreeMap, BTreeSet};

use super::program::RequiredColumn;
use crate::base::text::counted;
use crate::lake::TableState;
use crate::pipeline::rules::{Extent, Trip};
use crate::run::Gate;

const GATE: &str = "on_missing_column";

pub struct IncompleteFile<'a> {
    name: &'a str,
    content: &'a str,
    lacks: Vec<&'a str>,
}

pub fn find<'a>(
    required: &'a [RequiredColumn],
    input: &'a TableState,
    files: &BTreeSet<String>,
) -> Vec<IncompleteFile<'a>> {
    let mut incomplete = Vec::new();
    for (name, source) in &input.sources {
        if !files.contains(name) || source.rows == 0 {
            continue;
        }
        // Only bronze knows which columns a file came with.
        let Some(layout) = input.layout_of(source) else {
            continue;
        };

        let mut lacks = Vec::new();
        for column in required {
            if column
                .origins
                .iter()
                .all(|origin| layout.type_of(origin).is_none())
            {
                lacks.push(column.name.as_str());
            }
        }
        if !lacks.is_empty() {
            let content = &source.content;
            incomplete.push(IncompleteFile {
                name,
                content,
                lacks,
            });
        }
    }
    incomplete
}

/// One for each file.
pub fn gates(files: &[IncompleteFile]) -> Vec<Gate> {
    let mut gates = Vec::new();
    for file in files {
        let trip = Trip {
            rule: GATE.into(),
            source_file: Some(file.name.into()),
            message: format!("the file lacks {}", file.lacks.join(", ")),
            extent: Extent {
                failed: file.lacks.len() as u64,
                ..Extent::default()
            },
        };
        let content = file.content.into();
        gates.push(Gate { trip, content });
    }
    gates
}

/// One for each column.
pub fn warnings(files: &[IncompleteFile]) -> Vec<String> {
    let mut files_without: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for file in files {
        for column in &file.lacks {
            files_without.entry(column).or_default().push(file.name);
        }
    }

    let mut warnings = Vec::new();
    for (column, files) in files_without {
        let which = match files.len() as u64 - 1 {
            0 => files[0].to_string(),
            others => format!("{} and {}", files[0], counted(others, "other file")),
        };
        warnings.push(format!(
            "the column `{column}` is missing from {which}, and is null there; list its other name \
             under `from`, allow this with `optional: true`, or stop it with \
             `on_missing_column: fail`"
        ));
    }
    warnings
}
