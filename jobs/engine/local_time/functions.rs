//! DataFusion's functions that make or mix times, as the planner sees them.
//!
//! A query's types are fixed while it is parsed, before any rewriting. So each of these stands in for the function
//! of its name, promises the type that it will have, and is then replaced by plain calls.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, IntervalMonthDayNano, TimeUnit};
use chrono_tz::Tz;
use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result as PlanResult;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, cast, lit,
};

use super::{LocalTime, WALL_CLOCK, common_type, in_microseconds, is_date, is_timestamp};
use crate::base::error::Error;
use crate::base::values::Grain;
use crate::engine::lint::literal_text;
use crate::engine::time_functions::TimeOperation;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Role {
    /// Gives one of its arguments.
    Choice,
    Now,
    Parse,
    FromSeconds,
    /// Takes a period, then a time.
    Truncate,
    Bin,
}

const ROLES: [(&str, Role); 10] = [
    ("coalesce", Role::Choice),
    ("nvl", Role::Choice),
    ("nullif", Role::Choice),
    ("greatest", Role::Choice),
    ("least", Role::Choice),
    ("now", Role::Now),
    ("to_timestamp", Role::Parse),
    ("from_unixtime", Role::FromSeconds),
    ("date_trunc", Role::Truncate),
    ("date_bin", Role::Bin),
];

pub fn register(state: &mut SessionState, local: LocalTime) -> PlanResult<()> {
    for (name, role) in ROLES {
        let plain = state.udf(name)?;
        let signature = Signature::user_defined(plain.signature().volatility);
        let signature = if role == Role::Now {
            plain.signature().clone()
        } else {
            signature
        };
        state.register_udf(Arc::new(ScalarUDF::new_from_impl(TimeAware {
            plain,
            role,
            signature,
            local,
        })))?;
    }
    for name in ["generate_series", "range"] {
        if let Some(plain) = state.table_functions().get(name) {
            state.register_udtf(name, Arc::new(Series(plain.function().clone())));
        }
    }
    Ok(())
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct TimeAware {
    plain: Arc<ScalarUDF>,
    role: Role,
    signature: Signature,
    local: LocalTime,
}

impl TimeAware {
    /// The types that its arguments are converted to, where they are times.
    fn time_types(&self, types: &[DataType]) -> Vec<DataType> {
        let mut types = types.to_vec();
        match self.role {
            Role::Choice => common_type(&types)
                .into_iter()
                .for_each(|common| types.fill(common)),
            Role::Truncate | Role::Bin => {
                let is_time =
                    |own: &&mut DataType| is_timestamp(own) || is_date(own) || own.is_string();
                types
                    .iter_mut()
                    .skip(1)
                    .filter(is_time)
                    .for_each(|own| *own = in_microseconds(own));
                if let [_, time, origin] = &mut types[..] {
                    *origin = time.clone();
                }
            }
            _ => {}
        }
        types
    }

    /// In UTC the clocks show the instant itself, so the result needs no zone.
    fn seconds_type(&self) -> DataType {
        if self.local.0 == Tz::UTC {
            WALL_CLOCK
        } else {
            self.local.instant()
        }
    }

    pub fn lower(&self, arguments: Vec<Expr>, schema: &DFSchema) -> PlanResult<Expr> {
        let local = self.local;
        let given = arguments
            .iter()
            .map(|argument| argument.get_type(schema))
            .collect::<PlanResult<Vec<_>>>()?;
        let types = self.time_types(&given);
        let converted = arguments.into_iter().zip(given.iter().zip(&types));
        let arguments: Vec<Expr> = converted
            .map(|(argument, (own, wanted))| local.convert(argument, own, wanted))
            .collect();

        let ours = match (self.role, &arguments[..]) {
            (Role::Parse, [value]) => {
                Some(local.convert(value.clone(), &types[0], &local.instant()))
            }
            (Role::Parse, [text, patterns @ ..]) => {
                let patterns: Option<Vec<String>> = patterns
                    .iter()
                    .map(|pattern| literal_text(pattern).map(String::from))
                    .collect();
                patterns.and_then(|patterns| {
                    let parse = TimeOperation::Convert {
                        patterns,
                        fails_to_null: false,
                    };
                    local.call(parse, &local.instant(), vec![text.clone()])
                })
            }
            (Role::FromSeconds, [seconds]) => {
                Some(local.convert(seconds.clone(), &types[0], &self.seconds_type()))
            }
            (Role::Truncate, [unit, time]) if is_timestamp(&types[1]) => literal_text(unit)
                .and_then(|unit| self.truncate(&unit.to_lowercase(), time, &types[1])),
            (Role::Bin, [stride, time, origin @ ..]) if is_timestamp(&types[1]) => {
                let origin = origin
                    .first()
                    .map(|origin| local.convert(origin.clone(), &types[1], &WALL_CLOCK));
                local.call(
                    TimeOperation::Bin,
                    &types[1],
                    vec![time.clone(), stride.clone(), origin.unwrap_or(epoch())],
                )
            }
            _ => None,
        };
        if let Some(ours) = ours {
            return Ok(ours);
        }

        let plain = self.plain.call(arguments);
        Ok(match plain.get_type(schema)? {
            own @ DataType::Timestamp(unit, _) if unit != TimeUnit::Microsecond => {
                cast(plain, in_microseconds(&own))
            }
            _ => plain,
        })
    }

    fn truncate(&self, unit: &str, time: &Expr, own: &DataType) -> Option<Expr> {
        if let Some(grain) = Grain::named(unit) {
            return self
                .local
                .call(TimeOperation::Truncate(grain), own, vec![time.clone()]);
        }
        let nanoseconds = match unit {
            "minute" => 60_000_000_000,
            "second" => 1_000_000_000,
            "millisecond" => 1_000_000,
            "microsecond" => 1_000,
            _ => return None,
        };
        let stride = lit(ScalarValue::IntervalMonthDayNano(Some(
            IntervalMonthDayNano::new(0, 0, nanoseconds),
        )));
        self.local
            .call(TimeOperation::Bin, own, vec![time.clone(), stride, epoch()])
    }
}

fn epoch() -> Expr {
    lit(ScalarValue::TimestampMicrosecond(Some(0), None))
}

impl ScalarUDFImpl for TimeAware {
    fn name(&self) -> &str {
        self.plain.name()
    }

    fn aliases(&self) -> &[String] {
        self.plain.aliases()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, given: &[DataType]) -> PlanResult<Vec<DataType>> {
        let types = self.time_types(given);
        let fields: Vec<FieldRef> = types
            .iter()
            .map(|own| Field::new("", own.clone(), true).into())
            .collect();
        let coerced = fields_with_udf(&fields, self.plain.as_ref())?;
        let pairs = types.into_iter().zip(coerced);
        Ok(pairs
            .map(|(own, plain)| {
                if is_timestamp(&own) {
                    own
                } else {
                    plain.data_type().clone()
                }
            })
            .collect())
    }

    fn return_type(&self, _: &[DataType]) -> PlanResult<DataType> {
        Err(Error::bug("a time function was asked for its type without its arguments").into())
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> PlanResult<FieldRef> {
        let is_local_seconds = self.role == Role::FromSeconds && call.arg_fields.len() == 1;
        let plain = self.plain.return_field_from_args(call)?;
        let data_type = match plain.data_type() {
            _ if is_local_seconds => self.seconds_type(),
            _ if self.role == Role::Parse => self.local.instant(),
            own if is_timestamp(own) => in_microseconds(own),
            _ => return Ok(plain),
        };
        Ok(Field::new(plain.name(), data_type, true).into())
    }

    /// The arguments of a table function are worked out before the query is rewritten.
    fn simplify(
        &self,
        arguments: Vec<Expr>,
        context: &SimplifyContext,
    ) -> PlanResult<ExprSimplifyResult> {
        self.lower(arguments, context.schema())
            .map(ExprSimplifyResult::Simplified)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> PlanResult<ColumnarValue> {
        Err(Error::usage(format!("{}() cannot be used in this place", self.name())).into())
    }
}

/// `generate_series` and `range`, which take timestamps only in nanoseconds.
#[derive(Debug)]
struct Series(Arc<dyn TableFunctionImpl>);

impl TableFunctionImpl for Series {
    fn call_with_args(&self, call: TableFunctionArgs) -> PlanResult<Arc<dyn TableProvider>> {
        let in_nanoseconds = |argument: &Expr| match argument.as_literal() {
            Some(time @ ScalarValue::TimestampMicrosecond(_, zone)) => time
                .cast_to(&DataType::Timestamp(TimeUnit::Nanosecond, zone.clone()))
                .map(lit),
            _ => Ok(argument.clone()),
        };
        let arguments = call
            .exprs()
            .iter()
            .map(in_nanoseconds)
            .collect::<PlanResult<Vec<_>>>()?;
        self.0
            .call_with_args(TableFunctionArgs::new(&arguments, call.session()))
    }
}
