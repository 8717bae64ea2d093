//! The stage that shares counts out. The counts stream past the weights, and leave as partial sums by
//! region and as the sources that could not be allocated.

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, Float64Array, RecordBatch, StringViewArray, UInt32Array};
use arrow::compute::kernels::numeric::mul;
use arrow::compute::{is_null, nullif, take};
use serde::{Deserialize, Serialize};

use super::sums::Sums;
use super::weights::{MISSING, Pass, Weights, doubles};
use crate::base::error::{Error, Result};
use crate::base::values::to_text;
use crate::engine::{Input, Output, Stage};
use crate::lake::{DataFile, Destination, Files, Slice, TableWriter};

/// A collapsed share of area this close to 1 means that the source lies wholly inside the target.
const WHOLE: f64 = 1.0 - 1e-9;

#[derive(Clone, Serialize, Deserialize)]
pub struct Allocate {
    /// Its columns are the key, the counts, then each rate followed by its count. Its files come as work items.
    pub input: Files,
    pub counts: usize,
    /// As `Weights::load` wants it.
    pub weights: Files,
    pub levels: Vec<String>,
    /// How many sums each count, and each rate's numerator and denominator, has.
    pub ways: Vec<usize>,
    pub tolerance: f64,
    pub allocates_partial: bool,
    pub pass: Pass,
    /// What one level's running sums may take in one task.
    pub sums_bytes: usize,
    pub partial_sums: Destination,
    pub unallocated: Destination,
    #[serde(skip)]
    pub loaded: Arc<OnceLock<Result<Weights>>>,
}

#[derive(Serialize, Deserialize)]
pub struct Item {
    pub slices: Vec<Slice>,
    /// One item of each pass also lists every region, so that those which nothing reaches have a row.
    pub lists_regions: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Allocated {
    pub partial_sums: Vec<DataFile>,
    pub unallocated: Vec<DataFile>,
    /// The rows of the input that belonged to this pass.
    pub rows: u64,
}

/// A row of which some or all is left unallocated.
struct Leftover {
    row: u32,
    share_left: f64,
    weight_sum: Option<f64>,
    /// `None` when the sum of the weights is the reason.
    fault: Option<&'static str>,
}

impl Stage for Allocate {
    const NAME: &'static str = "allocate";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let weights = self
            .loaded
            .get_or_init(|| Weights::load(&self.weights, self.levels.len(), self.pass));
        let weights = weights.as_ref().map_err(Error::clone)?;
        let mut sums: Vec<Sums> = weights
            .levels
            .iter()
            .map(|level| Sums::new(level, self.ways.len()))
            .collect();
        let mut partial_sums = TableWriter::new(&self.partial_sums, None)?;
        let (mut unallocated, mut rows) = (TableWriter::new(&self.unallocated, None)?, 0);
        let mut write_beyond =
            |bytes: usize, level: usize, sums: &mut Sums| match sums.bytes() > bytes {
                true => partial_sums.write_columns(&sums.take(
                    &self.levels[level],
                    &weights.levels[level],
                    &self.ways,
                )?),
                false => Ok(()),
            };
        for Item {
            slices,
            lists_regions,
        } in input.items()?
        {
            for slice in slices {
                slice.read(&self.input.location, &self.input.schema, &mut |batch| {
                    let (taken, leftovers) =
                        self.assign(weights, &to_text(batch.column(0))?, &mut sums);
                    rows += taken;
                    crate::base::progress::advance(taken as usize);
                    unallocated.write_columns(&self.leftover_rows(&batch, &leftovers)?)?;
                    let values = self.summands(&batch)?;
                    sums.iter_mut().enumerate().try_for_each(|(level, sums)| {
                        sums.add(&values);
                        write_beyond(self.sums_bytes, level, sums)
                    })
                })?;
            }
            for (level, sums) in sums.iter_mut().enumerate().filter(|_| lists_regions) {
                for region in 0..sums.width() {
                    sums.mention(region);
                    write_beyond(self.sums_bytes, level, sums)?;
                }
            }
        }
        sums.iter_mut()
            .enumerate()
            .try_for_each(|(level, sums)| write_beyond(0, level, sums))?;
        output.report(Allocated {
            partial_sums: partial_sums.finish()?,
            unallocated: unallocated.finish()?,
            rows,
        })
    }
}

impl Allocate {
    /// Assigns each row's parts to regions. Gives how many rows this pass takes, and what is left of them.
    fn assign(
        &self,
        weights: &Weights,
        ids: &StringViewArray,
        sums: &mut [Sums],
    ) -> (u64, Vec<Leftover>) {
        let (mut taken, mut leftovers, mut guess, mut parts) = (0, Vec::new(), 0, Vec::new());
        for (row, id) in ids
            .iter()
            .enumerate()
            .filter(|(_, id)| self.pass.takes(*id))
        {
            taken += 1;
            let mut leave = |share_left, weight_sum, fault| {
                leftovers.push(Leftover {
                    row: row as u32,
                    share_left,
                    weight_sum,
                    fault,
                });
            };
            let Some(source) = id.and_then(|id| weights.sources.find(id, guess)) else {
                leave(1.0, None, Some("no crosswalk row"));
                continue;
            };
            guess = source + 1;
            let own = || weights.rows_of(source).map(|own| weights.weights[own]);
            let total = own()
                .filter(|weight| weight.to_bits() != MISSING.to_bits())
                .reduce(|sum, next| sum + next);
            let Some(total) = total.filter(|_| own().all(|weight| (0.0..=1e300).contains(&weight)))
            else {
                leave(1.0, total, Some("a weight is null, negative or not finite"));
                continue;
            };
            let share = self.allocated_share(total);
            if share < 1.0 {
                leave(1.0 - share, Some(total), None);
            }
            for (level, sums) in weights
                .levels
                .iter()
                .zip(&mut *sums)
                .filter(|_| share > 0.0)
            {
                let area = |own: usize| weights.areas.get(own).copied().unwrap_or(0.0);
                parts.clear();
                parts.extend(
                    weights
                        .rows_of(source)
                        .map(|own| (level.region(own), weights.weights[own], area(own))),
                );
                parts.sort_unstable_by_key(|(region, ..)| *region);
                for same in parts.chunk_by(|part, next| part.0 == next.0) {
                    let (weight, area) = same
                        .iter()
                        .fold((0.0, 0.0), |sum, part| (sum.0 + part.1, sum.1 + part.2));
                    let (is_inside, touches) = (area >= WHOLE, area > 0.0 || weight > 0.0);
                    // Weights that miss 1 by rounding are scaled to it, so that the totals agree.
                    sums.assign(
                        row,
                        same[0].0,
                        [weight * share / total, is_inside.into(), touches.into()],
                    );
                }
            }
        }
        (taken, leftovers)
    }

    /// All, none, or with `allocate_partial` the sum of the weights.
    fn allocated_share(&self, total: f64) -> f64 {
        match total {
            _ if (total - 1.0).abs() <= self.tolerance => 1.0,
            ..1.0 if self.allocates_partial => total,
            _ => 0.0,
        }
    }

    /// The counts, then for each rate its numerator and denominator.
    fn summands(&self, batch: &RecordBatch) -> Result<Vec<Float64Array>> {
        let mut values = batch.columns()[1..]
            .iter()
            .map(doubles)
            .collect::<Result<Vec<_>>>()?;
        for [rate, count] in values[self.counts..].as_chunks_mut::<2>().0 {
            (*rate, *count) = (
                doubles(&mul(rate, count)?)?,
                doubles(&nullif(count, &is_null(rate)?)?)?,
            );
        }
        Ok(values)
    }

    fn leftover_rows(&self, batch: &RecordBatch, leftovers: &[Leftover]) -> Result<Vec<ArrayRef>> {
        let rows = UInt32Array::from_iter_values(leftovers.iter().map(|left| left.row));
        let shares = Float64Array::from_iter_values(leftovers.iter().map(|left| left.share_left));
        let mut columns = vec![take(batch.column(0), &rows, None)?];
        for count in &batch.columns()[1..=self.counts] {
            columns.push(mul(&doubles(&take(count, &rows, None)?)?, &shares)?);
        }
        let sums: ArrayRef = Arc::new(
            leftovers
                .iter()
                .map(|left| left.weight_sum)
                .collect::<Float64Array>(),
        );
        let texts = to_text(&sums)?;
        let reason = |row: usize| match leftovers[row].fault {
            Some(fault) => fault.into(),
            None => format!("its weights sum to {}", texts.value(row)),
        };
        columns.extend([
            sums,
            Arc::new(StringViewArray::from_iter_values(
                (0..texts.len()).map(reason),
            )) as ArrayRef,
        ]);
        Ok(columns)
    }
}
