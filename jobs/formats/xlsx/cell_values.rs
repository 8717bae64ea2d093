//! What `calamine` finds in a cell, as our value.

use calamine::{Data, DataRef, ExcelDateTime};
use chrono::{NaiveDate, NaiveTime};

use crate::formats::cells::CellValue;

/// Of a sheet that is held whole.
pub fn held_value(value: &Data) -> CellValue {
    cell_value(&match value {
        Data::Empty => DataRef::Empty,
        Data::Int(number) => DataRef::Int(*number),
        Data::Float(number) => DataRef::Float(*number),
        Data::Bool(boolean) => DataRef::Bool(*boolean),
        Data::String(text) | Data::DurationIso(text) => DataRef::SharedString(text),
        Data::Error(error) => DataRef::Error(error.clone()),
        Data::DateTimeIso(text) => DataRef::DateTimeIso(text.clone()),
        Data::DateTime(serial) => DataRef::DateTime(*serial),
    })
}

pub fn cell_value(value: &DataRef) -> CellValue {
    match value {
        DataRef::Empty => CellValue::Empty,
        DataRef::Int(number) => CellValue::Number(*number as f64),
        DataRef::Float(number) => CellValue::Number(*number),
        DataRef::Bool(boolean) => CellValue::Boolean(*boolean),
        DataRef::SharedString(text) => CellValue::text((*text).into()),
        DataRef::String(text) | DataRef::DurationIso(text) => CellValue::text(text.into()),
        DataRef::Error(error) => CellValue::Text(error.to_string()),
        DataRef::DateTimeIso(text) => from_iso(text),
        DataRef::DateTime(serial) => from_serial(serial),
    }
}

fn from_iso(text: &str) -> CellValue {
    if let Ok(moment) = text.trim_end_matches('Z').parse() {
        CellValue::Moment(moment)
    } else if let Ok(date) = text.parse::<NaiveDate>() {
        CellValue::Moment(date.and_time(NaiveTime::MIN))
    } else if let Ok(time) = text.parse() {
        CellValue::Time(time)
    } else {
        CellValue::text(text.into())
    }
}

/// A number of days that is formatted as a date, a time of day or a duration.
fn from_serial(serial: &ExcelDateTime) -> CellValue {
    // Excel's calendar ends with the year 9999.
    const CALENDAR_DAYS: f64 = 2_958_466.0;

    let days = serial.as_f64();
    if !(0.0..CALENDAR_DAYS).contains(&days) {
        return CellValue::Number(days);
    }
    match serial.as_datetime() {
        Some(moment) if days < 1.0 => CellValue::Time(moment.time()),
        Some(_) if serial.is_duration() => CellValue::Text(duration_text(days)),
        Some(moment) => CellValue::Moment(moment),
        None => CellValue::Number(days),
    }
}

fn duration_text(days: f64) -> String {
    let seconds = (days * 86_400.0).round() as u64;
    format!(
        "{}:{:02}:{:02}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60
    )
}
