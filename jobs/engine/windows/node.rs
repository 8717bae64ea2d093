//! The step of a plan that stands for our window stage.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::catalog::Session;
use datafusion::common::DFSchemaRef;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};

use super::stage::SortedWindows;
use crate::base::error::Error;
use crate::engine::stage_exec::StageExec;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct WindowNode {
    pub input: LogicalPlan,
    pub schema: DFSchemaRef,
    pub stage: SortedWindows,
}

impl PartialOrd for WindowNode {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for WindowNode {
    fn name(&self) -> &str {
        "SortedWindows"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "SortedWindows: {:?}", self.stage.functions)
    }

    fn with_exprs_and_inputs(
        &self,
        _: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> PlanResult<Self> {
        let input = inputs
            .pop()
            .ok_or_else(|| Error::bug("a window has no input"))?;
        Ok(WindowNode {
            input,
            ..self.clone()
        })
    }
}

impl WindowNode {
    /// The physical columns may differ from the planned ones in what may be null.
    fn stage_over(&self, input: &Schema) -> SortedWindows {
        let mut fields = self.stage.schema.fields().to_vec();
        let passed = fields.len() - self.stage.functions.len();
        fields[..passed].clone_from_slice(&input.fields()[..passed]);
        SortedWindows {
            schema: Arc::new(Schema::new(fields)),
            ..self.stage.clone()
        }
    }
}

pub struct WindowPlanner;

#[async_trait::async_trait]
impl ExtensionPlanner for WindowPlanner {
    async fn plan_extension(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> PlanResult<Option<Arc<dyn ExecutionPlan>>> {
        let (Some(node), [input]) = (node.as_any().downcast_ref::<WindowNode>(), inputs) else {
            return Ok(None);
        };
        let stage = node.stage_over(&input.schema());
        Ok(Some(StageExec::plan(stage, input.clone())))
    }
}
