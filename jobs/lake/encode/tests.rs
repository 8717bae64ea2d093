//! The fast encoders, against the `parquet` crate's reader and writer.

use std::io::Write;
use std::sync::{Arc, Mutex};

use arrow::array::*;
use arrow::compute::concat_batches;
use arrow::datatypes::*;
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::metadata::ParquetMetaData;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::dictionary::Dictionary;
use super::statistics::has_nan;
use super::{ColumnData, EncodedFile, FileEncoder};
use crate::base::error::Result;
use crate::storage::Upload;

#[derive(Clone, Default)]
struct MemoryUpload(Arc<Mutex<Vec<u8>>>);

impl Write for MemoryUpload {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Upload for MemoryUpload {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

/// With runs, nulls and anything from one distinct value to all.
fn random_numbers(random: &mut ChaCha8Rng, rows: usize) -> Int64Array {
    let distinct = 1_i64 << random.random_range(0..17);
    let null_share = *[0.0, 0.0, 0.1, 0.9, 1.0].choose(random).unwrap();
    let repeat_share = *[0.0, 0.98].choose(random).unwrap();

    let mut numbers = Int64Builder::new();
    let mut last = 0;
    for _ in 0..rows {
        if !random.random_bool(repeat_share) {
            last = random.random_range(0..distinct) - distinct / 2;
        }
        let is_null = random.random_bool(null_share);
        numbers.append_option((!is_null).then_some(last));
    }
    numbers.finish()
}

fn to_double(number: i64) -> f64 {
    match number {
        40 => f64::NAN,
        41 => -0.0,
        42 => f64::INFINITY,
        _ => number as f64 / 8.0,
    }
}

fn to_texts(numbers: &Int64Array) -> StringViewArray {
    let text = |number: i64| format!("é{number}").repeat(number as usize % 5);
    numbers.iter().map(|number| number.map(text)).collect()
}

fn to_number_lists(numbers: &Int64Array) -> ListArray {
    let list = |number: i64| vec![Some(number); number as usize % 3];
    let lists = numbers.iter().map(|number| number.map(list));
    ListArray::from_iter_primitive::<Int64Type, _, _>(lists)
}

fn to_text_lists(numbers: &Int64Array) -> ListArray {
    let has_null_items = numbers.len().is_multiple_of(2);
    let name =
        |number: i64| (number % 7 != 0 || !has_null_items).then(|| format!("rule number {number}"));
    let mut lists = ListBuilder::new(StringBuilder::new());
    for number in numbers {
        lists.append_option(number.map(|first| (first..first + (first & 3)).map(name)));
    }
    lists.finish()
}

fn random_batch(random: &mut ChaCha8Rng, rows: usize) -> RecordBatch {
    let serial: Int32Array = (0..rows as i32)
        .map(|row| (row % 9 > 0).then_some(row))
        .collect();
    let label: StringViewArray = serial
        .iter()
        .map(|row| row.map(|row| format!("label {row:09}")))
        .collect();

    let mut numbers = || random_numbers(random, rows);
    let list = to_number_lists(&numbers());
    let names = to_text_lists(&numbers());
    let int: Int32Array = numbers().unary(|number| number as i32);
    let long: Int64Array = numbers().unary(|number| number << 40);
    let wide: Int64Array = numbers().unary(|number| number.wrapping_mul(i64::MAX / 7));
    let double: Float64Array = numbers().unary(to_double);
    let time: TimestampMicrosecondArray = numbers().reinterpret_cast();
    let text = to_texts(&numbers());
    let price: Decimal128Array = numbers().unary(|number| i128::from(number) << 30);

    let columns: [(&str, ArrayRef); 11] = [
        (
            "price",
            Arc::new(price.with_precision_and_scale(18, 2).unwrap()),
        ),
        ("serial", Arc::new(serial)),
        ("label", Arc::new(label)),
        ("names", Arc::new(names)),
        ("int", Arc::new(int)),
        ("long", Arc::new(long)),
        ("wide", Arc::new(wide)),
        ("double", Arc::new(double)),
        ("time", Arc::new(time.with_timezone("UTC"))),
        ("text", Arc::new(text)),
        ("list", Arc::new(list)),
    ];
    let nullable = columns.map(|(name, array)| (name, array, true));
    RecordBatch::try_from_iter_with_nullable(nullable).unwrap()
}

/// The same values, as keys into entries of which some are never used.
fn as_keys(values: &ArrayRef) -> ArrayRef {
    let unused = arrow::compute::cast(
        &Int64Array::from(vec![i64::from(i32::MIN)]),
        values.data_type(),
    );
    let unused = unused.unwrap_or_else(|_| new_null_array(values.data_type(), 1));
    let entries = arrow::compute::concat(&[&unused, values]).unwrap();
    let keys = UInt16Array::from_iter_values(1..=values.len() as u16);
    Arc::new(DictionaryArray::new(keys, entries))
}

/// Each column arrives in two parts, which meet at row `cut`. The first is a dictionary in every
/// other column.
fn encode(
    batch: &RecordBatch,
    cut: usize,
    tries_dictionary: bool,
    upload: &MemoryUpload,
) -> EncodedFile {
    let mut columns = Vec::new();
    for (column, position) in batch.columns().iter().zip(cut..) {
        let mut data = ColumnData::new(column.data_type(), tries_dictionary);
        let first = column.slice(0, cut);
        if position % 2 == 0 {
            let keys = as_keys(&first);
            data.push(&keys.slice(0, cut / 2)).unwrap();
            data.push(&keys.slice(cut / 2, cut - cut / 2)).unwrap();
        } else {
            data.push(&first).unwrap();
        }
        data.push(&column.slice(cut, column.len() - cut)).unwrap();
        columns.push(data);
    }
    let mut encoder = FileEncoder::new(Box::new(upload.clone()), &batch.schema()).unwrap();
    encoder.write_row_group(columns).unwrap();
    encoder.finish().unwrap()
}

fn decode(bytes: Bytes) -> RecordBatch {
    let reader = ParquetRecordBatchReaderBuilder::try_new(bytes).unwrap();
    let schema = reader.schema().clone();
    let batches: Vec<_> = reader.build().unwrap().map(Result::unwrap).collect();
    concat_batches(&schema, &batches).unwrap()
}

fn footer_from_parquet_crate(batch: &RecordBatch) -> ParquetMetaData {
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(batch).unwrap();
    writer.close().unwrap()
}

#[derive(Debug, PartialEq)]
struct FooterBounds<'a> {
    low: &'a [u8],
    high: &'a [u8],
    nulls: Option<u64>,
}

fn bounds(footer: &ParquetMetaData, column: usize) -> Option<FooterBounds<'_>> {
    let statistics = footer.row_group(0).column(column).statistics()?;
    Some(FooterBounds {
        low: statistics.min_bytes_opt()?,
        high: statistics.max_bytes_opt()?,
        nulls: statistics.null_count_opt(),
    })
}

#[test]
fn the_fast_encoder_agrees_with_the_parquet_crate() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for round in 0..60 {
        // The first round outgrows a dictionary.
        let rows = if round == 0 {
            70_000
        } else {
            random.random_range(2..3000)
        };
        let batch = random_batch(&mut random, rows);
        let cut = random.random_range(1..rows.min(30_000));

        let upload = MemoryUpload::default();
        let ours = encode(&batch, cut, round % 3 != 1, &upload);
        let bytes = Bytes::from(upload.0.lock().unwrap().clone());
        assert_eq!(ours.size, bytes.len() as u64);

        let decoded = decode(bytes);
        let theirs = footer_from_parquet_crate(&batch);
        for (index, column) in batch.columns().iter().enumerate() {
            let values = arrow::compute::cast(decoded.column(index), column.data_type()).unwrap();
            assert_eq!(&values, column, "round {round}");

            let expected = bounds(&theirs, index).filter(|_| !has_nan(column));
            let found = bounds(&ours.footer, index);
            assert_eq!(found, expected, "round {round}, column {index}");
        }
    }
}

#[test]
fn equal_views_of_different_arrays_are_different_text() {
    let arrays = ["long text, the first", "long text, the other"]
        .map(|text| Arc::new(StringViewArray::from(vec![text])) as ArrayRef);
    assert_eq!(
        arrays[0].as_string_view().views(),
        arrays[1].as_string_view().views()
    );

    let unpacked = Dictionary::of(&arrays).unwrap().unpack().unwrap();
    assert_eq!(
        [&unpacked.slice(0, 1), &unpacked.slice(1, 1)],
        arrays.each_ref()
    );
}
