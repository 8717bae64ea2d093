//! SAS7BDAT files. The library finds and unpacks the rows. Their cells are decoded here, because its own decoding
//! keeps only whole seconds in a time and repairs or replaces text without saying so.

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::Arc;

use chrono::{DateTime, NaiveDateTime, NaiveTime, TimeDelta};
use encoding_rs::Encoding;
use sas7bdat::{
    ColumnMeta, Dataset, Endianness, IoBackendPreference, LogicalType, OpenOptions, SasDateTime,
};
use serde::{Deserialize, Serialize};

use super::blob::Blob;
use super::cells::{Cell, CellRows, CellType};
use super::encoding::for_label;
use super::source::Source;
use super::{Findings, Piece, ReadOptions, Sink};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::text::{counted, grouped, shown};

const DAY_SECONDS: f64 = 86_400.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Plan {
    encoding: String,
    types: Vec<CellType>,
}

pub fn survey(source: &Source, options: &ReadOptions, found: &mut Findings) -> Result<Plan> {
    let file = SasFile::open(source)?;
    let (metadata, columns) = (file.dataset.metadata(), file.dataset.columns());
    source.limits.check_columns(columns.len())?;
    source.limits.check_row_bytes(metadata.row_len as usize)?;
    let encoding = for_label(
        options
            .encoding
            .as_deref()
            .or(metadata.encoding.as_deref())
            .unwrap_or("windows-1252"),
    )?;
    if options.encoding.is_none() {
        found.guess("encoding", encoding.name().to_lowercase());
    }
    let mut types: Vec<CellType> = columns.iter().map(declared_type).collect();
    let mut rows = 0;
    file.visit_rows(&mut |row| {
        rows += 1;
        for (column, cell_type) in columns.iter().zip(&mut types) {
            let bytes = bytes_of(column, row)?;
            if !matches!(cell_type, CellType::Text | CellType::Double)
                && let Some(number) = file.number(bytes)
                && typed(number, *cell_type).is_none()
            {
                let (name, row) = (shown(&column.name), grouped(rows));
                found.warnings.push(format!(
                    "{name} is loaded as numbers: {number} in row {row} is no date or time of day"
                ));
                *cell_type = CellType::Double;
            }
        }
        Ok(())
    })?;
    let promised = metadata
        .row_count
        .saturating_sub(metadata.deleted_row_count);
    if rows != promised && !columns.is_empty() {
        return Err(damaged(format!(
            "it promises {} and holds {}",
            counted(promised, "row"),
            grouped(rows)
        )));
    }
    let names: Vec<&str> = columns.iter().map(ColumnMeta::name).collect();
    found.set_columns(&names, types.iter().map(|cell_type| cell_type.data_type()));
    found.pieces = Piece::whole(rows, file.blob.size());
    Ok(Plan {
        encoding: encoding.name().into(),
        types,
    })
}

pub fn read(source: &Source, plan: &Plan, sink: Sink) -> Result<()> {
    let (file, encoding) = (SasFile::open(source)?, for_label(&plan.encoding)?);
    let (mut rows, mut cells) = (CellRows::new(plan.types.iter().copied(), sink), Vec::new());
    file.visit_rows(&mut |row| {
        let mut undecodable = Vec::new();
        for (column, cell_type) in file.dataset.columns().iter().zip(&plan.types) {
            let bytes = bytes_of(column, row)?;
            cells.push(match cell_type {
                CellType::Text => text(bytes, encoding).map_or_else(
                    || {
                        undecodable.push(format!(
                            "{}={}",
                            column.name,
                            bytes.trim_ascii_end().escape_ascii()
                        ));
                        Cell::Empty
                    },
                    Cell::text,
                ),
                _ => file
                    .number(bytes)
                    .and_then(|number| typed(number, *cell_type))
                    .unwrap_or(Cell::Empty),
            });
        }
        rows.push(
            cells.drain(..),
            (!undecodable.is_empty())
                .then(|| undecodable.join(", "))
                .as_deref(),
        )
    })?;
    rows.flush()
}

struct SasFile {
    dataset: Dataset,
    /// Keeps a temporary copy from being removed.
    blob: Arc<dyn Blob>,
}

impl SasFile {
    fn open(source: &Source) -> Result<SasFile> {
        let blob = source.local()?;
        let path = blob
            .local_path()
            .ok_or_else(|| Error::bug("a local file has no path"))?;
        // A mapped file would count as memory, and would end the process if it shrank.
        let options = OpenOptions::builder()
            .io_backend(IoBackendPreference::Buffered)
            .build();
        let dataset = contain_panic(Kind::Input, || {
            Dataset::open_with(path, options).map_err(damaged)
        })?;
        // The library allocates for as many pages as the header claims.
        if dataset
            .metadata()
            .page_count
            .saturating_mul(dataset.metadata().page_size.into())
            > blob.size()
        {
            return Err(damaged("pages are missing"));
        }
        Ok(SasFile { dataset, blob })
    }

    /// Deleted rows are left out.
    fn visit_rows(&self, visit: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut outcome = Ok(());
        contain_panic(Kind::Input, || {
            let scan = self.dataset.visit_raw_rows(|row| {
                // A panic in the visitor is no fault of the file.
                outcome = contain_panic(Kind::Bug, || visit(row.bytes));
                Ok(if outcome.is_ok() {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                })
            });
            scan.map_err(damaged)
        })?;
        outcome
    }

    /// A number is the leading bytes of a double, and every missing value is a NaN.
    fn number(&self, bytes: &[u8]) -> Option<f64> {
        let shift_in = |bits: u64, byte: &u8| bits >> 8 | u64::from(*byte) << 56;
        let bits = match self.dataset.metadata().endianness {
            Endianness::Little => bytes.iter().fold(0, shift_in),
            Endianness::Big => bytes.iter().rev().fold(0, shift_in),
        };
        Some(f64::from_bits(bits)).filter(|number| !number.is_nan() && !bytes.is_empty())
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "the SAS file is damaged, cut short or of a kind not supported ({cause}); fetch it again"
    ))
}

fn declared_type(column: &ColumnMeta) -> CellType {
    match column.logical_type {
        LogicalType::String | LogicalType::Bytes => CellType::Text,
        LogicalType::Integer | LogicalType::Float => CellType::Double,
        LogicalType::Date => CellType::Date,
        LogicalType::DateTime => CellType::Timestamp,
        LogicalType::Time => CellType::Time,
    }
}

fn bytes_of<'a>(column: &ColumnMeta, row: &'a [u8]) -> Result<&'a [u8]> {
    let start = column.offset as usize;
    row.get(start..start + column.physical_width as usize)
        .ok_or_else(|| damaged("a column lies outside its row"))
}

fn text<'a>(padded: &'a [u8], encoding: &'static Encoding) -> Option<Cow<'a, str>> {
    let length = padded
        .iter()
        .rposition(|byte| !matches!(byte, b' ' | 0))
        .map_or(0, |last| last + 1);
    encoding.decode_without_bom_handling_and_without_replacement(&padded[..length])
}

/// Nothing if the type cannot hold the number, as with a duration of more than a day in a time column.
fn typed(number: f64, cell_type: CellType) -> Option<Cell> {
    match cell_type {
        CellType::Date => moment(number * DAY_SECONDS)
            .filter(|_| number.fract() == 0.0)
            .map(Cell::Moment),
        CellType::Timestamp => moment(number).map(Cell::Moment),
        CellType::Time => {
            let (time, overflow) = NaiveTime::MIN.overflowing_add_signed(duration(number)?);
            (overflow == 0).then_some(Cell::Time(time))
        }
        _ => Some(Cell::Number(number)),
    }
}

fn moment(seconds_since_1960: f64) -> Option<NaiveDateTime> {
    let epoch = DateTime::from_timestamp(-SasDateTime::SECONDS_SAS_TO_UNIX, 0)?;
    epoch
        .naive_utc()
        .checked_add_signed(duration(seconds_since_1960)?)
}

/// The fraction is scaled on its own, as the whole in microseconds can exceed what a double holds exactly.
fn duration(seconds: f64) -> Option<TimeDelta> {
    let fraction = TimeDelta::microseconds((seconds.fract() * 1e6).round() as i64);
    TimeDelta::try_seconds(seconds as i64)?.checked_add(&fraction)
}
