//! Makes every table that is built on some bronze tables follow an erasure or a rollback.
//!
//! Invariant: only gates that the change itself trips are passed. Those are the gates of a table
//! that was up to date before, and that gets no other news from its inputs. Any other table faces
//! its gates as in a run, and if it is held back it still loses the rows.

use std::collections::BTreeSet;

use super::Workflow;
use super::execute::export;
use super::health::reasons_of_its_own;
use super::unfinished::{Unfinished, bronze_revisions};
use crate::base::error::{Error, Kind, Result};
use crate::base::table_name::{Layer, TableName};
use crate::base::yaml::Problems;
use crate::pipeline::TableSpec;
use crate::run::{Outcome, Run, Strike};

pub struct Propagation {
    marker: Unfinished,
    /// The tables that have published more than the change.
    with_other_news: BTreeSet<TableName>,
    /// Those that a gate or a failure holds back.
    pub held: Vec<TableName>,
}

impl Propagation {
    /// Must come before bronze is changed. `command` tells this change from others.
    pub fn begin(run: &Run, command: &str, tables: &[TableName]) -> Result<Propagation> {
        let revisions = bronze_revisions(run)?;
        let mut marker = match Unfinished::read(run, command)? {
            Some(earlier) if earlier.is_undisturbed(&revisions) => earlier,
            _ => Unfinished {
                command: command.into(),
                tables: tables.to_vec(),
                current: current_tables(run)?,
                revisions,
                runs: Vec::new(),
            },
        };
        marker.runs.push(run.lake.run_id.clone());
        run.lake.begin_writing()?;
        marker.write(run)?;
        Ok(Propagation {
            marker,
            with_other_news: BTreeSet::new(),
            held: Vec::new(),
        })
    }

    /// `names` are in running order.
    pub fn update(
        &mut self,
        run: &mut Run,
        names: &[TableName],
        strike: &Strike,
        report: &mut dyn FnMut(Outcome),
    ) -> Result<()> {
        for name in names {
            if !run.lake.open(name)?.exists() && !run.lake.open(&name.blocked())?.exists() {
                continue;
            }
            let mut inputs = spec_of(run, name)?.inputs.iter();
            let is_own_change = self.marker.current.contains(name)
                && !inputs.any(|input| self.with_other_news.contains(&input.owner()));

            run.options.force = is_own_change;
            let built = build(run, name, report);
            run.options.force = false;
            match built {
                Ok(()) if is_own_change => {}
                Ok(()) => drop(self.with_other_news.insert(name.clone())),
                Err(error) if matches!(error.kind, Kind::Retry | Kind::Conflict) => {
                    return Err(error);
                }
                Err(error) => {
                    hold(run, spec_of(run, name)?, strike, &error, report)?;
                    self.held.push(name.clone());
                }
            }
        }
        run.audit.flush(&run.lake, &run.engine)
    }

    pub fn finish(self, run: &Run) -> Result<()> {
        self.marker.finish(run)
    }
}

fn spec_of<'a>(run: &'a Run, name: &TableName) -> Result<&'a TableSpec> {
    run.pipeline
        .table(name)
        .ok_or_else(|| Error::bug("a table is not declared"))
}

fn current_tables(run: &Run) -> Result<BTreeSet<TableName>> {
    let mut current = BTreeSet::new();
    for spec in run.pipeline.select(&[Layer::Silver, Layer::Gold], &[])? {
        let table = run.lake.open(&spec.name)?;
        let is_blocked = !run
            .lake
            .open(&spec.name.blocked())?
            .state
            .blocked
            .held_back
            .is_empty();
        if table.exists() && !is_blocked && reasons_of_its_own(run, spec, &table)?.is_empty() {
            current.insert(spec.name.clone());
        }
    }
    Ok(current)
}

fn build(run: &Run, name: &TableName, report: &mut dyn FnMut(Outcome)) -> Result<()> {
    Workflow::check(run, Layer::JOBS, &[name.to_string()], Problems::default())?.execute(report)
}

fn hold(
    run: &Run,
    spec: &TableSpec,
    strike: &Strike,
    error: &Error,
    report: &mut dyn FnMut(Outcome),
) -> Result<()> {
    let struck = run
        .strike(spec, strike)
        .map_err(|error| error.at(&spec.name))?;
    let has_failed = error.kind != Kind::Blocked;
    if has_failed {
        tracing::warn!("{error}");
    }
    if let Some(mut outcome) = struck {
        if has_failed {
            // Or the commit would count as the table's recovery.
            run.record_failure(spec, error)?;
        } else {
            export(run, spec, &mut outcome)?;
        }
        report(outcome);
    }
    Ok(())
}
