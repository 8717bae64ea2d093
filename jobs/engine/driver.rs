//! The process that runs a job: it opens sessions, and deals work items to threads or a cluster.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::array::RecordBatch;
use chrono_tz::Tz;
use datafusion::catalog::TableProvider;
use datafusion::error::Result as PlanResult;
use datafusion::execution::TaskContext;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, common};
use datafusion::prelude::SessionConfig;
use futures::StreamExt;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::cluster::{self, Cluster};
use super::functions::RegionSets;
use super::plan_table::PlanTable;
use super::session::Session;
use super::setup::{runtime_env, session_state};
use super::stage::{Stage, from_json_batch, gather_reports, item_scan};
use super::stage_exec::StageExec;
use crate::base::error::Result;
use crate::base::runtime::block_on;

const LEAST_CLUSTER_PARALLELISM: usize = 4;
/// Work items go into more partitions than run at once, which evens out the slow ones.
const PARTITIONS_PER_THREAD: usize = 16;
const MOST_SHARED_JOIN_BYTES: usize = 32 << 20;
const MOST_SHARED_JOIN_ROWS: usize = 1 << 20;
const MOST_KEYS_IN_ARRAY: usize = 8 << 20;
const MOST_SPILL_RESERVATION_BYTES: usize = 10 << 20;

pub struct Engine {
    pub zone: Tz,
    threads: usize,
    memory_limit: u64,
    runtime: Arc<RuntimeEnv>,
    cluster: Option<Cluster>,
}

impl Engine {
    pub fn new(
        zone: Tz,
        threads: usize,
        memory_limit: u64,
        cluster: Option<&str>,
    ) -> Result<Engine> {
        let cluster = cluster.map(Cluster::new).transpose()?;
        let runtime = runtime_env(memory_limit)?;
        Ok(Engine {
            zone,
            threads,
            memory_limit,
            runtime,
            cluster,
        })
    }

    pub fn memory_limit(&self) -> u64 {
        self.memory_limit
    }

    /// How many pieces of work run at once.
    pub fn parallelism(&self) -> usize {
        match self.cluster {
            Some(_) => self.threads.max(LEAST_CLUSTER_PARALLELISM),
            None => self.threads.max(1),
        }
    }

    pub fn session(&self, region_sets: &RegionSets) -> Result<Session<'_>> {
        let config = self.session_config();
        let state = session_state(config, self.runtime.clone(), self.zone, region_sets)?;
        Session::new(state, self.zone, self.cluster.as_ref())
    }

    fn session_config(&self) -> SessionConfig {
        let mut config = match self.cluster {
            Some(_) => cluster::session_config(),
            None => SessionConfig::new(),
        };
        let options = config.options_mut();
        options.execution.target_partitions = self.parallelism();

        let spill_reservation = self.memory_limit as usize / 32 / self.threads;
        options.execution.sort_spill_reservation_bytes =
            spill_reservation.min(MOST_SPILL_RESERVATION_BYTES);

        // Threads share one hash table more cheaply than they deal out the other side's rows.
        if self.cluster.is_none() {
            options.optimizer.hash_join_single_partition_threshold = MOST_SHARED_JOIN_BYTES;
            options.optimizer.hash_join_single_partition_threshold_rows = MOST_SHARED_JOIN_ROWS;
        }

        // A join finds whole-number keys of so narrow a range in an array, at 4 bytes for each.
        let affordable_keys = self.memory_limit as usize / 64 / self.threads;
        options.execution.perfect_hash_join_small_build_threshold =
            affordable_keys.min(MOST_KEYS_IN_ARRAY);

        config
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
        let most_partitions = self.parallelism() * PARTITIONS_PER_THREAD;
        let input = item_scan(&balance(items, most_partitions))?;
        let plan = StageExec::plan(stage, input);

        let Some(cluster) = &self.cluster else {
            return self.run_locally(&plan);
        };
        cluster.rerun_if_reports_lost(|| {
            gather_reports(|sink| cluster.execute(plan.clone(), cluster::session_config(), sink))
        })
    }

    fn run_locally<R: DeserializeOwned>(&self, plan: &Arc<dyn ExecutionPlan>) -> Result<Vec<R>> {
        let mut reports = Vec::new();
        for partition in self.execute_in_turns(plan) {
            for batch in partition? {
                reports.extend(from_json_batch(&batch)?);
            }
        }
        Ok(reports)
    }

    /// Runs a few partitions at a time. After a failure it starts no more, but waits for those
    /// under way, so that nothing is still writing when the caller cleans up.
    fn execute_in_turns(&self, plan: &Arc<dyn ExecutionPlan>) -> Vec<PlanResult<Vec<RecordBatch>>> {
        let context = Arc::new(TaskContext::default().with_runtime(self.runtime.clone()));
        let has_failed = AtomicBool::new(false);
        let execute = async |partition: usize| {
            if has_failed.load(Ordering::Relaxed) {
                return Ok(Vec::new());
            }
            let batches = common::collect(plan.execute(partition, context.clone())?).await;
            if batches.is_err() {
                has_failed.store(true, Ordering::Relaxed);
            }
            batches
        };

        let partitions = futures::stream::iter(0..plan.output_partitioning().partition_count());
        block_on(
            partitions
                .map(execute)
                .buffer_unordered(self.threads)
                .collect(),
        )
    }

    /// The rows that a stage gives for these work items, as a table. Their weights are their rows.
    pub fn stage_table<S: Stage, T: Serialize>(
        &self,
        stage: S,
        items: Vec<(u64, T)>,
    ) -> Result<Arc<dyn TableProvider>> {
        let rows = items.iter().map(|(rows, _)| rows).sum();
        let input = item_scan(&balance(items, self.parallelism()))?;
        Ok(Arc::new(PlanTable {
            plan: StageExec::giving_rows(stage, input, rows),
            expected_rows: rows,
        }))
    }
}

struct WeightedGroup<T> {
    weight: u64,
    items: Vec<T>,
}

/// Deals items into at most `most_groups` groups of like weight, the heaviest first.
fn balance<T>(mut items: Vec<(u64, T)>, most_groups: usize) -> Vec<Vec<T>> {
    let group_count = items.len().min(most_groups).max(1);
    let mut groups = Vec::new();
    groups.resize_with(group_count, || WeightedGroup {
        weight: 0,
        items: Vec::new(),
    });

    items.sort_by_key(|(weight, _)| Reverse(*weight));
    for (weight, item) in items {
        if let Some(lightest) = groups.iter_mut().min_by_key(|group| group.weight) {
            // Items of no weight must spread out too.
            lightest.weight += weight.max(1);
            lightest.items.push(item);
        }
    }
    groups.into_iter().map(|group| group.items).collect()
}
