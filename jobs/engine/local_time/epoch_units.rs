//! Keeps the unit in which `cast(time as bigint)` counts.
//!
//! The times that SQL makes are in microseconds here, and in nanoseconds or seconds in plain
//! DataFusion. Pipelines divide by a constant after such a cast, so it must count as plain
//! DataFusion does. This runs first, on the plan as it was written.

use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::utils::{grouping_set_to_exprlist, merge_schema};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, cast, lit};

use super::convert::LocalTime;
use super::functions::TimeAware;

/// Names the cast that this module adds. A view passes through here again in each query that uses
/// it, and must not be scaled twice.
const MICROSECONDS: &str = "microseconds";

/// What an expression's columns come from. A row expression has no inputs: its columns are stored.
#[derive(Clone, Copy)]
pub struct ColumnScope<'a> {
    pub schema: &'a DFSchema,
    pub inputs: &'a [&'a LogicalPlan],
}

impl LocalTime {
    pub(super) fn keep_epoch_units(
        self,
        expr: Expr,
        scope: ColumnScope,
    ) -> PlanResult<Transformed<Expr>> {
        expr.transform_up(|mut part| {
            let (value, target) = match &mut part {
                Expr::Cast(to) => (&mut to.expr, &to.field),
                Expr::TryCast(to) => (&mut to.expr, &to.field),
                _ => return Ok(Transformed::no(part)),
            };
            if target.data_type().is_numeric()
                && target.name() != MICROSECONDS
                && let Some(count) = self.plain_count(value, scope)
            {
                **value = count;
                return Ok(Transformed::yes(part));
            }
            Ok(Transformed::no(part))
        })
    }

    /// `None` when `time` is no time, or already counts in the right unit.
    fn plain_count(self, time: &Expr, scope: ColumnScope) -> Option<Expr> {
        let in_microseconds = match time.get_type(scope.schema).ok()? {
            DataType::Timestamp(TimeUnit::Microsecond, _) => self.instant(),
            DataType::Duration(_) => DataType::Duration(TimeUnit::Microsecond),
            _ => return None,
        };
        let unit = plain_unit(time, scope)?;

        let microseconds = Expr::Cast(Cast {
            expr: cast(time.clone(), in_microseconds).into(),
            field: Field::new(MICROSECONDS, DataType::Int64, true).into(),
        });
        match unit {
            TimeUnit::Second => Some(microseconds / lit(1_000_000_i64)),
            TimeUnit::Millisecond => Some(microseconds / lit(1000_i64)),
            TimeUnit::Microsecond => None,
            TimeUnit::Nanosecond => Some(microseconds * lit(1000_i64)),
        }
    }
}

fn unit_of(data_type: &DataType) -> Option<TimeUnit> {
    match data_type {
        DataType::Timestamp(unit, _) | DataType::Duration(unit) => Some(*unit),
        _ => None,
    }
}

/// The unit that plain DataFusion gives a timestamp or a duration. Of several, the finest wins.
fn plain_unit(expr: &Expr, scope: ColumnScope) -> Option<TimeUnit> {
    let own = unit_of(&expr.get_type(scope.schema).ok()?)?;
    let of = |operand: &Expr| plain_unit(operand, scope);

    let derived = match expr {
        Expr::Column(column) => unit_in_inputs(column, scope.inputs),
        Expr::ScalarSubquery(query) => output_unit(&query.subquery, 0),
        Expr::Cast(_) | Expr::TryCast(_) if own == TimeUnit::Microsecond => {
            Some(TimeUnit::Nanosecond)
        }
        Expr::Alias(alias) => of(&alias.expr),
        Expr::BinaryExpr(binary) => Some(own)
            .filter(|own| *own == TimeUnit::Nanosecond)
            .or_else(|| of(&binary.left).max(of(&binary.right))),
        Expr::Case(case) => {
            let results = case.when_then_expr.iter().map(|(_, result)| result);
            results
                .chain(&case.else_expr)
                .filter_map(|result| of(result))
                .max()
        }
        Expr::AggregateFunction(call) => call.params.args.first().and_then(of),
        Expr::WindowFunction(call) => call.params.args.first().and_then(of),
        Expr::ScalarFunction(call) if call.func.inner().is::<TimeAware>() => match call.name() {
            "now" | "to_timestamp" => Some(TimeUnit::Nanosecond),
            "from_unixtime" => Some(TimeUnit::Second),
            // A date or text is first cast to a timestamp.
            "date_trunc" | "date_bin" => {
                call.args.get(1).and_then(of).or(Some(TimeUnit::Nanosecond))
            }
            _ => call.args.iter().filter_map(of).max(),
        },
        _ => None,
    };
    derived.or(Some(own))
}

fn unit_in_inputs(column: &Column, inputs: &[&LogicalPlan]) -> Option<TimeUnit> {
    inputs.iter().find_map(|input| {
        let position = input.schema().maybe_index_of_column(column)?;
        output_unit(input, position)
    })
}

/// Follows a plan's column down to the expression that made it.
fn output_unit(plan: &LogicalPlan, position: usize) -> Option<TimeUnit> {
    let inputs = plan.inputs();
    let schema = merge_schema(&inputs);
    let of = |expr: &Expr| {
        plain_unit(
            expr,
            ColumnScope {
                schema: &schema,
                inputs: &inputs,
            },
        )
    };

    match plan {
        LogicalPlan::Projection(projection) => of(projection.expr.get(position)?),
        LogicalPlan::Values(values) => values
            .values
            .iter()
            .filter_map(|row| of(row.get(position)?))
            .max(),
        LogicalPlan::Aggregate(aggregate) => {
            // The keys come first and the measures last, with the grouping's id between them.
            let first_measure = aggregate.schema.fields().len() - aggregate.aggr_expr.len();
            match position.checked_sub(first_measure) {
                Some(measure) => of(aggregate.aggr_expr.get(measure)?),
                None => of(grouping_set_to_exprlist(&aggregate.group_expr)
                    .ok()?
                    .get(position)?),
            }
        }
        LogicalPlan::Window(window) => {
            match position.checked_sub(window.input.schema().fields().len()) {
                Some(added) => of(window.window_expr.get(added)?),
                None => output_unit(&window.input, position),
            }
        }
        LogicalPlan::Union(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::RecursiveQuery(_) => {
            let units = inputs.iter().map(|input| output_unit(input, position));
            units.max().flatten()
        }
        _ => {
            let (table, field) = plan.schema().qualified_field(position);
            unit_in_inputs(&Column::from((table, field)), &inputs).or(unit_of(field.data_type()))
        }
    }
}
