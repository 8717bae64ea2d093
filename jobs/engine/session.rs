//! Plans queries over some tables, and runs them here or on the cluster.

use std::sync::Arc;

use arrow::array::{Array, RecordBatch, StringViewArray};
use chrono_tz::Tz;
use datafusion::catalog::{MemorySchemaProvider, TableProvider};
use datafusion::common::TableReference;
use datafusion::datasource::ViewTable;
use datafusion::error::Result as PlanResult;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::{SQLOptions, SessionContext};
use futures::TryStreamExt;
use serde::de::DeserializeOwned;

use super::aggregates::with_large_medians_sorted;
use super::cluster::Cluster;
use super::diagnose::{self, Mistakes, contain_planner_panic};
use super::joins::{Sampler, with_joins_ordered, with_ranges_binned};
use super::local_time::LocalTime;
use super::memory::memory_limit;
use super::rewrite::{
    with_checked_arithmetic, with_comparable_keys, with_null_keys_excluded,
    with_one_zero_in_windows,
};
use super::sort_columns::with_sort_keys_as_columns;
use super::spark::{SparkSql, with_guarded_filters};
use super::stage::{BatchSink, Stage, gather_reports};
use super::stage_exec::StageExec;
use super::windows::{WindowPlanner, with_sorted_windows};
use super::{lint, syntax};
use crate::base::dialect::{Dialect, spark_text};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::runtime::{block_on, block_on_until_stopped};
use crate::base::table_name::{Layer, TableName};
use crate::base::values::to_text;

/// Some tables, and queries over them.
pub struct Session<'a> {
    context: SessionContext,
    zone: Tz,
    cluster: Option<&'a Cluster>,
    /// For finding the name that a misspelt one means.
    columns: Vec<String>,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        state: SessionState,
        zone: Tz,
        cluster: Option<&'a Cluster>,
    ) -> Result<Session<'a>> {
        let context = SessionContext::new_with_state(state);
        let catalog = context
            .catalog("datafusion")
            .ok_or_else(|| Error::bug("no default catalog"))?;
        for layer in Layer::ALL {
            catalog.register_schema(layer.name(), Arc::new(MemorySchemaProvider::new()))?;
        }
        Ok(Session {
            context,
            zone,
            cluster,
            columns: Vec::new(),
        })
    }

    pub fn add_table(&mut self, name: &TableName, table: Arc<dyn TableProvider>) -> Result<()> {
        let reference = TableReference::partial(name.layer.name(), name.name.as_str());
        self.register(reference, table)
    }

    pub fn replace_table(&mut self, name: &TableName, plan: LogicalPlan) -> Result<()> {
        self.add_table(name, Arc::new(ViewTable::new(plan, None)))
    }

    pub fn add_scratch(&mut self, name: &str, table: Arc<dyn TableProvider>) -> Result<()> {
        self.register(TableReference::bare(name), table)
    }

    pub fn add_view(&mut self, name: &str, plan: LogicalPlan) -> Result<()> {
        self.add_scratch(name, Arc::new(ViewTable::new(plan, None)))
    }

    /// Whether the reasons and findings of the checks that are planned from now on hide values.
    pub fn hide_values(&mut self, hides: bool) {
        let function = super::functions::value_text(hides);
        self.context.register_udf(function.as_ref().clone());
    }

    fn register(&mut self, name: TableReference, table: Arc<dyn TableProvider>) -> Result<()> {
        for field in table.schema().fields() {
            self.columns.push(field.name().clone());
        }
        self.context.deregister_table(name.clone())?;
        self.context.register_table(name, table)?;
        Ok(())
    }

    /// Plans a query. Statements that would write, or change the session, are refused.
    pub fn plan(&self, sql: &str) -> Result<LogicalPlan, Mistakes> {
        let state = self.context.state();
        contain_planner_panic(|| self.logical_plan(&state, sql)).map_err(|error| {
            let columns: Vec<&str> = self.columns.iter().map(String::as_str).collect();
            let mistakes = diagnose::query(&state, sql, &columns, &error);
            let as_spark = || self.logical_plan(&state, &Dialect::Spark.mark(sql));
            match contain_planner_panic(as_spark) {
                Ok(_) => mistakes.in_wrong_dialect(),
                Err(_) => mistakes,
            }
        })
    }

    fn logical_plan(&self, state: &SessionState, sql: &str) -> PlanResult<LogicalPlan> {
        let plan = match spark_text(sql).zip(state.config().get_extension::<SparkSql>()) {
            Some((text, spark)) => spark.query(&text)?,
            None => self.default_dialect_plan(state, sql)?,
        };
        state
            .analyzer()
            .execute_and_check(plan, state.config_options(), |_, _| ())
    }

    fn default_dialect_plan(&self, state: &SessionState, sql: &str) -> PlanResult<LogicalPlan> {
        let statement = syntax::statement(state, sql)?;
        let plan = block_on(state.statement_to_plan(statement))?;

        let read_only = SQLOptions::new()
            .with_allow_ddl(false)
            .with_allow_dml(false)
            .with_allow_statements(false);
        read_only.verify_plan(&plan)?;
        lint::plan(&plan)?;
        LocalTime(self.zone).plan(plan)
    }

    /// Some valid queries have no physical plan. Making one finds that before anything is written.
    pub fn check_runnable(&self, plan: &LogicalPlan) -> Result<()> {
        self.physical_plan(plan).map_err(diagnose::unrunnable)?;
        Ok(())
    }

    fn physical_plan(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let state = self.context.state();
        let sampler: Sampler = &|plan, sink| self.stream(plan, sink);
        Ok(contain_planner_panic(|| {
            to_physical_plan(&state, plan, sampler)
        })?)
    }

    fn execute(&self, plan: Arc<dyn ExecutionPlan>, sink: BatchSink) -> Result<()> {
        if let Some(cluster) = self.cluster {
            return cluster.execute(plan, self.context.copied_config(), sink);
        }
        // Starting a plan may spawn tasks, which needs the async runtime.
        let mut batches = block_on(async { execute_stream(plan, self.context.task_ctx()) })?;
        while let Some(batch) = next_batch(&mut batches)? {
            sink(batch)?;
        }
        Ok(())
    }

    /// Brings the rows to this process, in order.
    pub fn stream(&self, plan: &LogicalPlan, sink: BatchSink) -> Result<()> {
        self.execute(
            self.physical_plan(plan).map_err(diagnose::unrunnable)?,
            sink,
        )
    }

    /// A small result, with every value as text.
    pub fn texts(&self, sql: &str) -> Result<Vec<Vec<Option<String>>>> {
        let plan = self.plan(sql)?;
        let mut rows = Vec::new();
        self.stream(&plan, &mut |batch| {
            rows.extend(rows_as_text(&batch)?);
            Ok(())
        })?;
        Ok(rows)
    }

    /// The result of a query that gives one whole number.
    pub fn count(&self, sql: &str) -> Result<u64> {
        let cells = self.texts(sql)?.concat();
        let first_value = cells.into_iter().flatten().next();
        first_value
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| Error::bug("a count gave no number"))
    }

    /// Feeds a query's rows to a stage, where they are made, and gathers its reports.
    pub fn run<S: Stage, R: DeserializeOwned>(
        &self,
        plan: &LogicalPlan,
        stage: S,
    ) -> Result<Vec<R>> {
        let plan = StageExec::plan(stage, self.physical_plan(plan)?);
        let job = || gather_reports(|sink| self.execute(plan.clone(), sink));
        match self.cluster {
            Some(cluster) => cluster.rerun_if_reports_lost(job),
            None => job(),
        }
    }
}

fn to_physical_plan(
    state: &SessionState,
    plan: &LogicalPlan,
    sampler: Sampler,
) -> PlanResult<Arc<dyn ExecutionPlan>> {
    let mut plan = with_null_keys_excluded(with_checked_arithmetic(plan.clone())?)?;
    if let Some(limit) = memory_limit(state.runtime_env()) {
        plan = with_large_medians_sorted(plan, limit)?;
    }
    let plan = with_joins_ordered(state.optimize(&plan)?, state)?;
    let plan = with_ranges_binned(plan, sampler)?;
    let plan = with_guarded_filters(with_comparable_keys(plan)?)?;
    let plan = with_sorted_windows(with_one_zero_in_windows(plan)?)?;
    let plan = with_sort_keys_as_columns(plan)?;
    let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(WindowPlanner)]);
    block_on(planner.create_physical_plan(&plan, state))
}

/// What runs here is the user's SQL, so a panic is a usage error.
fn next_batch(batches: &mut SendableRecordBatchStream) -> Result<Option<RecordBatch>> {
    let next = async { Ok(batches.try_next().await?) };
    contain_panic(Kind::Usage, || block_on_until_stopped(next))
}

fn rows_as_text(batch: &RecordBatch) -> Result<Vec<Vec<Option<String>>>> {
    let columns = batch
        .columns()
        .iter()
        .map(to_text)
        .collect::<Result<Vec<_>>>()?;
    let cell =
        |column: &StringViewArray, row| column.is_valid(row).then(|| column.value(row).to_string());

    let mut rows = Vec::with_capacity(batch.num_rows());
    for row in 0..batch.num_rows() {
        rows.push(columns.iter().map(|column| cell(column, row)).collect());
    }
    Ok(rows)
}
