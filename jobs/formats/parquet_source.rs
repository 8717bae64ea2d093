//! A user's Parquet file as a source: its columns, and its row groups merged into pieces.

use arrow::array::{Array, AsArray};
use arrow::compute::{max, min};
use arrow::datatypes::{DataType, Int64Type, UInt64Type};
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::statistics::Statistics;

use super::cells::LARGEST_EXACT;
use super::parquet::ParquetFile;
use super::source::Source;
use super::{Findings, Piece, Rows, Sink};
use crate::base::error::{Error, Result};

const PIECE_ROWS: u64 = 500_000;

pub fn survey(source: &Source, found: &mut Findings) -> Result<()> {
    let file = ParquetFile::open(source.seekable()?)?;
    let fields = file.schema().fields();
    source.limits.check_columns(fields.len())?;
    fields
        .iter()
        .try_for_each(|field| source.limits.check_nesting(depth(field.data_type())))?;
    let names: Vec<&String> = fields.iter().map(|field| field.name()).collect();
    found.set_columns(&names, fields.iter().map(|field| field.data_type().clone()));
    for (index, column) in found.columns.iter_mut().enumerate() {
        if matches!(column.data_type, DataType::Int64 | DataType::UInt64) {
            column.has_wide_integers =
                has_wide_integers(&file, index, column.data_type == DataType::UInt64)?;
        }
    }
    found.pieces = pieces(file.row_groups())?;
    Ok(())
}

pub fn read(source: &Source, piece: &Piece, sink: Sink) -> Result<()> {
    let file = ParquetFile::open(source.seekable()?)?;
    let columns: Vec<usize> = (0..file.schema().fields().len()).collect();
    file.read(
        &columns,
        piece.first_row..piece.first_row + piece.rows.unwrap_or(0),
        &mut |batch| {
            sink(Rows {
                len: batch.num_rows(),
                columns: batch.columns().to_vec(),
                unparsed: None,
            })
        },
    )
}

fn depth(data_type: &DataType) -> usize {
    match data_type {
        DataType::Struct(fields) => {
            1 + fields
                .iter()
                .map(|field| depth(field.data_type()))
                .max()
                .unwrap_or(0)
        }
        DataType::List(item) => 1 + depth(item.data_type()),
        DataType::Map(entries, _) => depth(entries.data_type()),
        _ => 0,
    }
}

fn pieces(groups: &[RowGroupMetaData]) -> Result<Vec<Piece>> {
    let (mut pieces, mut first_row) = (Vec::<Piece>::new(), 0_u64);
    for (index, group) in (0..).zip(groups) {
        let rows = u64::try_from(group.num_rows())
            .ok()
            .filter(|rows| first_row.checked_add(*rows).is_some());
        let rows = rows.ok_or_else(|| {
            Error::input("the file is damaged: a row group has an impossible row count")
        })?;
        let bytes = group.total_byte_size().max(0) as u64;
        match pieces.last_mut() {
            _ if rows == 0 => {}
            Some(last)
                if last.span.end == index && first_row + rows - last.first_row <= PIECE_ROWS =>
            {
                last.rows = Some(first_row + rows - last.first_row);
                last.bytes = last.bytes.saturating_add(bytes);
                last.span.end += 1;
            }
            _ => pieces.push(Piece {
                first_row,
                rows: Some(rows),
                bytes,
                span: index..index + 1,
            }),
        }
        first_row += rows;
    }
    Ok(pieces)
}

fn has_wide_integers(file: &ParquetFile, column: usize, is_unsigned: bool) -> Result<bool> {
    // Unsigned values are stored as signed ones, so the largest of them are negative.
    let is_wide =
        |value: i64| value.unsigned_abs() > LARGEST_EXACT as u64 || (is_unsigned && value < 0);
    let Some(first) = file.row_groups().first() else {
        return Ok(false);
    };
    let schema = first.schema_descr();
    let leaf = (0..schema.num_columns()).find(|leaf| schema.get_column_root_idx(*leaf) == column);
    for (index, group) in file
        .row_groups()
        .iter()
        .enumerate()
        .filter(|(_, group)| group.num_rows() > 0)
    {
        let mut bounds = match leaf.and_then(|leaf| group.columns().get(leaf)?.statistics()) {
            Some(Statistics::Int64(known)) => {
                known.min_opt().copied().zip(known.max_opt().copied())
            }
            _ => None,
        };
        if bounds.is_none() {
            file.fetch(index, &[column])?
                .decode(0..group.num_rows() as u64, &mut |batch| {
                    if let Some((low, high)) =
                        batch.columns().first().and_then(|values| bounds_of(values))
                        && (is_wide(low) || is_wide(high))
                    {
                        bounds = Some((low, high));
                    }
                    Ok(())
                })?;
        }
        if bounds.is_some_and(|(low, high)| is_wide(low) || is_wide(high)) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// As statistics give them.
fn bounds_of(values: &dyn Array) -> Option<(i64, i64)> {
    match values.as_primitive_opt::<Int64Type>() {
        Some(signed) => min(signed).zip(max(signed)),
        None => Some((0, max(values.as_primitive_opt::<UInt64Type>()?)? as i64)),
    }
}
