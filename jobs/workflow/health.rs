//! Whether each table can be relied on: has it failed, is it behind, has another tool written to it.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::counted;
use crate::bronze::{self, Backlog};
use crate::lake::{self, CORRECTIONS};
use crate::pipeline::{Job, TableSpec};
use crate::run::{Run, input_revisions};

#[derive(Default)]
pub struct Health {
    /// What its last run failed with.
    pub failure: Option<String>,
    /// Why a run would change it.
    pub behind: Vec<String>,
    /// Itself and its rejects, where another tool has changed their rows.
    pub tampered: Vec<String>,
    pub backlog: Backlog,
}

/// The health of these tables and of all that they are built on.
pub fn examine(run: &Run, tables: &[&TableSpec]) -> Result<BTreeMap<TableName, Health>> {
    let mut wanted: BTreeSet<TableName> = tables.iter().map(|table| table.name.clone()).collect();
    for table in run.pipeline.tables.iter().rev() {
        if wanted.contains(&table.name) {
            wanted.extend(table.inputs.iter().map(TableName::owner));
        }
    }

    let mut all = BTreeMap::new();
    for settings in run
        .pipeline
        .tables
        .iter()
        .filter(|table| wanted.contains(&table.name))
    {
        let health = examine_one(run, settings, &all).map_err(|error| error.at(&settings.name))?;
        all.insert(settings.name.clone(), health);
    }
    Ok(all)
}

fn examine_one(
    run: &Run,
    settings: &TableSpec,
    upstream: &BTreeMap<TableName, Health>,
) -> Result<Health> {
    let table = run.lake.open(&settings.name)?;
    let mut health = Health {
        failure: run.last_failure(&settings.name)?,
        ..Health::default()
    };
    if let Job::Bronze(bronze) = &settings.job {
        match bronze::backlog(run, &table, bronze) {
            Ok(backlog) => health.backlog = backlog,
            Err(error) => health
                .behind
                .push(format!("its files cannot be listed ({error})")),
        }
    }
    if !table.exists() {
        return Ok(health);
    }

    if table.state.corrections < CORRECTIONS {
        health
            .behind
            .push("an earlier release wrote it, and this one corrects results".into());
    } else if let Job::Bronze(_) = &settings.job {
        health.behind.extend(unloaded(run, &health.backlog));
    } else {
        health
            .behind
            .extend(unbuilt(run, settings, &table, upstream)?);
    }

    let side_table = settings
        .has_side_table()
        .then(|| run.lake.open(&settings.name.side_table()))
        .transpose()?;
    for own in [table].into_iter().chain(side_table) {
        if own.has_foreign_rows()? {
            health.tampered.push(own.name.to_string());
        }
    }
    Ok(health)
}

fn unloaded(run: &Run, backlog: &Backlog) -> Vec<String> {
    let files = |names: &BTreeSet<String>| counted(names.len() as u64, "file");
    let reasons = [
        backlog
            .is_data_missing
            .then(|| format!("the folder {} does not exist", run.pipeline.data)),
        backlog
            .has_new_options
            .then(|| "its format options have changed".into()),
        (!backlog.new.is_empty()).then(|| format!("{} new", files(&backlog.new))),
        (!backlog.changed.is_empty())
            .then(|| format!("{} changed, touched or removed", files(&backlog.changed))),
    ];
    reasons.into_iter().flatten().collect()
}

fn unbuilt(
    run: &Run,
    settings: &TableSpec,
    table: &lake::Snapshot,
    upstream: &BTreeMap<TableName, Health>,
) -> Result<Vec<String>> {
    if table.state.settings != run.settings_digest(settings) {
        return Ok(vec!["its settings have changed".into()]);
    }
    let inputs = settings
        .inputs
        .iter()
        .map(|name| Ok((name.clone(), run.lake.open(name)?)));
    let input_revisions = input_revisions(&inputs.collect::<Result<_>>()?);

    let mut reasons = Vec::new();
    for input in &settings.inputs {
        let name = input.to_string();
        match upstream.get(&input.owner()) {
            _ if table.state.inputs.get(&name) != input_revisions.get(&name) => {
                reasons.push(format!("{name} has changed"))
            }
            Some(health) if health.failure.is_some() => reasons.push(format!("{name} has failed")),
            Some(health) if !health.behind.is_empty() => reasons.push(format!("{name} is behind")),
            _ => {}
        }
    }
    Ok(reasons)
}
