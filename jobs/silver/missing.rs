//! Source files that lack a declared column, as they do when a publisher renames one.

use std::collections::BTreeMap;

use super::input::FileOrigin;
use super::program::RequiredColumn;
use crate::base::identity::SourceId;
use crate::base::text::counted;
use crate::pipeline::rules::{Extent, Trip};
use crate::run::Gate;

const GATE: &str = "on_missing_column";

pub struct IncompleteFile<'a> {
    pub id: &'a SourceId,
    pub content: &'a str,
    pub lacks: Vec<&'a str>,
}

/// Where a table on the way lists a column, it is that table's to require.
pub fn lacked_columns<'a>(required: &'a [RequiredColumn], file: &FileOrigin) -> Vec<&'a str> {
    let is_there = |name: &String| {
        file.made_on_the_way.contains(name.as_str()) || file.layout.type_of(name).is_some()
    };
    let lacked = required
        .iter()
        .filter(|column| !column.origins.iter().any(is_there));
    lacked.map(|column| column.name.as_str()).collect()
}

/// One for each file.
pub fn gates(files: &[IncompleteFile]) -> Vec<Gate> {
    let mut gates = Vec::new();
    for file in files {
        let trip = Trip {
            rule: GATE.into(),
            source: Some(file.id.clone()),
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
    let mut files_without: BTreeMap<&str, Vec<&SourceId>> = BTreeMap::new();
    for file in files {
        for column in &file.lacks {
            files_without.entry(column).or_default().push(file.id);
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
