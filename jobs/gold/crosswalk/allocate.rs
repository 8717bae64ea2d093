//! The stage that shares counts out. The counts stream past the weights, and leave as partial sums
//! by region and as the sources that could not be allocated.

use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, Float64Array, RecordBatch, StringViewArray, UInt32Array};
use arrow::compute::kernels::numeric::mul;
use arrow::compute::{is_null, nullif, take};
use serde::{Deserialize, Serialize};

use super::doubts::{NullTargets, SourcesMet};
use super::groups::ByGroups;
use super::sums::{RegionSums, TargetCell, WAYS};
use super::weights::{Weights, WeightsPass, doubles};
use crate::base::error::{Error, Result};
use crate::base::progress;
use crate::base::values::to_text;
use crate::engine::{Input, Output, Stage};
use crate::lake::{DataFile, Destination, Files, Slice, TableWriter};

/// A collapsed share of area this close to 1 means that the source lies wholly inside the target.
const WHOLE: f64 = 1.0 - 1e-9;
/// Published areas are often rounded more coarsely than their weights.
const LEAST_AREA_SLACK: f64 = 0.01;

#[derive(Clone, Serialize, Deserialize)]
pub struct Allocate {
    /// Its columns are the key, the counts, each rate followed by its count, and those of `by`. Its
    /// files come as work items.
    pub input: Files,
    pub counts: usize,
    pub by: usize,
    /// As `Weights::load` wants it.
    pub weights: Files,
    pub levels: Vec<String>,
    /// How many sums each count, and each rate's numerator and denominator, has.
    pub ways: Vec<usize>,
    pub tolerance: f64,
    pub allocates_partial: bool,
    pub pass: WeightsPass,
    /// What one level's running sums may take in one task.
    pub sums_bytes: usize,
    pub partial_sums: Destination,
    pub unallocated: Destination,
    #[serde(skip)]
    pub loaded: Arc<OnceLock<Result<Weights>>>,
}

#[derive(Serialize, Deserialize)]
pub struct AllocationWork {
    pub slices: Vec<Slice>,
    /// One item of each pass also lists every region, so that those which nothing reaches have a
    /// row.
    pub lists_regions: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Allocated {
    pub partial_sums: Vec<DataFile>,
    pub unallocated: Vec<DataFile>,
    /// The rows of the input that belonged to this pass.
    pub rows: u64,
    pub sources_met: SourcesMet,
    pub null_targets: NullTargets,
}

/// A row of which some or all is left unallocated.
struct Leftover {
    row: u32,
    share_left: f64,
    weight_sum: Option<f64>,
    /// `None` when the sum of the weights is the reason.
    fault: Option<&'static str>,
}

impl Leftover {
    fn whole(row: usize, weight_sum: Option<f64>, fault: &'static str) -> Leftover {
        Leftover {
            row: row as u32,
            share_left: 1.0,
            weight_sum,
            fault: Some(fault),
        }
    }
}

impl Stage for Allocate {
    const NAME: &'static str = "allocate";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let weights = self
            .loaded
            .get_or_init(|| Weights::load(&self.weights, self.levels.len(), self.pass));
        let weights = weights.as_ref().map_err(Error::clone)?;

        let mut task = AllocationTask::new(self, weights)?;
        for work in input.items::<AllocationWork>()? {
            for slice in work.slices {
                slice.read(&self.input.location, &self.input.schema, &mut |batch| {
                    task.add(&batch)
                })?;
            }
            if work.lists_regions && self.by == 0 {
                task.list_regions()?;
            }
        }
        output.report(task.finish()?)
    }
}

/// One partition's share of a pass.
struct AllocationTask<'a> {
    stage: &'a Allocate,
    weights: &'a Weights,
    /// For each level.
    sums: Vec<RegionSums>,
    partial_sums: TableWriter<'a>,
    unallocated: TableWriter<'a>,
    /// `None` without `by`.
    groups: Option<ByGroups>,
    sources_met: SourcesMet,
    null_targets: NullTargets,
    rows: u64,
}

/// What became of a batch's rows.
struct AssignedRows {
    /// How many belong to this pass.
    taken: u64,
    leftovers: Vec<Leftover>,
}

/// A row of the weights, at one level.
struct RegionWeight {
    region: u32,
    weight: f64,
    area: f64,
}

impl<'a> AllocationTask<'a> {
    fn new(stage: &'a Allocate, weights: &'a Weights) -> Result<Self> {
        let new_sums = |level| RegionSums::new(level, stage.ways.len());
        let by = &stage.input.schema.fields()[stage.first_by_column()..];
        Ok(AllocationTask {
            stage,
            weights,
            sums: weights.levels.iter().map(new_sums).collect(),
            partial_sums: TableWriter::new(&stage.partial_sums, None)?,
            unallocated: TableWriter::new(&stage.unallocated, None)?,
            groups: (stage.by > 0).then(|| ByGroups::new(by)).transpose()?,
            sources_met: SourcesMet::default(),
            null_targets: NullTargets::default(),
            rows: 0,
        })
    }

    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let groups = match &mut self.groups {
            Some(groups) => groups.number(&batch.columns()[self.stage.first_by_column()..])?,
            None => vec![0; batch.num_rows()],
        };
        let assigned = self.assign(&to_text(batch.column(0))?, &groups);
        self.rows += assigned.taken;
        progress::advance(assigned.taken as usize);

        let leftovers = self.stage.leftover_rows(batch, &assigned.leftovers)?;
        self.unallocated.write_columns(&leftovers)?;

        let values = self.stage.summands(batch)?;
        for level in 0..self.sums.len() {
            self.sums[level].add(&values);
            self.write_sums_beyond(self.stage.sums_bytes, level)?;
        }
        Ok(())
    }

    fn list_regions(&mut self) -> Result<()> {
        for level in 0..self.sums.len() {
            for region in 0..self.sums[level].width() {
                self.sums[level].mention(TargetCell { group: 0, region });
                self.write_sums_beyond(self.stage.sums_bytes, level)?;
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Allocated> {
        for level in 0..self.sums.len() {
            self.write_sums_beyond(0, level)?;
        }
        Ok(Allocated {
            partial_sums: self.partial_sums.finish()?,
            unallocated: self.unallocated.finish()?,
            rows: self.rows,
            sources_met: self.sources_met,
            null_targets: self.null_targets,
        })
    }

    /// Writes a level's running sums out, if they take more than `bytes`.
    fn write_sums_beyond(&mut self, bytes: usize, level: usize) -> Result<()> {
        let sums = &mut self.sums[level];
        if sums.bytes() <= bytes {
            return Ok(());
        }
        let name = &self.stage.levels[level];
        let columns = sums.take(
            name,
            &self.weights.levels[level],
            self.groups.as_ref(),
            &self.stage.ways,
        )?;
        self.partial_sums.write_columns(&columns)
    }

    /// Assigns each row's parts to regions.
    fn assign(&mut self, ids: &StringViewArray, groups: &[u32]) -> AssignedRows {
        let weights = self.weights;
        let mut taken = 0;
        let mut leftovers = Vec::new();
        let mut likely_source = 0;
        // Kept between rows, to save allocating.
        let mut parts = Vec::new();

        for (row, id) in ids.iter().enumerate() {
            if !self.stage.pass.takes(id) {
                continue;
            }
            taken += 1;

            let Some(source) = id.and_then(|id| weights.sources.find(id, likely_source)) else {
                leftovers.push(Leftover::whole(row, None, "no crosswalk row"));
                continue;
            };
            likely_source = source + 1;
            self.sources_met.add(source);

            let total = match weights.total_of(source) {
                Some(total) if weights.are_usable(source) => total,
                total => {
                    let fault = "a weight is null, negative or not finite";
                    leftovers.push(Leftover::whole(row, total, fault));
                    continue;
                }
            };
            if !weights.has_area_shares(source, self.stage.tolerance.max(LEAST_AREA_SLACK)) {
                let fault = "its areas are not shares: one is negative, or they sum to over 1";
                leftovers.push(Leftover::whole(row, Some(total), fault));
                continue;
            }
            let share = self.stage.allocated_share(total);
            if share < 1.0 {
                leftovers.push(Leftover {
                    row: row as u32,
                    share_left: 1.0 - share,
                    weight_sum: Some(total),
                    fault: None,
                });
            }
            if share <= 0.0 {
                continue;
            }

            for (position, level) in weights.levels.iter().enumerate() {
                parts.clear();
                parts.extend(weights.rows_of(source).map(|own| RegionWeight {
                    region: level.region(own),
                    weight: weights.weights[own],
                    area: weights.areas.get(own).copied().unwrap_or(0.0),
                }));
                parts.sort_unstable_by_key(|part| part.region);
                for same in parts.chunk_by(|part, next| part.region == next.region) {
                    let cell = TargetCell {
                        group: groups[row],
                        region: same[0].region,
                    };
                    let factors = self.stage.factors(same, share, total);
                    if cell.region == level.regions.count() && factors[0] > 0.0 {
                        self.null_targets.add(position, 1, id.unwrap_or_default());
                    }
                    self.sums[position].assign(row, cell, factors);
                }
            }
        }
        AssignedRows { taken, leftovers }
    }
}

impl Allocate {
    fn first_by_column(&self) -> usize {
        self.input.schema.fields().len() - self.by
    }

    /// How a source counts in one region. `share` of it is allocated, and its weights sum to
    /// `total`.
    fn factors(&self, in_region: &[RegionWeight], share: f64, total: f64) -> [f64; WAYS] {
        let mut weight = 0.0;
        let mut area = 0.0;
        for part in in_region {
            weight += part.weight;
            area += part.area;
        }
        // Weights that miss 1 by rounding are scaled to it, so that the totals agree.
        let weight = weight * share / total;
        // An area may miss 1 by rounding too, but not if some of the counts go elsewhere: the lower
        // bound would pass the estimate.
        let is_inside = area >= WHOLE || (area + self.tolerance >= WHOLE && weight >= WHOLE);
        let touches = area > 0.0 || weight > 0.0;
        [weight, is_inside.into(), touches.into()]
    }

    /// All, none, or with `allocate_partial` the sum of the weights.
    fn allocated_share(&self, total: f64) -> f64 {
        if (total - 1.0).abs() <= self.tolerance {
            1.0
        } else if total < 1.0 && self.allocates_partial {
            total
        } else {
            0.0
        }
    }

    /// The counts, then for each rate its numerator and denominator.
    fn summands(&self, batch: &RecordBatch) -> Result<Vec<Float64Array>> {
        let mut values = batch.columns()[1..self.first_by_column()]
            .iter()
            .map(doubles)
            .collect::<Result<Vec<_>>>()?;
        for [rate, count] in values[self.counts..].as_chunks_mut::<2>().0 {
            let numerator = doubles(&mul(rate, count)?)?;
            // A count whose rate is unknown must not dilute the others' rates.
            let denominator = doubles(&nullif(count, &is_null(rate)?)?)?;
            *rate = numerator;
            *count = denominator;
        }
        Ok(values)
    }

    /// The columns of the side table.
    fn leftover_rows(&self, batch: &RecordBatch, leftovers: &[Leftover]) -> Result<Vec<ArrayRef>> {
        let rows = UInt32Array::from_iter_values(leftovers.iter().map(|left| left.row));
        let shares = Float64Array::from_iter_values(leftovers.iter().map(|left| left.share_left));
        let mut columns = vec![take(batch.column(0), &rows, None)?];
        for count in &batch.columns()[1..=self.counts] {
            columns.push(mul(&doubles(&take(count, &rows, None)?)?, &shares)?);
        }
        for group in &batch.columns()[self.first_by_column()..] {
            columns.push(take(group, &rows, None)?);
        }

        let sums = Float64Array::from_iter(leftovers.iter().map(|left| left.weight_sum));
        let sums: ArrayRef = Arc::new(sums);
        let sum_texts = to_text(&sums)?;
        let reasons = leftovers
            .iter()
            .enumerate()
            .map(|(row, left)| match left.fault {
                Some(fault) => fault.into(),
                None => format!("its weights sum to {}", sum_texts.value(row)),
            });
        columns.push(sums);
        columns.push(Arc::new(StringViewArray::from_iter_values(reasons)));
        Ok(columns)
    }
}
