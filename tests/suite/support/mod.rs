//! What the tests share.

mod answers;
mod environment;
mod files;
mod project;
mod ran;
pub mod s3_server;
mod search;

pub use answers::*;
pub use environment::*;
pub use files::*;
pub use project::*;
pub use ran::*;
pub use search::*;
pub use serde_json::{Value, json};
