//! Parquet's repetition and definition levels, which say where the nulls and the lists are.

use arrow::array::{Array, ArrayRef, AsArray, NullBufferBuilder, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::take;
use parquet::schema::types::ColumnDescriptor;

use super::hybrid;
use crate::base::values::{TEXT, conform};

// The definition levels of a nullable list of nullable items.
const NULL_LIST: u16 = 0;
const EMPTY_LIST: u16 = 1;
const NULL_ITEM: u16 = 2;
const ITEM: u16 = 3;

pub struct PageLevels {
    pub rows: usize,
    /// One for each value, null or empty list.
    pub count: usize,
    /// As they stand at the start of a data page.
    pub encoded: Vec<u8>,
}

impl PageLevels {
    fn new(rows: usize, count: usize) -> PageLevels {
        PageLevels {
            rows,
            count,
            encoded: Vec::new(),
        }
    }

    /// For a flat column, or any column of one leaf in which every row is null.
    pub fn flat(column: &ColumnDescriptor, rows: usize, nulls: Option<NullBuffer>) -> PageLevels {
        let mut levels = PageLevels::new(rows, rows);
        if column.max_rep_level() > 0 {
            levels.put_section(|page| hybrid::put_run(0, rows, 1, page));
        }
        levels.put_section(|page| put_flat_definitions(rows, nulls, page));
        levels
    }

    pub fn of_arrays(column: &ColumnDescriptor, arrays: &[ArrayRef]) -> PageLevels {
        let mut all = NullBufferBuilder::new(0);
        for array in arrays {
            match array.nulls() {
                Some(nulls) => all.append_buffer(nulls),
                None => all.append_n_non_nulls(array.len()),
            }
        }
        PageLevels::flat(column, all.len(), all.finish())
    }

    /// Each kind of level follows its own length in four bytes.
    fn put_section(&mut self, encode: impl FnOnce(&mut Vec<u8>)) {
        let start = self.encoded.len() + 4;
        self.encoded.resize(start, 0);
        encode(&mut self.encoded);
        let length = (self.encoded.len() - start) as u32;
        self.encoded[start - 4..start].copy_from_slice(&length.to_le_bytes());
    }
}

fn put_flat_definitions(rows: usize, nulls: Option<NullBuffer>, page: &mut Vec<u8>) {
    match nulls.filter(|nulls| nulls.null_count() > 0) {
        None => hybrid::put_run(1, rows, 1, page),
        Some(nulls) if nulls.null_count() == rows => hybrid::put_run(0, rows, 1, page),
        Some(nulls) => hybrid::put_bitmap(nulls.inner(), page),
    }
}

/// Lists of text, such as the names of failed rules, taken apart as Parquet stores them.
pub struct TextLists {
    pub levels: PageLevels,
    /// One row for each level.
    pub items: Vec<ArrayRef>,
}

impl TextLists {
    /// `None` for any other kind of column.
    pub fn flatten(column: &ColumnDescriptor, arrays: &[ArrayRef]) -> Option<TextLists> {
        if column.max_rep_level() != 1 || column.max_def_level() != ITEM as i16 {
            return None;
        }

        // A repetition level is 0 where a row starts, and 1 where its list goes on.
        let mut repetitions = Vec::new();
        let mut definitions = Vec::new();
        let mut items = Vec::new();
        for array in arrays {
            let lists = array
                .as_list_opt::<i32>()
                .filter(|lists| lists.value_type().is_string())?;
            let texts = conform(lists.values(), &TEXT).ok()?;
            let nulls = texts.nulls();

            let mut positions = Vec::with_capacity(lists.len());
            for (row, ends) in lists.value_offsets().windows(2).enumerate() {
                let is_null = lists.is_null(row);
                if is_null || ends[0] == ends[1] {
                    repetitions.push(0);
                    definitions.push(if is_null { NULL_LIST } else { EMPTY_LIST });
                    positions.push(None);
                    continue;
                }
                for item in ends[0]..ends[1] {
                    let is_valid = nulls.is_none_or(|nulls| nulls.is_valid(item as usize));
                    repetitions.push(u16::from(item > ends[0]));
                    definitions.push(if is_valid { ITEM } else { NULL_ITEM });
                    positions.push(Some(item as u32));
                }
            }
            items.push(take(&texts, &UInt32Array::from(positions), None).ok()?);
        }

        let rows = arrays.iter().map(|array| array.len()).sum();
        let mut levels = PageLevels::new(rows, definitions.len());
        levels.put_section(|page| hybrid::put_keys(&repetitions, 1, page));
        levels.put_section(|page| hybrid::put_keys(&definitions, 2, page));
        Some(TextLists { levels, items })
    }
}
