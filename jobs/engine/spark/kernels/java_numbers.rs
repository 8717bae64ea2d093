//! Floats as Java spells and reads them.

/// `1.0`, `0.001`, `1.0E7`.
pub fn spell_double(value: f64) -> String {
    spell(value, format!("{:e}", value.abs()), f64::MANTISSA_DIGITS)
}

pub fn spell_float(value: f32) -> String {
    spell(
        value.into(),
        format!("{:e}", value.abs()),
        f32::MANTISSA_DIGITS,
    )
}

/// `shortest` is its size in Rust's scientific notation.
fn spell(value: f64, shortest: String, mantissa_bits: u32) -> String {
    if value.is_nan() {
        return "NaN".into();
    }
    let sign = if value.is_sign_negative() { "-" } else { "" };
    let size = value.abs();
    if size.is_infinite() {
        return format!("{sign}Infinity");
    }

    let scientific = large_whole_digits(size, mantissa_bits).unwrap_or(shortest);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let (first, rest) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let or_zero = |digits| if digits == "" { "0" } else { digits };
    match exponent.parse::<isize>().unwrap_or_default() {
        places @ -3..0 => format!(
            "{sign}0.{}{first}{rest}",
            "0".repeat((-places - 1) as usize)
        ),
        places @ 0..7 => {
            let (whole, fraction) = rest.split_at(rest.len().min(places as usize));
            format!(
                "{sign}{first}{whole:0<0$}.{1}",
                places as usize,
                or_zero(fraction)
            )
        }
        _ => format!("{sign}{first}.{}E{exponent}", or_zero(rest)),
    }
}

/// Java 17 gives a whole number that fits a long more digits than are needed to read it back.
fn large_whole_digits(size: f64, mantissa_bits: u32) -> Option<String> {
    if size < 2_f64.powi(mantissa_bits as i32) || size >= 2_f64.powi(63) {
        return None;
    }
    let whole = size as u64;
    let unknown_bits = whole.ilog2().saturating_sub(mantissa_bits + 1);
    let step = 10_u64.pow((1_u64 << unknown_bits).ilog10());
    Some(format!("{:e}", (whole + step / 2) / step * step))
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
