//! What the samples share: seeded chance, and writing Parquet.
//!
//! A sample's bytes depend on the order and the types of its random draws.

use arrow::array::{ArrayRef, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

pub fn seeded(seed: u32) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed.into())
}

pub fn nullable_batch<'a>(
    columns: impl IntoIterator<Item = (&'a str, ArrayRef)>,
) -> Result<RecordBatch> {
    let nullable = columns
        .into_iter()
        .map(|(name, values)| (name, values, true));
    Ok(RecordBatch::try_from_iter_with_nullable(nullable)?)
}

pub fn write_parquet(
    file: &Location,
    mut batches: impl Iterator<Item = Result<RecordBatch>>,
) -> Result<()> {
    let Some(first) = batches.next().transpose()? else {
        return Ok(());
    };
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .build();
    let mut writer =
        ArrowWriter::try_new(storage::create(file)?, first.schema(), Some(properties))?;

    for batch in std::iter::once(Ok(first)).chain(batches) {
        writer.write(&batch?)?;
    }
    writer.into_inner()?.finish()
}
