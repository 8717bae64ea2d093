//! Arrays, maps and structs: taking them apart, comparing their items, and putting them together.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, ListArray, MapArray, NullBufferBuilder, StructArray, UInt32Builder,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{concat, is_null, nullif, take};
use arrow::datatypes::{DataType, Field, Float32Type, Float64Type};
use arrow::row::{RowConverter, Rows, SortField};

use super::batch::Batch;
use crate::base::error::{Error, Result};
use crate::base::spark_sql::SparkType;

/// Of one array. Spark's own limit would need more memory than a job has.
pub const MOST_ITEMS: usize = 100_000_000;

pub fn check_item_count(count: usize) -> Result<usize> {
    if count > MOST_ITEMS {
        return Err(Error::usage(
            "this would make more than 100 million items or characters",
        ));
    }
    Ok(count)
}

/// Lists without the items that a slice or a null row hides, so that no work fails on those.
pub fn compact(lists: &ListArray) -> Result<ListArray> {
    let shown: usize = (0..lists.len())
        .filter_map(|row| span(lists, row))
        .map(|span| span.len())
        .sum();
    if shown == lists.values().len() {
        return Ok(lists.clone());
    }
    gather(lists.values(), lists.len(), |row| {
        Ok(span(lists, row).map(|span| span.map(Some)))
    })
}

/// The places of one row's items. A list of one row is a constant.
pub fn span(lists: &ListArray, row: usize) -> Option<Range<usize>> {
    let row = if lists.len() == 1 { 0 } else { row };
    let offsets = lists.value_offsets();
    let places = offsets[row] as usize..offsets[row + 1] as usize;
    lists.is_valid(row).then_some(places)
}

/// The same lists, of other items.
pub fn with_items(lists: &ListArray, items: ArrayRef) -> Result<ArrayRef> {
    Ok(Arc::new(lists_of(
        lists.offsets().clone(),
        items,
        lists.nulls().cloned(),
    )?))
}

pub fn lists_of(
    offsets: OffsetBuffer<i32>,
    items: ArrayRef,
    nulls: Option<NullBuffer>,
) -> Result<ListArray> {
    let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    Ok(ListArray::try_new(field, offsets, items, nulls)?)
}

/// Lists of the `items` at the places that `places` gives for each row. `None` is a null.
pub fn gather<P: IntoIterator<Item = Option<usize>>>(
    items: &ArrayRef,
    rows: usize,
    mut places: impl FnMut(usize) -> Result<Option<P>>,
) -> Result<ListArray> {
    let mut indices = UInt32Builder::new();
    let mut lengths = Vec::with_capacity(rows);
    let mut nulls = NullBufferBuilder::new(rows);
    let mut total = 0;
    for row in 0..rows {
        let row_places = places(row)?;
        nulls.append(row_places.is_some());

        let mut length = 0;
        for place in row_places.into_iter().flatten() {
            indices.append_option(place.map(|place| place as u32));
            length += 1;
        }
        total = check_item_count(total + length)?;
        lengths.push(length);
    }
    let gathered = take(items, &indices.finish(), None)?;
    lists_of(
        OffsetBuffer::from_lengths(lengths),
        gathered,
        nulls.finish(),
    )
}

/// The item at the place that `place` gives for each row.
pub fn pick(
    batch: &Batch,
    items: &ArrayRef,
    mut place: impl FnMut(usize) -> Result<Option<usize>>,
) -> Result<ArrayRef> {
    let mut indices = UInt32Builder::with_capacity(batch.rows);
    for row in 0..batch.rows {
        match place(row) {
            Ok(place) => indices.append_option(place.map(|place| place as u32)),
            Err(_) if batch.is_try => indices.append_null(),
            Err(error) => return Err(error),
        }
    }
    Ok(take(items, &indices.finish(), None)?)
}

/// Maps as lists of their entries.
pub fn entries(maps: &ArrayRef) -> Result<ListArray> {
    let maps = maps.as_map();
    let pairs = Arc::new(maps.entries().clone());
    compact(&lists_of(
        maps.offsets().clone(),
        pairs,
        maps.nulls().cloned(),
    )?)
}

/// Maps with the lengths and nulls of `shape`.
pub fn maps_of(shape: &ListArray, keys: ArrayRef, values: ArrayRef) -> Result<ArrayRef> {
    if keys.logical_null_count() > 0 {
        return Err(Error::usage("a map's key cannot be null"));
    }
    let pair = SparkType::entry_fields(keys.data_type().clone(), values.data_type().clone());
    let pairs = StructArray::try_new(pair.clone(), vec![keys, values], None)?;
    let field = SparkType::entries_field(pair);
    let maps = MapArray::try_new(
        field,
        shape.offsets().clone(),
        pairs,
        shape.nulls().cloned(),
        false,
    )?;
    Ok(Arc::new(maps))
}

pub fn structs_of(
    data_type: &DataType,
    fields: Vec<ArrayRef>,
    nulls: Option<NullBuffer>,
    rows: usize,
) -> Result<ArrayRef> {
    let DataType::Struct(names) = data_type else {
        return Err(Error::bug("a kernel gave structs for another type"));
    };
    let structs = StructArray::try_new_with_length(names.clone(), fields, nulls, rows)?;
    Ok(Arc::new(structs))
}

/// One field of some structs, and null where the struct is.
pub fn field_of(structs: &ArrayRef, index: usize) -> Result<ArrayRef> {
    let field = structs.as_struct().column(index);
    if structs.null_count() == 0 || field.data_type().is_null() {
        return Ok(field.clone());
    }
    Ok(nullif(field, &is_null(structs)?)?)
}

/// With one NaN and one zero. Arrow orders floats by their bits, and a NaN may have a sign.
pub fn with_normal_floats(values: &ArrayRef) -> Result<ArrayRef> {
    Ok(match values.data_type() {
        DataType::Float64 => {
            let normal = |x: f64| if x.is_nan() { f64::NAN } else { x + 0.0 };
            Arc::new(
                values
                    .as_primitive::<Float64Type>()
                    .unary::<_, Float64Type>(normal),
            )
        }
        DataType::Float32 => {
            let normal = |x: f32| if x.is_nan() { f32::NAN } else { x + 0.0 };
            Arc::new(
                values
                    .as_primitive::<Float32Type>()
                    .unary::<_, Float32Type>(normal),
            )
        }
        DataType::List(_) => {
            let lists = values.as_list();
            with_items(lists, with_normal_floats(lists.values())?)?
        }
        DataType::Struct(_) => {
            let fields = values.as_struct().columns().iter().map(with_normal_floats);
            let fields = fields.collect::<Result<_>>()?;
            structs_of(
                values.data_type(),
                fields,
                values.nulls().cloned(),
                values.len(),
            )?
        }
        _ => values.clone(),
    })
}

/// Bytes for each value that compare as Spark compares the values. A null is the least.
pub fn order_keys(values: &ArrayRef) -> Result<Rows> {
    let converter = RowConverter::new(vec![SortField::new(values.data_type().clone())])?;
    Ok(converter.convert_columns(&[with_normal_floats(values)?])?)
}

/// The items of several arguments in one array, so that a place in it names any of them.
pub struct Pool {
    pub items: ArrayRef,
    nulls: Option<NullBuffer>,
    /// Each argument's lists, and where their items start.
    parts: Vec<(ListArray, usize)>,
}

impl Pool {
    /// Of the first `lists` arguments, which are arrays, and the `values` after them, each of which
    /// counts as a list of one.
    pub fn new(batch: &Batch, lists: usize, values: usize) -> Result<Pool> {
        let mut parts = Vec::new();
        let mut start = 0;
        for (index, array) in batch.arrays[..lists + values].iter().enumerate() {
            let part = if index < lists {
                compact(array.as_list())?
            } else {
                lists_of(
                    OffsetBuffer::from_repeated_length(1, array.len()),
                    array.clone(),
                    None,
                )?
            };
            let count = part.values().len();
            parts.push((part, start));
            start += count;
        }

        let arrays: Vec<&dyn Array> = parts
            .iter()
            .map(|(part, _)| part.values().as_ref())
            .collect();
        let items = concat(&arrays)?;
        Ok(Pool {
            nulls: items.logical_nulls(),
            items,
            parts,
        })
    }

    pub fn span(&self, argument: usize, row: usize) -> Option<Range<usize>> {
        let (lists, start) = &self.parts[argument];
        span(lists, row).map(|span| start + span.start..start + span.end)
    }

    /// The places of all arguments' items in one row, unless an array is null.
    pub fn all_places(&self, row: usize) -> Option<Vec<usize>> {
        let mut places = Vec::new();
        for argument in 0..self.parts.len() {
            places.extend(self.span(argument, row)?);
        }
        Some(places)
    }

    pub fn is_null(&self, place: usize) -> bool {
        self.nulls
            .as_ref()
            .is_some_and(|nulls| nulls.is_null(place))
    }

    pub fn keys(&self) -> Result<Rows> {
        order_keys(&self.items)
    }

    /// An array for each row, of the items at the places that `places` gives.
    pub fn arrays<P: IntoIterator<Item = usize>>(
        &self,
        rows: usize,
        mut places: impl FnMut(usize) -> Option<P>,
    ) -> Result<ArrayRef> {
        let lists = gather(&self.items, rows, |row| {
            Ok(places(row).map(|places| places.into_iter().map(Some)))
        })?;
        Ok(Arc::new(lists))
    }
}
