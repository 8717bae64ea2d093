//! Makes several rows of each row of a batch, as `explode` and `unpivot` ask, a few at a time.
//!
//! Invariant: each input row gives at least one row, and an unparsed row exactly one.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, DictionaryArray, Int32Builder, ListBuilder,
    RecordBatch, StringViewArray, UInt32Array, new_null_array,
};
use arrow::compute::{interleave, take};
use arrow::datatypes::{DataType, Field, Int32Type, UInt32Type};

use super::stored_numbers::{marks_name, stored_numbers};
use super::unparsed::{LIST_FAULT, unparsed_rows};
use super::work_item::SourceFacts;
use crate::base::error::{Error, Result};
use crate::base::table_name::SOURCE_ITEM;
use crate::base::values::dictionary::to_plain;
use crate::base::values::nested::{ExplodedColumn, ListPath};
use crate::base::values::{clean_text, widen_to};
use crate::silver::reshape::{Reshape, Unpivoting};

const CHUNK_ROWS: usize = 16_384;
const CHUNK_BYTES: usize = 8 << 20;

type ChunkSink<'a> = &'a mut dyn FnMut(RecordBatch) -> Result<()>;

/// Gives how many rows it has made. `nulls` are more spellings of a null list.
pub fn multiply(
    reshape: &Reshape,
    nulls: &[String],
    facts: &SourceFacts,
    batch: RecordBatch,
    sink: ChunkSink,
) -> Result<u64> {
    let mut made = 0;
    let mut then_unpivot = |batch: RecordBatch| match &reshape.unpivot {
        Some(settings) => {
            made += unpivot(settings, facts, &batch, sink)?;
            Ok(())
        }
        None => {
            made += batch.num_rows() as u64;
            sink(batch)
        }
    };
    match &reshape.explode {
        Some(list) => explode(list, nulls, &batch, &mut then_unpivot)?,
        None => then_unpivot(batch)?,
    }
    Ok(made)
}

/// One of a batch's columns, with a value in each row.
pub fn column_of(batch: &RecordBatch, name: &str) -> Result<ArrayRef> {
    to_plain(&held_column(batch, name)?)
}

/// The same, but a dictionary stays one.
pub fn held_column(batch: &RecordBatch, name: &str) -> Result<ArrayRef> {
    let column = batch.column_by_name(name);
    unpacked(column.ok_or_else(|| Error::bug(format!("{name} was not read")))?)
}

/// Lists and structs that were only repeated get copied here.
pub fn unpacked(column: &ArrayRef) -> Result<ArrayRef> {
    match column.as_dictionary_opt::<UInt32Type>() {
        Some(_) => to_plain(column),
        None => Ok(column.clone()),
    }
}

/// Some of the rows that come out: for each, its input row and its place there, from 0.
#[derive(Default)]
struct Chunk {
    rows: Vec<u32>,
    places: Vec<Option<u32>>,
}

/// Cuts the rows that come out into chunks. `count` says how many items an input row has, and
/// `bytes` roughly what each takes.
fn for_each_chunk(
    input_rows: usize,
    count: impl Fn(usize) -> usize,
    bytes: impl Fn(usize) -> usize,
    mut visit: impl FnMut(Chunk) -> Result<()>,
) -> Result<()> {
    let mut chunk = Chunk::default();
    let mut chunk_bytes = 0;
    for row in 0..input_rows {
        let items = count(row) as u32;
        let bytes_each = bytes(row);
        for place in 0..items.max(1) {
            chunk.rows.push(row as u32);
            chunk.places.push((items > 0).then_some(place));
            chunk_bytes += bytes_each;
            if chunk.rows.len() >= CHUNK_ROWS || chunk_bytes >= CHUNK_BYTES {
                visit(std::mem::take(&mut chunk))?;
                chunk_bytes = 0;
            }
        }
    }
    if chunk.rows.is_empty() {
        return Ok(());
    }
    visit(chunk)
}

fn explode(list: &ListPath, nulls: &[String], batch: &RecordBatch, sink: ChunkSink) -> Result<()> {
    let name = &list.path.column;
    let exploded = ExplodedColumn::new(&clean_text(&column_of(batch, name)?, nulls)?, list)?;
    let unparsed = unparsed_rows(batch);
    let faults = by_row(&exploded.faults, batch.num_rows());
    let repeated_bytes = nested_bytes_per_row(batch, std::slice::from_ref(name));

    let count = |row| {
        if unparsed.contains_key(&row) {
            0
        } else {
            exploded.item_count(row)
        }
    };
    let marks_name = marks_name(name);
    let bytes = |row| repeated_bytes + exploded.item_bytes(row);
    for_each_chunk(batch.num_rows(), count, bytes, |chunk| {
        let rows = UInt32Array::from(chunk.rows);
        let mut made = vec![(name.as_str(), exploded.take(&rows, &chunk.places)?)];
        let is_fraction = |(row, place): (&u32, &Option<u32>)| {
            exploded
                .is_fraction(*row as usize, (*place)? as usize)
                .then_some(true)
        };
        let marks = rows.values().iter().zip(&chunk.places).map(is_fraction);
        if marks.clone().any(|mark| mark.is_some()) {
            made.push((&marks_name, Arc::new(marks.collect::<BooleanArray>())));
        }
        if let Some(faults) = &faults {
            made.push((LIST_FAULT, take(faults, &rows, None)?));
        }
        sink(assemble(
            batch,
            &rows,
            &chunk.places,
            std::slice::from_ref(name),
            made,
        )?)
    })
}

/// `None` when there are no faults.
fn by_row(faults: &[(usize, String)], rows: usize) -> Option<StringViewArray> {
    if faults.is_empty() {
        return None;
    }
    let mut texts = vec![None; rows];
    for (row, fault) in faults {
        texts[*row] = Some(fault.as_str());
    }
    Some(texts.into())
}

/// Gives how many rows it is to make.
fn unpivot(
    settings: &Unpivoting,
    facts: &SourceFacts,
    batch: &RecordBatch,
    sink: ChunkSink,
) -> Result<u64> {
    let names = StringViewArray::from_iter_values(&settings.columns);
    let mut columns = Vec::new();
    for name in &settings.columns {
        columns.push(widen_to(&column_of(batch, name)?, &settings.value_type)?);
    }
    // An unparsed row takes its one value from here.
    columns.push(new_null_array(&settings.value_type, batch.num_rows()));
    let columns: Vec<&dyn Array> = columns.iter().map(AsRef::as_ref).collect();

    let unparsed = unparsed_rows(batch);
    let count = |row| {
        if unparsed.contains_key(&row) {
            0
        } else {
            names.len()
        }
    };
    let repeated_bytes = nested_bytes_per_row(batch, &settings.columns);

    let marks_name = marks_name(&settings.value);
    let of_text = settings
        .columns
        .iter()
        .filter(|_| settings.value_type.is_string());
    let stored: Vec<_> = of_text
        .map(|name| stored_numbers(batch, name, facts))
        .collect();
    let mark = |(place, row): &(usize, usize)| {
        let marks = &stored.get(*place)?.as_ref()?.0;
        marks.is_valid(*row).then(|| marks.value(*row))
    };

    for_each_chunk(
        batch.num_rows(),
        count,
        |_| repeated_bytes,
        |chunk| {
            let cell = |(place, row): (&Option<u32>, &u32)| {
                (
                    place.map_or(names.len(), |place| place as usize),
                    *row as usize,
                )
            };
            let cells: Vec<_> = chunk.places.iter().zip(&chunk.rows).map(cell).collect();
            let places = UInt32Array::from(chunk.places.clone());
            let mut made = vec![
                (settings.name.as_str(), take(&names, &places, None)?),
                (settings.value.as_str(), interleave(&columns, &cells)?),
            ];
            if stored.iter().any(Option::is_some) {
                made.push((
                    &marks_name,
                    Arc::new(cells.iter().map(mark).collect::<BooleanArray>()),
                ));
            }
            let rows = UInt32Array::from(chunk.rows);
            sink(assemble(
                batch,
                &rows,
                &chunk.places,
                &settings.columns,
                made,
            )?)
        },
    )?;

    let parsed = batch.num_rows() - unparsed.len();
    Ok((parsed * names.len() + unparsed.len()) as u64)
}

/// What a copy of one row's lists and structs takes on average, but for those that are `used_up`.
fn nested_bytes_per_row(batch: &RecordBatch, used_up: &[String]) -> usize {
    let mut bytes = 0;
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let values = column
            .as_dictionary_opt::<UInt32Type>()
            .map_or(column, |all| all.values());
        if values.data_type().is_nested() && !used_up.contains(field.name()) {
            bytes += values.get_buffer_memory_size() / values.len().max(1);
        }
    }
    bytes
}

/// The `made` columns, and these rows of the batch's that are not `used_up`.
fn assemble<'a>(
    batch: &'a RecordBatch,
    rows: &UInt32Array,
    places: &[Option<u32>],
    used_up: &[String],
    mut made: Vec<(&'a str, ArrayRef)>,
) -> Result<RecordBatch> {
    made.push((
        SOURCE_ITEM,
        with_places(batch.column_by_name(SOURCE_ITEM), rows, places),
    ));
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        if field.name() != SOURCE_ITEM && !used_up.contains(field.name()) {
            made.push((field.name(), repeat(column, rows)?));
        }
    }
    Ok(RecordBatch::try_from_iter(made)?)
}

/// Lists and structs are not copied yet, as often only the rejects need them.
fn repeat(column: &ArrayRef, rows: &UInt32Array) -> Result<ArrayRef> {
    let is_repeated = column.as_any_dictionary_opt().is_some();
    if column.data_type().is_nested() && !is_repeated && column.null_count() < column.len() {
        return Ok(Arc::new(DictionaryArray::try_new(
            rows.clone(),
            column.clone(),
        )?));
    }
    Ok(take(column, rows, None)?)
}

/// Each row's `_source_item`: the places that its input row had, and then its own, from 1.
fn with_places(
    inherited: Option<&ArrayRef>,
    rows: &UInt32Array,
    places: &[Option<u32>],
) -> ArrayRef {
    let inherited = inherited.and_then(|lists| lists.as_list_opt::<i32>());
    let field = Field::new("element", DataType::Int32, true);
    let mut lists = ListBuilder::new(Int32Builder::with_capacity(rows.len())).with_field(field);

    for (row, place) in rows.values().iter().zip(places) {
        let row = *row as usize;
        let outer = inherited.filter(|lists| lists.is_valid(row));
        if let Some(outer) = outer {
            let bounds = &outer.value_offsets()[row..];
            let all = outer.values().as_primitive::<Int32Type>().values();
            lists
                .values()
                .append_slice(&all[bounds[0] as usize..bounds[1] as usize]);
        }
        if let Some(place) = place {
            lists.values().append_value(*place as i32 + 1);
        }
        lists.append(outer.is_some() || place.is_some());
    }
    Arc::new(lists.finish())
}
