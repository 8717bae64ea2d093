//! Numbers, flags and coordinates as people write them. Every function takes trimmed text.

use std::borrow::Cow;

/// Rewrites `1,234.50`, or `1.234,50` under `decimal_comma`, as `1234.50`. Groups must be of three digits.
pub fn plain_number(text: &str, decimal_comma: bool) -> Option<Cow<'_, str>> {
    // Ledgers write -5 as (5) or 5-.
    let debit = text
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'))
        .or(text.strip_suffix('-'));
    if let Some(size) =
        debit.filter(|size| size.starts_with(|c: char| c.is_ascii_digit()) && !size.ends_with('-'))
    {
        return plain_number(size, decimal_comma).map(|size| format!("-{size}").into());
    }
    let (point, group) = if decimal_comma {
        (',', '.')
    } else {
        ('.', ',')
    };
    let is_separator =
        |c: char| c == group || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '\u{2019}');
    if !text.contains(|c| is_separator(c) || c == ',' || c == '\u{2212}') {
        return Some(text.into());
    }
    let digits = text.strip_prefix(['-', '+', '\u{2212}']).unwrap_or(text);
    let sign = if text.starts_with(['-', '\u{2212}']) {
        "-"
    } else {
        ""
    };
    let (whole, fraction) = digits
        .split_once(point)
        .map_or((digits, None), |(whole, fraction)| (whole, Some(fraction)));
    let groups: Vec<&str> = whole.split(is_separator).collect();
    if let [first, rest @ ..] = &groups[..]
        && !rest.is_empty()
        && (!(1..=3).contains(&first.len())
            || first.starts_with('0')
            || rest.iter().any(|group| group.len() != 3))
    {
        return None;
    }
    let fraction = fraction
        .map(|fraction| format!(".{fraction}"))
        .unwrap_or_default();
    Some(format!("{sign}{}{fraction}", groups.concat()).into())
}

#[inline]
pub fn parse_double(text: &str, decimal_comma: bool) -> Option<f64> {
    let direct = if decimal_comma {
        None
    } else {
        fast_float2::parse::<f64, _>(text).ok()
    };
    let value =
        direct.or_else(|| fast_float2::parse(plain_number(text, decimal_comma)?.as_ref()).ok())?;
    let overflowed = value.is_infinite() && text.contains(|c: char| c.is_ascii_digit());
    (!overflowed).then_some(value)
}

/// The number times ten to the `scale`, if that is exactly a whole number.
pub fn parse_scaled(text: &str, scale: i8, decimal_comma: bool) -> Option<i128> {
    let plain = plain_number(text, decimal_comma)?;
    let (mantissa, exponent) = plain
        .split_once(['e', 'E'])
        .map_or(Some((&*plain, 0)), |(m, e)| {
            Some((m, e.parse::<i16>().ok()?))
        })?;
    let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let fraction = fraction.trim_end_matches('0');
    let mut digits = whole.chars().chain(fraction.chars());
    let value = digits.try_fold(0_i128, |value, digit| {
        value
            .checked_mul(10)?
            .checked_add(digit.to_digit(10)?.into())
    })?;
    let shift = i64::from(exponent) + i64::from(scale) - fraction.len() as i64;
    let power = 10_i128.checked_pow(u32::try_from(shift.unsigned_abs()).ok()?)?;
    let scaled = if shift >= 0 {
        value.checked_mul(power)?
    } else {
        (value % power == 0).then_some(value / power)?
    };
    Some(if mantissa.starts_with('-') {
        -scaled
    } else {
        scaled
    })
}

#[inline]
pub fn parse_long(text: &str, decimal_comma: bool) -> Option<i64> {
    text.parse()
        .ok()
        .or_else(|| parse_scaled(text, 0, decimal_comma)?.try_into().ok())
}

pub fn parse_flag(text: &str) -> Option<bool> {
    let is_one_of = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let is_true = is_one_of(["true", "t", "yes", "y", "1", "1.0"]);
    (is_true || is_one_of(["false", "f", "no", "n", "0", "0.0"])).then_some(is_true)
}

/// Signed degrees from `32.95N`, `W 100.53`, `40°45'30"N` or a plain number.
pub fn parse_coordinate(text: &str, decimal_comma: bool) -> Option<f64> {
    let is_compass = |c: char| "NSEWnsew".contains(c);
    let letters: Vec<char> = [text.chars().next(), text.chars().next_back()]
        .into_iter()
        .flatten()
        .filter(|c| is_compass(*c))
        .collect();
    let number = text
        .strip_suffix(is_compass)
        .or(text.strip_prefix(is_compass))
        .unwrap_or(text)
        .trim();
    let is_signed = number.starts_with(['-', '+', '\u{2212}']);
    let (sign, limit) = match letters[..] {
        [] => (1.0, 180.0),
        [letter] if !is_signed => (
            if "SWsw".contains(letter) { -1.0 } else { 1.0 },
            if "NSns".contains(letter) { 90.0 } else { 180.0 },
        ),
        _ => return None,
    };
    let marks: &[char] = if number.contains('°') {
        &['°', '\'', '"', '′', '″']
    } else {
        &[]
    };
    let mut parts = number
        .split(marks)
        .map(str::trim)
        .filter(|part| !part.is_empty())
        .map(|part| parse_double(part, decimal_comma));
    let degrees = parts.next()??;
    let mut size = degrees.abs();
    for (part, unit) in parts.zip([Some(60.0), Some(3600.0), None]) {
        size += part.filter(|part| (0.0..60.0).contains(part))? / unit?;
    }
    (size <= limit).then_some(sign * size.copysign(degrees))
}
