//! Builds the calls that convert a value to a timestamp on the pipeline's clocks.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use chrono_tz::Tz;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::planner::TypePlanner;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, cast};
use datafusion::sql::sqlparser::ast::{DataType as SqlType, TimezoneInfo};

use super::types::{WALL_CLOCK, is_timestamp, zone_of};
use crate::engine::functions::SqlFunction;
use crate::engine::functions::time_arithmetic::{TimeFunction, TimeOperation};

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

impl LocalTime {
    pub(super) fn instant(self) -> DataType {
        DataType::Timestamp(TimeUnit::Microsecond, Some(self.0.name().into()))
    }

    /// A call that gives `result`. `None` for a zone that is a fixed offset, which Arrow handles
    /// well.
    pub(super) fn call(
        self,
        operation: TimeOperation,
        result: &DataType,
        arguments: Vec<Expr>,
    ) -> Option<Expr> {
        let zone = match zone_of(result) {
            Some(name) => name.parse().ok()?,
            None => self.0,
        };
        let function = TimeFunction {
            operation,
            zone,
            gives_instants: zone_of(result).is_some(),
        };
        Some(function.call(arguments))
    }

    /// `own` is the type of `expr`, and `target` is a timestamp in microseconds.
    pub(super) fn convert(self, expr: Expr, own: &DataType, target: &DataType) -> Expr {
        self.try_convert(expr, own, target, false)
    }

    pub(super) fn try_convert(
        self,
        expr: Expr,
        own: &DataType,
        target: &DataType,
        fails_to_null: bool,
    ) -> Expr {
        if own == target {
            return expr;
        }
        let is_same_kind = is_timestamp(own) && zone_of(own).is_some() == zone_of(target).is_some();
        if own.is_null() || is_same_kind {
            return cast(expr, target.clone());
        }

        // An instant that was moved to another zone shows that zone's clocks.
        let own_zone = zone_of(own).and_then(|zone| zone.parse().ok());
        let clocks = own_zone.map_or(self, LocalTime);
        let operation = TimeOperation::Convert {
            patterns: Vec::new(),
            fails_to_null,
        };
        clocks
            .call(operation, target, vec![expr.clone()])
            .unwrap_or_else(|| cast(expr, target.clone()))
    }

    /// The plan with each column converted to its target, if it has one.
    pub(super) fn convert_columns(
        self,
        plan: Arc<LogicalPlan>,
        targets: &[Option<DataType>],
    ) -> PlanResult<Arc<LogicalPlan>> {
        let mut columns = Vec::new();
        let mut is_changed = false;
        for ((table, field), target) in plan.schema().iter().zip(targets) {
            let mut column = Expr::from((table, field));
            if let Some(target) = target
                && target != field.data_type()
            {
                let converted = self.convert(column, field.data_type(), target);
                column = converted.alias_qualified(table.cloned(), field.name());
                is_changed = true;
            }
            columns.push(column);
        }

        if !is_changed {
            return Ok(plan);
        }
        let projection = Projection::try_new(columns, plan)?;
        Ok(Arc::new(LogicalPlan::Projection(projection)))
    }
}
