//! `medallion report`: one HTML file with no scripts and no requests. Every list and series is
//! capped, so its size depends on the pipeline and not on the data.

mod account;
mod aggregates;
mod charts;
mod columns;
mod correlations;
mod examples;
mod first_rows;
mod html;
mod lake_view;
mod layout;
mod lineage;
mod maps;
mod rates;
mod rules;
mod trouble;
mod verdicts;

use chrono::{DateTime, Utc};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use self::html::text;
use self::lake_view::LakeView;
use self::verdicts::Verdict;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::lake::Snapshot;
use crate::pipeline::{GoldKind, Job, Pipeline, TableSpec};
use crate::run::Run;
use crate::storage;

const STYLESHEET: PreEscaped<&str> = PreEscaped(include_str!("style.css"));
const SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

/// Gives the file that it wrote.
pub fn write(run: &Run, out: Option<Location>) -> Result<Location> {
    let lake = LakeView::open(run)?;
    let verdicts = verdicts::of_all(&lake)?;
    let body = html! {
        (verdicts::section(&lake, &verdicts))
        (trouble::held_tables(&lake, &verdicts)?)
        (lineage::section(&lake, &verdicts))
        (trouble::notable_runs(&lake)?)
        @for verdict in &verdicts {
            (table_section(&lake, verdict)?)
        }
        (maps::section(&lake)?)
    };

    let file = out.unwrap_or_else(|| default_file(run));
    storage::put(&file, page(&run.pipeline, body).into_string())?;
    Ok(file)
}

fn default_file(run: &Run) -> Location {
    run.pipeline.lake.join("exports/report.html")
}

/// The report in the lake shows values of the versions that it was made from.
pub fn refresh(run: &Run) -> Result<()> {
    refresh_if_older(run, DateTime::<Utc>::MAX_UTC)
}

pub fn refresh_if_older(run: &Run, cutoff: DateTime<Utc>) -> Result<()> {
    let file = default_file(run);
    if storage::stat(&file)?.is_none_or(|entry| entry.modified >= cutoff) {
        return Ok(());
    }
    if let Err(error) = write(run, None) {
        tracing::warn!("{file} is out of date and cannot be made again, so it is removed: {error}");
        storage::delete(&file)?;
    }
    Ok(())
}

fn table_section(lake: &LakeView, verdict: &Verdict) -> Result<Markup> {
    let spec = verdict.spec;
    let name = &spec.name;
    let table = lake.table(name);
    Ok(html! {
        h2 id=(text(name)) { (text(name)) " " (verdict.grade.badge()) }
        @if let Some(description) = &spec.descriptions.table { p { (text(description)) } }
        (verdict.remarks())
        @if let Some(table) = table { (account::section(lake, spec, table)) }
        (rules::section(lake, spec)?)
        @if let Some(table) = table {
            (content(lake, spec, table)?)
            (columns::section(lake, spec, table))
        }
    })
}

fn content(lake: &LakeView, spec: &TableSpec, table: &Snapshot) -> Result<Markup> {
    let name = &spec.name;
    let hides_nothing = |name| {
        lake.table(name)
            .is_none_or(|table| lake.run.hidden_columns(table).is_empty())
    };
    match &spec.job {
        Job::Silver(_) => rates::section(lake, spec, table),
        Job::Gold(gold) => match &gold.kind {
            GoldKind::Aggregate(aggregate) if hides_nothing(name) => {
                aggregates::section(lake, name, aggregate)
            }
            // Its plots are of its inputs' values.
            GoldKind::Correlate(correlate)
                if spec.inputs.iter().chain([name]).all(hides_nothing) =>
            {
                correlations::section(lake, name, correlate)
            }
            _ => first_rows::section(lake, name),
        },
        _ => Ok(html! {}),
    }
}

fn page(pipeline: &Pipeline, body: Markup) -> Markup {
    let name = text(&pipeline.name);
    let now = Utc::now().with_timezone(&pipeline.zone);
    let time = now.format("%Y-%m-%d %H:%M %Z").to_string();

    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(SECURITY_POLICY);
                link rel="icon" href="data:,";
                title { (name) ": audit report" }
                style { (STYLESHEET) }
            }
            "\n"
            body {
                h1 { (name) }
                p.soft { "Audit report of " (text(&pipeline.lake)) " at " (time) }
                "\n" (body) "\n"
            }
        }
        "\n"
    }
}
