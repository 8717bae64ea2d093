//! What every kind of gold table plans with: a session, its inputs' columns, and a list of
//! mistakes.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field};
use chrono_tz::Tz;
use datafusion::catalog::TableProvider;
use datafusion::datasource::MemTable;
use datafusion::logical_expr::LogicalPlan;

use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::values::type_name;
use crate::base::yaml::{Place, Placed, Problems};
use crate::engine::Session;
use crate::pipeline::rules::find_column;
use crate::pipeline::{Pipeline, TableSpec};
use crate::run::{Run, Shapes};

pub struct GoldPlanner<'a> {
    pub session: Session<'a>,
    pub pipeline: &'a Pipeline,
    pub spec: &'a TableSpec,
    pub zone: Tz,
    pub shapes: &'a Shapes,
    pub problems: &'a Problems,
    /// Whether the type of every input column is known.
    pub is_settled: bool,
}

/// The types that a setting's column may have.
#[derive(Clone, Copy)]
pub struct WantedType {
    /// Completes "must be ...".
    pub words: &'static str,
    pub fits: fn(&DataType) -> bool,
}

impl WantedType {
    pub const ANY: WantedType = WantedType {
        words: "anything",
        fits: |_| true,
    };
    pub const PLAIN: WantedType = WantedType {
        words: "a plain value",
        fits: |data_type| !data_type.is_nested(),
    };
    pub const NUMBER: WantedType = WantedType {
        words: "a number",
        fits: DataType::is_numeric,
    };
    pub const TIME: WantedType = WantedType {
        words: "a date or timestamp",
        fits: |data_type| matches!(data_type, DataType::Date32 | DataType::Timestamp(..)),
    };
}

impl<'a> GoldPlanner<'a> {
    pub fn new(
        run: &'a Run,
        session: Session<'a>,
        spec: &'a TableSpec,
        shapes: &'a Shapes,
        problems: &'a Problems,
    ) -> GoldPlanner<'a> {
        let is_settled = |name| shapes.get(name).is_some_and(Shapes::is_settled);
        GoldPlanner {
            session,
            pipeline: &run.pipeline,
            spec,
            zone: run.pipeline.zone,
            shapes,
            problems,
            is_settled: spec.inputs.iter().all(is_settled),
        }
    }

    /// A planner over empty inputs and stand-in region sets, which is enough for an outline.
    pub fn without_rows(
        run: &'a Run,
        spec: &'a TableSpec,
        shapes: &'a Shapes,
        problems: &'a Problems,
    ) -> Result<GoldPlanner<'a>> {
        let session = shapes.session(run, &spec.inputs, &run.placeholder_region_sets()?)?;
        Ok(GoldPlanner::new(run, session, spec, shapes, problems))
    }

    /// Plans a user's SQL, or notes its mistakes.
    pub fn plan_or_note(&self, sql: &str, place: &Place) -> Option<LogicalPlan> {
        match self.session.plan(sql) {
            Ok(plan) => Some(plan),
            Err(mistakes) => {
                mistakes.note(place, self.problems, self.is_settled);
                None
            }
        }
    }

    /// Finds a column of an input, or notes that it is missing or of the wrong type.
    pub fn column(
        &self,
        table: &TableName,
        name: &Placed,
        wanted: WantedType,
    ) -> Option<&'a Field> {
        let problem = match find_column(self.shapes.get(table)?, &name.value) {
            Ok(field) if field.data_type().is_null() || (wanted.fits)(field.data_type()) => {
                return Some(field);
            }
            Ok(field) => format!(
                "`{}` is of type {}, and must be {}; give it a type in silver",
                field.name(),
                type_name(field.data_type()),
                wanted.words
            ),
            Err(problem) => problem,
        };
        self.problems
            .add(&name.place, format!("in {table}: {problem}"));
        None
    }

    /// As [`Self::column`], giving the name as the input spells it.
    pub fn column_name(
        &self,
        table: &TableName,
        name: &Placed,
        wanted: WantedType,
    ) -> Option<String> {
        Some(self.column(table, name, wanted)?.name().clone())
    }

    /// Adds a scratch table to the session, and gives the plan of its rows.
    pub fn scan(&mut self, name: &str, table: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
        self.session.add_scratch(name, table)?;
        Ok(self.session.plan(&format!("select * from {name}"))?)
    }

    /// Rows made on the driver, as a plan.
    pub fn scan_batch(&mut self, name: &str, batch: RecordBatch) -> Result<LogicalPlan> {
        let table = MemTable::try_new(batch.schema(), vec![vec![batch]])?;
        self.scan(name, Arc::new(table))
    }
}
