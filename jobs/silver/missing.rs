//! Source files that lack a declared column, as they do when a publisher renames one.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::program::RequiredColumn;
use crate::base::error::Result;
use crate::base::text::counted;
use crate::lake::{Snapshot, TableState};
use crate::pipeline::Job;
use crate::pipeline::rules::{Extent, Trip};
use crate::run::{Gate, Run};

const GATE: &str = "on_missing_column";

pub struct IncompleteFile<'a> {
    name: &'a str,
    content: &'a str,
    lacks: Vec<&'a str>,
}

/// The listed columns that come straight from files, and the bronze table that knows those files.
pub struct Expectation {
    pub columns: Vec<RequiredColumn>,
    pub bronze: Arc<Snapshot>,
}

impl Expectation {
    /// Follows the columns up through the silver tables that pass them on unlisted. Where one of
    /// those lists a column, it is that table's to require.
    pub fn new(
        run: &Run,
        input: &Arc<Snapshot>,
        mut columns: Vec<RequiredColumn>,
    ) -> Result<Expectation> {
        let mut name = &input.name;
        while let Some(spec) = run.pipeline.table(name)
            && let Job::Silver(upstream) = &spec.job
        {
            let is_listed = |name: &String| upstream.columns.iter().any(|own| own.name == *name);
            columns.retain(|column| !column.origins.iter().any(is_listed));
            name = &upstream.from;
        }

        let is_direct = *name == input.name || columns.is_empty();
        let bronze = if is_direct {
            input.clone()
        } else {
            run.lake.open(name)?
        };
        Ok(Expectation { columns, bronze })
    }

    /// Those of the input's `files` that lack a column.
    pub fn unmet<'a>(
        &'a self,
        input: &'a TableState,
        files: &BTreeSet<String>,
    ) -> Vec<IncompleteFile<'a>> {
        let mut incomplete = Vec::new();
        for (name, source) in &input.sources {
            if !files.contains(name) || source.rows == 0 {
                continue;
            }
            let lacks = self.lacked_by(name, &source.content);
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

    fn lacked_by(&self, file: &str, content: &str) -> Vec<&str> {
        let state = &self.bronze.state;
        // Bronze may have moved on since the silver tables in between were built.
        let source = state.sources.get(file).filter(|own| own.content == content);
        let Some(layout) = source.and_then(|source| state.layout_of(source)) else {
            return Vec::new();
        };

        let mut lacks = Vec::new();
        for column in &self.columns {
            if column
                .origins
                .iter()
                .all(|origin| layout.type_of(origin).is_none())
            {
                lacks.push(column.name.as_str());
            }
        }
        lacks
    }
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
