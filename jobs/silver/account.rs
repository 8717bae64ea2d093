//! From the main pass's counts to the accounts and the gates.
//!
//! Invariant: each row that the input holds of a file was read once, and each row read was written
//! once, as kept or rejected. If the counts say otherwise, nothing is published.

use std::collections::{BTreeMap, BTreeSet};

use super::compile::CompiledTable;
use super::execute::Written;
use super::missing;
use super::plan::MarkDigests;
use super::program::{Operation, Program};
use crate::base::error::{Error, Result};
use crate::base::text::{counted, grouped};
use crate::lake::{Checked, DataFile, Snapshot, Source, TableState};
use crate::pipeline::TableSpec;
use crate::pipeline::rules::{self, Action, Gated, Tally, Trip};
use crate::run::audit::RuleRow;
use crate::run::{Gate, Outcome, RuleSummary};

#[derive(Default)]
pub struct Accounts {
    files: BTreeMap<String, FileAccount>,
    /// The files' tallies, added up for each rule.
    summaries: Vec<RuleSummary>,
    pub gates: Vec<Gate>,
    pub rule_rows: Vec<RuleRow>,
    warnings: Vec<String>,
    notes: Vec<String>,
}

struct FileAccount {
    read: u64,
    rejected: u64,
    /// One for `valid_types`, then one for each rule.
    tallies: Vec<Tally>,
}

impl FileAccount {
    fn new(rules: &[Gated], tallies: Option<&Vec<Tally>>) -> FileAccount {
        // A file with no rows was never seen by the main pass.
        let tallies = tallies
            .cloned()
            .unwrap_or_else(|| vec![Tally::default(); rules.len()]);
        let rejected = rules
            .iter()
            .zip(&tallies)
            .map(|(rule, tally)| tally.rejected(rule.action))
            .sum();
        FileAccount {
            read: tallies[0].before,
            rejected,
            tallies,
        }
    }
}

pub fn account(
    spec: &TableSpec,
    table: &CompiledTable,
    input: &Snapshot,
    stale: &BTreeSet<String>,
    written: &Written,
) -> Result<Accounts> {
    let rules = spec.rules.gated();
    let total_gates = &spec.rules.max_rejected_total;
    let program = &table.program;

    let mut accounts = Accounts::default();
    let mut totals = vec![Tally::default(); rules.len()];
    for (name, source) in &input.state.sources {
        if !stale.contains(name) {
            continue;
        }
        let file = FileAccount::new(&rules, written.tallies.get(name));
        check_all_read(input, name, source, &file)?;

        let trips = rules::judge(name, &rules, &file.tallies, total_gates);
        accounts
            .rule_rows
            .extend(rule_rows(name, &rules, program, &file.tallies, &trips));
        for trip in trips {
            let content = source.content.clone();
            accounts.gates.push(Gate { trip, content });
        }

        for (total, tally) in totals.iter_mut().zip(&file.tallies) {
            total.add(tally);
        }
        accounts.files.insert(name.clone(), file);
    }
    accounts.check_all_written(written)?;

    accounts.summaries = rules.iter().zip(&totals).map(summary).collect();
    accounts.notes = null_reference_notes(spec, program, &totals[1..]);

    let tallies = accounts
        .files
        .iter()
        .map(|(name, file)| (name.as_str(), &file.tallies[..]));
    accounts.warnings = rules::heavy_rejections(&rules, total_gates, tallies);
    accounts
        .warnings
        .extend(lost_point_warnings(program, written));

    let missing = table.expectation.unmet(&input.state, stale);
    if table.fails_on_missing_column {
        accounts.gates.extend(missing::gates(&missing));
    } else {
        accounts.warnings.extend(missing::warnings(&missing));
    }
    Ok(accounts)
}

fn check_all_read(input: &Snapshot, name: &str, source: &Source, file: &FileAccount) -> Result<()> {
    // Where another tool has removed rows, that has been warned of.
    let is_untouched = input.rows() == input.state.rows();
    if is_untouched && file.read != source.rows {
        return Err(Error::bug(format!(
            "{} holds {} rows of {name}, and {} were read",
            input.name, source.rows, file.read
        )));
    }
    Ok(())
}

impl Accounts {
    fn rows_read(&self) -> u64 {
        self.files.values().map(|file| file.read).sum()
    }

    fn rows_rejected(&self) -> u64 {
        self.files.values().map(|file| file.rejected).sum()
    }

    /// Compares what the rules counted with what the writers did.
    fn check_all_written(&self, written: &Written) -> Result<()> {
        let rows_in = |files: &[DataFile]| files.iter().map(|file| file.rows).sum::<u64>();
        let read = self.rows_read();
        let kept = rows_in(&written.kept);
        let rejected = rows_in(&written.rejects);
        if read != kept + rejected || rejected != self.rows_rejected() {
            return Err(Error::bug(format!(
                "{read} rows were read, but {kept} kept and {rejected} rejected; nothing was \
                 published"
            )));
        }
        Ok(())
    }

    pub fn report(&self, outcome: &mut Outcome) {
        outcome.source_files = self.files.len() as u64;
        outcome.rows_read = self.rows_read();
        outcome.rows_rejected = self.rows_rejected();
        outcome.rows_written = outcome.rows_read - outcome.rows_rejected;
        outcome.rules = self.summaries.clone();
        outcome.notes.extend(self.notes.clone());
        outcome.warn_all(self.warnings.clone());
    }

    /// The table's sources after the commit: those redone, and those that stay as they are.
    pub fn sources_after(
        &self,
        published: &TableState,
        input: &TableState,
        mark_digests: &MarkDigests,
        run_id: &str,
    ) -> BTreeMap<String, Source> {
        let mut sources = published.sources.clone();
        sources.retain(|name, _| input.sources.contains_key(name));

        for (name, file) in &self.files {
            let origin = &input.sources[name];
            let checked = Checked {
                input_revision: origin.revision.clone(),
                marks: mark_digests.get(name).copied().unwrap_or(0),
                tallies: file.tallies.clone(),
            };
            let source = Source {
                revision: run_id.into(),
                content: origin.content.clone(),
                rows: file.read - file.rejected,
                loaded_at: origin.loaded_at,
                loaded: None,
                checked: Some(checked),
            };
            sources.insert(name.clone(), source);
        }
        sources
    }
}

fn rule_rows(
    file: &str,
    rules: &[Gated],
    program: &Program,
    tallies: &[Tally],
    trips: &[Trip],
) -> Vec<RuleRow> {
    // `valid_types` is at 0. Table checks have positions too, so there may be gaps.
    let positions = std::iter::once(0).chain(program.rules.iter().map(|rule| rule.position));

    let mut rows = Vec::new();
    for ((rule, tally), position) in rules.iter().zip(tallies).zip(positions) {
        let trip = trips.iter().find(|trip| trip.rule == rule.name);
        rows.push(RuleRow {
            source_file: Some(file.into()),
            position,
            rule: rule.name.into(),
            action: rule.action.name(),
            rows_before: tally.before,
            rows_rejected: tally.rejected(rule.action),
            rows_failed: tally.failed,
            message: trip.map(|trip| trip.message.clone()),
            ..RuleRow::default()
        });
    }
    rows
}

fn summary((rule, tally): (&Gated, &Tally)) -> RuleSummary {
    let rejected = tally.rejected(rule.action);
    RuleSummary {
        rule: rule.name.into(),
        action: rule.action.name(),
        rows_before: tally.before,
        rows_kept: tally.before - rejected,
        rows_rejected: rejected,
        rows_failed: tally.failed,
        rows_warned: if rule.action == Action::Warn {
            tally.failed_first
        } else {
            0
        },
    }
}

/// Those who know SQL's foreign keys expect a null to pass.
fn null_reference_notes(spec: &TableSpec, program: &Program, tallies: &[Tally]) -> Vec<String> {
    let mut notes = Vec::new();
    for (rule, tally) in program.rules.iter().zip(tallies) {
        if tally.null_keys > 0 && spec.rules.rules[rule.position - 1].is_references() {
            notes.push(format!(
                "{}: the key is null in {}; `if_null: pass` lets those through",
                rule.name,
                counted(tally.null_keys, "row")
            ));
        }
    }
    notes
}

/// One for each `locate` column in which most points land nowhere.
fn lost_point_warnings(program: &Program, written: &Written) -> Vec<String> {
    let mut warnings = Vec::new();
    for (slot, landings) in &written.landings {
        let step = &program.steps[*slot];
        let Operation::Locate { region_set } = &step.operation else {
            continue;
        };
        if landings.located * 2 >= landings.points {
            continue;
        }

        let cure = if landings.located_if_swapped * 2 > landings.points {
            let placed = grouped(landings.located_if_swapped);
            format!("swap `lat` and `lon`, which would place {placed}")
        } else {
            "check that they are degrees, and that the layer covers them".into()
        };
        warnings.push(format!(
            "{}: {} of {} land in no region of {region_set}; {cure}",
            step.name,
            grouped(landings.points - landings.located),
            counted(landings.points, "point")
        ));
    }
    warnings
}
