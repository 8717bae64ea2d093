//! The subcommands of `medallion`: each hands its arguments to the module that does the work.

use clap::CommandFactory;
use clap_complete::Shell;

use super::arguments::{
    BronzeCommand, GoldCommand, MedallionCommand, MedallionSubcommand, PipelineArgs,
    ReferenceTopic, SilverCommand,
};
use super::open::{open_checked, resolve_path};
use super::resources::Resources;
use super::{check, demo, jobs};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::render::print;
use crate::base::runtime;
use crate::base::table_name::Layer;
use crate::base::text::{printable, shell_word};
use crate::engine::{self, Decoder, ExecutorOptions, decoder};
use crate::run::{Outcome, Run};
use crate::{commands, pipeline, storage};

/// As the value of `--out`.
const STDOUT: &str = "-";

pub fn run(subcommand: MedallionSubcommand, resources: Resources) -> Result<()> {
    use MedallionSubcommand::*;

    match subcommand {
        Run { job, load } => jobs::run(&job, load, Layer::JOBS, resources),
        Demo(arguments) => demo::run(&arguments, resources),
        Init { files, out } => init(&files, &out, resources),
        Check(pipeline) => check::run(&pipeline, resources),
        Sql {
            pipeline,
            query,
            format,
            as_of,
        } => {
            let run = open_checked(&pipeline, resources)?;
            commands::sql(&run, &query, format, as_of.as_deref())
        }
        Status {
            pipeline,
            json,
            format,
            max_age,
        } => {
            let run = open_checked(&pipeline, resources)?;
            let format = if json {
                commands::StatusFormat::Json
            } else {
                format
            };
            commands::status(&run, &pipeline.tables, format, max_age)
        }
        Catalog { pipeline, wanted } => {
            let run = open_checked(&pipeline, resources)?;
            commands::catalog(&run, &pipeline.tables, &wanted)
        }
        Rejects { pipeline, wanted } => {
            let run = open_checked(&pipeline, resources)?;
            commands::rejects(&run, &pipeline.tables, &wanted)
        }
        Trace { pipeline, wanted } => {
            let run = open_checked(&pipeline, resources)?;
            commands::trace(&run, &pipeline.tables, &wanted)
        }
        Rollback { pipeline, wanted } => amend(&pipeline, resources, |run, report| {
            commands::rollback(run, &pipeline.tables, &wanted, report)
        }),
        Erase { pipeline, wanted } => amend(&pipeline, resources, |run, report| {
            commands::erase(run, &pipeline.tables, &wanted, report)
        }),
        Profile {
            pipeline,
            name,
            out,
        } => profile(&pipeline, name.as_ref(), &out, resources),
        Report { pipeline, out } => report(&pipeline, out.as_deref(), resources),
        Maintain {
            pipeline,
            retain,
            dry_run,
        } => {
            runtime::stop_on_signals();
            let run = open_checked(&pipeline, resources)?;
            commands::maintain(&run, &pipeline.tables, retain, dry_run)
        }
        Scheduler {
            bind,
            executor_timeout,
        } => engine::serve_scheduler(bind, executor_timeout, resources.memory_limit, decoders()),
        Executor {
            scheduler,
            bind,
            task_port,
            advertise,
        } => {
            let options = ExecutorOptions {
                scheduler,
                bind,
                task_port,
                advertise,
                threads: resources.threads,
                memory_limit: resources.memory_limit,
            };
            engine::serve_executor(options, decoders())
        }
        Reference { topic, schema } => print(&reference(topic, schema)),
        Completions { shell } => print(&completions(shell)),
    }
}

fn amend(
    pipeline: &PipelineArgs,
    resources: Resources,
    work: impl FnOnce(&mut Run, &mut dyn FnMut(Outcome)) -> Result<()>,
) -> Result<()> {
    runtime::stop_on_signals();
    let mut run = open_checked(pipeline, resources)?;
    let lake = run.pipeline.lake.clone();
    jobs::with_text_summaries(&lake, |report| work(&mut run, report))
}

fn init(files: &[String], out: &str, resources: Resources) -> Result<()> {
    // The sources' paths are written relative to the pipeline file, so even stdout needs a place.
    let file = resolve_path(if out == STDOUT { "pipeline.yaml" } else { out })?;
    let text = commands::init(files, &file, resources.threads, resources.memory_limit)?;
    if out == STDOUT {
        return print(&text);
    }

    save_new(&file, text)?;
    let argument = shell_word(&file.to_string());
    print(&format!(
        "Wrote {file}. Next:\n  medallion run {argument}\n"
    ))
}

fn profile(
    pipeline: &PipelineArgs,
    table: Option<&String>,
    out: &str,
    resources: Resources,
) -> Result<()> {
    let run = open_checked(pipeline, resources)?;
    let rules = commands::profile(&run, table.or(pipeline.tables.first()))?;
    if out == STDOUT {
        return print(&rules);
    }
    save_new(&resolve_path(out)?, rules)
}

/// Saves a file that a command made, never over another.
fn save_new(file: &Location, text: String) -> Result<()> {
    let is_new = storage::put_new(file, text)?;
    if !is_new {
        return Err(Error::usage(format!(
            "{file} already exists; choose another name with --out, or remove it"
        )));
    }
    Ok(())
}

fn report(pipeline: &PipelineArgs, out: Option<&str>, resources: Resources) -> Result<()> {
    let run = open_checked(pipeline, resources)?;
    let out = out.map(resolve_path).transpose()?;
    let file = commands::report::write(&run, out)?;
    print(&format!("{}\n", printable(&file.to_string())))
}

/// One for every kind of stage that may be sent to a cluster.
fn decoders() -> Vec<Decoder> {
    let mut decoders = vec![
        decoder::<engine::SortedWindows>(),
        decoder::<crate::lake::WriteRows>(),
        decoder::<crate::lake::Rewrite>(),
        decoder::<crate::run::CountFailures>(),
        decoder::<crate::run::DigestRows>(),
        decoder::<crate::gold::Allocate>(),
    ];
    decoders.extend(crate::bronze::decoders());
    decoders.extend(crate::silver::decoders());
    decoders
}

fn reference(topic: ReferenceTopic, as_schema: bool) -> String {
    match topic {
        ReferenceTopic::Pipeline if as_schema => pipeline::pipeline_schema(),
        ReferenceTopic::Pipeline => pipeline::pipeline_page(),
        ReferenceTopic::Rules if as_schema => pipeline::rules_schema(),
        ReferenceTopic::Rules => pipeline::rules_page(),
    }
}

fn completions(shell: Shell) -> String {
    let programs = [
        MedallionCommand::command(),
        BronzeCommand::command(),
        SilverCommand::command(),
        GoldCommand::command(),
    ];
    let mut script = Vec::new();
    for mut program in programs {
        let name = program.get_name().to_string();
        clap_complete::generate(shell, &mut program, name, &mut script);
    }
    String::from_utf8_lossy(&script).into_owned()
}
