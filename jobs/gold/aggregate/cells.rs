//! Plans an aggregate's cells: one grouped query for each grain and level, joined by `union all`.
//!
//! Invariant: a user's measure passes through `Session::plan` exactly once, as that is what checks
//! it and makes its times local. So the query that holds the measures is text, over a view of the
//! input, and what stands around it is built from expressions.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::error::DataFusionError;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, ScalarUDF, ident, lit, when,
};

use super::columns::{ALL, AggregateColumns, Grouping};
use super::touched::TouchedPeriods;
use crate::base::error::{Error, Result};
use crate::base::text::{sql_name, sql_names};
use crate::base::values::Grain;
use crate::engine::{Mistakes, Session};
use crate::gold::planner::GoldPlanner;

/// The columns that are added to the input, to say which cell a row is in.
pub const PERIOD: &str = "_period";
pub const REGION: &str = "_region";

/// Why cells could not be planned.
pub enum CellFailure {
    /// These may vanish once the input's types are known.
    Sql(Mistakes),
    Other(Error),
}

impl From<Mistakes> for CellFailure {
    fn from(mistakes: Mistakes) -> CellFailure {
        CellFailure::Sql(mistakes)
    }
}

impl From<Error> for CellFailure {
    fn from(error: Error) -> CellFailure {
        CellFailure::Other(error)
    }
}

impl From<DataFusionError> for CellFailure {
    fn from(error: DataFusionError) -> CellFailure {
        CellFailure::Other(error.into())
    }
}

impl From<CellFailure> for Error {
    fn from(failure: CellFailure) -> Error {
        match failure {
            CellFailure::Sql(mistakes) => mistakes.into(),
            CellFailure::Other(error) => error,
        }
    }
}

pub struct CellPlans<'a, 'p> {
    pub planner: &'a mut GoldPlanner<'p>,
    pub columns: &'a AggregateColumns<'a>,
    value_text: Arc<ScalarUDF>,
}

impl<'a, 'p> CellPlans<'a, 'p> {
    pub fn new(
        planner: &'a mut GoldPlanner<'p>,
        columns: &'a AggregateColumns<'a>,
    ) -> Result<Self, CellFailure> {
        let value_text = value_text_function(&planner.session)?;
        Ok(CellPlans {
            planner,
            columns,
            value_text,
        })
    }

    /// The cells that rows fall in: all of them, or those of the touched periods.
    pub fn with_rows(
        &mut self,
        touched: Option<&TouchedPeriods>,
    ) -> Result<LogicalPlan, CellFailure> {
        let mut parts = Vec::new();
        for grouping in self.columns.groupings() {
            let mut rows = LogicalPlanBuilder::from(self.keyed_rows(grouping)?);
            if let Some((touched, grain)) = touched.zip(grouping.grain) {
                rows = rows
                    .filter(touched.may_hold_row(grain))?
                    .filter(touched.covers(grain, ident(PERIOD)))?;
            }
            let measured = self.measure(rows.build()?, &self.keys(grouping))?;
            parts.push(self.as_table_rows(measured, grouping)?);
        }
        Ok(union_all(parts)?)
    }

    /// The input, with each row's [`PERIOD`] and [`REGION`] where the grouping has them.
    pub fn keyed_rows(&self, grouping: Grouping) -> Result<LogicalPlan, Mistakes> {
        let mut items = vec!["*".to_string()];
        if let Some((grain, time)) = grouping.grain.zip(self.columns.time.as_ref()) {
            let time = sql_name(time);
            items.push(format!(
                "period_start('{}', {time}) as {PERIOD}",
                grain.name()
            ));
        }
        if let Some(level) = grouping.level {
            items.push(format!("{} as {REGION}", sql_name(level)));
        }
        let table = self.columns.settings.from.sql();
        self.planner
            .session
            .plan(&format!("select {} from {table}", items.join(", ")))
    }

    /// The columns of the keyed rows that say which cell a row is in.
    pub fn keys(&self, grouping: Grouping) -> Vec<&'a str> {
        let mut keys = Vec::new();
        if grouping.grain.is_some() {
            keys.push(PERIOD);
        }
        if grouping.level.is_some() {
            keys.push(REGION);
        }
        keys.extend(self.columns.by.iter().map(String::as_str));
        keys
    }

    /// The keys and the measures of each group of `rows`. Without keys, that is always one row.
    pub fn measure(
        &mut self,
        rows: LogicalPlan,
        keys: &[&str],
    ) -> Result<LogicalPlan, CellFailure> {
        let mut items: Vec<String> = keys.iter().map(|key| sql_name(key)).collect();
        for (index, measure) in self.columns.measures.iter().enumerate() {
            items.push(measure.named(&inner_name(index)));
        }
        // The view goes by the input's name, as a measure may qualify its columns with that.
        let alias = sql_name(&self.columns.settings.from.name);
        let mut sql = format!("select {} from _keyed as {alias}", items.join(", "));
        if !keys.is_empty() {
            sql += &format!(" group by {}", sql_names(keys));
        }

        // A plan holds a copy of the view, so the next one can take the same name.
        self.planner.session.add_view("_keyed", rows)?;
        Ok(self.planner.session.plan(&sql)?)
    }

    pub fn region_text(&self) -> Result<Expr> {
        // `value_text` would spell a null out.
        let text = self.value_text.call(vec![ident(REGION)]);
        Ok(when(ident(REGION).is_not_null(), text).end()?)
    }

    /// Turns keys and measures into the table's columns.
    pub fn as_table_rows(&self, measured: LogicalPlan, grouping: Grouping) -> Result<LogicalPlan> {
        let period = match grouping.grain {
            Some(_) => ident(PERIOD),
            None => {
                let zone = self.planner.zone.name();
                lit(ScalarValue::TimestampMicrosecond(None, Some(zone.into())))
            }
        };
        let region = match grouping.level {
            Some(_) => self.region_text()?,
            None => lit(ScalarValue::Utf8View(None)),
        };

        let mut columns = vec![
            lit(grouping.grain.map_or(ALL, Grain::name)).alias("grain"),
            period.alias("period"),
            lit(grouping.level.unwrap_or(ALL)).alias("level"),
            region.alias("region"),
        ];
        columns.extend(self.columns.by.iter().map(ident));
        for (index, measure) in self.columns.measures.iter().enumerate() {
            columns.push(ident(inner_name(index)).alias(&measure.name));
        }
        Ok(LogicalPlanBuilder::from(measured)
            .project(columns)?
            .build()?)
    }
}

/// Measures get names of our own at first, so that one may share its name with a column that it
/// reads.
fn inner_name(index: usize) -> String {
    format!("_measure_{index}")
}

/// A session gives out its functions only inside plans.
fn value_text_function(session: &Session) -> Result<Arc<ScalarUDF>> {
    let plan = session.plan("select value_text(1)")?;
    match plan.expressions().pop().map(Expr::unalias) {
        Some(Expr::ScalarFunction(call)) => Ok(call.func),
        _ => Err(Error::bug("a call of `value_text` was not planned as one")),
    }
}

pub fn union_all(parts: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    let mut parts = parts.into_iter();
    let first = parts
        .next()
        .ok_or_else(|| Error::bug("an aggregate has no grain or no level"))?;
    let mut union = LogicalPlanBuilder::from(first);
    for part in parts {
        union = union.union(part)?;
    }
    Ok(union.build()?)
}
