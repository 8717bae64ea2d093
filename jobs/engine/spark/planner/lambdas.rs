//! Plans `x -> ...`: the body is compiled apart, and worked out for all items of a batch at once.
//!
//! What the body uses of the query round it is *captured*: worked out there, and passed in. So the
//! body's tree and the types of its names are all that an executor needs to compile it again.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, ListArray, RecordBatch, UInt32Array, new_empty_array,
};
use arrow::compute::{interleave, is_null, nullif, take, take_arrays};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use chrono_tz::Tz;
use datafusion::common::DFSchema;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::ident;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use serde::{Deserialize, Serialize};

use super::coercion::{TextRule, wider};
use super::function::{Functions, Role};
use super::scope::{Column, Scope, is_same_name};
use super::{Environment, Planner, Typed, mistyped, refused};
use crate::base::error::{Error, Result};
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{Expr, Lambda};
use crate::base::text::fingerprint;
use crate::base::values::zone_name;
use crate::engine::functions::{CallArguments, SqlFunction};
use crate::engine::spark::kernels::nested::{compact, span, with_items};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum LambdaUse {
    /// Takes an array for each parameter, all of one shape, and gives the array of the results.
    Map,
    /// Takes a first value and an array, and gives the value that the last item leaves.
    Fold,
}

#[derive(Serialize, Deserialize)]
pub struct LambdaCall {
    usage: LambdaUse,
    body: Expr,
    /// The parameters, and then what is captured.
    names: Vec<(String, SparkType)>,
    parameter_count: usize,
    #[serde(with = "zone_name")]
    zone: Tz,
    #[serde(skip)]
    compiled: Option<CompiledBody>,
}

struct CompiledBody {
    expr: Arc<dyn PhysicalExpr>,
    schema: SchemaRef,
    data_type: SparkType,
}

impl Planner<'_> {
    /// `arguments` are as `usage` says.
    pub fn apply_lambda(
        &self,
        usage: LambdaUse,
        lambda: &Expr,
        mut arguments: Vec<Typed>,
    ) -> PlanResult<Typed> {
        let Expr::Lambda(Lambda { parameters, body }) = lambda else {
            return refused("this function needs a lambda, such as `x -> x + 1`");
        };
        if parameters.len() != arguments.len() {
            return refused(format!("this lambda needs {} parameters", arguments.len()));
        }

        let mut names = Vec::new();
        for (index, (name, value)) in parameters.iter().zip(&arguments).enumerate() {
            let is_whole = usage == LambdaUse::Fold && index == 0;
            let data_type = if is_whole {
                &value.data_type
            } else {
                value.data_type.item()
            };
            names.push((name.clone(), data_type.clone()));
        }
        let mut captures = Captures {
            planner: self,
            values: Vec::new(),
        };
        let mut body = Expr::clone(body);
        captures.take_from(&mut body, parameters)?;
        for column in captures.values {
            names.push((column.name, column.value.data_type.clone()));
            arguments.push(column.value);
        }

        let call = LambdaCall {
            usage,
            body,
            names,
            parameter_count: parameters.len(),
            zone: self.environment.zone,
            compiled: None,
        };
        let call = call.compiled(self.environment.functions)?;
        let result = call.result()?;
        let exprs = arguments.into_iter().map(|value| value.expr).collect();
        Ok(Typed::new(call.call(exprs), result))
    }
}

struct Captures<'a> {
    planner: &'a Planner<'a>,
    values: Vec<Column>,
}

impl Captures<'_> {
    /// Replaces with a name each part of `expr` that belongs to the query round it.
    fn take_from(&mut self, expr: &mut Expr, bound: &[String]) -> PlanResult<()> {
        if self.is_outer(expr, bound) {
            let name = format!("captured {} in {}", self.values.len(), bound.join(","));
            self.values
                .push(Column::new(&name, self.planner.expression(expr)?));
            *expr = Expr::Name(vec![name]);
            return Ok(());
        }
        match expr {
            Expr::Call(call) => call
                .arguments
                .iter_mut()
                .try_for_each(|own| self.take_from(own, bound)),
            Expr::Cast { value, .. } | Expr::Field(value, _) | Expr::Named(value, _) => {
                self.take_from(value, bound)
            }
            Expr::Lambda(inner) => {
                self.take_from(&mut inner.body, &[bound, &inner.parameters].concat())
            }
            _ => Ok(()),
        }
    }

    fn is_outer(&self, expr: &Expr, bound: &[String]) -> bool {
        match expr {
            Expr::Name(path) => !bound.iter().any(|name| is_same_name(name, &path[0])),
            // A call without arguments may read the clock.
            Expr::Call(call) => {
                let role = self.planner.environment.functions.role(&call.name);
                let is_random = ["rand", "random", "uuid"].contains(&call.name.as_str());
                matches!(role, Some(Role::Aggregate | Role::Window))
                    || (call.arguments.is_empty() && !is_random)
            }
            Expr::Subquery(_) | Expr::Exists(_) | Expr::InQuery(..) => true,
            _ => false,
        }
    }
}

impl LambdaCall {
    pub fn compiled(mut self, functions: &'static Functions) -> PlanResult<LambdaCall> {
        let field =
            |(name, own): &(String, SparkType)| Field::new(name, own.to_arrow(self.zone), true);
        let schema = Arc::new(Schema::new(
            self.names.iter().map(field).collect::<Vec<_>>(),
        ));
        let named_schema = DFSchema::try_from(schema.clone())?;
        let typed = |(name, own): &(String, SparkType)| {
            Column::new(name, Typed::new(ident(name), own.clone()))
        };
        let columns: Vec<Column> = self.names.iter().map(typed).collect();

        let bare = Environment::bare(functions, self.zone);
        let scope = Scope::of(&columns);
        let planner = Planner::new(&bare, &scope);
        let mut body = planner.expression(&self.body)?;
        if self.usage == LambdaUse::Fold {
            let total = &self.names[0].1;
            if wider(&body.data_type, total, TextRule::Kept).as_ref() != Some(total) {
                return mistyped(format!(
                    "the lambda gives a {}, and the first value is a {total}; cast that",
                    body.data_type
                ));
            }
            body = planner.cast(body, total)?;
        }

        self.compiled = Some(CompiledBody {
            expr: create_physical_expr(
                &body.expr,
                &named_schema,
                &ExecutionProps::new(),
                &Default::default(),
            )?,
            schema,
            data_type: body.data_type,
        });
        Ok(self)
    }

    fn body(&self) -> Result<&CompiledBody> {
        self.compiled
            .as_ref()
            .ok_or_else(|| Error::bug("a lambda was not compiled"))
    }

    fn result(&self) -> Result<SparkType> {
        let value = self.body()?.data_type.clone();
        Ok(match self.usage {
            LambdaUse::Map => SparkType::array(value),
            LambdaUse::Fold => value,
        })
    }

    /// `rows` says for each value of the parameters which row of `captured` goes with it.
    fn run_body(
        &self,
        mut columns: Vec<ArrayRef>,
        captured: &[ArrayRef],
        rows: &UInt32Array,
    ) -> Result<ArrayRef> {
        let body = self.body()?;
        if rows.is_empty() {
            return Ok(new_empty_array(&body.data_type.to_arrow(self.zone)));
        }
        columns.extend(take_arrays(captured, rows, None)?);
        let batch = RecordBatch::try_new(body.schema.clone(), columns)?;
        Ok(body.expr.evaluate(&batch)?.into_array(rows.len())?)
    }

    fn map(&self, lists: &[ArrayRef], captured: &[ArrayRef]) -> Result<ArrayRef> {
        let lists: Vec<ListArray> = lists
            .iter()
            .map(|own| compact(own.as_list()))
            .collect::<Result<_>>()?;
        let lengths = lists[0].offsets().lengths().enumerate();
        let rows = lengths.flat_map(|(row, length)| std::iter::repeat_n(row as u32, length));
        let items = lists.iter().map(|own| own.values().clone()).collect();
        with_items(
            &lists[0],
            self.run_body(items, captured, &UInt32Array::from_iter_values(rows))?,
        )
    }

    /// One round for each place in the arrays, over the rows that are so long.
    fn fold(&self, first: &ArrayRef, arrays: &ArrayRef, captured: &[ArrayRef]) -> Result<ArrayRef> {
        let lists = arrays.as_list();
        let mut rounds = vec![first.clone()];
        // Each row's value so far, as a round and a place in its results.
        let mut latest: Vec<(usize, usize)> = (0..lists.len()).map(|row| (0, row)).collect();
        let mut rows: Vec<usize> = (0..lists.len()).collect();

        for round in 0.. {
            let item = |row: usize| span(lists, row)?.nth(round);
            rows.retain(|row| item(*row).is_some());
            if rows.is_empty() {
                break;
            }
            let so_far = take(
                &rounds[round],
                &indices(rows.iter().map(|row| latest[*row].1)),
                None,
            )?;
            let items = take(
                lists.values(),
                &indices(rows.iter().filter_map(|row| item(*row))),
                None,
            )?;
            rounds.push(self.run_body(
                vec![so_far, items],
                captured,
                &indices(rows.iter().copied()),
            )?);
            for (place, row) in rows.iter().enumerate() {
                latest[*row] = (round + 1, place);
            }
        }

        let rounds: Vec<&dyn Array> = rounds.iter().map(AsRef::as_ref).collect();
        Ok(nullif(&interleave(&rounds, &latest)?, &is_null(arrays)?)?)
    }
}

fn indices(places: impl Iterator<Item = usize>) -> UInt32Array {
    UInt32Array::from_iter_values(places.map(|place| place as u32))
}

impl std::fmt::Debug for LambdaCall {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "lambda {}", fingerprint(self))
    }
}

impl SqlFunction for LambdaCall {
    const NAME: &'static str = "spark_lambda";

    fn argument_count(&self) -> usize {
        self.names.len()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result()?.to_arrow(self.zone))
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let arrays = arguments.arrays()?;
        let (own, captured) = arrays.split_at(self.parameter_count);
        match self.usage {
            LambdaUse::Map => self.map(own, captured),
            LambdaUse::Fold => self.fold(&own[0], &own[1], captured),
        }
    }

    fn column_name(&self, arguments: &[String]) -> String {
        format!("{self:?}({})", arguments.join(","))
    }
}
