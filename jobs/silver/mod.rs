//! Silver: types rows, applies the rules, and keeps every reject with its reason.
//!
//! `compile` turns a table's spec into a program. `plan` decides which source files to redo.
//! `execute` runs the program on them, and `account` checks the counts and judges the gates.

mod account;
mod compile;
mod execute;
mod export;
mod missing;
mod plan;
mod preview;
mod program;

use self::account::account;
pub use self::compile::check;
use self::compile::{CompiledTable, compile};
use self::execute::Passes;
pub use self::execute::decoders;
pub use self::export::export;
use self::plan::{Redo, SilverFacts, SilverPlan, plan};
use crate::base::error::{Error, Result};
use crate::base::text::counted;
use crate::lake::{Change, SilverState, Snapshot, TableState};
use crate::pipeline::{Silver, TableSpec};
use crate::run::{Draft, Outcome, PendingWrite, Run, Status};

pub fn build(run: &Run, spec: &TableSpec, silver: &Silver) -> Result<Outcome> {
    let write = run.begin_write(spec)?;
    let mut outcome = Outcome::new(&spec.name);
    let mut passes = Passes::new(run, &write, silver)?;
    let table = compile(run, &write, silver, &mut passes)?;

    let rebuild_reason = run.rebuild_reason(&write)?;
    let facts = SilverFacts {
        published: &write.table.state,
        input: &passes.input.state,
        fingerprint: &table.fingerprint.digest(),
        must_rebuild: rebuild_reason.is_some() || !table.fits_rejects(&write),
        reads_clock: table.program.traits().reads_clock,
        is_dry_run: run.options.dry_run,
    };
    let redo = match plan(&facts) {
        SilverPlan::UpToDate => return check_unchanged(run, &write, &table, outcome),
        SilverPlan::Redo(redo) => redo,
    };

    table.inference.report(&mut outcome);
    if let Some(reason) = rebuild_reason {
        reason.report(&mut outcome);
    }
    outcome.warn_all(input_warnings(run, &passes, &table)?);

    let removed = redo.removed.len() as u64;
    let mut outcome =
        run.with_cleanup(&write, || redo_files(run, passes, &table, redo, outcome))?;
    if removed > 0 && outcome.status != Status::Blocked {
        outcome.notes.push(format!(
            "dropped the rows of {}, which {} no longer holds",
            counted(removed, "file"),
            silver.from
        ));
    }
    Ok(outcome)
}

/// No row is redone, but a table that only a table check reads may have changed.
fn check_unchanged(
    run: &Run,
    write: &PendingWrite,
    table: &CompiledTable,
    outcome: Outcome,
) -> Result<Outcome> {
    let published = &write.table.state;
    let state = table.fingerprint.stamp(&write.inputs, published.clone());
    let amended = (state.inputs != published.inputs).then_some(state);
    run.check_unchanged(write, amended, &table.checks, outcome)
}

/// Executes, accounts and commits.
fn redo_files(
    run: &Run,
    mut passes: Passes,
    table: &CompiledTable,
    mut redo: Redo,
    mut outcome: Outcome,
) -> Result<Outcome> {
    let write = passes.write;
    let published = &write.table.state;

    let mark_digests = passes.mark(&table.program, &redo.stale)?;
    redo.add_files_with_new_marks(published, &passes.input.state, &mark_digests);
    let written = passes.split_rows(&table.program, &table.schemas, &redo.stale)?;

    let accounts = account(write.spec, table, &passes.input, &redo.stale, &written)?;
    accounts.report(&mut outcome);

    let state = TableState {
        sources: accounts.sources_after(
            published,
            &passes.input.state,
            &mark_digests,
            &run.lake.run_id,
        ),
        silver: SilverState {
            surveys: table.surveys.clone(),
        },
        ..TableState::default()
    };
    let state = table.fingerprint.stamp(&write.inputs, state);
    let kept = Change {
        schema: table.schemas.kept.clone(),
        partition_by: table.schemas.partition_by.clone(),
        dropped: redo.dropped(),
        added: written.kept,
    };
    let rejects = Change {
        schema: table.schemas.rejects.clone(),
        partition_by: Vec::new(),
        dropped: redo.dropped(),
        added: written.rejects,
    };
    if run.options.dry_run {
        outcome.changes = preview::compare(run, write, &rejects, &state)?;
    }

    let draft = Draft {
        change: kept,
        side_table: Some(rejects),
        state,
        gates: accounts.gates,
        rule_rows: accounts.rule_rows,
    };
    if redo.is_only_for_clock {
        run.commit_if_different(write, draft, &table.checks, outcome)
    } else {
        run.gate_and_commit(write, draft, &table.checks, outcome)
    }
}

fn input_warnings(run: &Run, passes: &Passes, table: &CompiledTable) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    for names in table.program.untyped_orderings() {
        let columns: Vec<_> = names
            .into_iter()
            .map(|name| (&passes.input, name))
            .collect();
        warnings.extend(run.text_order_warning(&columns)?);
    }
    warnings.extend(check_foreign_rows(&passes.input)?);
    Ok(warnings)
}

/// Rows that another tool put into the input belong to no source file, and would be passed over.
/// Rows that it removed are only warned of.
fn check_foreign_rows(input: &Snapshot) -> Result<Option<String>> {
    let name = &input.name;
    let held = input.rows();
    let recorded = input.state.rows();
    if held > recorded {
        return Err(Error::input(format!(
            "another tool added {} to {name}; remove them, or rebuild that table with \
             --full-refresh",
            counted(held - recorded, "row")
        )));
    }
    if held < recorded {
        let rows = counted(recorded - held, "row");
        return Ok(Some(format!("another tool removed {rows} from {name}")));
    }
    Ok(None)
}
