//! Partition values, as the log and the folders spell them.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StringArray, StringViewArray};
use arrow::datatypes::{DataType, Date32Type, TimestampMicrosecondType};

use crate::base::error::{Error, Result};
use crate::base::text::file_name_part;
use crate::base::values::{DAY, Zone, conform, storable, to_text};

/// File systems allow 255 bytes.
const LONGEST_FOLDER: usize = 250;

/// As the Delta protocol recommends.
pub fn to_log(column: &str, values: &ArrayRef) -> Result<StringViewArray> {
    if !are_in_calendar(values) {
        return Err(Error::usage(format!(
            "the partition column `{column}` has a value outside the years 1 to 9999 (in UTC), \
             which no reader could open; leave those rows out, or partition by another column"
        )));
    }
    match values.as_primitive_opt::<TimestampMicrosecondType>() {
        Some(instants) => Ok(instants
            .iter()
            .map(|time| time.map(spell_instant))
            .collect()),
        None => to_text(values),
    }
}

fn are_in_calendar(values: &ArrayRef) -> bool {
    match values.data_type() {
        DataType::Date32 => {
            let mut days = values.as_primitive::<Date32Type>().iter().flatten();
            days.all(|day| Zone::is_in_calendar(i64::from(day).saturating_mul(DAY)))
        }
        DataType::Timestamp(..) => {
            let times = values.as_primitive::<TimestampMicrosecondType>();
            times.iter().flatten().all(Zone::is_in_calendar)
        }
        _ => true,
    }
}

/// Without the `Z`, Spark would read an instant in its session's zone.
fn spell_instant(instant: i64) -> String {
    Zone::civil(instant)
        .format("%Y-%m-%dT%H:%M:%S%.6fZ")
        .to_string()
}

/// A value from the log, as an array of one. Empty text is null there.
pub fn from_log(text: &Option<String>, data_type: &DataType) -> Result<ArrayRef> {
    let text = text.as_deref().filter(|text| !text.is_empty());
    let text: ArrayRef = Arc::new(StringArray::from(vec![text]));
    let stored = conform(&text, &storable(data_type)).map_err(|error| {
        Error::input(format!(
            "a partition value cannot be read ({error}); use --full-refresh"
        ))
    })?;
    conform(&stored, data_type)
}

/// Hive's `column=value/`, from which some readers take the value. One too long for a folder only
/// hints at it.
pub fn folder(column: &str, value: Option<&str>) -> String {
    let value = value.unwrap_or("__HIVE_DEFAULT_PARTITION__");
    let name = format!("{}={}", hive_escaped(column), hive_escaped(value));
    if name.len() <= LONGEST_FOLDER {
        return name + "/";
    }
    format!("{}={}/", file_name_part(column), file_name_part(value))
}

fn hive_escaped(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if character.is_ascii_control() || "\"#%'*/:=?[\\]^{".contains(character) {
            escaped += &format!("%{:02X}", character as u32);
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// Whether a folder inside a table holds data files. A partition's may start with any character.
pub fn is_data_folder(relative: &str) -> bool {
    let first = relative.split('/').next().unwrap_or_default();
    first.contains('=') || !first.starts_with(['_', '.'])
}
