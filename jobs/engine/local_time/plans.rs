//! Local time in a whole query, where the columns of different inputs meet too.

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{ExprSchemable, Join, LogicalPlan, LogicalPlanBuilder, Union};

use super::convert::LocalTime;
use super::epoch_units::ColumnScope;
use super::types::{common_type, is_timestamp};
use crate::engine::rewrite::rewrite_expressions;

impl LocalTime {
    pub fn plan(self, plan: LogicalPlan) -> PlanResult<LogicalPlan> {
        // From the top, so that each node's inputs are still as they were written.
        let plan = plan.transform_down_with_subqueries(|node| self.node_epoch_units(node))?;
        let localised = |node| self.node(node).map(Transformed::yes);
        plan.data.transform_up_with_subqueries(localised).data()
    }

    fn node_epoch_units(self, node: LogicalPlan) -> PlanResult<Transformed<LogicalPlan>> {
        let original = node.clone();
        let inputs = original.inputs();
        rewrite_expressions(node, |expr, schema| {
            self.keep_epoch_units(
                expr,
                ColumnScope {
                    schema,
                    inputs: &inputs,
                },
            )
        })
    }

    fn node(self, node: LogicalPlan) -> PlanResult<LogicalPlan> {
        let rewritten = rewrite_expressions(node, |expr, schema| self.expression(expr, schema))?;
        match rewritten.data {
            LogicalPlan::Union(union) => self.union(union),
            LogicalPlan::Join(join) => self.join(join),
            // The parser gave a column of dates and times the type that DataFusion would.
            LogicalPlan::Values(values) if has_timestamp(&values.schema) => {
                LogicalPlanBuilder::values(values.values)?.build()
            }
            other => other.recompute_schema(),
        }
    }

    fn join(self, mut join: Join) -> PlanResult<LogicalPlan> {
        for (left, right) in &mut join.on {
            let types = [
                left.get_type(join.left.schema())?,
                right.get_type(join.right.schema())?,
            ];
            if let Some(common) = common_type(&types) {
                *left = self.convert(std::mem::take(left), &types[0], &common);
                *right = self.convert(std::mem::take(right), &types[1], &common);
            }
        }
        LogicalPlan::Join(join).recompute_schema()
    }

    fn union(self, union: Union) -> PlanResult<LogicalPlan> {
        let targets: Vec<Option<DataType>> = (0..union.schema.fields().len())
            .map(|position| common_type_at(&union, position))
            .collect();
        if targets.iter().all(Option::is_none) {
            return Ok(LogicalPlan::Union(union));
        }

        let mut inputs = Vec::new();
        for input in union.inputs {
            inputs.push(self.convert_columns(input, &targets)?);
        }
        Union::try_new_with_loose_types(inputs).map(LogicalPlan::Union)
    }
}

fn has_timestamp(schema: &DFSchema) -> bool {
    let mut fields = schema.fields().iter();
    fields.any(|field| is_timestamp(field.data_type()))
}

fn common_type_at(union: &Union, position: usize) -> Option<DataType> {
    let types: Vec<DataType> = union
        .inputs
        .iter()
        .map(|input| input.schema().field(position).data_type().clone())
        .collect();
    common_type(&types)
}
