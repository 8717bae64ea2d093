//! Plans queries and stages, and runs them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use chrono_tz::Tz;
use datafusion::catalog::{MemorySchemaProvider, TableProvider};
use datafusion::common::TableReference;
use datafusion::error::Result as PlanResult;
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, PhysicalExpr, common, execute_stream,
};
use datafusion::prelude::{SQLOptions, SessionConfig, SessionContext};
use futures::StreamExt;
use object_store::ObjectStore;
use serde::Serialize;
use serde::de::DeserializeOwned;
use url::Url;

use super::cluster::Cluster;
use super::diagnose::{self, Mistakes};
use super::functions::{Function, RegionSets};
use super::local_time::{self, LocalTime};
use super::memory::Pool;
use super::rewrite::{with_checked_arithmetic, with_comparable_keys};
use super::stage::{Stage, StageExec, from_json_batch, item_scan};
use super::{aggregates, estimates, lint, syntax};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::location::Location;
use crate::base::runtime::{block_on, block_on_until_stopped};
use crate::base::table_name::{Layer, TableName};
use crate::base::values::to_text;

pub struct Engine {
    pub zone: Tz,
    threads: usize,
    memory_limit: u64,
    runtime: Arc<RuntimeEnv>,
    cluster: Option<Cluster>,
}

#[derive(Debug)]
struct Stores;

impl ObjectStoreRegistry for Stores {
    fn register_store(&self, _: &Url, _: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        None
    }

    fn get_store(&self, url: &Url) -> PlanResult<Arc<dyn ObjectStore>> {
        Ok(crate::storage::object_store(
            &Location::Local("/".into()).resolve(url.as_str())?,
        )?)
    }
}

pub(super) fn runtime(memory_limit: u64) -> PlanResult<Arc<RuntimeEnv>> {
    let pool = Pool::within(memory_limit);
    let builder = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(pool))
        .with_object_store_registry(Arc::new(Stores));
    builder.with_max_temp_directory_size(u64::MAX).build_arc()
}

fn state(
    mut config: SessionConfig,
    runtime: Arc<RuntimeEnv>,
    zone: Tz,
    layers: &RegionSets,
) -> Result<SessionState> {
    config.options_mut().execution.time_zone = Some(zone.name().into());
    config.options_mut().optimizer.use_statistics_registry = true;
    let mut builder = SessionStateBuilder::new()
        .with_config(config)
        .with_runtime_env(runtime)
        .with_default_features()
        .with_type_planner(Arc::new(LocalTime(zone)))
        .with_statistics_registry(estimates::registry());
    builder
        .scalar_functions()
        .get_or_insert_default()
        .extend(Function::for_sql(zone, layers).map(Function::into_udf));
    builder
        .aggregate_functions()
        .get_or_insert_default()
        .extend(aggregates::all());

    let mut state = builder.build();
    local_time::register(&mut state, LocalTime(zone))?;
    Ok(state)
}

pub(super) fn plain_state(zone: Tz, layers: &RegionSets) -> Result<SessionState> {
    state(SessionConfig::new(), Arc::default(), zone, layers)
}

/// DataFusion panics on some wrong arguments, which are mistakes in the user's SQL all the same.
pub(super) fn contained<T>(work: impl FnOnce() -> PlanResult<T>) -> PlanResult<T> {
    contain_panic(Kind::Usage, || Ok(work()))?
}

impl Engine {
    pub fn new(
        zone: Tz,
        threads: usize,
        memory_limit: u64,
        cluster: Option<&str>,
    ) -> Result<Engine> {
        let cluster = cluster.map(Cluster::new).transpose()?;
        Ok(Engine {
            zone,
            threads,
            memory_limit,
            runtime: runtime(memory_limit)?,
            cluster,
        })
    }

    pub fn memory_limit(&self) -> u64 {
        self.memory_limit
    }

    /// How many pieces of work run at once.
    pub fn parallelism(&self) -> usize {
        self.threads.max(if self.cluster.is_some() { 4 } else { 1 })
    }

    /// `input_bytes` is the size on disk of the tables that its queries will read.
    pub fn session(&self, layers: &RegionSets, input_bytes: u64) -> Result<Session<'_>> {
        let mut config = self
            .cluster
            .as_ref()
            .map_or_else(SessionConfig::new, |_| Cluster::config());
        let options = config.options_mut();
        options.execution.target_partitions = self.parallelism();
        options.execution.sort_spill_reservation_bytes =
            (self.memory_limit as usize / 32 / self.threads).min(10 << 20);
        // A hash join cannot spill.
        options.optimizer.prefer_hash_join &= input_bytes.saturating_mul(8) < self.memory_limit;
        let context =
            SessionContext::new_with_state(state(config, self.runtime.clone(), self.zone, layers)?);
        let catalog = context
            .catalog("datafusion")
            .ok_or_else(|| Error::bug("no default catalog"))?;
        for layer in Layer::ALL {
            catalog.register_schema(layer.name(), Arc::new(MemorySchemaProvider::new()))?;
        }
        Ok(Session {
            engine: self,
            context,
            columns: Vec::new(),
        })
    }

    /// Runs a stage over work items, each with a weight, and gathers its reports.
    pub fn run<S: Stage, T: Serialize, R: DeserializeOwned>(
        &self,
        stage: S,
        items: Vec<(u64, T)>,
    ) -> Result<Vec<R>> {
        if items.is_empty() {
            return Ok(Vec::new());
        }
        let plan = StageExec::plan(
            Arc::new(stage),
            item_scan(&balance(items, self.parallelism() * 16))?,
            false,
        );
        match &self.cluster {
            Some(cluster) => cluster.persisting(|| {
                reports(|sink| cluster.execute(plan.clone(), Cluster::config(), sink))
            }),
            None => self.run_in_turns(&plan),
        }
    }

    /// Runs a few partitions at a time. After a failure it starts no more, but waits for those under way,
    /// so that nothing is still writing when the caller cleans up.
    fn run_in_turns<R: DeserializeOwned>(&self, plan: &Arc<dyn ExecutionPlan>) -> Result<Vec<R>> {
        let (context, has_failed) = (
            Arc::new(TaskContext::default().with_runtime(self.runtime.clone())),
            AtomicBool::new(false),
        );
        let run = async |partition: usize| {
            if has_failed.load(Ordering::Relaxed) {
                return Ok(Vec::new());
            }
            let result = common::collect(plan.execute(partition, context.clone())?).await;
            result.inspect_err(|_| has_failed.store(true, Ordering::Relaxed))
        };
        let partitions = futures::stream::iter(0..plan.output_partitioning().partition_count());
        let results: Vec<PlanResult<_>> =
            block_on(partitions.map(run).buffer_unordered(self.threads).collect());
        reports(|sink| {
            results
                .into_iter()
                .try_for_each(|batches| batches?.into_iter().try_for_each(&mut *sink))
        })
    }

    /// The rows that a stage gives for these work items, as a table.
    pub fn stage_table<S: Stage, T: Serialize>(
        &self,
        stage: S,
        items: Vec<(u64, T)>,
    ) -> Result<Arc<dyn TableProvider>> {
        let input = item_scan(&balance(items, self.parallelism()))?;
        Ok(Arc::new(PlanTable(StageExec::plan(
            Arc::new(stage),
            input,
            false,
        ))))
    }
}

type Sink<'a> = &'a mut dyn FnMut(RecordBatch) -> Result<()>;

fn reports<R: DeserializeOwned>(produce: impl FnOnce(Sink) -> Result<()>) -> Result<Vec<R>> {
    let mut all = Vec::new();
    produce(&mut |batch| from_json_batch(&batch).map(|reports| all.extend(reports)))?;
    Ok(all)
}

/// Deals items into at most `most` groups of like weight, the heaviest first.
fn balance<T>(mut items: Vec<(u64, T)>, most: usize) -> Vec<Vec<T>> {
    items.sort_by_key(|(weight, _)| std::cmp::Reverse(*weight));
    let mut groups: Vec<(u64, Vec<T>)> = std::iter::repeat_with(Default::default)
        .take(items.len().min(most).max(1))
        .collect();
    for (weight, item) in items {
        if let Some(lightest) = groups.iter_mut().min_by_key(|(total, _)| *total) {
            lightest.0 += weight.max(1);
            lightest.1.push(item);
        }
    }
    groups.into_iter().map(|(_, items)| items).collect()
}

/// Some tables, and queries over them.
pub struct Session<'a> {
    engine: &'a Engine,
    context: SessionContext,
    /// For finding the name that a misspelt one means.
    columns: Vec<String>,
}

impl Session<'_> {
    pub fn add_table(&mut self, name: &TableName, table: Arc<dyn TableProvider>) -> Result<()> {
        self.register(
            TableReference::partial(name.layer.name(), name.name.as_str()),
            table,
        )
    }

    pub fn add_scratch(&mut self, name: &str, table: Arc<dyn TableProvider>) -> Result<()> {
        self.register(TableReference::bare(name), table)
    }

    pub fn add_view(&mut self, name: &str, plan: LogicalPlan) -> Result<()> {
        self.add_scratch(
            name,
            Arc::new(datafusion::datasource::ViewTable::new(plan, None)),
        )
    }

    fn register(&mut self, name: TableReference, table: Arc<dyn TableProvider>) -> Result<()> {
        self.columns.extend(
            table
                .schema()
                .fields()
                .iter()
                .map(|field| field.name().clone()),
        );
        self.context.deregister_table(name.clone())?;
        Ok(self.context.register_table(name, table).map(drop)?)
    }

    /// Plans a query. Statements that would write, or change the session, are refused.
    pub fn plan(&self, sql: &str) -> Result<LogicalPlan, Mistakes> {
        let state = self.context.state();
        let planned = contained(|| {
            let plan = block_on(state.statement_to_plan(syntax::statement(&state, sql)?))?;
            SQLOptions::new()
                .with_allow_ddl(false)
                .with_allow_dml(false)
                .with_allow_statements(false)
                .verify_plan(&plan)?;
            lint::plan(&plan)?;
            let plan = LocalTime(self.engine.zone).plan(plan)?;
            state
                .analyzer()
                .execute_and_check(plan, state.config_options(), |_, _| ())
        });
        planned.map_err(|error| {
            diagnose::query(
                &state,
                sql,
                &self.columns.iter().map(String::as_str).collect::<Vec<_>>(),
                &error,
            )
        })
    }

    /// Some valid queries have no physical plan. Making one finds that before anything is written.
    pub fn check_runnable(&self, plan: &LogicalPlan) -> Result<()> {
        self.physical(plan)
            .map(drop)
            .map_err(|error| match error.message.contains("Subquery") {
                true => Error::usage(
                    "DataFusion cannot run a subquery in this place; write it as a join",
                ),
                false => error,
            })
    }

    fn physical(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let state = self.context.state();
        Ok(contained(|| {
            let plan =
                with_comparable_keys(state.optimize(&with_checked_arithmetic(plan.clone())?)?)?;
            block_on(state.query_planner().create_physical_plan(&plan, &state))
        })?)
    }

    fn execute(&self, plan: Arc<dyn ExecutionPlan>, sink: Sink) -> Result<()> {
        if let Some(cluster) = &self.engine.cluster {
            return cluster.execute(plan, self.context.copied_config(), sink);
        }
        let mut stream = block_on(async { execute_stream(plan, self.context.task_ctx()) })?;
        let mut next = || block_on_until_stopped(async { Ok(stream.next().await.transpose()?) });
        while let Some(batch) = contain_panic(Kind::Usage, &mut next)? {
            sink(batch)?;
        }
        Ok(())
    }

    /// Brings the rows to this process, in order.
    pub fn stream(&self, plan: &LogicalPlan, sink: Sink) -> Result<()> {
        self.execute(self.physical(plan)?, sink)
    }

    /// A small result, with every value as text.
    pub fn texts(&self, sql: &str) -> Result<Vec<Vec<Option<String>>>> {
        let mut rows = Vec::new();
        self.stream(&self.plan(sql)?, &mut |batch| {
            let columns = batch
                .columns()
                .iter()
                .map(to_text)
                .collect::<Result<Vec<_>>>()?;
            let cell = |column: &arrow::array::StringViewArray, row| {
                arrow::array::Array::is_valid(column, row).then(|| column.value(row).to_string())
            };
            rows.extend((0..batch.num_rows()).map(|row| {
                columns
                    .iter()
                    .map(|column| cell(column, row))
                    .collect::<Vec<_>>()
            }));
            Ok(())
        })?;
        Ok(rows)
    }

    /// The result of a query that gives one whole number.
    pub fn count(&self, sql: &str) -> Result<u64> {
        let cell = self.texts(sql)?.concat().into_iter().flatten().next();
        cell.and_then(|text| text.parse().ok())
            .ok_or_else(|| Error::bug("a count gave no number"))
    }

    /// Feeds a query's rows to a stage, where they are made, and gathers its reports.
    pub fn run<S: Stage, R: DeserializeOwned>(
        &self,
        plan: &LogicalPlan,
        stage: S,
    ) -> Result<Vec<R>> {
        let plan = StageExec::plan(Arc::new(stage), self.physical(plan)?, false);
        let attempt = || reports(|sink| self.execute(plan.clone(), sink));
        self.engine
            .cluster
            .as_ref()
            .map_or_else(attempt, |cluster| cluster.persisting(attempt))
    }
}

#[derive(Debug)]
struct PlanTable(Arc<dyn ExecutionPlan>);

#[async_trait::async_trait]
impl TableProvider for PlanTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn datafusion::catalog::Session,
        columns: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let Some(columns) = columns else {
            return Ok(self.0.clone());
        };
        let schema = self.schema();
        let picked = columns.iter().map(|index| {
            let name = schema.field(*index).name();
            (
                Arc::new(Column::new(name, *index)) as Arc<dyn PhysicalExpr>,
                name.clone(),
            )
        });
        Ok(Arc::new(ProjectionExec::try_new(picked, self.0.clone())?))
    }
}
