//! Keeps each source's counts, sums, minima and maxima, so that an aggregate over a large table
//! reads only the sources that are new or have changed.
//!
//! Invariant: the files in `GoldState::partials` hold the partial results of exactly the revisions
//! in the state's `basis`, with which they are committed. Files that are lost are only a cost.

mod row_wise;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, cast, ident, lit,
};
use indexmap::IndexSet;

use self::row_wise::{RowWise, part_of};
use super::outline::stored_schema;
use super::planner::GoldPlanner;
use crate::base::error::{Kind, Result};
use crate::base::identity::SourceId;
use crate::base::location::Location;
use crate::base::text::{counted, fingerprint};
use crate::engine::SplitAggregate;
use crate::lake::{Basis, DataFile, Files, PARTIALS_FOLDER, Snapshot, TableState, WriteRows};
use crate::run::Run;
use crate::storage;

/// A smaller input is read again in no time.
pub const LEAST_ROWS: u64 = 100_000;
/// Partial results must be so many times fewer than the rows.
const LEAST_REDUCTION: u64 = 10;

pub type PartialFiles = BTreeMap<String, Vec<DataFile>>;

/// One table's build.
pub struct PartialAggregates<'a, 'p> {
    run: &'a Run,
    planner: &'a mut GoldPlanner<'p>,
    input: &'a Snapshot,
    folder: Location,
    earlier: Option<EarlierPartials<'a>>,
    /// The different plans of partial results, in the order in which the query has them.
    plans: IndexSet<LogicalPlan>,
    kept: PartialFiles,
    has_reused: bool,
}

/// Those that the table has, under the same settings.
struct EarlierPartials<'a> {
    files: &'a PartialFiles,
    /// The sources to add up now.
    stale: BTreeSet<SourceId>,
    /// Those whose earlier results no longer hold.
    dropped: BTreeSet<SourceId>,
}

impl<'a> EarlierPartials<'a> {
    fn of(published: &'a TableState, new: &Basis) -> Option<Self> {
        let old = published
            .gold
            .basis
            .as_ref()
            .filter(|old| old.settings == new.settings)?;
        let not_in = |basis: &Basis, other: &Basis| {
            let revisions = basis.revisions.iter();
            let differing =
                revisions.filter(|(name, revision)| other.revisions.get(*name) != Some(revision));
            differing.map(|(name, _)| name.clone()).collect()
        };
        Some(EarlierPartials {
            files: &published.gold.partials,
            stale: not_in(new, old),
            dropped: not_in(old, new),
        })
    }
}

/// A plan for the table's rows, and the partial results that it reads.
pub struct ChosenWay {
    pub plan: LogicalPlan,
    pub files: PartialFiles,
    /// What was spared, if anything.
    pub note: Option<String>,
}

impl<'a, 'p> PartialAggregates<'a, 'p> {
    /// `published` is the table's state, unless nothing of it may be used. `None` where no partial
    /// results are worth keeping.
    pub fn new(
        run: &'a Run,
        planner: &'a mut GoldPlanner<'p>,
        input: &'a Snapshot,
        basis: &Basis,
        published: Option<&'a TableState>,
    ) -> Option<Self> {
        let sources = &basis.revisions;
        let is_worth_it = input.rows() >= LEAST_ROWS && sources.len() > 1;
        (is_worth_it && sources.keys().all(|source| source.file().is_some())).then(|| {
            PartialAggregates {
                run,
                folder: run
                    .lake
                    .write_location(&planner.spec.name)
                    .join(PARTIALS_FOLDER),
                planner,
                input,
                earlier: published.and_then(|published| EarlierPartials::of(published, basis)),
                plans: IndexSet::new(),
                kept: PartialFiles::new(),
                has_reused: false,
            }
        })
    }

    /// `None` if none of its aggregates can be split.
    pub fn rewrite(mut self, whole: &LogicalPlan) -> Result<Option<ChosenWay>> {
        let rewritten = whole.clone().transform_down(|node| {
            let combined = match &node {
                LogicalPlan::Aggregate(aggregate) => self.combined(aggregate)?,
                _ => None,
            };
            Ok(match combined {
                Some(plan) => Transformed::new(plan, true, TreeNodeRecursion::Jump),
                None => Transformed::no(node),
            })
        })?;

        let note = self.earlier.filter(|_| self.has_reused).map(|earlier| {
            format!(
                "added up {} of {}, and kept the sums of the others",
                earlier.stale.len(),
                counted(self.input.state.sources.len() as u64, "file")
            )
        });
        Ok(rewritten.transformed.then_some(ChosenWay {
            plan: rewritten.data,
            files: self.kept,
            note,
        }))
    }

    fn combined(&mut self, aggregate: &Aggregate) -> Result<Option<LogicalPlan>> {
        let Some((rows, split)) =
            RowWise::beneath(aggregate, &self.input.name).zip(SplitAggregate::of(aggregate))
        else {
            return Ok(None);
        };
        let of_all =
            split.partial_results(rows.over(self.input.contents(), None, self.planner.zone)?)?;
        // A plan's text leaves out the settings of its functions, so two plans may share one.
        let (number, _) = self.plans.insert_full(of_all.clone());
        let shape = fingerprint(&(number, of_all.display_indent().to_string()));
        if let Some(files) = self.kept.get(&shape) {
            return Ok(Some(split.combine(self.scan(&shape, files, &of_all)?)?));
        }

        let partial_results = match self.updated(&shape, &rows, &split)? {
            Some(updated) => updated,
            None if self.has_few_groups(aggregate)? => of_all.clone(),
            None => return Ok(None),
        };
        let schema = stored_schema(of_all.schema().as_arrow(), true);
        let destination = self
            .run
            .lake
            .destination_at(self.folder.clone(), &schema, &[])?;
        let session = &self.planner.session;
        let written: Vec<DataFile> = match session.run(&partial_results, WriteRows(destination)) {
            // It may fail only in groups that the whole query leaves out.
            Err(error) if error.kind == Kind::Usage => return Ok(None),
            written => written?,
        };

        let stored = self.scan(&shape, &written, &of_all)?;
        let files = written.into_iter().map(|file| DataFile {
            stats: None,
            ..file
        });
        self.kept.insert(shape, files.collect());
        Ok(Some(split.combine(stored)?))
    }

    /// The earlier results that still hold, and those of the stale sources.
    fn updated(
        &mut self,
        shape: &str,
        rows: &RowWise,
        split: &SplitAggregate,
    ) -> Result<Option<LogicalPlan>> {
        let Some((earlier, files)) = self
            .earlier
            .as_ref()
            .and_then(|earlier| Some((earlier, earlier.files.get(shape)?)))
        else {
            return Ok(None);
        };
        for file in files {
            if storage::stat(&self.folder.join(&file.path))?
                .is_none_or(|found| found.size != file.size)
            {
                return Ok(None);
            }
        }

        let stale_files = Files {
            files: self
                .input
                .files_of(&earlier.stale)
                .into_iter()
                .cloned()
                .collect(),
            ..self.input.contents()
        };
        let of_stale = split.partial_results(rows.over(
            stale_files,
            Some(&earlier.stale),
            self.planner.zone,
        )?)?;
        let mut kept = LogicalPlanBuilder::from(self.scan(shape, files, &of_stale)?);
        if !earlier.dropped.is_empty() {
            let dropped = earlier
                .dropped
                .iter()
                .map(|source| lit(part_of(source)))
                .collect();
            kept = kept.filter(ident(SplitAggregate::PART).in_list(dropped, true))?;
        }

        self.has_reused = true;
        Ok(Some(kept.union(of_stale)?.build()?))
    }

    /// Stored partial results, in the types that `planned` gives them.
    fn scan(&self, shape: &str, files: &[DataFile], planned: &LogicalPlan) -> Result<LogicalPlan> {
        let stored = Files {
            location: self.folder.clone(),
            schema: stored_schema(planned.schema().as_arrow(), true),
            partition_by: Vec::new(),
            files: files.to_vec(),
        };
        let source = provider_as_source(stored.provider(self.planner.zone));
        let as_planned = |field: &Arc<Field>| {
            cast(ident(field.name()), field.data_type().clone()).alias(field.name())
        };
        let columns: Vec<Expr> = planned.schema().fields().iter().map(as_planned).collect();
        // The optimiser tells scans apart by their names.
        Ok(
            LogicalPlanBuilder::scan(format!("_partials_{shape}"), source, None)?
                .project(columns)?
                .build()?,
        )
    }

    /// By the first rows, of which every source is taken to have as many groups.
    fn has_few_groups(&self, aggregate: &Aggregate) -> Result<bool> {
        let rows_each = self.input.rows() / self.input.state.sources.len() as u64;
        let sample = rows_each.min(LEAST_ROWS);
        let mut groups = 1;
        if !aggregate.group_expr.is_empty() {
            let keys = LogicalPlanBuilder::from(aggregate.input.clone())
                .limit(0, Some(sample as usize))?
                .aggregate(aggregate.group_expr.clone(), Vec::<Expr>::new())?;
            groups = 0;
            self.planner.session.stream(&keys.build()?, &mut |batch| {
                groups += batch.num_rows() as u64;
                Ok(())
            })?;
        }
        Ok(groups * LEAST_REDUCTION <= sample)
    }
}
