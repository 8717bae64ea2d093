//! Floats as Java spells and reads them.

use bigdecimal::{BigDecimal, RoundingMode};

/// `1.0`, `0.001`, `1.0E7`.
pub fn spell_double(value: f64) -> String {
    spell(
        value,
        ryu::Buffer::new().format(value.abs()),
        f64::MANTISSA_DIGITS,
    )
}

pub fn spell_float(value: f32) -> String {
    spell(
        value.into(),
        ryu::Buffer::new().format(value.abs()),
        f32::MANTISSA_DIGITS,
    )
}

/// A finite double as the decimal that it is spelt as.
pub fn as_spelt(value: f64) -> Option<BigDecimal> {
    spell_double(value).parse().ok()
}

/// `shortest` is its size in the fewest digits that read back as it.
fn spell(value: f64, shortest: &str, mantissa_bits: u32) -> String {
    if value.is_nan() {
        return "NaN".into();
    }
    let sign = if value.is_sign_negative() { "-" } else { "" };
    let size = value.abs();
    if size.is_infinite() {
        return format!("{sign}Infinity");
    }
    if size == 0.0 || (1e-3..1e7).contains(&size) {
        return [sign, shortest].concat();
    }

    let longer = longer_digits(size, mantissa_bits);
    let written = longer.as_deref().unwrap_or(shortest);
    let (mantissa, exponent) = written.split_once('e').unwrap_or((written, "0"));
    let point = mantissa.find('.').unwrap_or(mantissa.len()) as i32;
    let digits = mantissa.replace('.', "");
    let zeros = digits.find(|digit| digit != '0').unwrap_or(0);

    let exponent = exponent.parse().unwrap_or(0) + point - zeros as i32 - 1;
    let (first, rest) = digits[zeros..].trim_end_matches('0').split_at(1);
    format!("{sign}{first}.{rest:0<1}E{exponent}")
}

/// For the floats that Java 17 may write in more digits than are needed.
fn longer_digits(size: f64, mantissa_bits: u32) -> Option<String> {
    let bits = (size.to_bits() >> 52) as i32 - 1023;
    let is_power_of_two = size.to_bits() << 12 == 0;
    let half_gap = 2_f64.powi(bits - mantissa_bits as i32);

    // A whole number that fits a long keeps all the digits that its bits can tell.
    if (mantissa_bits as i32..63).contains(&bits) {
        let step = 10_u64.pow((half_gap as u64 / 2).max(1).ilog10());
        return Some(((size as u64 + step / 2) / step * step).to_string());
    }
    if !is_power_of_two && !(63..128).contains(&bits) {
        return None;
    }

    // Digits just halfway to the next float are not taken. Below a power of two that one is nearer.
    let margin = BigDecimal::try_from(if is_power_of_two {
        half_gap / 2.0
    } else {
        half_gap
    })
    .ok()?;
    let exact = BigDecimal::try_from(size).ok()?;
    let is_near = |text: &String| {
        text.parse::<BigDecimal>()
            .is_ok_and(|own| (own - &exact).abs() < margin)
    };
    (0..18)
        .map(|places| format!("{size:.places$e}"))
        .find(is_near)
}

/// Rounds the double as it is spelt, so that 2.675 gives 2.68.
pub fn round_double(value: f64, places: i64, rounding: RoundingMode) -> f64 {
    // Far from a tie, binary arithmetic rounds the same way.
    if (0..=22).contains(&places) {
        let factor = 10_f64.powi(places as i32);
        let scaled = value * factor;
        if scaled.abs() < 1e11 && (scaled.fract().abs() - 0.5).abs() > 1e-3 {
            return scaled.round() / factor + 0.0;
        }
    }
    let rounded =
        as_spelt(value).map(|spelt| spelt.with_scale_round(places.clamp(-400, 400), rounding));
    let nearest = rounded.and_then(|rounded| rounded.to_scientific_notation().parse().ok());
    nearest.unwrap_or(value)
}

/// The text without what Rust's parser would not take, or `None` if Java's would not take it.
pub fn float_text(text: &str) -> Option<&str> {
    let text = text.trim_matches(|c| c <= ' ');
    let number = text.strip_suffix(['d', 'D', 'f', 'F']);
    let number = number.filter(|number| number.ends_with(|c: char| c.is_ascii_digit() || c == '.'));
    let is_signed_nan =
        text.len() == 4 && text.to_lowercase().ends_with("nan") && !text.ends_with("NaN");
    (!is_signed_nan).then_some(number.unwrap_or(text))
}
