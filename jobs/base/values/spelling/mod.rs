//! Values as text, and back.
//!
//! Invariant: a value has one spelling, and that spelling reads back as exactly the value. Bronze
//! relies on it when one file turns a column into text and is later withdrawn: the other files'
//! values must come back as they were.

mod read;
mod write;

pub use read::from_text;
pub use write::{bytes_as_text, text_at, to_text};
