//! `medallion demo`: writes a synthetic sample, runs its pipeline, and says what to try next.

use super::arguments::{DemoArgs, JobArgs, JobFlags, LoadFlags, PipelineArgs};
use super::jobs;
use super::open::{open_checked, resolve_path};
use super::resources::Resources;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::render::{Style, print};
use crate::base::table_name::Layer;
use crate::base::text::shell_word;
use crate::commands;

pub fn run(arguments: &DemoArgs, resources: Resources) -> Result<()> {
    let demo = arguments.name;
    let folder = resolve_path(&arguments.dir)?;
    let pipeline_file = demo.write(&folder, arguments.months, arguments.rows)?;
    print(&format!(
        "Wrote a synthetic sample and its pipeline to {folder}. \
         The data is made up from a fixed seed, dirt included.\n\n"
    ))?;
    if arguments.sample_only {
        return Ok(());
    }

    let job = job_arguments(&pipeline_file);
    jobs::run(&job, LoadFlags::default(), Layer::JOBS, resources)?;

    let run = open_checked(&job.pipeline, resources)?;
    let (title, query) = demo.highlight();
    print(&format!("\n{title}\n"))?;
    commands::sql(&run, query, Style::Table, None)?;

    let report = commands::report::write(&run, None)?;
    let next = commands_to_try(&pipeline_file);
    print(&format!(
        "\nTry next:\n{next}\nThe audit report: {report}\n"
    ))
}

fn job_arguments(pipeline_file: &Location) -> JobArgs {
    let pipeline = PipelineArgs {
        pipeline: pipeline_file.full_name(),
        data: None,
        lake: None,
        vars: Vec::new(),
        tables: Vec::new(),
        cluster: None,
        max_yaml_bytes: 4 << 20,
    };
    // A second demo should show as much as the first.
    let flags = JobFlags {
        full_refresh: true,
        ..JobFlags::default()
    };
    JobArgs { pipeline, flags }
}

fn commands_to_try(pipeline_file: &Location) -> String {
    // Whoever came through `cargo run` may have no `medallion` on the path.
    let is_run_by_cargo = std::env::var_os("CARGO_PKG_NAME").is_some();
    let program = if is_run_by_cargo {
        "cargo run -q --"
    } else {
        "medallion"
    };

    let file = shell_word(&pipeline_file.to_string());
    let commands = [
        format!("rejects {file}"),
        format!("status {file}"),
        format!("sql {file} \"select * from audit.rule_results\""),
        format!("run {file}"),
    ];
    commands
        .map(|command| format!("  {program} {command}\n"))
        .concat()
}
