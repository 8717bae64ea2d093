//! Running sums of some columns by region, for one level.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Float64Array, StringViewArray};

use super::weights::Level;
use crate::base::error::Result;
use crate::base::values::repeated;

/// A value counts three ways: by its weight, if its source is wholly inside, and if its source touches.
pub const WAYS: usize = 3;

/// One row's part in one region.
struct Part {
    row: u32,
    slot: u32,
    factors: [f64; WAYS],
}

pub struct Sums {
    /// Each region's position among those met since the last `take`.
    slots: Vec<Option<u32>>,
    regions: Vec<u32>,
    parts: Vec<Part>,
    /// By column and slot: the sums, and whether any value was not null.
    columns: Vec<Vec<([f64; WAYS], bool)>>,
}

impl Sums {
    pub fn new(level: &Level, columns: usize) -> Sums {
        let slots = vec![None; level.width()];
        Sums {
            slots,
            regions: Vec::new(),
            parts: Vec::new(),
            columns: vec![Vec::new(); columns],
        }
    }

    pub fn width(&self) -> u32 {
        self.slots.len() as u32
    }

    pub fn bytes(&self) -> usize {
        self.regions.len() * self.columns.len() * size_of::<([f64; WAYS], bool)>()
    }

    /// Makes a region appear in the result, with null sums if nothing reaches it.
    pub fn mention(&mut self, region: u32) -> u32 {
        *self.slots[region as usize].get_or_insert_with(|| {
            self.regions.push(region);
            self.regions.len() as u32 - 1
        })
    }

    /// Notes a part of a row of the batch that `add` gets next.
    pub fn assign(&mut self, row: usize, region: u32, factors: [f64; WAYS]) {
        let slot = self.mention(region);
        self.parts.push(Part {
            row: row as u32,
            slot,
            factors,
        });
    }

    pub fn add(&mut self, columns: &[Float64Array]) {
        // Neighbouring rows mostly share their region, and such a run is summed in registers.
        let runs: Vec<&[Part]> = self
            .parts
            .chunk_by(|part, next| part.slot == next.slot)
            .collect();
        for (sums, column) in self.columns.iter_mut().zip(columns) {
            sums.resize(self.regions.len(), Default::default());
            let (values, nulls) = (&column.values()[..], column.nulls());
            for run in &runs {
                let (mut total, mut is_reached) = sums[run[0].slot as usize];
                for part in run
                    .iter()
                    .filter(|part| nulls.is_none_or(|nulls| nulls.is_valid(part.row as usize)))
                {
                    let value = values[part.row as usize];
                    (total, is_reached) = (
                        std::array::from_fn(|way| total[way] + value * part.factors[way]),
                        true,
                    );
                }
                sums[run[0].slot as usize] = (total, is_reached);
            }
        }
        self.parts.clear();
    }

    /// The level, the region and each column's first `ways` sums, as rows. Summing then starts afresh.
    pub fn take(&mut self, name: &str, level: &Level, ways: &[usize]) -> Result<Vec<ArrayRef>> {
        let regions: StringViewArray = self
            .regions
            .iter()
            .map(|region| level.regions.get(*region))
            .collect();
        let mut arrays = vec![
            repeated(name, regions.len())?,
            Arc::new(regions) as ArrayRef,
        ];
        for (sums, ways) in self.columns.iter_mut().zip(ways) {
            sums.resize(self.regions.len(), Default::default());
            let one = |way: usize| {
                sums.iter()
                    .map(move |(total, is_reached)| is_reached.then_some(total[way]))
            };
            arrays.extend(
                (0..*ways).map(|way| Arc::new(one(way).collect::<Float64Array>()) as ArrayRef),
            );
            sums.clear();
        }
        self.regions
            .drain(..)
            .for_each(|region| self.slots[region as usize] = None);
        Ok(arrays)
    }
}
