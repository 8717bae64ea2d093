//! `medallion report`: one HTML file with no scripts and no requests. Every list and series is
//! capped, so its size depends on the pipeline and not on the data.

mod aggregates;
mod charts;
mod correlations;
mod examples;
mod first_rows;
mod html;
mod lake_view;
mod lineage;
mod maps;
mod quality;
mod trouble;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use self::html::text;
use self::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::pipeline::{GoldKind, Job, Pipeline, TableSpec};
use crate::run::Run;
use crate::storage;

const STYLESHEET: PreEscaped<&str> = PreEscaped(include_str!("style.css"));
const SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

/// Gives the file that it wrote.
pub fn write(run: &Run, out: Option<Location>) -> Result<Location> {
    let lake = LakeView::open(run)?;
    let body = html! {
        (trouble::unhealthy_tables(run)?)
        (trouble::blocked_tables(&lake)?)
        (trouble::troubled_runs(&lake)?)
        (lineage::section(&lake))
        @for spec in lake.built_specs() {
            (table_section(&lake, spec)?)
        }
        (maps::section(&lake)?)
    };

    let file = out.unwrap_or_else(|| run.pipeline.lake.join("exports/report.html"));
    storage::put(&file, page(&run.pipeline, body).into_string())?;
    Ok(file)
}

fn table_section(lake: &LakeView, spec: &TableSpec) -> Result<Markup> {
    let name = &spec.name;
    let content = match &spec.job {
        Job::Silver(silver) => quality::section(lake, spec, silver)?,
        Job::Gold(gold) => match &gold.kind {
            GoldKind::Aggregate(aggregate) => aggregates::section(lake, name, aggregate)?,
            GoldKind::Correlate(correlate) => correlations::section(lake, name, correlate)?,
            _ => first_rows::section(lake, name)?,
        },
        _ => return Ok(html! {}),
    };

    Ok(html! {
        h2 id=(text(name)) { (text(name)) }
        (trouble::warnings(lake, spec)?)
        (content)
    })
}

fn page(pipeline: &Pipeline, body: Markup) -> Markup {
    let name = text(&pipeline.name);
    let now = chrono::Utc::now().with_timezone(&pipeline.zone);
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
