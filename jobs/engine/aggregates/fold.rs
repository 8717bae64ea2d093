//! An aggregate as a small state that merges, and DataFusion's three kinds of accumulator over any
//! such state.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, FixedSizeBinaryArray};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};

/// The default is the state of no rows.
pub trait Fold: Copy + Default + Send + Sync + 'static {
    /// The state as it travels between partitions.
    type Words: Default + AsRef<[u64]> + AsMut<[u64]>;

    /// The state of each row by itself. It is not asked for rows with a null.
    fn of_rows(arguments: &[ArrayRef]) -> impl Fn(usize) -> Self;

    fn merge(&mut self, other: Self);

    fn to_words(self) -> Self::Words;

    fn from_words(words: Self::Words) -> Self;
}

/// A [`Fold`] with its type erased.
pub trait Folding: Send + Sync {
    fn state_type(&self) -> DataType;
    fn single(&self) -> Box<dyn Accumulator>;
    fn sliding(&self) -> Box<dyn Accumulator>;
    fn grouped(&self) -> Box<dyn GroupsAccumulator>;
    fn framed(&self) -> Box<dyn FrameFolder>;
}

/// What one row of a window folds.
pub struct FrameRows {
    /// Whether it adds to the frame of the row before, which may lie in an earlier batch.
    pub continues: bool,
    pub rows: Range<usize>,
}

pub trait FrameFolder {
    /// One result for each frame.
    fn fold(&mut self, values: &ArrayRef, frames: &[FrameRows]) -> PlanResult<ArrayRef>;
}

/// Turns each state into its result.
type Finish<F> = Arc<dyn Fn(&[F]) -> PlanResult<ArrayRef> + Send + Sync>;

pub fn folding<F: Fold>(
    finish: impl Fn(&[F]) -> PlanResult<ArrayRef> + Send + Sync + 'static,
) -> Box<dyn Folding> {
    Box::new(Arc::new(finish) as Finish<F>)
}

impl<F: Fold> Folding for Finish<F> {
    fn state_type(&self) -> DataType {
        DataType::FixedSizeBinary(size_of::<F::Words>() as i32)
    }

    fn single(&self) -> Box<dyn Accumulator> {
        Box::new(SingleAccumulator {
            finish: self.clone(),
            state: F::default(),
        })
    }

    fn sliding(&self) -> Box<dyn Accumulator> {
        Box::new(SlidingAccumulator {
            finish: self.clone(),
            older: VecDeque::new(),
            newer: Vec::new(),
            newer_total: F::default(),
        })
    }

    fn grouped(&self) -> Box<dyn GroupsAccumulator> {
        Box::new(GroupedAccumulator {
            finish: self.clone(),
            states: Vec::new(),
        })
    }

    fn framed(&self) -> Box<dyn FrameFolder> {
        Box::new(SingleAccumulator {
            finish: self.clone(),
            state: F::default(),
        })
    }
}

/// Visits the rows that have no null and pass the filter.
#[inline]
fn each_row<F: Fold>(
    arguments: &[ArrayRef],
    filter: Option<&BooleanArray>,
    mut visit: impl FnMut(usize, F),
) {
    let state_of = F::of_rows(arguments);
    match counted_rows(arguments, filter) {
        Some(counted) => {
            for row in counted.valid_indices() {
                visit(row, state_of(row));
            }
        }
        None => {
            for row in 0..arguments[0].len() {
                visit(row, state_of(row));
            }
        }
    }
}

/// A mask in which the rows that count are valid. `None` if they all do.
fn counted_rows(arguments: &[ArrayRef], filter: Option<&BooleanArray>) -> Option<NullBuffer> {
    let mut counted = None;
    if let Some(filter) = filter {
        let passing = NullBuffer::from(filter.values().clone());
        counted = NullBuffer::union(Some(&passing), filter.nulls());
    }
    for values in arguments {
        counted = NullBuffer::union(counted.as_ref(), values.nulls());
    }
    counted.filter(|counted| counted.null_count() > 0)
}

fn row_states<F: Fold>(arguments: &[ArrayRef], filter: Option<&BooleanArray>) -> Vec<F> {
    let mut states = vec![F::default(); arguments[0].len()];
    each_row(arguments, filter, |row, state| states[row] = state);
    states
}

fn pack<F: Fold>(states: &[F]) -> PlanResult<ArrayRef> {
    let mut words: Vec<u64> = Vec::with_capacity(states.len() * size_of::<F::Words>() / 8);
    for state in states {
        words.extend(state.to_words().as_ref().iter().map(|word| word.to_le()));
    }
    let width = size_of::<F::Words>() as i32;
    let packed = FixedSizeBinaryArray::try_new(width, Buffer::from_vec(words), None)?;
    Ok(Arc::new(packed))
}

fn unpack<F: Fold>(packed: &ArrayRef) -> impl Iterator<Item = F> {
    let states = packed.as_fixed_size_binary().iter();
    states.map(|bytes| bytes.map_or_else(F::default, unpack_one))
}

fn unpack_one<F: Fold>(bytes: &[u8]) -> F {
    let (chunks, _) = bytes.as_chunks::<8>();
    let mut words = F::Words::default();
    for (word, chunk) in words.as_mut().iter_mut().zip(chunks) {
        *word = u64::from_le_bytes(*chunk);
    }
    F::from_words(words)
}

struct GroupedAccumulator<F> {
    finish: Finish<F>,
    states: Vec<F>,
}

impl<F: Fold> GroupsAccumulator for GroupedAccumulator<F> {
    fn update_batch(
        &mut self,
        arguments: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> PlanResult<()> {
        self.states.resize(group_count, F::default());
        each_row(arguments, filter, |row, state| {
            self.states[groups[row]].merge(state)
        });
        Ok(())
    }

    fn merge_batch(
        &mut self,
        packed: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> PlanResult<()> {
        self.states.resize(group_count, F::default());
        for (state, group) in unpack(&packed[0]).zip(groups) {
            self.states[*group].merge(state);
        }
        Ok(())
    }

    fn evaluate(&mut self, emit: EmitTo) -> PlanResult<ArrayRef> {
        (self.finish)(&emit.take_needed(&mut self.states))
    }

    fn state(&mut self, emit: EmitTo) -> PlanResult<Vec<ArrayRef>> {
        Ok(vec![pack(&emit.take_needed(&mut self.states))?])
    }

    fn convert_to_state(
        &self,
        arguments: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> PlanResult<Vec<ArrayRef>> {
        Ok(vec![pack(&row_states::<F>(arguments, filter))?])
    }

    fn size(&self) -> usize {
        self.states.capacity() * size_of::<F>()
    }
}

struct SingleAccumulator<F> {
    finish: Finish<F>,
    state: F,
}

impl<F> fmt::Debug for SingleAccumulator<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SingleAccumulator")
    }
}

impl<F: Fold> Accumulator for SingleAccumulator<F> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> PlanResult<()> {
        let mut total = self.state;
        each_row(arguments, None, |_, state| total.merge(state));
        self.state = total;
        Ok(())
    }

    fn merge_batch(&mut self, packed: &[ArrayRef]) -> PlanResult<()> {
        for state in unpack(&packed[0]) {
            self.state.merge(state);
        }
        Ok(())
    }

    fn evaluate(&mut self) -> PlanResult<ScalarValue> {
        ScalarValue::try_from_array(&(self.finish)(&[self.state])?, 0)
    }

    fn state(&mut self) -> PlanResult<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&pack(&[self.state])?, 0)?])
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}

impl<F: Fold> FrameFolder for SingleAccumulator<F> {
    fn fold(&mut self, values: &ArrayRef, frames: &[FrameRows]) -> PlanResult<ArrayRef> {
        let states: Vec<F> = row_states(std::slice::from_ref(values), None);
        let mut totals = Vec::with_capacity(frames.len());
        for frame in frames {
            if !frame.continues {
                self.state = F::default();
            }
            for state in &states[frame.rows.clone()] {
                self.state.merge(*state);
            }
            totals.push(self.state);
        }
        (self.finish)(&totals)
    }
}

/// A window's frame, as two stacks. Nothing is ever subtracted, so a huge value or a NaN leaves no
/// trace.
struct SlidingAccumulator<F> {
    finish: Finish<F>,
    /// For each of the older rows, from the oldest: the state of it and the older rows after it.
    older: VecDeque<F>,
    newer: Vec<F>,
    newer_total: F,
}

impl<F> fmt::Debug for SlidingAccumulator<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SlidingAccumulator")
    }
}

impl<F: Fold> SlidingAccumulator<F> {
    fn push(&mut self, states: impl IntoIterator<Item = F>) {
        for state in states {
            self.newer.push(state);
            self.newer_total.merge(state);
        }
    }

    fn drop_oldest(&mut self) {
        if self.older.is_empty() {
            let mut total = F::default();
            for state in self.newer.drain(..).rev() {
                total.merge(state);
                self.older.push_front(total);
            }
            self.newer_total = F::default();
        }
        self.older.pop_front();
    }

    fn total(&self) -> F {
        let mut total = self.older.front().copied().unwrap_or_default();
        total.merge(self.newer_total);
        total
    }
}

impl<F: Fold> Accumulator for SlidingAccumulator<F> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> PlanResult<()> {
        self.push(row_states(arguments, None));
        Ok(())
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> PlanResult<()> {
        for _ in 0..arguments[0].len() {
            self.drop_oldest();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, packed: &[ArrayRef]) -> PlanResult<()> {
        self.push(unpack(&packed[0]));
        Ok(())
    }

    fn evaluate(&mut self) -> PlanResult<ScalarValue> {
        ScalarValue::try_from_array(&(self.finish)(&[self.total()])?, 0)
    }

    fn state(&mut self) -> PlanResult<Vec<ScalarValue>> {
        let packed = pack(&[self.total()])?;
        Ok(vec![ScalarValue::try_from_array(&packed, 0)?])
    }

    fn size(&self) -> usize {
        (self.older.capacity() + self.newer.capacity()) * size_of::<F>()
    }
}
