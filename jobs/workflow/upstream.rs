//! Whether a table must wait for one that it is built on.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::error::Result;
use crate::base::table_name::{Layer, TableName};
use crate::pipeline::TableSpec;
use crate::run::{Run, Status};

/// How each table has fared so far in this run.
pub type Statuses = BTreeMap<TableName, Status>;

/// A blocked table that this one is built on, at any distance.
pub fn blocked_upstream(run: &Run, spec: &TableSpec, done: &Statuses) -> Result<Option<TableName>> {
    let mut unvisited: Vec<TableName> = spec.inputs.iter().map(TableName::owner).collect();
    let mut visited = BTreeSet::new();
    while let Some(name) = unvisited.pop() {
        let has_gates = matches!(name.layer, Layer::Silver | Layer::Gold);
        if !has_gates || !visited.insert(name.clone()) {
            continue;
        }
        if is_blocked(run, &name, done)? {
            return Ok(Some(name));
        }
        if let Some(upstream) = run.pipeline.table(&name) {
            unvisited.extend(upstream.inputs.iter().map(TableName::owner));
        }
    }
    Ok(None)
}

fn is_blocked(run: &Run, name: &TableName, done: &Statuses) -> Result<bool> {
    if let Some(status) = done.get(name) {
        return Ok(*status == Status::Blocked);
    }
    let blocked = run.lake.open(&name.blocked())?;
    Ok(!blocked.state.blocked.held_back.is_empty())
}

/// An input that a dry run cannot show as a real run would leave it.
pub fn unready_input<'a>(
    run: &Run,
    spec: &'a TableSpec,
    done: &Statuses,
) -> Result<Option<&'a TableName>> {
    for input in spec
        .inputs
        .iter()
        .filter(|input| input.layer != Layer::Audit)
    {
        let status = done.get(&input.owner()).copied();
        let has_files_to_load =
            input.layer == Layer::Bronze && status == Some(Status::WouldPublish);
        if has_files_to_load || status == Some(Status::Waiting) || !run.lake.open(input)?.exists() {
            return Ok(Some(input));
        }
    }
    Ok(None)
}
