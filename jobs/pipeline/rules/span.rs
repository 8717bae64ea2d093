//! Spans of time, such as `36h` or `2 days`.
//!
//! `humantime` does not fit here. It gives a fixed number of seconds, whereas a span keeps its
//! unit: SQL counts days, months and years by the calendar, and messages repeat the unit. It also
//! lacks spellings that rules use, such as `2 mo`, and reads `1M` as a month where this reads a
//! minute.

use crate::base::text::shown;
use crate::base::yaml::{Node, Reader};

/// Each unit, with its longest length in seconds. Any start of a name means the first that fits.
const UNITS: [(&str, u64); 7] = [
    ("seconds", 1),
    ("minutes", 60),
    ("hours", 3_600),
    ("days", 86_400),
    ("weeks", 604_800),
    ("months", 2_678_400),
    ("years", 31_622_400),
];

/// About 280 years, which is just within what 64 bits hold in nanoseconds.
const TOO_MANY_SECONDS: u64 = 9_000_000_000;

/// The span, spelled as SQL's `interval` takes it.
pub fn read_span(reader: &Reader, node: &Node) -> Option<String> {
    let text = reader.text(node)?.trim().to_lowercase();
    if let Some(span) = parse_span(&text) {
        return Some(span);
    }
    let problem = format!(
        "{} is not a span of time such as `36h` or `2 days` (280 years at most)",
        shown(&text)
    );
    reader.refuse(node, problem)
}

fn parse_span(text: &str) -> Option<String> {
    let (digits, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let count: u32 = digits.parse().ok()?;

    let written_unit = rest.trim();
    let (unit, seconds) = UNITS
        .into_iter()
        .find(|(name, _)| name.starts_with(written_unit))?;
    if written_unit.is_empty() || u64::from(count) * seconds >= TOO_MANY_SECONDS {
        return None;
    }

    let unit = if count == 1 {
        unit.trim_end_matches('s')
    } else {
        unit
    };
    Some(format!("{count} {unit}"))
}

#[cfg(test)]
mod tests {
    use super::parse_span;

    #[test]
    fn a_span_keeps_its_unit() {
        assert_eq!(parse_span("36h").unwrap(), "36 hours");
        assert_eq!(parse_span("1m").unwrap(), "1 minute");
        assert_eq!(parse_span("2 mo").unwrap(), "2 months");
        assert_eq!(parse_span("280 years").unwrap(), "280 years");
    }

    #[test]
    fn a_span_is_one_count_and_one_unit_within_range() {
        for text in ["", "5", "days", "1.5 days", "1h 30m", "300 years"] {
            assert_eq!(parse_span(text), None, "{text}");
        }
    }
}
