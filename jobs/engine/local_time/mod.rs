//! Makes SQL's dates and times local, and as wide as a table's.
//!
//! Invariant: a date, a text or a zone-less time that meets an instant is read on the pipeline's clocks, and no
//! step passes through nanoseconds. DataFusion would take a date for midnight UTC, and fail after 2262.
//!
//! This runs before DataFusion's type coercion, which then finds nothing left to convert.

mod functions;
mod plans;

use arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use chrono_tz::Tz;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::planner::TypePlanner;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, binary_expr, cast, lit};
use datafusion::sql::sqlparser::ast::{DataType as SqlType, TimezoneInfo};

use self::functions::TimeAware;
pub use self::functions::register;
use super::functions::Function;
use super::time_functions::{TimeFunction, TimeOperation};
use crate::base::values::DAY;

const WALL_CLOCK: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

/// Holds the pipeline's zone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LocalTime(pub Tz);

impl TypePlanner for LocalTime {
    fn plan_type_field(&self, written: &SqlType) -> PlanResult<Option<FieldRef>> {
        let data_type = match written {
            SqlType::Timestamp(None, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone) => {
                self.instant()
            }
            SqlType::Timestamp(None, _) | SqlType::TimestampNtz(None) => WALL_CLOCK,
            _ => return Ok(None),
        };
        Ok(Some(Field::new("", data_type, true).into()))
    }
}

fn is_date(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64)
}

fn is_timestamp(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(..))
}

fn zone_of(data_type: &DataType) -> Option<&str> {
    if let DataType::Timestamp(_, zone) = data_type {
        zone.as_deref()
    } else {
        None
    }
}

fn in_microseconds(data_type: &DataType) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, zone_of(data_type).map(Into::into))
}

/// The type in which these meet, if one is a timestamp and the others can be.
fn common_type(types: &[DataType]) -> Option<DataType> {
    let fits =
        |own: &DataType| is_timestamp(own) || is_date(own) || own.is_string() || own.is_null();
    let zoned = types.iter().find(|own| zone_of(own).is_some());
    let leading = zoned.or_else(|| types.iter().find(|own| is_timestamp(own)))?;
    types.iter().all(fits).then(|| in_microseconds(leading))
}

impl LocalTime {
    pub fn expression(self, expr: Expr, schema: &DFSchema) -> PlanResult<Transformed<Expr>> {
        expr.transform_down_up(
            |part| self.keep_epoch_unit(part, schema),
            |part| self.rewrite(part, schema).map(Transformed::yes),
        )
    }

    fn instant(self) -> DataType {
        DataType::Timestamp(TimeUnit::Microsecond, Some(self.0.name().into()))
    }

    /// A call that gives `result`. `None` for a zone that is a fixed offset, which Arrow handles well.
    fn call(
        self,
        operation: TimeOperation,
        result: &DataType,
        arguments: Vec<Expr>,
    ) -> Option<Expr> {
        let zone = zone_of(result).map_or(Some(self.0), |zone| zone.parse().ok())?;
        let function = TimeFunction {
            operation,
            zone,
            gives_instants: zone_of(result).is_some(),
        };
        Some(Function::Time(function).into_udf().call(arguments))
    }

    /// `target` is a timestamp in microseconds.
    fn convert(self, expr: Expr, own: &DataType, target: &DataType) -> Expr {
        self.try_convert(expr, own, target, false)
    }

    fn try_convert(
        self,
        expr: Expr,
        own: &DataType,
        target: &DataType,
        fails_to_null: bool,
    ) -> Expr {
        if own == target {
            return expr;
        }
        if own.is_null()
            || (is_timestamp(own) && zone_of(own).is_some() == zone_of(target).is_some())
        {
            return cast(expr, target.clone());
        }
        // An instant that was moved to another zone shows that zone's clocks.
        let clocks = zone_of(own)
            .and_then(|zone| zone.parse().ok())
            .map_or(self, LocalTime);
        let operation = TimeOperation::Convert {
            patterns: Vec::new(),
            fails_to_null,
        };
        clocks
            .call(operation, target, vec![expr.clone()])
            .unwrap_or_else(|| cast(expr, target.clone()))
    }

    /// Brings values that are compared, or that stand in for each other, to one type.
    fn unify(self, peers: Vec<&mut Expr>, schema: &DFSchema) {
        let Ok(types) = peers
            .iter()
            .map(|peer| peer.get_type(schema))
            .collect::<PlanResult<Vec<_>>>()
        else {
            return;
        };
        let Some(common) = common_type(&types) else {
            return;
        };
        for (peer, own) in peers.into_iter().zip(&types) {
            *peer = self.convert(std::mem::take(peer), own, &common);
        }
    }

    fn rewrite(self, mut expr: Expr, schema: &DFSchema) -> PlanResult<Expr> {
        match &mut expr {
            Expr::Cast(to) if is_timestamp(to.field.data_type()) => {
                return Ok(self
                    .cast(&to.expr, to.field.data_type(), false, schema)
                    .unwrap_or(expr));
            }
            Expr::TryCast(to) if is_timestamp(to.field.data_type()) => {
                return Ok(self
                    .cast(&to.expr, to.field.data_type(), true, schema)
                    .unwrap_or(expr));
            }
            Expr::BinaryExpr(binary) if matches!(binary.op, Operator::Plus | Operator::Minus) => {
                return Ok(self.arithmetic(binary, schema).unwrap_or(expr));
            }
            Expr::BinaryExpr(binary) if is_comparison(binary.op) => {
                self.unify(vec![&mut binary.left, &mut binary.right], schema);
            }
            Expr::Between(range) => self.unify(
                vec![&mut range.expr, &mut range.low, &mut range.high],
                schema,
            ),
            Expr::InList(list) => self.unify(
                [&mut *list.expr]
                    .into_iter()
                    .chain(&mut list.list)
                    .collect(),
                schema,
            ),
            Expr::Case(case) => {
                let (tests, results): (Vec<_>, Vec<_>) = case
                    .when_then_expr
                    .iter_mut()
                    .map(|(test, result)| (&mut **test, &mut **result))
                    .unzip();
                self.unify(
                    results
                        .into_iter()
                        .chain(case.else_expr.as_deref_mut())
                        .collect(),
                    schema,
                );
                if let Some(subject) = case.expr.as_deref_mut() {
                    self.unify([subject].into_iter().chain(tests).collect(), schema);
                }
            }
            Expr::InSubquery(test) => {
                self.unify_with_subquery(&mut test.expr, &mut test.subquery, schema)?
            }
            Expr::SetComparison(test) => {
                self.unify_with_subquery(&mut test.expr, &mut test.subquery, schema)?
            }
            Expr::ScalarFunction(call) => {
                if let Some(function) = call.func.inner().downcast_ref::<TimeAware>() {
                    return function.lower(std::mem::take(&mut call.args), schema);
                }
                if let Some(time) = epoch_argument(call.func.name(), &mut call.args) {
                    self.make_instant(time, schema);
                }
            }
            _ => {}
        }
        Ok(expr)
    }

    fn make_instant(self, time: &mut Expr, schema: &DFSchema) {
        if let Some(own) = time
            .get_type(schema)
            .ok()
            .filter(|own| is_date(own) || is_timestamp(own))
        {
            *time = self.convert(std::mem::take(time), &own, &self.instant());
        }
    }

    fn cast(
        self,
        value: &Expr,
        target: &DataType,
        fails_to_null: bool,
        schema: &DFSchema,
    ) -> Option<Expr> {
        let own = value.get_type(schema).ok()?;
        let DataType::Timestamp(unit, _) = target else {
            return None;
        };
        // With a precision, a number counts in that unit.
        let is_seconds = own.is_numeric() && *unit == TimeUnit::Microsecond;
        if !(is_date(&own) || is_timestamp(&own) || own.is_string() || is_seconds) {
            return None;
        }
        let converted =
            self.try_convert(value.clone(), &own, &in_microseconds(target), fails_to_null);
        Some(if *unit < TimeUnit::Microsecond {
            cast(converted, target.clone())
        } else {
            converted
        })
    }

    fn arithmetic(self, binary: &BinaryExpr, schema: &DFSchema) -> Option<Expr> {
        let BinaryExpr { left, op, right } = binary;
        let types = [left.get_type(schema).ok()?, right.get_type(schema).ok()?];
        let (time, own, span) = match &types {
            [own, DataType::Interval(_)] => (left, own, right),
            [DataType::Interval(_), own] if *op == Operator::Plus => (right, own, left),
            [own, other] => {
                let common = common_type(&types).filter(|_| *op == Operator::Minus)?;
                return Some(
                    self.convert(*left.clone(), own, &common)
                        - self.convert(*right.clone(), other, &common),
                );
            }
        };

        // Arrow would drop the hours of an interval that is added to a date.
        let has_hours = matches!(span.as_literal(), Some(ScalarValue::IntervalMonthDayNano(Some(span)))
            if span.nanoseconds % (DAY * 1000) != 0);
        if is_date(own) && has_hours {
            return Some(binary_expr(
                self.convert(*time.clone(), own, &WALL_CLOCK),
                *op,
                *span.clone(),
            ));
        }
        zone_of(own)?;
        let shift = TimeOperation::Shift {
            is_backwards: *op == Operator::Minus,
        };
        self.call(
            shift,
            &in_microseconds(own),
            vec![*time.clone(), *span.clone()],
        )
    }

    /// `cast(time as bigint)` counts in the unit that plain DataFusion gives `time`, as scripts rely on that.
    fn keep_epoch_unit(self, expr: Expr, schema: &DFSchema) -> PlanResult<Transformed<Expr>> {
        let Expr::Cast(to) = &expr else {
            return Ok(Transformed::no(expr));
        };
        let Some(unit) = plain_unit(&to.expr).filter(|_| to.field.data_type().is_numeric()) else {
            return Ok(Transformed::no(expr));
        };
        let own = to.expr.get_type(schema)?;
        let time = match own {
            DataType::Timestamp(..) => self.convert(*to.expr.clone(), &own, &self.instant()),
            DataType::Duration(_) => *to.expr.clone(),
            _ => return Ok(Transformed::no(expr)),
        };
        let time = self.expression(time, schema)?.data;
        let count = cast(time, DataType::Int64);
        let count = if unit == TimeUnit::Second {
            count / lit(1_000_000_i64)
        } else {
            count * lit(1000_i64)
        };
        let jump = datafusion::common::tree_node::TreeNodeRecursion::Jump;
        Ok(Transformed::new(
            cast(count, to.field.data_type().clone()),
            true,
            jump,
        ))
    }
}

/// The unit of a time that SQL itself makes, where plain DataFusion's is not microseconds.
fn plain_unit(time: &Expr) -> Option<TimeUnit> {
    match time {
        Expr::Cast(to) if *to.field.data_type() == in_microseconds(to.field.data_type()) => {
            Some(TimeUnit::Nanosecond)
        }
        Expr::ScalarFunction(call) if call.func.inner().is::<TimeAware>() => match call.name() {
            "now" | "to_timestamp" => Some(TimeUnit::Nanosecond),
            "from_unixtime" => Some(TimeUnit::Second),
            "date_trunc" | "date_bin" => plain_unit(call.args.get(1)?),
            _ => None,
        },
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Plus | Operator::Minus,
            right,
        }) => {
            let mut units = [left, right]
                .into_iter()
                .filter(|side| !matches!(***side, Expr::BinaryExpr(_)));
            units
                .find_map(|side| plain_unit(side))
                .filter(|unit| *unit == TimeUnit::Nanosecond)
        }
        _ => None,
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
        ("date_part", [part, time])
            if super::lint::literal_text(part)?.eq_ignore_ascii_case("epoch") =>
        {
            Some(time)
        }
        _ => None,
    }
}
