//! Erases rows from a bronze table, and from the rows that a rollback could bring back.
//!
//! The steps leave work that a rerun finishes: the erasure's file, the records of earlier loads, and
//! last the commit.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::text::counted;
use crate::base::values::nested::ValuePath;
use crate::lake::{Catch, DataFile, Erasures, LoadRecord, Sieve, Snapshot, Sources};
use crate::run::{Draft, Outcome, PendingWrite, Run, lineage_of_files};

/// What an erasure will do. Nothing is written until it is executed.
pub struct Erasing {
    /// All that then stands, and the part of it that is new.
    all: Erasures,
    new: Erasures,
    files: Vec<String>,
    catch: Catch,
    /// By run, with what is to go from the rows that it replaced.
    records: BTreeMap<String, (LoadRecord, Catch)>,
}

impl Erasing {
    /// `fixed_rows` are those to which a fix gives one of the values.
    pub fn plan(
        run: &Run,
        table: &Snapshot,
        path: &ValuePath,
        values: &[String],
        fixed_rows: &[(SourceId, u64)],
    ) -> Result<Erasing> {
        let files = Erasures::files_in(table)?;
        let known = Erasures::read(table, &files)?;
        let mut new = known.with_new_values(path, values);
        let mut all = known.clone();
        all.extend(new.clone());
        for (id, row) in fixed_rows {
            if let Some(source) = table.state.sources.get(id) {
                all.add_row(id, &source.content, *row);
            }
        }

        let mut find = |rows, sources: &Sources| -> Result<Catch> {
            let catch = run
                .lake
                .find_rows(&run.engine, &rows, &Sieve::of_erased(&all, sources))?;
            for (id, source) in sources {
                let numbers = catch.rows.get(id).into_iter().flatten();
                for &row in numbers.filter(|row| !known.has_row(id, &source.content, **row)) {
                    new.add_row(id, &source.content, row);
                }
            }
            Ok(catch)
        };
        let catch = find(table.contents(), &table.state.sources)?;
        let mut records = BTreeMap::new();
        for (run_id, record) in LoadRecord::restorable(&table.location)? {
            let catch = find(record.rows(&table.location), &record.replaced)?;
            if catch.total() > 0 {
                records.insert(run_id, (record, catch));
            }
        }

        all.extend(new.clone());
        Ok(Erasing {
            all,
            new,
            files,
            catch,
            records,
        })
    }

    pub fn rows_by_source(&self) -> &BTreeMap<SourceId, u64> {
        &self.catch.counts
    }

    /// Whether it finds no row, of now or of before, and no earlier erasure has used the path.
    pub fn is_in_the_dark(&self) -> bool {
        let is_new_path = self.all.values.iter().all(|known| {
            self.new
                .values
                .iter()
                .all(|new| new.path != known.path || new == known)
        });
        is_new_path && !self.new.is_empty() && self.catch.total() == 0 && self.records.is_empty()
    }

    pub fn is_done(&self, table: &Snapshot) -> bool {
        self.new.is_empty()
            && self.catch.total() == 0
            && self.records.is_empty()
            && self.files == table.state.bronze.erasures
    }

    pub fn erasures(&self) -> &Erasures {
        &self.all
    }

    pub fn execute(mut self, run: &Run, write: &PendingWrite) -> Result<Outcome> {
        let table = &write.table;
        run.lake.begin_writing()?;
        if !self.new.is_empty() {
            self.files.push(self.new.write(table, &run.lake.run_id)?);
        }
        for (run_id, (record, catch)) in std::mem::take(&mut self.records) {
            self.erase_from_record(run, table, record, &catch)?
                .write(&table.location, &run_id)?;
        }

        let mut state = table.state.clone();
        let sieve = Sieve::of_erased(&self.all, &state.sources);
        let change = run.lake.remove_rows(
            &run.engine,
            &table.name,
            &table.contents(),
            &sieve,
            &self.catch,
        )?;
        count_erased(&mut state.sources, &self.catch, &run.lake.run_id);
        state.bronze.erasures = self.files;
        state.bronze.has_foreign_rows = table.has_foreign_rows()?;
        state.lineage = lineage_of_files(&state);

        let mut outcome = write.new_outcome();
        outcome.source_files = self.catch.counts.len() as u64;
        outcome.rows_read = self.catch.total();
        outcome.rows_filtered = self.catch.total();
        for (source, rows) in &self.catch.counts {
            outcome
                .notes
                .push(format!("erased {} of {source}", counted(*rows, "row")));
        }
        let draft = Draft {
            change,
            side_table: None,
            state,
            gates: Vec::new(),
            rule_rows: Vec::new(),
        };
        run.gate_and_commit(write, draft, &[], outcome)
    }

    fn erase_from_record(
        &self,
        run: &Run,
        table: &Snapshot,
        mut record: LoadRecord,
        catch: &Catch,
    ) -> Result<LoadRecord> {
        let sieve = Sieve::of_erased(&self.all, &record.replaced);
        let rows = record.rows(&table.location);
        let change = run
            .lake
            .remove_rows(&run.engine, &table.name, &rows, &sieve, catch)?;

        record.files.retain(|file| !catch.files.contains(file));
        let added = change.added.into_iter();
        record.files.extend(added.map(|file| DataFile {
            stats: None,
            ..file
        }));
        count_erased(&mut record.replaced, catch, &run.lake.run_id);
        Ok(record)
    }
}

fn count_erased(sources: &mut Sources, catch: &Catch, run_id: &str) {
    for (id, rows) in &catch.counts {
        if let Some(source) = sources.get_mut(id).map(Arc::make_mut) {
            source.revision = run_id.into();
            source.rows = source.rows.saturating_sub(*rows);
            if let Some(loaded) = &mut source.loaded {
                loaded.erased += rows;
            }
        }
    }
}
