//! Tests through `survey` and `read`. Every load also checks what holds for all files.

mod archives;
mod delimited;
mod dictionaries;
mod encodings;
mod json;
mod other_text;
mod typed;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::util::display::array_value_to_string;
use bytes::Bytes;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::batch::BATCH_ROWS;
use super::survey::survey_in_sizes;
use super::text::scanner::TextSizes;
use super::{FileSurvey, Limits, ReadOptions, Rows, read};
use crate::base::error::{Kind, Result};

struct DecodedTable {
    survey: FileSurvey,
    /// Null is the empty string.
    rows: Vec<Vec<String>>,
    unparsed: Vec<Option<String>>,
}

impl DecodedTable {
    fn read(blob: &Arc<Bytes>, survey: &FileSurvey) -> Result<DecodedTable> {
        let mut table = DecodedTable {
            survey: survey.clone(),
            rows: Vec::new(),
            unparsed: Vec::new(),
        };
        for piece in &survey.pieces {
            assert_eq!(piece.first_row, table.rows.len() as u64);
            read(
                &survey.reading.open(blob.clone())?,
                &survey.reading,
                piece,
                &mut |batch| {
                    assert_fits_survey(&batch, survey);
                    table.add_batch(&batch);
                    Ok(())
                },
            )?;
            assert_eq!(piece.rows, Some(table.rows.len() as u64 - piece.first_row));
        }
        Ok(table)
    }

    fn add_batch(&mut self, batch: &Rows) {
        for row in 0..batch.len {
            let cell = |column: &ArrayRef| array_value_to_string(column, row).unwrap_or_default();
            self.rows.push(batch.columns.iter().map(cell).collect());

            let raw = batch.unparsed.as_ref().filter(|raw| raw.is_valid(row));
            self.unparsed.push(raw.map(|raw| raw.value(row).into()));
        }
    }

    /// The names and then each row, as `a|b / 1|2`; an unparsed row is `!` and its raw text.
    fn table(&self) -> String {
        let columns = self.survey.columns.iter();
        let names: Vec<&str> = columns.map(|column| column.name.as_str()).collect();

        let mut lines = vec![names.join("|")];
        for (row, unparsed) in self.rows.iter().zip(&self.unparsed) {
            lines.push(match unparsed {
                Some(raw) => format!("!{raw}"),
                None => row.join("|"),
            });
        }
        lines.join(" / ")
    }

    fn warns_of(&self, words: &str) -> bool {
        self.survey
            .warnings
            .iter()
            .any(|warning| warning.contains(words))
    }
}

fn assert_fits_survey(batch: &Rows, survey: &FileSurvey) {
    assert!((1..=BATCH_ROWS).contains(&batch.len));
    assert_eq!(batch.columns.len(), survey.columns.len());
    for (array, column) in batch.columns.iter().zip(&survey.columns) {
        assert_eq!(array.len(), batch.len);
        assert_eq!(array.data_type(), &column.data_type);
    }
}

fn load_all(
    bytes: &[u8],
    name: &str,
    options: &ReadOptions,
    sizes: TextSizes,
) -> Result<Vec<DecodedTable>> {
    let blob = Arc::new(Bytes::copy_from_slice(bytes));
    let surveys = survey_in_sizes(blob.clone(), name, options, sizes)?;

    // As they travel to an executor.
    let sent = serde_json::to_string(&surveys).unwrap();
    let surveys: Vec<FileSurvey> = serde_json::from_str(&sent).unwrap();
    surveys
        .iter()
        .map(|survey| DecodedTable::read(&blob, survey))
        .collect()
}

/// Loads a file of one table twice, the second time in tiny blocks and pieces.
fn load_with(bytes: impl AsRef<[u8]>, name: &str, options: &ReadOptions) -> Result<DecodedTable> {
    let bytes = bytes.as_ref();
    let tiny = TextSizes {
        block_bytes: 1 + bytes.len() as u64 % 7,
        piece_bytes: 1 + bytes.len() as u64 % 23,
    };
    let load_in = |sizes| Ok(load_all(bytes, name, options, sizes)?.remove(0));

    let whole = load_in(TextSizes::default());
    let cut = load_in(tiny);
    assert_eq!(outcome(&whole), outcome(&cut), "{}", bytes.escape_ascii());
    whole
}

fn outcome(loaded: &Result<DecodedTable>) -> Result<String, Kind> {
    match loaded {
        Ok(loaded) => Ok(loaded.table()),
        Err(error) => Err(error.kind),
    }
}

fn load(bytes: impl AsRef<[u8]>, name: &str) -> DecodedTable {
    load_with(bytes, name, &ReadOptions::default()).unwrap()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, name: &str, words: &str) {
    assert_refused_with(bytes, name, &ReadOptions::default(), words);
}

#[track_caller]
fn assert_refused_with(bytes: impl AsRef<[u8]>, name: &str, options: &ReadOptions, words: &str) {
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
        let damaged = mutated(bytes, &mut rng);
        if let Err(error) = load_with(&damaged, name, options) {
            assert_eq!(error.kind, Kind::Input, "{error}");
        }
    }
}

/// The bytes after a few random edits, most of them with a byte that means something to a parser.
fn mutated(bytes: &[u8], rng: &mut ChaCha8Rng) -> Vec<u8> {
    const SIGNS: &[u8] = b"\"\"',;\t\r\n\n {}[]\\=/*\x1a\0\xff\xc3";

    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(1..5) {
        let at = rng.random_range(0..bytes.len());
        let sign = *SIGNS.choose(rng).unwrap();
        match rng.random_range(0..10) {
            0 => bytes.truncate(at + 1),
            1 | 2 if at > 0 => {
                bytes.remove(at);
            }
            3..6 => bytes.insert(at, sign),
            6 | 7 => bytes[at] = sign,
            _ => bytes[at] = rng.random(),
        }
    }
    bytes
}
