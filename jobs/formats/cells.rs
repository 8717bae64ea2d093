//! Typed values from SAS files and workbooks, gathered into batches.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, StringViewArray,
    Time64MicrosecondArray, TimestampMicrosecondArray,
};
use arrow::datatypes::{DataType, TimeUnit};
use chrono::{NaiveDateTime, NaiveTime, Timelike};
use serde::{Deserialize, Serialize};

use super::Sink;
use super::text_rows::Tally;
use crate::base::error::Result;

/// Doubles hold every whole number up to this.
pub const LARGEST_EXACT: i64 = 1 << 53;

#[derive(Clone, PartialEq)]
pub enum Cell {
    Empty,
    Text(String),
    Number(f64),
    Boolean(bool),
    /// A date, if it is midnight.
    Moment(NaiveDateTime),
    Time(NaiveTime),
}

impl Cell {
    pub fn text(text: Cow<str>) -> Cell {
        if text.is_empty() {
            Cell::Empty
        } else {
            Cell::Text(text.into_owned())
        }
    }

    /// The narrowest type that holds it.
    pub fn cell_type(&self) -> Option<CellType> {
        Some(match self {
            Cell::Empty => return None,
            Cell::Text(_) => CellType::Text,
            Cell::Number(number)
                if number.fract() == 0.0 && number.abs() <= LARGEST_EXACT as f64 =>
            {
                CellType::Integer
            }
            Cell::Number(_) => CellType::Double,
            Cell::Boolean(_) => CellType::Boolean,
            Cell::Moment(moment) if moment.time() == NaiveTime::MIN => CellType::Date,
            Cell::Moment(_) => CellType::Timestamp,
            Cell::Time(_) => CellType::Time,
        })
    }

    pub fn text_bytes(&self) -> usize {
        if let Cell::Text(text) = self {
            text.len()
        } else {
            0
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Cell::Empty => Ok(()),
            Cell::Text(text) => text.fmt(f),
            Cell::Number(number) => number.fmt(f),
            Cell::Boolean(boolean) => boolean.fmt(f),
            Cell::Moment(moment) if moment.time() == NaiveTime::MIN => moment.date().fmt(f),
            Cell::Moment(moment) => moment.fmt(f),
            Cell::Time(time) => time.fmt(f),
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
    fn array(self, cells: &[Cell]) -> ArrayRef {
        let numbers = cells.iter().map(|cell| {
            if let Cell::Number(number) = cell {
                Some(*number)
            } else {
                None
            }
        });
        let moments = cells.iter().map(|cell| {
            if let Cell::Moment(moment) = cell {
                Some(*moment)
            } else {
                None
            }
        });
        match self {
            CellType::Text => Arc::new(StringViewArray::from_iter(cells.iter().map(
                |cell| match cell {
                    Cell::Empty => None,
                    Cell::Text(text) => Some(Cow::from(text)),
                    other => Some(other.to_string().into()),
                },
            ))),
            CellType::Integer => Arc::new(Int64Array::from_iter(
                numbers.map(|number| Some(number? as i64)),
            )),
            CellType::Double => Arc::new(Float64Array::from_iter(numbers)),
            CellType::Boolean => Arc::new(BooleanArray::from_iter(cells.iter().map(|cell| {
                if let Cell::Boolean(boolean) = cell {
                    Some(*boolean)
                } else {
                    None
                }
            }))),
            CellType::Date => Arc::new(Date32Array::from_iter(
                moments.map(|at| Some(at?.date().to_epoch_days())),
            )),
            CellType::Timestamp => Arc::new(TimestampMicrosecondArray::from_iter(
                moments.map(|at| Some(at?.and_utc().timestamp_micros())),
            )),
            CellType::Time => Arc::new(Time64MicrosecondArray::from_iter(cells.iter().map(
                |cell| {
                    let Cell::Time(time) = cell else { return None };
                    Some(
                        i64::from(time.num_seconds_from_midnight()) * 1_000_000
                            + i64::from(time.nanosecond() / 1000),
                    )
                },
            ))),
        }
    }
}

pub struct CellRows<'a> {
    columns: Vec<(CellType, Vec<Cell>)>,
    tally: Tally,
    sink: Sink<'a>,
}

impl<'a> CellRows<'a> {
    pub fn new(types: impl IntoIterator<Item = CellType>, sink: Sink<'a>) -> Self {
        let columns = types
            .into_iter()
            .map(|cell_type| (cell_type, Vec::new()))
            .collect();
        CellRows {
            columns,
            tally: Tally::default(),
            sink,
        }
    }

    /// Takes one cell for each column.
    pub fn push(
        &mut self,
        cells: impl IntoIterator<Item = Cell>,
        unparsed: Option<&str>,
    ) -> Result<()> {
        let mut bytes = 0;
        for ((_, column), cell) in self.columns.iter_mut().zip(cells) {
            bytes += cell.text_bytes();
            column.push(cell);
        }
        if self.tally.add_row(self.columns.len(), bytes, unparsed) {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        let columns = self
            .columns
            .iter_mut()
            .map(|(cell_type, cells)| cell_type.array(&std::mem::take(cells)));
        self.tally.hand_on(columns.collect(), self.sink)
    }
}
