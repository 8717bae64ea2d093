//! `medallion demo`: writes a synthetic sample, runs its pipeline, and says what to try next.

use super::Resources;
use super::arguments::{DemoArgs, JobArgs, JobFlags, LoadFlags, PipelineArgs};
use super::jobs::{self, place};
use crate::base::error::Result;
use crate::base::render::{Style, print};
use crate::base::table_name::Layer;

pub fn shell_word(text: &str) -> String {
    let is_plain = text
        .chars()
        .all(|c| c.is_alphanumeric() || "_-./:".contains(c));
    if is_plain {
        text.into()
    } else {
        format!(
            "'{}'",
            crate::base::text::printable(text).replace('\'', r"'\''")
        )
    }
}

pub fn run(arguments: &DemoArgs, resources: Resources) -> Result<()> {
    let (demo, folder) = (arguments.name, place(&arguments.dir)?);
    let file = demo.write(&folder, arguments.months, arguments.rows)?;
    print(&format!(
        "Wrote a synthetic sample and its pipeline to {folder}. The data is made up from a fixed seed, dirt included.\n\n"
    ))?;
    if arguments.sample_only {
        return Ok(());
    }
    let pipeline = PipelineArgs {
        pipeline: file.full_name(),
        data: None,
        lake: None,
        vars: Vec::new(),
        tables: Vec::new(),
        cluster: None,
        max_yaml_bytes: 1 << 22,
    };
    // A second demo should show as much as the first.
    let job = JobArgs {
        pipeline,
        flags: JobFlags {
            full_refresh: true,
            ..JobFlags::default()
        },
    };
    jobs::run(&job, LoadFlags::default(), Layer::JOBS, resources)?;

    let (run, (title, query)) = (
        jobs::open_checked(&job.pipeline, resources)?,
        demo.highlight(),
    );
    print(&format!("\n{title}\n"))?;
    crate::commands::sql(&run, query, Style::Table)?;
    let report = crate::commands::report::write(&run, None)?;
    let (program, file) = (
        if std::env::var_os("CARGO_PKG_NAME").is_some() {
            "cargo run -q --"
        } else {
            "medallion"
        },
        shell_word(&file.to_string()),
    );
    let next = [
        format!("rejects {file}"),
        format!("status {file}"),
        format!("sql {file} \"select * from audit.rule_results\""),
        format!("run {file}"),
    ];
    print(&format!(
        "\nTry next:\n{}\nThe audit report: {report}\n",
        next.map(|command| format!("  {program} {command}\n"))
            .concat()
    ))
}
