//! Runs the jobs of some layers, and reports what they did: table by table, or as one JSON object.

use super::arguments::{JobArgs, JobFlags, LoadFlags};
use super::open::{OpenedPipeline, open};
use super::resources::Resources;
use super::summary;
use crate::base::error::{Error, Kind, Result};
use crate::base::location::Location;
use crate::base::render::{print, print_json};
use crate::base::runtime;
use crate::base::table_name::Layer;
use crate::base::text::redact;
use crate::run::{Options, Outcome};
use crate::storage;
use crate::workflow::Workflow;

pub fn run(job: &JobArgs, load: LoadFlags, layers: &[Layer], resources: Resources) -> Result<()> {
    runtime::stop_on_signals();

    if job.pipeline.cluster.is_none() {
        storage::keep_downloads();
    }

    let opened = open(&job.pipeline, resources, run_options(&job.flags, load));
    if job.flags.json {
        run_with_json_summary(opened, job, layers)
    } else {
        run_with_text_summaries(opened?, job, layers)
    }
}

fn run_options(flags: &JobFlags, load: LoadFlags) -> Options {
    Options {
        force: flags.force,
        full_refresh: flags.full_refresh,
        dry_run: flags.dry_run,
        take_over: flags.take_over,
        skip_bad_files: load.skip_bad_files,
        drop_missing: load.drop_missing,
        forget: load.forget,
        reload: load.reload,
        amendment: None,
    }
}

fn run_with_text_summaries(opened: OpenedPipeline, job: &JobArgs, layers: &[Layer]) -> Result<()> {
    let lake = opened.run.pipeline.lake.clone();
    with_text_summaries(&lake, |report| {
        check_warnings(job, &execute(opened, job, layers, report)?)
    })
}

/// Prints each outcome that the work reports.
pub fn with_text_summaries(
    lake: &Location,
    work: impl FnOnce(&mut dyn FnMut(Outcome)) -> Result<()>,
) -> Result<()> {
    // The work goes on when nobody reads about it, so a failure to print waits for the end.
    let mut printed = Ok(());
    work(&mut |outcome| {
        if printed.is_ok() {
            printed = print(&summary::describe(&outcome, lake));
        }
    })?;
    printed
}

/// The summary is printed whatever fails, even the opening of the pipeline.
fn run_with_json_summary(
    opened: Result<OpenedPipeline>,
    job: &JobArgs,
    layers: &[Layer],
) -> Result<()> {
    let run_id = opened
        .as_ref()
        .ok()
        .map(|opened| opened.run.lake.run_id.clone());

    let mut outcomes = Vec::new();
    let mut collect = |outcome| outcomes.push(outcome);
    let executed = opened.and_then(|opened| execute(opened, job, layers, &mut collect));
    let status = match &executed {
        Ok(warned) if check_warnings(job, warned).is_err() => "warned",
        Ok(_) => "ok",
        Err(error) if error.kind == Kind::Blocked => "blocked",
        Err(_) => "failed",
    };
    let result = executed.and_then(|warned| check_warnings(job, &warned));

    let error = result.as_ref().err();
    let printed = print_json(&serde_json::json!({
        "run_id": run_id,
        "status": status,
        "exit_code": error.map_or(0, |error| error.kind.exit_code()),
        "dry_run": job.flags.dry_run,
        "error": error.map(|error| redact(&error.message)),
        "tables": outcomes,
    }));
    result.and(printed)
}

/// Gives the tables that warned.
fn execute(
    opened: OpenedPipeline,
    job: &JobArgs,
    layers: &[Layer],
    report: &mut dyn FnMut(Outcome),
) -> Result<Vec<String>> {
    opened.run.lake.trust_recent_snapshots();
    let workflow = Workflow::check(&opened.run, layers, &job.pipeline.tables, opened.problems)?;
    let mut warned = Vec::new();
    workflow.execute(&mut |outcome| {
        let has_warned_rows = outcome.rules.iter().any(|rule| rule.rows_warned > 0);
        if has_warned_rows || !outcome.warnings.is_empty() {
            warned.push(outcome.table.clone());
        }
        report(outcome);
    })?;
    Ok(warned)
}

fn check_warnings(job: &JobArgs, warned: &[String]) -> Result<()> {
    if job.flags.fail_on_warning && !warned.is_empty() {
        let message = format!(
            "{} warned, and --fail-on-warning is set; nothing was held back",
            warned.join(", ")
        );
        return Err(Error::new(Kind::Blocked, message));
    }
    Ok(())
}
