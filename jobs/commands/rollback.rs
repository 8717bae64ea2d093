//! `medallion rollback`: undoes one run's loads in every layer.

use std::collections::BTreeSet;

use super::query;
use crate::base::error::{Error, Result};
use crate::base::render::print;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{printable, shell_word, sql_text};
use crate::bronze::Rollback;
use crate::lake::LoadRecord;
use crate::run::{Amendment, Outcome, PendingWrite, Run, Strike, audit};
use crate::workflow::{Propagation, Unfinished};

#[derive(clap::Args)]
pub struct RollbackWanted {
    /// The run to undo; `medallion status` and audit.runs give the ids
    #[arg(long = "run", value_name = "RUN_ID")]
    run_id: String,
    /// Says what would be withdrawn and restored
    #[arg(long, env = "MEDALLION_DRY_RUN", value_parser = clap::builder::BoolishValueParser::new())]
    dry_run: bool,
}

/// What is to happen to the bronze tables that the run loaded.
#[derive(Default)]
struct Undoing<'a> {
    tables: Vec<TableName>,
    due: Vec<(PendingWrite<'a>, Rollback)>,
    /// The rollbacks that have done the others.
    done_by: BTreeSet<String>,
    strike: Strike,
}

pub fn rollback(
    run: &mut Run,
    named: &[String],
    wanted: &RollbackWanted,
    report: &mut dyn FnMut(Outcome),
) -> Result<()> {
    run.options.amendment = Some(Amendment::Rollback);
    let command = format!("rollback --run {}", shell_word(&wanted.run_id));
    let Undoing {
        tables,
        due,
        mut done_by,
        strike,
    } = plan(run, named, wanted)?;
    let followers = run.pipeline.downstream_of(&tables).into_iter();
    let followers: Vec<TableName> = followers.map(|spec| spec.name.clone()).collect();

    if due.is_empty() && Unfinished::read(run, &command)?.is_none() {
        print("That run has been rolled back already; nothing was changed.\n")?;
        return print(&how_to_undo(&done_by));
    }
    if wanted.dry_run {
        return print(&preview(&due, &followers));
    }

    let mut propagation = Propagation::begin(run, &command, &tables)?;
    for (write, rollback) in due {
        let outcome = run.with_cleanup(&write, || rollback.execute(run, &write));
        report(outcome.map_err(|error| error.at(&write.table.name))?);
        done_by.insert(run.lake.run_id.clone());
    }
    propagation.update(run, &followers, &strike, report)?;
    for held in &propagation.held {
        tracing::warn!(
            "{held} is still held back. It has lost the withdrawn rows, and follows in all else when it is built"
        );
    }
    propagation.finish(run)?;
    print(&how_to_undo(&done_by))
}

/// Fails, having changed nothing, unless every table can be rolled back.
fn plan<'a>(run: &'a Run, named: &[String], wanted: &RollbackWanted) -> Result<Undoing<'a>> {
    let run_id = &wanted.run_id;
    // This also puts into the audit the loads of a run that was killed.
    let mut writes = Vec::new();
    for spec in run.pipeline.select(&[Layer::Bronze], named)? {
        writes.push(if wanted.dry_run {
            run.look_at(spec)?
        } else {
            run.begin_write(spec)?
        });
    }
    let loaded = tables_loaded_by(run, run_id)?;

    let mut undoing = Undoing::default();
    for write in writes {
        let table = write.table.clone();
        if !loaded.contains(&table.name.to_string()) && table.state.revision != *run_id {
            continue;
        }
        let Some(record) = LoadRecord::read(&table.location, run_id)? else {
            let problem = "there is no record of that run's load, as release 0.1 kept none; `bronze --forget FILE` removes a file";
            return Err(Error::usage(problem).at(&table.name));
        };
        undoing.tables.push(table.name.clone());
        let is_new = |(id, content): &(_, String)| {
            record
                .replaced
                .get(id)
                .is_none_or(|old| old.content != *content)
        };
        undoing
            .strike
            .withdrawn
            .extend(record.arrived.clone().into_iter().filter(is_new));

        if let Some(rollback) = table.state.bronze.rolled_back.get(run_id) {
            undoing.done_by.insert(rollback.clone());
        } else {
            let rollback = Rollback::plan(&table, record, run_id, &run.lake.run_id);
            undoing
                .due
                .push((write, rollback.map_err(|error| error.at(&table.name))?));
        }
    }
    if undoing.tables.is_empty() {
        return Err(Error::usage(format!(
            "no run `{run_id}` loaded these tables; `medallion status` and audit.runs list the runs, \
             and a rollback takes the id of a run of bronze"
        )));
    }
    Ok(undoing)
}

fn tables_loaded_by(run: &Run, run_id: &str) -> Result<Vec<String>> {
    let session = query::session_on(run, &run.open_existing(&audit::runs())?)?;
    let sql = format!(
        "select table_name, job from audit.runs where run_id = {} and status = 'published'",
        sql_text(run_id)
    );
    let rows = query::rows(&session, &sql)?;
    if rows
        .iter()
        .any(|row| row.text(1) == Amendment::Erasure.command())
    {
        return Err(Error::usage(
            "that run was an erasure, which cannot be undone",
        ));
    }
    Ok(rows.iter().map(|row| row.text(0).into()).collect())
}

fn preview(due: &[(PendingWrite, Rollback)], followers: &[TableName]) -> String {
    let mut text = String::new();
    for (write, rollback) in due {
        text += &format!("{} (dry run: nothing is written)\n", write.table.name);
        for note in &rollback.notes {
            text += &format!("  {}\n", printable(note));
        }
    }
    if !followers.is_empty() {
        let names: Vec<String> = followers.iter().map(ToString::to_string).collect();
        text += &format!("These would follow: {}\n", names.join(", "));
    }
    text
}

fn how_to_undo(rollbacks: &BTreeSet<String>) -> String {
    let line = |id| format!("To undo the rollback, roll back the run {id}\n");
    rollbacks.iter().map(line).collect()
}
