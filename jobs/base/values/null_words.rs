//! Text that probably stands for a missing value. It guides guesses, and makes no value null.

/// What statistics offices, banks and programs write for a missing value, in lower case.
const NULL_WORDS: [&str; 16] = [
    "na", "n/a", "n.a.", "n.a", "#n/a", "null", "none", "nil", "nd", "n/d", "\\n", "(x)", "x",
    "missing", "(null)", "<na>",
];

/// A word of the list, or only signs such as `-`, `..` or `***`.
pub fn is_null_word(text: &str) -> bool {
    let is_only_signs = text.len() <= 8 && text.chars().all(|c| ".:-*?/–—…".contains(c));
    is_only_signs || NULL_WORDS.contains(&text.to_lowercase().as_str())
}
