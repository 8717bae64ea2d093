//! `like`, and functions of regular expressions.

use std::ops::Range;
use std::rc::Rc;

use super::prelude::*;
use super::text::length;
use crate::engine::spark::kernels::java_regex::JavaRegex;

pub const FUNCTIONS: &[Function] = &[
    sql(
        "like(text string, pattern string)",
        r"like(text, pattern, '\\')",
    ),
    sql(
        "ilike(text string, pattern string)",
        "like(lower(text), lower(pattern))",
    ),
    sql(
        "ilike(text string, pattern string, sign string)",
        "like(lower(text), lower(pattern), sign)",
    ),
    planned("like(string, string, string)", like),
    kernel("_like_pattern(string, string) -> string", like_patterns),
    kernel("rlike(string, string) -> boolean", |batch| {
        let mut regexes = regexes(batch)?;
        batch.map2(|text, pattern| regexes.get(pattern)?.is_match(text))
    }),
    alias("regexp", "rlike"),
    alias("regexp_like", "rlike"),
    sql(
        "regexp_extract(text string, pattern string)",
        "regexp_extract(text, pattern, 1)",
    ),
    kernel("regexp_extract(string, string, int) -> string", |batch| {
        let mut regexes = regexes(batch)?;
        batch.map3(|text, pattern, group| extract(regexes.get(pattern)?, text, 0, group))
    }),
    sql(
        "regexp_extract_all(text string, pattern string)",
        "regexp_extract_all(text, pattern, 1)",
    ),
    kernel(
        "regexp_extract_all(string, string, int) -> array<string>",
        |batch| {
            let mut regexes = regexes(batch)?;
            batch.map3(|text, pattern, group| extract_all(regexes.get(pattern)?, text, group))
        },
    ),
    sql(
        "regexp_count(text string, pattern string)",
        "size(regexp_extract_all(text, pattern, 0))",
    ),
    sql(
        "regexp_substr(text string, pattern string)",
        "nullif(regexp_extract(text, pattern, 0), '')",
    ),
    sql(
        "regexp_instr(text string, pattern string, group int)",
        "regexp_instr(text, pattern) + 0 * group",
    ),
    kernel("regexp_instr(string, string) -> int", |batch| {
        let mut regexes = regexes(batch)?;
        batch.map2(|text: &str, pattern| {
            let found = regexes.get(pattern)?.find(text, 0)?;
            Ok(found.map_or(0, |found| length(&text[..found.start]) + 1))
        })
    }),
    sql(
        "regexp_replace(text string, pattern string, new string)",
        "regexp_replace(text, pattern, new, 1)",
    ),
    kernel(
        "regexp_replace(string, string, string, int) -> string",
        |batch| {
            let mut regexes = regexes(batch)?;
            let mut replacements = Remembered::of_argument(batch, 2, replacement)?;
            batch.map4(|text, pattern, new, start| {
                replace(regexes.get(pattern)?, text, replacements.get(new)?, start)
            })
        },
    ),
    sql(
        "split(text string, pattern string)",
        "split(text, pattern, -1)",
    ),
    kernel("split(string, string, int) -> array<string>", |batch| {
        let mut regexes = regexes(batch)?;
        batch.map3(|text, pattern: &str, limit| match pattern {
            "" => Ok(characters(text, limit)),
            _ => split(regexes.get(pattern)?, text, limit),
        })
    }),
];

fn like(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let text = values.remove(0);
    let pattern = planner.call("_like_pattern", values)?;
    Ok(Typed::condition(text.expr.like(pattern.expr)))
}

/// Patterns with a backslash as their escape, which is what DataFusion takes.
fn like_patterns(batch: &Batch) -> Result<ArrayRef> {
    let Some(Ok(escape)) = (batch.arrays[1].len() == 1)
        .then(|| batch.reader::<&str>(1).ok()?.get(0))
        .flatten()
        .map(str::parse::<char>)
    else {
        return Err(Error::usage("the `escape` of `like` is one character"));
    };
    batch.check_constant(0, |pattern| with_backslashes(pattern, escape))?;
    batch.map1(|pattern| with_backslashes(pattern, escape))
}

fn with_backslashes(pattern: &str, escape: char) -> Result<String> {
    let mut ours = String::new();
    let mut characters = pattern.chars();
    while let Some(mut character) = characters.next() {
        let is_escaped = character == escape;
        if is_escaped {
            let escaped = characters
                .next()
                .filter(|next| ['%', '_', escape].contains(next));
            let misplaced = || {
                format!(
                    "in the pattern {}, `{escape}` may stand only before `%`, `_` or itself",
                    shown(pattern)
                )
            };
            character = escaped.ok_or_else(|| Error::usage(misplaced()))?;
        }
        if character == '\\' || (is_escaped && "%_".contains(character)) {
            ours.push('\\');
        }
        ours.push(character);
    }
    Ok(ours)
}

/// The pattern is always the second argument.
fn regexes(batch: &Batch) -> Result<Remembered<Rc<JavaRegex>>> {
    Remembered::of_argument(batch, 1, JavaRegex::compile)
}

fn no_group(group: impl std::fmt::Display) -> Error {
    Error::usage(format!(
        "the regular expression has no group {group}; 0 is the whole match"
    ))
}

/// Empty where nothing matches.
fn extract<'t>(regex: &JavaRegex, text: &'t str, start: usize, group: i64) -> Result<&'t str> {
    let Some(groups) = regex.groups(text, start)? else {
        return Ok("");
    };
    let found = usize::try_from(group)
        .ok()
        .and_then(|group| groups.get(group));
    Ok(&text[found
        .ok_or_else(|| no_group(group))?
        .clone()
        .unwrap_or_default()])
}

fn extract_all<'t>(regex: &JavaRegex, text: &'t str, group: i64) -> Result<Vec<&'t str>> {
    let part = |found: Range<usize>| match group {
        0 => Ok(&text[found]),
        _ => extract(regex, text, found.start, group),
    };
    regex.find_all(text, 0)?.into_iter().map(part).collect()
}

enum Piece {
    Text(char),
    /// All the digits after a `$`. Those that would name no group are text.
    Numbered(String),
    Named(String),
}

fn replacement(written: &str) -> Result<Vec<Piece>> {
    let unfinished = || {
        Error::usage(format!(
            "in the replacement {}, write `\\\\$` for a `$`, and `\\\\\\\\` for a backslash",
            shown(written)
        ))
    };
    let mut pieces = Vec::new();
    let mut rest = written.chars().peekable();
    while let Some(character) = rest.next() {
        pieces.push(match character {
            '\\' => Piece::Text(rest.next().ok_or_else(unfinished)?),
            '$' if rest.next_if_eq(&'{').is_some() => {
                Piece::Named(rest.by_ref().take_while(|c| *c != '}').collect())
            }
            '$' if rest.peek().is_some_and(char::is_ascii_digit) => {
                Piece::Numbered(std::iter::from_fn(|| rest.next_if(char::is_ascii_digit)).collect())
            }
            '$' => return Err(unfinished()),
            _ => Piece::Text(character),
        });
    }
    Ok(pieces)
}

/// From the character at `start` on.
fn replace(regex: &JavaRegex, text: &str, pieces: &[Piece], start: i64) -> Result<String> {
    let skipped =
        usize::try_from(start - 1).map_err(|_| Error::usage("regexp_replace counts from 1"))?;
    let first_byte = match text.char_indices().nth(skipped) {
        Some((byte, _)) => byte,
        None if skipped == 0 => 0,
        None => return Ok(text.into()),
    };
    let (before, text) = text.split_at(first_byte);

    let mut result = String::from(before);
    let mut copied = 0;
    for found in regex.find_all(text, 0)? {
        result += &text[copied..found.start];
        for piece in pieces {
            match piece {
                Piece::Text(character) => result.push(*character),
                Piece::Named(name) => {
                    let group = regex.group_named(name).ok_or_else(|| no_group(name))?;
                    result += extract(regex, text, found.start, group as i64)?;
                }
                Piece::Numbered(digits) => {
                    let names_group = |count: &usize| {
                        digits[..*count]
                            .parse()
                            .is_ok_and(|group: usize| group <= regex.group_count())
                    };
                    let count = (1..=digits.len())
                        .rev()
                        .find(names_group)
                        .ok_or_else(|| no_group(digits))?;
                    result += extract(
                        regex,
                        text,
                        found.start,
                        digits[..count].parse().unwrap_or_default(),
                    )?;
                    result += &digits[count..];
                }
            }
        }
        copied = found.end;
    }
    Ok(result + &text[copied..])
}

/// With a `limit` above 0, the last part is all that is left.
fn cut_at(text: &str, gaps: impl Iterator<Item = Range<usize>>, limit: i64) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut start = 0;
    let most_gaps = if limit > 0 {
        limit as usize - 1
    } else {
        usize::MAX
    };
    for gap in gaps.filter(|gap| gap.end > 0).take(most_gaps) {
        parts.push(&text[start..gap.start]);
        start = gap.end;
    }
    parts.push(&text[start..]);
    parts
}

fn characters(text: &str, limit: i64) -> Vec<&str> {
    cut_at(text, text.char_indices().map(|(byte, _)| byte..byte), limit)
}

fn split<'t>(regex: &JavaRegex, text: &'t str, limit: i64) -> Result<Vec<&'t str>> {
    Ok(cut_at(text, regex.find_all(text, 0)?.into_iter(), limit))
}
