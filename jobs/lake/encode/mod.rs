//! Writes one Parquet file, choosing for each column of each row group the cheapest way: copy it
//! as a source file encoded it, give it a dictionary, store differences, or leave it to the
//! `parquet` crate.

mod column;
mod dictionary;
mod differences;
mod extremes;
mod file;
mod hybrid;
mod interning;
mod levels;
mod pages;
mod plain;
mod remap;
mod statistics;
#[cfg(test)]
mod tests;

pub use self::column::ColumnData;
pub use self::extremes::Extremes;
pub use self::file::{EncodedFile, FileEncoder};
