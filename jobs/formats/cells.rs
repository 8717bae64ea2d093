//! Typed values from SAS files and workbooks, gathered into batches.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, StringViewArray,
    Time64MicrosecondArray, TimestampMicrosecondArray,
};
use arrow::datatypes::{DataType, TimeUnit};
use chrono::{NaiveDateTime, NaiveTime, Timelike};
use serde::{Deserialize, Serialize};

use super::batch::{PendingBatch, RowSink};
use crate::base::error::Result;

/// Doubles hold every whole number up to this.
pub const LARGEST_EXACT: i64 = 1 << 53;

#[derive(Clone, Default, PartialEq)]
pub enum CellValue {
    #[default]
    Empty,
    Text(String),
    Number(f64),
    Boolean(bool),
    /// A date, if it is midnight.
    Moment(NaiveDateTime),
    Time(NaiveTime),
}

impl CellValue {
    pub fn text(text: Cow<str>) -> CellValue {
        if text.is_empty() {
            CellValue::Empty
        } else {
            CellValue::Text(text.into_owned())
        }
    }

    /// The narrowest type that holds it.
    pub fn cell_type(&self) -> Option<CellType> {
        Some(match self {
            CellValue::Empty => return None,
            CellValue::Text(_) => CellType::Text,
            CellValue::Number(number) if is_exact_integer(*number) => CellType::Integer,
            CellValue::Number(_) => CellType::Double,
            CellValue::Boolean(_) => CellType::Boolean,
            CellValue::Moment(moment) if moment.time() == NaiveTime::MIN => CellType::Date,
            CellValue::Moment(_) => CellType::Timestamp,
            CellValue::Time(_) => CellType::Time,
        })
    }

    pub fn text_bytes(&self) -> usize {
        match self {
            CellValue::Text(text) => text.len(),
            _ => 0,
        }
    }

    pub fn is_blank(&self) -> bool {
        match self {
            CellValue::Empty => true,
            CellValue::Text(text) => text.trim().is_empty(),
            _ => false,
        }
    }

    pub fn is_written_as(&self, written: &str) -> bool {
        self.as_text().unwrap_or_default() == written
    }

    fn as_text(&self) -> Option<Cow<'_, str>> {
        match self {
            CellValue::Empty => None,
            CellValue::Text(text) => Some(text.into()),
            other => Some(other.to_string().into()),
        }
    }

    fn as_double(&self) -> Option<f64> {
        match self {
            CellValue::Number(number) => Some(*number),
            _ => None,
        }
    }

    fn as_integer(&self) -> Option<i64> {
        Some(self.as_double()? as i64)
    }

    fn as_boolean(&self) -> Option<bool> {
        match self {
            CellValue::Boolean(boolean) => Some(*boolean),
            _ => None,
        }
    }

    fn as_epoch_days(&self) -> Option<i32> {
        match self {
            CellValue::Moment(moment) => Some(moment.date().to_epoch_days()),
            _ => None,
        }
    }

    fn as_epoch_micros(&self) -> Option<i64> {
        match self {
            CellValue::Moment(moment) => Some(moment.and_utc().timestamp_micros()),
            _ => None,
        }
    }

    fn as_micros_of_day(&self) -> Option<i64> {
        let CellValue::Time(time) = self else {
            return None;
        };
        let seconds = i64::from(time.num_seconds_from_midnight());
        Some(seconds * 1_000_000 + i64::from(time.nanosecond() / 1000))
    }
}

fn is_exact_integer(number: f64) -> bool {
    number.fract() == 0.0 && number.abs() <= LARGEST_EXACT as f64
}

impl fmt::Display for CellValue {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            CellValue::Empty => Ok(()),
            CellValue::Text(text) => text.fmt(f),
            CellValue::Number(number) => number.fmt(f),
            CellValue::Boolean(boolean) => boolean.fmt(f),
            CellValue::Moment(moment) if moment.time() == NaiveTime::MIN => moment.date().fmt(f),
            CellValue::Moment(moment) => moment.fmt(f),
            CellValue::Time(time) => time.fmt(f),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum CellType {
    Text,
    Integer,
    Double,
    Boolean,
    Date,
    Timestamp,
    Time,
}

impl CellType {
    /// The narrowest type that holds both.
    pub fn widen(self, other: CellType) -> CellType {
        use CellType::{Date, Double, Integer, Text, Timestamp};
        match (self, other) {
            _ if self == other => self,
            (Integer | Double, Integer | Double) => Double,
            (Date | Timestamp, Date | Timestamp) => Timestamp,
            _ => Text,
        }
    }

    pub fn data_type(self) -> DataType {
        match self {
            CellType::Text => DataType::Utf8View,
            CellType::Integer => DataType::Int64,
            CellType::Double => DataType::Float64,
            CellType::Boolean => DataType::Boolean,
            CellType::Date => DataType::Date32,
            CellType::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            CellType::Time => DataType::Time64(TimeUnit::Microsecond),
        }
    }

    /// The survey has made sure that each cell is empty or of this type.
    fn array(self, cells: &[CellValue]) -> ArrayRef {
        match self {
            CellType::Text => build::<StringViewArray, _>(cells, CellValue::as_text),
            CellType::Integer => build::<Int64Array, _>(cells, CellValue::as_integer),
            CellType::Double => build::<Float64Array, _>(cells, CellValue::as_double),
            CellType::Boolean => build::<BooleanArray, _>(cells, CellValue::as_boolean),
            CellType::Date => build::<Date32Array, _>(cells, CellValue::as_epoch_days),
            CellType::Timestamp => {
                build::<TimestampMicrosecondArray, _>(cells, CellValue::as_epoch_micros)
            }
            CellType::Time => {
                build::<Time64MicrosecondArray, _>(cells, CellValue::as_micros_of_day)
            }
        }
    }
}

fn build<'a, A, T>(cells: &'a [CellValue], value: impl Fn(&'a CellValue) -> Option<T>) -> ArrayRef
where
    A: Array + FromIterator<Option<T>> + 'static,
{
    Arc::new(cells.iter().map(value).collect::<A>())
}

struct CellColumn {
    cell_type: CellType,
    cells: Vec<CellValue>,
}

impl CellColumn {
    /// Gives the cells so far, and starts again.
    fn finish(&mut self) -> ArrayRef {
        let cells = std::mem::take(&mut self.cells);
        self.cell_type.array(&cells)
    }
}

pub struct CellRows<'a> {
    columns: Vec<CellColumn>,
    batch: PendingBatch,
    sink: RowSink<'a>,
}

impl<'a> CellRows<'a> {
    pub fn new(types: impl IntoIterator<Item = CellType>, sink: RowSink<'a>) -> Self {
        let columns = types
            .into_iter()
            .map(|cell_type| CellColumn {
                cell_type,
                cells: Vec::new(),
            })
            .collect();
        CellRows {
            columns,
            batch: PendingBatch::default(),
            sink,
        }
    }

    /// Takes one cell for each column.
    pub fn push(
        &mut self,
        cells: impl IntoIterator<Item = CellValue>,
        unparsed: Option<&str>,
    ) -> Result<()> {
        let mut bytes = 0;
        for (column, cell) in self.columns.iter_mut().zip(cells) {
            bytes += cell.text_bytes();
            column.cells.push(cell);
        }

        self.batch.add_row(self.columns.len(), bytes, unparsed);
        if self.batch.is_full() {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        let arrays = self.columns.iter_mut().map(CellColumn::finish).collect();
        self.batch.flush(arrays, self.sink)
    }
}
