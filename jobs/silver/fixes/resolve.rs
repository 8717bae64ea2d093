//! From the lines of the sheets to each source's fixes. It does no I/O.

use std::collections::BTreeMap;

use arrow::datatypes::Schema;
use indexmap::IndexMap;
use serde_json::value::RawValue;

use super::fix::{Fix, Replacement};
use super::sheet::{SEPARATORS, SheetLine};
use super::was;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::table_name::{RAW, is_system_column};
use crate::base::text::{counted, normalise};
use crate::base::values::nested::{JsonKind, ValuePath, json_text};
use crate::pipeline::rules::{find_column, find_path};

/// What a fix may name.
pub struct FixTargets<'a> {
    pub schema: &'a Schema,
    pub sources: Vec<&'a SourceId>,
    /// The columns that a source's file has itself, in its order.
    pub file_columns: &'a dyn Fn(&SourceId) -> Vec<String>,
}

#[derive(Default)]
pub struct ResolvedFixes {
    /// In order of row.
    pub by_source: BTreeMap<SourceId, Vec<Fix>>,
    /// For the lines whose file is not there.
    pub warnings: Vec<String>,
}

pub fn resolve(lines: Vec<SheetLine>, targets: &FixTargets) -> Result<ResolvedFixes> {
    let mut by_file: BTreeMap<&str, Vec<&SourceId>> = BTreeMap::new();
    for &source in &targets.sources {
        by_file.entry(source.file_name()).or_default().push(source);
    }

    let mut resolved = ResolvedFixes::default();
    for line in lines {
        let refuse = |problem| Error::usage(problem).at(&line.place);
        let Some(source) = source_of(&line, &by_file).map_err(refuse)? else {
            resolved.warnings.push(format!(
                "{} is not applied, as the input has no file {}",
                line.place, line.file
            ));
            continue;
        };
        let fix = Fix {
            replacement: replacement(&line, source, targets).map_err(refuse)?,
            row: line.row,
            item: line.item,
            was: line.was,
            by: line.by,
            why: line.why,
            place: line.place,
        };
        resolved
            .by_source
            .entry(source.clone())
            .or_default()
            .push(fix);
    }

    for (source, fixes) in &mut resolved.by_source {
        fixes.sort_by_cached_key(|fix| (fix.row, fix.item.clone(), fix.column(), fix.was.clone()));
        fixes.dedup_by(|one, other| {
            (one.row, &one.item, &one.replacement) == (other.row, &other.item, &other.replacement)
                && one.was == other.was
        });
        check_agreement(source, fixes)?;
    }
    Ok(resolved)
}

fn source_of<'a>(
    line: &SheetLine,
    by_file: &BTreeMap<&str, Vec<&'a SourceId>>,
) -> Result<Option<&'a SourceId>, String> {
    let mut sources = by_file.get(line.file.as_str()).cloned().unwrap_or_default();
    if let Some(table) = &line.table {
        sources.retain(|source| source.table().is_none_or(|own| own == table));
    }
    if sources.len() > 1 {
        let tables: Vec<&str> = sources.iter().filter_map(|source| source.table()).collect();
        return Err(format!(
            "{} is in {}; say which in a column `source_table`",
            line.file,
            tables.join(" and ")
        ));
    }
    Ok(sources.pop())
}

fn replacement(
    line: &SheetLine,
    source: &SourceId,
    targets: &FixTargets,
) -> Result<Replacement, String> {
    if line.column == RAW {
        let text = line.value.as_deref().unwrap_or_default();
        return whole_row(text, (targets.file_columns)(source)).map(Replacement::Row);
    }
    let schema = targets.schema;
    let path = match find_path(schema, &line.column) {
        Some(path) => path,
        None => ValuePath::whole(find_column(schema, &line.column)?.name()),
    };
    if is_system_column(&path.column) {
        return Err(format!("`{path}` is a system column, and cannot be fixed"));
    }
    path.type_in(find_column(schema, &path.column)?.data_type())?;
    Ok(Replacement::Value(path, line.value.clone()))
}

/// The text is a JSON object, or a line with a field for each column.
fn whole_row(text: &str, columns: Vec<String>) -> Result<Vec<(String, Option<String>)>, String> {
    if JsonKind::of(text) == JsonKind::Object {
        return row_of_object(text, columns);
    }
    for separator in SEPARATORS {
        let mut reader = csv::ReaderBuilder::new();
        let reader = reader
            .delimiter(separator)
            .has_headers(false)
            .from_reader(text.as_bytes());
        if let [Ok(fields)] = &Vec::from_iter(reader.into_records())[..]
            && fields.len() == columns.len()
        {
            let values = fields
                .iter()
                .map(|field| (!field.is_empty()).then(|| field.into()));
            return Ok(columns.into_iter().zip(values).collect());
        }
    }
    Err(format!(
        "the `value` of `{RAW}` must be the whole row: a JSON object, or a line of CSV with {} ({})",
        counted(columns.len() as u64, "field"),
        columns.join(", ")
    ))
}

fn row_of_object(
    json: &str,
    columns: Vec<String>,
) -> Result<Vec<(String, Option<String>)>, String> {
    let members: IndexMap<String, &RawValue> = serde_json::from_str(json).map_err(|error| {
        format!(
            "the `value` of `{RAW}` is not JSON from its character {}",
            error.column()
        )
    })?;
    let mut cells: IndexMap<String, Option<String>> =
        columns.into_iter().map(|name| (name, None)).collect();
    for (key, value) in members {
        let name = normalise(&key);
        if !cells.contains_key(&name) {
            return Err(format!(
                "the other rows of its file have no column `{name}`"
            ));
        }
        cells.insert(name, json_text(value.get()).map(String::from));
    }
    Ok(cells.into_iter().collect())
}

/// Fixes with different `was` are for different editions of a file, and never both apply.
fn may_be_same_was(one: &Fix, other: &Fix) -> bool {
    one.column() != other.column()
        || [(one, other), (other, one)].iter().any(|(one, other)| {
            was::is_digest(&one.was) || was::is_value(&one.was, Some(&other.was))
        })
}

fn check_agreement(source: &SourceId, fixes: &[Fix]) -> Result<()> {
    for of_row in fixes.chunk_by(|one, next| (one.row, &one.item) == (next.row, &next.item)) {
        for (position, one) in of_row.iter().enumerate() {
            let disagrees = |other: &&Fix| {
                one.overlaps(other)
                    && one.replacement != other.replacement
                    && may_be_same_was(one, other)
            };
            if let Some(other) = of_row[..position].iter().find(disagrees) {
                return Err(Error::usage(format!(
                    "{} and {} disagree about `{}` of {}; remove one",
                    other.place,
                    one.place,
                    one.column(),
                    source.with_row(one.row)
                )));
            }
        }
    }
    Ok(())
}
