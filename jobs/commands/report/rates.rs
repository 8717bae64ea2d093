//! A silver table's reject rates over its files and its runs, drawn so that a bad one stands out.

use maud::{Markup, Render, html};

use super::charts;
use super::html::{self, Axes, Heading, figure, percent, text, time};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::text::{counted, grouped};
use crate::lake::Snapshot;
use crate::pipeline::TableSpec;

const RUNS_CHARTED: usize = 400;
const MOST_BARS: usize = 200;
const WORST_LISTED: usize = 6;

/// One file, or one run.
struct Rate {
    name: String,
    judged: u64,
    rejected: u64,
}

impl Rate {
    fn percent(&self) -> f64 {
        100.0 * self.rejected as f64 / self.judged.max(1) as f64
    }
}

pub fn section(lake: &LakeView, spec: &TableSpec, table: &Snapshot) -> Result<Markup> {
    let mut files = Vec::new();
    for (id, source) in &table.state.sources {
        files.push(Rate {
            name: id.to_string(),
            judged: source.rows_read() - source.rows_filtered(),
            rejected: source.rows_rejected(),
        });
    }
    let mut figures = Vec::new();
    figures.extend(chart_and_worst(
        &files,
        "source file",
        "Source files, in order of name",
    )?);
    figures.extend(chart_and_worst(
        &run_rates(lake, spec)?,
        "run",
        "Runs, in order of time",
    )?);

    Ok(html! {
        @if !figures.is_empty() {
            h3 { "Reject rates" }
            div.halves { @for figure in figures { div { (figure) } } }
        }
    })
}

/// Blocked runs too, oldest first.
fn run_rates(lake: &LakeView, spec: &TableSpec) -> Result<Vec<Rate>> {
    let runs = lake.rows(&format!(
        "select finished_at, status, rows_read - coalesce(rows_filtered, 0), rows_rejected
         from audit.runs
         where table_name = '{}' and rows_read > coalesce(rows_filtered, 0)
         order by finished_at desc limit {RUNS_CHARTED}",
        spec.name
    ))?;
    let mut rates = Vec::new();
    for run in runs.iter().rev() {
        rates.push(Rate {
            name: format!("{}, {}", time(run.text(0)), run.text(1)),
            judged: run.count(2),
            rejected: run.count(3),
        });
    }
    Ok(rates)
}

/// `None` where there is nothing to compare.
fn chart_and_worst(rates: &[Rate], noun: &str, across: &str) -> Result<Option<Markup>> {
    if rates.len() < 2 || rates.iter().all(|rate| rate.rejected == 0) {
        return Ok(None);
    }
    let mut worst_first: Vec<&Rate> = rates.iter().collect();
    worst_first.sort_by(|one, other| other.percent().total_cmp(&one.percent()));
    let usual = worst_first[rates.len() / 2].percent();

    let per_bar = rates.len().div_ceil(MOST_BARS);
    let bars: Vec<f64> = rates
        .chunks(per_bar)
        .map(|group| group.iter().map(Rate::percent).fold(0.0, f64::max))
        .collect();
    let chart = charts::bars(&bars, per_bar, 2.0 * usual + 1.0)?;
    let caption = html! {
        b { "By " (noun) } ": the median of " (counted(rates.len() as u64, noun)) " is " (format!("{usual:.2}%"))
        ", and red is well over twice that."
        @if per_bar > 1 { " Each bar is the worst of " (per_bar) "." }
    };

    let headings = [
        Heading::words(format!("The worst, by {noun}")),
        Heading::numbers("Rows"),
        Heading::numbers("Rejected"),
    ];
    let cells = |rate: &&Rate| {
        vec![
            text(&rate.name).render(),
            grouped(rate.judged).render(),
            percent(rate.rejected, rate.judged).render(),
        ]
    };
    let axes = Axes {
        across,
        up: "Rejected, %",
    };
    Ok(Some(html! {
        (figure(caption, axes.around(chart)))
        (html::table(&headings, worst_first.iter().take(WORST_LISTED).map(cells)))
    }))
}
