//! What has gone wrong: the tables that have failed or are blocked, and the runs that stand out.

use maud::{Markup, html};

use super::examples::example_reject;
use super::html::{text, time};
use super::lake_view::LakeView;
use super::verdicts::Verdict;
use crate::base::error::Result;
use crate::base::text::counted;
use crate::lake::Snapshot;
use crate::pipeline::{Job, TableSpec};

const REASONS_SHOWN: usize = 20;
const EXAMPLES_SHOWN: usize = 5;

const NOTABLE_RUNS: &str = "
    select finished_at, table_name,
           case when job = 'erase' then 'erasure' when job = 'rollback' then job
                when forced then 'forced' else status end,
           message, run_id
    from audit.runs
    where case when job in ('erase', 'rollback') then table_name like 'bronze.%'
               else status in ('blocked', 'failed') or forced end
    order by finished_at desc limit 10";

pub fn held_tables(lake: &LakeView, verdicts: &[Verdict]) -> Result<Markup> {
    Ok(html! {
        @for Verdict { spec, health, .. } in verdicts {
            @if let Some(failure) = &health.failure {
                section.held {
                    h2 { (text(&spec.name)) " has failed" }
                    @for line in failure.lines() { p { (text(line)) } }
                    p { "What is shown of it is from before that run." }
                }
            }
            @for table in &health.tampered {
                section.held {
                    h2 { "Another tool changed rows of " (text(table)) }
                }
            }
            @if let Some(evidence) = lake.table(&spec.name.blocked()) {
                @if !evidence.state.blocked.held_back.is_empty() { (blocked_table(lake, spec, evidence)?) }
            }
        }
    })
}

fn blocked_table(lake: &LakeView, spec: &TableSpec, evidence: &Snapshot) -> Result<Markup> {
    let standing = match lake.table(&spec.name) {
        Some(_) => "Readers still see its earlier version",
        None => "It has never been published",
    };
    let reasons = evidence.state.blocked.held_back.iter().take(REASONS_SHOWN);
    Ok(html! {
        section.held {
            h2 { (text(&spec.name)) " is blocked" }
            p { (standing) ", and the tables built on it wait." }
            ul {
                @for reason in reasons { li { (text(reason)) } }
            }
            p {
                "The evidence, " (counted(evidence.rows(), "row")) ", is in " (text(&evidence.name))
                ". Mend the data or the rule, or accept it with " code { "--force" } "."
            }
            (examples(lake, spec, evidence)?)
        }
    })
}

/// One for each of the rules that reject most.
fn examples(lake: &LakeView, spec: &TableSpec, evidence: &Snapshot) -> Result<Markup> {
    let Job::Silver(silver) = &spec.job else {
        return Ok(html! {});
    };
    if evidence.rows() == 0 {
        return Ok(html! {});
    }
    let rules = lake.rows(&format!(
        "select _rule, count(*) from {} group by 1 order by 2 desc, 1 limit {EXAMPLES_SHOWN}",
        evidence.name.sql()
    ))?;
    Ok(html! {
        @for row in &rules {
            b { (text(row.text(0))) } " rejects " (counted(row.count(1), "row")) "."
            (example_reject(lake, (spec, silver), evidence, row.text(0))?)
        }
    })
}

pub fn notable_runs(lake: &LakeView) -> Result<Markup> {
    let runs = lake.rows(NOTABLE_RUNS)?;
    Ok(html! {
        @if !runs.is_empty() {
            h3 { "The latest blocked, failed and forced runs, rollbacks and erasures" }
            ul.runs {
                @for run in &runs {
                    li {
                        (time(run.text(0))) " " b { (text(run.text(2))) } " " (text(run.text(1)))
                        @if let Some(message) = run.text(3).lines().next() { ": " (text(message)) }
                        " " small { "run " (text(run.text(4))) }
                    }
                }
            }
        }
    })
}
