//! Parquet's repetition and definition levels, which say where the nulls and the lists are.

use std::ops::Range;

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
            let views = texts.as_string_view();

            let mut positions = Vec::with_capacity(texts.len());
            // Where the last list's items were taken from.
            let mut last = 0..0;
            for (row, ends) in lists.value_offsets().windows(2).enumerate() {
                let own = ends[0] as usize..ends[1] as usize;
                let is_null = lists.is_null(row);
                if is_null || own.is_empty() {
                    repetitions.push(0);
                    definitions.push(if is_null { NULL_LIST } else { EMPTY_LIST });
                    positions.push(None);
                    continue;
                }

                // Equal views are hashed once, and most lists are like the one before.
                if !have_same_items(lists.values(), &own, &last) {
                    last = own;
                }
                for item in last.clone() {
                    repetitions.push(u16::from(item > last.start));
                    definitions.push(if views.is_valid(item) {
                        ITEM
                    } else {
                        NULL_ITEM
                    });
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

fn have_same_items(items: &ArrayRef, one: &Range<usize>, other: &Range<usize>) -> bool {
    let Some(texts) = items.as_string_opt::<i32>() else {
        return false;
    };
    let offsets = texts.value_offsets();
    let bytes = |span: &Range<usize>| {
        &texts.value_data()[offsets[span.start] as usize..offsets[span.end] as usize]
    };
    let lengths = |span: &Range<usize>| span.clone().map(|item| texts.value_length(item));
    texts.null_count() == 0 && lengths(one).eq(lengths(other)) && bytes(one) == bytes(other)
}
