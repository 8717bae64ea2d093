//! What is wrong: tables that have failed, are behind or are blocked, and each table's warnings.

use indexmap::IndexSet;
use maud::{Markup, Render, html};

use super::examples::example_rejects;
use super::html::{self, Heading, text};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::text::counted;
use crate::commands::query::QueryRow;
use crate::lake::Snapshot;
use crate::pipeline::{Job, TableSpec, rules};
use crate::run::Run;
use crate::workflow::health;

const REASONS_SHOWN: usize = 20;
const WARNINGS_SHOWN: usize = 10;

const TROUBLED_RUNS: &str = "
    select date_trunc('second', finished_at), table_name,
           case when forced then 'forced' else status end, message
    from audit.runs
    where status in ('blocked', 'failed') or forced
    order by finished_at desc limit 10";

/// The tables whose numbers below are not today's.
pub fn unhealthy_tables(run: &Run) -> Result<Markup> {
    let specs: Vec<&TableSpec> = run.pipeline.tables.iter().collect();
    let healths = health::examine(run, &specs)?;
    let in_order: Vec<_> = specs
        .iter()
        .filter_map(|spec| healths.get_key_value(&spec.name))
        .collect();
    let behind: Vec<_> = in_order
        .iter()
        .filter(|(_, health)| !health.behind.is_empty())
        .collect();

    Ok(html! {
        @for (name, health) in &in_order {
            @if let Some(failure) = &health.failure {
                section.blocked {
                    h2 { (text(name)) " has failed" }
                    p { (text(failure)) }
                    p { "What is shown of it is from before that run." }
                }
            }
            @for table in &health.tampered {
                section.blocked {
                    h2 { "Another tool changed rows of " (text(table)) }
                }
            }
        }
        @if !behind.is_empty() {
            h3 { "Tables that the next run will change" }
            ul {
                @for (name, health) in behind {
                    li { (text(name)) " is behind: " (text(health.behind.join("; "))) }
                }
            }
        }
    })
}

pub fn blocked_tables(lake: &LakeView) -> Result<Markup> {
    let mut sections = Vec::new();
    for spec in lake.specs() {
        if let Some(evidence) = lake.table(&spec.name.blocked())
            && !evidence.state.blocked.held_back.is_empty()
        {
            sections.push(blocked_table(lake, spec, evidence)?);
        }
    }

    Ok(html! {
        @for section in &sections { (section) }
        @if sections.is_empty() {
            p.clear { "No table is blocked." }
        }
    })
}

fn blocked_table(lake: &LakeView, spec: &TableSpec, evidence: &Snapshot) -> Result<Markup> {
    let standing = match lake.table(&spec.name) {
        Some(_) => "Readers still see its earlier version",
        None => "It has never been published",
    };
    let reasons = evidence.state.blocked.held_back.iter().take(REASONS_SHOWN);
    let examples = match &spec.job {
        Job::Silver(silver) => example_rejects(lake, evidence, silver, 1)?,
        _ => Vec::new(),
    };

    Ok(html! {
        section.blocked {
            h2 { (text(&spec.name)) " is blocked" }
            p { (standing) ", and the tables built on it wait." }
            ul {
                @for reason in reasons { li { (text(reason)) } }
            }
            p {
                "The evidence, " (counted(evidence.rows(), "row")) ", is in " (text(&evidence.name))
                ". Mend the data or the rule, or accept it with " code { "--force" } "."
            }
            @for example in examples { (example) }
        }
    })
}

pub fn troubled_runs(lake: &LakeView) -> Result<Markup> {
    let runs = lake.rows(TROUBLED_RUNS)?;
    let headings = ["When", "Table", "Run", "Why"].map(Heading::words);
    let cells = |run| {
        (0..headings.len())
            .map(|column| first_line(run, column))
            .collect()
    };

    Ok(html! {
        @if !runs.is_empty() {
            h3 { "The latest runs that were blocked, failed or forced" }
            (html::table(&headings, runs.iter().map(cells)))
        }
    })
}

fn first_line(row: &QueryRow, column: usize) -> Markup {
    text(row.text(column).lines().next().unwrap_or_default()).render()
}

/// What the table's last publishing run warned of.
pub fn warnings(lake: &LakeView, spec: &TableSpec) -> Result<Markup> {
    let name = &spec.name;
    let standing = match lake.table(name) {
        Some(table) if table.state.settings == lake.run.settings_digest(spec) => {
            heavy_rejections(spec, table)
        }
        _ => Vec::new(),
    };
    let last_run = lake.rows(&format!(
        "select message from audit.runs
         where table_name = '{name}' and status = 'published'
         order by finished_at desc limit 1"
    ))?;

    let mut lines: IndexSet<&str> = standing.iter().map(String::as_str).collect();
    lines.extend(last_run.iter().flat_map(|row| row.text(0).lines()));
    Ok(html! {
        @for line in lines.iter().take(WARNINGS_SHOWN) {
            p.soft { "⚠ " (text(line)) }
        }
    })
}

/// From the table's state, so that a warning stays for as long as its file does.
fn heavy_rejections(spec: &TableSpec, table: &Snapshot) -> Vec<String> {
    let sources = table.state.sources.iter();
    let tallies =
        sources.filter_map(|(name, source)| Some((name, &source.checked.as_ref()?.tallies[..])));
    rules::heavy_rejections(&spec.rules.gated(), &spec.rules.max_rejected_total, tallies)
}
