//! `sql_dialect: spark`: SQL that gives Spark's answer and type, or is refused by name.
//!
//! `base::spark_sql` parses, `planner` makes DataFusion's plans, `functions` defines what may be
//! called, and `kernels` has what those are written with.

mod functions;
mod kernels;
#[cfg(test)]
mod manual;
mod planner;

use std::sync::Arc;

use chrono_tz::Tz;
use datafusion::catalog::CatalogProviderList;
use datafusion::common::DFSchema;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, LogicalPlan, ScalarUDF};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use self::functions::FUNCTIONS;
use self::planner::correlation::correlated_subqueries;
pub use self::planner::guards::with_guarded_filters;
use self::planner::kernel_call::KernelCall;
use self::planner::lambdas::LambdaCall;
use self::planner::scope::{Column, Scope};
use self::planner::{Environment, Planner, refused};
use super::functions::{RegionSets, SqlFunction, for_sql};
use super::lint::literal_text;
use crate::base::dialect::SPARK_OPERATOR;
use crate::base::error::Result;
use crate::base::spark_sql::{parse_expression, parse_query};

#[derive(Debug)]
pub struct SparkSql(Environment);

impl SparkSql {
    /// Without a catalog, an expression can hold no subquery.
    pub fn new(
        zone: Tz,
        region_sets: &RegionSets,
        catalog: Option<Arc<dyn CatalogProviderList>>,
    ) -> SparkSql {
        SparkSql(Environment {
            catalog,
            own_functions: for_sql(zone, region_sets).collect(),
            region_sets: region_sets.keys().cloned().collect(),
            ..Environment::bare(&FUNCTIONS, zone)
        })
    }

    pub fn query(&self, sql: &str) -> PlanResult<LogicalPlan> {
        let query = parse_query(sql).or_else(refused)?;
        Planner::new(&self.0, &Scope::default()).statement(&query)
    }

    pub fn expression(&self, sql: &str, schema: &DFSchema) -> PlanResult<Expr> {
        let tree = parse_expression(sql).or_else(refused)?;
        let columns = Column::all_of(schema, self.0.zone);
        let value = Planner::new(&self.0, &Scope::of(&columns)).expression(&tree)?;
        if !correlated_subqueries(&value.expr)?.is_empty() {
            return refused(
                "here a subquery cannot follow `in`, or use the row round it; use a `references` \
                 rule, or a table with `sql`",
            );
        }
        Ok(value.expr)
    }
}

/// Plans a user's expression where it stands inside SQL of ours; see [`crate::base::dialect`].
impl ExprPlanner for SparkSql {
    fn plan_binary_op(
        &self,
        raw: RawBinaryExpr,
        schema: &DFSchema,
    ) -> PlanResult<PlannerResult<RawBinaryExpr>> {
        match (&raw.op, literal_text(&raw.left)) {
            (BinaryOperator::PGCustomBinaryOperator(name), Some(sql))
                if *name == [SPARK_OPERATOR] =>
            {
                self.expression(sql, schema).map(PlannerResult::Planned)
            }
            _ => Ok(PlannerResult::Original(raw)),
        }
    }
}

/// Whether Spark has a function of this name, even if the dialect refuses it.
pub fn is_spark_function(name: &str) -> bool {
    FUNCTIONS.names().any(|own| own == name) || FUNCTIONS.refusal(name).is_some()
}

/// The state of one of this dialect's functions, as JSON. `None` for any other function.
pub fn encode(udf: &ScalarUDF) -> Result<Option<Vec<u8>>> {
    let kernel_call = KernelCall::from_udf(udf).map(serde_json::to_vec);
    let json = kernel_call.or_else(|| LambdaCall::from_udf(udf).map(serde_json::to_vec));
    Ok(json.transpose()?)
}

pub fn decode(name: &str, json: &[u8]) -> Result<Option<Arc<ScalarUDF>>> {
    Ok(Some(match name {
        KernelCall::NAME => {
            let mut call: KernelCall = serde_json::from_slice(json)?;
            call.kernel = FUNCTIONS.kernel(&call.signature);
            call.into_udf()
        }
        LambdaCall::NAME => serde_json::from_slice::<LambdaCall>(json)?
            .compiled(&FUNCTIONS)?
            .into_udf(),
        _ => return Ok(None),
    }))
}
