//! The bytes of a file that have been fetched, for the `parquet` crate to decode.

use bytes::{Buf, Bytes};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

/// Some spans of a file, in order, which the library reads as if they were the whole file.
#[derive(Clone)]
pub struct Fetched(pub(super) Vec<FetchedSpan>);

#[derive(Clone)]
pub(super) struct FetchedSpan {
    /// The offset in the file.
    pub start: u64,
    pub bytes: Bytes,
}

impl FetchedSpan {
    /// The bytes from `offset` of the file on, if this span holds `at_least` that many.
    fn rest_at(&self, offset: u64, at_least: usize) -> Option<Bytes> {
        let skipped = usize::try_from(offset.checked_sub(self.start)?).ok()?;
        let needed = skipped.checked_add(at_least)?;
        (needed <= self.bytes.len()).then(|| self.bytes.slice(skipped..))
    }
}

impl Fetched {
    fn rest_at(&self, offset: u64, at_least: usize) -> Result<Bytes, ParquetError> {
        let rest = self
            .0
            .iter()
            .find_map(|span| span.rest_at(offset, at_least));
        rest.ok_or_else(|| ParquetError::EOF("a page lies outside its column".into()))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.0
            .last()
            .map_or(0, |span| span.start + span.bytes.len() as u64)
    }
}

impl ChunkReader for Fetched {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.rest_at(start, 1)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.rest_at(start, length)?.slice(..length))
    }
}
