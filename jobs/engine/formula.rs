//! SQL expressions over one row, as silver's columns and rules use them.
//!
//! They differ from plain DataFusion on purpose. NaN fails every comparison; overflow and division by
//! zero are errors; and an error belongs to its row, not to the job.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int32Array, RecordBatch, RecordBatchOptions, new_null_array,
};
use arrow::compute::{cast, concat, take};
use arrow::datatypes::{DataType, Int32Type, Schema, SchemaRef, TimeUnit};
use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::{DataFusionError, Result as PlanResult};
use datafusion::execution::SessionState;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, binary_expr};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::{PhysicalExpr, expressions};

use super::diagnose::{self, Mistakes};
use super::functions::{Comparison, Function, RegionSets};
use super::local_time::LocalTime;
use super::session::{contained, plain_state};
use super::traits::Traits;
use super::{lint, syntax};
use crate::base::error::{Error, Result};
use crate::base::values::{conform, storable, type_name};

pub struct Formulas {
    state: SessionState,
    zone: Tz,
    /// What `now()` gives. A job fixes it, so that every pass and every executor sees the same.
    now: DateTime<Utc>,
}

pub struct Formula {
    /// The columns that it reads.
    pub inputs: SchemaRef,
    pub data_type: DataType,
    pub traits: Traits,
    expr: Arc<dyn PhysicalExpr>,
}

impl Formulas {
    pub fn new(zone: Tz, layers: &RegionSets, now: DateTime<Utc>) -> Result<Formulas> {
        Ok(Formulas {
            state: plain_state(zone, layers)?,
            zone,
            now,
        })
    }

    pub fn compile(&self, sql: &str, schema: &Schema) -> Result<Formula, Mistakes> {
        let columns: Vec<&str> = schema
            .fields()
            .iter()
            .map(|field| field.name().as_str())
            .collect();
        contained(|| self.try_compile(sql, schema))
            .map_err(|error| diagnose::expression(&self.state, sql, &columns, &error))
    }

    pub fn compile_condition(&self, sql: &str, schema: &Schema) -> Result<Formula, Mistakes> {
        let formula = self.compile(sql, schema)?;
        match formula.data_type {
            DataType::Boolean | DataType::Null => Ok(formula),
            other => Err(Mistakes::about_types(format!(
                "a condition must be true or false, and this is a {}",
                type_name(&other)
            ))),
        }
    }

    fn try_compile(&self, sql: &str, schema: &Schema) -> PlanResult<Formula> {
        let state = &self.state;
        let whole = DFSchema::try_from(schema.clone())?;
        let expr =
            state.create_logical_expr_from_sql_expr(syntax::expression(state, sql)?, &whole)?;
        lint::expression(&expr)?;
        let expr = LocalTime(self.zone).expression(expr, &whole)?.data;
        if expr.exists(|part| {
            Ok(matches!(
                part,
                Expr::AggregateFunction(_) | Expr::WindowFunction(_)
            ))
        })? {
            return Err(Error::usage(
                "an expression here sees one row; aggregates belong in a table check or in gold",
            )
            .into());
        }
        let mut used = expr
            .column_refs()
            .iter()
            .map(|column| schema.index_of(&column.name))
            .collect::<Result<Vec<_>, _>>()?;
        used.sort_unstable();
        let inputs = Arc::new(schema.project(&used)?);
        let narrow = Arc::new(DFSchema::try_from(inputs.clone())?);
        let context = SimplifyContext::builder()
            .with_schema(narrow.clone())
            .with_config_options(state.config_options().clone());
        let simplifier = ExprSimplifier::new(
            context
                .with_query_execution_start_time(Some(self.now))
                .build(),
        );
        let traits = Traits::of_expr(&expr, &narrow);
        let expr = simplifier
            .coerce(expr, &narrow)?
            .transform_up(|part| rewrite(part, &narrow).map(Transformed::yes))
            .data()?;
        let expr = state.create_physical_expr(simplifier.simplify(expr)?, &narrow)?;
        let checked = expr.transform_up(|part| {
            Ok(match part.downcast_ref::<expressions::BinaryExpr>() {
                Some(binary) => {
                    Transformed::yes(Arc::new(binary.clone().with_fail_on_overflow(true))
                        as Arc<dyn PhysicalExpr>)
                }
                None => Transformed::no(part),
            })
        });
        let expr = checked.data()?;

        // What fails with no rows at all would fail on every row, through no fault of theirs. A `case` may hold a
        // failure on purpose, for the rows that reach it.
        let no_rows = RecordBatch::new_empty(inputs.clone());
        if !expr.exists(|part| Ok(part.is::<expressions::CaseExpr>()))? {
            expr.evaluate(&no_rows)?;
        }

        // The result is converted inside the formula, so that a value which cannot be stored fails only its row.
        let data_type = match expr.data_type(&inputs)? {
            DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone),
            other => storable(&other),
        };
        Ok(Formula {
            data_type,
            inputs,
            expr,
            traits,
        })
    }
}

fn rewrite(expr: Expr, schema: &DFSchema) -> PlanResult<Expr> {
    let is_float = |expr: &Expr| {
        expr.get_type(schema)
            .is_ok_and(|data_type| data_type.is_floating())
    };
    let zone_of = |expr: &Expr| match expr.get_type(schema) {
        Ok(DataType::Timestamp(TimeUnit::Microsecond, Some(zone))) => zone.parse::<Tz>().ok(),
        _ => None,
    };
    let call = |function: Function, arguments: &[&Expr]| {
        function
            .into_udf()
            .call(arguments.iter().copied().cloned().collect())
    };
    let compare = |comparison: Comparison, left: &Expr, right: &Expr| {
        call(Function::Compare(comparison), &[left, right])
    };
    let rewritten = match &expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_float(left) && is_float(right) => {
            match op {
                Operator::Eq => Some(compare(Comparison::Equal, left, right)),
                Operator::NotEq => Some(compare(Comparison::NotEqual, left, right)),
                Operator::Lt => Some(compare(Comparison::Less, left, right)),
                Operator::LtEq => Some(compare(Comparison::AtMost, left, right)),
                Operator::Gt => Some(compare(Comparison::Greater, left, right)),
                Operator::GtEq => Some(compare(Comparison::AtLeast, left, right)),
                Operator::Divide | Operator::Modulo => Some(binary_expr(
                    *left.clone(),
                    *op,
                    call(Function::NonZero, &[right]),
                )),
                _ => None,
            }
        }
        Expr::Between(range) if is_float(&range.expr) => Some(match range.negated {
            false => compare(Comparison::AtLeast, &range.expr, &range.low).and(compare(
                Comparison::AtMost,
                &range.expr,
                &range.high,
            )),
            true => compare(Comparison::Less, &range.expr, &range.low).or(compare(
                Comparison::Greater,
                &range.expr,
                &range.high,
            )),
        }),
        Expr::InList(list) if is_float(&list.expr) => Some(expr.clone().and(compare(
            Comparison::Equal,
            &list.expr,
            &list.expr,
        ))),
        // Arrow searches the zone tables for every row; ours remembers the offsets.
        Expr::Cast(to) if expr.get_type(schema)? == DataType::Date32 => {
            zone_of(&to.expr).map(|zone| call(Function::LocalDate(zone), &[&to.expr]))
        }
        Expr::ScalarFunction(function) if function.name() == "date_part" => {
            match &function.args[..] {
                [part @ Expr::Literal(name, _), time] => {
                    zone_of(time).and_then(|zone| match name.to_string().to_lowercase().as_str() {
                        "hour" => Some(call(Function::LocalHour(zone), &[time])),
                        "year" | "quarter" | "month" | "week" | "day" | "dow" | "isodow"
                        | "doy" | "minute" => Some(
                            function
                                .func
                                .call(vec![part.clone(), call(Function::WallClock(zone), &[time])]),
                        ),
                        _ => None,
                    })
                }
                _ => None,
            }
        }
        _ => None,
    };
    Ok(rewritten.unwrap_or(expr))
}

impl Formula {
    /// `columns` are those of `inputs`. Rows on which it fails are null, and are listed with the cause.
    pub fn evaluate(
        &self,
        columns: Vec<ArrayRef>,
        rows: usize,
    ) -> Result<(ArrayRef, Vec<(usize, String)>)> {
        if let Some(values) = self.evaluate_by_table(&columns) {
            return Ok((values, Vec::new()));
        }
        let (mut parts, mut failures) = (Vec::new(), Vec::new());
        self.isolate(&self.batch(columns, rows)?, 0, &mut parts, &mut failures);
        Ok((
            concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?,
            failures,
        ))
    }

    fn batch(&self, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
        Ok(RecordBatch::try_new_with_options(
            self.inputs.clone(),
            columns,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )?)
    }

    fn evaluate_whole(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        let describe = |error: DataFusionError| Error::usage(diagnose::plain_message(&error));
        crate::base::error::contain_panic(crate::base::error::Kind::Usage, || {
            conform(
                &self
                    .expr
                    .evaluate(batch)
                    .and_then(|value| value.into_array(batch.num_rows()))
                    .map_err(describe)?,
                &self.data_type,
            )
        })
    }

    /// Halves a batch that fails until the rows at fault stand alone.
    fn isolate(
        &self,
        batch: &RecordBatch,
        offset: usize,
        parts: &mut Vec<ArrayRef>,
        failures: &mut Vec<(usize, String)>,
    ) {
        match (self.evaluate_whole(batch), batch.num_rows()) {
            (Ok(values), _) => parts.push(values),
            (Err(error), rows @ (0 | 1)) => {
                parts.push(new_null_array(&self.data_type, rows));
                failures.extend((rows == 1).then_some((offset, error.message)));
            }
            (Err(_), rows) => {
                self.isolate(&batch.slice(0, rows / 2), offset, parts, failures);
                self.isolate(
                    &batch.slice(rows / 2, rows - rows / 2),
                    offset + rows / 2,
                    parts,
                    failures,
                );
            }
        }
    }

    /// A formula of one int or date with a narrow range, such as an hour, is worked out once for each value.
    fn evaluate_by_table(&self, columns: &[ArrayRef]) -> Option<ArrayRef> {
        let [column] = columns else { return None };
        let is_worthwhile = !self.traits.is_random
            && self.data_type != DataType::Boolean
            && column.null_count() == 0;
        let numbers = (is_worthwhile
            && matches!(column.data_type(), DataType::Int32 | DataType::Date32))
        .then(|| cast(column, &DataType::Int32))?
        .ok()?;
        let numbers = numbers.as_primitive::<Int32Type>();
        let (low, high) = (arrow::compute::min(numbers)?, arrow::compute::max(numbers)?);
        let span = usize::try_from(high.checked_sub(low)?)
            .ok()
            .filter(|span| *span < column.len() / 4)?;
        let domain = cast(
            &Int32Array::from_iter_values(low..=high),
            column.data_type(),
        )
        .ok()?;
        let table = self
            .evaluate_whole(&self.batch(vec![domain], span + 1).ok()?)
            .ok()?;
        let table = if table.data_type().is_string() {
            conform(&table, &DataType::Utf8View).ok()?
        } else {
            table
        };
        take(
            &table,
            &numbers.unary::<_, Int32Type>(|number| number - low),
            None,
        )
        .ok()
    }
}
