//! Tests through `survey` and `read`. Every load also checks what holds for all files.

mod archives;
mod delimited;
mod encodings;
mod json;
mod other_text;
mod typed;

use std::sync::Arc;

use arrow::array::Array;
use arrow::util::display::array_value_to_string;
use bytes::Bytes;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::text_file::Sizes;
use super::{Limits, ReadOptions, Survey, read, survey_in_sizes};
use crate::base::error::{Kind, Result};

struct Loaded {
    survey: Survey,
    /// Null is the empty string.
    rows: Vec<Vec<String>>,
    unparsed: Vec<Option<String>>,
}

impl Loaded {
    /// The names and then each row, as `a|b / 1|2`; an unparsed row is `!` and its raw text.
    fn table(&self) -> String {
        let names: Vec<&str> = self
            .survey
            .columns
            .iter()
            .map(|column| column.name.as_str())
            .collect();
        let rows = self
            .rows
            .iter()
            .zip(&self.unparsed)
            .map(|(row, unparsed)| match unparsed {
                Some(raw) => format!("!{raw}"),
                None => row.join("|"),
            });
        std::iter::once(names.join("|"))
            .chain(rows)
            .collect::<Vec<_>>()
            .join(" / ")
    }

    fn warns_of(&self, words: &str) -> bool {
        self.survey
            .warnings
            .iter()
            .any(|warning| warning.contains(words))
    }
}

fn load_all(bytes: &[u8], name: &str, options: &ReadOptions, sizes: Sizes) -> Result<Vec<Loaded>> {
    let blob = Arc::new(Bytes::copy_from_slice(bytes));
    let surveys = survey_in_sizes(blob.clone(), name, options, sizes)?;
    let surveys: Vec<Survey> =
        serde_json::from_str(&serde_json::to_string(&surveys).unwrap()).unwrap();
    let load = |survey: Survey| {
        let (mut rows, mut unparsed) = (Vec::new(), Vec::new());
        for piece in &survey.pieces {
            assert_eq!(piece.first_row, rows.len() as u64);
            read(blob.clone(), &survey.reading, piece, &mut |batch| {
                assert!((1..=super::parquet::BATCH_ROWS).contains(&batch.len));
                assert_eq!(batch.columns.len(), survey.columns.len());
                for (array, column) in batch.columns.iter().zip(&survey.columns) {
                    assert_eq!(
                        (array.len(), array.data_type()),
                        (batch.len, &column.data_type)
                    );
                }
                for row in 0..batch.len {
                    let cells = batch
                        .columns
                        .iter()
                        .map(|column| array_value_to_string(column, row).unwrap_or_default());
                    rows.push(cells.collect());
                    unparsed.push(
                        batch
                            .unparsed
                            .as_ref()
                            .filter(|raw| raw.is_valid(row))
                            .map(|raw| raw.value(row).into()),
                    );
                }
                Ok(())
            })?;
            assert_eq!(piece.rows, Some(rows.len() as u64 - piece.first_row));
        }
        Ok(Loaded {
            survey,
            rows,
            unparsed,
        })
    };
    surveys.into_iter().map(load).collect()
}

/// Loads a file of one table twice, the second time in tiny blocks and pieces.
fn load_with(bytes: impl AsRef<[u8]>, name: &str, options: &ReadOptions) -> Result<Loaded> {
    let bytes = bytes.as_ref();
    let tiny = Sizes {
        block_bytes: 1 + bytes.len() as u64 % 7,
        piece_bytes: 1 + bytes.len() as u64 % 23,
    };
    let [whole, cut] =
        [Sizes::default(), tiny].map(|sizes| Ok(load_all(bytes, name, options, sizes)?.remove(0)));
    let outcome = |loaded: &Result<Loaded>| {
        loaded
            .as_ref()
            .map(Loaded::table)
            .map_err(|error| error.kind)
    };
    assert_eq!(outcome(&whole), outcome(&cut), "{}", bytes.escape_ascii());
    whole
}

fn load(bytes: impl AsRef<[u8]>, name: &str) -> Loaded {
    load_with(bytes, name, &ReadOptions::default()).unwrap()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, name: &str, options: &ReadOptions, words: &str) {
    let error = load_with(bytes, name, options)
        .map(|loaded| loaded.table())
        .unwrap_err();
    assert!(
        error.kind == Kind::Input && error.message.contains(words),
        "{error:?}"
    );
}

fn limited(change: impl FnOnce(&mut Limits)) -> ReadOptions {
    let mut options = ReadOptions::default();
    change(&mut options.limits);
    options
}

fn seeded(cases: u64) -> impl Iterator<Item = ChaCha8Rng> {
    (0..cases).map(ChaCha8Rng::seed_from_u64)
}

fn random_text(rng: &mut ChaCha8Rng, parts: &[&str], most: usize) -> String {
    (0..rng.random_range(0..=most))
        .map(|_| *parts.choose(rng).unwrap())
        .collect()
}

/// A damaged file loads with the rows its survey counted, or is refused as bad input.
fn assert_survives_mutation(bytes: &[u8], name: &str, options: &ReadOptions, cases: u64) {
    for mut rng in seeded(cases) {
        let mut bytes = bytes.to_vec();
        for _ in 0..rng.random_range(1..5) {
            let at = rng.random_range(0..bytes.len());
            let sign = *b"\"\"',;\t\r\n\n {}[]\\=/*\x1a\0\xff\xc3"
                .choose(&mut rng)
                .unwrap();
            match rng.random_range(0..10) {
                0 => bytes.truncate(at + 1),
                1 | 2 if at > 0 => drop(bytes.remove(at)),
                3..6 => bytes.insert(at, sign),
                6 | 7 => bytes[at] = sign,
                _ => bytes[at] = rng.random(),
            }
        }
        if let Err(error) = load_with(&bytes, name, options) {
            assert_eq!(error.kind, Kind::Input, "{error}");
        }
    }
}
