//! Spark's types, and the Arrow type in which each is held.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{self, DataType, Field, FieldRef, Fields, TimeUnit};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::base::values::{DAY, SECOND, TEXT, storable};

/// Of a decimal.
pub const MOST_DIGITS: u8 = 38;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum SparkType {
    Void,
    Boolean,
    Byte,
    Short,
    Int,
    Long,
    Float,
    Double,
    Decimal(u8, u8),
    Text,
    Binary,
    Date,
    Timestamp,
    TimestampNtz,
    /// Counts months.
    YearMonth(Span),
    /// Counts microseconds.
    DayTime(Span),
    /// What `make_interval` gives: months, days and microseconds together.
    Calendar,
    Array(Box<SparkType>),
    Map(Box<SparkType>, Box<SparkType>),
    Struct(Vec<(String, SparkType)>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum IntervalUnit {
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
}

impl IntervalUnit {
    pub const ALL: [IntervalUnit; 6] = [
        Self::Year,
        Self::Month,
        Self::Day,
        Self::Hour,
        Self::Minute,
        Self::Second,
    ];

    pub fn name(self) -> &'static str {
        ["year", "month", "day", "hour", "minute", "second"][self as usize]
    }

    /// In months or microseconds, whichever its kind of interval counts.
    pub fn size(self) -> i64 {
        [12, 1, DAY, 3600 * SECOND, 60 * SECOND, SECOND][self as usize]
    }
}

/// The units of an interval, as in `day to second`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub first: IntervalUnit,
    pub last: IntervalUnit,
}

impl Span {
    pub const YEAR_TO_MONTH: Span = Span {
        first: IntervalUnit::Year,
        last: IntervalUnit::Month,
    };
    pub const DAY_TO_SECOND: Span = Span {
        first: IntervalUnit::Day,
        last: IntervalUnit::Second,
    };

    pub fn of(unit: IntervalUnit) -> Span {
        Span {
            first: unit,
            last: unit,
        }
    }

    pub fn with(self, other: Span) -> Span {
        Span {
            first: self.first.min(other.first),
            last: self.last.max(other.last),
        }
    }

    pub fn units(self) -> &'static [IntervalUnit] {
        &IntervalUnit::ALL[self.first as usize..=self.last as usize]
    }

    /// `None` if it mixes months with days.
    pub fn interval_type(self) -> Option<SparkType> {
        if self.last <= IntervalUnit::Month {
            return Some(SparkType::YearMonth(self));
        }
        (self.first >= IntervalUnit::Day).then_some(SparkType::DayTime(self))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.first.name())?;
        if self.last != self.first {
            write!(f, " to {}", self.last.name())?;
        }
        Ok(())
    }
}

impl SparkType {
    pub fn array(item: SparkType) -> SparkType {
        SparkType::Array(Box::new(item))
    }

    pub fn map(key: SparkType, value: SparkType) -> SparkType {
        SparkType::Map(Box::new(key), Box::new(value))
    }

    /// In bits, for the integer types.
    pub fn width(&self) -> Option<u32> {
        match self {
            SparkType::Byte => Some(8),
            SparkType::Short => Some(16),
            SparkType::Int => Some(32),
            SparkType::Long => Some(64),
            _ => None,
        }
    }

    pub fn is_integer(&self) -> bool {
        self.width().is_some()
    }

    pub fn is_floating(&self) -> bool {
        matches!(self, SparkType::Float | SparkType::Double)
    }

    pub fn is_decimal(&self) -> bool {
        matches!(self, SparkType::Decimal(..))
    }

    pub fn is_number(&self) -> bool {
        self.is_integer() || self.is_floating() || self.is_decimal()
    }

    pub fn is_timestamp(&self) -> bool {
        matches!(self, SparkType::Timestamp | SparkType::TimestampNtz)
    }

    pub fn is_time(&self) -> bool {
        self.is_timestamp() || *self == SparkType::Date
    }

    pub fn span(&self) -> Option<Span> {
        match self {
            SparkType::YearMonth(span) | SparkType::DayTime(span) => Some(*span),
            _ => None,
        }
    }

    pub fn is_interval(&self) -> bool {
        self.span().is_some() || *self == SparkType::Calendar
    }

    pub fn is_nested(&self) -> bool {
        matches!(
            self,
            SparkType::Array(_) | SparkType::Map(..) | SparkType::Struct(_)
        )
    }

    /// The precision and scale of the decimal that holds every value of an exact number's type.
    pub fn digits(&self) -> Option<(u8, u8)> {
        match self {
            SparkType::Byte => Some((3, 0)),
            SparkType::Short => Some((5, 0)),
            SparkType::Int => Some((10, 0)),
            SparkType::Long => Some((20, 0)),
            SparkType::Decimal(precision, scale) => Some((*precision, *scale)),
            _ => None,
        }
    }

    /// 0 for all but decimals.
    pub fn scale(&self) -> u8 {
        self.digits().map_or(0, |(_, scale)| scale)
    }

    /// Of an array. Any other type has no items.
    pub fn item(&self) -> &SparkType {
        match self {
            SparkType::Array(item) => item,
            _ => &SparkType::Void,
        }
    }

    /// Whether it, or any type inside it, passes `test`.
    pub fn holds(&self, test: fn(&SparkType) -> bool) -> bool {
        test(self)
            || match self {
                SparkType::Array(item) => item.holds(test),
                SparkType::Map(key, value) => key.holds(test) || value.holds(test),
                SparkType::Struct(fields) => fields.iter().any(|(_, field)| field.holds(test)),
                _ => false,
            }
    }

    pub fn to_arrow(&self, zone: Tz) -> DataType {
        match self {
            SparkType::Void => DataType::Null,
            SparkType::Boolean => DataType::Boolean,
            SparkType::Byte => DataType::Int8,
            SparkType::Short => DataType::Int16,
            SparkType::Int => DataType::Int32,
            SparkType::Long => DataType::Int64,
            SparkType::Float => DataType::Float32,
            SparkType::Double => DataType::Float64,
            SparkType::Decimal(precision, scale) => DataType::Decimal128(*precision, *scale as i8),
            SparkType::Text => TEXT,
            SparkType::Binary => DataType::Binary,
            SparkType::Date => DataType::Date32,
            SparkType::Timestamp => {
                DataType::Timestamp(TimeUnit::Microsecond, Some(zone.name().into()))
            }
            SparkType::TimestampNtz => DataType::Timestamp(TimeUnit::Microsecond, None),
            SparkType::YearMonth(_) => DataType::Interval(datatypes::IntervalUnit::YearMonth),
            SparkType::DayTime(_) => DataType::Duration(TimeUnit::Microsecond),
            SparkType::Calendar => DataType::Interval(datatypes::IntervalUnit::MonthDayNano),
            SparkType::Array(item) => DataType::new_list(item.to_arrow(zone), true),
            SparkType::Map(key, value) => {
                let pair = Self::entry_fields(key.to_arrow(zone), value.to_arrow(zone));
                DataType::Map(Self::entries_field(pair), false)
            }
            SparkType::Struct(fields) => {
                let field =
                    |(name, own): &(String, Self)| Field::new(name, own.to_arrow(zone), true);
                DataType::Struct(fields.iter().map(field).collect())
            }
        }
    }

    pub fn entry_fields(key: DataType, value: DataType) -> Fields {
        let key = Field::new("key", key, false);
        Fields::from(vec![key, Field::new("value", value, true)])
    }

    pub fn entries_field(pair: Fields) -> FieldRef {
        Arc::new(Field::new_struct("entries", pair, false))
    }

    /// The type that a table's column of this Arrow type has in Spark.
    pub fn from_arrow(data_type: &DataType) -> SparkType {
        match storable(data_type) {
            DataType::Null => SparkType::Void,
            DataType::Boolean => SparkType::Boolean,
            DataType::Int8 => SparkType::Byte,
            DataType::Int16 => SparkType::Short,
            DataType::Int32 => SparkType::Int,
            DataType::Int64 => SparkType::Long,
            DataType::Float32 => SparkType::Float,
            DataType::Float64 => SparkType::Double,
            DataType::Decimal128(precision, scale) => SparkType::Decimal(precision, scale as u8),
            DataType::Binary => SparkType::Binary,
            DataType::Date32 => SparkType::Date,
            DataType::Timestamp(_, Some(_)) => SparkType::Timestamp,
            DataType::Timestamp(_, None) => SparkType::TimestampNtz,
            DataType::List(item) => SparkType::array(Self::from_arrow(item.data_type())),
            DataType::Struct(fields) => {
                let field =
                    |own: &FieldRef| (own.name().clone(), Self::from_arrow(own.data_type()));
                SparkType::Struct(fields.iter().map(field).collect())
            }
            DataType::Map(entries, _) => match Self::from_arrow(entries.data_type()) {
                SparkType::Struct(pair) => SparkType::map(pair[0].1.clone(), pair[1].1.clone()),
                other => other,
            },
            _ => SparkType::Text,
        }
    }
}

/// As `typeof` spells it.
impl fmt::Display for SparkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            SparkType::Void => f.write_str("void"),
            SparkType::Boolean => f.write_str("boolean"),
            SparkType::Byte => f.write_str("tinyint"),
            SparkType::Short => f.write_str("smallint"),
            SparkType::Int => f.write_str("int"),
            SparkType::Long => f.write_str("bigint"),
            SparkType::Float => f.write_str("float"),
            SparkType::Double => f.write_str("double"),
            SparkType::Decimal(precision, scale) => write!(f, "decimal({precision},{scale})"),
            SparkType::Text => f.write_str("string"),
            SparkType::Binary => f.write_str("binary"),
            SparkType::Date => f.write_str("date"),
            SparkType::Timestamp => f.write_str("timestamp"),
            SparkType::TimestampNtz => f.write_str("timestamp_ntz"),
            SparkType::YearMonth(span) | SparkType::DayTime(span) => write!(f, "interval {span}"),
            SparkType::Calendar => f.write_str("interval"),
            SparkType::Array(item) => write!(f, "array<{item}>"),
            SparkType::Map(key, value) => write!(f, "map<{key},{value}>"),
            SparkType::Struct(fields) => {
                let written: Vec<String> = fields
                    .iter()
                    .map(|(name, field)| format!("{name}:{field}"))
                    .collect();
                write!(f, "struct<{}>", written.join(","))
            }
        }
    }
}
