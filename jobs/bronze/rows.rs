//! Fits a source's rows to the table's columns. What does not fit goes to `_rescued`.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int64Array, StringViewArray, make_comparator,
    new_null_array,
};
use arrow::datatypes::{DataType, Field, Int64Type, TimeUnit, TimestampNanosecondType};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::table_name::{RESCUED, RUN_ID, SOURCE_FILE, SOURCE_ROW};
use crate::base::values::{TEXT, conform, repeated, storable, to_text, widen_to, with_leaves};
use crate::formats::Rows;
use crate::lake::Destination;

#[derive(Clone, Serialize, Deserialize)]
pub struct Mapping {
    pub source: String,
    /// The names of the source's columns, in its order.
    pub columns: Vec<String>,
    /// Columns that come from `key=value` folders.
    pub folders: IndexMap<String, Option<String>>,
    /// Columns that the table does not take.
    pub rescued: Vec<String>,
}

/// Where a column of the table comes from.
enum Origin {
    Column(usize),
    /// The same in every row. The array is made once and sliced.
    Constant(Option<String>, ArrayRef),
    RowNumber,
    Rescued,
}

pub struct Fitter<'a> {
    mapping: &'a Mapping,
    destination: &'a Destination,
    origins: Vec<Origin>,
    first_row: u64,
    pub rows: u64,
    pub unparsed: u64,
    /// For each column of the table.
    pub nulls: Vec<u64>,
}

impl<'a> Fitter<'a> {
    pub fn new(mapping: &'a Mapping, destination: &'a Destination, first_row: u64) -> Self {
        let positions: IndexMap<&String, usize> = mapping.columns.iter().zip(0..).collect();
        let origin = |field: &Field| {
            let constant = |text: Option<&String>| {
                Origin::Constant(text.cloned(), new_null_array(field.data_type(), 0))
            };
            match field.name().as_str() {
                SOURCE_FILE => constant(Some(&mapping.source)),
                SOURCE_ROW => Origin::RowNumber,
                RUN_ID => constant(Some(&destination.run_id)),
                RESCUED => Origin::Rescued,
                name => positions.get(field.name()).map_or_else(
                    || constant(mapping.folders.get(name).and_then(Option::as_ref)),
                    |position| Origin::Column(*position),
                ),
            }
        };
        let origins: Vec<Origin> = destination
            .schema
            .fields()
            .iter()
            .map(|field| origin(field))
            .collect();
        Fitter {
            mapping,
            destination,
            nulls: vec![0; origins.len()],
            origins,
            first_row,
            rows: 0,
            unparsed: 0,
        }
    }

    /// The position in the source of the table's column at `position`.
    pub fn source_position(&self, position: usize) -> Option<usize> {
        if let Origin::Column(position) = self.origins[position] {
            Some(position)
        } else {
            None
        }
    }

    /// The next rows of the source, as the table's columns.
    pub fn fit(&mut self, rows: &Rows) -> Result<Vec<ArrayRef>> {
        crate::base::runtime::check_not_stopped()?;
        crate::base::progress::advance(rows.len);
        let first = (self.first_row + self.rows) as i64 + 1;
        let rescued = self.rescue(rows)?;
        let columns = self
            .origins
            .iter_mut()
            .zip(self.destination.schema.fields())
            .map(|(origin, field)| match origin {
                Origin::Column(position) => {
                    let column = rows.columns.get(*position).ok_or_else(|| {
                        Error::retry("its columns changed while it was being read; run again")
                    })?;
                    fitted(column, field.data_type())
                        .map_err(|error| Error::input(format!("column {}: {error}", field.name())))
                }
                Origin::Constant(text, array) => {
                    if array.len() < rows.len {
                        *array = text.as_ref().map_or_else(
                            || Ok(new_null_array(field.data_type(), rows.len)),
                            |text| repeated(text, rows.len),
                        )?;
                    }
                    Ok(array.slice(0, rows.len))
                }
                Origin::RowNumber => Ok(Arc::new(Int64Array::from_iter_values(
                    first..first + rows.len as i64,
                )) as ArrayRef),
                Origin::Rescued => Ok(rescued.clone()),
            });
        let columns = columns.collect::<Result<Vec<_>>>()?;
        self.nulls
            .iter_mut()
            .zip(&columns)
            .for_each(|(nulls, column)| *nulls += column.null_count() as u64);
        self.rows += rows.len as u64;
        self.unparsed += rows
            .unparsed
            .as_ref()
            .map_or(0, |texts| texts.len() - texts.null_count()) as u64;
        Ok(columns)
    }

    /// `_raw` comes first, which is how silver spots it.
    fn rescue(&self, rows: &Rows) -> Result<ArrayRef> {
        let mut leftovers: Vec<(&str, StringViewArray)> = rows
            .unparsed
            .iter()
            .map(|texts| ("_raw", texts.into()))
            .collect();
        for (name, column) in self.mapping.columns.iter().zip(&rows.columns) {
            if self.mapping.rescued.contains(name) {
                leftovers.push((name, to_text(column)?));
            } else if let Some(too_fine) = with_nanoseconds(column)? {
                leftovers.push((name, too_fine));
            }
        }
        for (name, value) in self
            .mapping
            .folders
            .iter()
            .filter(|(name, _)| self.mapping.rescued.contains(name))
        {
            leftovers.push((
                name,
                std::iter::repeat_n(value.as_deref(), rows.len).collect(),
            ));
        }
        if leftovers.is_empty() {
            return Ok(new_null_array(&TEXT, rows.len));
        }
        let json = |row: usize| {
            let present = leftovers.iter().filter(|(_, texts)| texts.is_valid(row));
            let object: serde_json::Map<_, _> = present
                .map(|(name, texts)| (name.to_string(), texts.value(row).into()))
                .collect();
            (!object.is_empty()).then(|| serde_json::Value::Object(object).to_string())
        };
        Ok(Arc::new(
            (0..rows.len).map(json).collect::<StringViewArray>(),
        ))
    }
}

/// A value goes by way of its own stored type, as it would have had its file arrived first.
fn fitted(column: &ArrayRef, shared: &DataType) -> Result<ArrayRef> {
    let own = conform(column, &storable(column.data_type()))?;
    // The shared type was chosen from what the file says of its values, which need not be true.
    if let Some(longs) = own
        .as_primitive_opt::<Int64Type>()
        .filter(|_| shared.is_floating())
        && let Some(long) = longs
            .iter()
            .flatten()
            .find(|long| long.unsigned_abs() > 1 << 53)
    {
        return Err(Error::input(format!(
            "it holds {long}, against its own statistics, and a double would round that"
        )));
    }
    widen_to(&own, shared)
}

/// The values that are finer than the microseconds which Delta holds, as text. `None` when there are none.
fn with_nanoseconds(column: &ArrayRef) -> Result<Option<StringViewArray>> {
    let mut has_nanoseconds = false;
    let coarse_type = with_leaves(column.data_type(), &mut |leaf| match leaf {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            has_nanoseconds = true;
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        other => other.clone(),
    });
    if !has_nanoseconds {
        return Ok(None);
    }

    let fits = match column.as_primitive_opt::<TimestampNanosecondType>() {
        Some(times) => BooleanArray::from_unary(times, |time| time % 1000 == 0),
        None => {
            let coarse = conform(&conform(column, &coarse_type)?, column.data_type())?;
            let compare = make_comparator(column, &coarse, Default::default())?;
            (0..column.len())
                .map(|row| Some(compare(row, row).is_eq()))
                .collect()
        }
    };
    (fits.false_count() > 0)
        .then(|| to_text(&arrow::compute::nullif(column, &fits)?))
        .transpose()
}
