//! Writes a gold table's files, and accounts for them. Nothing is committed here.

use std::collections::BTreeSet;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{Expr, LogicalPlan};

use super::compile::GoldProgram;
use super::decide::GoldDecision;
use super::kind::RowsRequest;
use super::partials::{ChosenWay, LEAST_ROWS, PartialAggregates, PartialFiles};
use super::planner::GoldPlanner;
use super::repeated::with_repeats_stored;
use crate::base::error::Result;
use crate::base::yaml::Problems;
use crate::lake::{Change, WriteRows};
use crate::pipeline::rules::Trip;
use crate::run::{Draft, Gate, Outcome, PendingWrite, Run};

/// The next versions of a table and of its side table.
pub struct GoldChanges {
    table: Change,
    side_table: Option<Change>,
    partials: PartialFiles,
    trips: Vec<Trip>,
}

pub fn execute(
    run: &Run,
    write: &PendingWrite,
    program: &GoldProgram,
    decision: GoldDecision,
    outcome: &mut Outcome,
) -> Result<GoldChanges> {
    let region_sets = run.region_sets(&program.region_sets)?;
    let session = run.session(write.inputs.values(), Vec::new(), &region_sets)?;
    let problems = Problems::default();
    let mut planner = GoldPlanner::new(run, session, program.spec, &program.shapes, &problems);

    let request = RowsRequest {
        run,
        write,
        side_table_schema: program.outline.side_table.as_ref(),
    };
    let rows = program.kind.rows(&request, &mut planner, outcome)?;
    let way = least_work(&request, program, &mut planner, rows.plan, decision)?;
    outcome.notes.extend(way.note);
    let mut plan = way.plan;
    let is_large = write
        .inputs
        .values()
        .any(|input| input.rows() >= LEAST_ROWS);
    if is_large && program.is_repeatable() {
        plan = with_repeats_stored(run, &planner, plan)?;
    }

    let schema = &program.outline.schema;
    let destination = run
        .lake
        .destination(&program.spec.name, schema, &program.partition_by)?;
    let added = planner.session.run(&plan, WriteRows(destination))?;
    Ok(GoldChanges {
        table: Change {
            partition_by: program.partition_by.clone(),
            ..Change::replacing(schema, added)
        },
        side_table: rows.side_table,
        partials: way.files,
        trips: rows.trips,
    })
}

/// A plan with the rows of `whole`: from each source's sums, from the periods of added files, or
/// else `whole` itself.
fn least_work(
    request: &RowsRequest,
    program: &GoldProgram,
    planner: &mut GoldPlanner,
    whole: LogicalPlan,
    decision: GoldDecision,
) -> Result<ChosenWay> {
    let RowsRequest { run, write, .. } = request;
    let plain = |plan, note| ChosenWay {
        plan,
        files: PartialFiles::new(),
        note,
    };
    let may_keep_parts =
        program.is_repeatable() && !run.options.dry_run && !reads_any(&whole, &write.sensitive)?;
    let basis = program.state.gold.basis.as_ref().filter(|_| may_keep_parts);
    let Some((input, basis)) = program.kind.main_input(write).zip(basis) else {
        return Ok(plain(whole, None));
    };

    let published = Some(&write.table.state).filter(|_| !matches!(decision, GoldDecision::Afresh));
    let partials = PartialAggregates::new(run, planner, input, basis, published);
    let is_large = partials.is_some();
    if let Some(way) = partials
        .map(|partials| partials.rewrite(&whole))
        .transpose()?
        .flatten()
    {
        return Ok(way);
    }

    if let GoldDecision::Extend(extension) = decision
        && let Some(plan) = program.kind.extended(request, planner, &whole, extension)?
    {
        return Ok(plain(
            plan,
            Some("redid only the periods of the new files".into()),
        ));
    }
    let note = (is_large && write.table.exists()).then(|| {
        format!(
            "read all of {}: only counts, sums, means, minima and maxima of one table, in far \
             fewer groups than rows, are kept for each file",
            input.name
        )
    });
    Ok(plain(whole, note))
}

/// The groups of a source's sums could be the values of such a column.
fn reads_any(plan: &LogicalPlan, columns: &BTreeSet<String>) -> Result<bool> {
    let mut reads = false;
    if !columns.is_empty() {
        plan.apply_with_subqueries(|node| {
            let expressions = node.expressions();
            let mut read = expressions.iter().flat_map(Expr::column_refs);
            reads |= read.any(|column| columns.contains(&column.name));
            Ok(TreeNodeRecursion::Continue)
        })?;
    }
    Ok(reads)
}

/// Counts what was read and written, and finds the gates that it trips.
pub fn account(
    run: &Run,
    write: &PendingWrite,
    program: &GoldProgram,
    written: GoldChanges,
    outcome: &mut Outcome,
) -> Result<Draft> {
    outcome.rows_read = write.inputs.values().map(|input| input.rows()).sum();
    outcome.rows_written = written.table.added.iter().map(|file| file.rows).sum();

    let mut trips = written.trips;
    if let Some(change) = &written.side_table {
        trips.extend(
            program
                .kind
                .account_for_side_table(run, write, change, outcome)?,
        );
    }
    let gate_of = |trip| Gate {
        trip,
        content: program.state.lineage.clone(),
    };
    let mut state = program.state.clone();
    state.gold.partials = written.partials;
    Ok(Draft {
        change: written.table,
        side_table: written.side_table,
        state,
        gates: trips.into_iter().map(gate_of).collect(),
        rule_rows: Vec::new(),
    })
}
