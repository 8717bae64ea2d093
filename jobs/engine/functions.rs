//! Our SQL functions. Each is a value of one enum, so that it travels to executors with its state.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, StringViewArray, UInt64Array,
};
use arrow::compute::kernels::numeric;
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Field, FieldRef, Float64Type, Int32Type, Int64Type,
    TimeUnit, TimestampMicrosecondType,
};
use chrono_tz::Tz;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use serde::{Deserialize, Serialize};

use super::time_functions::{TimeFunction, TimeOperation};
use super::value_functions::ValueFunction;
use crate::analytics::spatial::RegionSet;
use crate::base::error::{Error, Result};
use crate::base::text::{sql_text, unknown};
use crate::base::values::{
    ColumnType, DAY, Grain, IfNonexistent, JsonPath, SECOND, TEXT, Typing, Zone, conform, to_text,
    type_name, zone_name,
};

/// Region layers by name.
pub type RegionSets = BTreeMap<String, Arc<RegionSet>>;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Function {
    Locate(RegionSets),
    PeriodStart(#[serde(with = "zone_name")] Tz),
    PeriodNumber(#[serde(with = "zone_name")] Tz),
    IsJson,
    JsonValue,
    /// A value as a message shows it.
    ValueText,
    /// A value as text that no other value, null included, has.
    QuotedText,
    /// A fixed, well-mixed number for a source file and row.
    RowHash,
    Value(ValueFunction),
    // The rest are put in by rewriting, and have no name in SQL.
    /// A comparison of doubles that NaN always fails.
    Compare(Comparison),
    /// Of two integers of one type; overflow is an error.
    Checked(Arithmetic),
    /// A divisor; zero is an error.
    NonZero,
    LocalDate(#[serde(with = "zone_name")] Tz),
    LocalHour(#[serde(with = "zone_name")] Tz),
    WallClock(#[serde(with = "zone_name")] Tz),
    Time(TimeFunction),
}

impl Function {
    pub fn for_sql(zone: Tz, layers: &RegionSets) -> impl Iterator<Item = Function> + use<> {
        use Function::*;
        [
            Locate(layers.clone()),
            PeriodStart(zone),
            PeriodNumber(zone),
            IsJson,
            JsonValue,
            ValueText,
            QuotedText,
            RowHash,
        ]
        .into_iter()
        .chain(ValueFunction::ALL.map(Value))
    }

    pub fn into_udf(self) -> Arc<ScalarUDF> {
        Arc::new(ScalarUDF::new_from_impl(self))
    }

    fn identity(&self) -> String {
        match self {
            Function::Locate(layers) => format!("Locate{:?}", layers.keys()),
            other => format!("{other:?}"),
        }
    }

    fn evaluate(&self, arguments: &[ColumnarValue], rows: usize) -> Result<ArrayRef> {
        let array = |index: usize| -> Result<ArrayRef> { Ok(arguments[index].to_array(rows)?) };
        let doubles = |index: usize| -> Result<Float64Array> {
            Ok(conform(&array(index)?, &DataType::Float64)?
                .as_primitive()
                .clone())
        };
        let constant = || match &arguments[0] {
            ColumnarValue::Scalar(value) => Ok(value.to_string()),
            ColumnarValue::Array(_) => Err(Error::usage(format!(
                "the first argument of {}() must be a text literal",
                self.name()
            ))),
        };
        let grain = || {
            constant().and_then(|name| {
                Grain::named(&name).ok_or_else(|| {
                    Error::usage(unknown("grain", &name, Grain::NAMED.map(|(name, _)| name)))
                })
            })
        };
        Ok(match self {
            Function::Value(function) => function.evaluate(&array(0)?)?,
            Function::Time(function) => function.evaluate(
                &(0..arguments.len())
                    .map(array)
                    .collect::<Result<Vec<_>>>()?,
            )?,
            Function::Locate(layers) => {
                let name = constant()?;
                let layer = layers
                    .get(&name)
                    .ok_or_else(|| Error::usage(unknown("region layer", &name, layers.keys())))?;
                Arc::new(layer.locate(&doubles(1)?, &doubles(2)?))
            }
            Function::PeriodStart(zone) => {
                let grain = grain()?;
                let starts =
                    of_instants::<TimestampMicrosecondType>(&array(1)?, *zone, |zone, time| {
                        zone.period_start(grain, time)
                    })?;
                Arc::new(
                    starts
                        .as_primitive::<TimestampMicrosecondType>()
                        .clone()
                        .with_timezone(zone.name()),
                )
            }
            Function::PeriodNumber(zone) => {
                let grain = grain()?;
                of_instants::<Int64Type>(&array(1)?, *zone, |zone, time| {
                    zone.period_number(grain, time)
                })?
            }
            Function::LocalDate(zone) => {
                of_instants::<Date32Type>(&array(0)?, *zone, |zone, time| {
                    zone.wall_clock(time).div_euclid(DAY) as i32
                })?
            }
            Function::LocalHour(zone) => {
                of_instants::<Int32Type>(&array(0)?, *zone, |zone, time| {
                    (zone.wall_clock(time).rem_euclid(DAY) / (3_600 * SECOND)) as i32
                })?
            }
            Function::WallClock(zone) => {
                of_instants::<TimestampMicrosecondType>(&array(0)?, *zone, Zone::wall_clock)?
            }
            Function::IsJson => {
                let is_json =
                    |text: &str| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
                Arc::new(BooleanArray::from_unary(&to_text(&array(0)?)?, is_json))
            }
            Function::JsonValue => {
                let ColumnarValue::Scalar(path) = &arguments[1] else {
                    return Err(Error::usage(
                        "the path of get_json_object() must be a text literal",
                    ));
                };
                let path = JsonPath::new(&path.to_string())?;
                Arc::new(
                    to_text(&array(0)?)?
                        .iter()
                        .map(|json| path.pick(json?))
                        .collect::<StringViewArray>(),
                )
            }
            Function::Checked(arithmetic) => {
                let kernel = match arithmetic {
                    Arithmetic::Add => numeric::add,
                    Arithmetic::Subtract => numeric::sub,
                    Arithmetic::Multiply => numeric::mul,
                };
                let cure = "cast one side to bigint or double";
                kernel(&array(0)?, &array(1)?)
                    .map_err(|error| Error::usage(format!("{error}; {cure}")))?
            }
            Function::ValueText => Arc::new(StringViewArray::from_iter_values(
                to_text(&array(0)?)?
                    .iter()
                    .map(|text| text.unwrap_or("null")),
            )),
            Function::QuotedText => Arc::new(StringViewArray::from_iter_values(
                to_text(&array(0)?)?
                    .iter()
                    .map(|text| text.map_or("null".into(), sql_text)),
            )),
            Function::RowHash => Arc::new(row_hashes(
                &to_text(&array(0)?)?,
                &conform(&array(1)?, &DataType::Int64)?,
            )),
            Function::NonZero => match doubles(0)?.iter().any(|divisor| divisor == Some(0.0)) {
                true => return Err(Error::usage("division by zero")),
                false => array(0)?,
            },
            Function::Compare(comparison) => Arc::new(match comparison {
                Comparison::Equal => compare(arguments, rows, |a, b| a == b),
                Comparison::NotEqual => compare(arguments, rows, |a, b| {
                    a.partial_cmp(&b).is_some_and(|order| order.is_ne())
                }),
                Comparison::Less => compare(arguments, rows, |a, b| a < b),
                Comparison::AtMost => compare(arguments, rows, |a, b| a <= b),
                Comparison::Greater => compare(arguments, rows, |a, b| a > b),
                Comparison::AtLeast => compare(arguments, rows, |a, b| a >= b),
            }?),
        })
    }
}

fn of_instants<T: ArrowPrimitiveType>(
    times: &ArrayRef,
    zone: Tz,
    part: impl Fn(&mut Zone, i64) -> T::Native,
) -> Result<ArrayRef> {
    let instants = match times.data_type() {
        DataType::Timestamp(TimeUnit::Microsecond, Some(_)) => times.clone(),
        _ => {
            Typing {
                if_nonexistent: IfNonexistent::Forward,
                ..Typing::plain(ColumnType::Timestamp)
            }
            .apply(times, zone, None)?
            .0
        }
    };
    let (instants, mut zone) = (
        instants.as_primitive::<TimestampMicrosecondType>(),
        Zone::new(zone),
    );
    let parts: Vec<T::Native> = instants
        .values()
        .iter()
        .map(|time| part(&mut zone, *time))
        .collect();
    Ok(Arc::new(arrow::array::PrimitiveArray::<T>::new(
        parts.into(),
        instants.nulls().cloned(),
    )))
}

fn compare(
    arguments: &[ColumnarValue],
    rows: usize,
    holds: impl Fn(f64, f64) -> bool,
) -> Result<BooleanArray> {
    let left = conform(&arguments[0].to_array(rows)?, &DataType::Float64)?;
    let left = left.as_primitive::<Float64Type>();
    if let ColumnarValue::Scalar(datafusion::scalar::ScalarValue::Float64(Some(bound))) =
        arguments[1]
    {
        return Ok(BooleanArray::from_unary(left, |value| holds(value, bound)));
    }
    let right = conform(&arguments[1].to_array(rows)?, &DataType::Float64)?;
    Ok(BooleanArray::from_binary(
        left,
        right.as_primitive::<Float64Type>(),
        holds,
    ))
}

/// SplitMix64 over the row number, offset by a digest of the file's name.
fn row_hashes(files: &StringViewArray, rows: &ArrayRef) -> UInt64Array {
    let mut last: Option<(&str, u64)> = None;
    let hashes = files
        .iter()
        .zip(rows.as_primitive::<Int64Type>())
        .map(|(file, row)| {
            let file = file?;
            let digest = || {
                blake3::hash(file.as_bytes()).as_bytes()[..8]
                    .iter()
                    .fold(0, |seed, byte| seed << 8 | u64::from(*byte))
            };
            let seed = last
                .filter(|(name, _)| *name == file)
                .map_or_else(digest, |(_, seed)| seed);
            last = Some((file, seed));
            let mixed = seed.wrapping_add((row? as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
            let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
            Some(mixed ^ (mixed >> 31))
        });
    hashes.collect()
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        match self {
            Function::Locate(_) => "locate",
            Function::PeriodStart(_) => "period_start",
            Function::PeriodNumber(_) => "period_number",
            Function::IsJson => "is_json",
            Function::JsonValue => "get_json_object",
            Function::Checked(_) => "checked",
            Function::ValueText => "value_text",
            Function::QuotedText => "quoted_text",
            Function::RowHash => "row_hash",
            Function::Compare(_) => "compare",
            Function::NonZero => "non_zero",
            Function::LocalDate(_) => "local_date",
            Function::LocalHour(_) => "local_hour",
            Function::WallClock(_) => "wall_clock",
            Function::Value(function) => function.name(),
            Function::Time(_) => "local_time",
        }
    }

    /// A rewritten expression keeps its name, by which the plan above refers to it.
    fn schema_name(&self, arguments: &[Expr]) -> PlanResult<String> {
        let names: Vec<String> = arguments
            .iter()
            .map(|argument| argument.schema_name().to_string())
            .collect();
        Ok(match self {
            Function::Checked(arithmetic) => {
                names.join([" + ", " - ", " * "][*arithmetic as usize])
            }
            // Two of these over the same arguments are different columns.
            Function::Time(function) => format!("{function:?}({})", names.join(",")),
            _ => format!("{}({})", self.name(), names.join(",")),
        })
    }

    fn signature(&self) -> &Signature {
        static BY_COUNT: LazyLock<[Signature; 3]> =
            LazyLock::new(|| [1, 2, 3].map(|count| Signature::any(count, Volatility::Immutable)));
        &BY_COUNT[match self {
            Function::Locate(_)
            | Function::Time(TimeFunction {
                operation: TimeOperation::Bin,
                ..
            }) => 2,
            Function::Time(TimeFunction {
                operation: TimeOperation::Shift { .. },
                ..
            }) => 1,
            Function::PeriodStart(_) | Function::PeriodNumber(_) | Function::RowHash => 1,
            Function::Compare(_) | Function::Checked(_) | Function::JsonValue => 1,
            _ => 0,
        }]
    }

    fn return_type(&self, arguments: &[DataType]) -> PlanResult<DataType> {
        let needs = |what: &str, fits: fn(&DataType) -> bool| match arguments
            .iter()
            .skip(1)
            .find(|given| !given.is_null() && !fits(given))
        {
            Some(given) => Err(Error::usage(format!(
                "{}() needs {what}, not a {}; give the column a type",
                self.name(),
                type_name(given)
            ))),
            None => Ok(()),
        };
        let needs_time = || {
            needs("a date or timestamp", |given| {
                matches!(given, DataType::Date32 | DataType::Timestamp(..))
            })
        };
        Ok(match self {
            Function::Locate(_) => needs("numbers", DataType::is_numeric).map(|()| TEXT)?,
            Function::PeriodStart(zone) => {
                needs_time().map(|()| ColumnType::Timestamp.data_type(*zone))?
            }
            Function::PeriodNumber(_) => needs_time().map(|()| DataType::Int64)?,
            Function::IsJson | Function::Compare(_) => DataType::Boolean,
            Function::ValueText | Function::QuotedText | Function::JsonValue => TEXT,
            Function::RowHash => DataType::UInt64,
            Function::NonZero | Function::Checked(_) => {
                arguments.first().cloned().unwrap_or(DataType::Null)
            }
            Function::Value(function) => function.return_type(),
            Function::Time(function) => function.return_type(),
            Function::LocalDate(_) => DataType::Date32,
            Function::LocalHour(_) => DataType::Int32,
            Function::WallClock(_) => DataType::Timestamp(TimeUnit::Microsecond, None),
        })
    }

    /// A wrong layer or grain is a mistake in the query, not in each of its rows.
    fn return_field_from_args(&self, call: ReturnFieldArgs) -> PlanResult<FieldRef> {
        let known: Vec<&str> = match self {
            Function::Locate(layers) => layers.keys().map(String::as_str).collect(),
            _ => Grain::NAMED.map(|(name, _)| name).into(),
        };
        let takes_name = matches!(
            self,
            Function::Locate(_) | Function::PeriodStart(_) | Function::PeriodNumber(_)
        );
        if let Some(Some(name)) = call.scalar_arguments.first().filter(|_| takes_name)
            && !known.contains(&name.to_string().as_str())
        {
            let what = if matches!(self, Function::Locate(_)) {
                "region layer"
            } else {
                "grain"
            };
            return Err(Error::usage(unknown(what, &name.to_string(), known)).into());
        }
        if let (Function::JsonValue, [_, Some(path)]) = (self, call.scalar_arguments) {
            JsonPath::new(&path.to_string())?;
        }
        let is_nullable = !matches!(self, Function::Checked(_))
            || call.arg_fields.iter().any(|field| field.is_nullable());
        let types: Vec<DataType> = call
            .arg_fields
            .iter()
            .map(|field| field.data_type().clone())
            .collect();
        Ok(Arc::new(Field::new(
            self.name(),
            self.return_type(&types)?,
            is_nullable,
        )))
    }

    /// With the default, which has no type, `order by abs(f(x))` cannot be planned.
    fn evaluate_bounds(&self, arguments: &[&Interval]) -> PlanResult<Interval> {
        let types: Vec<DataType> = arguments
            .iter()
            .map(|argument| argument.data_type())
            .collect();
        Interval::make_unbounded(
            &self
                .return_type(&types)
                .ok()
                .filter(|known| !known.is_null())
                .unwrap_or(DataType::Int64),
        )
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> PlanResult<ColumnarValue> {
        Ok(ColumnarValue::Array(
            self.evaluate(&call.args, call.number_rows)?,
        ))
    }
}
