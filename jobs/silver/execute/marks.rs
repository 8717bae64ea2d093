//! Marks: the rows that checks across rows have found to fail, as later passes read them back.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, AsArray, Int64Array, ListArray, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Int32Type, Int64Type, Schema, SchemaRef};

use super::evaluator::Evaluator;
use super::multiply::column_of;
use super::unparsed::Reasons;
use super::work_item::{MarkFile, SourceFacts};
use crate::base::error::{Error, Result};
use crate::base::identity::{ROW_POSITION, RowIdentity, SourceId};
use crate::base::table_name::{REASON, SOURCE_ITEM, SOURCE_ROW};
use crate::base::values::{TEXT, to_text};
use crate::lake::Slice;

/// Marks are filed by this, so that a pass need hold only those of the rows that it is at.
pub const MARK_BLOCK: &str = "_mark_block";
const MOST_MARKS_HELD: usize = 500_000;

/// Blocks are of about 260,000 rows.
pub fn block_of(row_number: i64) -> i64 {
    row_number >> 18
}

fn marks_schema(identity: RowIdentity) -> SchemaRef {
    let mut fields = identity.key_fields();
    fields.push(Field::new(REASON, TEXT, true));
    Arc::new(Schema::new(fields))
}

/// As they are stored.
pub fn filed_marks_schema(identity: RowIdentity) -> SchemaRef {
    let mut fields = marks_schema(identity).fields().to_vec();
    fields.push(Field::new(MARK_BLOCK, DataType::Int64, true).into());
    Arc::new(Schema::new(fields))
}

/// What tells apart the rows of one source in a batch.
#[derive(Clone, Copy)]
pub struct RowKeys<'a> {
    /// Their `_source_row`, or where that may repeat or be null, their position.
    pub numbers: &'a [i64],
    items: Option<&'a ListArray>,
}

impl<'a> RowKeys<'a> {
    pub fn of(batch: &'a RecordBatch) -> Result<RowKeys<'a>> {
        let column = batch
            .column_by_name(ROW_POSITION)
            .or(batch.column_by_name(SOURCE_ROW));
        let numbers: Option<&Int64Array> =
            column.and_then(|column| column.as_primitive_opt::<Int64Type>());
        let items = batch.column_by_name(SOURCE_ITEM);
        Ok(RowKeys {
            numbers: numbers
                .ok_or_else(|| Error::bug("rows have no numbers"))?
                .values(),
            items: items.and_then(|items| items.as_list_opt()),
        })
    }

    /// Each run of rows whose numbers share a block, with that block.
    fn runs_in_one_block(self) -> impl Iterator<Item = (i64, Range<usize>)> {
        let runs = self
            .numbers
            .chunk_by(|one, next| block_of(*one) == block_of(*next));
        runs.scan(0, |end, run| {
            *end += run.len();
            Some((block_of(run[0]), *end - run.len()..*end))
        })
    }

    fn item(&self, row: usize) -> &'a [i32] {
        let Some(items) = self.items.filter(|items| items.is_valid(row)) else {
            return &[];
        };
        let bounds = &items.value_offsets()[row..];
        let places = items.values().as_primitive::<Int32Type>().values();
        &places[bounds[0] as usize..bounds[1] as usize]
    }
}

/// The marks of the source file at hand, as far as they have been needed.
#[derive(Default)]
pub struct Marks {
    source: SourceId,
    blocks: BTreeMap<i64, MarkBlock>,
}

/// Those of the rows whose numbers lie in one block.
#[derive(Default)]
struct MarkBlock {
    /// Sorted.
    marks: Vec<Mark>,
    reasons: Vec<StringViewArray>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Mark {
    rule: usize,
    number: i64,
    item: Box<[i32]>,
    /// Where its reason is in `MarkBlock::reasons`.
    batch: u32,
    index: u32,
}

/// A rule, and a row's number and item.
type MarkKey<'a> = (usize, i64, &'a [i32]);

impl Mark {
    fn key(&self) -> MarkKey<'_> {
        (self.rule, self.number, &self.item)
    }
}

impl Marks {
    /// Makes sure that it holds the marks of these rows.
    pub fn load(
        &mut self,
        evaluator: &Evaluator,
        source: &SourceId,
        facts: &SourceFacts,
        rows: &RecordBatch,
    ) -> Result<()> {
        if self.source != *source {
            self.source = source.clone();
            self.blocks.clear();
        }
        if facts.marks.is_empty() {
            return Ok(());
        }

        let runs = RowKeys::of(rows)?.runs_in_one_block();
        let needed: BTreeSet<i64> = runs.map(|(block, _)| block).collect();
        let held: usize = self.blocks.values().map(|block| block.marks.len()).sum();
        if held > MOST_MARKS_HELD && needed.iter().any(|block| !self.blocks.contains_key(block)) {
            self.blocks.retain(|block, _| needed.contains(block));
        }
        for block in needed {
            if let Entry::Vacant(place) = self.blocks.entry(block) {
                place.insert(MarkBlock::load(evaluator, facts, block)?);
            }
        }
        Ok(())
    }

    /// The reason for each of these rows that the rule marked.
    pub fn among(&self, rule: usize, rows: &RecordBatch) -> Result<Reasons> {
        let keys = RowKeys::of(rows)?;
        let mut reasons = Reasons::new();
        for (block, run) in keys.runs_in_one_block() {
            if let Some(block) = self.blocks.get(&block) {
                reasons.extend(block.among(rule, keys, run));
            }
        }
        Ok(reasons)
    }
}

impl MarkBlock {
    fn load(evaluator: &Evaluator, facts: &SourceFacts, block: i64) -> Result<MarkBlock> {
        let Some(folder) = &evaluator.marks_folder else {
            return Err(Error::bug("marks have no folder"));
        };
        let schema = marks_schema(evaluator.reader.identity);
        let wanted = Some(block.to_string());

        let mut marks = MarkBlock::default();
        for MarkFile { rule, file } in &facts.marks {
            if file.partition.get(MARK_BLOCK) == Some(&wanted) {
                let whole = Slice::whole(file.clone());
                whole.read(folder, &schema, &mut |batch| marks.add(*rule, &batch))?;
            }
        }
        marks.marks.sort_unstable();
        Ok(marks)
    }

    fn add(&mut self, rule: usize, rows: &RecordBatch) -> Result<()> {
        let batch = self.reasons.len() as u32;
        let keys = RowKeys::of(rows)?;
        for (row, &number) in keys.numbers.iter().enumerate() {
            self.marks.push(Mark {
                rule,
                number,
                item: keys.item(row).into(),
                batch,
                index: row as u32,
            });
        }
        self.reasons.push(to_text(&column_of(rows, REASON)?)?);
        Ok(())
    }

    fn among(&self, rule: usize, keys: RowKeys, rows: Range<usize>) -> Vec<(usize, String)> {
        let numbers = &keys.numbers[rows.clone()];
        let mut reasons = Vec::new();
        let Some((lowest, highest)) = numbers.iter().min().zip(numbers.iter().max()) else {
            return reasons;
        };
        let start = self
            .marks
            .partition_point(|mark| (mark.rule, mark.number) < (rule, *lowest));
        let end = self
            .marks
            .partition_point(|mark| (mark.rule, mark.number) <= (rule, *highest));
        let near = &self.marks[start..end];

        // Rows mostly come in order, so the next mark is seldom far from the last.
        let mut next = 0;
        for (row, number) in rows.zip(numbers) {
            let is_next = near.get(next).is_none_or(|mark| mark.number >= *number)
                && (next == 0 || near[next - 1].number < *number);
            if !is_next {
                next = near.partition_point(|mark| mark.number < *number);
            }
            if near.get(next).is_some_and(|mark| mark.number == *number)
                && let Some(reason) = self.reason(&near[next..], (rule, *number, keys.item(row)))
            {
                reasons.push((row, reason.to_string()));
            }
        }
        reasons
    }

    /// Of several, the least, so that the order in which they were written does not matter.
    fn reason(&self, among: &[Mark], wanted: MarkKey) -> Option<&str> {
        let start = among.partition_point(|mark| mark.key() < wanted);
        let marks = among[start..]
            .iter()
            .take_while(|mark| mark.key() == wanted);
        marks
            .map(|mark| self.reasons[mark.batch as usize].value(mark.index as usize))
            .min()
    }
}
