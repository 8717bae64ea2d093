//! Writes a gold table's files, and accounts for them. Nothing is committed here.

use super::compile::GoldProgram;
use super::decide::Extension;
use super::kind::RowsRequest;
use super::planner::GoldPlanner;
use crate::base::error::Result;
use crate::base::yaml::Problems;
use crate::lake::{Change, WriteRows};
use crate::run::{Draft, Outcome, PendingWrite, Run};

/// The next versions of a table and of its side table.
pub struct GoldChanges {
    table: Change,
    side_table: Option<Change>,
}

pub fn execute(
    run: &Run,
    write: &PendingWrite,
    program: &GoldProgram,
    extension: Option<Extension>,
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
        extension,
    };
    let rows = program.kind.rows(&request, &mut planner, outcome)?;

    let schema = &program.outline.schema;
    let destination = run
        .lake
        .destination(&program.spec.name, schema, &program.partition_by)?;
    let added = planner.session.run(&rows.plan, WriteRows(destination))?;
    Ok(GoldChanges {
        table: Change {
            partition_by: program.partition_by.clone(),
            ..Change::replacing(schema, added)
        },
        side_table: rows.side_table,
    })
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

    let lineage = &program.state.lineage;
    let gates = match &written.side_table {
        Some(change) => program
            .kind
            .account_for_side_table(run, write, change, lineage, outcome)?,
        None => Vec::new(),
    };
    Ok(Draft {
        change: written.table,
        side_table: written.side_table,
        state: program.state.clone(),
        gates,
        rule_rows: Vec::new(),
    })
}
