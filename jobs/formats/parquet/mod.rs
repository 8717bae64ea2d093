//! Parquet files, a row group at a time. Sources and the lake's own files are both read here.

pub(super) mod decoder;
mod dictionary_chunk;
mod fetched;
mod file;
mod footer;
mod hybrid;
mod int96;
mod schema_check;
mod types;

pub use self::fetched::Fetched;
pub use self::file::ParquetFile;
