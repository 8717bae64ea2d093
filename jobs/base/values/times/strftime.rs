//! Reads a time by a strftime pattern, as Python does where `chrono` would read it otherwise.

use chrono::NaiveDate;
use chrono::format::{Fixed, Item, Numeric, Parsed, StrftimeItems, parse_and_remainder};

use super::moment::Moment;
use crate::base::values::zone::SECOND;

pub struct StrftimePattern {
    items: Vec<Item<'static>>,
    /// It ends in a plain `Z` after a time of day, which says that the time is in UTC.
    is_in_utc: bool,
}

impl StrftimePattern {
    pub fn new(format: &str) -> Option<StrftimePattern> {
        // With its point, a fraction may be left out.
        let pattern = format.replace(".%f", "%.f");
        let has_hour = ["%H", "%I", "%T", "%R"]
            .iter()
            .any(|field| format.contains(field));
        Some(StrftimePattern {
            items: StrftimeItems::new(&pattern).parse_to_owned().ok()?,
            is_in_utc: has_hour && format.ends_with('Z') && !format.ends_with("%Z"),
        })
    }

    pub fn parse(&self, text: &str) -> Option<Moment> {
        let mut parsed = Parsed::new();
        let mut rest = text;
        for item in &self.items {
            rest = read_item(item, rest, &mut parsed)?;
        }
        if !rest.is_empty() {
            return None;
        }
        if let Some(seconds) = parsed.timestamp() {
            let fraction = i64::from(parsed.nanosecond().unwrap_or(0) / 1000);
            return seconds
                .checked_mul(SECOND)?
                .checked_add(fraction)
                .map(Moment::Instant);
        }

        // The setters refuse to change what was parsed, so they only fill gaps.
        let date = parsed
            .to_naive_date()
            .ok()
            .or_else(|| first_day_of_period(parsed.clone()))?;
        if parsed.hour_mod_12().is_none() {
            parsed.set_hour(0).ok()?;
        }
        let _ = parsed.set_minute(0);
        let time = date
            .and_time(parsed.to_naive_time().ok()?)
            .and_utc()
            .timestamp_micros();

        let offset = parsed.offset().or(self.is_in_utc.then_some(0));
        Some(Moment::from_clock(
            time,
            offset.map(|seconds| i64::from(seconds) * SECOND),
        ))
    }
}

/// Gives the text that is left.
fn read_item<'t>(item: &Item, text: &'t str, parsed: &mut Parsed) -> Option<&'t str> {
    let digits = || text.bytes().take_while(u8::is_ascii_digit).count();
    match item {
        // `%Y` would take the 24 of 1/2/24 for the year 24.
        Item::Numeric(Numeric::Year, _) if (1..4).contains(&digits()) => None,
        // `%f` is a fraction, and would be taken for a count of nanoseconds.
        Item::Numeric(Numeric::Nanosecond, _) => {
            let (fraction, rest) = text.split_at(digits().min(9));
            let scale = 10_i64.pow(9 - fraction.len() as u32);
            parsed
                .set_nanosecond(fraction.parse::<i64>().ok()? * scale)
                .ok()?;
            Some(rest)
        }
        Item::Fixed(Fixed::TimezoneName) => read_zone_name(text, parsed),
        _ => parse_and_remainder(parsed, text, std::iter::once(item)).ok(),
    }
}

/// `%Z` would pass over any name. One such as `IST` has several meanings, so it is read only after
/// an offset.
fn read_zone_name<'t>(text: &'t str, parsed: &mut Parsed) -> Option<&'t str> {
    let (name, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_alphabetic).count());
    if parsed.offset().is_some() {
        return Some(rest);
    }
    let is_utc = ["UTC", "GMT", "Z"]
        .iter()
        .any(|own| own.eq_ignore_ascii_case(name));
    if !is_utc && !name.is_empty() {
        return None;
    }
    if is_utc && !rest.starts_with(['+', '-']) {
        return parsed.set_offset(0).ok().map(|()| rest);
    }
    parse_and_remainder(parsed, rest, StrftimeItems::new("%#z")).ok()
}

/// For a pattern that names only a month or a year.
fn first_day_of_period(mut parsed: Parsed) -> Option<NaiveDate> {
    let _ = parsed.set_month(1);
    let _ = parsed.set_day(1);
    parsed.to_naive_date().ok()
}
