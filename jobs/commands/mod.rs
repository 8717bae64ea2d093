//! The commands around the jobs: looking at a lake, starting a pipeline, and keeping it tidy.

pub mod demo;
mod init;
mod maintain;
mod profile;
mod query;
mod rejects;
pub mod report;
mod sql;
mod status;
mod yaml_text;

pub use init::init;
pub use maintain::maintain;
pub use profile::profile;
pub use rejects::{RejectsWanted, rejects};
pub use sql::sql;
pub use status::status;
