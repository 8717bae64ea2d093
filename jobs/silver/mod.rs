//! Silver: types rows, applies the rules, and keeps every reject with its reason.
//!
//! The unit of work is the source file. Its rows are redone when they changed in the input table, when a
//! check across rows sees them differently, or when the program's fingerprint changed, which redoes them all.

mod builder;
mod evaluator;
mod export;
mod lookup;
mod marks;
mod missing;
mod preview;
mod program;
mod reasons;
mod split_rows;
mod survey;
mod tally;
mod verdict;
mod work;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use self::builder::Builder;
pub use self::export::export;
use self::program::Program;
use self::split_rows::{SplitRows, Written};
use self::survey::Findings;
use self::work::Work;
use crate::base::error::Result;
use crate::base::progress::Progress;
use crate::base::table_name::{REASON, RULE, RULES, RUN_ID, SOURCE_FILE, SOURCE_ROW, WARNINGS};
use crate::base::values::{TEXT, storable};
use crate::base::yaml::Problems;
use crate::engine::{Decoder, decoder};
use crate::lake::{self, Change, Checked, Dropped, SilverState, Source, TableState};
use crate::pipeline::{OtherColumns, Silver, TableSpec};
use crate::run::{Draft, Outcome, PendingWrite, Run, Shapes, Status, TableCheck, check_partitions};

pub fn decoders() -> [Decoder; 4] {
    [
        decoder::<survey::Ask>(),
        decoder::<marks::Reaching>(),
        decoder::<marks::WriteMarks>(),
        decoder::<SplitRows>(),
    ]
}

/// A table's settings, resolved against its input.
struct Resolved {
    program: Program,
    /// Each listed column that is not optional, with the input's columns that it may come from.
    required: Vec<(String, Vec<String>)>,
    partition_by: Vec<String>,
    kept: SchemaRef,
    rejects: SchemaRef,
}

impl Resolved {
    fn finish(
        mut builder: Builder,
        settings: &TableSpec,
        input: &Schema,
        problems: &Problems,
    ) -> Resolved {
        builder.add_partitions(&settings.partition_by);
        builder.add_rules(&settings.rules);
        let Builder {
            program, required, ..
        } = builder;
        if program.output.is_empty() {
            problems.add(
                &settings.place,
                "the table would have no columns; list some, or keep the others",
            );
        }
        let field = |(name, data_type): (&str, DataType)| Field::new(name, data_type, true);
        let own = program
            .fields(&program.output)
            .into_iter()
            .map(|own| field((own.name(), storable(own.data_type()))));
        let kept: Vec<Field> = own
            .chain(
                [
                    (SOURCE_FILE, TEXT),
                    (SOURCE_ROW, DataType::Int64),
                    (WARNINGS, reasons::names_type()),
                ]
                .map(field),
            )
            .collect();
        let as_it_stood = input
            .fields()
            .iter()
            .filter(|own| own.name() != RUN_ID)
            .map(|own| own.as_ref().clone());
        let rejects: Vec<Field> = as_it_stood
            .chain(
                [
                    (RULE, TEXT),
                    (RULES, reasons::names_type()),
                    (REASON, TEXT),
                    (RUN_ID, TEXT),
                ]
                .map(field),
            )
            .collect();
        let (kept, rejects) = (Arc::new(Schema::new(kept)), Arc::new(Schema::new(rejects)));
        Resolved {
            partition_by: check_partitions(&settings.partition_by, &kept, problems),
            program,
            required,
            kept,
            rejects,
        }
    }
}

fn others(builder: &Builder) -> Vec<Field> {
    if builder.silver.other_columns == OtherColumns::Drop {
        Vec::new()
    } else {
        builder.others()
    }
}

/// Notes the table's mistakes without reading a row, and adds the shapes that it and its rejects will have.
pub fn check(
    run: &Run,
    settings: &TableSpec,
    silver: &Silver,
    shapes: &mut Shapes,
    problems: &Problems,
) -> Result<()> {
    let Some(input) = shapes.get(&silver.from) else {
        return Ok(());
    };
    let mut builder = Builder::new(run, silver, input, shapes, problems)?;
    builder.add_others(
        &others(&builder),
        (silver.other_columns != OtherColumns::Infer).then_some(&BTreeMap::new()),
    );
    let resolved = Resolved::finish(builder, settings, input, problems);
    run.plan_checks(settings, &resolved.kept, shapes, Some(problems))?;
    shapes.0.extend([
        (settings.name.clone(), resolved.kept),
        (settings.name.side_table(), resolved.rejects),
    ]);
    Ok(())
}

pub fn build(run: &Run, settings: &TableSpec, silver: &Silver) -> Result<Outcome> {
    let (target, mut outcome) = (run.begin_write(settings)?, Outcome::new(&settings.name));
    let mut work = Work::new(run, &target, silver)?;
    let (resolved, checks, surveys) = resolve(run, &target, silver, &mut work, &mut outcome)?;
    let mut traits = resolved.program.traits();
    let reads_clock = traits.reads_clock;
    checks
        .iter()
        .for_each(|check| traits.add(check.traits.clone()));
    let fingerprint = work.fingerprint(&resolved.program, &resolved.kept, &traits)?;

    // What inference found is told only if the table is built.
    let inference_warnings = std::mem::take(&mut outcome.warnings);
    let old = &target.table.state;
    let fits = |field: &Arc<Field>| {
        resolved
            .rejects
            .field_with_name(field.name())
            .is_ok_and(|new| new == field.as_ref())
    };
    let has_same_rejects = target
        .side_table
        .as_ref()
        .is_some_and(|rejects| rejects.schema.fields().iter().all(fits));
    let mut rebuilds = run.must_rebuild(&target, &mut outcome)?
        || old.fingerprint != fingerprint.digest()
        || !has_same_rejects;
    let input = &work.input.clone().state.sources;
    let is_current = |name: &String| {
        old.sources
            .get(name)
            .and_then(|source| source.checked.as_ref())
            .is_some_and(|checked| checked.input_revision == input[name].revision)
    };
    let removed: BTreeSet<String> = old
        .sources
        .keys()
        .filter(|name| !input.contains_key(*name))
        .cloned()
        .collect();
    let has_news = rebuilds || !removed.is_empty() || !input.keys().all(is_current);
    if !has_news && !reads_clock {
        // A table that only a table check reads may have changed.
        let amended = Some(fingerprint.stamp(&target.inputs, old.clone()))
            .filter(|new| new.inputs != old.inputs);
        return run.check_unchanged(&target, amended, &checks, Outcome::new(&settings.name));
    }
    // A rehearsal has no earlier files to build on.
    rebuilds |= run.options.dry_run || reads_clock;
    inference_warnings
        .into_iter()
        .for_each(|warning| outcome.warn(warning));
    for names in resolved.program.untyped_orderings() {
        let columns: Vec<_> = names.into_iter().map(|name| (&work.input, name)).collect();
        run.warn_of_text_order(&columns, &mut outcome)?;
    }
    work.check_input(&mut outcome)?;

    let mut stale: BTreeSet<String> = input
        .keys()
        .filter(|name| rebuilds || !is_current(name))
        .cloned()
        .collect();
    let (evaluator, digests) = work.mark(&resolved.program, &stale)?;
    let digest = |name: &String| digests.get(name).copied().unwrap_or(0);
    stale.extend(
        input
            .keys()
            .filter(|name| {
                old.sources
                    .get(*name)
                    .and_then(|source| source.checked.as_ref())
                    .is_none_or(|checked| checked.marks != digest(name))
            })
            .cloned(),
    );

    let mut outcome = run.with_cleanup(&target, || {
        let sorted = sort(run, &work, evaluator, &resolved, &stale)?;
        let mut judged = tally::judge(
            settings,
            &resolved.program,
            &sorted,
            work.input.as_ref(),
            &stale,
            &mut outcome,
        )?;
        let missing = missing::find(&resolved.required, &work.input.state, &stale);
        if silver.fails_on_missing_column {
            judged.gates.extend(missing.gates());
        } else {
            missing
                .warnings()
                .into_iter()
                .for_each(|warning| outcome.warn(warning));
        }

        let state = TableState {
            silver: SilverState { surveys },
            sources: old.sources.clone(),
            ..TableState::default()
        };
        let mut state = fingerprint.stamp(&target.inputs, state);
        state.sources.retain(|name, _| input.contains_key(name));
        for (name, (rows, tallies)) in judged.sources {
            let checked = Some(Checked {
                input_revision: input[&name].revision.clone(),
                marks: digest(&name),
                tallies,
            });
            state.sources.insert(
                name.clone(),
                Source {
                    revision: run.lake.run_id.clone(),
                    rows,
                    loaded: None,
                    checked,
                    ..input[&name].clone()
                },
            );
        }
        let dropped = if rebuilds {
            Dropped::All
        } else {
            Dropped::Sources(&stale | &removed)
        };
        let rejects = Change {
            dropped: dropped.clone(),
            ..Change::replacing(&resolved.rejects, sorted.rejects)
        };
        if run.options.dry_run {
            outcome.changes = preview::compare(run, &target, &rejects, &state)?;
        }
        let change = Change {
            schema: resolved.kept.clone(),
            partition_by: resolved.partition_by.clone(),
            dropped,
            added: sorted.kept,
        };
        let draft = Draft {
            change,
            side_table: Some(rejects),
            state,
            gates: judged.gates,
            rule_rows: judged.rule_rows,
        };
        if has_news {
            run.gate_and_commit(&target, draft, &checks, outcome)
        } else {
            run.commit_if_different(&target, draft, &checks, outcome)
        }
    })?;
    if outcome.status != Status::Blocked && !removed.is_empty() {
        outcome.notes.push(format!(
            "dropped the rows of {}, which {} no longer holds",
            crate::base::text::counted(removed.len() as u64, "file"),
            silver.from
        ));
    }
    Ok(outcome)
}

/// Builds the program, asking the data where the settings leave something open.
fn resolve(
    run: &Run,
    target: &PendingWrite,
    silver: &Silver,
    work: &mut Work,
    outcome: &mut Outcome,
) -> Result<(Resolved, Vec<TableCheck>, BTreeMap<String, lake::Survey>)> {
    let (shapes, problems, input) = (
        Shapes::of(&target.inputs),
        Problems::default(),
        work.input.clone(),
    );
    let mut builder = Builder::new(run, silver, &input.schema, &shapes, &problems)?;
    let mut others = others(&builder);
    let questions = survey::questions(&mut builder, &others);
    let surveys = if problems.count() == 0 {
        work.survey(&builder.program, &questions)?
    } else {
        BTreeMap::new()
    };
    let findings = Findings(&surveys);
    if let Some(limit) = silver.drop_sparse {
        findings.drop_sparse(&mut others, limit, &input, outcome);
    }
    let targets = if silver.other_columns == OtherColumns::Infer {
        findings.infer(&others, outcome)
    } else {
        BTreeMap::new()
    };
    builder.add_others(&others, Some(&targets));
    let resolved = Resolved::finish(builder, target.settings, &input.schema, &problems);
    let is_new = target.table.state.settings != run.settings_digest(target.settings);
    let checks = run.plan_checks(
        target.settings,
        &resolved.kept,
        &shapes,
        is_new.then_some(&problems),
    )?;
    problems.into_result()?;
    for (name, facts) in &mut work.facts {
        facts.day_orders = findings.day_orders(name, &questions)?;
    }
    Ok((resolved, checks, surveys))
}

fn sort(
    run: &Run,
    work: &Work,
    evaluator: evaluator::Evaluator,
    resolved: &Resolved,
    stale: &BTreeSet<String>,
) -> Result<Written> {
    let (name, items) = (&work.target.table.name, work.items(stale));
    let _progress = Progress::start(name, Some(items.iter().map(|(rows, _)| rows).sum()));
    let kept = run
        .lake
        .destination(name, &resolved.kept, &resolved.partition_by)?;
    let stage = SplitRows {
        evaluator,
        kept,
        rejects: run
            .lake
            .destination(&name.side_table(), &resolved.rejects, &[])?,
    };
    let mut all = Written::default();
    run.engine
        .run(stage, items)?
        .into_iter()
        .for_each(|part| all.merge(part));
    Ok(all)
}
