//! Gives a column its declared type. A value that cannot take it is reported, never quietly made
//! null.

mod from_text;
mod from_typed;
mod moments;
mod rows;
mod typing;

use arrow::array::{Array, ArrayRef};
use chrono_tz::Tz;

use self::rows::ValueFault;
use super::casts::conform;
use super::clean::{Failures, clean_text};
use super::column_type::ColumnType;
use super::numbers::{parse_double, symbol_of};
use super::spelling::to_text;
use super::times::DayOrder;
use crate::base::error::Result;
use crate::base::text::shown;

pub use typing::Typing;

impl Typing {
    /// Text must have been through `clean_text`. Failed rows are null in the result.
    pub fn apply(
        &self,
        values: &ArrayRef,
        zone: Tz,
        order: Option<DayOrder>,
    ) -> Result<(ArrayRef, Failures)> {
        let without_nulls;
        let values = if self.nulls.is_empty() {
            values
        } else {
            without_nulls = clean_text(values, &self.nulls)?;
            &without_nulls
        };
        let converted = match from_typed::convert(self, values, zone)? {
            Some(converted) => converted,
            None => from_text::convert(self, values, zone, order)?,
        };

        let mut failures = Vec::with_capacity(converted.faults.len());
        for (row, fault) in converted.faults {
            let text = to_text(&values.slice(row, 1))?;
            failures.push((row, self.describe_fault(text.value(0), fault)));
        }

        let typed = conform(&converted.values, &self.target.data_type(zone))?;
        Ok((typed, failures))
    }

    fn describe_fault(&self, text: &str, fault: ValueFault) -> String {
        let value = shown(text);
        match fault {
            ValueFault::Because(reason) => format!("{value} {reason}"),
            ValueFault::NotOfType => {
                format!("{value} is not a valid {}{}", self.target, self.hint(text))
            }
        }
    }

    /// What may help with a text that is not of the type, in brackets after a space.
    fn hint(&self, text: &str) -> String {
        if !self.formats.is_empty() {
            return format!(" (formats: {})", self.formats.join(", "));
        }
        let is_serial = text
            .parse()
            .is_ok_and(|days: f64| (10_000.0..80_000.0).contains(&days));
        if self.target.is_temporal() && is_serial {
            return " (see `formats: excel`)".into();
        }
        if self.target.is_temporal() || self.target == ColumnType::Boolean {
            return String::new();
        }

        let is_number = parse_double(text, self.decimal_comma).is_some();
        if !is_number && parse_double(text, !self.decimal_comma).is_some() {
            " (see `decimal_comma`)".into()
        } else if is_number && matches!(self.target, ColumnType::Decimal(..)) {
            " (too many digits)".into()
        } else if symbol_of(text)
            .is_some_and(|symbol| symbol != text && !self.symbols.iter().any(|own| own == symbol))
        {
            " (see `symbols`)".into()
        } else {
            String::new()
        }
    }
}
