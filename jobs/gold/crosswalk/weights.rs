//! The table of weights in memory, indexed by source. Ids match by their text, so 7 and '7' are one source.

use std::hash::BuildHasher;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use arrow::datatypes::{DataType, Float64Type};
use hashbrown::{DefaultHashBuilder, HashTable};
use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::values::{conform, to_text};
use crate::lake::Files;

const NONE: u32 = u32::MAX;

/// Weights that do not fit in memory are taken in several passes, each with its own part of the sources.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Pass {
    pub number: u64,
    pub of: u64,
}

impl Pass {
    /// FNV-1a, which is the same on every machine.
    pub fn takes(self, id: Option<&str>) -> bool {
        let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        self.of == 1
            || (id
                .unwrap_or_default()
                .bytes()
                .fold(0xcbf2_9ce4_8422_2325, mix)
                >> 16)
                % self.of
                == self.number
    }
}

/// Numbers distinct ids from 0. They are stored end to end, as there may be tens of millions.
#[derive(Default)]
pub struct Ids {
    text: String,
    ends: Vec<usize>,
    numbers: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

fn id_at<'a>(text: &'a str, ends: &[usize], number: u32) -> &'a str {
    &text[(number as usize)
        .checked_sub(1)
        .map_or(0, |before| ends[before])..ends[number as usize]]
}

impl Ids {
    pub fn count(&self) -> u32 {
        self.ends.len() as u32
    }

    pub fn get(&self, number: u32) -> Option<&str> {
        (number < self.count()).then(|| id_at(&self.text, &self.ends, number))
    }

    /// `guess` spares the search when ids come in the order in which they were added.
    pub fn find(&self, id: &str, guess: u32) -> Option<u32> {
        let is_it = |number: &u32| self.get(*number) == Some(id);
        Some(guess)
            .filter(is_it)
            .or_else(|| self.numbers.find(self.hasher.hash_one(id), is_it).copied())
    }

    fn add(&mut self, id: &str, guess: u32) -> u32 {
        self.find(id, guess).unwrap_or_else(|| {
            let number = self.count();
            self.text.push_str(id);
            self.ends.push(self.text.len());
            let rehash =
                |number: &u32| self.hasher.hash_one(id_at(&self.text, &self.ends, *number));
            self.numbers
                .insert_unique(self.hasher.hash_one(id), number, rehash);
            number
        })
    }
}

pub struct Level {
    pub regions: Ids,
    /// The region of each row. Null is numbered after all the others.
    of_rows: Vec<u32>,
}

impl Level {
    pub fn region(&self, row: usize) -> u32 {
        self.of_rows[row].min(self.regions.count())
    }

    /// How many region numbers are in use.
    pub fn width(&self) -> usize {
        self.regions.count() as usize + usize::from(self.of_rows.contains(&NONE))
    }
}

pub struct Weights {
    pub sources: Ids,
    pub levels: Vec<Level>,
    /// For each row. A null weight is `MISSING`, and a null area 0.
    pub weights: Vec<f64>,
    pub areas: Vec<f64>,
    /// The rows of a source form a chain, from its last.
    last_rows: Vec<u32>,
    earlier_rows: Vec<u32>,
}

/// A NaN that no arithmetic gives.
pub const MISSING: f64 = f64::from_bits(u64::MAX);

pub fn doubles(values: &ArrayRef) -> Result<Float64Array> {
    Ok(conform(values, &DataType::Float64)?
        .as_primitive::<Float64Type>()
        .clone())
}

impl Weights {
    /// Roughly what a row costs, if it brings a source of its own.
    pub fn row_bytes(levels: usize) -> u64 {
        64 + 4 * levels as u64
    }

    /// The columns of `table` are the source, the weight, each level's region, and perhaps the area.
    pub fn load(table: &Files, levels: usize, pass: Pass) -> Result<Weights> {
        let rows = (table.rows() / pass.of + table.rows() / 100) as usize;
        let level = || Level {
            regions: Ids::default(),
            of_rows: Vec::with_capacity(rows),
        };
        let sources = Ids {
            numbers: HashTable::with_capacity(rows),
            ends: Vec::with_capacity(rows),
            ..Ids::default()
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

    fn add(&mut self, columns: &[ArrayRef], pass: Pass, expected_rows: usize) -> Result<()> {
        let (ids, weights) = (to_text(&columns[0])?, doubles(&columns[1])?);
        if self.sources.text.capacity() == 0 {
            // Growing would hold the text twice for a moment. Room that is never used costs nothing.
            self.sources
                .text
                .reserve(expected_rows * ids.iter().flatten().next().map_or(0, str::len).min(64));
        }
        let id = |row: usize| ids.is_valid(row).then(|| ids.value(row));
        let rows: Vec<usize> = (0..ids.len()).filter(|row| pass.takes(id(*row))).collect();
        for row in rows.iter().copied() {
            let source =
                id(row).map(|id| self.sources.add(id, self.sources.count().wrapping_sub(1)));
            self.last_rows.resize(self.sources.count() as usize, NONE);
            let this = self.weights.len() as u32;
            let earlier =
                source.map(|source| std::mem::replace(&mut self.last_rows[source as usize], this));
            self.earlier_rows.push(earlier.unwrap_or(NONE));
            self.weights.push(if weights.is_valid(row) {
                weights.value(row)
            } else {
                MISSING
            });
        }
        for (level, column) in self.levels.iter_mut().zip(&columns[2..]) {
            let (regions, mut region) = (to_text(column)?, NONE);
            for row in rows.iter().copied() {
                region = if regions.is_valid(row) {
                    level.regions.add(regions.value(row), region)
                } else {
                    NONE
                };
                level.of_rows.push(region);
            }
        }
        if let Some(areas) = columns
            .get(2 + self.levels.len())
            .map(doubles)
            .transpose()?
        {
            self.areas.extend(rows.iter().map(|row| {
                if areas.is_valid(*row) {
                    areas.value(*row)
                } else {
                    0.0
                }
            }));
        }
        Ok(())
    }

    pub fn rows_of(&self, source: u32) -> impl Iterator<Item = usize> {
        let present = |row: u32| (row != NONE).then_some(row as usize);
        std::iter::successors(present(self.last_rows[source as usize]), move |row| {
            present(self.earlier_rows[*row])
        })
    }
}
