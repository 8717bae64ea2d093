//! Users' names and text inside SQL.

use super::messages::grouped;

/// Below this limit, planning takes time in proportion to the text.
const MAX_SQL_BYTES: usize = 256 << 10;

/// A name as SQL, whatever it holds.
pub fn sql_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn sql_names(names: &[impl AsRef<str>]) -> String {
    let quoted: Vec<String> = names.iter().map(|name| sql_name(name.as_ref())).collect();
    quoted.join(", ")
}

/// Text as a SQL literal, whatever it holds.
pub fn sql_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub fn check_sql_size(sql: &str) -> Result<(), String> {
    if sql.len() <= MAX_SQL_BYTES {
        return Ok(());
    }
    Err(format!(
        "this SQL has {} bytes, and the limit is {}; \
         move a long list into a table, and join it or look it up",
        grouped(sql.len() as u64),
        grouped(MAX_SQL_BYTES as u64)
    ))
}
