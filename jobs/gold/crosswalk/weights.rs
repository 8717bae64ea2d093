//! The table of weights in memory, indexed by source. Ids match by their text, so 7 and '7'
//! are one source.

use std::hash::BuildHasher;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, StringViewArray};
use arrow::datatypes::{DataType, Float64Type};
use hashbrown::{DefaultHashBuilder, HashTable};
use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::values::{conform, to_text};
use crate::lake::Files;

const NONE: u32 = u32::MAX;

/// Weights that do not fit in memory are taken in several passes, each with its own part of the
/// sources.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct WeightsPass {
    pub number: u64,
    pub of: u64,
}

impl WeightsPass {
    /// Whether this source belongs to the pass.
    pub fn takes(self, id: Option<&str>) -> bool {
        self.of == 1 || (fnv_1a(id.unwrap_or_default()) >> 16) % self.of == self.number
    }
}

/// A hash that is the same on every machine.
fn fnv_1a(text: &str) -> u64 {
    let mut hash: u64 = 0xcbf2_9ce4_8422_2325;
    for byte in text.bytes() {
        hash = (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    }
    hash
}

/// Numbers distinct ids from 0. They are stored end to end, as there may be tens of millions.
#[derive(Default)]
pub struct NumberedIds {
    text: String,
    ends: Vec<usize>,
    numbers: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

fn id_at<'a>(text: &'a str, ends: &[usize], number: u32) -> &'a str {
    let number = number as usize;
    let start = number.checked_sub(1).map_or(0, |before| ends[before]);
    &text[start..ends[number]]
}

impl NumberedIds {
    pub fn count(&self) -> u32 {
        self.ends.len() as u32
    }

    pub fn get(&self, number: u32) -> Option<&str> {
        (number < self.count()).then(|| id_at(&self.text, &self.ends, number))
    }

    /// `guess` spares the search when ids come in the order in which they were added.
    pub fn find(&self, id: &str, guess: u32) -> Option<u32> {
        let is_it = |number: &u32| self.get(*number) == Some(id);
        if is_it(&guess) {
            return Some(guess);
        }
        self.numbers.find(self.hasher.hash_one(id), is_it).copied()
    }

    fn add(&mut self, id: &str, guess: u32) -> u32 {
        if let Some(number) = self.find(id, guess) {
            return number;
        }
        let number = self.count();
        self.text.push_str(id);
        self.ends.push(self.text.len());

        let rehash = |number: &u32| self.hasher.hash_one(id_at(&self.text, &self.ends, *number));
        self.numbers
            .insert_unique(self.hasher.hash_one(id), number, rehash);
        number
    }
}

/// One of the `targets`.
pub struct TargetLevel {
    pub regions: NumberedIds,
    /// The region of each row. Null is numbered after all the others.
    of_rows: Vec<u32>,
}

impl TargetLevel {
    fn add(&mut self, regions: &StringViewArray, rows: &[usize]) {
        // Each row's region is the guess for the next.
        let mut region = NONE;
        for &row in rows {
            region = if regions.is_valid(row) {
                self.regions.add(regions.value(row), region)
            } else {
                NONE
            };
            self.of_rows.push(region);
        }
    }

    pub fn region(&self, row: usize) -> u32 {
        self.of_rows[row].min(self.regions.count())
    }

    /// How many region numbers are in use.
    pub fn width(&self) -> usize {
        self.regions.count() as usize + usize::from(self.of_rows.contains(&NONE))
    }
}

pub struct Weights {
    pub sources: NumberedIds,
    pub levels: Vec<TargetLevel>,
    /// For each row. A null weight is `MISSING`, and a null area 0.
    pub weights: Vec<f64>,
    pub areas: Vec<f64>,
    /// The rows of a source form a chain, from its last.
    last_rows: Vec<u32>,
    earlier_rows: Vec<u32>,
}

/// A NaN that no arithmetic gives.
const MISSING: f64 = f64::from_bits(u64::MAX);

pub fn doubles(values: &ArrayRef) -> Result<Float64Array> {
    Ok(conform(values, &DataType::Float64)?
        .as_primitive::<Float64Type>()
        .clone())
}

fn value_or(values: &Float64Array, row: usize, if_null: f64) -> f64 {
    if values.is_valid(row) {
        values.value(row)
    } else {
        if_null
    }
}

impl Weights {
    /// Roughly what a row costs, if it brings a source of its own.
    pub fn row_bytes(levels: usize) -> u64 {
        64 + 4 * levels as u64
    }

    /// The columns of `table` are the source, the weight, each level's region, and perhaps the
    /// area.
    pub fn load(table: &Files, levels: usize, pass: WeightsPass) -> Result<Weights> {
        let rows = (table.rows() / pass.of + table.rows() / 100) as usize;
        let level = || TargetLevel {
            regions: NumberedIds::default(),
            of_rows: Vec::with_capacity(rows),
        };
        let sources = NumberedIds {
            numbers: HashTable::with_capacity(rows),
            ends: Vec::with_capacity(rows),
            ..NumberedIds::default()
        };
        let mut all = Weights {
            sources,
            levels: std::iter::repeat_with(level).take(levels).collect(),
            weights: Vec::with_capacity(rows),
            areas: Vec::with_capacity(rows),
            last_rows: Vec::with_capacity(rows),
            earlier_rows: Vec::with_capacity(rows),
        };
        table.read(&table.schema, &mut |batch| {
            all.add(batch.columns(), pass, rows)
        })?;
        Ok(all)
    }

    fn add(&mut self, columns: &[ArrayRef], pass: WeightsPass, expected_rows: usize) -> Result<()> {
        let ids = to_text(&columns[0])?;
        let weights = doubles(&columns[1])?;
        if self.sources.text.capacity() == 0 {
            // Growing would hold the text twice for a moment. Room that is never used costs
            // nothing.
            let id_bytes = ids.iter().flatten().next().map_or(0, str::len).min(64);
            self.sources.text.reserve(expected_rows * id_bytes);
        }

        let id = |row: usize| ids.is_valid(row).then(|| ids.value(row));
        let rows: Vec<usize> = (0..ids.len()).filter(|row| pass.takes(id(*row))).collect();
        for &row in &rows {
            self.add_row(id(row), value_or(&weights, row, MISSING));
        }
        for (level, column) in self.levels.iter_mut().zip(&columns[2..]) {
            level.add(&to_text(column)?, &rows);
        }
        if let Some(areas) = columns.get(2 + self.levels.len()) {
            let areas = doubles(areas)?;
            self.areas
                .extend(rows.iter().map(|row| value_or(&areas, *row, 0.0)));
        }
        Ok(())
    }

    /// A row without an id is in no source's chain.
    fn add_row(&mut self, id: Option<&str>, weight: f64) {
        let mut earlier = NONE;
        if let Some(id) = id {
            let latest_source = self.sources.count().wrapping_sub(1);
            let source = self.sources.add(id, latest_source);
            self.last_rows.resize(self.sources.count() as usize, NONE);
            let row = self.weights.len() as u32;
            earlier = std::mem::replace(&mut self.last_rows[source as usize], row);
        }
        self.earlier_rows.push(earlier);
        self.weights.push(weight);
    }

    /// The sum of a source's weights that are not null, if it has any.
    pub fn total_of(&self, source: u32) -> Option<f64> {
        self.rows_of(source)
            .map(|row| self.weights[row])
            .filter(|weight| weight.to_bits() != MISSING.to_bits())
            .reduce(|sum, next| sum + next)
    }

    /// Whether none of a source's weights is null, negative or not finite.
    pub fn are_usable(&self, source: u32) -> bool {
        self.rows_of(source)
            .all(|row| (0.0..=1e300).contains(&self.weights[row]))
    }

    /// Whether a source's areas can be parts of one whole, give or take `slack`.
    pub fn has_area_shares(&self, source: u32, slack: f64) -> bool {
        let mut total = 0.0;
        for area in self.rows_of(source).filter_map(|row| self.areas.get(row)) {
            total += if *area >= 0.0 { *area } else { f64::INFINITY };
        }
        total <= 1.0 + slack
    }

    pub fn rows_of(&self, source: u32) -> impl Iterator<Item = usize> {
        let present = |row: u32| (row != NONE).then_some(row as usize);
        std::iter::successors(present(self.last_rows[source as usize]), move |row| {
            present(self.earlier_rows[*row])
        })
    }
}
