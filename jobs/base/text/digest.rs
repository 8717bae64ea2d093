//! Digests of settings and of names. Lakes store them, so they never change.

/// A short, stable digest of any settings.
pub fn fingerprint(value: &impl serde::Serialize) -> String {
    // Our settings have only text keys, so they always serialise.
    let json = serde_json::to_vec(value).unwrap_or_default();
    blake3::hash(&json).to_hex()[..32].to_string()
}

/// A part of a file name that is safe everywhere. Different texts give different parts.
pub fn file_name_part(text: &str) -> String {
    let is_safe = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    if !text.is_empty() && text.len() <= 100 && text.chars().all(is_safe) {
        return text.into();
    }

    let legible: String = text
        .chars()
        .take(60)
        .map(|c| if is_safe(c) { c } else { '_' })
        .collect();
    format!("{legible}-{}", &fingerprint(&text)[..8])
}

/// An odd first digit is a byte of its own.
pub fn from_hex(digits: &str) -> Option<Vec<u8>> {
    let padding = if digits.len() % 2 == 1 { "0" } else { "" };
    hex::decode([padding, digits].concat()).ok()
}
