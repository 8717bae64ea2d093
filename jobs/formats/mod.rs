//! Decoders of users' raw files.
//!
//! A file is read in two steps. [`survey`] settles everything that needs the whole file (format, encoding, columns,
//! row counts) and cuts it into pieces. [`read`] decodes one piece, anywhere and in any order, and guesses nothing.

mod archive;
pub mod blob;
mod cells;
mod clutter;
mod delimited;
mod detect;
mod encoding;
mod fixed;
mod header;
mod json;
mod options;
pub mod parquet;
mod parquet_footer;
mod parquet_source;
mod parquet_types;
mod sas;
mod sas_labels;
mod source;
#[cfg(test)]
mod tests;
mod text_column;
mod text_file;
mod text_rows;
mod transcode;
mod window;
mod xlsx;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use self::blob::Blob;
pub use self::clutter::is_clutter;
pub use self::encoding::{decode_text, is_known_encoding};
pub use self::fixed::read_layout;
pub use self::options::{FixedField, Format, Limits, ReadOptions};
use self::source::{Packing, Source};
use self::text_file::{Sizes, TextFile};
use crate::base::error::{Error, Result};
use crate::base::text::{normalise_header, printable};

/// A batch is handed on once it holds this much, or `parquet::BATCH_ROWS` rows.
const BATCH_BYTES: usize = 6 << 20;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Column {
    /// Normalised, and unique in its file.
    pub name: String,
    pub data_type: DataType,
    /// A 64-bit integer beyond ±2^53 occurs, which a double cannot hold.
    pub has_wide_integers: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Survey {
    /// The path inside a zip.
    pub member: Option<String>,
    pub columns: Vec<Column>,
    /// Each option that was guessed, with the value that would have set it.
    pub guesses: BTreeMap<String, String>,
    pub warnings: Vec<String>,
    pub reading: Reading,
    pub pieces: Vec<Piece>,
}

/// All that [`read`] needs to know of a file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Reading {
    packing: Packing,
    decoder: Decoder,
    limits: Limits,
}

impl Reading {
    /// The row groups of `piece`, when the blob itself is a Parquet file.
    pub fn plain_row_groups(&self, piece: &Piece) -> Option<Range<usize>> {
        let is_plain = matches!(self.decoder, Decoder::Parquet) && self.packing.is_plain();
        is_plain.then_some(piece.span.start as usize..piece.span.end as usize)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Decoder {
    Parquet,
    Sas(sas::Plan),
    Xlsx(xlsx::Plan),
    Text(TextFile, TextDecoder),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum TextDecoder {
    Delimited(delimited::Plan),
    Json(json::Plan),
    Fixed(Vec<FixedField>),
    SasLabels,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Piece {
    /// The data rows before it.
    pub first_row: u64,
    pub rows: Option<u64>,
    /// A rough size, for balancing.
    pub bytes: u64,
    /// Row groups in Parquet, `Window` positions in text, and unused otherwise.
    span: Range<u64>,
}

impl Piece {
    /// The pieces of a file that is read in one go.
    fn whole(rows: u64, bytes: u64) -> Vec<Piece> {
        Vec::from_iter((rows > 0).then_some(Piece {
            first_row: 0,
            rows: Some(rows),
            bytes,
            span: 0..bytes,
        }))
    }
}

pub struct Rows {
    /// As in [`Survey::columns`].
    pub columns: Vec<ArrayRef>,
    /// The raw text of each row that is ragged or undecodable, with bad bytes as `\xNN`.
    pub unparsed: Option<StringArray>,
    pub len: usize,
}

type Sink<'a> = &'a mut dyn FnMut(Rows) -> Result<()>;

/// What the survey of one format finds.
#[derive(Default)]
struct Findings {
    columns: Vec<Column>,
    guesses: BTreeMap<String, String>,
    warnings: Vec<String>,
    pieces: Vec<Piece>,
}

impl Findings {
    fn guess(&mut self, option: &str, value: impl ToString) {
        self.guesses.insert(option.into(), value.to_string());
    }

    fn set_columns(
        &mut self,
        header: &[impl AsRef<str>],
        types: impl IntoIterator<Item = DataType>,
    ) {
        let (names, warnings) = normalise_header(header);
        self.warnings.extend(warnings);
        let column = |(name, data_type)| Column {
            name,
            data_type,
            has_wide_integers: false,
        };
        self.columns = names.into_iter().zip(types).map(column).collect();
    }

    fn set_text_columns(&mut self, header: &[impl AsRef<str>]) {
        self.set_columns(header, std::iter::repeat(DataType::Utf8View));
    }
}

/// One survey for each data member of a zip, and one for any other file.
pub fn survey(blob: Arc<dyn Blob>, name: &str, options: &ReadOptions) -> Result<Vec<Survey>> {
    survey_in_sizes(blob, name, options, Sizes::default())
}

fn survey_in_sizes(
    blob: Arc<dyn Blob>,
    name: &str,
    options: &ReadOptions,
    sizes: Sizes,
) -> Result<Vec<Survey>> {
    detect::check_not_hollow(blob.size(), name)?;
    let (sources, mut skipped) = archive::unpack(blob, &options.limits)?;
    let surveys = sources.into_iter().map(|source| {
        let member = source.packing().member_name().map(String::from);
        let mut survey = survey_source(source, member.as_deref().unwrap_or(name), options, sizes)
            .map_err(|error| in_member(error, member.as_deref()))?;
        survey.warnings.append(&mut skipped);
        Ok(survey)
    });
    surveys.collect()
}

fn survey_source(
    mut source: Source,
    name: &str,
    options: &ReadOptions,
    sizes: Sizes,
) -> Result<Survey> {
    let head = source.peel()?;
    let format = detect::format(&head, name, options)?;
    let mut found = Findings::default();
    let mut survey_text = |scan: text_file::Scan| {
        let (file, decoder) = text_file::survey(&source, &head, options, sizes, &mut found, scan)?;
        Ok::<_, Error>(Decoder::Text(file, decoder))
    };
    let decoder = match format {
        Format::Csv => survey_text(&|text, found| {
            delimited::survey(text, options, found).map(TextDecoder::Delimited)
        })?,
        Format::Json => {
            survey_text(&|text, found| json::survey(text, name, found).map(TextDecoder::Json))?
        }
        Format::Fixed => {
            survey_text(&|text, found| fixed::survey(text, options, found).map(TextDecoder::Fixed))?
        }
        Format::SasLabels => survey_text(&|text, found| {
            sas_labels::survey(text, found).map(|()| TextDecoder::SasLabels)
        })?,
        Format::Parquet => {
            parquet_source::survey(&source, &mut found).map(|()| Decoder::Parquet)?
        }
        Format::Sas => Decoder::Sas(sas::survey(&source, options, &mut found)?),
        Format::Xlsx => Decoder::Xlsx(xlsx::survey(&source, options, &mut found)?),
    };
    options.limits.check_columns(found.columns.len())?;
    if options.format.is_none() {
        found.guess("format", format.name());
    }
    if found.columns.is_empty() {
        found.pieces.clear();
        found.warnings.push("the file is empty".into());
    }
    let Findings {
        columns,
        guesses,
        warnings,
        pieces,
    } = found;
    let reading = Reading {
        packing: source.packing().clone(),
        decoder,
        limits: options.limits.clone(),
    };
    Ok(Survey {
        member: reading.packing.member_name().map(String::from),
        columns,
        guesses,
        warnings,
        reading,
        pieces,
    })
}

/// Decodes one piece. An error of `sink` is returned as it is.
pub fn read(
    blob: Arc<dyn Blob>,
    reading: &Reading,
    piece: &Piece,
    sink: &mut dyn FnMut(Rows) -> Result<()>,
) -> Result<()> {
    let mut sink_error = None;
    let outcome = decode(blob, reading, piece, &mut |rows| {
        sink(rows).inspect_err(|e| sink_error = Some(e.clone()))
    });
    outcome.map_err(|error| {
        sink_error.unwrap_or_else(|| in_member(error, reading.packing.member_name()))
    })
}

fn decode(blob: Arc<dyn Blob>, reading: &Reading, piece: &Piece, sink: Sink) -> Result<()> {
    let source = Source::reopen(blob, &reading.packing, &reading.limits)?;
    match &reading.decoder {
        Decoder::Parquet => parquet_source::read(&source, piece, sink),
        Decoder::Sas(plan) => sas::read(&source, plan, sink),
        Decoder::Xlsx(plan) => xlsx::read(&source, plan, sink),
        Decoder::Text(file, decoder) => {
            file.open(&source, piece.span.clone(), None, |window| match decoder {
                TextDecoder::Delimited(plan) => delimited::read(window, plan, sink),
                TextDecoder::Json(plan) => json::read(window, plan, sink),
                TextDecoder::Fixed(layout) => fixed::read(window, layout, sink),
                TextDecoder::SasLabels => sas_labels::read(window, sink),
            })
        }
    }
}

fn in_member(error: Error, member: Option<&str>) -> Error {
    match member {
        Some(name) => error.at(printable(name)),
        None => error,
    }
}
