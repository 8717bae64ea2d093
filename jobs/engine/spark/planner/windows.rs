//! Plans `over (...)`, and the step of a query that works windows out.

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, WindowFrame, WindowFrameBound,
    WindowFrameUnits, WindowFunctionDefinition, ident,
};

use super::parts::{Replacements, has_window};
use super::scope::is_same_name;
use super::{Planner, Typed, mistyped, refused};
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{self, Frame, FrameBound, SortKey, Window};
use crate::base::text::unknown;

#[derive(Clone)]
pub struct PlannedWindow {
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortExpr>,
    pub frame: WindowFrame,
}

impl PlannedWindow {
    pub fn call(self, function: WindowFunctionDefinition, arguments: Vec<Expr>) -> WindowFunction {
        let mut call = WindowFunction::new(function, arguments);
        call.params.partition_by = self.partition_by;
        call.params.order_by = self.order_by;
        call.params.window_frame = self.frame;
        call
    }
}

impl Planner<'_> {
    pub(super) fn window(&self, window: &Window) -> PlanResult<PlannedWindow> {
        let (keys, order_by, frame) = match window {
            Window::Named(name) => return self.named_window(name),
            Window::Written {
                partition_by,
                order_by,
                frame,
            } => (partition_by, order_by, frame),
        };

        let mut partition_by = Vec::new();
        for key in keys {
            partition_by.push(self.comparable(self.expression(key)?)?.expr);
        }
        Ok(PlannedWindow {
            partition_by,
            order_by: self.sort_keys(order_by)?,
            frame: match frame {
                Some(frame) => self.frame(frame, order_by)?,
                None => WindowFrame::new((!order_by.is_empty()).then_some(false)),
            },
        })
    }

    fn named_window(&self, name: &str) -> PlanResult<PlannedWindow> {
        match self
            .windows
            .iter()
            .position(|(own, _)| is_same_name(own, name))
        {
            Some(index) => {
                // One may name only an earlier one, so that none names itself.
                let windows = &self.windows[..index];
                Planner { windows, ..*self }.window(&self.windows[index].1)
            }
            None => refused(unknown(
                "window",
                name,
                self.windows.iter().map(|(own, _)| own),
            )),
        }
    }

    fn frame(&self, frame: &Frame, order_by: &[SortKey]) -> PlanResult<WindowFrame> {
        let offset = |written: &Option<tree::Expr>| match written {
            None => Ok(ScalarValue::UInt64(None)),
            Some(offset) if frame.counts_rows => row_count(&self.expression(offset)?),
            Some(offset) => self.range_offset(self.expression(offset)?, order_by),
        };
        let bound = |written: &FrameBound| match written {
            FrameBound::Preceding(written) => offset(written).map(WindowFrameBound::Preceding),
            FrameBound::CurrentRow => Ok(WindowFrameBound::CurrentRow),
            FrameBound::Following(written) => offset(written).map(WindowFrameBound::Following),
        };

        let start = bound(&frame.start)?;
        let end = bound(&frame.end)?;
        if frame.start == FrameBound::Following(None) || frame.end == FrameBound::Preceding(None) {
            return refused("a window's frame cannot end before it starts");
        }
        if start.is_unbounded() && end.is_unbounded() {
            return Ok(WindowFrame::new(None));
        }
        if !frame.counts_rows && order_by.is_empty() {
            return refused("a window with `range` needs `order by`");
        }
        let units = if frame.counts_rows {
            WindowFrameUnits::Rows
        } else {
            WindowFrameUnits::Range
        };
        Ok(WindowFrame::new_bounds(units, start, end))
    }

    fn range_offset(&self, offset: Typed, order_by: &[SortKey]) -> PlanResult<ScalarValue> {
        let [key] = order_by else {
            return refused("a window with `range` and an offset needs one key in `order by`");
        };
        let key_type = self.expression(&key.value)?.data_type;
        let offset = match &key_type {
            SparkType::Void => Typed::long(0),
            SparkType::Date if offset.data_type.is_integer() => {
                self.sql("make_interval(0, 0, 0, days)", [("days", offset)])?
            }
            time if time.is_time() && offset.data_type.is_interval() => {
                self.call("_calendar", vec![offset])?
            }
            number if number.is_number() && offset.data_type.is_number() => {
                self.cast(offset, number)?
            }
            _ => {
                return mistyped(format!(
                    "a {} is no range of a {key_type}",
                    offset.data_type
                ));
            }
        };
        match offset.constant() {
            Some(constant) if !constant.is_null() && !constant.to_string().starts_with('-') => {
                Ok(constant.clone())
            }
            _ => refused("a window's offset must be a constant, and not negative"),
        }
    }

    /// Adds a column for each window function in `exprs`, and makes them use it.
    pub(super) fn with_windows(
        &self,
        mut plan: LogicalPlan,
        exprs: &mut [&mut Expr],
    ) -> PlanResult<LogicalPlan> {
        loop {
            let calls = next_windows(exprs)?;
            if calls.is_empty() {
                return Ok(plan);
            }

            let mut replacements = Replacements::default();
            let mut named = Vec::new();
            for call in calls {
                let name = self.new_name();
                replacements.add(call.clone().into(), ident(&name));
                named.push(Expr::from(call).alias(name));
            }
            plan = LogicalPlanBuilder::from(plan).window(named)?.build()?;
            replacements.apply(exprs)?;
        }
    }
}

fn row_count(offset: &Typed) -> PlanResult<ScalarValue> {
    match offset.constant_integer().map(u64::try_from) {
        Some(Ok(rows)) => Ok(ScalarValue::UInt64(Some(rows))),
        _ => refused("a window's number of rows must be a constant, and not negative"),
    }
}

/// Calls that hold no other, and share their keys, as one step needs.
fn next_windows(exprs: &[&mut Expr]) -> PlanResult<Vec<WindowFunction>> {
    let mut calls: Vec<WindowFunction> = Vec::new();
    let mut visit = |part: &Expr| {
        let Expr::WindowFunction(call) = part else {
            return Ok(TreeNodeRecursion::Continue);
        };
        let mut holds_another = false;
        part.apply_children(|child| {
            holds_another |= has_window(child)?;
            Ok(TreeNodeRecursion::Continue)
        })?;

        let shares_keys = calls.first().is_none_or(|first| {
            first.params.partition_by == call.params.partition_by
                && first.params.order_by == call.params.order_by
        });
        if !holds_another && shares_keys && !calls.contains(call) {
            calls.push(*call.clone());
        }
        Ok(TreeNodeRecursion::Continue)
    };
    for expr in exprs {
        expr.apply(&mut visit)?;
    }
    Ok(calls)
}
