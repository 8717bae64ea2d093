//! `format_string`, as Java's `Formatter` does it: a double is rounded half up, as it is spelt.

use std::sync::LazyLock;

use bigdecimal::{BigDecimal, RoundingMode};
use regex::Regex;

use super::number_formats::with_commas;
use super::prelude::*;
use crate::engine::spark::kernels::batch::Reader;
use crate::engine::spark::kernels::casts;
use crate::engine::spark::kernels::java_numbers::as_spelt;

pub const FUNCTIONS: &[Function] = &[
    kernel("format_string(string, any...) -> string", format_strings),
    alias("printf", "format_string"),
];

static SPECIFIER: LazyLock<Result<Regex, regex::Error>> = LazyLock::new(|| {
    Regex::new(r"%(?:([1-9][0-9]{0,3})\$)?([-+ 0,(]*)([0-9]{1,4})?(?:\.([0-9]{1,3}))?(.?)")
});

/// Such as `%,8.2f`, with the text before it.
struct Specifier {
    before: String,
    argument: usize,
    flags: String,
    width: usize,
    precision: Option<usize>,
    letter: char,
}

/// Its specifiers, and the text after the last.
fn parse(format: &str) -> Result<(Vec<Specifier>, String)> {
    let mut specifiers = Vec::new();
    let mut end = 0;
    let mut unnumbered = 0;
    for parts in SPECIFIER
        .as_ref()
        .map_err(Error::bug)?
        .captures_iter(format)
    {
        let number = |index| {
            parts
                .get(index)
                .and_then(|digits| digits.as_str().parse::<usize>().ok())
        };
        let Some(letter) = parts[5]
            .chars()
            .find(|letter| "sSbBdxXocfeE%n".contains(*letter))
        else {
            return Err(Error::usage(format!(
                "format_string's {} is not supported; use %s, %d, %f, %e or %x",
                shown(&parts[0])
            )));
        };
        unnumbered += usize::from(number(1).is_none() && !"%n".contains(letter));
        specifiers.push(Specifier {
            before: format[end..parts.get_match().start()].into(),
            argument: number(1).unwrap_or(unnumbered),
            flags: parts[2].into(),
            width: number(3).unwrap_or(0),
            precision: number(4),
            letter,
        });
        end = parts.get_match().end();
    }
    Ok((specifiers, format[end..].into()))
}

fn format_strings(batch: &Batch) -> Result<ArrayRef> {
    let mut texts = Vec::new();
    for (values, data_type) in batch.arrays.iter().zip(batch.types) {
        // Spark would show how it holds these, such as a date's number of days.
        if data_type.is_time()
            || data_type.is_nested()
            || data_type.is_interval()
            || *data_type == SparkType::Binary
        {
            return Err(Error::usage(format!(
                "format_string of a {data_type} is not supported; cast it to text"
            )));
        }
        texts.push(batch.on_inner(casts::cast, values, data_type, &SparkType::Text)?);
    }
    let texts: Vec<Reader<&str>> = texts.iter().map(Reader::new).collect::<Result<_>>()?;
    let mut formats = Remembered::of_argument(batch, 0, parse)?;

    let mut format_row = |format: &str, row: usize| {
        let (specifiers, after) = formats.get(format)?;
        let mut result = String::new();
        for specifier in specifiers {
            let values = texts
                .get(specifier.argument)
                .ok_or_else(|| Error::usage("format_string has too few values"))?;
            result += &specifier.before;
            result += &specifier.write(values.get(row), &batch.types[specifier.argument])?;
        }
        Ok(result + after)
    };
    batch.each_row(|row| Some(format_row(texts[0].get(row)?, row)))
}

impl Specifier {
    fn write(&self, value: Option<&str>, data_type: &SparkType) -> Result<String> {
        let cut = |text: &str| {
            text.chars()
                .take(self.precision.unwrap_or(usize::MAX))
                .collect()
        };
        let text: String = match (self.letter.to_ascii_lowercase(), value) {
            ('%', _) => "%".into(),
            ('n', _) => "\n".into(),
            ('b', _) => cut(&value
                .is_some_and(|own| *data_type != SparkType::Boolean || own == "true")
                .to_string()),
            ('s', _) | (_, None) => cut(value.unwrap_or("null")),
            (letter, Some(value)) => self.number(letter, value, data_type).ok_or_else(|| {
                Error::usage(format!(
                    "format_string's %{letter} does not take a {data_type}; cast it"
                ))
            })?,
        };
        let text = if self.letter.is_ascii_uppercase() {
            text.to_uppercase()
        } else {
            text
        };
        let padding = " ".repeat(self.width.saturating_sub(text.encode_utf16().count()));
        Ok(if self.flags.contains('-') {
            text + &padding
        } else {
            padding + &text
        })
    }

    fn number(&self, letter: char, text: &str, data_type: &SparkType) -> Option<String> {
        let bits =
            || Some(text.parse::<i64>().ok()? as u64 & u64::MAX >> (64 - data_type.width()?));
        let size = text.trim_start_matches('-');
        let is_negative = text.starts_with('-');
        Some(match letter {
            'd' if data_type.is_integer() => self.signed(size, is_negative),
            'x' => self.signed(&format!("{:x}", bits()?), false),
            'o' => self.signed(&format!("{:o}", bits()?), false),
            'c' => char::from_u32(bits()?.try_into().ok()?)?.into(),
            'f' | 'e' if data_type.is_floating() => {
                let value = match data_type {
                    SparkType::Float => size.parse::<f32>().ok()?.into(),
                    _ => size.parse::<f64>().ok()?,
                };
                match as_spelt(value) {
                    Some(digits) => self.signed(&self.rounded(&digits, letter == 'e'), is_negative),
                    None => text.into(),
                }
            }
            _ => return None,
        })
    }

    fn rounded(&self, value: &BigDecimal, is_scientific: bool) -> String {
        let places = self.precision.unwrap_or(6) as i64;
        let plain = |value: &BigDecimal| {
            value
                .with_scale_round(places, RoundingMode::HalfUp)
                .to_plain_string()
        };
        if !is_scientific {
            return plain(value);
        }
        let rounded =
            value.with_scale_round(places - value.order_of_magnitude(), RoundingMode::HalfUp);
        let exponent = rounded.order_of_magnitude();
        format!(
            "{}e{exponent:+03}",
            plain(&(rounded * BigDecimal::new(1.into(), exponent)))
        )
    }

    fn signed(&self, size: &str, is_negative: bool) -> String {
        let has = |flag| self.flags.contains(flag);
        let (opening, closing) = match is_negative {
            true if has('(') => ("(", ")"),
            true => ("-", ""),
            false if has('+') => ("+", ""),
            false if has(' ') => (" ", ""),
            false => ("", ""),
        };
        let (whole, fraction) = size.split_at(size.find('.').unwrap_or(size.len()));
        let digits = with_commas(whole, has(',').then_some(3)) + fraction;
        let width = if has('0') {
            self.width.saturating_sub(opening.len() + closing.len())
        } else {
            0
        };
        format!("{opening}{digits:0>width$}{closing}")
    }
}
