//! Names and quoting: everything that keeps users' text as text.

use std::borrow::Cow;
use std::collections::HashSet;

/// The name a column has in the lake: `start station id` is `start_station_id`.
pub fn normalise(name: &str) -> String {
    // macOS and some exports write an accent as a character of its own.
    let lowered = icu_normalizer::ComposingNormalizerBorrowed::new_nfc()
        .normalize(name)
        .to_lowercase();
    let words: Vec<&str> = lowered
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    words.join("_")
}

/// Normalises a header. Unnamed columns become `column_N` and repeats get `_2`, `_3`; each repeat has a warning.
pub fn normalise_header(header: &[impl AsRef<str>]) -> (Vec<String>, Vec<String>) {
    let plain: Vec<String> = header.iter().map(|name| normalise(name.as_ref())).collect();
    let written: HashSet<&String> = plain.iter().collect();
    let (mut names, mut warnings, mut taken) = (Vec::new(), Vec::new(), HashSet::new());
    for (index, (own, original)) in plain.iter().zip(header).enumerate() {
        let base = if own.is_empty() {
            format!("column_{}", index + 1)
        } else {
            own.clone()
        };
        let (mut name, mut copy) = (base.clone(), 1);
        while taken.contains(&name) || (name != *own && written.contains(&name)) {
            copy += 1;
            name = format!("{base}_{copy}");
        }
        if copy > 1 {
            let original = shown(original.as_ref());
            warnings.push(format!(
                "two columns are named {base}; column {} ({original}) is loaded as {name}",
                index + 1
            ));
        }
        taken.insert(name.clone());
        names.push(name);
    }
    (names, warnings)
}

/// The known name closest to a wrong one, if any is close.
pub fn nearest<S: AsRef<str>>(wrong: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    let wrong = wrong.to_lowercase();
    let scored = known.into_iter().filter_map(|name| {
        let lowered = name.as_ref().to_lowercase();
        let distance = strsim::damerau_levenshtein(&wrong, &lowered);
        let overlaps = wrong.len().min(lowered.len()) >= 3
            && (lowered.contains(&wrong) || wrong.contains(&lowered));
        (distance <= wrong.chars().count().div_ceil(3) || overlaps).then_some((distance, name))
    });
    scored
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
}

/// "unknown column `x`; did you mean `y`?", or the known names when none is close.
pub fn unknown<S: AsRef<str>>(
    what: &str,
    wrong: &str,
    known: impl IntoIterator<Item = S>,
) -> String {
    const LISTED: usize = 30;
    let known: Vec<S> = known.into_iter().collect();
    let names: Vec<&str> = known.iter().map(AsRef::as_ref).collect();
    let cure = match nearest(wrong, &names) {
        Some(near) => format!("did you mean `{near}`?"),
        None if names.is_empty() => "there are none".to_string(),
        None if names.len() > LISTED => format!("known: {}, ...", names[..LISTED].join(", ")),
        None => format!("known: {}", names.join(", ")),
    };
    format!("unknown {what} `{wrong}`; {cure}")
}

/// A name as SQL, whatever it holds.
pub fn sql_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn sql_names(names: &[impl AsRef<str>]) -> String {
    names
        .iter()
        .map(|name| sql_name(name.as_ref()))
        .collect::<Vec<_>>()
        .join(", ")
}

/// Text as a SQL literal, whatever it holds.
pub fn sql_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Below this limit, planning takes time in proportion to the text.
pub fn check_sql_size(sql: &str) -> Result<(), String> {
    const LONGEST_SQL: usize = 256 << 10;
    if sql.len() <= LONGEST_SQL {
        return Ok(());
    }
    Err(format!(
        "this SQL has {} bytes, and the limit is {}; move a long list into a table, and join it or look it up",
        grouped(sql.len() as u64),
        grouped(LONGEST_SQL as u64)
    ))
}

/// Text that is safe on a terminal: control and direction characters are spelled out.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    text.chars()
        .map(|c| {
            if is_unsafe(c) {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}

/// A user's value inside a message: quoted, and cut short.
pub fn shown(value: &str) -> String {
    match value.char_indices().nth(200) {
        Some((end, _)) => format!("'{}...'", &value[..end]),
        None => format!("'{value}'"),
    }
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    groups.join(",")
}

/// `1 row`, `2,000 rows`.
pub fn counted(number: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        grouped(number),
        if number == 1 { "" } else { "s" }
    )
}

/// A short, stable digest of any settings.
pub fn fingerprint(value: &impl serde::Serialize) -> String {
    // Our settings have only text keys, so they always serialise.
    let json = serde_json::to_vec(value).unwrap_or_default();
    blake3::hash(&json).to_hex()[..32].to_string()
}

/// Hides the values of environment variables whose names mark them as credentials.
pub fn redact(text: &str) -> String {
    static SECRETS: std::sync::LazyLock<Vec<String>> = std::sync::LazyLock::new(|| {
        let is_secret = |name: &str| {
            let marked = ["SECRET", "TOKEN", "PASSWORD", "ACCESS_KEY", "API_KEY"]
                .iter()
                .any(|mark| name.contains(mark));
            marked && !name.ends_with("_FILE")
        };
        let all = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        all.filter(|(name, value)| value.len() >= 8 && is_secret(&name.to_uppercase()))
            .map(|(_, value)| value)
            .collect()
    });
    SECRETS
        .iter()
        .fold(text.into(), |text, secret| text.replace(secret, "***"))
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
