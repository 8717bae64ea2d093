//! Quoting for the YAML that `init` and `profile` write.

/// A value as YAML that reads back as exactly that text.
pub fn yaml_text(text: &str) -> String {
    if can_be_bare(text) {
        return text.into();
    }

    // Unescaped, `${` would start a variable.
    let literal = text.replace("${", "$${");
    let mut escaped = String::new();
    for c in literal.chars() {
        if matches!(c, '"' | '\\') {
            escaped.extend(['\\', c]);
        } else if is_invisible(c) {
            escaped += &format!("\\u{:04x}", c as u32);
        } else {
            escaped.push(c);
        }
    }
    format!("\"{escaped}\"")
}

fn can_be_bare(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_./-".contains(c);
    text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(is_plain)
        && text != "null"
}

fn is_invisible(c: char) -> bool {
    let breaks_or_reorders_line = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_mark_or_noncharacter = matches!(c, '\u{feff}' | '\u{fffe}' | '\u{ffff}');
    c.is_control() || breaks_or_reorders_line || is_mark_or_noncharacter
}
