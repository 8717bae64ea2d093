//! Reads `_rescued`: for each row, a JSON object of the texts that its table could not hold.

use indexmap::IndexMap;

use crate::base::table_name::RAW;

/// Empty where the text is not what bronze writes.
pub fn rescued_texts(rescued: &str) -> IndexMap<String, String> {
    serde_json::from_str(rescued).unwrap_or_default()
}

/// The text of a row that could not be parsed.
pub fn raw_text(rescued: &str) -> Option<String> {
    // Bronze puts this key first, which saves parsing the other rows' JSON.
    if !rescued.starts_with(r#"{"_raw""#) {
        return None;
    }
    rescued_texts(rescued).swap_remove(RAW)
}
