//! The types that a pipeline may declare for a column.

use std::fmt;

use arrow::datatypes::{DataType, TimeUnit};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::storage_types::TEXT;
use crate::base::text::unknown;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ColumnType {
    String,
    Int,
    Long,
    Double,
    Decimal(u8, i8),
    Boolean,
    Date,
    Timestamp,
    Coordinate,
}

impl ColumnType {
    /// The types that take no arguments.
    const PLAIN: [ColumnType; 8] = [
        ColumnType::String,
        ColumnType::Int,
        ColumnType::Long,
        ColumnType::Double,
        ColumnType::Boolean,
        ColumnType::Date,
        ColumnType::Timestamp,
        ColumnType::Coordinate,
    ];

    pub fn named(name: &str) -> Result<ColumnType, String> {
        const DECIMAL_HELP: &str = "write a decimal as \"decimal(p,s)\", in quotes inside {...}, \
                                    with p from 1 to 38 and s up to p";

        let compact = name.to_lowercase().replace(' ', "");
        if let Some(arguments) = compact.strip_prefix("decimal") {
            return parse_decimal(arguments).ok_or_else(|| DECIMAL_HELP.into());
        }
        if let Some(plain) = Self::PLAIN
            .iter()
            .find(|plain| plain.to_string() == compact)
        {
            return Ok(*plain);
        }

        if let Some(ours) = our_name_for(&compact) {
            return Err(format!("unknown type `{name}`; did you mean `{ours}`?"));
        }
        let plain_names = Self::PLAIN.iter().map(ColumnType::to_string);
        Err(unknown(
            "type",
            name,
            plain_names.chain(["decimal(p,s)".into()]),
        ))
    }

    pub fn is_temporal(self) -> bool {
        matches!(self, ColumnType::Date | ColumnType::Timestamp)
    }

    pub fn data_type(self, zone: Tz) -> DataType {
        match self {
            ColumnType::String => TEXT,
            ColumnType::Int => DataType::Int32,
            ColumnType::Long => DataType::Int64,
            ColumnType::Double | ColumnType::Coordinate => DataType::Float64,
            ColumnType::Decimal(precision, scale) => DataType::Decimal128(precision, scale),
            ColumnType::Boolean => DataType::Boolean,
            ColumnType::Date => DataType::Date32,
            ColumnType::Timestamp => {
                DataType::Timestamp(TimeUnit::Microsecond, Some(zone.name().into()))
            }
        }
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ColumnType::Decimal(precision, scale) => write!(f, "decimal({precision},{scale})"),
            other => f.write_str(&format!("{other:?}").to_lowercase()),
        }
    }
}

/// Reads the `(p,s)` that follows `decimal`.
fn parse_decimal(arguments: &str) -> Option<ColumnType> {
    let inside = arguments.strip_prefix('(')?.strip_suffix(')')?;
    let (precision, scale) = inside.split_once(',')?;
    let precision: u8 = precision.parse().ok()?;
    let scale: u8 = scale.parse().ok()?;

    let is_valid = (1..=38).contains(&precision) && scale <= precision;
    is_valid.then_some(ColumnType::Decimal(precision, scale as i8))
}

/// Our name for a type that SQL users know by another.
fn our_name_for(sql_name: &str) -> Option<&'static str> {
    match sql_name {
        "bigint" => Some("long"),
        "float" => Some("double"),
        "varchar" => Some("string"),
        _ => None,
    }
}
