//! Whether each table can be relied on: has it failed, is it behind, has another tool changed it.

use std::collections::{BTreeMap, BTreeSet};

use super::unfinished::Unfinished;
use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::counted;
use crate::bronze::{self, Backlog};
use crate::lake::{CORRECTIONS, Snapshot};
use crate::pipeline::{Job, TableSpec};
use crate::run::Run;
use crate::silver;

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
    let mut wanted: BTreeSet<TableName> = tables.iter().map(|spec| spec.name.clone()).collect();
    // Backwards, each table comes before those that it reads.
    for spec in run.pipeline.tables.iter().rev() {
        if wanted.contains(&spec.name) {
            wanted.extend(spec.inputs.iter().map(TableName::owner));
        }
    }

    let mut all = BTreeMap::new();
    for spec in &run.pipeline.tables {
        if wanted.contains(&spec.name) {
            let health = examine_table(run, spec, &all).map_err(|error| error.at(&spec.name))?;
            all.insert(spec.name.clone(), health);
        }
    }

    for unfinished in Unfinished::all(run)? {
        let failure = format!(
            "`medallion {}` has not finished; run it again",
            unfinished.command
        );
        for name in &unfinished.tables {
            if let Some(health) = all.get_mut(name) {
                health.failure = Some(failure.clone());
            }
        }
    }
    Ok(all)
}

fn examine_table(
    run: &Run,
    spec: &TableSpec,
    upstream: &BTreeMap<TableName, Health>,
) -> Result<Health> {
    let table = run.lake.open(&spec.name)?;
    let mut health = Health {
        failure: run.last_failure(&spec.name)?,
        ..Health::default()
    };
    if let Job::Bronze(bronze) = &spec.job {
        match bronze::backlog(run, &table, bronze) {
            Ok(backlog) => health.backlog = backlog,
            Err(error) => health
                .behind
                .push(format!("its files cannot be listed ({error})")),
        }
    }
    if !table.exists() {
        health.behind.push("it has not been built".into());
        return Ok(health);
    }

    let reasons = if table.state.corrections < CORRECTIONS {
        vec!["an earlier release wrote it, and this one corrects results".into()]
    } else if let Job::Bronze(_) = &spec.job {
        reasons_to_load(run, &health.backlog)
    } else {
        reasons_to_build(run, spec, &table, upstream)?
    };
    health.behind.extend(reasons);

    let mut written_by_job = vec![table];
    if spec.has_side_table() {
        written_by_job.push(run.lake.open(&spec.name.side_table())?);
    }
    for table in written_by_job {
        if table.has_foreign_rows()? {
            health.tampered.push(table.name.to_string());
        }
    }
    Ok(health)
}

fn reasons_to_load(run: &Run, backlog: &Backlog) -> Vec<String> {
    let files = |count: usize| counted(count as u64, "file");

    let mut reasons = Vec::new();
    if backlog.is_data_missing {
        reasons.push(format!("the folder {} does not exist", run.pipeline.data));
    }
    if backlog.has_new_options {
        reasons.push("its format options have changed".into());
    }
    if !backlog.new.is_empty() {
        reasons.push(format!("{} new", files(backlog.new.len())));
    }
    if !backlog.changed.is_empty() {
        reasons.push(format!(
            "{} changed, touched or removed",
            files(backlog.changed.len())
        ));
    }
    reasons
}

fn reasons_to_build(
    run: &Run,
    spec: &TableSpec,
    table: &Snapshot,
    upstream: &BTreeMap<TableName, Health>,
) -> Result<Vec<String>> {
    let mut reasons = reasons_of_its_own(run, spec, table)?;
    if table.state.settings != run.settings_digest(spec) {
        return Ok(reasons);
    }
    for name in &spec.inputs {
        let Some(health) = upstream.get(&name.owner()) else {
            continue;
        };
        if has_changed(run, name, table)? {
            continue;
        }
        if health.failure.is_some() {
            reasons.push(format!("{name} has failed"));
        } else if !health.behind.is_empty() {
            reasons.push(format!("{name} is behind"));
        }
    }
    Ok(reasons)
}

/// Why a silver or gold table's job would change it, with its inputs as they are now.
pub(super) fn reasons_of_its_own(
    run: &Run,
    spec: &TableSpec,
    table: &Snapshot,
) -> Result<Vec<String>> {
    if table.state.settings != run.settings_digest(spec) {
        return Ok(vec!["its settings have changed".into()]);
    }

    let mut reasons = Vec::new();
    for name in run.changed_region_sets(&table.state) {
        reasons.push(format!("the region layer {name} has changed"));
    }
    for name in &spec.inputs {
        if has_changed(run, name, table)? {
            reasons.push(format!("{name} has changed"));
        }
    }
    if let Job::Silver(silver) = &spec.job
        && reasons.is_empty()
    {
        match silver::has_other_fixes(run, spec, silver) {
            Ok(false) => {}
            Ok(true) => reasons.push("its fixes have changed".into()),
            Err(error) => reasons.push(format!("its fixes cannot be read ({error})")),
        }
    }
    Ok(reasons)
}

fn has_changed(run: &Run, input: &TableName, table: &Snapshot) -> Result<bool> {
    let built_from = table.state.inputs.get(&input.to_string());
    let now = run.lake.open(input)?;
    Ok(built_from.is_none_or(|revision| revision != now.visible_revision()))
}
