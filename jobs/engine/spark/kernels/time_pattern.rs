//! Writes and reads times by Java's patterns, in English.

use std::fmt::Write;

use chrono::{Datelike, NaiveDateTime, TimeZone, Timelike};
use chrono_tz::OffsetName;

use super::clocks::{Clocks, civil};
use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::base::values::{Moment, SECOND, java_pattern, java_reading};

enum Part {
    Text(String),
    /// A letter, so many times.
    Field(char, usize),
}

pub struct WritingPattern(Vec<Part>);

fn refusal(pattern: &str, why: impl std::fmt::Display) -> Error {
    Error::usage(format!(
        "the pattern {} cannot be used: {why}",
        shown(pattern)
    ))
}

fn check_field(letter: char, count: usize) -> Result<(), String> {
    let is_valid = match letter {
        'G' | 'M' | 'L' | 'E' | 'Q' | 'q' => count <= 4,
        'y' => count <= 6,
        'D' | 'z' => count <= 3,
        'd' | 'h' | 'K' | 'k' | 'H' | 'm' | 's' => count <= 2,
        'F' | 'a' => count == 1,
        'S' => count <= 9,
        'X' | 'x' | 'Z' => count <= 5,
        'O' => count == 1 || count == 4,
        'V' => count == 2,
        'Y' | 'w' | 'W' | 'u' | 'e' | 'c' => {
            return Err(format!(
                "Spark refuses the week-based `{letter}`; write `y`, or use weekofyear or dayofweek"
            ));
        }
        _ => false,
    };
    let field = letter.to_string().repeat(count);
    is_valid.then_some(()).ok_or_else(|| {
        format!("`{field}` is no field that can be written; put plain text in single quotes")
    })
}

impl WritingPattern {
    pub fn new(pattern: &str) -> Result<WritingPattern> {
        let mut parts = Vec::new();
        let mut rest = pattern.chars().peekable();
        while let Some(character) = rest.next() {
            match character {
                // Every field is there to be written, so no section is left out.
                '[' | ']' => {}
                '{' | '}' | '#' => {
                    return Err(refusal(pattern, format!("`{character}` needs quotes")));
                }
                '\'' => {
                    let text = java_pattern::quoted_text(&mut rest);
                    parts.push(Part::Text(text.map_err(|why| refusal(pattern, why))?));
                }
                letter if letter.is_ascii_alphabetic() => {
                    let count = 1 + std::iter::from_fn(|| rest.next_if_eq(&letter)).count();
                    check_field(letter, count).map_err(|why| refusal(pattern, why))?;
                    parts.push(Part::Field(letter, count));
                }
                other => parts.push(Part::Text(other.into())),
            }
        }
        Ok(WritingPattern(parts))
    }

    pub fn write(&self, instant: i64, clocks: &mut Clocks) -> Result<String> {
        let wall_clock = clocks.wall_clock(instant);
        let time = civil(wall_clock)?;
        let mut text = String::with_capacity(32);
        for part in &self.0 {
            let _ = match *part {
                Part::Text(ref plain) => text.write_str(plain),
                Part::Field(letter, count) => match number(letter, count, &time) {
                    Some(number) => write!(text, "{number:0count$}"),
                    None if "XxZO".contains(letter) => {
                        text.write_str(&offset(letter, count, (wall_clock - instant) / SECOND))
                    }
                    None if "Vz".contains(letter) => {
                        text.write_str(&zone(letter, instant, clocks)?)
                    }
                    None => text.write_str(&word(letter, count, &time)),
                },
            };
        }
        Ok(text)
    }
}

fn number(letter: char, count: usize, time: &NaiveDateTime) -> Option<u32> {
    Some(match (letter, count) {
        ('y', 2) => time.year().rem_euclid(100) as u32,
        ('y', _) => u32::try_from(time.year())
            .ok()
            .filter(|year| *year <= 9999)?,
        ('M' | 'L', 1 | 2) => time.month(),
        ('Q' | 'q', 1 | 2) => time.quarter(),
        ('D', _) => time.ordinal(),
        ('d', _) => time.day(),
        ('F', _) => time.day0() % 7 + 1,
        ('H', _) => time.hour(),
        ('k', _) => (time.hour() + 23) % 24 + 1,
        ('K', _) => time.hour() % 12,
        ('h', _) => time.hour12().1,
        ('m', _) => time.minute(),
        ('s', _) => time.second(),
        ('S', _) => time.nanosecond() / 10_u32.pow(9 - count as u32),
        _ => return None,
    })
}

fn word(letter: char, count: usize, time: &NaiveDateTime) -> String {
    let named = |format| time.format(format).to_string();
    match (letter, count) {
        ('y', 4) => named("%Y"),
        ('y', _) => time.year().to_string(),
        ('M' | 'L', 3) => named("%b"),
        ('M' | 'L', _) => named("%B"),
        ('E', 4) => named("%A"),
        ('E', _) => named("%a"),
        ('a', _) => named("%p"),
        ('G', 4) if time.year() > 0 => "Anno Domini".into(),
        ('G', 4) => "Before Christ".into(),
        ('G', _) => if time.year() > 0 { "AD" } else { "BC" }.into(),
        (_, 3) => format!("Q{}", time.quarter()),
        _ => format!(
            "{} quarter",
            ["1st", "2nd", "3rd", "4th"][time.month0() as usize / 3]
        ),
    }
}

fn offset(letter: char, count: usize, seconds: i64) -> String {
    let sign = if seconds < 0 { '-' } else { '+' };
    let hours = seconds.abs() / 3600;
    let minutes = seconds.abs() / 60 % 60;
    match (letter, count) {
        ('X', _) | ('Z', 5) if seconds == 0 => "Z".into(),
        ('O', _) | ('Z', 4) if seconds == 0 => "GMT".into(),
        ('O', 1) if minutes == 0 => format!("GMT{sign}{hours}"),
        ('O', 1) => format!("GMT{sign}{hours}:{minutes:02}"),
        ('O' | 'Z', 4) => format!("GMT{sign}{hours:02}:{minutes:02}"),
        ('X' | 'x', 1) if minutes == 0 => format!("{sign}{hours:02}"),
        ('X' | 'x', 3) | (_, 5) => format!("{sign}{hours:02}:{minutes:02}"),
        _ => format!("{sign}{hours:02}{minutes:02}"),
    }
}

/// Its name for `V`, and its abbreviation for `z`.
fn zone(letter: char, instant: i64, clocks: &Clocks) -> Result<String> {
    let Clocks::Region(zone) = clocks else {
        return Ok("UTC".into());
    };
    if letter == 'V' {
        return Ok(zone.name().name().into());
    }
    let offset = zone.name().offset_from_utc_datetime(&civil(instant)?);
    let abbreviation = offset.abbreviation().map(String::from);
    abbreviation.ok_or_else(|| Error::usage("this zone has no abbreviation for `z`; write `XXX`"))
}

pub struct ReadingPattern {
    written: String,
    tokens: Vec<java_pattern::Token>,
}

impl ReadingPattern {
    pub fn new(pattern: &str) -> Result<ReadingPattern> {
        Ok(ReadingPattern {
            written: pattern.into(),
            tokens: java_pattern::any_tokens(pattern).map_err(|why| refusal(pattern, why))?,
        })
    }

    pub fn read(&self, text: &str, clocks: &mut Clocks) -> Result<i64> {
        match java_reading::read(text, &self.tokens) {
            Some(Moment::WallClock(time)) => Ok(clocks.instant(time)),
            Some(Moment::Instant(time)) => Ok(time),
            None => Err(Error::usage(format!(
                "{} does not fit the pattern {}; try_to_timestamp gives null for it",
                shown(text),
                shown(&self.written)
            ))),
        }
    }

    /// Whether the text that it reads says its own offset or zone.
    pub fn has_zone(&self) -> bool {
        java_pattern::has_field(&self.tokens, |token| {
            matches!(
                token,
                java_pattern::Token::Offset(_) | java_pattern::Token::ZoneId
            )
        })
    }
}
