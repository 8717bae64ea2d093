//! Running sums of some columns by region, for one level.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Float64Array, StringViewArray};
use hashbrown::HashMap;

use super::groups::ByGroups;
use super::weights::TargetLevel;
use crate::base::error::Result;
use crate::base::values::repeated;

/// A value counts three ways: by its weight, if its source is wholly inside, and if its source
/// touches.
pub const WAYS: usize = 3;

/// One row's part in one region.
struct RowShare {
    row: u32,
    slot: u32,
    factors: [f64; WAYS],
}

/// One column's sums in one region.
#[derive(Clone, Copy, Default)]
struct RunningSum {
    totals: [f64; WAYS],
    /// Whether any value was not null.
    is_reached: bool,
}

/// A region, for one combination of `by` values.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TargetCell {
    pub group: u32,
    pub region: u32,
}

pub struct RegionSums {
    /// Each cell's position among those met since the last `take`. The first group, which is the
    /// only one without `by`, goes by region alone.
    slots: Vec<Option<u32>>,
    later_slots: HashMap<TargetCell, Option<u32>>,
    /// By slot.
    cells: Vec<TargetCell>,
    parts: Vec<RowShare>,
    /// By column and slot.
    columns: Vec<Vec<RunningSum>>,
}

impl RegionSums {
    pub fn new(level: &TargetLevel, columns: usize) -> RegionSums {
        let slots = vec![None; level.width()];
        RegionSums {
            slots,
            later_slots: HashMap::new(),
            cells: Vec::new(),
            parts: Vec::new(),
            columns: vec![Vec::new(); columns],
        }
    }

    pub fn width(&self) -> u32 {
        self.slots.len() as u32
    }

    pub fn bytes(&self) -> usize {
        self.cells.len() * self.columns.len() * size_of::<RunningSum>()
    }

    /// Makes a cell appear in the result, with null sums if nothing reaches it.
    pub fn mention(&mut self, cell: TargetCell) -> u32 {
        let slot = match cell.group {
            0 => &mut self.slots[cell.region as usize],
            _ => self.later_slots.entry(cell).or_default(),
        };
        *slot.get_or_insert_with(|| {
            self.cells.push(cell);
            self.cells.len() as u32 - 1
        })
    }

    /// Notes a part of a row of the batch that `add` gets next.
    pub fn assign(&mut self, row: usize, cell: TargetCell, factors: [f64; WAYS]) {
        let slot = self.mention(cell);
        self.parts.push(RowShare {
            row: row as u32,
            slot,
            factors,
        });
    }

    pub fn add(&mut self, columns: &[Float64Array]) {
        // Neighbouring rows mostly share their region, and such a run is summed in registers.
        let runs: Vec<&[RowShare]> = self
            .parts
            .chunk_by(|part, next| part.slot == next.slot)
            .collect();
        for (sums, column) in self.columns.iter_mut().zip(columns) {
            sums.resize(self.cells.len(), Default::default());
            let values = &column.values()[..];
            let nulls = column.nulls();
            for run in &runs {
                let slot = run[0].slot as usize;
                let mut sum = sums[slot];
                for part in *run {
                    let row = part.row as usize;
                    if nulls.is_some_and(|nulls| nulls.is_null(row)) {
                        continue;
                    }
                    let value = values[row];
                    sum.totals =
                        std::array::from_fn(|way| sum.totals[way] + value * part.factors[way]);
                    sum.is_reached = true;
                }
                sums[slot] = sum;
            }
        }
        self.parts.clear();
    }

    /// The level, the region, the `by` values and each column's first `ways` sums, as rows. Summing then starts
    /// afresh.
    pub fn take(
        &mut self,
        name: &str,
        level: &TargetLevel,
        groups: Option<&ByGroups>,
        ways: &[usize],
    ) -> Result<Vec<ArrayRef>> {
        let regions: StringViewArray = self
            .cells
            .iter()
            .map(|cell| level.regions.get(cell.region))
            .collect();
        let mut arrays = vec![
            repeated(name, regions.len())?,
            Arc::new(regions) as ArrayRef,
        ];
        if let Some(groups) = groups {
            arrays.extend(groups.values(self.cells.iter().map(|cell| cell.group))?);
        }
        for (sums, ways) in self.columns.iter_mut().zip(ways) {
            sums.resize(self.cells.len(), Default::default());
            for way in 0..*ways {
                let totals = sums
                    .iter()
                    .map(|sum| sum.is_reached.then_some(sum.totals[way]));
                arrays.push(Arc::new(Float64Array::from_iter(totals)));
            }
            sums.clear();
        }

        for cell in self.cells.drain(..) {
            self.slots[cell.region as usize] = None;
        }
        self.later_slots.clear();
        Ok(arrays)
    }
}
