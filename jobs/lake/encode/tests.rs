use std::io::Write;
use std::sync::{Arc, Mutex};

use arrow::array::*;
use arrow::compute::concat_batches;
use arrow::datatypes::*;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::*;

#[derive(Clone, Default)]
struct Memory(Arc<Mutex<Vec<u8>>>);

impl Write for Memory {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Upload for Memory {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Columns with runs, nulls and anything from one distinct value to all.
fn random_batch(random: &mut ChaCha8Rng, rows: usize) -> RecordBatch {
    let mut numbers = || {
        let (distinct, null_share) = (
            1_i64 << random.random_range(0..17),
            *[0.0, 0.0, 0.1, 0.9, 1.0].choose(random).unwrap(),
        );
        let (repeat_share, mut last) = (*[0.0, 0.98].choose(random).unwrap(), 0);
        let values = (0..rows).map(|_| {
            last = if random.random_bool(repeat_share) {
                last
            } else {
                random.random_range(0..distinct) - distinct / 2
            };
            (!random.random_bool(null_share)).then_some(last)
        });
        values.collect::<Int64Array>()
    };
    let real = |value: i64| {
        [f64::NAN, -0.0, f64::INFINITY]
            .get((value - 40) as usize)
            .copied()
            .unwrap_or(value as f64 / 8.0)
    };
    let lists = numbers()
        .iter()
        .map(|value| value.map(|value| vec![Some(value); value as usize % 3]))
        .collect::<Vec<_>>();
    let mut names = ListBuilder::new(StringBuilder::new());
    for value in &numbers() {
        let name = |number: i64| (number % 7 != 0).then(|| format!("rule number {number}"));
        names.append_option(value.map(|value| (value..value + (value & 3)).map(name)));
    }
    let columns: [(&str, ArrayRef); 10] = [
        (
            "serial",
            Arc::new(
                (0..rows as i32)
                    .map(|row| (row % 9 > 0).then_some(row))
                    .collect::<Int32Array>(),
            ),
        ),
        (
            "label",
            Arc::new(
                (0..rows)
                    .map(|row| (row % 9 > 0).then(|| format!("label {row:09}")))
                    .collect::<StringViewArray>(),
            ),
        ),
        ("names", Arc::new(names.finish())),
        (
            "int",
            Arc::new(numbers().unary::<_, Int32Type>(|value| value as i32)),
        ),
        (
            "long",
            Arc::new(numbers().unary::<_, Int64Type>(|value| value << 40)),
        ),
        (
            "wide",
            Arc::new(numbers().unary::<_, Int64Type>(|value| value.wrapping_mul(i64::MAX / 7))),
        ),
        ("double", Arc::new(numbers().unary::<_, Float64Type>(real))),
        (
            "time",
            Arc::new(
                numbers()
                    .reinterpret_cast::<TimestampMicrosecondType>()
                    .with_timezone("UTC"),
            ),
        ),
        (
            "text",
            Arc::new(
                numbers()
                    .iter()
                    .map(|value| value.map(|value| format!("é{value}").repeat(value as usize % 5)))
                    .collect::<StringViewArray>(),
            ),
        ),
        (
            "list",
            Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists)),
        ),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, array)| (name, array, true)))
        .unwrap()
}

#[test]
fn the_fast_encoder_agrees_with_the_parquet_crate() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for round in 0..60 {
        let rows = if round == 0 {
            70_000
        } else {
            random.random_range(2..3000)
        };
        let batch = random_batch(&mut random, rows);
        let (ours, cut) = (Memory::default(), random.random_range(1..rows.min(30_000)));
        let mut encoder = FileEncoder::new(Box::new(ours.clone()), &batch.schema()).unwrap();
        let columns = batch.columns().iter().map(|column| {
            let mut data = ColumnData::new(column.data_type(), round % 3 != 1);
            data.push(&column.slice(0, cut))
                .and_then(|_| data.push(&column.slice(cut, rows - cut)))
                .unwrap();
            data
        });
        encoder.write_row_group(columns.collect()).unwrap();
        let (size, footer) = encoder.finish().unwrap();
        let bytes = bytes::Bytes::from(ours.0.lock().unwrap().clone());
        assert_eq!(size, bytes.len() as u64);

        let reader = ParquetRecordBatchReaderBuilder::try_new(bytes).unwrap();
        let read = concat_batches(
            &reader.schema().clone(),
            &reader
                .build()
                .unwrap()
                .map(Result::unwrap)
                .collect::<Vec<_>>(),
        )
        .unwrap();
        let mut plain = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        plain.write(&batch).unwrap();
        let plain = plain.close().unwrap();
        for (index, column) in batch.columns().iter().enumerate() {
            assert_eq!(
                &arrow::compute::cast(read.column(index), column.data_type()).unwrap(),
                column,
                "round {round}"
            );
            let bounds = |footer: &ParquetMetaData| {
                let statistics = footer.row_group(0).column(index).statistics()?;
                Some((
                    statistics.min_bytes_opt()?.to_vec(),
                    statistics.max_bytes_opt()?.to_vec(),
                    statistics.null_count_opt(),
                ))
            };
            assert_eq!(
                bounds(&footer),
                bounds(&plain).filter(|_| !ColumnData::has_nan(column)),
                "round {round}, column {index}"
            );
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
