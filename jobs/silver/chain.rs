//! Runs a table's main pass together with those of the tables that read it, so that its rows are
//! not decoded again.
//!
//! Invariant: a chain only writes files ahead of time. Each table's job still runs in its turn, and
//! plans, gates and commits as if alone. It takes those files if they are what it would now write,
//! and all others are removed.

use std::collections::{BTreeMap, BTreeSet};

use super::compile::{CompiledTable, compile};
use super::execute::{Passes, SplitRows, Written};
use super::input::SilverInput;
use super::plan::Redo;
use super::program::OutputSchemas;
use super::reshape::Reshape;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::fingerprint;
use crate::base::yaml::Problems;
use crate::lake::{Files, Snapshot, Sources};
use crate::pipeline::{Job, Silver, SilverFrom, TableSpec};
use crate::run::Run;

/// Each holds a row group in memory on every thread.
const MOST_FOLLOWERS: usize = 4;

/// What one run has written ahead.
pub struct Chains<'a> {
    run: &'a Run,
    /// In the order of their jobs.
    tables: Vec<&'a TableSpec>,
    followers: BTreeMap<TableName, Follower>,
}

struct Follower {
    /// The table whose kept rows it takes, and its place among that pass's followers.
    leader: TableName,
    position: usize,
    /// A digest of its pass.
    recipe: String,
    /// Of its table when the pass began. An erasure since then has removed the files.
    version: Option<u64>,
    sources: BTreeSet<SourceId>,
    /// `None` until the pass has succeeded.
    written: Option<Written>,
}

impl<'a> Chains<'a> {
    pub fn new(run: &'a Run, tables: &[&'a TableSpec]) -> Chains<'a> {
        Chains {
            run,
            tables: tables.to_vec(),
            followers: BTreeMap::new(),
        }
    }

    /// Writes the rows of the stale sources, but for those that were written ahead.
    pub(super) fn write(
        &mut self,
        passes: &mut Passes,
        table: &CompiledTable,
        redo: &Redo,
    ) -> Result<Written> {
        let name = &passes.write.spec.name;
        let stale = &redo.stale;
        let mut stage = passes.main_pass_into(&table.program, &table.schemas)?;
        let (done, mut written) = self
            .take(name, &stage, passes.input, stale)
            .unwrap_or_default();

        let rest = stale - &done;
        // Rows that are only on trial are seldom news to the tables that read them.
        let may_lead = !redo.is_only_for_clock && !self.run.options.dry_run;
        if may_lead && !rest.is_empty() {
            let pass = LeadingPass {
                later: self.tables_from(name),
                sources: &rest,
            };
            stage.followers = self.enlist(&pass, name, &table.schemas);
        }
        let mut more = passes.split_rows(stage, &rest)?;
        self.keep(name, std::mem::take(&mut more.followers), &rest);

        written.merge(more);
        Ok(written)
    }

    /// Removes the files of the tables whose turn never came.
    pub fn discard_rest(&mut self) {
        while let Some(name) = self.followers.keys().next().cloned() {
            self.discard(&name);
        }
    }

    /// The sources that were written ahead, and their files.
    fn take(
        &mut self,
        name: &TableName,
        stage: &SplitRows,
        input: &SilverInput,
        stale: &BTreeSet<SourceId>,
    ) -> Option<(BTreeSet<SourceId>, Written)> {
        let follower = self.followers.get(name)?;
        let is_from_this_run = |id: &SourceId| {
            let source = input.sources.get(id);
            source.is_some_and(|source| source.revision == self.run.lake.run_id)
        };
        let is_usable = follower.written.is_some()
            && follower.sources.is_subset(stale)
            && follower.sources.iter().all(is_from_this_run)
            && follower.version == self.version_of(name)
            && follower.recipe == recipe_of(stage);
        if !is_usable {
            self.discard(name);
            return None;
        }

        let follower = self.followers.remove(name)?;
        tracing::debug!(
            "{name}: its rows were written along with {}",
            follower.leader
        );
        Some((follower.sources, follower.written?))
    }

    /// Also those of its own followers, which are made of its rows.
    fn discard(&mut self, name: &TableName) {
        self.followers.remove(name);
        for table in [name.clone(), name.side_table()] {
            if let Ok(table) = self.run.lake.last_seen(&table) {
                self.run.lake.discard_uncommitted(&table);
            }
        }

        let of_this = |(_, follower): &(&TableName, &Follower)| follower.leader == *name;
        while let Some((next, _)) = self.followers.iter().find(of_this) {
            self.discard(&next.clone());
        }
    }

    fn version_of(&self, name: &TableName) -> Option<u64> {
        self.run.lake.last_seen(name).ok()?.version
    }

    fn tables_from(&self, first: &TableName) -> Vec<&'a TableSpec> {
        let tables = self.tables.iter().copied();
        tables.skip_while(|spec| spec.name != *first).collect()
    }

    /// The passes that can follow that of `leader`.
    fn enlist(
        &mut self,
        pass: &LeadingPass,
        leader: &TableName,
        schemas: &OutputSchemas,
    ) -> Vec<SplitRows> {
        let mut stages = Vec::new();
        for spec in &pass.later {
            let has_room =
                self.followers.len() < MOST_FOLLOWERS && !self.followers.contains_key(&spec.name);
            // Any failure is left for the table's own job to report.
            if has_room
                && let Some(silver) = pass.follower_settings(spec, leader)
                && let Ok(Some((mut stage, own))) = prepare(self.run, spec, silver, leader, schemas)
            {
                let follower = Follower {
                    leader: leader.clone(),
                    position: stages.len(),
                    recipe: recipe_of(&stage),
                    version: self.version_of(&spec.name),
                    sources: pass.sources.clone(),
                    written: None,
                };
                self.followers.insert(spec.name.clone(), follower);
                stage.followers = self.enlist(pass, &spec.name, &own);
                stages.push(stage);
            }
        }
        stages
    }

    /// Holds what a pass over `sources` reports of the followers of `leader`.
    fn keep(
        &mut self,
        leader: &TableName,
        reports: Vec<Option<Written>>,
        sources: &BTreeSet<SourceId>,
    ) {
        for (position, report) in reports.into_iter().enumerate() {
            let found = self.followers.iter_mut().find(|(_, follower)| {
                follower.leader == *leader
                    && follower.position == position
                    && follower.sources == *sources
            });
            let Some(((name, follower), mut written)) = found.zip(report) else {
                continue;
            };
            let name = name.clone();
            let further = std::mem::take(&mut written.followers);
            follower.written = Some(written);
            self.keep(&name, further, sources);
        }
    }
}

/// The pass that reads stored rows, and so starts a chain.
struct LeadingPass<'p, 'a> {
    /// Its table, and those whose jobs come after.
    later: Vec<&'a TableSpec>,
    sources: &'p BTreeSet<SourceId>,
}

impl<'a> LeadingPass<'_, 'a> {
    /// Those of a table that is made row by row from `leader`, and needs nothing else that this run
    /// has yet to write.
    fn follower_settings(&self, spec: &'a TableSpec, leader: &TableName) -> Option<&'a Silver> {
        let Job::Silver(silver) = &spec.job else {
            return None;
        };
        let is_settled = |input: &TableName| {
            input.layer != Layer::Audit && !self.later.iter().any(|own| own.name == input.owner())
        };
        let mut others = spec.inputs.iter().filter(|input| *input != leader);
        let can_follow = matches!(&silver.from, SilverFrom::Table(from) if from == leader)
            && silver.merge.is_none()
            && silver.fixes.is_empty()
            && others.all(is_settled);
        can_follow.then_some(silver)
    }
}

/// A table's main pass over rows that `leader` has yet to write, and its schemas. `None` if it must
/// look at all of those rows first.
fn prepare(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    leader: &TableName,
    schemas: &OutputSchemas,
) -> Result<Option<(SplitRows, OutputSchemas)>> {
    let no_rows = Files {
        location: run.lake.table_location(leader),
        schema: schemas.kept.clone(),
        partition_by: schemas.partition_by.clone(),
        files: Vec::new(),
    };
    let mut coming = Snapshot::uncommitted(leader, no_rows, Sources::new());
    coming.state.sensitive = schemas.sensitive.clone();
    let write = run.look_ahead(spec, coming)?;
    let input = SilverInput::open(run, spec, silver, &write.inputs)?;
    let problems = Problems::default();
    let Some(reshape) = Reshape::resolve(spec, silver, &input.shape(), &|_| Ok(false), &problems)?
    else {
        return Ok(None);
    };

    let mut passes = Passes::new(run, &write, silver, &input, reshape);
    let table = compile(run, &write, silver, &mut passes)?;
    let program = &table.program;
    let compares_rows = program.rules.iter().any(|rule| !rule.queries.is_empty());
    if table.is_surveyed || compares_rows || program.looks_up(leader) {
        return Ok(None);
    }
    let stage = passes.main_pass_into(program, &table.schemas)?;
    Ok(Some((stage, table.schemas)))
}

fn recipe_of(stage: &SplitRows) -> String {
    fingerprint(&(&stage.evaluator, &stage.kept, &stage.rejects))
}
