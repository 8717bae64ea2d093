//! The driver's side of the checks across rows.
//!
//! `unique` takes three steps: hash every key, sort the rows whose hash may repeat, and mark the
//! runs of equal keys. Any other check is one query.

use std::collections::BTreeSet;

use super::Passes;
use super::hash_filter::HashFilter;
use super::key_hashes::{HashKeys, SuspectKeys, hashes_in};
use super::mark_pass::{RowsReachingRule, WriteMarks, WrittenMarks};
use super::marks::{MARK_BLOCK, filed_marks_schema};
use super::repeats::{MarkRepeats, MarkedRepeats};
use super::work_item::MarkFile;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::engine::Session;
use crate::lake::Destination;
use crate::pipeline::rules::{ROWS, Repeats};
use crate::silver::plan::{MarkDigests, Redo};
use crate::silver::program::{AcrossQuery, Program, Slot, slots_of};

/// Of `--memory-limit`, what each of two filters may take.
const FILTER_SHARE: u64 = 8;

/// One query of one rule.
#[derive(Clone, Copy)]
struct Check<'p> {
    program: &'p Program,
    rule: usize,
    query: &'p AcrossQuery,
}

fn checks(program: &Program) -> impl Iterator<Item = Check<'_>> {
    program
        .rules
        .iter()
        .enumerate()
        .flat_map(move |(rule, own)| {
            own.queries.iter().map(move |query| Check {
                program,
                rule,
                query,
            })
        })
}

fn compares_files(program: &Program) -> bool {
    checks(program).any(|check| check.query.compares_files)
}

impl<'a> Passes<'a> {
    /// Runs the checks across rows, in order, as each sees only the rows that pass those before it.
    pub fn mark(&mut self, program: &Program, redo: &Redo) -> Result<MarkDigests> {
        if let Some(digests) = self.mark_added(program, redo)? {
            return Ok(digests);
        }
        let sources = if compares_files(program) {
            self.all_sources()
        } else {
            redo.stale.clone()
        };
        self.run_checks(checks(program), &sources)
    }

    /// Marks the rows of more sources, after `mark` has been given the stale ones.
    pub fn mark_more(&mut self, program: &Program, sources: &BTreeSet<SourceId>) -> Result<()> {
        if !compares_files(program) {
            self.run_checks(checks(program), sources)?;
        }
        Ok(())
    }

    /// Where files were only added under one `unique`, and they leave the earlier rows as they are,
    /// only their own keys need a look. `None` otherwise.
    fn mark_added(&mut self, program: &Program, redo: &Redo) -> Result<Option<MarkDigests>> {
        let published = &self.write.table.state.sources;
        let only_adds = !redo.is_whole
            && redo.removed.is_empty()
            && redo
                .stale
                .iter()
                .all(|source| !published.contains_key(source));
        let is_only_comparison = checks(program)
            .skip(1)
            .all(|check| !check.query.compares_files);
        let Some(first) = checks(program).next() else {
            return Ok(None);
        };
        let is_possible = only_adds && is_only_comparison && program.changes.is_none();
        let Some(repeats) = first.query.repeats.as_ref().filter(|_| is_possible) else {
            return Ok(None);
        };

        let destination = self.marks_destination()?;
        let marked = self.mark_repeats(first, repeats, Some(&redo.stale), &destination);
        let marked = marked.map_err(|error| error.at(first.place()))?;
        if marked.iter().any(|part| part.changes_earlier_sources) {
            return Ok(None);
        }

        let mut digests = MarkDigests::new();
        for (name, source) in published {
            digests.extend(
                source
                    .checked
                    .as_ref()
                    .map(|checked| (name.clone(), checked.marks)),
            );
        }
        for part in marked {
            self.add_marks(first, part.marks, &mut digests);
        }
        self.run_checks(checks(program).skip(1), &redo.stale)?;
        Ok(Some(digests))
    }

    fn run_checks<'p>(
        &mut self,
        checks: impl Iterator<Item = Check<'p>>,
        sources: &BTreeSet<SourceId>,
    ) -> Result<MarkDigests> {
        let mut digests = MarkDigests::new();
        for check in checks {
            let parts = self
                .run_check(check, sources)
                .map_err(|error| error.at(check.place()))?;
            for part in parts {
                self.add_marks(check, part, &mut digests);
            }
        }
        Ok(digests)
    }

    fn run_check(
        &mut self,
        check: Check,
        sources: &BTreeSet<SourceId>,
    ) -> Result<Vec<WrittenMarks>> {
        let destination = self.marks_destination()?;
        if let Some(repeats) = &check.query.repeats {
            let parts = self.mark_repeats(check, repeats, None, &destination)?;
            return Ok(parts.into_iter().map(|part| part.marks).collect());
        }
        let session = self.session_for(check, sources, None)?;
        session.run(&session.plan(&check.query.sql)?, WriteMarks(destination))
    }

    fn mark_repeats(
        &mut self,
        check: Check,
        repeats: &Repeats,
        added: Option<&BTreeSet<SourceId>>,
        destination: &Destination,
    ) -> Result<Vec<MarkedRepeats>> {
        let reads = check.query.reads.iter();
        let key: Vec<Slot> = reads
            .filter(|read| repeats.keys.contains(&read.name))
            .map(|read| read.slot)
            .collect();
        let hashes = self.suspect_hashes(check.program, &key, added)?;
        if hashes.is_empty() {
            return Ok(Vec::new());
        }

        let session = self.session_for(
            check,
            &self.all_sources(),
            Some(SuspectKeys { key, hashes }),
        )?;
        let stage = MarkRepeats {
            destination: destination.clone(),
            keeps_one: repeats.keeps_one,
            added: added.cloned(),
        };
        session.run(&session.plan(&repeats.sorted_sql)?, stage)
    }

    /// Those of the `added` sources, or else those that seem to occur twice.
    fn suspect_hashes(
        &mut self,
        program: &Program,
        key: &[Slot],
        added: Option<&BTreeSet<SourceId>>,
    ) -> Result<HashFilter> {
        let engine = &self.run.engine;
        let items = self.work_items(added.unwrap_or(&self.all_sources()));
        // `explode` and `unpivot` make an unknown number of rows of each.
        let rows_each = if self.reshape().multiplies_rows() {
            8
        } else {
            1
        };
        let rows = rows_each * items.iter().map(|(rows, _)| rows).sum::<u64>();
        let new_filter = |hashes| HashFilter::new(hashes, engine.memory_limit() / FILTER_SHARE);
        let mut seen = added.is_none().then(|| new_filter(rows));
        let mut suspects = new_filter(if added.is_some() { rows * 4 } else { rows });

        let stage = HashKeys {
            evaluator: self.evaluator(program)?,
            key: key.to_vec(),
        };
        let mut session = self
            .run
            .session([], Vec::new(), &stage.evaluator.region_sets)?;
        session.add_scratch(ROWS, engine.stage_table(stage, items)?)?;
        session.stream(
            &session.plan(&format!("select * from {ROWS}"))?,
            &mut |batch| {
                for hash in hashes_in(&batch) {
                    if seen.as_mut().is_none_or(|seen| seen.add(*hash)) {
                        suspects.add(*hash);
                    }
                }
                Ok(())
            },
        )?;
        Ok(suspects.shrunk())
    }

    /// With the rows of `sources` that reach the check.
    fn session_for(
        &mut self,
        check: Check,
        sources: &BTreeSet<SourceId>,
        suspects: Option<SuspectKeys>,
    ) -> Result<Session<'a>> {
        let run = self.run;
        let stage = RowsReachingRule {
            evaluator: self.evaluator(check.program)?,
            rule: check.rule,
            query: check.query.clone(),
            suspects,
        };
        let tables = self.write.inputs.values();
        let mut session = run.session(tables, Vec::new(), &stage.evaluator.region_sets)?;
        session.hide_values(
            check
                .program
                .is_any_sensitive(&slots_of(&check.query.reads)),
        );
        session.add_scratch(
            ROWS,
            run.engine.stage_table(stage, self.work_items(sources))?,
        )?;
        Ok(session)
    }

    fn all_sources(&self) -> BTreeSet<SourceId> {
        self.input.sources.keys().cloned().collect()
    }

    fn marks_destination(&mut self) -> Result<Destination> {
        let lake = &self.run.lake;
        let folder = lake.scratch()?.join(&self.write.table.name.name);
        self.marks_folder = Some(folder.clone());

        let identity = self.reader.identity;
        let filed_by = identity.source_columns().into_iter().chain([MARK_BLOCK]);
        let filed_by: Vec<String> = filed_by.map(String::from).collect();
        lake.destination_at(folder, &filed_marks_schema(identity), &filed_by)
    }

    /// Only marks that depend on other files count in the digests: the rest change only when their
    /// own file does.
    fn add_marks(&mut self, check: Check, written: WrittenMarks, digests: &mut MarkDigests) {
        let rule = check.rule;
        for file in written.files {
            let found = self.findings.entry(file.partition_source()).or_default();
            found.marks.push(MarkFile { rule, file });
        }

        // An odd factor loses no bits, and tells one rule's marks from another's.
        let factor = 2 * rule as u64 + 1;
        for (source, part) in written
            .digests
            .into_iter()
            .filter(|_| check.query.compares_files)
        {
            let digest = digests.entry(source).or_default();
            *digest = digest.wrapping_add(part.wrapping_mul(factor));
        }
    }
}

impl Check<'_> {
    fn place(&self) -> String {
        format!("rule {}", self.program.rules[self.rule].name)
    }
}
