//! Local time within one expression: casts, arithmetic, comparisons and calls.

use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{
    BinaryExpr, Case, Expr, ExprSchemable, Operator, Subquery, binary_expr, cast,
};

use super::convert::LocalTime;
use super::epoch_units::ColumnScope;
use super::functions::TimeAware;
use super::types::{
    WALL_CLOCK, can_be_time, common_type, in_microseconds, is_date, is_timestamp, zone_of,
};
use crate::base::values::DAY;
use crate::engine::functions::SqlFunction;
use crate::engine::functions::calendar::DateOfText;
use crate::engine::functions::time_arithmetic::TimeOperation;
use crate::engine::lint::literal_text;

impl LocalTime {
    /// For an expression over one row of stored columns.
    pub fn row_expression(self, expr: Expr, schema: &DFSchema) -> PlanResult<Expr> {
        let scope = ColumnScope {
            schema,
            inputs: &[],
        };
        let expr = self.keep_epoch_units(expr, scope)?.data;
        Ok(self.expression(expr, schema)?.data)
    }

    pub(super) fn expression(self, expr: Expr, schema: &DFSchema) -> PlanResult<Transformed<Expr>> {
        expr.transform_down_up(
            |part| Ok(Transformed::yes(self.keep_instant(part))),
            |part| self.rewrite(part, schema).map(Transformed::yes),
        )
    }

    /// An instant that is cast to `timestamp` and at once back, as in `cast(x as timestamp) at time
    /// zone 'UTC'`, stays that instant. By way of the local clocks it would move.
    fn keep_instant(self, mut expr: Expr) -> Expr {
        let (operand, target) = match &mut expr {
            Expr::Cast(to) => match zone_of(to.field.data_type()) {
                Some(zone) if ["UTC", "+00:00", self.0.name()].contains(&zone) => {
                    (&mut *to.expr, in_microseconds(to.field.data_type()))
                }
                _ => return expr,
            },
            Expr::ScalarFunction(call) => match epoch_argument(call.func.name(), &mut call.args) {
                Some(time) => (time, self.instant()),
                None => return expr,
            },
            _ => return expr,
        };

        let inner_target = match operand {
            Expr::Cast(inner) => &mut inner.field,
            Expr::TryCast(inner) => &mut inner.field,
            _ => return expr,
        };
        if *inner_target.data_type() == WALL_CLOCK {
            *inner_target = Field::new("", target, true).into();
        }
        expr
    }

    fn rewrite(self, mut expr: Expr, schema: &DFSchema) -> PlanResult<Expr> {
        if let Some(replacement) = self.replacement(&expr, schema) {
            return Ok(replacement);
        }
        if let Expr::ScalarFunction(call) = &mut expr
            && let Some(function) = call.func.inner().downcast_ref::<TimeAware>()
        {
            return function.lower(std::mem::take(&mut call.args), schema);
        }
        self.convert_operands(&mut expr, schema)?;
        Ok(expr)
    }

    /// Our own form of a cast to a date or timestamp, or of a sum or difference of times.
    fn replacement(self, expr: &Expr, schema: &DFSchema) -> Option<Expr> {
        match expr {
            Expr::Cast(to) => self.cast(&to.expr, to.field.data_type(), false, schema),
            Expr::TryCast(to) => self.cast(&to.expr, to.field.data_type(), true, schema),
            Expr::BinaryExpr(binary) if matches!(binary.op, Operator::Plus | Operator::Minus) => {
                self.arithmetic(binary, schema)
            }
            Expr::ScalarFunction(call) if call.name() == "to_date" && call.args.len() == 1 => {
                self.date_of_text(&call.args[0], false, schema)
            }
            _ => None,
        }
    }

    fn convert_operands(self, expr: &mut Expr, schema: &DFSchema) -> PlanResult<()> {
        match expr {
            Expr::BinaryExpr(binary) if is_comparison(binary.op) => {
                self.unify(vec![&mut binary.left, &mut binary.right], schema);
            }
            Expr::Between(range) => {
                self.unify(
                    vec![&mut range.expr, &mut range.low, &mut range.high],
                    schema,
                );
            }
            Expr::InList(list) => {
                let mut peers = vec![&mut *list.expr];
                peers.extend(&mut list.list);
                self.unify(peers, schema);
            }
            Expr::Case(case) => self.unify_case(case, schema),
            Expr::InSubquery(test) => {
                self.unify_with_subquery(&mut test.expr, &mut test.subquery, schema)?;
            }
            Expr::SetComparison(test) => {
                self.unify_with_subquery(&mut test.expr, &mut test.subquery, schema)?;
            }
            Expr::ScalarFunction(call) => {
                self.convert_arguments(call.func.name(), &mut call.args, schema)
            }
            _ => {}
        }
        Ok(())
    }

    /// Brings values that are compared, or that stand in for each other, to one type.
    fn unify(self, peers: Vec<&mut Expr>, schema: &DFSchema) {
        let types: PlanResult<Vec<DataType>> =
            peers.iter().map(|peer| peer.get_type(schema)).collect();
        if let Ok(types) = types
            && let Some(common) = common_type(&types)
        {
            for (peer, own) in peers.into_iter().zip(&types) {
                *peer = self.convert(std::mem::take(peer), own, &common);
            }
        }
    }

    fn unify_case(self, case: &mut Case, schema: &DFSchema) {
        let mut compared = Vec::new();
        let mut results = Vec::new();
        for (when, then) in &mut case.when_then_expr {
            compared.push(&mut **when);
            results.push(&mut **then);
        }

        if let Some(otherwise) = &mut case.else_expr {
            results.push(otherwise);
        }
        self.unify(results, schema);

        // Without a subject, each `when` is a condition of its own.
        if let Some(subject) = &mut case.expr {
            compared.insert(0, subject);
            self.unify(compared, schema);
        }
    }

    fn unify_with_subquery(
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
            subquery.subquery = self.convert_columns(subquery.subquery.clone(), &[Some(common)])?;
        }
        Ok(())
    }

    fn convert_arguments(self, function: &str, arguments: &mut [Expr], schema: &DFSchema) {
        if let Some(time) = epoch_argument(function, arguments) {
            return self.convert_if(can_be_time, time, &self.instant(), schema);
        }
        match (function, arguments) {
            ("date_part", [_, time]) => {
                self.convert_if(DataType::is_string, time, &WALL_CLOCK, schema)
            }
            ("array_has" | "array_position" | "array_positions", [list, item, ..]) => {
                if let Ok(DataType::List(listed)) = list.get_type(schema)
                    && is_timestamp(listed.data_type())
                {
                    self.convert_if(
                        can_be_time,
                        item,
                        &in_microseconds(listed.data_type()),
                        schema,
                    );
                }
            }
            _ => {}
        }
    }

    fn convert_if(
        self,
        applies: fn(&DataType) -> bool,
        value: &mut Expr,
        target: &DataType,
        schema: &DFSchema,
    ) {
        if let Ok(own) = value.get_type(schema)
            && applies(&own)
        {
            *value = self.convert(std::mem::take(value), &own, target);
        }
    }

    fn cast(
        self,
        value: &Expr,
        target: &DataType,
        fails_to_null: bool,
        schema: &DFSchema,
    ) -> Option<Expr> {
        if *target == DataType::Date32 {
            return self.date_of_text(value, fails_to_null, schema);
        }
        let DataType::Timestamp(unit, _) = target else {
            return None;
        };
        let own = value.get_type(schema).ok()?;
        // With a precision, a number counts in that unit.
        let is_seconds = own.is_numeric() && *unit == TimeUnit::Microsecond;
        if !can_be_time(&own) && !is_seconds {
            return None;
        }

        let converted =
            self.try_convert(value.clone(), &own, &in_microseconds(target), fails_to_null);
        if *unit < TimeUnit::Microsecond {
            return Some(cast(converted, target.clone()));
        }
        Some(converted)
    }

    fn date_of_text(self, value: &Expr, fails_to_null: bool, schema: &DFSchema) -> Option<Expr> {
        let is_bare_date = literal_text(value).is_some_and(|text| !text.contains(':'));
        if is_bare_date || !value.get_type(schema).ok()?.is_string() {
            return None;
        }
        let function = DateOfText {
            zone: self.0,
            fails_to_null,
        };
        Some(function.call(vec![value.clone()]))
    }

    fn arithmetic(self, binary: &BinaryExpr, schema: &DFSchema) -> Option<Expr> {
        let BinaryExpr { left, op, right } = binary;
        let types = [left.get_type(schema).ok()?, right.get_type(schema).ok()?];
        match (&types, op) {
            ([own, DataType::Interval(_)], _) => self.shift(left, own, *op, right),
            ([DataType::Interval(_), own], Operator::Plus) => self.shift(right, own, *op, left),
            ([left_type, right_type], Operator::Minus) => {
                let common = common_type(&types)?;
                let left = self.convert(*left.clone(), left_type, &common);
                let right = self.convert(*right.clone(), right_type, &common);
                Some(left - right)
            }
            _ => None,
        }
    }

    /// `time`, whose type is `own`, plus or minus an interval.
    fn shift(self, time: &Expr, own: &DataType, op: Operator, span: &Expr) -> Option<Expr> {
        // Arrow would drop the hours of an interval that is added to a date.
        if is_date(own) && has_hours(span) {
            let midnight = self.convert(time.clone(), own, &WALL_CLOCK);
            return Some(binary_expr(midnight, op, span.clone()));
        }

        // Only an instant has clocks that change.
        zone_of(own)?;
        let shift = TimeOperation::Shift {
            is_backwards: op == Operator::Minus,
        };
        self.call(
            shift,
            &in_microseconds(own),
            vec![time.clone(), span.clone()],
        )
    }
}

/// Whether `span` is a literal interval that is not a whole number of days.
fn has_hours(span: &Expr) -> bool {
    match span.as_literal() {
        Some(ScalarValue::IntervalMonthDayNano(Some(span))) => span.nanoseconds % (DAY * 1000) != 0,
        _ => false,
    }
}

fn is_comparison(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    matches!(
        operator,
        Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom
    )
}

/// The argument of a call that counts seconds since 1970.
fn epoch_argument<'a>(function: &str, arguments: &'a mut [Expr]) -> Option<&'a mut Expr> {
    match (function, arguments) {
        ("to_unixtime", [time]) => Some(time),
        ("date_part", [part, time]) if literal_text(part)?.eq_ignore_ascii_case("epoch") => {
            Some(time)
        }
        _ => None,
    }
}
