//! Numbers to and from text, by a format.

use regex::Regex;

use super::prelude::*;
use crate::base::spark_sql::MOST_DIGITS;
use crate::engine::spark::kernels::decimals::{self, Rescale, Rounding};
use crate::engine::spark::kernels::java_numbers::as_spelt;

pub const FUNCTIONS: &[Function] = &[
    planned("format_number(N, any)", format_number),
    kernel("_format_number(N, string) -> string", format_numbers),
    planned("to_number(string, string)", to_number),
    trying("try_to_number(string, string)", "to_number"),
    kernel("_to_number(string, string)", |batch| {
        let mut pictures = Remembered::of_argument(batch, 1, Picture::new)?;
        batch.map2(|text, picture| {
            let mismatch = || {
                Error::usage(format!(
                    "{} does not fit the format {}",
                    shown(text),
                    shown(picture)
                ))
            };
            pictures.get(picture)?.read(text).ok_or_else(mismatch)
        })
    }),
    planned("to_char(any, string)", to_char),
    alias("to_varchar", "to_char"),
];

fn format_number(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    let body = match values[1].data_type {
        SparkType::Text => "_format_number(x, format)",
        _ => {
            "if(format < 0, null, _format_number(x, rtrim('.', concat('#,##0.', repeat('0', \
             format)))))"
        }
    };
    planner.sql(body, ["x", "format"].into_iter().zip(values))
}

/// A pattern of Java's `DecimalFormat`, such as `#,##0.00`.
struct DecimalFormat {
    least_whole: usize,
    group_size: Option<usize>,
    least_places: usize,
    most_places: usize,
}

impl DecimalFormat {
    fn new(pattern: &str) -> Result<DecimalFormat> {
        if pattern.is_empty()
            || !pattern.chars().all(|sign| "#0,.".contains(sign))
            || pattern.ends_with(['.', ','])
        {
            return Err(Error::usage(format!(
                "format_number takes a pattern of `#`, `0`, `,` and `.`, not {}; add the rest \
                 with concat",
                shown(pattern)
            )));
        }
        let (whole, fraction) = pattern.split_once('.').unwrap_or((pattern, ""));
        let zeros = |part: &str| part.matches('0').count();
        let has_only_optional_digits =
            zeros(pattern) == 0 && !whole.is_empty() && !fraction.is_empty();
        Ok(DecimalFormat {
            least_whole: zeros(whole).max(has_only_optional_digits.into()),
            group_size: whole.rsplit_once(',').map(|(_, last)| last.len().max(1)),
            least_places: zeros(fraction),
            most_places: fraction.len(),
        })
    }

    /// Of a number that has been rounded, and spelt plainly.
    fn write(&self, plain: &str, is_negative: bool) -> String {
        let unsigned = plain.trim_start_matches('-');
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let fraction = format!("{:0<1$}", fraction.trim_end_matches('0'), self.least_places);
        let whole = format!(
            "{:0>1$}",
            whole.trim_start_matches('0'),
            self.least_whole.max(fraction.is_empty().into())
        );

        let sign = if is_negative { "-" } else { "" };
        let text = format!("{sign}{}", with_commas(&whole, self.group_size));
        if fraction.is_empty() {
            text
        } else {
            format!("{text}.{fraction}")
        }
    }

    /// A double is rounded by its exact value, but shows no more digits than it needs.
    fn write_double(&self, value: f64) -> String {
        let Some(shortest) = as_spelt(value).map(|spelt| spelt.to_plain_string()) else {
            return value.to_string().replace("inf", "∞");
        };
        let places = shortest
            .split_once('.')
            .map_or(0, |(_, fraction)| fraction.len());
        let plain = if places <= self.most_places {
            shortest
        } else {
            format!("{value:.*}", self.most_places)
        };
        self.write(&plain, value.is_sign_negative())
    }

    fn write_exact(&self, digits: i128, scale: u8) -> Result<String> {
        let places = self.most_places.min(scale.into()) as u8;
        let rounded = Rescale::new(scale, places, Rounding::HalfEven).apply(digits)?;
        Ok(self.write(&decimals::spell(rounded, places), digits < 0))
    }
}

pub fn with_commas(digits: &str, group_size: Option<usize>) -> String {
    let mut text = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && group_size.is_some_and(|size| (digits.len() - index).is_multiple_of(size)) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

fn format_numbers(batch: &Batch) -> Result<ArrayRef> {
    let mut formats = Remembered::of_argument(batch, 1, DecimalFormat::new)?;
    match batch.types[0] {
        SparkType::Float | SparkType::Double => {
            batch.map2(|x, pattern| Ok(formats.get(pattern)?.write_double(x)))
        }
        SparkType::Decimal(_, scale) => {
            batch.map2(|x, pattern| formats.get(pattern)?.write_exact(x, scale))
        }
        _ => batch.map2(|x: i64, pattern| formats.get(pattern)?.write_exact(x.into(), 0)),
    }
}

fn to_char(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    if values[0].data_type.is_time() || values[0].data_type == SparkType::Void {
        return planner.call("date_format", values);
    }
    mistyped(format!(
        "Spark's to_char of a {} is not supported; use format_number, format_string or hex",
        values[0].data_type
    ))
}

fn to_number(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    let Some(written) = values[1].constant_text() else {
        return refused("the format of to_number must be constant text");
    };
    let picture = Picture::new(written).or_else(|error| refused(error.message))?;
    planner.run(
        "_to_number",
        values,
        SparkType::Decimal(picture.precision, picture.scale),
    )
}

/// A format of `to_number`, such as `S$9,999.00`.
struct Picture {
    /// Its groups are the digits before and after the point.
    regex: Regex,
    /// The digits between commas, from the point outward.
    groups: Vec<String>,
    precision: u8,
    scale: u8,
}

impl Picture {
    fn new(written: &str) -> Result<Picture> {
        let invalid = || {
            Error::usage(format!(
                "{} is no format of to_number; write one such as 'S$9,999.99'",
                shown(written)
            ))
        };
        let picture = written.to_uppercase().replace('G', ",").replace('D', ".");
        let shape = Regex::new(r"^(S|MI)?(\$)?((?:[09]+,)*[09]*)(?:\.([09]*))?(S|MI|PR)?$")
            .map_err(Error::bug)?;
        let parts = shape.captures(&picture).ok_or_else(invalid)?;
        let part = |index| parts.get(index).map_or("", |own| own.as_str());

        let sign = |index| match part(index) {
            "S" => "[+-]?",
            "MI" => "-?",
            "PR" => ">?",
            _ => "",
        };
        let opening = if part(5) == "PR" { "<?" } else { sign(1) };
        let dollar = if part(2).is_empty() { "" } else { r"\$" };
        let point = if picture.contains('.') { r"\.?" } else { "" };
        let pattern = format!(r"^{opening}{dollar}([0-9,]*){point}([0-9]*){}$", sign(5));

        let precision = part(3).replace(',', "").len() + part(4).len();
        if !(1..=MOST_DIGITS.into()).contains(&precision) {
            return Err(invalid());
        }
        Ok(Picture {
            regex: Regex::new(&pattern).map_err(Error::bug)?,
            groups: part(3).rsplit(',').map(Into::into).collect(),
            precision: precision as u8,
            scale: part(4).len() as u8,
        })
    }

    fn read(&self, text: &str) -> Option<i128> {
        let text: String = text.split_whitespace().collect();
        let parts = self.regex.captures(&text)?;
        let written: Vec<&str> = parts[1].rsplit(',').collect();

        // A group that starts with `0` must be full.
        let fits = |(index, expected): (usize, &String)| {
            let length = written.get(index).map_or(0, |own| own.len());
            length == expected.len() || (length < expected.len() && !expected.starts_with('0'))
        };
        let is_valid = written.len() <= self.groups.len()
            && self.groups.iter().enumerate().all(fits)
            && parts[2].len() <= self.scale.into()
            && text.contains('<') == text.contains('>');
        let digits = decimals::read(
            &format!("{}.{}", parts[1].replace(',', ""), &parts[2]),
            self.scale,
        )?;
        is_valid.then_some(if text.contains(['-', '<']) {
            -digits
        } else {
            digits
        })
    }
}
