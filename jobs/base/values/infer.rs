//! What all the values of a text column show about its type.

use arrow::array::StringViewArray;
use serde::{Deserialize, Serialize};

use super::convert::ColumnType;
use super::numbers::{parse_double, plain_number};
use super::times::{OrderEvidence, Spelling};

const WHOLE: u16 = 1;
/// A whole number that a double would round.
const WIDE: u16 = 1 << 1;
const FRACTION: u16 = 1 << 2;
const NOT_FINITE: u16 = 1 << 3;
/// `1,234`: a thousand, or one and a bit.
const ONE_COMMA: u16 = 1 << 4;
/// `1,5`, with no decimal comma declared.
const DECIMAL_COMMA: u16 = 1 << 5;
const FLAG: u16 = 1 << 6;
const DATE: u16 = 1 << 7;
const TIMESTAMP: u16 = 1 << 8;
const OTHER: u16 = 1 << 9;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    /// How many values are not null.
    pub values: u64,
    /// The kinds of value seen, as bits. Lakes store this, so bits keep their meaning.
    kinds: u16,
    pub dates: OrderEvidence,
}

pub enum Inferred {
    Type(ColumnType),
    /// Stays text, for this reason.
    Ambiguous(String),
}

impl Evidence {
    /// `texts` are trimmed, and `rows` numbers them.
    pub fn observe(&mut self, texts: &StringViewArray, rows: &[i64], decimal_comma: bool) {
        for (text, row) in texts
            .iter()
            .zip(rows)
            .filter_map(|(text, row)| Some((text.filter(|text| !text.is_empty())?, row)))
        {
            self.kinds |=
                number_kind(text, decimal_comma).unwrap_or_else(|| self.other_kind(text, *row));
        }
    }

    /// Notes only what settles the order of day and month.
    pub fn observe_dates(&mut self, texts: &StringViewArray, rows: &[i64]) {
        let starts_with_year = |text: &str| {
            text.as_bytes()
                .get(..3)
                .is_some_and(|start| start.iter().all(u8::is_ascii_digit))
        };
        for (text, row) in texts.iter().zip(rows) {
            if let Some(text) = text.filter(|text| !starts_with_year(text)) {
                self.dates.observe(Spelling::of(text), *row, text);
            }
        }
    }

    fn other_kind(&mut self, text: &str, row: i64) -> u16 {
        if ["true", "false", "yes", "no"]
            .iter()
            .any(|word| word.eq_ignore_ascii_case(text))
        {
            return FLAG;
        }
        let is_only_digits = text.bytes().all(|byte| byte.is_ascii_digit());
        match Spelling::of(text) {
            spelling if spelling == Spelling::Unreadable || is_only_digits => OTHER,
            spelling => {
                self.dates.observe(spelling, row, text);
                if text.contains(':') { TIMESTAMP } else { DATE }
            }
        }
    }

    pub fn merge(&mut self, other: Evidence) {
        self.values += other.values;
        self.kinds |= other.kinds;
        self.dates.merge(other.dates);
    }

    /// The type of a column, from its evidence in each named file.
    pub fn infer<'a>(files: impl Iterator<Item = (&'a str, &'a Evidence)> + Clone) -> Inferred {
        let kinds = files
            .clone()
            .fold(0, |kinds, (_, evidence)| kinds | evidence.kinds);
        let only = |allowed: u16| kinds & !allowed == 0;
        let has = |kind: u16| kinds & kind != 0;
        let target = if only(NOT_FINITE) {
            ColumnType::String
        } else if only(WHOLE | WIDE) {
            ColumnType::Long
        } else if only(WHOLE | NOT_FINITE | FRACTION)
            || (has(FRACTION) && only(WHOLE | NOT_FINITE | FRACTION | ONE_COMMA))
        {
            ColumnType::Double
        } else if has(ONE_COMMA | DECIMAL_COMMA)
            && only(WHOLE | FRACTION | ONE_COMMA | DECIMAL_COMMA)
        {
            return Inferred::Ambiguous(
                "its commas may be decimal commas; give it a type, or set `decimal_comma`".into(),
            );
        } else if only(FLAG) {
            ColumnType::Boolean
        } else if only(DATE | TIMESTAMP) {
            if let Some((file, why)) = files
                .clone()
                .find_map(|(file, evidence)| Some((file, evidence.dates.order().err()?)))
            {
                return Inferred::Ambiguous(format!(
                    "its dates are ambiguous in {file}: {why}; give it a type and `formats`"
                ));
            }
            if has(TIMESTAMP) {
                ColumnType::Timestamp
            } else {
                ColumnType::Date
            }
        } else {
            ColumnType::String
        };
        Inferred::Type(target)
    }
}

fn number_kind(text: &str, decimal_comma: bool) -> Option<u16> {
    let Some(value) = parse_double(text, decimal_comma) else {
        return parse_double(text, true)
            .filter(|_| !decimal_comma)
            .map(|_| DECIMAL_COMMA);
    };
    let plain = plain_number(text, decimal_comma)?;
    let digits = plain.trim_start_matches('-').as_bytes();
    // Leading zeros, a plus sign, spaces, `(212)` and `12E3` mark codes and telephone numbers.
    let has_bare_exponent =
        text.contains(['e', 'E']) && !digits.iter().any(|byte| b".-+".contains(byte));
    let is_bracketed_whole =
        (text.starts_with('(') || text.ends_with('-')) && !digits.contains(&b'.');
    let is_code = is_bracketed_whole
        || matches!(digits, [b'0', b'0'..=b'9', ..])
        || text.starts_with('+')
        || text.contains(' ')
        || has_bare_exponent;
    Some(match plain.parse::<i64>() {
        _ if !value.is_finite() => NOT_FINITE,
        _ if is_code => OTHER,
        Ok(_) if !decimal_comma && text.matches(',').count() == 1 => ONE_COMMA,
        Ok(whole) if whole.unsigned_abs() > 1 << 53 => WIDE,
        Ok(_) => WHOLE,
        Err(_) if digits.iter().all(u8::is_ascii_digit) => OTHER,
        Err(_) => FRACTION,
    })
}
