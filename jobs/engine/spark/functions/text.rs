//! Functions of text. Places count characters, from 1.

use std::borrow::Cow;
use std::ops::Range;

use datafusion::functions::string::expr_fn::uuid;
use datafusion::logical_expr::cast;
use datafusion_spark::function::string as library;

use super::prelude::*;
use crate::base::values::TEXT;
use crate::engine::spark::kernels::nested::check_item_count;

pub const FUNCTIONS: &[Function] = &[
    planned("concat(any...)", concat),
    kernel("_concat(string...) -> string", concat_texts),
    kernel("_concat_bytes(binary...) -> binary", concat_bytes),
    planned("concat_ws(string, any...)", concat_with_separator),
    kernel("_concat_ws(string, string...) -> string", join_texts),
    kernel("length(string) -> int", |batch| batch.map1(length)),
    kernel("length(binary) -> int", |batch| {
        batch.map1(|bytes: &[u8]| bytes.len() as i64)
    }),
    alias("len", "length"),
    alias("char_length", "length"),
    alias("character_length", "length"),
    kernel("octet_length(string) -> int", |batch| {
        batch.map1(|text: &str| text.len() as i64)
    }),
    sql("octet_length(bytes binary)", "length(bytes)"),
    sql("bit_length(value any)", "8 * octet_length(value)"),
    kernel("upper(string) -> string", |batch| {
        batch.map1(str::to_uppercase)
    }),
    kernel("lower(string) -> string", |batch| {
        batch.map1(str::to_lowercase)
    }),
    alias("ucase", "upper"),
    alias("lcase", "lower"),
    kernel("initcap(string) -> string", |batch| batch.map1(initcap)),
    sql("trim(text string)", "trim(both ' ' from text)"),
    sql("ltrim(text string)", "ltrim(' ', text)"),
    sql("rtrim(text string)", "rtrim(' ', text)"),
    sql("btrim(text string)", "trim(text)"),
    sql(
        "btrim(text string, signs string)",
        "trim(both signs from text)",
    ),
    kernel("trim(string, string) -> string", |batch| {
        batch.map2(|signs: &str, text: &str| text.trim_matches(|c| signs.contains(c)))
    }),
    kernel("ltrim(string, string) -> string", |batch| {
        batch.map2(|signs: &str, text: &str| text.trim_start_matches(|c| signs.contains(c)))
    }),
    kernel("rtrim(string, string) -> string", |batch| {
        batch.map2(|signs: &str, text: &str| text.trim_end_matches(|c| signs.contains(c)))
    }),
    sql(
        "substring(text any, start int)",
        "substring(text, start, 2147483647)",
    ),
    kernel("substring(string, int, int) -> string", |batch| {
        batch.map3(substring)
    }),
    kernel("substring(binary, int, int) -> binary", |batch| {
        batch.map3(|bytes: &[u8], start, count| &bytes[places(bytes.len() as i64, start, count)])
    }),
    alias("substr", "substring"),
    sql("left(text any, count int)", "substring(text, 1, count)"),
    sql(
        "right(text string, count int)",
        "substring(text, -count, count)",
    ),
    kernel("substring_index(string, string, int) -> string", |batch| {
        batch.map3(substring_index)
    }),
    kernel("split_part(string, string, int) -> string", |batch| {
        batch.map3(split_part)
    }),
    sql(
        "overlay(text any, patch any, start int)",
        "overlay(text, patch, start, -1)",
    ),
    sql(
        "overlay(text any, patch any, start int, count int)",
        "concat(substring(text, 1, start - 1), patch, substring(text, start + if(count < 0, \
         length(patch), count)))",
    ),
    sql("lpad(text string, width int)", "lpad(text, width, ' ')"),
    sql("rpad(text string, width int)", "rpad(text, width, ' ')"),
    kernel("lpad(string, int, string) -> string", |batch| {
        batch.map3(|text, width, fill| pad(text, width, fill, true))
    }),
    kernel("rpad(string, int, string) -> string", |batch| {
        batch.map3(|text, width, fill| pad(text, width, fill, false))
    }),
    kernel("repeat(string, int) -> string", |batch| batch.map2(repeat)),
    sql("space(count int)", "repeat(' ', count)"),
    kernel("reverse(string) -> string", |batch| {
        batch.map1(|text: &str| text.chars().rev().collect::<String>())
    }),
    sql("replace(text string, old string)", "replace(text, old, '')"),
    kernel("replace(string, string, string) -> string", |batch| {
        batch.map3(replace)
    }),
    kernel("translate(string, string, string) -> string", |batch| {
        batch.map3(translate)
    }),
    kernel("contains(string, string) -> boolean", |batch| {
        batch.map2(|text: &str, part: &str| text.contains(part))
    }),
    kernel("startswith(string, string) -> boolean", |batch| {
        batch.map2(|text: &str, part: &str| text.starts_with(part))
    }),
    kernel("endswith(string, string) -> boolean", |batch| {
        batch.map2(|text: &str, part: &str| text.ends_with(part))
    }),
    sql(
        "contains(a binary, b binary)",
        "contains(decode(a, 'ISO-8859-1'), decode(b, 'ISO-8859-1'))",
    ),
    sql(
        "startswith(a binary, b binary)",
        "startswith(hex(a), hex(b))",
    ),
    sql("endswith(a binary, b binary)", "endswith(hex(a), hex(b))"),
    sql("instr(text string, part string)", "locate(part, text, 1)"),
    sql("locate(part string, text string)", "locate(part, text, 1)"),
    sql(
        "locate(part string, text string, start int)",
        "if(isnull(start), 0, _locate(part, text, start))",
    ),
    kernel("_locate(string, string, int) -> int", |batch| {
        batch.map3(locate)
    }),
    alias("position", "locate"),
    kernel("find_in_set(string, string) -> int", |batch| {
        batch.map2(|item: &str, list: &str| {
            list.split(',')
                .position(|own| own == item)
                .map_or(0, |at| at as i64 + 1)
        })
    }),
    kernel("ascii(string) -> int", |batch| {
        batch.map1(|text: &str| text.chars().next().map_or(0, |c| c as i64))
    }),
    kernel("chr(long) -> string", |batch| {
        batch.map1(|code: i64| String::from_iter((code >= 0).then_some(char::from(code as u8))))
    }),
    alias("char", "chr"),
    planned("elt(int, string, string...)", elt),
    kernel("levenshtein(string, string) -> int", |batch| {
        batch.map2(|a, b| strsim::levenshtein(a, b) as i64)
    }),
    sql(
        "levenshtein(a string, b string, most int)",
        "if(levenshtein(a, b) > most, -1, levenshtein(a, b))",
    ),
    kernel("soundex(string) -> string", |batch| batch.map1(soundex)),
    kernel("luhn_check(string) -> boolean", |batch| {
        batch.delegate(library::luhn_check())
    }),
    sql(
        "quote(text string)",
        r"concat('\'', replace(text, '\'', '\\\''), '\'')",
    ),
    sql("mask(text string!)", "mask(text, 'X')"),
    sql(
        "mask(text string!, upper string!)",
        "mask(text, upper, 'x')",
    ),
    sql(
        "mask(text string!, upper string!, lower string!)",
        "mask(text, upper, lower, 'n')",
    ),
    sql(
        "mask(text string!, upper string!, lower string!, digit string!)",
        "mask(text, upper, lower, digit, null)",
    ),
    kernel(
        "mask(string!, string!, string!, string!, string!) -> string",
        mask,
    ),
    planned("uuid()", |_, _| {
        Ok(Typed::new(cast(uuid(), TEXT), SparkType::Text))
    }),
];

fn concat(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    let types = || values.iter().map(|value| &value.data_type);
    if types().any(SparkType::is_nested) {
        return planner.call(
            "_concat_arrays",
            planner.unify(values, "the arrays of concat")?,
        );
    }
    if !values.is_empty() && types().all(|own| *own == SparkType::Binary) {
        return planner.call("_concat_bytes", values);
    }
    planner.call("_concat", values)
}

fn concat_texts(batch: &Batch) -> Result<ArrayRef> {
    let parts = batch.readers::<&str>()?;
    batch.each_row(|row| {
        parts
            .iter()
            .map(|part| part.get(row))
            .collect::<Option<String>>()
    })
}

fn concat_bytes(batch: &Batch) -> Result<ArrayRef> {
    let parts = batch.readers::<&[u8]>()?;
    batch.each_row(|row| {
        let own: Vec<&[u8]> = parts
            .iter()
            .map(|part| part.get(row))
            .collect::<Option<_>>()?;
        Some(own.concat().into_boxed_slice())
    })
}

/// An array among the values stands for its items.
fn concat_with_separator(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    if !values.iter().any(|value| value.data_type.is_nested()) {
        return planner.call("_concat_ws", values);
    }
    let separator = values.remove(0);
    let mut arrays = Vec::new();
    for value in values {
        let body = match value.data_type {
            SparkType::Array(_) => "coalesce(cast(value as array<string>), array())",
            _ => "array(concat(value))",
        };
        arrays.push(planner.sql(body, [("value", value)])?);
    }
    planner.call(
        "array_join",
        vec![planner.call("concat", arrays)?, separator],
    )
}

fn join_texts(batch: &Batch) -> Result<ArrayRef> {
    let readers = batch.readers::<&str>()?;
    let mut parts = Vec::new();
    batch.each_row(|row| {
        parts.clear();
        parts.extend(readers[1..].iter().filter_map(|part| part.get(row)));
        Some(parts.join(readers[0].get(row)?))
    })
}

pub fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

fn initcap(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    for word in text.split_inclusive(' ') {
        let lowered = word.to_lowercase();
        let Some(first) = word.chars().next() else {
            continue;
        };
        let mut capitals = first.to_uppercase();
        result.extend(capitals.next());
        result.extend(capitals.flat_map(char::to_lowercase));
        result.extend(lowered.chars().skip(first.to_lowercase().len()));
    }
    result
}

/// From 0, among `length` things. A negative `start` counts from the end.
fn places(length: i64, start: i64, count: i64) -> Range<usize> {
    let first = match start {
        ..0 => length + start,
        0 => 0,
        _ => start - 1,
    };
    let end = (first + count).clamp(0, length);
    first.clamp(0, end) as usize..end as usize
}

/// The byte at which a character starts, or the end.
fn byte_of(text: &str, character: usize) -> usize {
    text.char_indices()
        .nth(character)
        .map_or(text.len(), |(byte, _)| byte)
}

fn substring(text: &str, start: i64, count: i64) -> &str {
    if text.is_ascii() {
        return &text[places(text.len() as i64, start, count)];
    }
    let places = places(length(text), start, count);
    &text[byte_of(text, places.start)..byte_of(text, places.end)]
}

/// Delimiters may overlap here.
fn substring_index<'t>(text: &'t str, delimiter: &str, count: i64) -> &'t str {
    if delimiter.is_empty() || count == 0 {
        return "";
    }
    let bytes = text.char_indices().map(|(byte, _)| byte);
    let mut starts = bytes.filter(|byte| text[*byte..].starts_with(delimiter));
    let skipped = count.unsigned_abs() as usize - 1;
    if count > 0 {
        return starts.nth(skipped).map_or(text, |start| &text[..start]);
    }
    starts
        .nth_back(skipped)
        .map_or(text, |start| &text[start + delimiter.len()..])
}

fn split_part<'t>(text: &'t str, delimiter: &str, number: i64) -> Result<&'t str> {
    let skipped = (number.unsigned_abs() as usize).checked_sub(1);
    let skipped =
        skipped.ok_or_else(|| Error::usage("split_part counts from 1, or from -1 at the end"))?;
    let part = match (delimiter, number > 0) {
        ("", _) => (skipped == 0).then_some(text),
        (_, true) => text.split(delimiter).nth(skipped),
        (_, false) => text
            .split(delimiter)
            .collect::<Vec<_>>()
            .into_iter()
            .nth_back(skipped),
    };
    Ok(part.unwrap_or_default())
}

fn pad(text: &str, width: i64, fill: &str, is_before: bool) -> Result<String> {
    let kept = substring(text, 1, width);
    let missing = check_item_count((width - length(kept)).max(0) as usize)?;
    let padding: String = fill.chars().cycle().take(missing).collect();
    Ok(if is_before {
        padding + kept
    } else {
        kept.to_string() + &padding
    })
}

fn repeat(text: &str, count: i64) -> Result<String> {
    let count = count.max(0) as usize;
    check_item_count(text.len() * count)?;
    Ok(text.repeat(count))
}

fn replace<'t>(text: &'t str, old: &str, new: &str) -> Cow<'t, str> {
    if old.is_empty() || !text.contains(old) {
        return text.into();
    }
    text.replace(old, new).into()
}

/// A character of `old` with no partner in `new` is dropped.
fn translate(text: &str, old: &str, new: &str) -> String {
    let translated = |character| match old.chars().position(|own| own == character) {
        Some(place) => new.chars().nth(place).filter(|partner| *partner != '\0'),
        None => Some(character),
    };
    text.chars().filter_map(translated).collect()
}

fn locate(part: &str, text: &str, start: i64) -> i64 {
    if start < 1 || part.is_empty() {
        return (start >= 1).into();
    }
    let rest = &text[byte_of(text, start as usize - 1)..];
    rest.find(part)
        .map_or(0, |byte| start + length(&rest[..byte]))
}

fn elt(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let number = values.remove(0);
    let choices = planner.call("array", values)?;
    planner.sql(
        "choices[number - 1]",
        [("choices", choices), ("number", number)],
    )
}

/// Text that does not start with a letter of ASCII stays as it is.
fn soundex(text: &str) -> Cow<'_, str> {
    const CODES: &[u8; 26] = b"01230127022455012623017202";
    let code_of = |byte: u8| {
        byte.is_ascii_alphabetic()
            .then(|| CODES[usize::from(byte.to_ascii_uppercase() - b'A')])
    };
    let Some(mut previous) = text.bytes().next().and_then(code_of) else {
        return text.into();
    };

    let mut sound = text[..1].to_uppercase();
    for code in text
        .bytes()
        .skip(1)
        .map(|byte| code_of(byte).unwrap_or(b'0'))
    {
        // `h` and `w` do not part two letters of one sound.
        if code == b'7' {
            continue;
        }
        if code != b'0' && code != previous {
            sound.push(code.into());
        }
        previous = code;
    }
    format!("{sound:0<4.4}").into()
}

/// A null in place of a mask leaves such characters as they are.
fn mask(batch: &Batch) -> Result<ArrayRef> {
    let readers = batch.readers::<&str>()?;
    for index in 1..readers.len() {
        batch.check_constant(index, |sign| {
            sign.parse::<char>()
                .map_err(|_| Error::usage("each mask is one character"))
        })?;
    }
    batch.each_row(|row| {
        let masked = |character: char| {
            let kinds = [
                character.is_uppercase(),
                character.is_lowercase(),
                character.is_numeric(),
                true,
            ];
            let kind = kinds.iter().position(|is_it| *is_it).unwrap_or_default();
            readers[kind + 1]
                .get(row)
                .and_then(|sign| sign.chars().next())
                .unwrap_or(character)
        };
        Some(readers[0].get(row)?.chars().map(masked).collect::<String>())
    })
}
