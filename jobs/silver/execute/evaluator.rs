//! Runs a program's steps on a batch.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, TimestampMicrosecondArray, UInt64Array,
};
use arrow::datatypes::{Float64Type, SchemaRef, UInt64Type};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::convert::{Conversion, as_partition};
use super::frame::{Frame, Landings, StepResult, shown_value};
use super::lookup::{Lookup, LookupSpec};
use super::memo::{EntryMemo, EntryWork};
use super::multiply::held_column;
use super::reader::RowReader;
use super::work_item::SourceFacts;
use crate::analytics::spatial::Crs;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::base::values::dictionary::{as_dictionary, range_dictionary};
use crate::base::values::nested::pick;
use crate::base::values::{Failures, Typing, clean_text, conform, conform_entries};
use crate::engine::{Formula, Formulas, RegionSets};
use crate::lake::Files;
use crate::silver::program::{Operation, Program, Slot, Step};

/// A program with all that it needs to run, on any machine.
#[derive(Clone, Serialize, Deserialize)]
pub struct Evaluator {
    pub program: Arc<Program>,
    pub reader: RowReader,
    pub lookup_tables: Vec<(TableName, Files)>,
    pub region_sets: RegionSets,
    pub now: DateTime<Utc>,
    /// Where the marks of checks across rows are.
    pub marks_folder: Option<Location>,
    #[serde(skip)]
    pub prepared: Arc<OnceLock<Result<Prepared>>>,
}

/// What cannot travel, and so is made once in each process.
pub struct Prepared {
    /// One for each of the program's expressions.
    formulas: Vec<Formula>,
    lookups: HashMap<Slot, Lookup>,
}

/// Some rows of one source.
#[derive(Clone, Copy)]
struct SourceRows<'a> {
    batch: &'a RecordBatch,
    facts: &'a SourceFacts,
}

impl Evaluator {
    /// The stored columns that a pass must read for these steps.
    pub fn columns_for(&self, needed: &[bool]) -> SchemaRef {
        self.reader.columns_for(self.program.reads(needed))
    }

    /// Runs the steps that are `needed`.
    pub fn compute(
        &self,
        batch: &RecordBatch,
        facts: &SourceFacts,
        needed: &[bool],
    ) -> Result<Frame> {
        self.compute_remembering(batch, facts, needed, EntryMemo::default())
    }

    /// For batches with dictionaries. `memo` holds what earlier ones made of their entries.
    pub fn compute_remembering(
        &self,
        batch: &RecordBatch,
        facts: &SourceFacts,
        needed: &[bool],
        memo: EntryMemo,
    ) -> Result<Frame> {
        let steps = &self.program.steps;
        let rows = SourceRows { batch, facts };
        let mut frame = Frame::new(batch.num_rows(), steps.len(), memo);
        for (slot, step) in steps.iter().enumerate() {
            if !needed[slot] || frame.has(slot) {
                continue;
            }
            if let Operation::Path(_) = step.operation {
                self.follow_paths(step.inputs[0], needed, &mut frame)?;
                continue;
            }

            let mut result = match self.run_on_entries(slot, rows, &mut frame) {
                Some(dictionary) => dictionary.into(),
                None => self.run_on_rows(slot, rows, &mut frame)?,
            };
            result.values = conform_entries(&result.values, &step.data_type)?;
            frame.set(slot, step, result);
        }
        Ok(frame)
    }

    fn run_on_rows(&self, slot: Slot, rows: SourceRows, frame: &mut Frame) -> Result<StepResult> {
        let step = &self.program.steps[slot];
        let inputs = frame.values(&step.inputs)?;
        Ok(match &step.operation {
            Operation::Read => held_column(rows.batch, &step.name)?.into(),
            Operation::Clean => clean_text(&inputs[0], &self.program.nulls)?.into(),
            Operation::LoadedAt => repeated_instant(rows.facts.loaded_at, frame.rows).into(),
            Operation::Path(_) => return Err(Error::bug("a path was followed alone")),
            Operation::Convert { typing, default } => {
                let conversion = self.conversion(step, typing, rows, frame);
                conversion.apply(inputs, default.as_deref(), frame.rows)?
            }
            Operation::Expression(expression) => self.evaluate(*expression, step, frame)?,
            Operation::Lookup { .. } => {
                let lookup = self.lookup(slot)?;
                let found = lookup.find(&inputs)?;
                frame.add_answers(slot, lookup.digests_at(&found));
                lookup.values_at(&found)?.into()
            }
            Operation::Locate { region_set, crs } => {
                let (regions, landings) =
                    self.locate(region_set, crs.as_deref(), &inputs[0], &inputs[1])?;
                frame.landings.push((slot, landings));
                regions.into()
            }
            Operation::Partition => as_partition(&step.name, &inputs[0])?,
        })
    }

    /// A step of one input is worked out once for each entry of that, if it is a dictionary or can
    /// cheaply be made one. `None` where it is not, or an entry fails.
    fn run_on_entries(&self, slot: Slot, rows: SourceRows, frame: &mut Frame) -> Option<ArrayRef> {
        let step = &self.program.steps[slot];
        let [input] = step.inputs[..] else {
            return None;
        };
        let input = frame.held(input).ok()?;
        let dictionary = match (as_dictionary(input), &step.operation) {
            (Some(dictionary), _) => dictionary.clone(),
            (None, Operation::Expression(_) | Operation::Lookup { .. }) => range_dictionary(input)?,
            (None, _) => return None,
        };

        let entries = dictionary.values();
        let results = frame.memo.get(EntryWork::Step(slot), entries, || {
            conform(
                &self.map_entries(slot, entries, rows, frame)?,
                &step.data_type,
            )
            .ok()
        })?;

        if let Operation::Lookup { .. } = step.operation {
            let digests = frame.memo.get(EntryWork::Digests(slot), entries, || {
                let lookup = self.lookup(slot).ok()?;
                let found = lookup.find(std::slice::from_ref(entries)).ok()?;
                let digests = UInt64Array::from_iter_values(lookup.digests_at(&found));
                Some(Arc::new(digests))
            })?;
            let digests = digests.as_primitive::<UInt64Type>().values();
            let keys = dictionary.keys().values().iter();
            frame.add_answers(slot, keys.map(|key| digests[usize::from(*key)]));
        }
        Some(Arc::new(dictionary.with_values(results)))
    }

    fn map_entries(
        &self,
        slot: Slot,
        entries: &ArrayRef,
        rows: SourceRows,
        frame: &Frame,
    ) -> Option<ArrayRef> {
        let step = &self.program.steps[slot];
        let result = match &step.operation {
            Operation::Clean => return clean_text(entries, &self.program.nulls).ok(),
            Operation::Expression(expression) => {
                return self.formula(*expression).ok()?.evaluate_entries(entries);
            }
            Operation::Lookup { .. } => {
                let lookup = self.lookup(slot).ok()?;
                let found = lookup.find(std::slice::from_ref(entries)).ok()?;
                return lookup.values_at(&found).ok();
            }
            // `decimal_comma` asks of each row whether its file stored a number there.
            Operation::Convert { typing, default }
                if !typing.as_ref().is_some_and(|typing| typing.decimal_comma) =>
            {
                let conversion = self.conversion(step, typing, rows, frame);
                conversion.apply(vec![entries.clone()], default.as_deref(), entries.len())
            }
            Operation::Partition => as_partition(&step.name, entries),
            _ => return None,
        };
        let StepResult { values, failures } = result.ok()?;
        failures.is_empty().then_some(values)
    }

    fn conversion<'a>(
        &'a self,
        step: &'a Step,
        typing: &'a Option<Typing>,
        rows: SourceRows<'a>,
        frame: &'a Frame,
    ) -> Conversion<'a> {
        Conversion {
            program: &self.program,
            step,
            typing: typing.as_ref(),
            facts: rows.facts,
            batch: rows.batch,
            frame,
        }
    }

    /// Runs all the needed `Path` steps into one column at once, so that its JSON is parsed once.
    fn follow_paths(&self, column: Slot, needed: &[bool], frame: &mut Frame) -> Result<()> {
        let steps = &self.program.steps;
        let mut slots = Vec::new();
        let mut paths = Vec::new();
        for (slot, step) in steps.iter().enumerate() {
            if let Operation::Path(path) = &step.operation
                && needed[slot]
                && step.inputs == [column]
            {
                slots.push(slot);
                paths.push(&path[..]);
            }
        }

        let outer = frame.value(column)?.clone();
        for (slot, picked) in slots.into_iter().zip(pick(&outer, &paths)?) {
            let mut failures = Failures::new();
            for row in picked.unreadable {
                let value = shown_value(&outer, row)?;
                let problem = if outer.data_type().is_string() {
                    "is not JSON"
                } else {
                    "holds text that is not JSON"
                };
                failures.push((row, format!("{} {value} {problem}", steps[column].name)));
            }
            let values = conform(&picked.values, &steps[slot].data_type)?;
            frame.set(slot, &steps[slot], StepResult { values, failures });

            if !picked.fractions.is_empty() {
                frame.fractions.insert(slot, picked.fractions);
            }
            if picked.is_found {
                frame.sightings.found.insert(slot);
            }
            if outer.null_count() < outer.len() {
                frame.sightings.sought.insert(slot);
            }
        }
        Ok(())
    }

    fn evaluate(&self, expression: usize, step: &Step, frame: &Frame) -> Result<StepResult> {
        let inputs = frame.values(&step.inputs)?;
        let (values, errors) = self.formula(expression)?.evaluate(inputs, frame.rows)?;

        let mut failures = Failures::new();
        for (row, error) in errors {
            let inputs = frame.describe(&self.program, &step.inputs, row)?;
            failures.push((row, format!("{}: {error} ({inputs})", step.name)));
        }
        Ok(StepResult { values, failures })
    }

    fn locate(
        &self,
        name: &str,
        crs: Option<&str>,
        lat: &ArrayRef,
        lon: &ArrayRef,
    ) -> Result<(ArrayRef, Landings)> {
        let Some(region_set) = self.region_sets.get(name) else {
            return Err(Error::bug("a region layer was not loaded"));
        };
        let lat = lat.as_primitive::<Float64Type>();
        let lon = lon.as_primitive::<Float64Type>();
        let crs = crs.map(Crs::named).transpose()?;
        let locate = |lat, lon| match &crs {
            Some(crs) => region_set.locate_xy(lon, lat, crs),
            None => region_set.locate(lat, lon),
        };
        let regions = locate(lat, lon);

        // Null wherever either coordinate is.
        let points = BooleanArray::from_binary(lat, lon, |_, _| true);
        let mut landings = Landings {
            points: count_present(&points),
            located: count_present(&regions),
            located_if_swapped: 0,
        };
        if landings.located * 2 < landings.points {
            landings.located_if_swapped = count_present(&locate(lon, lat));
        }
        Ok((Arc::new(regions), landings))
    }

    pub fn formula(&self, expression: usize) -> Result<&Formula> {
        Ok(&self.prepared()?.formulas[expression])
    }

    fn lookup(&self, slot: Slot) -> Result<&Lookup> {
        let lookup = self.prepared()?.lookups.get(&slot);
        lookup.ok_or_else(|| Error::bug("a lookup was not loaded"))
    }

    fn prepared(&self) -> Result<&Prepared> {
        let prepared = self.prepared.get_or_init(|| self.prepare());
        prepared.as_ref().map_err(Error::clone)
    }

    fn prepare(&self) -> Result<Prepared> {
        let program = &self.program;
        let compiler = Formulas::new(program.zone, &self.region_sets, self.now)?;
        let mut formulas = Vec::new();
        for expression in &program.expressions {
            formulas.push(compiler.compile(&expression.sql, &expression.inputs)?);
        }

        let mut lookups = HashMap::new();
        for (slot, step) in program.steps.iter().enumerate() {
            if let Operation::Lookup {
                table,
                keys,
                column,
                as_of,
            } = &step.operation
            {
                let our_keys = step.inputs[..keys.len()].iter();
                let spec = LookupSpec {
                    table,
                    keys,
                    column,
                    our_types: our_keys.map(|key| &program.steps[*key].data_type).collect(),
                    as_of: *as_of,
                };
                lookups.insert(
                    slot,
                    Lookup::load(&spec, self.lookup_table(table)?, program.zone)?,
                );
            }
        }
        Ok(Prepared { formulas, lookups })
    }

    fn lookup_table(&self, wanted: &TableName) -> Result<&Files> {
        match self.lookup_tables.iter().find(|(name, _)| name == wanted) {
            Some((_, files)) => Ok(files),
            None => Err(Error::bug(format!("{wanted} was not opened"))),
        }
    }
}

fn repeated_instant(time: DateTime<Utc>, rows: usize) -> ArrayRef {
    let times = TimestampMicrosecondArray::from_value(time.timestamp_micros(), rows);
    Arc::new(times.with_timezone("UTC"))
}

fn count_present(values: &dyn Array) -> u64 {
    (values.len() - values.null_count()) as u64
}
