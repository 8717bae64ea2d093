//! Sizes, durations and addresses, as the command line spells them.

use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

/// A number and the word after it, as in `1.5 GB`.
struct Quantity {
    number: f64,
    /// In lower case, and empty if none is written.
    unit: String,
}

impl Quantity {
    fn parse(text: &str) -> Option<Quantity> {
        let text = text.trim();
        let unit_start = text.find(char::is_alphabetic).unwrap_or(text.len());
        let (number, unit) = text.split_at(unit_start);

        let number: f64 = number.trim().parse().ok()?;
        if !(0.0..1e15).contains(&number) {
            return None;
        }
        Some(Quantity {
            number,
            unit: unit.to_lowercase(),
        })
    }
}

pub fn parse_size(text: &str) -> Result<u64, String> {
    size_in_bytes(text).ok_or_else(|| "write a size such as 512MB or 2GB".into())
}

/// `K`, `KB` and `KiB` all mean 1,024 bytes.
fn size_in_bytes(text: &str) -> Option<u64> {
    const PREFIXES: [&str; 5] = ["", "k", "m", "g", "t"];

    let size = Quantity::parse(text)?;
    let prefix = size.unit.trim_end_matches('b').trim_end_matches('i');
    let power = PREFIXES.iter().position(|known| *known == prefix)?;
    Some((size.number * 1024_f64.powi(power as i32)) as u64)
}

pub fn parse_memory(text: &str) -> Result<u64, String> {
    let bytes = parse_size(text)?;
    if bytes < 16 << 20 {
        return Err("give at least 16MB, with its unit".into());
    }
    Ok(bytes)
}

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    duration(text).ok_or_else(|| "write a time such as 15s, 36h or 7d".into())
}

/// A unit may be in any case and cut short anywhere. Only zero needs none.
///
/// `humantime` is asked for the length of one unit, not given the text: it would read `5M` as five
/// months, and refuse `7D`, `.5h` and `0.001h`.
fn duration(text: &str) -> Option<Duration> {
    const UNITS: [&str; 4] = ["seconds", "minutes", "hours", "days"];
    const MAX_SECONDS: f64 = 1e10;

    let time = Quantity::parse(text)?;
    if time.unit.is_empty() {
        return (time.number == 0.0).then_some(Duration::ZERO);
    }

    let unit = UNITS.iter().find(|name| name.starts_with(&time.unit))?;
    let one_unit = humantime::parse_duration(&format!("1 {unit}")).ok()?;
    let seconds = time.number * one_unit.as_secs_f64();
    (seconds < MAX_SECONDS).then(|| Duration::from_secs_f64(seconds))
}

pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let mut addresses = text
        .to_socket_addrs()
        .map_err(|error| format!("write HOST:PORT ({error})"))?;
    addresses
        .next()
        .ok_or_else(|| "the host has no address".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_unit_may_be_cut_short_and_in_any_case() {
        let units = [
            ("seconds", 1),
            ("minutes", 60),
            ("hours", 3_600),
            ("days", 86_400),
        ];
        for (name, seconds) in units {
            let expected = Ok(Duration::from_secs(7 * seconds));
            for length in 1..=name.len() {
                let unit = &name[..length];
                let upper = unit.to_uppercase();
                for text in [
                    format!("7{unit}"),
                    format!("7{upper}"),
                    format!(" 7 {unit} "),
                ] {
                    assert_eq!(parse_duration(&text), expected, "{text}");
                }
            }
        }
    }

    #[test]
    fn a_duration_may_have_a_sign_or_a_fraction_and_zero_needs_no_unit() {
        let cases = [
            ("1.5h", 5_400_000),
            (".5h", 1_800_000),
            ("0.001h", 3_600),
            ("0.25s", 250),
            ("5.m", 300_000),
            ("+5s", 5_000),
            ("007s", 7_000),
            ("9999999999s", 9_999_999_999_000),
            ("0", 0),
            ("0.0", 0),
            (" 00 ", 0),
            ("-0", 0),
            ("-0d", 0),
        ];
        for (text, milliseconds) in cases {
            let expected = Duration::from_millis(milliseconds);
            assert_eq!(parse_duration(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn any_other_duration_is_refused() {
        let refused = [
            "",
            "7",
            "d",
            "-1s",
            "1e3s",
            "5ms",
            "2w",
            "1h 30m",
            "10000000000s",
        ];
        for text in refused {
            let message = parse_duration(text).unwrap_err();
            assert_eq!(message, "write a time such as 15s, 36h or 7d", "{text}");
        }
    }

    #[test]
    fn sizes_count_in_powers_of_1024() {
        assert_eq!(parse_size("100"), Ok(100));
        assert_eq!(parse_size("4MiB"), Ok(4 << 20));
        assert_eq!(parse_size("1.5 gb"), Ok(3 << 29));
        assert!(parse_size("2 bytes").is_err());
        assert_eq!(parse_memory("16M"), Ok(16 << 20));
        assert!(parse_memory("512").is_err());
    }
}
