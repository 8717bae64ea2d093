//! Numbers, flags and coordinates as people write them. Every function takes trimmed text.

use std::borrow::Cow;

const UNICODE_MINUS: char = '\u{2212}';
const SIGNS: [char; 3] = ['-', '+', UNICODE_MINUS];

/// Rewrites `1,234.50`, or `1.234,50` under `decimal_comma`, as `1234.50`. Groups must be of three
/// digits.
pub fn plain_number(text: &str, decimal_comma: bool) -> Option<Cow<'_, str>> {
    if let Some(size) = size_of_debit(text) {
        let size = plain_number(size, decimal_comma)?;
        return Some(format!("-{size}").into());
    }

    let point = if decimal_comma { ',' } else { '.' };
    let group_mark = if decimal_comma { '.' } else { ',' };
    let is_separator =
        |c: char| c == group_mark || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '\u{2019}');
    if !text.contains(|c| is_separator(c) || c == ',' || c == UNICODE_MINUS) {
        return Some(text.into());
    }

    let sign = if text.starts_with(['-', UNICODE_MINUS]) {
        "-"
    } else {
        ""
    };
    let unsigned = text.strip_prefix(SIGNS).unwrap_or(text);
    let whole_and_fraction = unsigned.split_once(point);
    let whole = whole_and_fraction.map_or(unsigned, |(whole, _)| whole);

    let groups: Vec<&str> = whole.split(is_separator).collect();
    if !are_thousands(&groups) {
        return None;
    }
    let whole = groups.concat();
    Some(match whole_and_fraction {
        Some((_, fraction)) => format!("{sign}{whole}.{fraction}").into(),
        None => format!("{sign}{whole}").into(),
    })
}

/// The number without one of `symbols` at either end. Its sign may stand on either side of that.
pub fn without_symbol<'a>(text: &'a str, symbols: &[String]) -> Cow<'a, str> {
    let is_sign = |c: char| SIGNS.contains(&c) || "()".contains(c);
    let start = text.len() - text.trim_start_matches(is_sign).len();
    let inner = text[start..].trim_end_matches(is_sign);

    let strip = |symbol: &String| inner.strip_prefix(symbol).or(inner.strip_suffix(symbol));
    let number = symbols
        .iter()
        .filter_map(strip)
        .min_by_key(|number| number.len());
    match number.map(str::trim) {
        None | Some("") => text.into(),
        Some(number) => [&text[..start], number, &text[start + inner.len()..]]
            .concat()
            .into(),
    }
}

/// What stands before or after the digits of an amount, if it is a currency or a per cent sign.
pub fn symbol_of(text: &str) -> Option<&str> {
    const CODES: [&str; 12] = [
        "USD", "EUR", "GBP", "CHF", "JPY", "CAD", "AUD", "INR", "kr", "zł", "Kč", "Fr.",
    ];
    let is_of_number = |c: char| {
        c.is_ascii_digit() || c.is_whitespace() || SIGNS.contains(&c) || "(),'".contains(c)
    };
    let symbol = text.trim_matches(is_of_number);
    let symbol = if CODES.contains(&symbol) {
        symbol
    } else {
        text.trim_matches(|c| is_of_number(c) || c == '.')
    };

    let ends_in_sign = symbol.chars().count() <= 3
        && symbol.ends_with(['$', '€', '£', '¥', '₹', '₩', '₽', '₺', '%']);
    (ends_in_sign || CODES.contains(&symbol)).then_some(symbol)
}

/// Ledgers write -5 as `(5)` or `5-`.
#[inline]
fn size_of_debit(text: &str) -> Option<&str> {
    let bracketed = text
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'));
    let size = bracketed.or(text.strip_suffix('-'))?;
    let is_unsigned = size.starts_with(|c: char| c.is_ascii_digit()) && !size.ends_with('-');
    is_unsigned.then_some(size)
}

/// A single group may be of any length.
fn are_thousands(groups: &[&str]) -> bool {
    match groups {
        [] | [_] => true,
        [first, rest @ ..] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && rest.iter().all(|group| group.len() == 3)
        }
    }
}

#[inline]
pub fn parse_double(text: &str, decimal_comma: bool) -> Option<f64> {
    let value: f64 = if !decimal_comma && let Ok(value) = fast_float2::parse(text) {
        value
    } else {
        let plain = plain_number(text, decimal_comma)?;
        fast_float2::parse(plain.as_ref()).ok()?
    };

    // `inf` is a value, and `1e999` is not.
    let overflowed = value.is_infinite() && text.contains(|c: char| c.is_ascii_digit());
    (!overflowed).then_some(value)
}

/// The number times ten to the `scale`, if that is exactly a whole number.
pub fn parse_scaled(text: &str, scale: i8, decimal_comma: bool) -> Option<i128> {
    let plain = plain_number(text, decimal_comma)?;
    let (mantissa, exponent) = match plain.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i16>().ok()?),
        None => (&*plain, 0),
    };
    let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }

    let fraction = fraction.trim_end_matches('0');
    let mut digits = whole.chars().chain(fraction.chars());
    let value = digits.try_fold(0, append_digit)?;
    let shift = i64::from(exponent) + i64::from(scale) - fraction.len() as i64;
    let size = times_power_of_ten(value, shift)?;
    Some(if mantissa.starts_with('-') {
        -size
    } else {
        size
    })
}

#[inline]
fn append_digit(value: i128, digit: char) -> Option<i128> {
    let digit = digit.to_digit(10)?;
    value.checked_mul(10)?.checked_add(digit.into())
}

/// `None` if the product is too large, or is not whole.
#[inline]
fn times_power_of_ten(value: i128, exponent: i64) -> Option<i128> {
    let places = u32::try_from(exponent.unsigned_abs()).ok()?;
    let power = 10_i128.checked_pow(places)?;
    if exponent >= 0 {
        value.checked_mul(power)
    } else {
        (value % power == 0).then_some(value / power)
    }
}

#[inline]
pub fn parse_long(text: &str, decimal_comma: bool) -> Option<i64> {
    if let Ok(long) = text.parse() {
        return Some(long);
    }
    parse_scaled(text, 0, decimal_comma)?.try_into().ok()
}

pub fn parse_flag(text: &str) -> Option<bool> {
    let is_one_of = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_one_of(["true", "t", "yes", "y", "1", "1.0"]) {
        Some(true)
    } else if is_one_of(["false", "f", "no", "n", "0", "0.0"]) {
        Some(false)
    } else {
        None
    }
}

/// Signed degrees from `32.95N`, `W 100.53`, `40°45'30"N` or a plain number.
pub fn parse_coordinate(text: &str, decimal_comma: bool) -> Option<f64> {
    let is_compass = |c: char| "NSEWnsew".contains(c);
    let leading = text.chars().next().filter(|c| is_compass(*c));
    let trailing = text.chars().next_back().filter(|c| is_compass(*c));
    let without_letter = text
        .strip_suffix(is_compass)
        .or(text.strip_prefix(is_compass));
    let number = without_letter.unwrap_or(text).trim();

    // The direction is given once: by one letter, or by a sign.
    let letter = match (leading, trailing) {
        (None, None) => None,
        (Some(letter), None) | (None, Some(letter)) if !number.starts_with(SIGNS) => {
            Some(letter.to_ascii_uppercase())
        }
        _ => return None,
    };
    let sign = if matches!(letter, Some('S' | 'W')) {
        -1.0
    } else {
        1.0
    };
    let limit = if matches!(letter, Some('N' | 'S')) {
        90.0
    } else {
        180.0
    };

    let degrees = parse_degrees(number, decimal_comma)?;
    (degrees.abs() <= limit).then_some(sign * degrees)
}

/// Degrees, with minutes and seconds if there is a `°`.
fn parse_degrees(text: &str, decimal_comma: bool) -> Option<f64> {
    let marks: &[char] = if text.contains('°') {
        &['°', '\'', '"', '′', '″']
    } else {
        &[]
    };
    let mut parts = text
        .split(marks)
        .map(str::trim)
        .filter(|part| !part.is_empty());
    let degrees = parse_double(parts.next()?, decimal_comma)?;

    let mut size = degrees.abs();
    let mut parts_per_degree = [60.0, 3600.0].into_iter();
    for part in parts {
        let count = parse_double(part, decimal_comma)?;
        if !(0.0..60.0).contains(&count) {
            return None;
        }
        size += count / parts_per_degree.next()?;
    }
    Some(size.copysign(degrees))
}
