//! Parquet files, a row group at a time. Sources and the lake's own files are both read here.

pub(super) mod decoder;
mod file;
mod footer;
mod int96;
mod schema_check;
mod types;

pub use self::file::{Fetched, ParquetFile};
