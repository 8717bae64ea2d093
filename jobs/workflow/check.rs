//! Finds every mistake that needs no row, before anything is written.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::halt::Halt;
use super::upstream::{Statuses, blocked_upstream};
use super::{Workflow, failure};
use crate::base::error::{Error, Kind, Result};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::unknown;
use crate::base::yaml::Problems;
use crate::pipeline::{Job, TableSpec};
use crate::run::{Run, Shapes, marked_in_bronze};
use crate::{bronze, gold, silver};

impl<'a> Workflow<'a> {
    /// Takes the tables of `layers`, or those of them that are `named`. `problems` holds the
    /// pipeline file's own mistakes, so that all are reported at once.
    pub fn check(
        run: &'a Run,
        layers: &[Layer],
        named: &[String],
        problems: Problems,
    ) -> Result<Workflow<'a>> {
        let tables = run.pipeline.select(layers, named)?;
        run.lake.allow_replacing(replaceable(run, &tables));
        let mut workflow = Workflow {
            run,
            tables: tables.clone(),
            bronze_plans: BTreeMap::new(),
            gold_outlines: BTreeMap::new(),
            halted: BTreeMap::new(),
            shapes: Shapes::default(),
        };

        let mut failures = Vec::new();
        let mut mistaken = Vec::new();
        for &spec in &tables {
            let mistakes_before = problems.count();
            let result = workflow.check_table(spec, &problems);
            if problems.count() > mistakes_before || matches!(spec.job, Job::Broken) {
                mistaken.push(spec);
            }
            if let Some(reason) = workflow.halted_input(spec) {
                workflow
                    .halted
                    .insert(spec.name.clone(), Halt::Waiting(reason));
            } else if let Err(error) = result {
                // A store that is down would fail for every table in turn.
                let is_last = error.kind == Kind::Retry;
                workflow
                    .halted
                    .insert(spec.name.clone(), Halt::Failed(error.clone()));
                failures.push((spec, error));
                if is_last {
                    break;
                }
            }
        }

        if let Err(error) = problems.into_result() {
            let at_fault = if mistaken.is_empty() {
                &tables
            } else {
                &mistaken
            };
            failure::record(run, at_fault, &error);
            return Err(error);
        }

        let names_files = !run.options.forget.is_empty() || !run.options.reload.is_empty();
        let mut ends_run = names_files || workflow.halted.len() == tables.len();
        for (spec, error) in failures {
            ends_run |= error.kind != Kind::Input;
            let error = failure::of_table(run, spec, error);
            workflow
                .halted
                .insert(spec.name.clone(), Halt::Failed(error));
        }
        if ends_run {
            workflow.check_none_failed()?;
        }
        workflow.check_named_files()?;
        Ok(workflow)
    }

    fn check_table(&mut self, spec: &'a TableSpec, problems: &Problems) -> Result<()> {
        let run = self.run;
        match run.check_owner(&spec.name) {
            // Trying an edited copy of a pipeline is what a dry run is for.
            Err(error) if run.options.dry_run && error.kind == Kind::Usage => {
                tracing::warn!("{error}")
            }
            result => result?,
        }
        self.add_shapes_of_outside_inputs(spec)?;

        match &spec.job {
            Job::Bronze(bronze) => {
                let plan = bronze::Plan::new(run, spec, bronze)?;
                if let Some(reason) = plan.reason_to_wait() {
                    self.halted
                        .insert(spec.name.clone(), Halt::Waiting(reason.clone()));
                    self.bronze_plans.insert(&spec.name, plan);
                    return Ok(());
                }
                let schema = plan.schema(run)?;
                bronze::check_sensitive(bronze, &schema, problems);
                let sensitive = marked_in_bronze(bronze, &schema);
                self.shapes.add(spec.name.clone(), schema, sensitive);
                self.bronze_plans.insert(&spec.name, plan);
                Ok(())
            }
            Job::Silver(silver) => silver::check(run, spec, silver, &mut self.shapes, problems),
            Job::Gold(gold) => {
                if let Some(outline) = gold::check(run, spec, gold, &mut self.shapes, problems)? {
                    self.gold_outlines.insert(&spec.name, outline);
                }
                Ok(())
            }
            Job::Broken => Ok(()),
        }
    }

    /// An input that this run does not build must exist, unless a gate is why it does not.
    fn add_shapes_of_outside_inputs(&mut self, spec: &TableSpec) -> Result<()> {
        for input in &spec.inputs {
            let is_built_here = self.tables.iter().any(|table| table.name == input.owner());
            if is_built_here || self.shapes.get(input).is_some() {
                continue;
            }
            match self.run.open_existing(input) {
                Ok(table) => {
                    let sensitive = self.run.sensitive_columns(&table);
                    self.shapes
                        .add(input.clone(), table.schema.clone(), sensitive);
                }
                Err(error) => {
                    if blocked_upstream(self.run, spec, &Statuses::new())?.is_none() {
                        return Err(error);
                    }
                }
            }
        }
        Ok(())
    }

    fn check_named_files(&self) -> Result<()> {
        let plans = self.bronze_plans.values();
        let held: BTreeSet<&str> = plans.flat_map(bronze::Plan::held_files).collect();
        let options = &self.run.options;
        for (flag, files) in [("--forget", &options.forget), ("--reload", &options.reload)] {
            if let Some(file) = files.iter().find(|file| !held.contains(file.as_str())) {
                return Err(Error::usage(unknown("source file", file, &held)).at(flag));
            }
        }
        Ok(())
    }
}

/// `--full-refresh` needs nothing from a silver or gold table, so it may replace one that cannot be
/// used. Bronze may hold the only copy of files that are gone, so it takes `--drop-missing` too.
fn replaceable(run: &Run, tables: &[&TableSpec]) -> HashSet<TableName> {
    let mut names = HashSet::new();
    for spec in tables {
        let may_lose_rows = spec.name.layer != Layer::Bronze || run.options.drop_missing;
        if run.options.full_refresh && may_lose_rows {
            names.extend(spec.family());
        }
    }
    names
}
