//! Parquet's repetition and definition levels, which say where the nulls and the lists are.

use arrow::array::{Array, ArrayRef, AsArray, NullBufferBuilder, UInt32Array};
use arrow::buffer::NullBuffer;
use parquet::schema::types::ColumnDescriptor;

use super::hybrid;
use crate::base::values::{TEXT, conform};

pub struct Levels {
    pub rows: usize,
    /// One for each value, null or empty list.
    pub count: usize,
    /// As they stand at the start of a data page.
    pub encoded: Vec<u8>,
}

impl Levels {
    /// For a flat column, or any column of one leaf in which every row is null.
    pub fn flat(column: &ColumnDescriptor, (rows, nulls): (usize, Option<NullBuffer>)) -> Levels {
        let mut levels = Levels {
            rows,
            count: rows,
            encoded: Vec::new(),
        };
        if column.max_rep_level() > 0 {
            levels.put(|page| hybrid::put_run(0, rows, 1, page));
        }
        levels.put(|page| match nulls.filter(|nulls| nulls.null_count() > 0) {
            None => hybrid::put_run(1, rows, 1, page),
            Some(nulls) if nulls.null_count() == rows => hybrid::put_run(0, rows, 1, page),
            Some(nulls) => hybrid::put_bitmap(nulls.inner(), page),
        });
        levels
    }

    pub fn of_arrays(column: &ColumnDescriptor, arrays: &[ArrayRef]) -> Levels {
        let mut all = NullBufferBuilder::new(0);
        for array in arrays {
            match array.nulls() {
                Some(nulls) => all.append_buffer(nulls),
                None => all.append_n_non_nulls(array.len()),
            }
        }
        Levels::flat(column, (all.len(), all.finish()))
    }

    /// For lists of text, such as the names of failed rules. Also gives their items, one for each level.
    pub fn of_text_lists(
        column: &ColumnDescriptor,
        arrays: &[ArrayRef],
    ) -> Option<(Levels, Vec<ArrayRef>)> {
        if (column.max_rep_level(), column.max_def_level()) != (1, 3) {
            return None;
        }
        let (mut repetitions, mut definitions, mut items) = (Vec::new(), Vec::new(), Vec::new());
        for array in arrays {
            let lists = array
                .as_list_opt::<i32>()
                .filter(|lists| lists.value_type().is_string())?;
            let (texts, mut positions) = (
                conform(lists.values(), &TEXT).ok()?,
                Vec::with_capacity(lists.len()),
            );
            let nulls = texts.nulls();
            for (row, ends) in lists.value_offsets().windows(2).enumerate() {
                if lists.is_null(row) || ends[0] == ends[1] {
                    repetitions.push(0);
                    definitions.push(u16::from(lists.is_valid(row)));
                    positions.push(None);
                    continue;
                }
                for item in ends[0]..ends[1] {
                    repetitions.push(u16::from(item > ends[0]));
                    definitions.push(
                        2 + u16::from(nulls.is_none_or(|nulls| nulls.is_valid(item as usize))),
                    );
                    positions.push(Some(item as u32));
                }
            }
            items.push(arrow::compute::take(&texts, &UInt32Array::from(positions), None).ok()?);
        }
        let rows = arrays.iter().map(|array| array.len()).sum();
        let mut levels = Levels {
            rows,
            count: definitions.len(),
            encoded: Vec::new(),
        };
        levels.put(|page| hybrid::put_keys(&repetitions, 1, page));
        levels.put(|page| hybrid::put_keys(&definitions, 2, page));
        Some((levels, items))
    }

    fn put(&mut self, encode: impl FnOnce(&mut Vec<u8>)) {
        let start = self.encoded.len() + 4;
        self.encoded.resize(start, 0);
        encode(&mut self.encoded);
        let length = (self.encoded.len() - start) as u32;
        self.encoded[start - 4..start].copy_from_slice(&length.to_le_bytes());
    }
}
