//! A stage is plain, serialisable code that runs once for each partition of its input.
//!
//! Its input is either rows or work items, which sit in a memory scan because Ballista can slice
//! that leaf among tasks. Its output is either rows or small reports for the driver. Work items and
//! reports travel as one column of JSON.

use std::sync::Arc;

use arrow::array::{AsArray, LargeStringArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result as PlanResult;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::Sender;

use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::runtime::{block_on, check_not_stopped};

pub trait Stage: Serialize + DeserializeOwned + Send + Sync + 'static {
    const NAME: &'static str;

    /// The schema of the rows that it gives, if it gives rows and not reports.
    fn row_schema(&self) -> Option<SchemaRef> {
        None
    }

    /// How its rows must come, if it stands inside a plan. Ballista plans again, and drops any sort
    /// that no step asks for.
    fn sorted_groups(&self) -> Option<&SortedGroups> {
        None
    }

    fn run(&self, input: Input, output: &Output) -> Result<()>;
}

/// All the rows of a key come in one partition, together, and in this order. Columns go by their
/// positions in the input.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SortedGroups {
    pub keys: Vec<usize>,
    pub order: Vec<OrderKey>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct OrderKey {
    pub column: usize,
    pub descends: bool,
    pub has_nulls_first: bool,
}

/// A stage with its type erased.
pub trait AnyStage: Send + Sync {
    fn name(&self) -> &'static str;
    fn to_json(&self) -> Result<String>;
    fn schema(&self) -> SchemaRef;
    fn sorted_groups(&self) -> Option<&SortedGroups>;
    fn run(&self, input: Input, output: &Output) -> Result<()>;
}

impl<S: Stage> AnyStage for S {
    fn name(&self) -> &'static str {
        S::NAME
    }

    fn to_json(&self) -> Result<String> {
        Ok(serde_json::to_string(self)?)
    }

    fn schema(&self) -> SchemaRef {
        self.row_schema().unwrap_or_else(json_schema)
    }

    fn sorted_groups(&self) -> Option<&SortedGroups> {
        Stage::sorted_groups(self)
    }

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        Stage::run(self, input, output)
    }
}

/// Reads one kind of stage. The layers above hand theirs in, so the engine need not import them.
#[derive(Debug, Clone, Copy)]
pub struct Decoder {
    stage_name: &'static str,
    from_json: fn(&str) -> Result<Arc<dyn AnyStage>>,
}

pub fn decoder<S: Stage>() -> Decoder {
    Decoder {
        stage_name: S::NAME,
        from_json: |json| Ok(Arc::new(serde_json::from_str::<S>(json)?)),
    }
}

impl Decoder {
    pub(super) fn stage_name(&self) -> &'static str {
        self.stage_name
    }

    pub(super) fn decode(&self, json: &str) -> Result<Arc<dyn AnyStage>> {
        (self.from_json)(json)
    }
}

/// One partition of a stage's input.
pub struct Input(pub(super) SendableRecordBatchStream);

impl Input {
    pub fn items<T: DeserializeOwned>(self) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for batch in self {
            items.extend(from_json_batch(&batch?)?);
        }
        Ok(items)
    }
}

impl Iterator for Input {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        // What runs beneath a stage is the user's SQL.
        let next = contain_panic(Kind::Usage, || Ok(block_on(self.0.try_next())?));
        let batch = next.transpose()?;
        Some(check_not_stopped().and(batch))
    }
}

pub struct Output(pub(super) Sender<PlanResult<RecordBatch>>);

impl Output {
    pub fn rows(&self, batch: RecordBatch) -> Result<()> {
        self.0
            .blocking_send(Ok(batch))
            .map_err(|_| Error::new(Kind::ClosedPipe, "the rest of the plan has ended"))
    }

    pub fn report(&self, report: impl Serialize) -> Result<()> {
        self.rows(to_json_batch(&[report])?)
    }
}

/// Takes the batches that a plan gives, in the driver.
pub type BatchSink<'a> = &'a mut dyn FnMut(RecordBatch) -> Result<()>;

/// The reports in all the batches that `execute` gives to its sink.
pub(super) fn gather_reports<R: DeserializeOwned>(
    execute: impl FnOnce(BatchSink) -> Result<()>,
) -> Result<Vec<R>> {
    let mut reports = Vec::new();
    execute(&mut |batch| {
        reports.extend(from_json_batch(&batch)?);
        Ok(())
    })?;
    Ok(reports)
}

/// A leaf with one partition for each group of work items.
pub(super) fn item_scan<T: Serialize>(groups: &[Vec<T>]) -> Result<Arc<dyn ExecutionPlan>> {
    let mut partitions = Vec::new();
    for items in groups {
        partitions.push(vec![to_json_batch(items)?]);
    }
    let scan = MemorySourceConfig::try_new_exec(&partitions, json_schema(), None)?;
    Ok(scan)
}

fn json_schema() -> SchemaRef {
    let field = Field::new("json", DataType::LargeUtf8, false);
    Arc::new(Schema::new(vec![field]))
}

fn to_json_batch<T: Serialize>(values: &[T]) -> Result<RecordBatch> {
    let texts = values
        .iter()
        .map(serde_json::to_string)
        .collect::<Result<Vec<_>, _>>()?;
    let column = Arc::new(LargeStringArray::from(texts));
    Ok(RecordBatch::try_new(json_schema(), vec![column])?)
}

pub(super) fn from_json_batch<T: DeserializeOwned>(batch: &RecordBatch) -> Result<Vec<T>> {
    let Some(texts) = batch.column(0).as_string_opt::<i64>() else {
        return Err(Error::bug("a stage got rows where it expected JSON"));
    };
    texts
        .iter()
        .flatten()
        .map(|text| Ok(serde_json::from_str(text)?))
        .collect()
}
