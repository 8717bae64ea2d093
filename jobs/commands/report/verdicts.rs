//! The verdict on each table, with which the report opens.

use std::collections::HashMap;

use indexmap::IndexSet;
use maud::{Markup, Render, html};

use super::account::Account;
use super::html::{self, Heading, percent, text, time};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::text::{counted, grouped};
use crate::commands::query::QueryRow;
use crate::lake::Snapshot;
use crate::pipeline::rules::{self, Action};
use crate::pipeline::{Job, TableSpec};
use crate::workflow::health::{self, Health};

const REMARKS_SHOWN: usize = 10;
const WAITS: &str = "it waits for";

/// Of each table, the last run that published it and the last that found it up to date. An erasure
/// or a rollback that only takes rows out of a held table leaves it no fingerprint.
const GOOD_RUNS: &str = "
    select table_name, finished_at, message, status
    from (select *, row_number() over (partition by table_name, status order by finished_at desc) as recency
          from audit.runs where status in ('published', 'unchanged') and coalesce(fingerprint <> '' or job = 'bronze', true))
    where recency = 1 order by finished_at";

/// The worst comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Failed,
    Blocked,
    Behind,
    Warned,
    Clean,
}

impl Grade {
    const ALL: [Grade; 5] = [
        Grade::Failed,
        Grade::Blocked,
        Grade::Behind,
        Grade::Warned,
        Grade::Clean,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Grade::Failed => "failed",
            Grade::Blocked => "blocked",
            Grade::Behind => "behind",
            Grade::Warned => "warned",
            Grade::Clean => "clean",
        }
    }

    pub fn badge(self) -> Markup {
        html! { span class={ "badge " (self.name()) } { (self.name()) } }
    }
}

pub struct Verdict<'a> {
    pub spec: &'a TableSpec,
    pub grade: Grade,
    pub health: Health,
    /// All that is wrong with it, the worst first.
    reasons: IndexSet<String>,
    last_good_run: Option<String>,
}

impl Verdict<'_> {
    pub fn remarks(&self) -> Markup {
        html! {
            @for reason in self.reasons.iter().take(REMARKS_SHOWN) { p.remark { (text(reason)) } }
            @if self.reasons.len() > REMARKS_SHOWN {
                p.remark { "And " (self.reasons.len() - REMARKS_SHOWN) " more, in audit.runs." }
            }
        }
    }
}

/// In running order.
pub fn of_all<'a>(lake: &'a LakeView) -> Result<Vec<Verdict<'a>>> {
    let specs: Vec<&TableSpec> = lake.specs().iter().collect();
    let mut healths = health::examine(lake.run, &specs)?;
    let mut good_runs: HashMap<String, Vec<QueryRow>> = HashMap::new();
    for row in lake.rows(GOOD_RUNS)? {
        let runs = good_runs.entry(row.text(0).into()).or_default();
        if row.text(3) == "published" {
            runs.clear();
        }
        runs.push(row);
    }

    let mut verdicts: Vec<Verdict> = Vec::new();
    for spec in specs {
        let mut health = healths.remove(&spec.name).unwrap_or_default();
        let is_held = |verdict: &&Verdict| {
            let waits = verdict.grade == Grade::Blocked
                || verdict
                    .health
                    .behind
                    .iter()
                    .any(|reason| reason.starts_with(WAITS));
            waits
                && spec
                    .inputs
                    .iter()
                    .any(|input| input.owner() == verdict.spec.name)
        };
        if let Some(held) = verdicts.iter().find(is_held) {
            health
                .behind
                .insert(0, format!("{WAITS} {}", held.spec.name));
        }
        let runs = good_runs.remove(&spec.name.to_string()).unwrap_or_default();
        verdicts.push(judge(lake, spec, health, &runs));
    }
    Ok(verdicts)
}

fn judge<'a>(
    lake: &LakeView,
    spec: &'a TableSpec,
    health: Health,
    good_runs: &[QueryRow],
) -> Verdict<'a> {
    let tampered = health
        .tampered
        .iter()
        .map(|table| format!("another tool changed rows of {table}"));
    let evidence = lake.table(&spec.name.blocked());
    let behind = (!health.behind.is_empty())
        .then(|| format!("{} is behind: {}", spec.name, health.behind.join("; ")));
    let mut warnings = lake
        .table(&spec.name)
        .map(|table| standing_warnings(lake, spec, table))
        .unwrap_or_default();
    warnings.extend(
        good_runs
            .iter()
            .flat_map(|run| run.text(2).lines().map(String::from)),
    );

    let findings = [
        (
            Grade::Failed,
            health
                .failure
                .iter()
                .flat_map(|failure| failure.lines())
                .map(String::from)
                .chain(tampered)
                .collect(),
        ),
        (
            Grade::Blocked,
            evidence
                .map(|table| table.state.blocked.held_back.clone())
                .unwrap_or_default(),
        ),
        (Grade::Behind, Vec::from_iter(behind)),
        (Grade::Warned, warnings),
    ];
    let worst = findings.iter().find(|(_, reasons)| !reasons.is_empty());
    Verdict {
        spec,
        grade: worst.map_or(Grade::Clean, |(grade, _)| *grade),
        health,
        reasons: findings
            .into_iter()
            .flat_map(|(_, reasons)| reasons)
            .collect(),
        last_good_run: good_runs.last().map(|run| time(run.text(1))),
    }
}

/// From the table's state, so that each stays for as long as its rows do, whatever the gates allow.
fn standing_warnings(lake: &LakeView, spec: &TableSpec, table: &Snapshot) -> Vec<String> {
    let account = Account::of(table);
    let mut warnings = Vec::new();
    if matches!(spec.job, Job::Silver(_)) {
        let lost = account.rejected + account.filtered;
        if account.rejected * 2 > account.read() - account.filtered {
            let share = percent(account.rejected, account.read() - account.filtered);
            warnings.push(format!(
                "the rules reject {share} of the rows that they judge"
            ));
        } else if lost * 100 > account.read() * 99 {
            warnings.push(format!(
                "{} of the rows are filtered or rejected",
                percent(lost, account.read())
            ));
        }
    }
    if table.rows() == 0 {
        warnings.push("it has no rows".into());
    }
    for accepted in &table.state.forced {
        let source = accepted
            .source
            .as_ref()
            .and_then(|id| Some((id, table.state.sources.get(id)?)));
        if let Some((id, _)) = source.filter(|(_, source)| source.content == accepted.content) {
            warnings.push(format!(
                "{id} was forced past the gate of {}",
                accepted.rule
            ));
        }
    }
    if lake.has_same_settings(spec) && matches!(spec.job, Job::Silver(_)) {
        warnings.extend(rule_warnings(spec, table));
    }
    warnings
}

fn rule_warnings(spec: &TableSpec, table: &Snapshot) -> Vec<String> {
    let gated = spec.rules.gated();
    let sources = table.state.sources.iter();
    let tallies =
        sources.filter_map(|(name, source)| Some((name, &source.checked.as_ref()?.tallies[..])));
    let mut warnings =
        rules::heavy_rejections(&gated, &spec.rules.max_rejected_total, tallies.clone());
    for (index, rule) in gated
        .iter()
        .enumerate()
        .filter(|(_, rule)| rule.action == Action::Warn)
    {
        let own = tallies
            .clone()
            .filter_map(|(_, tallies)| tallies.get(index));
        let rows: u64 = own.map(|tally| tally.failed_first).sum();
        if rows > 0 {
            warnings.push(format!("{} warns of {}", rule.name, counted(rows, "row")));
        }
    }
    warnings
}

pub fn section(lake: &LakeView, verdicts: &[Verdict]) -> Markup {
    let worst = verdicts
        .iter()
        .map(|verdict| verdict.grade)
        .min()
        .unwrap_or(Grade::Clean);
    let mut counts = Vec::new();
    for grade in Grade::ALL {
        let count = verdicts
            .iter()
            .filter(|verdict| verdict.grade == grade)
            .count();
        counts.extend((count > 0).then(|| format!("{count} {}", grade.name())));
    }

    let headings = [
        Heading::words("Table"),
        Heading::words("Verdict"),
        Heading::numbers("Rows"),
        Heading::numbers("Rejected"),
        Heading::words("Last fresh"),
    ];
    html! {
        p class={ "headline " (worst.name()) } {
            b { (counted(verdicts.len() as u64, "table")) ": " } (counts.join(", "))
        }
        div.verdicts { (html::table(&headings, verdicts.iter().map(|verdict| cells(lake, verdict)))) }
    }
}

fn cells(lake: &LakeView, verdict: &Verdict) -> Vec<Markup> {
    let name = text(&verdict.spec.name);
    let table = lake.table(&verdict.spec.name);
    let account = table
        .map(Account::of)
        .filter(|account| account.rejected > 0);
    let own_name = format!("{name} is behind: ");
    vec![
        html! { a href={ "#" (name) } { (name) } },
        html! {
            (verdict.grade.badge())
            @if let Some(reason) = verdict.reasons.first() {
                " " span.why { (text(reason.trim_start_matches(&own_name).lines().next().unwrap_or_default())) }
            }
        },
        html! { (table.map(|table| grouped(table.rows())).unwrap_or_default()) },
        html! { @if let Some(account) = account { (percent(account.rejected, account.read())) } },
        match &verdict.last_good_run {
            Some(time) if verdict.grade >= Grade::Warned => {
                html! { "now " span.why { "since " (time) } }
            }
            Some(time) => time.render(),
            None => "never".render(),
        },
    ]
}
