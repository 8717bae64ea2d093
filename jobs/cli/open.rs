//! Opens a pipeline as the command line says.

use std::collections::BTreeMap;

use super::arguments::PipelineArgs;
use super::resources::Resources;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::yaml::Problems;
use crate::engine::Engine;
use crate::pipeline::{Overrides, Pipeline};
use crate::run::{Options, Run};
use crate::storage;

pub struct OpenedPipeline {
    pub run: Run,
    /// The file's own mistakes, held back to be reported with those that later checks find.
    pub problems: Problems,
}

pub fn open(
    arguments: &PipelineArgs,
    resources: Resources,
    options: Options,
) -> Result<OpenedPipeline> {
    let overrides = overrides(arguments)?;
    let file = resolve_path(&arguments.pipeline)?;
    let (pipeline, problems) = Pipeline::read(&file, &overrides, &fetch_yaml)?;

    // A dry run works in a temporary folder, which executors could not see.
    let cluster = if options.dry_run {
        None
    } else {
        arguments.cluster.as_deref()
    };
    let engine = Engine::new(
        pipeline.zone,
        resources.threads,
        resources.memory_limit,
        cluster,
    )?;

    let run = Run::new(pipeline, engine, options)?;
    Ok(OpenedPipeline { run, problems })
}

/// For the commands around the jobs, which run on this machine.
pub fn open_checked(arguments: &PipelineArgs, resources: Resources) -> Result<Run> {
    let local = PipelineArgs {
        cluster: None,
        ..arguments.clone()
    };
    let opened = open(&local, resources, Options::default())?;
    opened.problems.into_result()?;
    Ok(opened.run)
}

/// A path from the command line.
pub fn resolve_path(text: &str) -> Result<Location> {
    Location::working_directory()?.resolve(text)
}

fn overrides(arguments: &PipelineArgs) -> Result<Overrides> {
    Ok(Overrides {
        data: arguments.data.as_deref().map(resolve_path).transpose()?,
        lake: arguments.lake.as_deref().map(resolve_path).transpose()?,
        vars: vars(&arguments.vars)?,
        max_yaml_bytes: arguments.max_yaml_bytes,
    })
}

/// The vars of `MEDALLION_VAR`, and over them those of `--var`.
fn vars(given: &[String]) -> Result<BTreeMap<String, String>> {
    let environment = std::env::var("MEDALLION_VAR").unwrap_or_default();
    let inherited = environment.lines().filter(|line| !line.is_empty());

    let mut vars = BTreeMap::new();
    for pair in inherited.chain(given.iter().map(String::as_str)) {
        let Some((name, value)) = pair.split_once('=') else {
            return Err(Error::usage(format!(
                "write --var as NAME=VALUE, not `{pair}`"
            )));
        };
        vars.insert(name.trim().to_string(), value.to_string());
    }
    Ok(vars)
}

fn fetch_yaml(file: &Location, max_bytes: u64) -> Result<Vec<u8>> {
    let blob = storage::open(file)?;
    // More than the limit, so that a file that is too long is seen to be, in any encoding.
    let enough = max_bytes.saturating_mul(2).saturating_add(8);
    let bytes = blob.read_at(0..blob.size().min(enough))?;
    Ok(bytes.into())
}
