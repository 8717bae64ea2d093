//! Turns the SQL of an expression into a [`Formula`].

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema, SchemaRef, TimeUnit};
use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, DFSchemaRef};
use datafusion::error::Result as PlanResult;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::CaseExpr;
use datafusion::prelude::SessionConfig;

use super::evaluate::Formula;
use super::operators::{with_our_operators, with_overflow_checks, with_text_as_doubles};
use crate::base::dialect::{Dialect, spark_text};
use crate::base::error::{Error, Result};
use crate::base::values::{storable, type_name};
use crate::engine::diagnose::{self, Mistakes, contain_planner_panic};
use crate::engine::functions::RegionSets;
use crate::engine::local_time::LocalTime;
use crate::engine::setup::session_state;
use crate::engine::spark::SparkSql;
use crate::engine::traits::Traits;
use crate::engine::{lint, syntax};

/// Compiles formulas.
pub struct Formulas {
    state: SessionState,
    spark: SparkSql,
    zone: Tz,
    /// What `now()` gives. A job fixes it, so that every pass and every executor sees the same.
    now: DateTime<Utc>,
}

impl Formulas {
    pub fn new(zone: Tz, region_sets: &RegionSets, now: DateTime<Utc>) -> Result<Formulas> {
        let state = session_state(SessionConfig::new(), Arc::default(), zone, region_sets)?;
        let spark = SparkSql::new(zone, region_sets, None);
        Ok(Formulas {
            state,
            spark,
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
        let compile = |sql: &str| contain_planner_panic(|| self.try_compile(sql, schema));
        compile(sql).map_err(|error| {
            let mistakes = diagnose::expression(&self.state, sql, &columns, &error);
            match compile(&Dialect::Spark.mark(sql)) {
                Ok(_) => mistakes.in_wrong_dialect(),
                Err(_) => mistakes,
            }
        })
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
        let logical = self.logical_expr(sql, schema)?;
        check_sees_one_row(&logical)?;

        let inputs = columns_read(&logical, schema)?;
        let input_schema = Arc::new(DFSchema::try_from(inputs.clone())?);
        let traits = Traits::of_expr(&logical, &input_schema);

        let expr = self.physical_expr(logical, &input_schema, spark_text(sql).is_some())?;
        check_without_rows(&expr, &inputs)?;

        // The result is converted inside the formula, so that a value which cannot be stored fails
        // only its row.
        let data_type = match expr.data_type(&inputs)? {
            DataType::Timestamp(_, zone) => DataType::Timestamp(TimeUnit::Microsecond, zone),
            other => storable(&other),
        };
        Ok(Formula {
            inputs,
            data_type,
            traits,
            expr,
        })
    }

    fn logical_expr(&self, sql: &str, schema: &Schema) -> PlanResult<Expr> {
        let schema = DFSchema::try_from(schema.clone())?;
        if let Some(text) = spark_text(sql) {
            return self.spark.expression(&text, &schema);
        }
        let tree = syntax::expression(&self.state, sql)?;
        let expr = self
            .state
            .create_logical_expr_from_sql_expr(tree, &schema)?;
        lint::expression(&expr)?;
        LocalTime(self.zone).row_expression(expr, &schema)
    }

    fn physical_expr(
        &self,
        mut expr: Expr,
        schema: &DFSchemaRef,
        is_spark: bool,
    ) -> PlanResult<Arc<dyn PhysicalExpr>> {
        let context = SimplifyContext::builder()
            .with_schema(schema.clone())
            .with_config_options(self.state.config_options().clone())
            .with_query_execution_start_time(Some(self.now))
            .build();
        let simplifier = ExprSimplifier::new(context);

        // Spark's dialect has written out its own conversions and operators.
        if !is_spark {
            expr = simplifier.coerce(with_text_as_doubles(expr, schema)?, schema)?;
            expr = with_our_operators(expr, schema)?;
        }
        let expr = simplifier.simplify(expr)?;
        with_overflow_checks(self.state.create_physical_expr(expr, schema)?)
    }
}

fn check_sees_one_row(expr: &Expr) -> PlanResult<()> {
    let spans_rows =
        |part: &Expr| matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_));
    if expr.exists(|part| Ok(spans_rows(part)))? {
        let problem =
            "an expression here sees one row; aggregates belong in a table check or in gold";
        return Err(Error::usage(problem).into());
    }
    Ok(())
}

/// In the order of `schema`.
fn columns_read(expr: &Expr, schema: &Schema) -> PlanResult<SchemaRef> {
    let mut positions = Vec::new();
    for column in expr.column_refs() {
        positions.push(schema.index_of(&column.name)?);
    }
    positions.sort_unstable();
    Ok(Arc::new(schema.project(&positions)?))
}

/// What fails with no rows at all would fail on every row, through no fault of theirs.
fn check_without_rows(expr: &Arc<dyn PhysicalExpr>, inputs: &SchemaRef) -> PlanResult<()> {
    // A `case` may hold a failure on purpose, for the rows that reach it.
    let has_case = expr.exists(|part| Ok(part.is::<CaseExpr>()))?;
    if !has_case {
        expr.evaluate(&RecordBatch::new_empty(inputs.clone()))?;
    }
    Ok(())
}
