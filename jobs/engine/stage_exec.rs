//! Our one operator, which runs a stage within a DataFusion plan.

use std::fmt;
use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result as PlanResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{
    Distribution, EquivalenceProperties, LexOrdering, OrderingRequirements, PhysicalExpr,
    PhysicalSortExpr,
};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, Partitioning, PlanProperties,
};

use super::sealed_error::seal;
use super::stage::{AnyStage, Input, Output, Stage};
use crate::base::error::{Error, Kind, contain_panic};

/// How far a stage may run ahead of whatever reads its output.
const BUFFERED_BATCHES: usize = 2;

pub struct StageExec {
    pub stage: Arc<dyn AnyStage>,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    /// On an executor, where errors travel as text.
    is_remote: bool,
    /// Roughly how many rows it gives, for choosing the sides of a join.
    pub expected_rows: Option<u64>,
}

impl StageExec {
    /// A stage as the driver plans it.
    pub fn plan(stage: impl Stage, input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        Arc::new(StageExec::new(Arc::new(stage), input, false))
    }

    pub fn giving_rows(
        stage: impl Stage,
        input: Arc<dyn ExecutionPlan>,
        rows: u64,
    ) -> Arc<dyn ExecutionPlan> {
        Arc::new(StageExec {
            expected_rows: Some(rows),
            ..StageExec::new(Arc::new(stage), input, false)
        })
    }

    /// A stage that has come over the network.
    pub fn remote(
        stage: Arc<dyn AnyStage>,
        input: Arc<dyn ExecutionPlan>,
    ) -> Arc<dyn ExecutionPlan> {
        Arc::new(StageExec::new(stage, input, true))
    }

    fn new(stage: Arc<dyn AnyStage>, input: Arc<dyn ExecutionPlan>, is_remote: bool) -> StageExec {
        let partition_count = input.output_partitioning().partition_count();
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(stage.schema()),
            Partitioning::UnknownPartitioning(partition_count),
            EmissionType::Incremental,
            Boundedness::Bounded,
        ));
        StageExec {
            stage,
            input,
            properties,
            is_remote,
            expected_rows: None,
        }
    }

    fn input_column(&self, position: usize) -> Arc<dyn PhysicalExpr> {
        Arc::new(Column::new(
            self.input.schema().field(position).name(),
            position,
        ))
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
        vec![self.stage.sorted_groups().is_some()]
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        let distribution = match self.stage.sorted_groups() {
            Some(groups) => {
                let keys = groups.keys.iter().map(|key| self.input_column(*key));
                Distribution::KeyPartitioned(keys.collect())
            }
            None => Distribution::UnspecifiedDistribution,
        };
        InputDistributionRequirements::new(vec![distribution])
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        let mut order = Vec::new();
        if let Some(groups) = self.stage.sorted_groups() {
            for key in &groups.keys {
                order.push(PhysicalSortExpr::new_default(self.input_column(*key)));
            }
            for key in &groups.order {
                let options = SortOptions::new(key.descends, key.has_nulls_first);
                order.push(PhysicalSortExpr::new(
                    self.input_column(key.column),
                    options,
                ));
            }
        }
        vec![LexOrdering::new(order).map(OrderingRequirements::from)]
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
        Ok(Arc::new(StageExec {
            expected_rows: self.expected_rows,
            ..StageExec::new(self.stage.clone(), input, self.is_remote)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> PlanResult<SendableRecordBatchStream> {
        let input = Input(self.input.execute(partition, context)?);
        let mut stream = RecordBatchReceiverStreamBuilder::new(self.schema(), BUFFERED_BATCHES);
        let output = Output(stream.tx());

        let stage = self.stage.clone();
        let is_remote = self.is_remote;
        stream.spawn_blocking(move || run_stage(stage.as_ref(), input, &output, is_remote));
        Ok(stream.build())
    }
}

fn run_stage(
    stage: &dyn AnyStage,
    input: Input,
    output: &Output,
    is_remote: bool,
) -> PlanResult<()> {
    if is_remote {
        tracing::info!("running {}", stage.name());
    }
    match contain_panic(Kind::Bug, || stage.run(input, output)) {
        Err(error) if is_remote => Err(seal(&error)),
        result => Ok(result?),
    }
}
