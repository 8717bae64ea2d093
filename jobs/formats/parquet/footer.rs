//! Finds and decodes the footer of a Parquet file.

use std::sync::Arc;

use bytes::Bytes;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::file::metadata::{ParquetMetaDataOptions, ParquetMetaDataReader};

use super::schema_check::check_schema;
use super::types::{IntervalColumns, preferred_schema};
use crate::base::error::{Error, Result};
use crate::formats::blob::Blob;

/// Cheap to clone.
#[derive(Clone)]
pub struct ParquetFooter {
    /// Describes the `intervals` as plain bytes.
    pub arrow: ArrowReaderMetadata,
    /// Describes INT96 as the crate does by default, in nanoseconds.
    pub arrow_default: ArrowReaderMetadata,
    pub intervals: IntervalColumns,
}

impl ParquetFooter {
    /// The library may panic on damaged bytes, which the caller must contain.
    pub fn read(blob: &dyn Blob) -> Result<ParquetFooter> {
        let bytes = footer_bytes(blob)?;
        check_schema(&bytes)?;

        let written = ParquetMetaDataReader::decode_schema(&bytes).map_err(Error::unreadable)?;
        let intervals = IntervalColumns::find(&written)?;
        let options = ParquetMetaDataOptions::new().with_schema(intervals.as_plain_bytes(written)?);
        let metadata = ParquetMetaDataReader::decode_metadata_with_options(&bytes, Some(&options))
            .map_err(Error::unreadable)?;

        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        let arrow_default = ArrowReaderMetadata::try_new(Arc::new(metadata), options.clone())
            .map_err(Error::unreadable)?;
        Ok(ParquetFooter {
            arrow: with_preferred_types(&arrow_default, options)?,
            arrow_default,
            intervals,
        })
    }
}

/// A file ends with its footer, the footer's length in four bytes, and `PAR1`.
fn footer_bytes(blob: &dyn Blob) -> Result<Bytes> {
    // Enough for most footers to come in one request.
    const TAIL_BYTES: u64 = 64 << 10;

    let size = blob.size();
    let tail = blob.read_at(size.saturating_sub(TAIL_BYTES)..size)?;
    let Some((before, length)) = tail
        .strip_suffix(b"PAR1")
        .and_then(<[u8]>::split_last_chunk::<4>)
    else {
        return Err(Error::needs_option(
            "not a whole Parquet file (its footer is missing); fetch it again, or set `format`",
        ));
    };

    let length = u32::from_le_bytes(*length) as usize;
    if let Some(start) = before.len().checked_sub(length) {
        return Ok(tail.slice(start..before.len()));
    }
    let end = size - 8;
    blob.read_at(end.saturating_sub(length as u64)..end)
}

fn with_preferred_types(
    default: &ArrowReaderMetadata,
    options: ArrowReaderOptions,
) -> Result<ArrowReaderMetadata> {
    let schema = preferred_schema(default.schema(), default.parquet_schema());
    ArrowReaderMetadata::try_new(default.metadata().clone(), options.with_schema(schema))
        .map_err(Error::unreadable)
}
