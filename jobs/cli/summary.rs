//! A table's outcome, for people.

use crate::base::location::Location;
use crate::base::render::{aligned, indented};
use crate::base::text::{counted, grouped, printable, redact};
use crate::run::{Example, Moved, Outcome, RuleSummary, Status};

pub fn describe(outcome: &Outcome, lake: &Location) -> String {
    let mut text = format!("{}: {}\n", outcome.table, headline(outcome));
    if !outcome.rules.is_empty() {
        text += &indented(&rule_table(&outcome.rules));
    }
    if !outcome.null_shares.is_empty() {
        text += &indented(&null_share_table(outcome));
    }
    for remark in remarks(outcome, lake) {
        text += &format!("  {}\n", printable(&redact(&remark)));
    }
    if let Some(changes) = &outcome.changes {
        text += &indented(&change_table(changes));
    }
    text
}

fn headline(outcome: &Outcome) -> String {
    let counts = row_counts(outcome);
    match outcome.status {
        Status::Published => format!("{counts} (version {})", outcome.version.unwrap_or(0)),
        Status::WouldPublish => format!("{counts} (dry run: nothing is written)"),
        Status::Blocked => "BLOCKED, nothing published".into(),
        Status::Unchanged => "nothing new".into(),
        Status::Waiting => "waiting".into(),
    }
}

fn row_counts(outcome: &Outcome) -> String {
    let files = counted(outcome.source_files, "file");
    if !outcome.rules.is_empty() {
        let read = counted(outcome.rows_read, "row");
        let kept = grouped(outcome.rows_written);
        let rejected = grouped(outcome.rows_rejected);
        let mut counts = format!("{read} from {files}: {kept} kept, {rejected} rejected");
        if outcome.rows_superseded > 0 {
            counts += &format!(", {} superseded", grouped(outcome.rows_superseded));
        }
        if outcome.rows_filtered > 0 {
            counts += &format!(", {} filtered", grouped(outcome.rows_filtered));
        }
        return counts;
    }

    if outcome.rows_written == 0 && outcome.rows_filtered > 0 {
        return format!("{} taken out", counted(outcome.rows_filtered, "row"));
    }
    let written = counted(outcome.rows_written, "row");
    if outcome.table.starts_with("bronze") {
        format!("{written} from {files}")
    } else {
        written
    }
}

fn rule_table(rules: &[RuleSummary]) -> String {
    let rows: Vec<_> = rules.iter().map(rule_row).collect();
    aligned(
        &["rule", "before", "kept", "rejected", "share"],
        &rows,
        &[false, true, true, true, true],
    )
}

fn rule_row(rule: &RuleSummary) -> Vec<String> {
    let share = if rule.action == "warn" {
        format!("{} warned", grouped(rule.rows_warned))
    } else {
        let out_of = rule.rows_judged.unwrap_or(rule.rows_before);
        let percent = 100.0 * rule.rows_rejected as f64 / out_of.max(1) as f64;
        if out_of == rule.rows_before {
            format!("{percent:.2}%")
        } else {
            format!("{percent:.2}% of {} judged", grouped(out_of))
        }
    };
    vec![
        rule.rule.clone(),
        grouped(rule.rows_before),
        grouped(rule.rows_kept),
        grouped(rule.rows_rejected),
        share,
    ]
}

fn null_share_table(outcome: &Outcome) -> String {
    let rows: Vec<_> = outcome
        .null_shares
        .iter()
        .map(|(column, share)| vec![column.clone(), format!("{:.1}%", share * 100.0)])
        .collect();
    aligned(&["column", "null"], &rows, &[false, true])
}

fn remarks(outcome: &Outcome, lake: &Location) -> Vec<String> {
    let mut remarks = Vec::new();
    for trip in &outcome.gates_tripped {
        remarks.push(format!("gate tripped: {trip}"));
    }
    for trip in &outcome.gates_forced {
        remarks.push(format!("forced past {trip}"));
    }
    if let Some(remark) = side_table_remark(outcome, lake) {
        remarks.push(remark);
    }
    remarks.extend_from_slice(&outcome.notes);
    remarks
}

/// Says where the rows are that were not kept. A dry run has written none.
fn side_table_remark(outcome: &Outcome, lake: &Location) -> Option<String> {
    let table = outcome.rejects_table.as_ref()?;
    let subject = match outcome.status {
        Status::WouldPublish => return None,
        Status::Blocked => "the evidence is",
        _ if outcome.rules.is_empty() => "unallocated sources are",
        _ => "rejects are",
    };
    let folder = lake.join(&table.replace('.', "/"));
    Some(format!("{subject} in {table} ({folder})"))
}

fn change_table(changes: &[Moved]) -> String {
    if changes.is_empty() {
        return "no row would move between kept and rejected\n".into();
    }

    let rows: Vec<_> = changes.iter().map(change_row).collect();
    let table = aligned(
        &["rule", "newly rejected", "recovered"],
        &rows,
        &[false, true, true],
    );
    let examples = changes.iter().flat_map(|moved| &moved.examples);
    let examples: String = examples.map(example_line).collect();
    format!("\n{table}{examples}")
}

fn change_row(moved: &Moved) -> Vec<String> {
    vec![
        moved.rule.clone(),
        grouped(moved.newly_rejected),
        grouped(moved.recovered),
    ]
}

fn example_line(example: &Example) -> String {
    let line = format!(
        "{}: {}: {}",
        example.change.replace('_', " "),
        example.place,
        example.reason
    );
    format!("{}\n", printable(&line))
}
