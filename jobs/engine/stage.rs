//! Our one operator. A stage is plain, serialisable code that runs once for each partition of its input.
//!
//! Its input is either rows or work items, which sit in a memory scan because Ballista can slice that
//! leaf among tasks. Its output is either rows or small reports for the driver.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, LargeStringArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::{DataFusionError, Result as PlanResult};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::StreamExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc::Sender;

use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::runtime::{block_on, check_not_stopped};

pub trait Stage: Serialize + DeserializeOwned + Send + Sync + 'static {
    const NAME: &'static str;

    /// The schema of the rows that it gives, if it gives rows and not reports.
    fn row_schema(&self) -> Option<SchemaRef> {
        None
    }

    fn run(&self, input: Input, output: &Output) -> Result<()>;
}

/// A stage with its type erased.
pub trait AnyStage: Send + Sync {
    fn name(&self) -> &'static str;
    fn to_json(&self) -> Result<String>;
    fn schema(&self) -> SchemaRef;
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

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        Stage::run(self, input, output)
    }
}

fn json_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new(
        "json",
        DataType::LargeUtf8,
        false,
    )]))
}

fn to_json_batch<T: Serialize>(values: &[T]) -> Result<RecordBatch> {
    let texts = values
        .iter()
        .map(serde_json::to_string)
        .collect::<Result<Vec<_>, _>>()?;
    Ok(RecordBatch::try_new(
        json_schema(),
        vec![Arc::new(LargeStringArray::from(texts))],
    )?)
}

pub(super) fn from_json_batch<T: DeserializeOwned>(batch: &RecordBatch) -> Result<Vec<T>> {
    let texts = batch
        .column(0)
        .as_string_opt::<i64>()
        .ok_or_else(|| Error::bug("a stage got rows where it expected JSON"))?;
    texts
        .iter()
        .flatten()
        .map(|text| Ok(serde_json::from_str(text)?))
        .collect()
}

/// A leaf with one partition for each group of work items.
pub(super) fn item_scan<T: Serialize>(groups: &[Vec<T>]) -> Result<Arc<dyn ExecutionPlan>> {
    let partitions = groups
        .iter()
        .map(|items| Ok(vec![to_json_batch(items)?]))
        .collect::<Result<Vec<_>>>()?;
    Ok(MemorySourceConfig::try_new_exec(
        &partitions,
        json_schema(),
        None,
    )?)
}

pub struct Input(SendableRecordBatchStream);

impl Input {
    pub fn items<T: DeserializeOwned>(self) -> Result<Vec<T>> {
        self.map(|batch| from_json_batch(&batch?))
            .collect::<Result<Vec<_>>>()
            .map(|groups| groups.into_iter().flatten().collect())
    }
}

impl Iterator for Input {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        // What runs beneath a stage is the user's SQL.
        let batch =
            contain_panic(Kind::Usage, || Ok(block_on(self.0.next()).transpose()?)).transpose()?;
        Some(check_not_stopped().and(batch))
    }
}

pub struct Output(Sender<PlanResult<RecordBatch>>);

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

pub(super) struct StageExec {
    pub stage: Arc<dyn AnyStage>,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    /// On an executor, where errors travel as text.
    is_remote: bool,
}

impl StageExec {
    pub fn plan(
        stage: Arc<dyn AnyStage>,
        input: Arc<dyn ExecutionPlan>,
        is_remote: bool,
    ) -> Arc<dyn ExecutionPlan> {
        let partitioning =
            Partitioning::UnknownPartitioning(input.output_partitioning().partition_count());
        let equivalences = EquivalenceProperties::new(stage.schema());
        let properties = Arc::new(PlanProperties::new(
            equivalences,
            partitioning,
            EmissionType::Incremental,
            Boundedness::Bounded,
        ));
        Arc::new(StageExec {
            stage,
            input,
            properties,
            is_remote,
        })
    }
}

impl fmt::Debug for StageExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "StageExec: {}", self.stage.name())
    }
}

impl DisplayAs for StageExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl ExecutionPlan for StageExec {
    fn name(&self) -> &str {
        "StageExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> PlanResult<TreeNodeRecursion>,
    ) -> PlanResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let input = children
            .pop()
            .ok_or_else(|| Error::bug("a stage needs an input"))?;
        Ok(StageExec::plan(self.stage.clone(), input, self.is_remote))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> PlanResult<SendableRecordBatchStream> {
        let input = Input(self.input.execute(partition, context)?);
        let mut stream = RecordBatchReceiverStreamBuilder::new(self.schema(), 2);
        let (stage, output, is_remote) = (self.stage.clone(), Output(stream.tx()), self.is_remote);
        stream.spawn_blocking(move || {
            if is_remote {
                tracing::info!("running {}", stage.name());
            }
            contain_panic(Kind::Bug, || stage.run(input, &output)).map_err(
                |error| match is_remote {
                    true => DataFusionError::Execution(super::codec::seal(&error)),
                    false => error.into(),
                },
            )
        });
        Ok(stream.build())
    }
}
