//! From the main pass's counts to the accounts and the gates.
//!
//! Invariant: each row that the input holds of a source was read once, and each row that this made
//! was filtered, or written once as kept or rejected. If the counts say otherwise, nothing is
//! published.

use std::collections::{BTreeMap, BTreeSet};

use super::absent_paths;
use super::compile::CompiledTable;
use super::contracts::{ContractFindings, columns_of_file, columns_of_input};
use super::decimal_comma;
use super::execute::{SourceResult, Written};
use super::input::{Origins, SilverInput};
use super::missing::{self, IncompleteFile};
use super::plan::MarkDigests;
use super::program::{Operation, Program};
use crate::analytics::spatial::Crs;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::text::{counted, grouped, shown};
use crate::lake::{Checked, DataFile, Fixed, Source, Sources};
use crate::pipeline::rules::{self, Action, Gated, ShareOf, Tally, Trip};
use crate::pipeline::{Silver, TableSpec};
use crate::run::audit::RuleRow;
use crate::run::{Gate, Outcome, RuleSummary};

/// One run's work on one table.
pub struct Workings<'a> {
    pub spec: &'a TableSpec,
    pub silver: &'a Silver,
    pub table: &'a CompiledTable,
    pub input: &'a SilverInput,
    pub origins: &'a Origins<'a>,
    pub stale: &'a BTreeSet<SourceId>,
    pub written: &'a Written,
}

#[derive(Default)]
pub struct Accounts {
    files: BTreeMap<SourceId, FileAccount>,
    /// The files' tallies, added up for each rule.
    summaries: Vec<RuleSummary>,
    pub gates: Vec<Gate>,
    pub rule_rows: Vec<RuleRow>,
    warnings: Vec<String>,
    notes: Vec<String>,
}

struct FileAccount {
    /// Its tallies are one for each built-in rule, then one for each of the program's.
    result: SourceResult,
    rejected: u64,
    absent_paths: BTreeSet<String>,
    fixed: Option<Fixed>,
}

impl FileAccount {
    fn new(rules: &[Gated], table: &CompiledTable, result: Option<&SourceResult>) -> FileAccount {
        // A file with no rows was never seen by the main pass.
        let mut result = result.cloned().unwrap_or_default();
        result.tallies.resize(rules.len(), Tally::default());
        let rejected = rules
            .iter()
            .zip(&result.tallies)
            .map(|(rule, tally)| tally.rejected(rule.action))
            .sum();
        FileAccount {
            absent_paths: absent_paths::absent_from(&table.required_paths, &result),
            result,
            rejected,
            fixed: None,
        }
    }

    fn unfiltered(&self) -> u64 {
        self.result.tallies[0].before
    }

    fn kept(&self) -> u64 {
        self.unfiltered() - self.rejected
    }

    fn read(&self) -> u64 {
        self.unfiltered() + self.result.filtered
    }
}

pub fn account(workings: &Workings) -> Result<Accounts> {
    let Workings {
        spec,
        table,
        written,
        ..
    } = workings;
    let rules = spec.rules.gated();

    let mut accounts = Accounts::default();
    for (id, source) in workings.stale_sources() {
        let mut file = FileAccount::new(&rules, table, written.results.get(id));
        if let Some(fixes) = &workings.input.fixes {
            let results = written.rows.get(id).map(|counts| counts.fixes.clone());
            file.fixed = fixes.record(id, &results.unwrap_or_default());
        }
        check_all_read(workings, id, source, &file)?;
        accounts.judge_rows(workings, &rules, id, &file);
        accounts.files.insert(id.clone(), file);
    }
    accounts.check_all_written(written)?;

    accounts.sum_up(workings, &rules);
    accounts.judge_columns(workings);
    Ok(accounts)
}

impl Workings<'_> {
    fn stale_sources(&self) -> impl Iterator<Item = (&SourceId, &Source)> {
        let stale = self.stale.iter();
        stale.filter_map(|id| Some((id, self.input.sources.get(id)?.as_ref())))
    }
}

fn check_all_read(
    workings: &Workings,
    id: &SourceId,
    source: &Source,
    file: &FileAccount,
) -> Result<()> {
    let counts = workings.written.rows.get(id).cloned().unwrap_or_default();
    // Where another tool has removed rows, that has been warned of.
    if counts.stored != source.rows && workings.input.is_untouched() {
        return Err(Error::bug(format!(
            "the input holds {} rows of {id}, and {} were read",
            source.rows, counts.stored
        )));
    }
    if counts.read != file.read() || counts.read < counts.stored {
        return Err(Error::bug(format!(
            "{} rows of {id} made {}, and {} were judged",
            counts.stored,
            counts.read,
            file.read()
        )));
    }
    Ok(())
}

impl Accounts {
    fn total(&self, count: impl Fn(&FileAccount) -> u64) -> u64 {
        self.files.values().map(count).sum()
    }

    fn judge_rows(
        &mut self,
        workings: &Workings,
        rules: &[Gated],
        id: &SourceId,
        file: &FileAccount,
    ) {
        let tallies = &file.result.tallies;
        let trips = rules::judge(id, rules, tallies, &workings.spec.rules.max_rejected_total);
        self.rule_rows.extend(rule_rows(
            id,
            rules,
            &workings.table.program,
            tallies,
            &trips,
        ));
        self.warnings
            .extend(rules::diluted_gates(id, rules, tallies));

        for trip in trips {
            let content = workings.input.sources[id].content.clone();
            self.gates.push(Gate { trip, content });
        }
    }

    /// Compares what the rules counted with what the writers did.
    fn check_all_written(&self, written: &Written) -> Result<()> {
        let rows_in = |files: &[DataFile]| files.iter().map(|file| file.rows).sum::<u64>();
        let kept = rows_in(&written.kept) + written.changes.changes_written();
        let rejected = rows_in(&written.rejects);
        if kept != self.total(FileAccount::kept) || rejected != self.total(|file| file.rejected) {
            return Err(Error::bug(format!(
                "{} rows passed `where`, but {kept} were kept and {rejected} rejected; nothing \
                 was published",
                self.total(FileAccount::unfiltered)
            )));
        }
        Ok(())
    }

    /// What is said of all the files together.
    fn sum_up(&mut self, workings: &Workings, rules: &[Gated]) {
        let Workings {
            spec,
            table,
            written,
            ..
        } = workings;
        let mut totals = vec![Tally::default(); rules.len()];
        for file in self.files.values() {
            for (total, tally) in totals.iter_mut().zip(&file.result.tallies) {
                total.add(tally);
            }
        }
        self.summaries = rules.iter().zip(&totals).map(summary).collect();
        let built_in = rules.len() - table.program.rules.len();
        self.notes = null_reference_notes(spec, &table.program, &totals[built_in..]);

        let tallies = self
            .files
            .iter()
            .map(|(id, file)| (id, &file.result.tallies[..]));
        let heavy = rules::heavy_rejections(rules, &spec.rules.max_rejected_total, tallies);
        self.warnings.extend(heavy);
        self.warnings
            .extend(lost_point_warnings(&table.program, written));
        self.warnings.extend(decimal_comma::warnings(
            &table.program,
            workings.silver,
            workings.origins,
        ));
        for (slot, text) in &written.future_births {
            self.warnings.push(format!(
                "{} {} is read as a birth in the future; `years_from` sets the century",
                table.program.steps[*slot].name,
                shown(text)
            ));
        }
    }

    /// Holds each file's columns to the listed ones, and to the contracts.
    fn judge_columns(&mut self, workings: &Workings) {
        let Workings { spec, table, .. } = workings;
        let has_contracts = spec.rules.rules.iter().any(|rule| rule.contract.is_some());
        let mut contracts = ContractFindings::default();
        let mut incomplete = Vec::new();

        for (id, source) in workings.stale_sources() {
            let origin = workings.origins.of(id, source);
            if has_contracts {
                let columns = match &origin {
                    Some(origin) => columns_of_file(origin, &table.program),
                    None => columns_of_input(&workings.input.schema),
                };
                contracts.judge(&spec.rules.rules, id, source, &columns);
            }

            let file = &self.files[id];
            let mut lacks = Vec::new();
            // A file of deletes needs no column but the key.
            let changes = workings.written.changes.sources.get(id);
            let deletes = changes.map_or(0, |changes| changes.deletes);
            if deletes > 0 && deletes == file.kept() {
                continue;
            }
            if let Some(origin) = origin.filter(|_| source.rows > 0) {
                lacks = missing::lacked_columns(&table.required, &origin);
            }
            if file.unfiltered() > 0 {
                lacks.extend(absent_paths::lacked_columns(
                    &table.required_paths,
                    &file.result,
                ));
            }
            if !lacks.is_empty() {
                let content = &source.content;
                incomplete.push(IncompleteFile { id, content, lacks });
            }
        }

        self.gates.extend(contracts.gates);
        self.warnings.extend(contracts.warnings);
        self.rule_rows.extend(contracts.rule_rows);
        if workings.silver.fails_on_missing_column {
            self.gates.extend(missing::gates(&incomplete));
        } else {
            self.warnings.extend(missing::warnings(&incomplete));
        }
    }

    pub fn report(&self, outcome: &mut Outcome) {
        outcome.source_files = self.files.len() as u64;
        outcome.rows_read = self.total(FileAccount::read);
        outcome.rows_written = self.total(FileAccount::kept);
        outcome.rows_rejected = self.total(|file| file.rejected);
        outcome.rows_filtered = self.total(|file| file.result.filtered);
        outcome.rules = self.summaries.clone();
        outcome.notes.extend(self.notes.clone());
        outcome.warn_all(self.warnings.clone());
    }

    /// The table's sources after the commit: those redone, and those that stay as they are.
    pub fn sources_after(
        &self,
        published: &Sources,
        input: &Sources,
        mark_digests: &MarkDigests,
        run_id: &str,
    ) -> Sources {
        let mut sources = published.clone();
        sources.retain(|id, _| input.contains_key(id));

        for (id, file) in &self.files {
            let origin = &input[id];
            let checked = Checked {
                input_revision: origin.revision.clone(),
                marks: mark_digests.get(id).copied().unwrap_or(0),
                answers: file.result.answers,
                tallies: file.result.tallies.clone(),
                filtered: file.result.filtered,
                absent_paths: file.absent_paths.clone(),
                merged: None,
                fixed: file.fixed.clone(),
            };
            let source = Source {
                revision: run_id.into(),
                content: origin.content.clone(),
                rows: file.kept(),
                loaded_at: origin.loaded_at,
                loaded: None,
                checked: Some(checked.into()),
            };
            sources.insert(id.clone(), source.into());
        }
        sources
    }
}

fn rule_rows(
    source: &SourceId,
    rules: &[Gated],
    program: &Program,
    tallies: &[Tally],
    trips: &[Trip],
) -> Vec<RuleRow> {
    // The built-in rules are at 0. Table checks have positions too, so there may be gaps.
    let built_in = std::iter::repeat_n(0, rules.len().saturating_sub(program.rules.len()));
    let positions = built_in.chain(program.rules.iter().map(|rule| rule.position));

    let mut rows = Vec::new();
    for ((rule, tally), position) in rules.iter().zip(tallies).zip(positions) {
        let trip = trips.iter().find(|trip| trip.rule == rule.name);
        rows.push(RuleRow {
            source: Some(source.clone()),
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
        rows_judged: (rule.share_of == Some(ShareOf::Judged)).then(|| tally.judged()),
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

/// One for each `locate` column in which most points land nowhere, or whose datum is in doubt.
fn lost_point_warnings(program: &Program, written: &Written) -> Vec<String> {
    let mut warnings = Vec::new();
    for (slot, landings) in &written.landings {
        let step = &program.steps[*slot];
        let Operation::Locate { region_set, crs } = &step.operation else {
            continue;
        };
        let system = crs.as_deref().and_then(|crs| Crs::named(crs).ok());
        if let Some(doubt) = system.as_deref().and_then(Crs::warning) {
            warnings.push(format!("{}: {doubt}", step.name));
        }
        if landings.located * 2 >= landings.points {
            continue;
        }

        let cure = if landings.located_if_swapped * 2 > landings.points {
            let placed = grouped(landings.located_if_swapped);
            let keys = if crs.is_some() {
                "the two coordinates"
            } else {
                "`lat` and `lon`"
            };
            format!("swap {keys}, which would place {placed}")
        } else if crs.is_some() {
            "check that `crs` is theirs, and that the layer covers them".into()
        } else {
            "check that they are degrees (else give `x`, `y` and `crs`), and that the layer covers them".into()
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
