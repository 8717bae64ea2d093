//! Parses intervals: `interval 1 day 2 hours`, `interval '3 days'`, `interval '1-2' year to month`.

use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::tree::Literal;
use super::types::{IntervalUnit, Span, SparkType};
use crate::base::text::shown;

/// A unit's word, in the singular or the plural, with its size and the unit that it counts as.
fn unit_named(word: &str) -> Option<(i64, IntervalUnit)> {
    let word = word.to_lowercase();
    let singular = word.strip_suffix('s').unwrap_or(&word);
    match singular {
        "week" => Some((7 * IntervalUnit::Day.size(), IntervalUnit::Day)),
        "millisecond" => Some((1000, IntervalUnit::Second)),
        "microsecond" => Some((1, IntervalUnit::Second)),
        _ => {
            let mut units = IntervalUnit::ALL.into_iter();
            let unit = units.find(|unit| unit.name() == singular)?;
            Some((unit.size(), unit))
        }
    }
}

/// So many of a unit, in months or microseconds. Only seconds may have a fraction.
fn amount(written: &str, size: i64) -> Option<i64> {
    let (whole, fraction) = written.split_once('.').unwrap_or((written, ""));
    let is_seconds = size == IntervalUnit::Second.size();
    let are_digits = [whole, fraction]
        .concat()
        .bytes()
        .all(|b| b.is_ascii_digit());
    if !are_digits || (!fraction.is_empty() && !is_seconds) || fraction.len() > 9 {
        return None;
    }
    let microseconds: i64 = format!("{fraction:0<6}")[..6].parse().ok()?;
    let whole: i64 = if whole.is_empty() && !fraction.is_empty() {
        0
    } else {
        whole.parse().ok()?
    };
    whole.checked_mul(size)?.checked_add(microseconds)
}

fn split_sign(text: &str) -> (i64, &str) {
    match text.strip_prefix('-') {
        Some(rest) => (-1, rest),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    }
}

/// The months or microseconds in text such as `1 02:03`, whose parts are the units of `span`.
pub fn read_interval(text: &str, span: Span) -> Option<i64> {
    let (sign, digits) = split_sign(text.trim());
    let parts: Vec<&str> = digits.split(['-', ' ', ':']).collect();
    if parts.len() != span.units().len() {
        return None;
    }

    let mut total: i64 = 0;
    let mut limit = i64::MAX;
    for (part, unit) in parts.into_iter().zip(span.units()) {
        let count = amount(part, unit.size()).filter(|count| *count < limit)?;
        total = total.checked_add(count)?;
        limit = unit.size();
    }
    Some(sign * total)
}

/// Of pairs such as `["1", "day", "-2", "hours"]`.
fn sum_of_units(words: &[&str]) -> Option<(i64, Span)> {
    let mut total: i64 = 0;
    let mut span = None;
    for pair in words.chunks(2) {
        let (size, unit) = unit_named(pair.get(1)?)?;
        let (sign, digits) = split_sign(pair[0]);
        total = total.checked_add(sign * amount(digits, size)?)?;
        span = Some(span.unwrap_or(Span::of(unit)).with(Span::of(unit)));
    }
    Some((total, span?))
}

impl Parser<'_> {
    /// Whether `interval` here starts a literal, and is no column's name.
    pub fn sees_interval(&self) -> bool {
        let signs = usize::from(self.is_at(1, "-") || self.is_at(1, "+"));
        self.is_at(0, "interval")
            && match self.peek(1 + signs) {
                Token::Text(_) => true,
                Token::Number(_) => self.unit_at(2 + signs).is_some(),
                _ => false,
            }
    }

    fn unit_at(&self, ahead: usize) -> Option<IntervalUnit> {
        match self.peek(ahead) {
            Token::Word(word) => unit_named(word).map(|(_, unit)| unit),
            _ => None,
        }
    }

    /// `day`, or `day to second`, as a type.
    pub fn optional_span(&mut self) -> Parsed<Option<SparkType>> {
        let Some(first) = self.unit_at(0) else {
            return Ok(None);
        };
        self.advance();
        let mut span = Span::of(first);
        if self.eat("to") {
            match self.unit_at(0) {
                Some(last) if last > first => span.last = last,
                _ => return self.expected("a smaller unit"),
            }
            self.advance();
        }
        interval_type(span).map(Some)
    }

    pub fn interval(&mut self) -> Parsed<Literal> {
        let start = self.position;
        self.expect("interval")?;
        let signs = usize::from(self.sees("-") || self.sees("+"));
        let counted = if self.is_at(2 + signs, "to") {
            self.spanned_interval()?
        } else {
            let words = self.interval_words();
            sum_of_units(&words.split_whitespace().collect::<Vec<_>>())
        };

        let unreadable = || format!("{} is no interval", shown(&self.text_since(start)));
        let (count, span) = counted.ok_or_else(unreadable)?;
        Ok(Literal::Interval(count, interval_type(span)?))
    }

    fn spanned_interval(&mut self) -> Parsed<Option<(i64, Span)>> {
        let sign = if self.eat_any(&["-", "+"]) == Some("-") {
            -1
        } else {
            1
        };
        let Token::Text(text) = self.advance() else {
            return Ok(None);
        };
        let span = self.optional_span()?.and_then(|interval| interval.span());
        Ok(span.and_then(|span| Some((sign * read_interval(&text, span)?, span))))
    }

    /// The amounts and units that follow, however they are quoted.
    fn interval_words(&mut self) -> String {
        let mut words = String::new();
        loop {
            let signs = usize::from(self.sees("-") || self.sees("+"));
            let has_unit = self.unit_at(signs + 1).is_some();
            let (Token::Text(count) | Token::Number(count)) = self.peek(signs).clone() else {
                return words;
            };
            if !has_unit && !words.is_empty() {
                return words;
            }

            let is_negated = self.eat_any(&["-", "+"]) == Some("-");
            self.advance();
            let (sign, digits) = split_sign(count.trim());
            let sign = if is_negated == (sign < 0) { "" } else { "-" };
            words += &format!(" {sign}{digits} ");
            if !has_unit {
                return words;
            }
            words += &self.name().unwrap_or_default();
        }
    }
}

fn interval_type(span: Span) -> Parsed<SparkType> {
    let mixed = "one interval cannot hold both months and days; add two, or use make_interval";
    span.interval_type().ok_or_else(|| mixed.into())
}
