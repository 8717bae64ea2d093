//! Finds the source rows to trace.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::base::error::{Error, Kind, Result};
use crate::base::identity::SourceId;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{check_sql_size, counted, unknown, without_values};
use crate::commands::query;
use crate::lake::Source;
use crate::pipeline::TableSpec;
use crate::run::Run;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceRow {
    /// In bronze.
    pub table: TableName,
    pub source: SourceId,
    pub number: i64,
}

/// The bronze tables that are named, or that the named tables are built on.
fn origins<'a>(run: &'a Run, specs: &[&TableSpec]) -> Result<Vec<&'a TableName>> {
    let mut origins = Vec::new();
    for bronze in run.pipeline.select(&[Layer::Bronze], &[])? {
        let mut reached = run
            .pipeline
            .downstream_of(std::slice::from_ref(&bronze.name));
        reached.push(bronze);
        if reached
            .iter()
            .any(|table| specs.iter().any(|spec| spec.name == table.name))
        {
            origins.push(&bronze.name);
        }
    }
    Ok(origins)
}

/// The file goes by its `_source_file`, by where it has moved to, or by the end of its path.
pub fn by_place(run: &Run, named: &[String], file: &str, number: i64) -> Result<Vec<SourceRow>> {
    let mut held: Vec<(&TableName, SourceId, Arc<Source>)> = Vec::new();
    for name in origins(run, &run.pipeline.select(Layer::JOBS, named)?)? {
        let table = run.lake.open(name)?;
        let has_file = table.state.sources.contains_key(file);
        if !has_file
            && table
                .state
                .bronze
                .withdrawn
                .iter()
                .any(|withdrawn| withdrawn.path == file)
        {
            return Err(Error::usage(format!(
                "{file} has been rolled back, so {name} holds none of its rows"
            )));
        }
        held.extend(
            table
                .state
                .sources
                .iter()
                .map(|(id, source)| (name, id.clone(), source.clone())),
        );
    }

    let is_at = |source: &Source| {
        source
            .loaded
            .as_ref()
            .is_some_and(|loaded| loaded.moved_to.as_deref() == Some(file))
    };
    let ends_alike = |one: &str, other: &str| {
        one.strip_suffix(other)
            .is_some_and(|folder| folder.ends_with('/'))
    };
    let mut found: Vec<_> = held
        .iter()
        .filter(|(_, id, source)| id.file_name() == file || is_at(source))
        .collect();
    if found.is_empty() {
        found.extend(held.iter().filter(|(_, id, _)| {
            ends_alike(id.file_name(), file) || ends_alike(file, id.file_name())
        }));
    }
    let Some((_, first, source)) = found.first() else {
        let known = held.iter().map(|(_, id, _)| id.file_name());
        return Err(Error::usage(unknown("source file", file, known)));
    };

    let rows_of = |source: &Source| (source.rows + source.rows_erased()) as i64;
    let refusal = format!(
        "{first} has {}; they are numbered from 1, without the header",
        counted(rows_of(source) as u64, "row")
    );
    found.retain(|(_, _, source)| number <= rows_of(source));
    if found.is_empty() {
        return Err(Error::usage(refusal));
    }
    let row = |(table, source, _): &(&TableName, SourceId, Arc<Source>)| SourceRow {
        table: (*table).clone(),
        source: source.clone(),
        number,
    };
    Ok(found.into_iter().map(row).collect())
}

/// Fails only if the condition fits no table.
pub fn by_condition(
    run: &Run,
    named: &[String],
    condition: &str,
    limit: usize,
) -> Result<Vec<SourceRow>> {
    check_sql_size(condition).map_err(Error::usage)?;
    let mut rows = BTreeSet::new();
    let mut first_mistake = None;
    let mut has_fitted = false;
    for spec in run
        .pipeline
        .select(&[Layer::Bronze, Layer::Silver], named)?
    {
        match rows_meeting(run, spec, condition, limit.saturating_add(1)) {
            Ok(found) => {
                has_fitted = true;
                rows.extend(found);
            }
            Err(mut error) if error.kind == Kind::Usage => {
                if spec.follows_sensitive {
                    error.message = without_values(&error.message);
                }
                first_mistake.get_or_insert(error.at(&spec.name));
            }
            Err(error) => return Err(error),
        }
    }
    if let Some(mistake) = first_mistake.filter(|_| !has_fitted) {
        return Err(mistake.at("--where"));
    }

    if rows.len() > limit {
        tracing::info!(
            "these are the first {}; --limit traces more",
            counted(limit as u64, "row")
        );
    }
    Ok(rows.into_iter().take(limit).collect())
}

fn rows_meeting(
    run: &Run,
    spec: &TableSpec,
    condition: &str,
    limit: usize,
) -> Result<Vec<SourceRow>> {
    let table = run.lake.open(&spec.name)?;
    if !table.exists() {
        return Ok(Vec::new());
    }
    let sql = format!(
        "select distinct _source_file, _source_row from {} where ({condition}\n) order by 1, 2 limit {limit}",
        spec.name
    );
    let found = query::rows(
        &query::session_on(run, &table)?,
        &run.pipeline.dialect.mark(&sql),
    )?;

    let mut rows = Vec::new();
    for name in origins(run, &[spec])? {
        let bronze = run.lake.open(name)?;
        for row in found
            .iter()
            .filter(|row| bronze.state.sources.contains_key(row.text(0)))
        {
            rows.push(SourceRow {
                table: name.clone(),
                source: row.text(0).into(),
                number: row.count(1) as i64,
            });
        }
    }
    Ok(rows)
}
