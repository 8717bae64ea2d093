//! Loads one row group of a Parquet file, copying the columns that already have the table's type.
//!
//! Copied columns are still decoded, to notice damage and to find their bounds, which the file may
//! state wrongly.

use std::ops::Range;

use arrow::array::ArrayRef;
use arrow::datatypes::Schema;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};

use super::fit::Fitter;
use crate::base::error::Result;
use crate::formats::parquet::ParquetFile;
use crate::lake::{ColumnData, Extremes, TableWriter};

/// Smaller row groups are better merged. For larger ones, the columns that we add would take too
/// much memory.
const COPIED_ROWS: Range<i64> = 10_000..2_200_000;

/// The columns that are not copied wait in memory until the group ends. This bounds their values.
const MAX_BUFFERED_VALUES: i64 = 8_000_000;

/// One column of the table, while the row group is decoded.
enum GroupColumn<'a> {
    Copied(&'a ColumnChunkMetaData, Extremes),
    Buffered(ColumnData),
}

pub fn load(
    parquet: &ParquetFile,
    index: usize,
    fitter: &mut Fitter,
    writer: &mut TableWriter,
) -> Result<()> {
    let file_schema = parquet.schema();
    let file_columns: Vec<usize> = (0..file_schema.fields().len()).collect();
    let group = parquet
        .fetch(index, &file_columns)?
        .keeping_dictionaries(&fitter.fitting_columns(file_schema));
    let rows = group.metadata().num_rows();
    let all_rows = 0..rows.max(0) as u64;

    let mut columns = choose_copies(group.metadata(), file_schema, fitter, writer);
    if !is_worth_copying(&columns, group.metadata()) {
        return group.decode_source(all_rows, &mut |rows| {
            writer.write_columns(&fitter.fit(&rows)?)
        });
    }

    group.decode_source(all_rows, &mut |rows| {
        let arrays = fitter.fit(&rows)?;
        for (column, array) in columns.iter_mut().zip(arrays) {
            column.observe(&array)?;
        }
        Ok(())
    })?;

    let mut data = Vec::with_capacity(columns.len());
    for column in columns {
        data.push(match column {
            GroupColumn::Copied(chunk, extremes) => ColumnData::Encoded {
                bytes: group.bytes().clone(),
                chunk: Box::new(chunk.clone()),
                extremes,
            },
            GroupColumn::Buffered(data) => data,
        });
    }
    writer.write_row_group(data)
}

impl GroupColumn<'_> {
    fn observe(&mut self, array: &ArrayRef) -> Result<()> {
        match self {
            GroupColumn::Copied(_, extremes) => extremes.observe(array),
            GroupColumn::Buffered(data) => data.push(array).map(|_bytes| ()),
        }
    }
}

/// For each column of the table, whether the group has a chunk that can stand for it as it is.
fn choose_copies<'a>(
    group: &'a RowGroupMetaData,
    file_schema: &Schema,
    fitter: &Fitter,
    writer: &TableWriter,
) -> Vec<GroupColumn<'a>> {
    // Parquet has a chunk for each leaf, so a nested column has several.
    let mut chunks = vec![None; file_schema.fields().len()];
    for (leaf, chunk) in group.columns().iter().enumerate() {
        chunks[group.schema_descr().get_column_root_idx(leaf)] = Some(chunk);
    }

    let mut columns = Vec::new();
    for (position, field) in fitter.table_schema().fields().iter().enumerate() {
        if let Some(source) = fitter.source_position(position)
            && let Some(chunk) = chunks[source]
            && file_schema.field(source).data_type() == field.data_type()
            && chunk.num_values() == group.num_rows()
            && ColumnData::can_copy(chunk, field.data_type())
        {
            columns.push(GroupColumn::Copied(chunk, Extremes::default()));
        } else {
            columns.push(GroupColumn::Buffered(writer.new_column(position)));
        }
    }
    columns
}

fn is_worth_copying(columns: &[GroupColumn], group: &RowGroupMetaData) -> bool {
    let rows = group.num_rows();
    let copied = columns
        .iter()
        .filter(|column| matches!(column, GroupColumn::Copied(..)))
        .count();
    // A list has many values for each row.
    let values = group.columns().iter().map(ColumnChunkMetaData::num_values);
    let buffered = values
        .fold(0, i64::saturating_add)
        .saturating_sub((copied as i64).saturating_mul(rows));
    copied > 0 && COPIED_ROWS.contains(&rows) && buffered <= MAX_BUFFERED_VALUES
}
