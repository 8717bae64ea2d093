//! Java's date and time patterns, such as `dd/MM/yyyy HH:mm`, as Spark reads them.

use std::iter::Peekable;
use std::str::Chars;

/// One part of a pattern.
#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    Literal(char),
    Number(Unit, Width),
    MonthName {
        is_full: bool,
    },
    /// One digit, up to this many.
    Fraction(usize),
    HalfDay,
    Offset(OffsetForm),
    ZoneId,
    Optional(Vec<Token>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unit {
    Year,
    /// From 2000 to 2099.
    ShortYear,
    Month,
    Day,
    DayOfYear,
    Hour,
    /// From 1 to 24.
    ClockHour,
    HourOfHalfDay,
    /// From 1 to 12.
    ClockHourOfHalfDay,
    Minute,
    Second,
}

/// In digits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Width {
    pub least: usize,
    pub most: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct OffsetForm {
    /// Whether UTC may be written `Z`.
    pub takes_z: bool,
    pub has_colon: bool,
    pub needs_minutes: bool,
}

const MOST_DIGITS: usize = 9;

/// Of a pattern that gives a whole date.
pub fn tokens(pattern: &str) -> Result<Vec<Token>, String> {
    let tokens = any_tokens(pattern)?;
    check_date(&tokens)?;
    Ok(tokens)
}

pub fn any_tokens(pattern: &str) -> Result<Vec<Token>, String> {
    // The innermost open `[` is last.
    let mut outer: Vec<Vec<Token>> = Vec::new();
    let mut tokens = Vec::new();
    let mut characters = pattern.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '[' => outer.push(std::mem::take(&mut tokens)),
            ']' => tokens = closed(outer.pop().ok_or("a `]` has no `[`")?, tokens),
            '\'' => tokens.extend(quoted_text(&mut characters)?.chars().map(Token::Literal)),
            letter if letter.is_ascii_alphabetic() => {
                let count = 1 + std::iter::from_fn(|| characters.next_if_eq(&letter)).count();
                tokens.push(field(letter, count)?);
            }
            other => tokens.push(Token::Literal(other)),
        }
    }
    while let Some(before) = outer.pop() {
        tokens = closed(before, tokens);
    }
    Ok(tokens)
}

/// From after an opening quote. Two quotes stand for one.
pub fn quoted_text(characters: &mut Peekable<Chars>) -> Result<String, String> {
    if characters.next_if_eq(&'\'').is_some() {
        return Ok("'".into());
    }
    let mut text = String::new();
    loop {
        let quoted = characters.next().ok_or("a quote is not closed")?;
        if quoted == '\'' && characters.next_if_eq(&'\'').is_none() {
            return Ok(text);
        }
        text.push(quoted);
    }
}

fn closed(mut before: Vec<Token>, optional: Vec<Token>) -> Vec<Token> {
    before.push(Token::Optional(optional));
    before
}

fn field(letter: char, count: usize) -> Result<Token, String> {
    let number = |unit, is_fixed: bool| {
        let most = if is_fixed { count } else { MOST_DIGITS };
        Token::Number(unit, Width { least: count, most })
    };
    let offset = |takes_z, has_colon, needs_minutes| {
        Token::Offset(OffsetForm {
            takes_z,
            has_colon,
            needs_minutes,
        })
    };

    Ok(match (letter, count) {
        ('y', 2) => number(Unit::ShortYear, true),
        ('y', 1..=4) => number(Unit::Year, false),
        ('M' | 'L', 1 | 2) => number(Unit::Month, count == 2),
        ('M' | 'L', 3 | 4) => Token::MonthName {
            is_full: count == 4,
        },
        ('d', 1 | 2) => number(Unit::Day, count == 2),
        ('D', 1..=3) => number(Unit::DayOfYear, count == 3),
        ('H', 1 | 2) => number(Unit::Hour, count == 2),
        ('k', 1 | 2) => number(Unit::ClockHour, count == 2),
        ('K', 1 | 2) => number(Unit::HourOfHalfDay, count == 2),
        ('h', 1 | 2) => number(Unit::ClockHourOfHalfDay, count == 2),
        ('m', 1 | 2) => number(Unit::Minute, count == 2),
        ('s', 1 | 2) => number(Unit::Second, count == 2),
        ('S', 1..=MOST_DIGITS) => Token::Fraction(count),
        ('a', 1) => Token::HalfDay,
        ('X' | 'x', 1..=3) => offset(letter == 'X', count == 3, count > 1),
        ('Z', 1..=3) => offset(false, false, true),
        ('Z', 5) => offset(true, true, true),
        ('V', 2) => Token::ZoneId,
        ('Y', _) => return Err("`Y` is the year of the week; write `y`".into()),
        ('z', _) => return Err(
            "`z` is a zone's name, and those are ambiguous; quote it as text, or use `XXX` or `VV`"
                .into(),
        ),
        _ => {
            let field = letter.to_string().repeat(count);
            return Err(format!(
                "`{field}` is no field that can be read; put plain text in single quotes"
            ));
        }
    })
}

pub fn has_field(tokens: &[Token], is_wanted: fn(&Token) -> bool) -> bool {
    tokens.iter().any(|token| match token {
        Token::Optional(inner) => has_field(inner, is_wanted),
        _ => is_wanted(token),
    })
}

/// Spark would take what is missing from 1 January 1970, and so `yyyy-mm-dd` for a day in January.
fn check_date(tokens: &[Token]) -> Result<(), String> {
    let has_year = has_field(tokens, |token| {
        matches!(token, Token::Number(Unit::Year | Unit::ShortYear, _))
    });
    let has_month = has_field(tokens, |token| {
        matches!(
            token,
            Token::Number(Unit::Month, _) | Token::MonthName { .. }
        )
    });
    let has_day = has_field(tokens, |token| matches!(token, Token::Number(Unit::Day, _)));
    if !has_year {
        return Err("it has no year".into());
    }
    if has_day && !has_month {
        return Err("it has a day and no month; `MM` is the month, and `mm` the minute".into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_slips_are_refused_by_name() {
        let slips = [
            ("yyyy-mm-dd", "`MM` is the month"),
            ("YYYY-MM-dd", "year of the week"),
            ("yyyy-MM-ddTHH", "`T` is no field"),
            ("yyyy'T", "not closed"),
            ("yyyy]", "no `[`"),
            ("HH:mm", "no year"),
        ];
        for (pattern, words) in slips {
            assert!(tokens(pattern).unwrap_err().contains(words), "{pattern}");
        }
    }
}
