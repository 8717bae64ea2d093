//! The commands around the jobs: looking at a lake, starting a pipeline, and keeping it tidy.

pub mod demo;
mod init;
mod maintain;
mod profile;
mod rejects;
pub mod report;
mod sql;
mod status;

pub use init::init;
pub use maintain::maintain;
pub use profile::profile;
pub use rejects::{RejectsWanted, rejects};
pub use sql::sql;
pub use status::status;

/// A value as YAML that reads back as exactly that text.
fn yaml_text(text: &str) -> String {
    let is_bare = text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_./-".contains(c));
    if is_bare && text != "null" {
        return text.into();
    }
    let escaped = text.replace("${", "$${").chars().fold(String::new(), |mut escaped, c| {
        match c {
            '"' | '\\' => escaped.extend(['\\', c]),
            _ if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}') => escaped += &format!("\\u{:04x}", c as u32),
            _ => escaped.push(c),
        }
        escaped
    });
    format!("\"{escaped}\"")
}
