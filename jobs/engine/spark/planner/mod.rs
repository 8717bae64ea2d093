//! Plans Spark's syntax tree as DataFusion's plans and expressions.
//!
//! Invariant: every value is a [`Typed`], whose Arrow type is that of its Spark type, and every
//! conversion is written out here. DataFusion's coercion then finds nothing to do, so its rules
//! never decide a result.

mod aggregates;
mod calls;
pub mod coercion;
pub mod correlation;
mod expressions;
pub mod function;
mod generators;
mod grouping;
pub mod guards;
mod joins;
pub mod kernel_call;
pub mod lambdas;
mod parts;
mod queries;
mod relation;
mod reshape;
pub mod scope;
mod select;
mod signature;
mod sources;
mod subqueries;
mod typed;
mod whole_partitions;
mod windows;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use chrono_tz::Tz;
use datafusion::catalog::CatalogProviderList;
use datafusion::error::{DataFusionError, Result as PlanResult};
use datafusion::logical_expr::{ScalarUDF, SortExpr};

pub use self::aggregates::Clauses;
use self::function::Functions;
use self::relation::Relation;
use self::scope::Scope;
pub use self::typed::Typed;
use crate::base::spark_sql::tree::Window;
use crate::engine::refusal::RefusedSql;

/// What SQL can see in one session.
pub struct Environment {
    pub functions: &'static Functions,
    pub zone: Tz,
    pub catalog: Option<Arc<dyn CatalogProviderList>>,
    /// Those that every dialect has, such as `period_start`.
    pub own_functions: Vec<Arc<ScalarUDF>>,
    pub region_sets: Vec<String>,
    pub names_made: AtomicUsize,
}

impl Environment {
    /// With no tables, and only Spark's functions.
    pub fn bare(functions: &'static Functions, zone: Tz) -> Environment {
        Environment {
            functions,
            zone,
            catalog: None,
            own_functions: Vec::new(),
            region_sets: Vec::new(),
            names_made: AtomicUsize::new(0),
        }
    }
}

impl std::fmt::Debug for Environment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Spark SQL")
    }
}

/// A place in some SQL. It is copied, with a change, to plan a part.
#[derive(Clone, Copy)]
pub struct Planner<'a> {
    pub environment: &'a Environment,
    scope: &'a Scope<'a>,
    /// What the arguments of an aggregate see, where that differs.
    row_scope: Option<&'a Scope<'a>>,
    common_tables: &'a [(String, Relation)],
    windows: &'a [(String, Window)],
    /// That of a sorted subquery, which `first` and `collect_list` keep.
    input_order: &'a [SortExpr],
    /// Those of the aggregate or window function that is being defined.
    clauses: Option<&'a Clauses>,
    /// Inside a definition, where helpers may be called.
    is_in_definition: bool,
    /// Inside the definition of a `try_` function.
    pub is_try: bool,
}

impl<'a> Planner<'a> {
    pub fn new(environment: &'a Environment, scope: &'a Scope<'a>) -> Planner<'a> {
        Planner {
            environment,
            scope,
            row_scope: None,
            common_tables: &[],
            windows: &[],
            input_order: &[],
            clauses: None,
            is_in_definition: false,
            is_try: false,
        }
    }

    fn within(self, scope: &'a Scope<'a>) -> Planner<'a> {
        Planner { scope, ..self }
    }

    /// Plans use only such names, so users' may repeat, and differ only in case.
    fn new_name(&self) -> String {
        let number = self.environment.names_made.fetch_add(1, Ordering::Relaxed);
        format!("_spark_{number}")
    }
}

/// A mistake whatever the types of the data are.
pub fn refused<T>(message: impl Into<String>) -> PlanResult<T> {
    Err(RefusedSql(message.into()).into())
}

/// A mistake that may vanish once the types of the data are known.
pub fn mistyped<T>(message: impl Into<String>) -> PlanResult<T> {
    Err(DataFusionError::Plan(message.into()))
}
