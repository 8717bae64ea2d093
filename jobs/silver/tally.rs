//! From the main pass's counts to the accounts: every row is kept or rejected, and the gates have their say.

use std::collections::{BTreeMap, BTreeSet};

use super::program::{Operation, Program};
use super::split_rows::Written;
use crate::base::error::{Error, Result};
use crate::base::text::{counted, grouped};
use crate::lake::{self, DataFile};
use crate::pipeline::TableSpec;
use crate::pipeline::rules::{self, Action, Gated, Tally};
use crate::run::audit::RuleRow;
use crate::run::{Gate, Outcome, RuleSummary};

#[derive(Default)]
pub struct Judged {
    /// Each source file's kept rows and tallies.
    pub sources: BTreeMap<String, (u64, Vec<Tally>)>,
    pub gates: Vec<Gate>,
    pub rule_rows: Vec<RuleRow>,
}

pub fn judge(
    settings: &TableSpec,
    program: &Program,
    sorted: &Written,
    input: &lake::Snapshot,
    stale: &BTreeSet<String>,
    outcome: &mut Outcome,
) -> Result<Judged> {
    let rules = settings.rules.gated();
    let total_gates = &settings.rules.max_rejected_total;
    let positions: Vec<usize> = [0]
        .into_iter()
        .chain(program.rules.iter().map(|rule| rule.position))
        .collect();
    let is_untouched = input.rows() == input.state.rows();
    let (mut judged, mut totals) = (Judged::default(), vec![Tally::default(); rules.len()]);
    for (name, source) in input
        .state
        .sources
        .iter()
        .filter(|(name, _)| stale.contains(*name))
    {
        let tallies = sorted
            .tallies
            .get(name)
            .cloned()
            .unwrap_or_else(|| vec![Tally::default(); rules.len()]);
        let (read, rejected) = (
            tallies[0].before,
            rules
                .iter()
                .zip(&tallies)
                .map(|(rule, tally)| tally.rejected(rule.action))
                .sum::<u64>(),
        );
        if read != source.rows && is_untouched {
            return Err(Error::bug(format!(
                "{} holds {} rows of {name}, and {read} were read",
                input.name, source.rows
            )));
        }
        let trips = rules::judge(name, &rules, &tallies, total_gates);
        for (
            (
                Gated {
                    name: rule, action, ..
                },
                tally,
            ),
            position,
        ) in rules.iter().zip(&tallies).zip(&positions)
        {
            judged.rule_rows.push(RuleRow {
                source_file: Some(name.clone()),
                position: *position,
                rule: rule.to_string(),
                action: action.name(),
                rows_before: tally.before,
                rows_rejected: tally.rejected(*action),
                rows_failed: tally.failed,
                message: trips
                    .iter()
                    .find(|trip| trip.rule == *rule)
                    .map(|trip| trip.message.clone()),
                ..RuleRow::default()
            });
        }
        judged.gates.extend(trips.into_iter().map(|trip| Gate {
            trip,
            content: source.content.clone(),
        }));
        totals
            .iter_mut()
            .zip(&tallies)
            .for_each(|(total, tally)| total.add(tally));
        judged
            .sources
            .insert(name.clone(), (read - rejected, tallies));
    }

    let rows = |files: &[DataFile]| files.iter().map(|file| file.rows).sum::<u64>();
    (outcome.source_files, outcome.rows_read) = (stale.len() as u64, totals[0].before);
    (outcome.rows_written, outcome.rows_rejected) = (rows(&sorted.kept), rows(&sorted.rejects));
    let Outcome {
        rows_read,
        rows_written,
        rows_rejected,
        ..
    } = *outcome;
    if rows_read != rows_written + rows_rejected
        || rows_written != judged.sources.values().map(|(kept, _)| kept).sum::<u64>()
    {
        return Err(Error::bug(format!(
            "{rows_read} rows were read, but {rows_written} kept and {rows_rejected} rejected; nothing was published"
        )));
    }
    for (
        Gated {
            name: rule, action, ..
        },
        tally,
    ) in rules.iter().zip(&totals)
    {
        let (rows_before, rows_rejected) = (tally.before, tally.rejected(*action));
        outcome.rules.push(RuleSummary {
            rule: rule.to_string(),
            action: action.name(),
            rows_before,
            rows_kept: rows_before - rows_rejected,
            rows_rejected,
            rows_failed: tally.failed,
            rows_warned: if *action == Action::Warn {
                tally.failed_first
            } else {
                0
            },
        });
    }
    let files = judged
        .sources
        .iter()
        .map(|(name, (_, tallies))| (name.as_str(), &tallies[..]));
    for warning in rules::heavy_rejections(&rules, total_gates, files) {
        outcome.warn(warning);
    }
    note_null_references(settings, program, &totals[1..], outcome);
    warn_of_lost_points(program, sorted, outcome);
    Ok(judged)
}

/// Those who know SQL's foreign keys expect a null to pass.
fn note_null_references(
    settings: &TableSpec,
    program: &Program,
    tallies: &[Tally],
    outcome: &mut Outcome,
) {
    for (rule, tally) in program.rules.iter().zip(tallies) {
        if tally.null_keys > 0 && settings.rules.rules[rule.position - 1].is_references() {
            let rows = counted(tally.null_keys, "row");
            outcome.notes.push(format!(
                "{}: the key is null in {rows}; `if_null: pass` lets those through",
                rule.name
            ));
        }
    }
}

fn warn_of_lost_points(program: &Program, sorted: &Written, outcome: &mut Outcome) {
    for (slot, landings) in sorted
        .landings
        .iter()
        .filter(|(_, landings)| landings.located * 2 < landings.points)
    {
        let (step, lost) = (
            &program.steps[*slot],
            grouped(landings.points - landings.located),
        );
        let Operation::Locate { layer } = &step.operation else {
            continue;
        };
        let cure = match landings.located_if_swapped * 2 > landings.points {
            true => format!(
                "swap `lat` and `lon`, which would place {}",
                grouped(landings.located_if_swapped)
            ),
            false => "check that they are degrees, and that the layer covers them".into(),
        };
        outcome.warn(format!(
            "{}: {lost} of {} land in no region of {layer}; {cure}",
            step.name,
            counted(landings.points, "point")
        ));
    }
}
