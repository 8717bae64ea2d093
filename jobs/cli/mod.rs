//! The four programs: arguments in, an exit code out.

mod arguments;
mod demo;
mod jobs;
mod logging;
mod summary;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

use self::arguments::{
    Action, BronzeCommand, GoldCommand, LoadFlags, MedallionCommand, Process, SilverCommand, Topic,
};
use self::jobs::{open_checked, place};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::location::Location;
use crate::base::render::print;
use crate::base::runtime;
use crate::base::table_name::Layer;
use crate::commands;
use crate::engine::{self, Decoder, ExecutorOptions, decoder};
use crate::pipeline;
use crate::storage;

/// The `bronze` program.
pub fn bronze_main() -> ExitCode {
    main(
        |command: &BronzeCommand| (&command.process, false),
        |command, resources| jobs::run(&command.job, command.load, &[Layer::Bronze], resources),
    )
}

/// The `silver` program.
pub fn silver_main() -> ExitCode {
    main(
        |command: &SilverCommand| (&command.process, false),
        |command, resources| {
            jobs::run(
                &command.job,
                LoadFlags::default(),
                &[Layer::Silver],
                resources,
            )
        },
    )
}

/// The `gold` program.
pub fn gold_main() -> ExitCode {
    main(
        |command: &GoldCommand| (&command.process, false),
        |command, resources| {
            jobs::run(
                &command.job,
                LoadFlags::default(),
                &[Layer::Gold],
                resources,
            )
        },
    )
}

/// The `medallion` program.
pub fn medallion_main() -> ExitCode {
    main(
        |command: &MedallionCommand| {
            (
                &command.process,
                matches!(
                    command.action,
                    Action::Scheduler { .. } | Action::Executor { .. }
                ),
            )
        },
        |command, resources| act(command.action, resources),
    )
}

#[derive(Clone, Copy)]
struct Resources {
    threads: usize,
    memory_limit: u64,
}

/// `process` also says whether the command is a server.
fn main<C: CommandFactory + FromArgMatches + Send>(
    process: fn(&C) -> (&Process, bool),
    run: fn(C, Resources) -> Result<()>,
) -> ExitCode {
    let command: C = match arguments::parse() {
        Ok(command) => command,
        Err(error) => {
            let _ = error.print();
            return ExitCode::from(error.exit_code() as u8);
        }
    };
    let (process, is_server) = process(&command);
    logging::start(process.log_format, is_server);
    let result = prepare(process).and_then(|resources| {
        std::thread::scope(|scope| {
            let worker = std::thread::Builder::new()
                .stack_size(runtime::STACK_BYTES)
                .spawn_scoped(scope, || {
                    contain_panic(Kind::Bug, || run(command, resources))
                });
            worker
                .map_err(Error::retry)?
                .join()
                .unwrap_or_else(|_| Err(Error::bug("the work stopped unexpectedly")))
        })
    });
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    match error.kind {
        Kind::ClosedPipe => {}
        Kind::Bug => tracing::error!("{error}\nthis is a bug in medallion-jobs; please report it"),
        _ => tracing::error!("{error}"),
    }
    error.kind.exit_code().into()
}

fn prepare(process: &Process) -> Result<Resources> {
    if process.sse_kms_key_id.is_some() && process.sse.as_deref() == Some("AES256") {
        return Err(Error::usage(
            "--sse-kms-key-id needs --sse aws:kms, not AES256",
        ));
    }
    storage::set_encryption(storage::Encryption {
        kind: process.sse.clone(),
        kms_key_id: process.sse_kms_key_id.clone(),
    });
    let threads = process
        .threads
        .map_or_else(engine::default_threads, |threads| threads.get().into());
    // With a cluster, --threads may be far more than this machine has.
    let here = threads.min(engine::default_threads() * 4);
    runtime::start(here)?;
    let _ = rayon::ThreadPoolBuilder::new()
        .num_threads(here)
        .build_global();
    Ok(Resources {
        threads,
        memory_limit: process
            .memory_limit
            .unwrap_or_else(engine::default_memory_limit),
    })
}

fn decoders() -> Vec<Decoder> {
    let shared = [
        decoder::<crate::lake::WriteRows>(),
        decoder::<crate::lake::Rewrite>(),
        decoder::<crate::run::CountFailures>(),
        decoder::<crate::run::DigestRows>(),
        decoder::<crate::gold::Allocate>(),
    ];
    shared
        .into_iter()
        .chain(crate::bronze::decoders())
        .chain(crate::silver::decoders())
        .collect()
}

fn act(action: Action, resources: Resources) -> Result<()> {
    let Resources {
        threads,
        memory_limit,
    } = resources;
    match action {
        Action::Run { job, load } => jobs::run(&job, load, Layer::JOBS, resources),
        Action::Demo(arguments) => demo::run(&arguments, resources),
        Action::Check(pipeline) => jobs::check(&pipeline, resources),
        Action::Sql {
            pipeline,
            query,
            format,
        } => commands::sql(&open_checked(&pipeline, resources)?, &query, format),
        Action::Status { pipeline, json } => {
            commands::status(&open_checked(&pipeline, resources)?, &pipeline.tables, json)
        }
        Action::Rejects { pipeline, wanted } => commands::rejects(
            &open_checked(&pipeline, resources)?,
            &pipeline.tables,
            &wanted,
        ),
        Action::Profile {
            pipeline,
            name,
            out,
        } => deliver(
            &out,
            &commands::profile(
                &open_checked(&pipeline, resources)?,
                name.as_ref().or(pipeline.tables.first()),
            )?,
        )
        .map(drop),
        Action::Init { files, out } => {
            let file = place(if out == "-" { "pipeline.yaml" } else { &out })?;
            let text = commands::init(&files, &file, threads, memory_limit)?;
            deliver(&out, &text)?.map_or(Ok(()), |file| {
                print(&format!(
                    "Wrote {file}. Next:\n  medallion run {}\n",
                    demo::shell_word(&file.to_string())
                ))
            })
        }
        Action::Report { pipeline, out } => {
            let file = crate::commands::report::write(
                &open_checked(&pipeline, resources)?,
                out.as_deref().map(place).transpose()?,
            )?;
            print(&format!(
                "{}\n",
                crate::base::text::printable(&file.to_string())
            ))
        }
        Action::Maintain {
            pipeline,
            retain,
            dry_run,
        } => {
            runtime::stop_on_signals();
            commands::maintain(
                &open_checked(&pipeline, resources)?,
                &pipeline.tables,
                retain,
                dry_run,
            )
        }
        Action::Scheduler {
            bind,
            executor_timeout,
        } => engine::serve_scheduler(bind, executor_timeout, memory_limit, decoders()),
        Action::Executor {
            scheduler,
            bind,
            task_port,
            advertise,
        } => engine::serve_executor(
            ExecutorOptions {
                scheduler,
                bind,
                task_port,
                advertise,
                threads,
                memory_limit,
            },
            decoders(),
        ),
        Action::Reference { topic, schema } => print(&match (topic, schema) {
            (Topic::Pipeline, false) => pipeline::pipeline_page(),
            (Topic::Pipeline, true) => pipeline::pipeline_schema(),
            (Topic::Rules, false) => pipeline::rules_page(),
            (Topic::Rules, true) => pipeline::rules_schema(),
        }),
        Action::Completions { shell } => {
            let mut script = Vec::new();
            for mut command in [
                MedallionCommand::command(),
                BronzeCommand::command(),
                SilverCommand::command(),
                GoldCommand::command(),
            ] {
                let name = command.get_name().to_string();
                clap_complete::generate(shell, &mut command, name, &mut script);
            }
            print(&String::from_utf8_lossy(&script))
        }
    }
}

/// Prints a file that a command made, or with a name other than `-` saves it, never over another.
fn deliver(out: &str, text: &str) -> Result<Option<Location>> {
    if out == "-" {
        return print(text).map(|()| None);
    }
    let file = place(out)?;
    match storage::put_new(&file, text.to_string())? {
        true => Ok(Some(file)),
        false => Err(Error::usage(format!(
            "{file} already exists; choose another name with --out, or remove it"
        ))),
    }
}
