//! Reading Parquet's keys, against the `parquet` crate's reading of the values.

use arrow::array::{
    Decimal128Array, Float64Array, Int32Array, Int64Array, RecordBatch, StringArray,
};
use arrow::compute::concat;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::{WriterProperties, WriterVersion};

use super::*;
use crate::base::values::dictionary::{as_dictionary, to_plain};
use crate::formats::parquet::ParquetFile;

const COLUMNS: [usize; 5] = [0, 1, 2, 3, 4];

/// With runs, nulls, and keys of any width.
fn random_numbers(random: &mut ChaCha8Rng, rows: usize) -> Int64Array {
    let distinct = 1_i64 << random.random_range(0..17);
    let null_share = *[0.0, 0.0, 0.01, 0.5, 1.0].choose(random).unwrap();
    let repeat_share = *[0.0, 0.95].choose(random).unwrap();

    let mut last = None;
    let mut next = |_| {
        if !random.random_bool(repeat_share) {
            last =
                Some(random.random_range(0..distinct)).filter(|_| !random.random_bool(null_share));
        }
        last
    };
    (0..rows).map(&mut next).collect()
}

fn random_file(random: &mut ChaCha8Rng, rows: usize) -> Vec<u8> {
    let ints: Int32Array = random_numbers(random, rows).unary(|number| number as i32 - 9);
    let doubles: Float64Array = random_numbers(random, rows).unary(|number| number as f64 / 4.0);
    let text = |number: i64| format!("é{number}").repeat(number as usize % 6);
    let texts = random_numbers(random, rows);
    let texts: StringArray = texts.iter().map(|number| number.map(text)).collect();
    let prices: Decimal128Array = random_numbers(random, rows).unary(|number| (number - 50).into());
    // A column without nulls is stored without levels.
    let batch = RecordBatch::try_from_iter([
        ("int", Arc::new(ints) as ArrayRef),
        ("long", Arc::new(random_numbers(random, rows))),
        ("double", Arc::new(doubles)),
        ("text", Arc::new(texts)),
        (
            "price",
            Arc::new(prices.with_precision_and_scale(12, 2).unwrap()),
        ),
    ])
    .unwrap();

    let versions = [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0];
    let codecs = [Compression::UNCOMPRESSED, Compression::SNAPPY];
    let properties = WriterProperties::builder()
        .set_writer_version(*versions.choose(random).unwrap())
        .set_compression(*codecs.choose(random).unwrap())
        .set_write_batch_size(random.random_range(1..700))
        .set_data_page_row_count_limit(random.random_range(1..rows + 1).max(rows / 50))
        .set_dictionary_page_size_limit(*[2000, 1 << 20, 1 << 20].choose(random).unwrap())
        .set_max_row_group_row_count(Some(rows.div_ceil(random.random_range(1..3))));
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

fn batches(
    bytes: &[u8],
    dictionary_columns: &[usize],
    rows: std::ops::Range<u64>,
) -> Result<Vec<RecordBatch>> {
    let file = ParquetFile::open(Arc::new(Bytes::copy_from_slice(bytes)))?;
    let mut batches = Vec::new();
    file.read(&COLUMNS, dictionary_columns, rows, &mut |batch| {
        batches.push(batch);
        Ok(())
    })?;
    Ok(batches)
}

fn values(batches: &[RecordBatch], column: usize) -> ArrayRef {
    let plain = |batch: &RecordBatch| to_plain(batch.column(column)).unwrap();
    let parts: Vec<ArrayRef> = batches.iter().map(plain).collect();
    concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>()).unwrap()
}

#[test]
fn keys_stand_for_the_values_that_the_library_reads() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut dictionaries = 0;
    for round in 0..80 {
        let most_rows = if round < 4 { 60_000 } else { 2000 };
        let rows = random.random_range(most_rows / 2..most_rows);
        let bytes = random_file(&mut random, rows);
        let start = random.random_range(0..rows as u64 / 2) * (round % 2);
        let wanted = start..random.random_range(start + 1..=rows as u64);

        let ours = batches(&bytes, &COLUMNS, wanted.clone()).unwrap();
        let theirs = batches(&bytes, &[], wanted).unwrap();

        for column in COLUMNS {
            assert_eq!(
                &values(&ours, column),
                &values(&theirs, column),
                "round {round}"
            );
            dictionaries += usize::from(as_dictionary(ours[0].column(column)).is_some());
        }
    }
    assert!(dictionaries > 200, "{dictionaries}");
}

#[test]
fn a_damaged_byte_is_an_error_or_reads_as_the_library_reads_it() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut errors = 0;
    for _ in 0..20 {
        let whole = random_file(&mut random, 300);
        for _ in 0..40 {
            let mut bytes = whole.clone();
            bytes[random.random_range(4..whole.len() / 2)] ^= 1 << random.random_range(0..8);

            match (
                batches(&bytes, &COLUMNS, 0..300),
                batches(&bytes, &[], 0..300),
            ) {
                (Err(error), _) => {
                    assert_eq!(error.kind, Kind::Input, "{error}");
                    errors += 1;
                }
                (Ok(ours), Ok(theirs)) => {
                    for column in COLUMNS {
                        assert_eq!(&values(&ours, column), &values(&theirs, column));
                    }
                }
                (Ok(_), Err(error)) => panic!("only the library noticed: {error}"),
            }
        }
    }
    assert!(errors > 50, "{errors}");
}
