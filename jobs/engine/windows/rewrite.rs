//! Puts our stage in the place of each window step that it can do whole.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result as PlanResult;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_window::{lead_lag, rank, row_number};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{
    AggregateUDF, Expr, ExprSchemable, Extension, LogicalPlan, Projection, SortExpr, Window,
    WindowFrame, WindowFrameBound, WindowFrameUnits, WindowFunctionDefinition, WindowUDF, cast,
    when,
};

use super::node::WindowNode;
use super::stage::{FrameShape, SortedWindows, Span, WindowCall};
use crate::engine::aggregates::{self, frame_folder};
use crate::engine::stage::{OrderKey, SortedGroups};

/// A trailing frame is folded afresh for each row, which DataFusion's way beats from here on.
const LONGEST_TRAILING: u64 = 100;
const FARTHEST_NEIGHBOUR: i64 = 10_000;

/// Takes an optimised plan.
pub fn with_sorted_windows(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| {
        let ours = match &node {
            LogicalPlan::Window(window) => sorted_window(window),
            _ => None,
        };
        Ok(ours.map_or(Transformed::no(node), Transformed::yes))
    })
    .data()
}

fn as_call(expr: &Expr) -> Option<&WindowFunction> {
    match expr {
        Expr::Alias(alias) => as_call(&alias.expr),
        Expr::WindowFunction(call) if !expr.is_volatile() => Some(call),
        _ => None,
    }
}

/// The optimiser leaves aliases on the keys of some calls, and not of others.
fn keys_of(params: &WindowFunctionParams) -> (Vec<Expr>, Vec<SortExpr>) {
    let bare = |key: &Expr| key.clone().unalias_nested().data;
    let order = params.order_by.iter();
    (
        params.partition_by.iter().map(bare).collect(),
        order.map(|key| key.with_expr(bare(&key.expr))).collect(),
    )
}

fn sorted_window(window: &Window) -> Option<LogicalPlan> {
    let calls: Vec<&WindowFunction> = window
        .window_expr
        .iter()
        .map(as_call)
        .collect::<Option<_>>()?;
    let first = &calls.first()?.params;
    let shares_keys = |call: &&WindowFunction| keys_of(&call.params) == keys_of(first);
    // Over one partition DataFusion's is quick, and can stop early under a `limit`.
    if first.partition_by.is_empty() || !calls.iter().all(shares_keys) {
        return None;
    }

    let mut inputs = WindowInputs::of(window.input.schema());
    let results = &window.schema.fields()[window.input.schema().fields().len()..];
    let mut functions = Vec::new();
    for (call, result) in calls.iter().zip(results) {
        functions.push(inputs.call(call, result.data_type())?);
    }
    let keys = first.partition_by.iter().map(|key| inputs.key(key));
    let keys = keys.collect::<Option<_>>()?;
    let mut order = Vec::new();
    for key in &first.order_by {
        order.push(OrderKey {
            column: inputs.key(&key.expr)?,
            descends: !key.asc,
            has_nulls_first: key.nulls_first,
        });
    }

    let input = Projection::try_new(inputs.columns, window.input.clone()).ok()?;
    let node = WindowNode {
        input: LogicalPlan::Projection(input),
        schema: window.schema.clone(),
        stage: SortedWindows {
            schema: window.schema.inner().clone(),
            partitions: SortedGroups { keys, order },
            functions,
        },
    };
    Some(LogicalPlan::Extension(Extension {
        node: Arc::new(node),
    }))
}

/// The input's columns, and then the other expressions that the stage needs.
struct WindowInputs<'a> {
    schema: &'a DFSchema,
    columns: Vec<Expr>,
}

impl<'a> WindowInputs<'a> {
    fn of(schema: &'a DFSchema) -> Self {
        let columns = schema.columns().into_iter().map(Expr::Column).collect();
        WindowInputs { schema, columns }
    }

    fn position(&mut self, expr: &Expr) -> usize {
        let position = self.columns.len();
        match expr.clone().unalias() {
            Expr::Column(column) if let Some(own) = self.schema.maybe_index_of_column(&column) => {
                own
            }
            other => {
                self.columns
                    .push(other.alias(format!("_window_input_{position}")));
                position
            }
        }
    }

    fn key(&mut self, expr: &Expr) -> Option<usize> {
        let is_flat = !expr.get_type(self.schema).ok()?.is_nested();
        is_flat.then(|| self.position(expr))
    }

    fn call(&mut self, call: &WindowFunction, result: &DataType) -> Option<WindowCall> {
        let params = &call.params;
        if params.distinct || params.null_treatment == Some(NullTreatment::IgnoreNulls) {
            return None;
        }
        match &call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => {
                self.aggregate(function, params, result)
            }
            WindowFunctionDefinition::WindowUDF(_) if params.filter.is_some() => None,
            WindowFunctionDefinition::WindowUDF(function) => {
                self.positional(function, &params.args, result)
            }
        }
    }

    fn positional(
        &mut self,
        function: &Arc<WindowUDF>,
        arguments: &[Expr],
        result: &DataType,
    ) -> Option<WindowCall> {
        let direction = match function {
            own if *own == row_number::row_number_udwf() => return Some(WindowCall::RowNumber),
            own if *own == rank::rank_udwf() => return Some(WindowCall::Rank),
            own if *own == rank::dense_rank_udwf() => return Some(WindowCall::DenseRank),
            own if *own == lead_lag::lag_udwf() => -1,
            own if *own == lead_lag::lead_udwf() => 1,
            _ => return None,
        };
        let (value, rows) = match arguments {
            [value] => (value, 1),
            [value, Expr::Literal(ScalarValue::Int64(Some(rows)), _)] => (value, *rows),
            _ => return None,
        };
        let fits = (0..=FARTHEST_NEIGHBOUR).contains(&rows)
            && value.get_type(self.schema).ok()? == *result;
        fits.then(|| WindowCall::Neighbour {
            column: self.position(value),
            offset: direction * rows as isize,
        })
    }

    fn aggregate(
        &mut self,
        function: &Arc<AggregateUDF>,
        params: &WindowFunctionParams,
        result: &DataType,
    ) -> Option<WindowCall> {
        let [value] = &params.args[..] else {
            return None;
        };
        let mut value = value.clone();
        if let Some(filter) = &params.filter {
            value = when(*filter.clone(), value).end().ok()?;
        }

        let is_ours = aggregates::all().any(|own| own == *function);
        let is_whole = matches!(
            result,
            DataType::Int32 | DataType::Date32 | DataType::Timestamp(..)
        );
        let (name, value) = match function.name() {
            _ if *function == count_udaf() => ("sum", cast(value.is_not_null(), DataType::Int64)),
            name @ ("min" | "max") if is_ours && is_whole => (name, cast(value, DataType::Int64)),
            name @ ("sum" | "avg" | "min" | "max") if is_ours => (name, value),
            _ => return None,
        };
        frame_folder(name, &value.get_type(self.schema).ok()?, result)?;
        Some(WindowCall::Aggregate {
            name: name.into(),
            frame: shape_of(&params.window_frame)?,
            column: self.position(&value),
        })
    }
}

fn shape_of(frame: &WindowFrame) -> Option<FrameShape> {
    use WindowFrameBound::{CurrentRow, Following, Preceding};

    let counts_rows = frame.units == WindowFrameUnits::Rows;
    match (&frame.start_bound, &frame.end_bound) {
        (Preceding(start), end) if start.is_null() => match end {
            CurrentRow if counts_rows => Some(FrameShape::Through(Span::Row)),
            CurrentRow => Some(FrameShape::Through(Span::Peers)),
            Following(end) if end.is_null() => Some(FrameShape::Through(Span::Partition)),
            _ => None,
        },
        (Preceding(ScalarValue::UInt64(Some(rows))), CurrentRow) if counts_rows => {
            (*rows <= LONGEST_TRAILING).then_some(FrameShape::Trailing(*rows as usize))
        }
        _ => None,
    }
}
