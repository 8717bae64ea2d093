//! Gold: queries, aggregates, crosswalks, correlations and area weights. A table is redone when its
//! settings or any input have changed, and skipped otherwise.
//!
//! Each kind of table implements [`TableKind`], and has a line in [`kind_of`].

mod aggregate;
mod area_weights;
mod compile;
mod correlate;
mod crosswalk;
mod decide;
mod execute;
mod export;
mod kind;
mod outline;
mod partials;
mod planner;
mod repeated;
mod sql;

use self::area_weights::AreaWeights;
use self::compile::compile;
pub use self::correlate::{EXPLAINED, SIGNIFICANT};
pub use self::crosswalk::Allocate;
use self::decide::{GoldDecision, GoldFacts, decide};
use self::execute::{account, execute};
use self::export::{TableExport, fixed_width, geojson};
use self::kind::TableKind;
pub use self::outline::CheckedOutline;
use self::planner::GoldPlanner;
use self::sql::SqlTable;
use crate::base::error::Result;
use crate::base::progress::Progress;
use crate::base::yaml::Problems;
use crate::pipeline::{Gold, GoldKind, TableSpec};
use crate::run::{Outcome, Run, Shapes, check_partitions};

fn kind_of(gold: &Gold) -> Box<dyn TableKind + '_> {
    match &gold.kind {
        GoldKind::Sql(sql) => Box::new(SqlTable(sql)),
        GoldKind::Aggregate(settings) => Box::new(aggregate::AggregateTable(settings)),
        GoldKind::Crosswalk(settings) => Box::new(crosswalk::CrosswalkTable(settings)),
        GoldKind::Correlate(settings) => Box::new(correlate::CorrelateTable(settings)),
        GoldKind::AreaWeights { source, target } => Box::new(AreaWeights { source, target }),
    }
}

/// Notes the table's mistakes without reading a row, and adds the shapes that it will have.
pub fn check(
    run: &Run,
    spec: &TableSpec,
    gold: &Gold,
    shapes: &mut Shapes,
    problems: &Problems,
) -> Result<Option<CheckedOutline>> {
    if spec.inputs.iter().any(|name| shapes.get(name).is_none()) {
        return Ok(None);
    }
    let mut planner = GoldPlanner::without_rows(run, spec, shapes, problems)?;
    let Some(outline) = kind_of(gold).outline(&mut planner) else {
        return Ok(None);
    };
    run.plan_checks(spec, &outline.schema, shapes, Some(problems))?;
    let sensitive = outline.sensitive_columns(spec, shapes);
    check_partitions(&spec.partition_by, &outline.schema, &sensitive, problems);
    if let Some(settings) = gold.export.as_ref().filter(|_| planner.is_settled) {
        export::check(settings, &outline.schema, problems);
    }

    shapes.add(spec.name.clone(), outline.schema.clone(), sensitive.clone());
    if let Some(schema) = &outline.side_table {
        shapes.add(spec.name.side_table(), schema.clone(), sensitive);
    }
    Ok(Some(CheckedOutline::new(outline, spec, shapes)))
}

pub fn build(
    run: &Run,
    spec: &TableSpec,
    gold: &Gold,
    checked: Option<CheckedOutline>,
) -> Result<Outcome> {
    let write = run.begin_write(spec)?;
    let mut outcome = write.new_outcome();
    let program = compile(run, spec, &write, kind_of(gold), checked)?;

    let rebuild_reason = run.rebuild_reason(&write)?;
    let decision = decide(&GoldFacts {
        old: &write.table.state,
        new: &program.state,
        traits: &program.outline.traits,
        must_rebuild: rebuild_reason.is_some(),
        is_dry_run: run.options.dry_run,
    });
    if let GoldDecision::UpToDate = decision {
        return run.check_unchanged(&write, None, &program.checks, outcome);
    }
    if let Some(reason) = rebuild_reason {
        reason.report(&mut outcome);
    }
    outcome
        .warn_all(run.text_order_warnings(&write.inputs, &program.outline.traits.text_orderings)?);

    run.with_cleanup(&write, || {
        let _progress = Progress::start(&spec.name, None);
        let written = execute(run, &write, &program, decision, &mut outcome)?;
        let draft = account(run, &write, &program, written, &mut outcome)?;

        if let GoldDecision::RedoForClock = decision {
            run.commit_if_different(&write, draft, &program.checks, outcome)
        } else {
            run.gate_and_commit(&write, draft, &program.checks, outcome)
        }
    })
}

/// Writes the table's copies, if it has any and they are stale. Gives whether anything was written.
pub fn export(run: &Run, spec: &TableSpec, gold: &Gold, outcome: &mut Outcome) -> Result<bool> {
    let Some(settings) = &gold.export else {
        return Ok(false);
    };
    let Some(mut export) = TableExport::if_stale(run, &spec.name, settings)? else {
        return Ok(false);
    };
    if settings.csv {
        kind_of(gold).export_csv(&mut export)?;
    }
    if let Some(layout) = &settings.fixed_width {
        fixed_width::write(&mut export, layout)?;
    }
    if let Some(on_layer) = &settings.geojson {
        outcome.warn_all(geojson::write(&mut export, on_layer)?);
    }
    export.finish()?;
    Ok(true)
}
