//! A silver table in the report: its funnel, and its reject rates by file and by run.

use indexmap::IndexMap;
use maud::{Markup, Render, html};

use super::charts;
use super::examples::example_rejects;
use super::html::{self, Heading, bar, figure, percent, text};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::text::{counted, grouped};
use crate::commands::query::QueryRow;
use crate::lake::{Snapshot, Source};
use crate::pipeline::{Silver, TableSpec};

const FILES_SHOWN: usize = 24;
const RUNS_LISTED: usize = 6;
const RUNS_CHARTED: usize = 200;

pub fn section(lake: &LakeView, spec: &TableSpec, silver: &Silver) -> Result<Markup> {
    let Some(table) = lake.table(&spec.name) else {
        return Ok(html! {});
    };
    let Some(rejects) = lake.table(&spec.name.side_table()) else {
        return Ok(html! {});
    };
    let total = |count: fn(&Source) -> u64| table.state.sources.values().map(count).sum::<u64>();
    let filtered = total(Source::rows_filtered);
    let superseded = total(Source::rows_superseded);
    let unfiltered = table.rows() + rejects.rows() + superseded;
    let examples = example_rejects(lake, rejects, silver, 2)?;

    Ok(html! {
        p {
            (counted(unfiltered + filtered, "row")) " in: " (grouped(table.rows())) " kept, "
            (grouped(rejects.rows())) " rejected (" (percent(rejects.rows(), unfiltered)) ")"
            @if superseded > 0 { ", " (grouped(superseded)) " superseded" }
            @if filtered > 0 { ", " (grouped(filtered)) " filtered" }
            "."
        }
        (funnel(lake, spec, table)?)
        (by_file(table))
        (by_run(lake, table)?)
        @if !examples.is_empty() {
            h3 { "Example rejects" }
            @for example in examples { (example) }
        }
    })
}

/// What one rule did to all the source files.
#[derive(Default)]
struct FunnelStep {
    rule: String,
    only_warns: bool,
    before: u64,
    rejected: u64,
    failed: u64,
}

fn funnel(lake: &LakeView, spec: &TableSpec, table: &Snapshot) -> Result<Markup> {
    let steps = funnel_steps(lake, spec, table)?;
    let whole = steps.first().map_or(0, |step| step.before);

    let headings = [
        Heading::words("Rule"),
        Heading::numbers("Rows before"),
        Heading::numbers("Rejected"),
        Heading::numbers("Share"),
        Heading::words(""),
    ];
    Ok(html::table(
        &headings,
        steps.iter().map(|step| step.cells(spec, whole)),
    ))
}

fn funnel_steps(lake: &LakeView, spec: &TableSpec, table: &Snapshot) -> Result<Vec<FunnelStep>> {
    let results = lake.rows(&format!(
        "select rule, action, source_file, run_id, rows_before, rows_rejected, source_table
         from audit.rule_results
         where table_name = '{}' and published
         order by position, rule = 'valid_key'",
        table.name
    ))?;

    let mut steps = IndexMap::new();
    for row in &results {
        let [rule, action, run_id] = [0, 1, 3].map(|column| row.text(column));
        let mut declared = spec.rules.rules.iter();
        if declared.any(|declared| declared.name == rule && declared.is_table_check()) {
            continue;
        }
        // Each file counts as the run that last checked it left it.
        let source = table
            .state
            .sources
            .get(&SourceId::new(row.get(6), row.get(2)));
        let Some(source) = source.filter(|source| source.checked_by() == run_id) else {
            continue;
        };

        let entry = steps.entry((rule, action));
        let position = entry.index();
        let step = entry.or_insert_with(|| FunnelStep {
            rule: rule.into(),
            only_warns: action == "warn",
            ..FunnelStep::default()
        });
        let tally = source
            .checked
            .as_ref()
            .and_then(|checked| checked.tallies.get(position));
        step.before += row.count(4);
        step.rejected += row.count(5);
        step.failed += tally.map_or(0, |tally| tally.failed_first);
    }
    Ok(steps.into_values().collect())
}

impl FunnelStep {
    fn cells(&self, spec: &TableSpec, whole: u64) -> Vec<Markup> {
        let declared = spec.rules.rules.iter().find(|rule| rule.name == self.rule);
        let name = html! {
            (text(&self.rule))
            @if let Some(description) = declared.and_then(|rule| rule.description.as_ref()) {
                small { (text(description)) }
            }
        };
        let share = if self.only_warns {
            format!("{} warned", grouped(self.failed))
        } else {
            percent(self.rejected, self.before)
        };

        vec![
            name,
            grouped(self.before).render(),
            grouped(self.rejected).render(),
            share.render(),
            bar(self.before - self.rejected, self.rejected, whole),
        ]
    }
}

struct FileQuality<'a> {
    name: &'a SourceId,
    kept: u64,
    rejected: u64,
}

impl<'a> FileQuality<'a> {
    fn new(name: &'a SourceId, source: &Source) -> FileQuality<'a> {
        FileQuality {
            name,
            kept: source.rows + source.rows_superseded(),
            rejected: source.rows_rejected(),
        }
    }

    fn share_rejected(&self) -> f64 {
        self.rejected as f64 / (self.kept + self.rejected).max(1) as f64
    }

    fn cells(&self) -> Vec<Markup> {
        let rows = self.kept + self.rejected;
        vec![
            text(self.name).render(),
            grouped(rows).render(),
            grouped(self.rejected).render(),
            percent(self.rejected, rows).render(),
            bar(self.kept, self.rejected, rows),
        ]
    }
}

fn by_file(table: &Snapshot) -> Markup {
    let sources = table.state.sources.iter();
    let mut files: Vec<_> = sources
        .map(|(name, source)| FileQuality::new(name, source))
        .collect();
    let mut title = "By source file".to_string();
    if files.len() > FILES_SHOWN {
        let all = counted(files.len() as u64, "source file");
        title = format!("The {FILES_SHOWN} worst of {all}");
        files.sort_by(|a, b| b.share_rejected().total_cmp(&a.share_rejected()));
        files.truncate(FILES_SHOWN);
    }

    let headings = [
        Heading::words("Source file"),
        Heading::numbers("Rows"),
        Heading::numbers("Rejected"),
        Heading::numbers("Share"),
        Heading::words(""),
    ];
    html! {
        h3 { (title) }
        (html::table(&headings, files.iter().map(FileQuality::cells)))
    }
}

fn by_run(lake: &LakeView, table: &Snapshot) -> Result<Markup> {
    let runs = lake.rows(&format!(
        "select date_trunc('second', finished_at), status,
                rows_read - coalesce(rows_filtered, 0), rows_rejected
         from audit.runs
         where table_name = '{}' and rows_read > coalesce(rows_filtered, 0)
         order by finished_at desc limit {RUNS_CHARTED}",
        table.name
    ))?;

    let headings = [
        Heading::words("Finished"),
        Heading::words("Run"),
        Heading::numbers("Rows checked"),
        Heading::numbers("Rejected"),
        Heading::words(""),
    ];
    Ok(html! {
        h3 { "By run, the latest first" }
        (html::table(&headings, runs.iter().take(RUNS_LISTED).map(run_cells)))
        @if runs.len() > 2 {
            div.grid { (reject_rate_chart(&runs)?) }
        }
    })
}

fn run_cells(run: &QueryRow) -> Vec<Markup> {
    let finished_at = run.text(0);
    let status = run.text(1);
    let read = run.count(2);
    let rejected = run.count(3);
    vec![
        text(finished_at).render(),
        text(status).render(),
        grouped(read).render(),
        percent(rejected, read).render(),
        bar(read.saturating_sub(rejected), rejected, read),
    ]
}

fn reject_rate_chart(latest_first: &[QueryRow]) -> Result<Markup> {
    let mut rates = Vec::new();
    for (number, run) in (1..).zip(latest_first.iter().rev()) {
        let read = run.real(2);
        let rejected = run.real(3);
        rates.push((f64::from(number), 100.0 * rejected / read));
    }

    let caption = html! { b { "Percent rejected" } " in the last " (rates.len()) " runs" };
    Ok(figure(caption, charts::lines(&[rates], &run_label)?))
}

/// A tick between two runs has no label.
fn run_label(number: f64) -> String {
    if number.fract() == 0.0 {
        number.to_string()
    } else {
        String::new()
    }
}
