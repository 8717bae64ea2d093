//! Opens a pipeline as the command line says, and runs jobs on it.

use std::collections::BTreeMap;

use super::Resources;
use super::arguments::{JobArgs, JobFlags, LoadFlags, PipelineArgs};
use crate::base::error::{Error, Kind, Result};
use crate::base::location::Location;
use crate::base::render::{print, print_json};
use crate::base::table_name::Layer;
use crate::base::yaml::Problems;
use crate::pipeline::{Overrides, Pipeline};
use crate::run::{Options, Run};
use crate::storage;
use crate::workflow::Workflow;

/// A path from the command line.
pub fn place(text: &str) -> Result<Location> {
    Location::working_directory()?.resolve(text)
}

fn vars(given: &[String]) -> Result<BTreeMap<String, String>> {
    let inherited = std::env::var("MEDALLION_VAR").unwrap_or_default();
    let pairs = inherited
        .lines()
        .filter(|line| !line.is_empty())
        .chain(given.iter().map(String::as_str));
    let split = |pair: &str| {
        pair.split_once('=')
            .map(|(name, value)| (name.trim().to_string(), value.to_string()))
    };
    pairs
        .map(|pair| {
            split(pair)
                .ok_or_else(|| Error::usage(format!("write --var as NAME=VALUE, not `{pair}`")))
        })
        .collect()
}

pub fn open(
    arguments: &PipelineArgs,
    resources: Resources,
    options: Options,
) -> Result<(Run, Problems)> {
    let (data, lake) = (
        arguments.data.as_deref().map(place).transpose()?,
        arguments.lake.as_deref().map(place).transpose()?,
    );
    let overrides = Overrides {
        data,
        lake,
        vars: vars(&arguments.vars)?,
        max_yaml_bytes: arguments.max_yaml_bytes,
    };
    let fetch = |location: &Location, most: u64| {
        let blob = storage::open(location)?;
        // A few bytes more, so that a file that is too long is seen to be, in any encoding.
        Ok(blob
            .read_at(0..blob.size().min(most.saturating_mul(2).saturating_add(8)))?
            .into())
    };
    let (pipeline, problems) = Pipeline::read(&place(&arguments.pipeline)?, &overrides, &fetch)?;
    // A dry run works in a temporary folder, which executors could not see.
    let cluster = arguments.cluster.as_deref().filter(|_| !options.dry_run);
    let engine = crate::engine::Engine::new(
        pipeline.zone,
        resources.threads,
        resources.memory_limit,
        cluster,
    )?;
    Ok((Run::new(pipeline, engine, options)?, problems))
}

/// For the commands that only read the lake, which run on this machine.
pub fn open_checked(arguments: &PipelineArgs, resources: Resources) -> Result<Run> {
    let (run, problems) = open(
        &PipelineArgs {
            cluster: None,
            ..arguments.clone()
        },
        resources,
        Options::default(),
    )?;
    problems.into_result().map(|()| run)
}

pub fn run(job: &JobArgs, load: LoadFlags, layers: &[Layer], resources: Resources) -> Result<()> {
    let (
        JobFlags {
            dry_run,
            json,
            force,
            full_refresh,
            take_over,
        },
        LoadFlags {
            skip_bad_files,
            drop_missing,
            forget,
        },
    ) = (job.flags.clone(), load);
    crate::base::runtime::stop_on_signals();
    let (mut outcomes, mut run_id, mut printed) = (Vec::new(), None, Ok(()));
    let options = Options {
        force,
        full_refresh,
        dry_run,
        take_over,
        skip_bad_files,
        drop_missing,
        forget,
    };
    let result = open(&job.pipeline, resources, options).and_then(|(run, problems)| {
        run_id = Some(run.lake.run_id.clone());
        Workflow::check(&run, layers, &job.pipeline.tables, problems)?.execute(&mut |outcome| {
            match json {
                true => outcomes.push(outcome),
                // The work goes on when nobody reads about it.
                false => {
                    printed = printed.clone().and_then(|()| {
                        print(&super::summary::describe(&outcome, &run.pipeline.lake))
                    })
                }
            }
        })
    });
    if json {
        let error = result.as_ref().err();
        let status = error.map_or("ok", |error| {
            if error.kind == Kind::Blocked {
                "blocked"
            } else {
                "failed"
            }
        });
        let (exit_code, message) = (
            error.map_or(0, |error| error.kind.exit_code()),
            error.map(|error| crate::base::text::redact(&error.message)),
        );
        printed = print_json(
            &serde_json::json!({"run_id": run_id, "status": status, "exit_code": exit_code, "dry_run": dry_run, "error": message, "tables": outcomes}),
        );
    }
    result.and(printed)
}

pub fn check(arguments: &PipelineArgs, resources: Resources) -> Result<()> {
    let (run, problems) = open(
        arguments,
        resources,
        Options {
            dry_run: true,
            ..Options::default()
        },
    )?;
    let workflow = Workflow::check(&run, Layer::JOBS, &arguments.tables, problems)?;
    run.region_sets(&run.pipeline.regions.keys().cloned().collect::<Vec<_>>())?;
    let rows = run.pipeline.tables.iter().filter_map(|table| {
        let columns = workflow
            .shapes
            .get(&table.name)?
            .fields()
            .iter()
            .filter(|field| !crate::base::table_name::is_system_column(field.name()))
            .count();
        let inputs: Vec<String> = table.inputs.iter().map(ToString::to_string).collect();
        Some(vec![
            table.name.to_string(),
            columns.to_string(),
            table.rules.rules.len().to_string(),
            inputs.join(", "),
        ])
    });
    let table = crate::base::render::aligned(
        &["table", "columns", "rules", "reads"],
        &rows.collect::<Vec<_>>(),
        &[false, true, true],
    );
    print(&format!(
        "{table}\n{}: no mistakes found\n",
        crate::base::text::printable(&run.pipeline.file.to_string())
    ))
}
