//! Whether a fix's `was` is the value that its row has.
//!
//! A spreadsheet respells what it takes for a number or a date, so those go by their meaning.

use crate::base::text::HIDDEN;

/// So few that a digest fits many values, and cannot single out one.
const DIGEST_DIGITS: usize = 6;
/// A spreadsheet rounds only a number that it shows with at least so many digits.
const ROUNDED_DIGITS: usize = 9;
const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];

/// The `was` of a sensitive value.
pub fn salted_digest(value: &str) -> String {
    digest_with(&format!("{:08x}", rand::random::<u32>()), value)
}

fn digest_with(salt: &str, value: &str) -> String {
    let digest = blake3::hash([salt, value.trim()].concat().as_bytes()).to_hex();
    format!("{HIDDEN}:{salt}:{}", &digest[..DIGEST_DIGITS])
}

pub fn is_digest(was: &str) -> bool {
    salt_of(was).is_some()
}

fn salt_of(was: &str) -> Option<&str> {
    let (salt, _) = was
        .strip_prefix(HIDDEN)?
        .strip_prefix(':')?
        .split_once(':')?;
    Some(salt)
}

pub fn is_value(was: &str, value: Option<&str>) -> bool {
    let value = value.unwrap_or_default().trim();
    let was = was.trim();
    let spellings = [Some(was), was.strip_prefix('\'').map(str::trim)];
    spellings
        .into_iter()
        .flatten()
        .any(|was| match salt_of(was) {
            Some(salt) => digest_with(salt, value) == was,
            None if value.is_empty() => was.is_empty() || was == super::sheet::NULL,
            None => {
                is_same_text(was, value) || is_same_number(was, value) || is_same_time(was, value)
            }
        })
}

/// An encoding that lacks a character has `?` in its place.
fn is_same_text(was: &str, value: &str) -> bool {
    let is_flag = ["true", "false"]
        .iter()
        .any(|flag| value.eq_ignore_ascii_case(flag));
    if is_flag {
        return was.eq_ignore_ascii_case(value);
    }
    let [was, value] = [was, value].map(|text| Vec::from_iter(text.chars().filter(|c| *c != '\r')));
    let is_same = |(saved, own): (&char, &char)| saved == own || (*saved == '?' && !own.is_ascii());
    was.len() == value.len() && was.iter().zip(&value).all(is_same)
}

fn is_same_number(was: &str, value: &str) -> bool {
    let mantissa = was.split(['e', 'E']).next().unwrap_or(was);
    let digits = mantissa.chars().filter(char::is_ascii_digit).count();
    let is_rounded = digits >= ROUNDED_DIGITS || mantissa.len() < was.len();
    let significant = mantissa.trim_start_matches(|c| !matches!(c, '1'..='9'));
    let precision = significant
        .chars()
        .filter(char::is_ascii_digit)
        .count()
        .clamp(1, 15)
        - 1;

    readings(was).into_iter().any(|saved| {
        let rounds_to_it =
            |own: f64| format!("{own:.precision$e}") == format!("{saved:.precision$e}");
        readings(value)
            .into_iter()
            .any(|own| own == saved || (is_rounded && rounds_to_it(own)))
    })
}

/// What it may mean, with a decimal point and with a decimal comma.
fn readings(text: &str) -> Vec<f64> {
    let mut bare = text.replace(['$', '€', '£', '%', ' ', '\u{a0}', '+'], "");
    if let Some(debit) = bare
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'))
    {
        bare = format!("-{debit}");
    }
    let read = |(point, group): (char, char)| {
        let (whole, fraction) = bare.split_once(point).unwrap_or((&bare, ""));
        let is_grouped = whole.split(group).skip(1).all(|digits| digits.len() == 3);
        let point = if fraction.is_empty() { "" } else { "." };
        let number: f64 = [&whole.replace(group, ""), point, fraction]
            .concat()
            .parse()
            .ok()?;
        (is_grouped && number.is_finite()).then_some(number)
    };
    [('.', ','), (',', '.')]
        .into_iter()
        .filter_map(read)
        .collect()
}

/// The numbers of a date or time, as they are written.
#[derive(Default)]
struct TimeParts {
    date: Vec<u32>,
    has_month_name: bool,
    /// Hour, minute and second, as far as they are given.
    clock: Vec<u32>,
}

fn is_same_time(was: &str, value: &str) -> bool {
    let (Some(saved), Some(own)) = (TimeParts::of(was), TimeParts::of(value)) else {
        return false;
    };
    // Excel shows a time that has a fraction as `mm:ss.0`.
    if saved.date.is_empty() && was.contains('.') && saved.clock.len() == 2 {
        return own.clock.get(1) == saved.clock.first();
    }
    let part = |clock: &[u32], position: usize| clock.get(position).copied().unwrap_or(0);
    let shown = saved.clock.len().max(2);
    (0..shown).all(|position| part(&saved.clock, position) == part(&own.clock, position))
        && saved.has_date_of(&own)
}

impl TimeParts {
    fn of(text: &str) -> Option<TimeParts> {
        let lowered = text.to_lowercase();
        let bare = lowered
            .trim_end_matches("am")
            .trim_end_matches("pm")
            .trim_end();
        let (date, clock) = match bare.find(':') {
            Some(colon) => bare.split_at(
                bare[..colon]
                    .trim_end_matches(|c: char| c.is_ascii_digit())
                    .len(),
            ),
            None => (bare, ""),
        };

        let mut parts = TimeParts::default();
        let date = date
            .strip_suffix('t')
            .filter(|rest| rest.ends_with(|c: char| c.is_ascii_digit()))
            .unwrap_or(date);
        let words = date.split(['-', '/', '.', ' ', ',']);
        for word in words.filter(|word| !word.is_empty()) {
            let month = MONTHS.iter().position(|name| word.starts_with(name));
            parts.has_month_name |= month.is_some();
            parts
                .date
                .push(month.map(|index| index as u32 + 1).or(word.parse().ok())?);
        }
        for number in clock
            .split('.')
            .next()?
            .split(':')
            .filter(|_| !clock.is_empty())
        {
            parts.clock.push(number.parse().ok()?);
        }
        if let Some(hour) = parts
            .clock
            .first_mut()
            .filter(|_| bare.len() < lowered.len())
        {
            *hour = *hour % 12 + if lowered.ends_with("pm") { 12 } else { 0 };
        }

        let is_time = match parts.date.len() {
            0 => !parts.clock.is_empty(),
            // With a point, two numbers are one with a fraction.
            2 => !date.contains(['.', ',']) || parts.has_month_name,
            count => count == 3,
        };
        is_time.then_some(parts)
    }

    /// A spreadsheet keeps the order of the parts, unless it moves the year or names the month.
    fn has_date_of(&self, other: &TimeParts) -> bool {
        let starts_with_year =
            |parts: &TimeParts| parts.date.first().is_some_and(|first| *first > 31);
        let may_be_reordered = starts_with_year(self) != starts_with_year(other)
            || self.has_month_name != other.has_month_name;
        let [own_year, other_year] =
            [self, other].map(|parts| parts.date.iter().find(|part| **part > 99));
        if own_year
            .zip(other_year)
            .is_some_and(|(own, other)| own != other)
        {
            return false;
        }

        let [own, other] = [self, other].map(|parts| {
            let mut numbers: Vec<u32> = parts.date.iter().map(|part| part % 100).collect();
            if may_be_reordered {
                numbers.sort_unstable();
            }
            numbers
        });
        own == other
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_spreadsheet_respells_is_the_same_value() {
        for (value, saved) in [
            ("-3.50", "-3.5"),
            ("-3.50", "-3,5"),
            ("00123", "123"),
            ("1234.5", "1,234.50"),
            ("123456789012", "1.23457E+11"),
            ("0.123456789012", "0.123456789"),
            ("1e3", "1.00E+03"),
            ("(5)", "-5"),
            ("2025-01-02", "1/2/2025"),
            ("2025-01-02", "02.01.25"),
            ("2025-10-02", "2-Oct-25"),
            ("01/02/2025", "1/2/25"),
            ("2025-01-02 15:04:59", "1/2/2025 15:04"),
            ("2025-01-02T15:04:59", "1/2/2025 3:04:59 PM"),
            ("2025-01-02 15:04:59.250", "04:59.3"),
            ("2025-01", "Jan-25"),
            ("3/4", "4-Mar"),
            ("09:05:00", "9:05:00"),
            ("true", "TRUE"),
            ("=1+1", "'=1+1"),
            ("Łódź", "?ód?"),
        ] {
            assert!(is_value(saved, Some(value)), "{value} as {saved}");
        }
    }

    #[test]
    fn another_value_is_not() {
        for (value, was) in [
            ("1.54", "1.5"),
            ("15", "1,5"),
            ("1.2", "2.1"),
            ("-3", "3"),
            ("123456789013", "123456789012"),
            ("2025-02-01", "2025-01-02"),
            ("02/01/2025", "01/02/2025"),
            ("1925-01-02", "1/2/2025"),
            ("2025-01-02 15:05", "1/2/2025 15:04"),
            ("2025-01-02 15:05", "1/2/2025"),
            ("Ann", "ann"),
            ("x", "?"),
            ("0", ""),
            ("", "0"),
        ] {
            assert!(!is_value(was, Some(value)), "{value} for {was}");
        }
    }

    #[test]
    fn a_digest_fits_its_value_and_differs_each_time() {
        let digest = salted_digest("123-45-6789");
        assert!(is_value(&digest, Some(" 123-45-6789")));
        assert!(!is_value(
            &digest_with("salt", "123-45-6789"),
            Some("123-45-6780")
        ));
        assert_ne!(digest, salted_digest("123-45-6789"));
    }
}
