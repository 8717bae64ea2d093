//! The four programs: arguments in, an exit code out.

mod arguments;
mod check;
mod demo;
mod jobs;
mod logging;
mod open;
mod program_name;
mod programs;
mod resources;
mod subcommands;
mod summary;
mod value_parsers;

use std::process::ExitCode;

use self::arguments::{BronzeCommand, GoldCommand, MedallionCommand, SilverCommand};
use self::program_name::ProgramName;
use self::programs::CommandLine;
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::runtime;

/// The `bronze` program.
pub fn bronze_main() -> ExitCode {
    main::<BronzeCommand>()
}

/// The `silver` program.
pub fn silver_main() -> ExitCode {
    main::<SilverCommand>()
}

/// The `gold` program.
pub fn gold_main() -> ExitCode {
    main::<GoldCommand>()
}

/// The `medallion` program. A link or a copy named `bronze`, `silver` or `gold` is that program.
pub fn medallion_main() -> ExitCode {
    let argv0 = std::env::args_os().next().unwrap_or_default();
    match ProgramName::from_argv0(&argv0) {
        ProgramName::Bronze => bronze_main(),
        ProgramName::Silver => silver_main(),
        ProgramName::Gold => gold_main(),
        ProgramName::Medallion => main::<MedallionCommand>(),
    }
}

fn main<C: CommandLine>() -> ExitCode {
    let command: C = match arguments::parse() {
        Ok(command) => command,
        // `--help` and `--version` end here too, with the code 0.
        Err(error) => {
            let _ = error.print();
            return ExitCode::from(error.exit_code() as u8);
        }
    };
    logging::start(command.process().log_format, command.is_server());

    match run(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log_failure(&error);
            error.kind.exit_code().into()
        }
    }
}

/// The work gets a thread of its own, as the main thread's stack is too small for the planners.
fn run(command: impl CommandLine) -> Result<()> {
    let resources = resources::set_up_process(command.process())?;

    let work = move || contain_panic(Kind::Bug, || command.run(resources));
    let worker = std::thread::Builder::new()
        .stack_size(runtime::STACK_BYTES)
        .spawn(work)
        .map_err(Error::retry)?;
    worker
        .join()
        .unwrap_or_else(|_| Err(Error::bug("the work stopped unexpectedly")))
}

fn log_failure(error: &Error) {
    match error.kind {
        Kind::ClosedPipe => {}
        Kind::Bug => tracing::error!("{error}\nthis is a bug in medallion-jobs; please report it"),
        _ => tracing::error!("{error}"),
    }
}
