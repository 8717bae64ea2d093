//! Runs a program's steps on a batch.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, Scalar, TimestampMicrosecondArray,
    new_null_array,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{is_not_null, kernels::zip::zip};
use arrow::datatypes::{DataType, Float64Type, Int64Type, SchemaRef};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::builder::default_value;
use super::lookup::Lookup;
use super::program::{Operation, Program, Slot, Step};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::base::values::{
    ColumnType, DAY, DayOrder, Failures, Typing, Zone, clean_text, conform, decode_bytes,
    narrow_to, to_text, widen_to,
};
use crate::engine::{Formula, Formulas, RegionSets};
use crate::lake::{DataFile, Files, Slice, StoredType};

/// A reason quotes this many of the values that an expression read.
pub const VALUES_SHOWN: usize = 8;

/// A program with all that it needs to run, on any machine.
#[derive(Clone, Serialize, Deserialize)]
pub struct Evaluator {
    pub program: Arc<Program>,
    pub input_location: Location,
    pub input_schema: SchemaRef,
    pub tables: Vec<(TableName, Files)>,
    pub layers: RegionSets,
    pub now: DateTime<Utc>,
    /// Where the marks of checks across rows are.
    pub marks_location: Option<Location>,
    #[serde(skip)]
    pub prepared: Arc<OnceLock<Result<Prepared>>>,
}

pub struct Prepared {
    pub formulas: Vec<Formula>,
    lookups: HashMap<Slot, Lookup>,
}

/// One task: some rows of the input, and the source files among them that are wanted.
#[derive(Serialize, Deserialize)]
pub struct Item {
    pub slices: Vec<Slice>,
    pub sources: BTreeMap<String, SourceFacts>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SourceFacts {
    pub loaded_at: DateTime<Utc>,
    /// Columns that this file had typed, and that bronze holds as text only because of other files.
    pub own_types: BTreeMap<String, StoredType>,
    /// Columns of bytes that are never text in disguise.
    pub opaque: BTreeSet<String>,
    /// By the name of the step.
    pub day_orders: BTreeMap<String, DayOrder>,
    /// By the rule's index.
    pub marks: Vec<(usize, DataFile)>,
}

/// How the points given to a `locate` column fared.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Landings {
    pub points: u64,
    pub located: u64,
    /// Counted only in batches where most land nowhere.
    pub located_if_swapped: u64,
}

/// The columns that the steps have made from one batch.
pub struct Frame {
    pub rows: usize,
    values: Vec<Option<ArrayRef>>,
    /// Rows whose value is null only because it, or something it is made from, could not be worked out.
    invalid: Vec<Option<BooleanBuffer>>,
    /// Each such failure: the row and what went wrong.
    pub failures: Vec<(usize, String)>,
    pub landings: Vec<(Slot, Landings)>,
}

pub fn mask_of(rows: usize, set: impl IntoIterator<Item = usize>) -> BooleanBuffer {
    let mut bits = arrow::array::BooleanBufferBuilder::new(rows);
    bits.append_n(rows, false);
    set.into_iter().for_each(|row| bits.set_bit(row, true));
    bits.finish()
}

impl Frame {
    pub fn value(&self, slot: Slot) -> Result<&ArrayRef> {
        self.values[slot]
            .as_ref()
            .ok_or_else(|| Error::bug("a column was used before it was made"))
    }

    pub fn values(&self, slots: &[Slot]) -> Result<Vec<ArrayRef>> {
        slots
            .iter()
            .map(|slot| self.value(*slot).cloned())
            .collect()
    }

    pub fn invalid(&self, slots: &[Slot]) -> Option<BooleanBuffer> {
        slots
            .iter()
            .filter_map(|slot| self.invalid[*slot].clone())
            .reduce(|either, next| &either | &next)
    }

    /// `a = 1, b = 'x'` for one row.
    pub fn describe(&self, program: &Program, slots: &[Slot], row: usize) -> Result<String> {
        let parts = slots.iter().take(VALUES_SHOWN).map(|slot| {
            Ok(format!(
                "{} = {}",
                program.steps[*slot].name,
                shown_value(self.value(*slot)?, row)?
            ))
        });
        Ok(parts.collect::<Result<Vec<_>>>()?.join(", "))
    }
}

fn shown_value(values: &ArrayRef, row: usize) -> Result<String> {
    Ok(match values.as_string_view_opt() {
        _ if values.is_null(row) => "null".into(),
        Some(texts) => crate::base::text::shown(texts.value(row)),
        None => to_text(&values.slice(row, 1))?.value(0).to_string(),
    })
}

fn as_partition(column: &str, values: &ArrayRef, failures: &mut Failures) -> Result<ArrayRef> {
    let unit = match values.data_type() {
        DataType::Date32 => DAY,
        DataType::Timestamp(..) => 1,
        DataType::Utf8View => {
            let is_blank = BooleanArray::from_unary(values.as_string_view(), str::is_empty);
            return Ok(arrow::compute::nullif(values, &is_blank)?);
        }
        _ => return Ok(values.clone()),
    };

    let counts = arrow::compute::cast(values, &DataType::Int64)?;
    let is_outside = |count: i64| !Zone::is_in_calendar(count.saturating_mul(unit));
    let outside = BooleanArray::from_unary(counts.as_primitive::<Int64Type>(), is_outside);
    for row in outside
        .values()
        .set_indices()
        .filter(|row| values.is_valid(*row))
    {
        let value = shown_value(values, row)?;
        failures.push((
            row,
            format!(
                "{column} {value} is outside the years 1 to 9999, so it cannot name a partition"
            ),
        ));
    }
    Ok(arrow::compute::nullif(values, &outside)?)
}

impl Evaluator {
    pub fn prepared(&self) -> Result<&Prepared> {
        self.prepared
            .get_or_init(|| self.prepare())
            .as_ref()
            .map_err(Error::clone)
    }

    fn prepare(&self) -> Result<Prepared> {
        let (program, compiler) = (
            &self.program,
            Formulas::new(self.program.zone, &self.layers, self.now)?,
        );
        let formulas = program
            .expressions
            .iter()
            .map(|expression| compiler.compile(&expression.sql, &expression.inputs))
            .collect::<Result<_, _>>()?;
        let mut lookups = HashMap::new();
        for (slot, step) in program.steps.iter().enumerate() {
            let Operation::Lookup {
                table,
                keys,
                column,
            } = &step.operation
            else {
                continue;
            };
            let (_, files) = self
                .tables
                .iter()
                .find(|(name, _)| name == table)
                .ok_or_else(|| Error::bug(format!("{table} was not opened")))?;
            let ours: Vec<_> = step
                .inputs
                .iter()
                .map(|input| &program.steps[*input].data_type)
                .collect();
            lookups.insert(slot, Lookup::load(table, files, keys, column, &ours)?);
        }
        Ok(Prepared { formulas, lookups })
    }

    /// Reads an item's wanted rows, one source file at a time.
    pub fn read(
        &self,
        item: &Item,
        columns: &SchemaRef,
        sink: &mut dyn FnMut(&str, &SourceFacts, RecordBatch) -> Result<()>,
    ) -> Result<()> {
        item.slices.iter().try_for_each(|slice| {
            slice.read_by_source(&self.input_location, columns, &mut |source, batch| {
                item.sources
                    .get(source)
                    .map_or(Ok(()), |facts| sink(source, facts, batch))
            })
        })
    }

    pub fn compute(
        &self,
        batch: &RecordBatch,
        facts: &SourceFacts,
        needed: &[bool],
    ) -> Result<Frame> {
        let (rows, steps) = (batch.num_rows(), &self.program.steps);
        let mut frame = Frame {
            rows,
            values: vec![None; steps.len()],
            invalid: vec![None; steps.len()],
            failures: Vec::new(),
            landings: Vec::new(),
        };
        for (slot, step) in steps.iter().enumerate().filter(|(slot, _)| needed[*slot]) {
            let (inputs, inherited) = (frame.values(&step.inputs)?, frame.invalid(&step.inputs));
            let mut failures = Vec::new();
            let values = match &step.operation {
                Operation::Read => batch
                    .column_by_name(&step.name)
                    .cloned()
                    .ok_or_else(|| Error::bug(format!("{} was not read", step.name)))?,
                Operation::Clean => clean_text(&inputs[0], &self.program.nulls)?,
                Operation::LoadedAt => Arc::new(
                    TimestampMicrosecondArray::from_value(facts.loaded_at.timestamp_micros(), rows)
                        .with_timezone("UTC"),
                ),
                Operation::Convert { typing, default } => self.convert(
                    step,
                    typing.as_ref(),
                    default.as_deref(),
                    (inputs, rows),
                    facts,
                    &mut failures,
                )?,
                Operation::Lookup { .. } => self
                    .prepared()?
                    .lookups
                    .get(&slot)
                    .ok_or_else(|| Error::bug("a lookup was not loaded"))?
                    .find(&inputs)?,
                Operation::Expression(index) => {
                    let (values, errors) =
                        self.prepared()?.formulas[*index].evaluate(inputs, rows)?;
                    for (row, error) in errors {
                        failures.push((
                            row,
                            format!(
                                "{}: {error} ({})",
                                step.name,
                                frame.describe(&self.program, &step.inputs, row)?
                            ),
                        ));
                    }
                    values
                }
                Operation::Partition => as_partition(&step.name, &inputs[0], &mut failures)?,
                Operation::Locate { layer } => {
                    let (regions, landings) = self.locate(layer, &inputs)?;
                    frame.landings.push((slot, landings));
                    regions
                }
            };
            failures.retain(|(row, _)| {
                inherited
                    .as_ref()
                    .is_none_or(|inherited| !inherited.value(*row))
            });
            let own =
                (!failures.is_empty()).then(|| mask_of(rows, failures.iter().map(|(row, _)| *row)));
            frame.invalid[slot] = own
                .into_iter()
                .chain(inherited)
                .reduce(|either, next| &either | &next);
            frame.values[slot] = Some(conform(&values, &step.data_type)?);
            frame.failures.append(&mut failures);
        }
        Ok(frame)
    }

    fn convert(
        &self,
        step: &Step,
        typing: Option<&Typing>,
        default: Option<&str>,
        (inputs, rows): (Vec<ArrayRef>, usize),
        facts: &SourceFacts,
        failures: &mut Vec<(usize, String)>,
    ) -> Result<ArrayRef> {
        let (zone, mut result) = (self.program.zone, None::<ArrayRef>);
        for (values, slot) in inputs
            .into_iter()
            .zip(&step.inputs)
            .filter(|(values, _)| values.logical_null_count() < rows)
        {
            let origin = &self.program.steps[*slot];
            let typed = match typing {
                None => widen_to(&values, &step.data_type)?,
                Some(typing) => {
                    let (values, undecoded) =
                        self.ready_for_typing(values, origin, typing, facts)?;
                    let (typed, mut failed) =
                        typing.apply(&values, zone, facts.day_orders.get(&step.name).copied())?;
                    failed.extend(undecoded);
                    let counts =
                        |row: &usize| result.as_ref().is_none_or(|earlier| earlier.is_null(*row));
                    let label = if origin.name == step.name {
                        step.name.clone()
                    } else {
                        format!("{} (from {})", step.name, origin.name)
                    };
                    failures.extend(
                        failed
                            .into_iter()
                            .filter(|(row, _)| counts(row))
                            .map(|(row, problem)| (row, format!("{label} {problem}"))),
                    );
                    typed
                }
            };
            result = Some(result.map_or(Ok(typed.clone()), |earlier| {
                zip(&is_not_null(&earlier)?, &earlier, &typed)
            })?);
        }
        let result = result.unwrap_or_else(|| new_null_array(&step.data_type, rows));
        match default.filter(|_| result.null_count() > 0) {
            Some(text) => Ok(zip(
                &is_not_null(&result)?,
                &result,
                &Scalar::new(default_value(text, step, zone)?),
            )?),
            None => Ok(result),
        }
    }

    /// The values as their own file had them, cleaned, with bytes read as text.
    fn ready_for_typing(
        &self,
        values: ArrayRef,
        origin: &Step,
        typing: &Typing,
        facts: &SourceFacts,
    ) -> Result<(ArrayRef, Failures)> {
        let is_clean = matches!(origin.operation, Operation::Clean);
        let is_input = is_clean || matches!(origin.operation, Operation::Read);
        let nulls = if is_input {
            &self.program.nulls[..]
        } else {
            &[]
        };

        let own_type = facts.own_types.get(&origin.name).map(|StoredType(own)| own);
        let values = match own_type
            .filter(|own| is_clean && (typing.target != ColumnType::String || own.is_binary()))
        {
            Some(own) => {
                narrow_to(&values, own).map_or(Ok(values), |own| clean_text(&own, nulls))?
            }
            None if is_clean => values,
            None => clean_text(&values, &[])?,
        };

        // Bytes that SQL made, such as a hash, are spelled in hex.
        let is_computed = matches!(origin.operation, Operation::Expression(_));
        if !values.data_type().is_binary() || is_computed || facts.opaque.contains(&origin.name) {
            return Ok((values, Failures::new()));
        }
        let (texts, failures) = decode_bytes(&values)?;
        Ok((clean_text(&texts, nulls)?, failures))
    }

    fn locate(&self, layer: &str, point: &[ArrayRef]) -> Result<(ArrayRef, Landings)> {
        let layer = self
            .layers
            .get(layer)
            .ok_or_else(|| Error::bug("a region layer was not loaded"))?;
        let (lat, lon) = (
            point[0].as_primitive::<Float64Type>(),
            point[1].as_primitive::<Float64Type>(),
        );
        let (regions, present) = (layer.locate(lat, lon), |values: &dyn Array| {
            (values.len() - values.null_count()) as u64
        });
        let (points, located) = (
            present(&BooleanArray::from_binary(lat, lon, |_, _| true)),
            present(&regions),
        );
        let located_if_swapped = if located * 2 < points {
            present(&layer.locate(lon, lat))
        } else {
            0
        };
        Ok((
            Arc::new(regions),
            Landings {
                points,
                located,
                located_if_swapped,
            },
        ))
    }
}
