//! Keeps sensitive values out of messages.

/// Stands for a sensitive value.
pub const HIDDEN: &str = "***";

/// Hides what a message quotes. Values may hold quotes themselves, so each line loses all from its
/// first opening quote to its last quote.
pub fn without_values(message: &str) -> String {
    let mut kept = String::new();
    let mut rest = message;
    while let Some(start) = opening_quote(rest) {
        kept += &rest[..start];
        kept += &format!("'{HIDDEN}'");

        let quoted = &rest[start + 1..];
        let Some(first_end) = quoted.find('\'') else {
            return kept;
        };
        let line = quoted[first_end..].lines().next().unwrap_or_default();
        rest = &quoted[first_end + line.rfind('\'').unwrap_or(0) + 1..];
    }
    kept + rest
}

/// An apostrophe inside a word opens nothing.
fn opening_quote(text: &str) -> Option<usize> {
    let mut quotes = text.match_indices('\'').map(|(position, _)| position);
    quotes.find(|position| !text[..*position].ends_with(char::is_alphanumeric))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_values_go_whatever_they_hold() {
        for (message, hidden) in [
            ("the file's name", "the file's name"),
            ("id 'O'Brien' repeats", "id '***' repeats"),
            ("a: 'x' is bad\nb: 'y' too", "a: '***' is bad\nb: '***' too"),
            ("row 'one\ntwo' is cut", "row '***' is cut"),
            ("near 'never closed", "near '***'"),
        ] {
            assert_eq!(without_values(message), hidden);
        }
    }
}
