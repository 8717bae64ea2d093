//! A table's outcome, for people.

use crate::base::location::Location;
use crate::base::render::{aligned, indented};
use crate::base::text::{counted, grouped, printable, redact};
use crate::run::{Moved, Outcome, Status};

pub fn describe(outcome: &Outcome, lake: &Location) -> String {
    let mut text = format!("{}: {}\n", outcome.table, headline(outcome));
    if !outcome.rules.is_empty() {
        text += &indented(&rule_table(outcome));
    }
    if !outcome.null_shares.is_empty() {
        let rows: Vec<_> = outcome
            .null_shares
            .iter()
            .map(|(name, share)| vec![name.clone(), format!("{:.1}%", share * 100.0)])
            .collect();
        text += &indented(&aligned(&["column", "null"], &rows, &[false, true]));
    }
    let rejects = outcome
        .rejects_table
        .iter()
        .filter(|_| outcome.status != Status::WouldPublish)
        .map(|table| {
            let what = match () {
                _ if outcome.status == Status::Blocked => "the evidence is",
                _ if outcome.rules.is_empty() => "unallocated sources are",
                _ => "rejects are",
            };
            format!(
                "{what} in {table} ({})",
                lake.join(&table.replace('.', "/"))
            )
        });
    let lines = (outcome
        .gates_tripped
        .iter()
        .map(|trip| format!("gate tripped: {trip}")))
    .chain(
        outcome
            .gates_forced
            .iter()
            .map(|trip| format!("forced past {trip}")),
    )
    .chain(rejects)
    .chain(outcome.notes.iter().cloned());
    text.extend(lines.map(|line| format!("  {}\n", printable(&redact(&line)))));
    text + &outcome
        .changes
        .as_deref()
        .map(|changes| indented(&change_table(changes)))
        .unwrap_or_default()
}

fn headline(outcome: &Outcome) -> String {
    let Outcome {
        source_files,
        rows_read,
        rows_written,
        rows_rejected,
        ..
    } = *outcome;
    let counts = match () {
        _ if !outcome.rules.is_empty() => {
            format!(
                "{} from {}: {} kept, {} rejected",
                counted(rows_read, "row"),
                counted(source_files, "file"),
                grouped(rows_written),
                grouped(rows_rejected)
            )
        }
        _ if outcome.table.starts_with("bronze") => {
            format!(
                "{} from {}",
                counted(rows_written, "row"),
                counted(source_files, "file")
            )
        }
        _ => counted(rows_written, "row"),
    };
    match outcome.status {
        Status::Published => format!("{counts} (version {})", outcome.version.unwrap_or(0)),
        Status::WouldPublish => format!("{counts} (dry run: nothing is written)"),
        Status::Blocked => "BLOCKED, nothing published".into(),
        Status::Unchanged => "nothing new".into(),
        Status::Waiting => "waiting".into(),
    }
}

fn rule_table(outcome: &Outcome) -> String {
    let rows = outcome.rules.iter().map(|rule| {
        let share = format!(
            "{:.2}%",
            100.0 * rule.rows_rejected as f64 / rule.rows_before.max(1) as f64
        );
        let warned = if rule.action == "warn" {
            format!("{} warned", grouped(rule.rows_warned))
        } else {
            share
        };
        vec![
            rule.rule.clone(),
            grouped(rule.rows_before),
            grouped(rule.rows_kept),
            grouped(rule.rows_rejected),
            warned,
        ]
    });
    aligned(
        &["rule", "before", "kept", "rejected", "share"],
        &rows.collect::<Vec<_>>(),
        &[false, true, true, true, true],
    )
}

fn change_table(changes: &[Moved]) -> String {
    if changes.is_empty() {
        return "no row would move between kept and rejected\n".into();
    }
    let rows: Vec<_> = changes
        .iter()
        .map(|moved| {
            vec![
                moved.rule.clone(),
                grouped(moved.newly_rejected),
                grouped(moved.recovered),
            ]
        })
        .collect();
    let examples = changes
        .iter()
        .flat_map(|moved| &moved.examples)
        .map(|example| {
            let line = format!(
                "{}: {} row {}: {}",
                example.change.replace('_', " "),
                example.source_file,
                example.source_row,
                example.reason
            );
            format!("{}\n", printable(&line))
        });
    format!(
        "\n{}{}",
        aligned(
            &["rule", "newly rejected", "recovered"],
            &rows,
            &[false, true, true]
        ),
        examples.collect::<String>()
    )
}
