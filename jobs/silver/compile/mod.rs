//! From a silver table's spec to its program and its schemas, noting every mistake on the way.

mod builder;
mod columns;
mod inference;
mod lookups;
mod merge;
mod origins;
mod rules;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};

use self::builder::ProgramBuilder;
use self::inference::Inference;
use super::execute::Passes;
use super::input;
use super::merge::KeyedLayout;
use super::program::{OutputSchemas, Program, RequiredColumn, RequiredPath};
use super::reshape::Reshape;
use crate::base::error::Result;
use crate::base::identity::RowIdentity;
use crate::base::table_name::{
    REASON, RULE, RULES, RUN_ID, VALID_FROM, VALID_TO, WARNINGS, rule_names_type,
};
use crate::base::values::{TEXT, storable};
use crate::base::yaml::Problems;
use crate::lake::Surveys;
use crate::pipeline::{OtherColumns, Silver, TableSpec};
use crate::run::{Fingerprint, PendingWrite, Run, Shapes, TableCheck, check_partitions};

/// A table's spec, resolved against its input.
pub struct CompiledTable {
    pub program: Program,
    pub schemas: OutputSchemas,
    pub checks: Vec<TableCheck>,
    pub fingerprint: Fingerprint,
    /// Whether its rows depend on the time of the run.
    pub reads_clock: bool,
    pub required: Vec<RequiredColumn>,
    pub required_paths: Vec<RequiredPath>,
    /// Whether its columns depend on a first look at the rows.
    pub is_surveyed: bool,
    pub surveys: Surveys,
    pub inference: Inference,
}

impl CompiledTable {
    /// Rejects hold the input's columns, which may change type while the kept rows' do not.
    pub fn fits_rejects(&self, write: &PendingWrite) -> bool {
        let Some(published) = &write.side_table else {
            return false;
        };
        published.schema.fields().iter().all(|old| {
            let new = self.schemas.rejects.field_with_name(old.name());
            new.is_ok_and(|new| new == old.as_ref())
        })
    }
}

/// Notes the table's mistakes without reading a row. Adds its shape, and that of its rejects.
pub fn check(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    shapes: &mut Shapes,
    problems: &Problems,
) -> Result<()> {
    let Some(stored) = input::shape(run, spec, silver, shapes, problems)? else {
        return Ok(());
    };
    let Some(reshape) = Reshape::resolve(spec, silver, &stored, &|_| Ok(false), problems)? else {
        return Ok(());
    };
    let input = &reshape.schema;
    let mut builder = ProgramBuilder::new(run, spec, silver, &reshape, shapes, problems)?;
    builder.add_listed_columns();

    let unlisted = builder.unlisted_columns();
    if silver.other_columns == OtherColumns::Infer {
        builder.add_columns_of_unknown_type(&unlisted);
    } else {
        builder.add_unlisted_columns(&unlisted, &BTreeMap::new());
    }
    let schemas = finish(&mut builder, spec, input);
    run.plan_checks(spec, &schemas.kept, shapes, Some(problems))?;

    shapes.add(spec.name.clone(), schemas.kept, schemas.sensitive.clone());
    shapes.add(spec.name.side_table(), schemas.rejects, schemas.sensitive);
    Ok(())
}

/// Builds the program, surveying the data where the spec leaves something open.
pub fn compile(
    run: &Run,
    write: &PendingWrite,
    silver: &Silver,
    passes: &mut Passes,
) -> Result<CompiledTable> {
    let spec = write.spec;
    let input = passes.reshape().schema.clone();
    let shapes = Shapes::of(run, &write.inputs);
    let problems = Problems::default();
    let mut builder = ProgramBuilder::new(run, spec, silver, passes.reshape(), &shapes, &problems)?;
    builder.add_listed_columns();
    if let Some(list) = &passes.reshape().explode {
        builder.require_exploded_path(&list.path);
    }

    let unlisted = builder.unlisted_columns();
    let questions = inference::questions(&mut builder, &unlisted);
    let surveys = match problems.count() {
        0 => passes.survey(&builder.program, &questions)?,
        _ => BTreeMap::new(),
    };
    let rows = surveys.values().map(|survey| survey.rows).sum();
    let inference = Inference::new(silver, unlisted, &surveys, rows);
    builder.add_unlisted_columns(&inference.columns, &inference.types);
    let schemas = finish(&mut builder, spec, &input);

    // If the spec has run before, then it is the data that has broken a check.
    let is_new_spec = write.table.state.settings != run.settings_digest(spec);
    let checks = run.plan_checks(
        spec,
        &schemas.kept,
        &shapes,
        is_new_spec.then_some(&problems),
    )?;
    let ProgramBuilder {
        program,
        required,
        required_paths,
        ..
    } = builder;
    problems.into_result()?;

    for (source, survey) in &surveys {
        passes.set_day_orders(source, inference::day_orders(source, survey, &questions)?);
    }

    let mut traits = program.traits();
    for check in &checks {
        traits.add(check.traits.clone());
    }
    Ok(CompiledTable {
        fingerprint: passes.fingerprint(&program, &schemas.kept, &traits)?,
        reads_clock: program.traits().reads_clock || passes.input.traits.reads_clock,
        program,
        schemas,
        checks,
        required,
        required_paths,
        is_surveyed: !questions.is_empty(),
        surveys,
        inference,
    })
}

/// Adds what comes after the columns.
fn finish(builder: &mut ProgramBuilder, spec: &TableSpec, input: &Schema) -> OutputSchemas {
    builder.add_partitions(&spec.partition_by);
    builder.add_filter();
    builder.add_rules(&spec.rules);
    if builder.program.output.is_empty() {
        let problem = "the table would have no columns; list some, or keep the others";
        builder.problems.add(&spec.place, problem);
    }

    builder.carry_fixed();

    let mut keyed = builder
        .silver
        .merge
        .as_ref()
        .map(|merge| builder.add_merge(merge));
    let own = match &keyed {
        Some(layout) => layout.schema.as_ref().clone(),
        None => {
            builder.carry_bounds();
            Schema::new(builder.program.fields(&builder.program.output))
        }
    };
    let kept = kept_schema(&own, builder.identity);
    if let Some(layout) = &mut keyed {
        layout.schema = kept.clone();
    }
    let sensitive = sensitive_columns(&builder.program, keyed.as_ref());
    OutputSchemas {
        partition_by: check_partitions(&spec.partition_by, &kept, &sensitive, builder.problems),
        sensitive,
        rejects: rejects_schema(input),
        kept,
        keyed,
    }
}

fn sensitive_columns(program: &Program, keyed: Option<&KeyedLayout>) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for column in &program.output {
        if program.steps[column.slot].is_sensitive {
            names.insert(column.name.clone());
        }
    }
    if let Some(layout) = keyed.filter(|layout| layout.history.is_some())
        && layout
            .order_by
            .first()
            .is_some_and(|moment| names.contains(moment))
    {
        names.extend([VALID_FROM, VALID_TO].map(String::from));
    }
    names
}

fn kept_schema(own: &Schema, identity: RowIdentity) -> SchemaRef {
    let mut fields = Vec::new();
    for own in own.fields() {
        fields.push(Field::new(own.name(), storable(own.data_type()), true));
    }
    fields.extend(identity.fields());
    fields.push(Field::new(WARNINGS, rule_names_type(), true));
    Arc::new(Schema::new(fields))
}

/// The row as it stood in the input, with one item for its list, and why it was rejected, by which
/// run.
fn rejects_schema(input: &Schema) -> SchemaRef {
    let mut fields = input.fields().to_vec();
    fields.retain(|field| field.name() != RUN_ID);
    let verdict = [
        Field::new(RULE, TEXT, true),
        Field::new(RULES, rule_names_type(), true),
        Field::new(REASON, TEXT, true),
        Field::new(RUN_ID, TEXT, true),
    ];
    fields.extend(verdict.map(Arc::new));
    Arc::new(Schema::new(fields))
}
