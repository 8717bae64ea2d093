//! Paths that no row has. A struct's type tells that at once, but in JSON only the rows can.

use std::collections::BTreeSet;

use arrow::array::ArrayRef;

use super::compile::CompiledTable;
use super::execute::{Passes, SourceResult};
use super::program::{PathUse, RequiredPath};
use crate::base::error::Result;
use crate::base::text::unknown;
use crate::base::values::nested::{ValuePath, first_steps, pick};
use crate::base::yaml::Problems;
use crate::lake::Sources;

/// The search for the nearest path stops at these.
const MOST_KEYS: usize = 200;
const MOST_PATHS: usize = 2000;

/// The paths that none of one source's rows has.
pub fn absent_from(required: &[RequiredPath], result: &SourceResult) -> BTreeSet<String> {
    let all = required.iter().flat_map(|required| &required.alternatives);
    let absent = all.filter(|used| !result.sightings.found.contains(&used.slot));
    absent.map(|used| used.path.to_string()).collect()
}

/// The listed columns that a source lacks. One whose outer column is all null, as in a file of
/// deletes, has no place to have them in.
pub fn lacked_columns<'a>(required: &'a [RequiredPath], result: &SourceResult) -> Vec<&'a str> {
    let sightings = &result.sightings;
    let is_lacked = |required: &&RequiredPath| {
        let mut slots = required.alternatives.iter().map(|used| used.slot);
        slots.clone().any(|slot| sightings.sought.contains(&slot))
            && !slots.any(|slot| sightings.found.contains(&slot))
    };
    let lacked = required.iter().filter(is_lacked);
    lacked
        .filter_map(|required| required.column.as_deref())
        .collect()
}

/// Fails if the table, with these sources, has rows and none has a path that it needs.
pub fn check(passes: &mut Passes, table: &CompiledTable, sources: &Sources) -> Result<()> {
    let with_rows: Vec<_> = sources
        .values()
        .filter(|source| source.rows_read() > source.merged().map_or(0, |merged| merged.deletes))
        .collect();
    let is_nowhere = |used: &PathUse| {
        let path = used.path.to_string();
        let mut checks = with_rows
            .iter()
            .filter_map(|source| source.checked.as_ref());
        !with_rows.is_empty() && checks.all(|checked| checked.absent_paths.contains(&path))
    };

    let problems = Problems::default();
    for required in &table.required_paths {
        if !required.alternatives.iter().all(is_nowhere) {
            continue;
        }
        let cure = match required.column {
            Some(_) => "`optional: true` allows that",
            None => "a listed column with `optional: true` allows that",
        };
        for used in &required.alternatives {
            let column = table.program.steps[used.slot].inputs[0];
            let known = paths_in(&passes.sample(&table.program, column)?, &used.path)?;
            let problem = unknown("path", &used.path.to_string(), known);
            problems.add(
                &used.written.place,
                format!("{problem} (no row has it; {cure})"),
            );
        }
    }
    problems.into_result()
}

/// The paths into these values of `wanted`'s column, down to one step beyond its own.
fn paths_in(sample: &[ArrayRef], wanted: &ValuePath) -> Result<BTreeSet<String>> {
    let mut paths = BTreeSet::new();
    let whole = ValuePath::whole(&wanted.column);
    let mut unvisited: Vec<_> = sample
        .iter()
        .map(|values| (whole.clone(), values.clone()))
        .collect();

    while let Some((path, values)) = unvisited.pop()
        && paths.len() < MOST_PATHS
    {
        let steps = first_steps(&values, MOST_KEYS)?;
        let one_each: Vec<_> = steps.iter().map(std::slice::from_ref).collect();
        for (step, picked) in steps.iter().zip(pick(&values, &one_each)?) {
            let inner = path.then(step.clone());
            paths.insert(inner.to_string());
            if inner.steps.len() <= wanted.steps.len() {
                unvisited.push((inner, picked.values));
            }
        }
    }
    Ok(paths)
}
