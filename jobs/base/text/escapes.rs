//! Reads the escapes of JSON, XML and CSV in text that could not be parsed as any of them.

/// `None` if it has none. What is no escape stays as it is.
pub fn without_escapes(text: &str) -> Option<String> {
    const OPENERS: [char; 3] = ['\\', '&', '"'];

    let mut plain = String::new();
    let mut rest = text;
    while let Some(start) = rest.find(OPENERS) {
        plain += &rest[..start];
        rest = &rest[start..];
        let opener = || (rest[..1].to_string(), 1);
        let (meant, length) = read_escape(rest).unwrap_or_else(opener);
        plain += &meant;
        rest = &rest[length..];
    }
    // Every escape is longer than what it means.
    (plain.len() + rest.len() < text.len()).then(|| plain + rest)
}

/// What the escape at the start means, and its length.
fn read_escape(text: &str) -> Option<(String, usize)> {
    if text.starts_with("\"\"") {
        return Some(("\"".into(), 2));
    }
    if text.starts_with('&') {
        let end = text.bytes().take(10).position(|byte| byte == b';')?;
        return Some((entity(&text[1..end])?.into(), end + 1));
    }
    // As in \n, in \u00eb, and in a surrogate pair.
    let lengths = [2, 6, 12].into_iter().filter(|_| text.starts_with('\\'));
    lengths
        .filter_map(|length| text.get(..length))
        .find_map(|escape| {
            let meant = serde_json::from_str(&format!("\"{escape}\"")).ok()?;
            Some((meant, escape.len()))
        })
}

fn entity(name: &str) -> Option<char> {
    match name {
        "amp" => Some('&'),
        "apos" => Some('\''),
        "quot" => Some('"'),
        "lt" => Some('<'),
        "gt" => Some('>'),
        _ => char::from_u32(match name.strip_prefix("#x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok()?,
            None => name.strip_prefix('#')?.parse().ok()?,
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_formats_escapes_are_read_and_broken_ones_stay() {
        for (text, plain) in [
            (r#"Zo\u00eb \"Q\" a\/b \ud83d\ude00"#, r#"Zoë "Q" a/b 😀"#),
            ("O&apos;Brien &amp; Zo&#235; &#xEB;", "O'Brien & Zoë ë"),
            (r#"Jim ""Q"" \é &x; \ud83d \"#, r#"Jim "Q" \é &x; \ud83d \"#),
        ] {
            assert_eq!(without_escapes(text).as_deref(), Some(plain));
        }
        assert_eq!(without_escapes(r#""a" & \q"#), None);
    }
}
