//! The commands around the jobs: looking at a lake, starting a pipeline, mending a lake, and keeping it tidy.

mod as_of;
mod catalog;
pub mod demo;
mod erase;
mod init;
mod maintain;
mod profile;
mod query;
mod rejects;
pub mod report;
mod rollback;
mod sql;
mod status;
mod trace;
mod yaml_text;

pub use catalog::{CatalogWanted, catalog};
pub use erase::{EraseWanted, erase};
pub use init::init;
pub use maintain::maintain;
pub use profile::profile;
pub use rejects::{RejectsWanted, rejects};
pub use rollback::{RollbackWanted, rollback};
pub use sql::sql;
pub use status::{StatusFormat, status};
pub use trace::{TraceWanted, trace};
