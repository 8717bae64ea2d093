//! What all the values of a text column show about its type.

use arrow::array::StringViewArray;
use serde::{Deserialize, Serialize};

use super::column_type::ColumnType;
use super::numbers::{parse_double, plain_number};
use super::times::{OrderEvidence, TimeSpelling};
use crate::base::text::{HIDDEN, shown};

// The kinds of value, one bit each.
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
/// Beside `FRACTION`: `12.345`, whose point could mark thousands.
const GROUPING_POINT: u16 = 1 << 10;
/// Beside `FRACTION`: any other.
const DECIMAL_POINT: u16 = 1 << 11;

/// After so many texts and nothing else, a column is text whatever follows.
const PLAINLY_TEXT: usize = 100;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    /// How many values are not null.
    pub values: u64,
    /// The kinds of value seen, as bits. Lakes store this, so bits keep their meaning.
    kinds: u16,
    pub dates: OrderEvidence,
    /// A value that is plain text, where most round it are not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub misfit: Option<String>,
}

pub enum Inferred {
    Type(ColumnType),
    /// Stays text, for this reason.
    Ambiguous(String),
}

impl Evidence {
    pub fn hide_values(&mut self) {
        self.dates.hide_values();
        if self.misfit.is_some() {
            self.misfit = Some(HIDDEN.into());
        }
    }

    /// `texts` are trimmed, and `rows` numbers them.
    pub fn observe(&mut self, texts: &StringViewArray, rows: &[i64], decimal_comma: bool) {
        let (mut typed, mut plain) = (0, 0);
        let mut first_plain = None;
        for (text, row) in texts.iter().zip(rows) {
            let Some(text) = text.filter(|text| !text.is_empty()) else {
                continue;
            };
            let kind = match number_kind(text, decimal_comma) {
                Some(kind) => kind,
                None => self.observe_non_number(text, *row),
            };
            self.kinds |= kind;
            if kind == OTHER {
                plain += 1;
                first_plain.get_or_insert(text);
            } else {
                typed += 1;
            }
            if typed == 0 && plain == PLAINLY_TEXT {
                break;
            }
        }
        if typed > plain && self.misfit.is_none() {
            self.misfit = first_plain.map(shown);
        }
    }

    pub fn shows_decimal_comma(&self) -> bool {
        self.kinds & DECIMAL_COMMA != 0 && self.kinds & (OTHER | DECIMAL_POINT) == 0
    }

    pub fn may_have_thousands_points(&self) -> bool {
        self.kinds & (GROUPING_POINT | DECIMAL_POINT) == GROUPING_POINT
    }

    /// Notes only what settles the order of day and month.
    pub fn observe_dates(&mut self, texts: &StringViewArray, rows: &[i64]) {
        for (text, row) in texts.iter().zip(rows) {
            if let Some(text) = text.filter(|text| !starts_with_year(text)) {
                self.dates.observe(TimeSpelling::of(text), *row, text);
            }
        }
    }

    /// Gives the text's kind, and notes what it shows about the order of day and month.
    fn observe_non_number(&mut self, text: &str, row: i64) -> u16 {
        const FLAG_WORDS: [&str; 4] = ["true", "false", "yes", "no"];
        if FLAG_WORDS
            .iter()
            .any(|word| word.eq_ignore_ascii_case(text))
        {
            return FLAG;
        }

        let is_only_digits = text.bytes().all(|byte| byte.is_ascii_digit());
        let spelling = TimeSpelling::of(text);
        if spelling == TimeSpelling::Unreadable || is_only_digits {
            return OTHER;
        }
        self.dates.observe(spelling, row, text);
        if text.contains(':') { TIMESTAMP } else { DATE }
    }

    pub fn merge(&mut self, other: Evidence) {
        self.values += other.values;
        self.kinds |= other.kinds;
        self.dates.merge(other.dates);
        self.misfit = self.misfit.take().or(other.misfit);
    }

    /// The type of a column, from its evidence in each named file.
    pub fn infer<'a>(files: impl Iterator<Item = (&'a str, &'a Evidence)> + Clone) -> Inferred {
        let kinds = files
            .clone()
            .fold(0, |kinds, (_, evidence)| kinds | evidence.kinds);
        let inferred = infer_from_kinds(kinds & !(GROUPING_POINT | DECIMAL_POINT));

        // Each file must settle its own order of day and month.
        if matches!(inferred, Inferred::Type(target) if target.is_temporal()) {
            for (file, evidence) in files {
                if let Err(why) = evidence.dates.order() {
                    return Inferred::Ambiguous(format!(
                        "its dates are ambiguous in {file}: {why}; give it a type and `formats`"
                    ));
                }
            }
        }
        inferred
    }
}

fn infer_from_kinds(kinds: u16) -> Inferred {
    let only = |allowed: u16| kinds & !allowed == 0;
    let has = |kind: u16| kinds & kind != 0;

    // No values, or only words such as `nan`, do not make a column of numbers.
    if only(NOT_FINITE) {
        return Inferred::Type(ColumnType::String);
    }
    if only(WHOLE | WIDE) {
        return Inferred::Type(ColumnType::Long);
    }

    // Beside a decimal point, the comma of `1,234` can only mark thousands.
    let thousands = if has(FRACTION) { ONE_COMMA } else { 0 };
    if only(WHOLE | NOT_FINITE | FRACTION | thousands) {
        return Inferred::Type(ColumnType::Double);
    }
    if has(ONE_COMMA | DECIMAL_COMMA) && only(WHOLE | FRACTION | ONE_COMMA | DECIMAL_COMMA) {
        return Inferred::Ambiguous(
            "its commas may be decimal commas; give it a type, or set `decimal_comma`".into(),
        );
    }

    Inferred::Type(if only(FLAG) {
        ColumnType::Boolean
    } else if only(DATE) {
        ColumnType::Date
    } else if only(DATE | TIMESTAMP) {
        ColumnType::Timestamp
    } else {
        ColumnType::String
    })
}

/// No day or month has three digits.
#[inline]
fn starts_with_year(text: &str) -> bool {
    let start = text.as_bytes().get(..3);
    start.is_some_and(|start| start.iter().all(u8::is_ascii_digit))
}

/// `None` if the text is no number.
fn number_kind(text: &str, decimal_comma: bool) -> Option<u16> {
    let Some(value) = parse_double(text, decimal_comma) else {
        let needs_decimal_comma = !decimal_comma && parse_double(text, true).is_some();
        return needs_decimal_comma.then_some(DECIMAL_COMMA);
    };
    let plain = plain_number(text, decimal_comma)?;
    let unsigned = plain.trim_start_matches('-').as_bytes();

    if !value.is_finite() {
        return Some(NOT_FINITE);
    }
    if is_code(text, unsigned) {
        return Some(OTHER);
    }
    Some(match plain.parse::<i64>() {
        Ok(_) if !decimal_comma && text.matches(',').count() == 1 => ONE_COMMA,
        Ok(whole) if whole.unsigned_abs() > 1 << 53 => WIDE,
        Ok(_) => WHOLE,
        // Too many digits for a long.
        Err(_) if unsigned.iter().all(u8::is_ascii_digit) => OTHER,
        Err(_) => match unsigned {
            [b'1'..=b'9', .., b'.', _, _, _] if unsigned.len() <= 7 => FRACTION | GROUPING_POINT,
            _ => FRACTION | DECIMAL_POINT,
        },
    })
}

/// Leading zeros, a plus sign, spaces, `(212)` and `12E3` mark codes and telephone numbers.
/// `unsigned` is the plain form of `text`, less its minus sign.
#[inline]
fn is_code(text: &str, unsigned: &[u8]) -> bool {
    let has_leading_zero = matches!(unsigned, [b'0', b'0'..=b'9', ..]);
    let is_whole_debit =
        (text.starts_with('(') || text.ends_with('-')) && !unsigned.contains(&b'.');
    let has_bare_exponent =
        text.contains(['e', 'E']) && !unsigned.iter().any(|byte| b".-+".contains(byte));

    has_leading_zero
        || text.starts_with('+')
        || text.contains(' ')
        || is_whole_debit
        || has_bare_exponent
}
