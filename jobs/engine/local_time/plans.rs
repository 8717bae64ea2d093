//! Local time in a whole query, where the columns of different inputs meet too.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Projection, Subquery, Union};

use super::{LocalTime, common_type};

impl LocalTime {
    pub fn plan(self, plan: LogicalPlan) -> PlanResult<LogicalPlan> {
        Ok(plan
            .transform_up_with_subqueries(|node| self.node(node).map(Transformed::yes))?
            .data)
    }

    fn node(self, node: LogicalPlan) -> PlanResult<LogicalPlan> {
        let schema = merge_schema(&node.inputs());
        let names = NamePreserver::new(&node);
        let rewritten = node.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(self
                .expression(expr, &schema)?
                .update_data(|expr| name.restore(expr)))
        })?;
        match rewritten.data {
            LogicalPlan::Union(union) => self.union(union),
            LogicalPlan::Join(mut join) => {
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
            other => other.recompute_schema(),
        }
    }

    fn union(self, union: Union) -> PlanResult<LogicalPlan> {
        let common_at = |position: usize| {
            let types = union
                .inputs
                .iter()
                .map(|input| input.schema().field(position).data_type().clone());
            common_type(&types.collect::<Vec<_>>())
        };
        let targets: Vec<Option<DataType>> =
            (0..union.schema.fields().len()).map(common_at).collect();
        if targets.iter().all(Option::is_none) {
            return Ok(LogicalPlan::Union(union));
        }
        let inputs = union
            .inputs
            .into_iter()
            .map(|input| self.converted(input, &targets));
        Union::try_new_with_loose_types(inputs.collect::<PlanResult<_>>()?).map(LogicalPlan::Union)
    }

    pub(super) fn unify_with_subquery(
        self,
        value: &mut Expr,
        subquery: &mut Subquery,
        schema: &DFSchema,
    ) -> PlanResult<()> {
        let [listed] = &subquery.subquery.schema().fields()[..] else {
            return Ok(());
        };
        let types = [value.get_type(schema)?, listed.data_type().clone()];
        if let Some(common) = common_type(&types) {
            *value = self.convert(std::mem::take(value), &types[0], &common);
            subquery.subquery = self.converted(subquery.subquery.clone(), &[Some(common)])?;
        }
        Ok(())
    }

    /// The plan with each column converted to its target, if it has one.
    fn converted(
        self,
        plan: Arc<LogicalPlan>,
        targets: &[Option<DataType>],
    ) -> PlanResult<Arc<LogicalPlan>> {
        let mut columns = Vec::new();
        let mut is_changed = false;
        for ((table, field), target) in plan.schema().iter().zip(targets) {
            let column = Expr::from((table, field));
            columns.push(
                match target
                    .as_ref()
                    .filter(|target| *target != field.data_type())
                {
                    Some(target) => {
                        is_changed = true;
                        self.convert(column, field.data_type(), target)
                            .alias_qualified(table.cloned(), field.name())
                    }
                    None => column,
                },
            );
        }
        if !is_changed {
            return Ok(plan);
        }
        Ok(Arc::new(LogicalPlan::Projection(Projection::try_new(
            columns, plan,
        )?)))
    }
}
