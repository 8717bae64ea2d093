//! Keeps credentials out of messages.

use std::sync::LazyLock;

/// Hiding a shorter value would garble the ordinary text that happens to hold it.
const MIN_SECRET_BYTES: usize = 8;

static SECRETS: LazyLock<Vec<String>> = LazyLock::new(secrets_in_environment);

/// Hides the values of environment variables whose names mark them as credentials.
pub fn redact(text: &str) -> String {
    let mut text = text.to_string();
    for secret in SECRETS.iter() {
        text = text.replace(secret, "***");
    }
    text
}

fn secrets_in_environment() -> Vec<String> {
    let mut secrets = Vec::new();
    for (name, value) in std::env::vars_os() {
        if name.to_str().is_some_and(names_a_secret)
            && let Ok(value) = value.into_string()
            && value.len() >= MIN_SECRET_BYTES
        {
            secrets.push(value);
        }
    }
    secrets
}

/// A name that ends in `_FILE` holds only the path of a secret.
fn names_a_secret(variable: &str) -> bool {
    const MARKS: [&str; 5] = ["SECRET", "TOKEN", "PASSWORD", "ACCESS_KEY", "API_KEY"];

    let name = variable.to_uppercase();
    MARKS.iter().any(|mark| name.contains(mark)) && !name.ends_with("_FILE")
}
