//! Silver: types rows, applies the rules, and keeps every reject with its reason.
//!
//! `input`, `fixes` and `reshape` say what rows there are. `compile` turns a table's spec into a program.
//! `plan` decides which sources to redo. `execute` runs the program on them, and `account` checks
//! the counts and judges the gates. For a table with `merge`, `keyed` takes the kept rows as
//! changes. `chain` lets one pass write the tables that follow too.

mod absent_paths;
mod account;
mod chain;
mod compile;
mod contracts;
mod decimal_comma;
mod execute;
mod export;
mod fixes;
mod input;
mod inspect;
mod keyed;
mod merge;
mod missing;
mod plan;
mod preview;
mod program;
mod recount;
mod reshape;

use std::collections::BTreeSet;

use self::account::{Workings, account};
pub use self::chain::Chains;
pub use self::compile::check;
use self::compile::{CompiledTable, compile};
pub use self::execute::decoders;
use self::execute::{Passes, Written};
pub use self::export::export;
use self::fixes::Fixes;
pub use self::fixes::{Fix, Replacement, sheet_lines, sheets};
use self::input::{Origins, SilverInput, is_query_current};
pub use self::inspect::{Successor, Unstored, fix_sheet, has_other_fixes, row_story};
use self::keyed::MergedTable;
use self::plan::{Redo, SilverFacts, SilverPlan, plan};
pub use self::recount::{InputRecount, recount_input};
use crate::base::error::Result;
use crate::base::text::counted;
use crate::lake::{Change, SilverState, TableState};
use crate::pipeline::{Silver, TableSpec};
use crate::run::{Draft, Outcome, PendingWrite, Run, Shapes, Status, input_revisions};

pub fn build(run: &Run, spec: &TableSpec, silver: &Silver, chains: &mut Chains) -> Result<Outcome> {
    let write = run.begin_write(spec)?;
    let mut outcome = write.new_outcome();
    let rebuild_reason = run.rebuild_reason(&write)?;

    // A query's sources are known only once it has run, so this must be asked first.
    if silver.from.is_query()
        && rebuild_reason.is_none()
        && is_query_current(run, spec, &write.table.state, &write.inputs)
    {
        let checks = run.plan_checks(
            spec,
            &write.table.schema,
            &Shapes::of(run, &write.inputs),
            None,
        )?;
        return run.check_unchanged(&write, None, &checks, outcome);
    }

    let input = SilverInput::open(run, spec, silver, &write.inputs)?;
    let mut passes = Passes::open(run, &write, silver, &input)?;
    let table = compile(run, &write, silver, &mut passes)?;

    let fingerprint = table.fingerprint.digest();
    let must_rebuild = rebuild_reason.is_some() || !table.fits_rejects(&write);
    let may_keep_rows =
        !must_rebuild && !table.reads_clock && write.table.state.fingerprint == fingerprint;
    let with_new_answers = if may_keep_rows {
        passes.sources_with_new_answers(&table.program)?
    } else {
        BTreeSet::new()
    };
    let facts = SilverFacts {
        published: &write.table.state,
        input: &input.sources,
        with_new_answers: &with_new_answers,
        fingerprint: &fingerprint,
        must_rebuild,
        reads_clock: table.reads_clock,
        is_dry_run: run.options.dry_run,
    };
    let redo = match plan(&facts) {
        SilverPlan::UpToDate => {
            let published = &write.table.state.sources;
            outcome.warn_all(
                input
                    .fixes
                    .iter()
                    .flat_map(|fixes| fixes.warnings(published)),
            );
            return check_unchanged(run, &write, &table, outcome);
        }
        SilverPlan::Redo(redo) => redo,
    };

    table.inference.report(&mut outcome);
    if !with_new_answers.is_empty() {
        let files = counted(with_new_answers.len() as u64, "file");
        outcome.notes.push(format!(
            "redid {files} to which a lookup now gives other answers"
        ));
    }
    if let Some(reason) = rebuild_reason {
        reason.report(&mut outcome);
    }
    outcome.warn_all(input_warnings(run, &write, &input, &table)?);

    let removed = redo.removed.len() as u64;
    let mut outcome = run.with_cleanup(&write, || {
        redo_sources(run, silver, passes, &table, redo, chains, outcome)
    })?;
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
    let has_new_inputs = published.inputs != input_revisions(&write.inputs);
    let amended = has_new_inputs.then(|| table.fingerprint.stamp(&write.inputs, published.clone()));
    run.check_unchanged(write, amended, &table.checks, outcome)
}

/// Executes, accounts and commits.
fn redo_sources(
    run: &Run,
    silver: &Silver,
    mut passes: Passes,
    table: &CompiledTable,
    mut redo: Redo,
    chains: &mut Chains,
    mut outcome: Outcome,
) -> Result<Outcome> {
    let write = passes.write;
    let input = passes.input;
    let published = &write.table.state;

    if silver.merge.is_some() && !redo.is_whole && !keyed::is_intact(&write.table)? {
        redo.make_whole(&input.sources);
        let note = "rebuilt, as another tool has compacted it or removed its record of deletes";
        outcome.notes.push(note.into());
    }
    let mark_digests = passes.mark(&table.program, &redo)?;
    redo.add_files_with_new_marks(published, &input.sources, &mark_digests);
    let (written, merged) = write_rows(run, silver, &mut passes, table, &redo, chains)?;

    let accounts = account(&Workings {
        spec: write.spec,
        silver,
        table,
        input,
        origins: &Origins::open(run, silver, &write.inputs)?,
        stale: &redo.stale,
        written: &written,
    })?;
    if let Some(merge) = &silver.merge {
        outcome.warn_all(keyed::advice::warnings(
            &mut passes,
            silver,
            merge,
            &table.program,
        )?);
    }
    let mut sources = accounts.sources_after(
        &published.sources,
        &input.sources,
        &mark_digests,
        &run.lake.run_id,
    );
    accounts.report(&mut outcome);
    if let Some(merged) = &merged {
        merged.settle(&mut sources, &run.lake.run_id, &mut outcome)?;
    }
    absent_paths::check(&mut passes, table, &sources)?;
    let no_fixes = Fixes::default();
    let fixes = input.fixes.as_ref().unwrap_or(&no_fixes);
    outcome.warn_all(fixes.warnings(&sources));
    fixes.report_changes(&published.sources, &sources, &mut outcome);

    let state = TableState {
        sources,
        sensitive: table.schemas.sensitive.clone(),
        silver: SilverState {
            surveys: table.surveys.clone(),
            reads_clock: table.reads_clock,
            tombstones: merged
                .as_ref()
                .map(MergedTable::tombstones)
                .unwrap_or_default(),
        },
        ..TableState::default()
    };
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
    let mut draft = Draft {
        change: kept,
        side_table: Some(rejects),
        state: table.fingerprint.stamp(&write.inputs, state),
        gates: accounts.gates,
        rule_rows: accounts.rule_rows,
    };
    if let Some(merged) = merged {
        merged.amend(&mut draft.change);
        draft.gates.extend(merged.gates);
    }
    let mut key = table.schemas.keyed.iter().flat_map(|layout| &layout.key);
    if key.any(|column| table.schemas.sensitive.contains(column)) {
        keyed::hidden_keys::hide(&mut draft.change, &mut draft.state);
    }

    if run.options.dry_run {
        preview::describe(run, write, &draft, &mut outcome)?;
    }
    if redo.is_only_for_clock {
        run.commit_if_different(write, draft, &table.checks, outcome)
    } else {
        run.gate_and_commit(write, draft, &table.checks, outcome)
    }
}

/// The main pass, and for a keyed table the merge.
fn write_rows(
    run: &Run,
    silver: &Silver,
    passes: &mut Passes,
    table: &CompiledTable,
    redo: &Redo,
    chains: &mut Chains,
) -> Result<(Written, Option<MergedTable>)> {
    let schemas = &table.schemas;
    let Some(keyed) = silver.merge.as_ref().zip(schemas.keyed.as_ref()) else {
        return Ok((chains.write(passes, table, redo)?, None));
    };

    let side_table = passes.write.table.name.side_table();
    let rejects = run.lake.destination(&side_table, &schemas.rejects, &[])?;
    let (written, merged) = keyed::apply_changes(run, passes, table, keyed, redo, rejects)?;
    Ok((written, Some(merged)))
}

fn input_warnings(
    run: &Run,
    write: &PendingWrite,
    input: &SilverInput,
    table: &CompiledTable,
) -> Result<Vec<String>> {
    let mut own_tables = write.inputs.clone();
    own_tables.retain(|name, _| input.parts.iter().any(|part| part.table.name == *name));

    let mut warnings = run.text_order_warnings(&own_tables, &table.program.untyped_orderings())?;
    warnings.extend(run.text_order_warnings(&write.inputs, &input.traits.text_orderings)?);
    warnings.extend(input.check_foreign_rows()?);
    Ok(warnings)
}
