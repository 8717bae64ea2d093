//! DataFusion's functions that make or mix times, as the planner sees them.
//!
//! A query's types are fixed while it is parsed, before any rewriting. So each of these stands in
//! for the function of its name, promises the type that it will have, and is then replaced by plain
//! calls.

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

use super::convert::LocalTime;
use super::types::{WALL_CLOCK, can_be_time, common_type, in_microseconds, is_timestamp, zone_of};
use crate::base::error::Error;
use crate::base::values::{Grain, Moment, TimeFormat};
use crate::engine::functions::time_arithmetic::TimeOperation;
use crate::engine::lint::literal_text;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum TimeRole {
    /// Gives one of its arguments.
    Choice,
    Now,
    Parse,
    FromSeconds,
    /// Takes a period, then a time.
    Truncate,
    Bin,
}

const ROLES: [(&str, TimeRole); 10] = [
    ("coalesce", TimeRole::Choice),
    ("nvl", TimeRole::Choice),
    ("nullif", TimeRole::Choice),
    ("greatest", TimeRole::Choice),
    ("least", TimeRole::Choice),
    ("now", TimeRole::Now),
    ("to_timestamp", TimeRole::Parse),
    ("from_unixtime", TimeRole::FromSeconds),
    ("date_trunc", TimeRole::Truncate),
    ("date_bin", TimeRole::Bin),
];

pub fn register(state: &mut SessionState, local: LocalTime) -> PlanResult<()> {
    for (name, role) in ROLES {
        let plain = state.udf(name)?;
        let signature = match role {
            TimeRole::Now => plain.signature().clone(),
            _ => Signature::user_defined(plain.signature().volatility),
        };
        let stand_in = TimeAware {
            plain,
            role,
            signature,
            local,
        };
        state.register_udf(Arc::new(ScalarUDF::new_from_impl(stand_in)))?;
    }

    for name in ["generate_series", "range"] {
        if let Some(plain) = state.table_functions().get(name) {
            state.register_udtf(name, Arc::new(NanosecondSeries(plain.function().clone())));
        }
    }
    Ok(())
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct TimeAware {
    plain: Arc<ScalarUDF>,
    role: TimeRole,
    signature: Signature,
    local: LocalTime,
}

impl TimeAware {
    /// The types that its arguments are converted to, where they are times.
    fn time_types(&self, types: &[DataType]) -> Vec<DataType> {
        let mut types = types.to_vec();
        match self.role {
            TimeRole::Choice => {
                if let Some(common) = common_type(&types) {
                    types.fill(common);
                }
            }
            TimeRole::Truncate | TimeRole::Bin => {
                for own in types.iter_mut().skip(1) {
                    if can_be_time(own) {
                        *own = in_microseconds(own);
                    }
                }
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

    /// The plain calls that take this one's place.
    pub fn lower(&self, arguments: Vec<Expr>, schema: &DFSchema) -> PlanResult<Expr> {
        let given = arguments
            .iter()
            .map(|argument| argument.get_type(schema))
            .collect::<PlanResult<Vec<_>>>()?;
        let wanted = self.time_types(&given);
        if let Some(bins) = self.bins_from_instant(&arguments, &given) {
            return Ok(bins);
        }

        let mut converted = Vec::new();
        for (index, argument) in arguments.into_iter().enumerate() {
            converted.push(self.local.convert(argument, &given[index], &wanted[index]));
        }

        if let Some(ours) = self.our_call(&converted, &wanted) {
            return Ok(ours);
        }

        let plain = self.plain.call(converted);
        match plain.get_type(schema)? {
            own @ DataType::Timestamp(unit, _) if unit != TimeUnit::Microsecond => {
                Ok(cast(plain, in_microseconds(&own)))
            }
            _ => Ok(plain),
        }
    }

    /// `date_bin` from an origin that is an instant counts the time that passes, whatever the
    /// clocks do. That is how to ask for bins in UTC.
    fn bins_from_instant(&self, arguments: &[Expr], types: &[DataType]) -> Option<Expr> {
        let (TimeRole::Bin, [stride, time, origin]) = (self.role, arguments) else {
            return None;
        };
        let written = literal_text(origin).and_then(|text| TimeFormat::Iso.parse(text, false));
        let is_instant =
            zone_of(&types[2]).is_some() || matches!(written, Some(Moment::Instant(_)));
        if !is_instant || zone_of(&types[1]).is_none() {
            return None;
        }

        let utc = LocalTime(Tz::UTC);
        let in_utc = |value: &Expr, own| utc.convert(value.clone(), own, &utc.instant());
        let arguments = vec![
            in_utc(time, &types[1]),
            stride.clone(),
            in_utc(origin, &types[2]),
        ];
        let bins = utc.call(TimeOperation::Bin, &utc.instant(), arguments)?;
        Some(cast(bins, in_microseconds(&types[1])))
    }

    /// `None` where DataFusion's own function will do.
    fn our_call(&self, arguments: &[Expr], types: &[DataType]) -> Option<Expr> {
        let local = self.local;
        match (self.role, arguments) {
            (TimeRole::Parse, [value]) => {
                Some(local.convert(value.clone(), &types[0], &local.instant()))
            }
            (TimeRole::Parse, [text, patterns @ ..]) => self.parse(text, patterns),
            (TimeRole::FromSeconds, [seconds]) => {
                Some(local.convert(seconds.clone(), &types[0], &self.seconds_type()))
            }
            (TimeRole::Truncate, [unit, time]) if is_timestamp(&types[1]) => {
                self.truncate(&literal_text(unit)?.to_lowercase(), time, &types[1])
            }
            (TimeRole::Bin, [stride, time, origin @ ..]) if is_timestamp(&types[1]) => {
                self.bin(stride.clone(), time, origin.first(), &types[1])
            }
            _ => None,
        }
    }

    fn parse(&self, text: &Expr, patterns: &[Expr]) -> Option<Expr> {
        let patterns = patterns
            .iter()
            .map(|pattern| literal_text(pattern).map(String::from))
            .collect::<Option<_>>()?;
        let parse = TimeOperation::Convert {
            patterns,
            fails_to_null: false,
        };
        self.local
            .call(parse, &self.local.instant(), vec![text.clone()])
    }

    /// `own` is the type of both the time and the origin.
    fn bin(
        &self,
        stride: Expr,
        time: &Expr,
        origin: Option<&Expr>,
        own: &DataType,
    ) -> Option<Expr> {
        let origin = match origin {
            Some(origin) => self.local.convert(origin.clone(), own, &WALL_CLOCK),
            None => lit(ScalarValue::TimestampMicrosecond(Some(0), None)),
        };
        self.local
            .call(TimeOperation::Bin, own, vec![time.clone(), stride, origin])
    }

    fn truncate(&self, unit: &str, time: &Expr, own: &DataType) -> Option<Expr> {
        if let Some(grain) = Grain::named(unit) {
            return self
                .local
                .call(TimeOperation::Truncate(grain), own, vec![time.clone()]);
        }
        let nanoseconds = match unit {
            "second" => 1_000_000_000,
            "millisecond" => 1_000_000,
            "microsecond" => 1_000,
            _ => return None,
        };
        let stride = IntervalMonthDayNano::new(0, 0, nanoseconds);
        let stride = lit(ScalarValue::IntervalMonthDayNano(Some(stride)));
        self.bin(stride, time, None, own)
    }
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
        let mut types = self.time_types(given);
        let fields: Vec<FieldRef> = types
            .iter()
            .map(|own| Field::new("", own.clone(), true).into())
            .collect();
        let coerced = fields_with_udf(&fields, self.plain.as_ref())?;

        // DataFusion's function decides the type of every argument that is not a timestamp.
        for (own, plain) in types.iter_mut().zip(coerced) {
            if !is_timestamp(own) {
                *own = plain.data_type().clone();
            }
        }
        Ok(types)
    }

    fn return_type(&self, _: &[DataType]) -> PlanResult<DataType> {
        Err(Error::bug("a time function was asked for its type without its arguments").into())
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> PlanResult<FieldRef> {
        let is_local_seconds = self.role == TimeRole::FromSeconds && call.arg_fields.len() == 1;
        let plain = self.plain.return_field_from_args(call)?;
        let data_type = if is_local_seconds {
            self.seconds_type()
        } else if self.role == TimeRole::Parse {
            self.local.instant()
        } else if is_timestamp(plain.data_type()) {
            in_microseconds(plain.data_type())
        } else {
            return Ok(plain);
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
struct NanosecondSeries(Arc<dyn TableFunctionImpl>);

impl TableFunctionImpl for NanosecondSeries {
    fn call_with_args(&self, call: TableFunctionArgs) -> PlanResult<Arc<dyn TableProvider>> {
        let arguments = call
            .exprs()
            .iter()
            .map(in_nanoseconds)
            .collect::<PlanResult<Vec<_>>>()?;
        self.0
            .call_with_args(TableFunctionArgs::new(&arguments, call.session()))
    }
}

fn in_nanoseconds(argument: &Expr) -> PlanResult<Expr> {
    let Some(time @ ScalarValue::TimestampMicrosecond(_, zone)) = argument.as_literal() else {
        return Ok(argument.clone());
    };
    let data_type = DataType::Timestamp(TimeUnit::Nanosecond, zone.clone());
    Ok(lit(time.cast_to(&data_type)?))
}
