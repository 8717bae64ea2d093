//! `from: {sql: ...}`. The query runs once, and its rows wait in scratch files for the passes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use chrono::{DateTime, Utc};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};

use crate::base::error::{Error, Result};
use crate::base::identity::{RowIdentity, source_item_type};
use crate::base::table_name::{
    FIXED, RESCUED, RUN_ID, SOURCE_FILE, SOURCE_ITEM, SOURCE_ROW, SOURCE_TABLE, VALID_FROM,
    VALID_TO, WARNINGS, rule_names_type,
};
use crate::base::text::{fingerprint, normalise_header};
use crate::base::values::{TEXT, storable};
use crate::base::yaml::{Placed, Problems};
use crate::engine::{Session, Traits};
use crate::lake::{DataFile, Files, Snapshot, Source, Sources, TableState, WriteRows};
use crate::pipeline::TableSpec;
use crate::run::{Inputs, Run, Shapes, TableShape, input_lineages, input_revisions};

pub struct QueryResult {
    pub rows: Snapshot,
    pub traits: Traits,
    pub sensitive: BTreeSet<String>,
}

pub struct PlannedQuery<'a> {
    pub session: Session<'a>,
    pub plan: LogicalPlan,
    pub schema: SchemaRef,
    pub traits: Traits,
}

/// A query with the columns that a silver table's input has.
struct InputPlan {
    plan: LogicalPlan,
    schema: SchemaRef,
}

/// Notes the query's mistakes, and gives its columns.
pub fn shape(
    run: &Run,
    spec: &TableSpec,
    sql: &Placed,
    shapes: &Shapes,
    problems: &Problems,
) -> Result<Option<TableShape>> {
    let known: Option<Vec<&Schema>> = spec.inputs.iter().map(|name| shapes.get(name)).collect();
    let Some(known) = known else {
        return Ok(None);
    };
    let is_settled = known.into_iter().all(Shapes::is_settled);

    let session = shapes.session(run, &spec.inputs, &run.placeholder_region_sets()?)?;
    let planned = match session.plan(&sql.value) {
        Ok(plan) => as_input(plan, is_settled)?,
        Err(mistakes) => {
            mistakes.note(&sql.place, problems, is_settled);
            return Ok(None);
        }
    };
    if is_settled && let Err(error) = session.check_runnable(&planned.plan) {
        problems.add(&sql.place, error);
    }
    Ok(Some(TableShape {
        sensitive: shapes.sensitive_after(&spec.inputs, &planned.plan, &planned.schema),
        schema: planned.schema,
    }))
}

pub fn run(run: &Run, spec: &TableSpec, sql: &Placed, inputs: &Inputs) -> Result<QueryResult> {
    let PlannedQuery {
        session,
        plan,
        schema,
        traits,
    } = PlannedQuery::new(run, spec, sql, inputs)?;

    // Files of one source each spare every pass from sorting the rows out again.
    let by_source = RowIdentity::of(&schema).source_columns();
    let partition_by: Vec<String> = by_source.into_iter().map(String::from).collect();
    let location = run
        .lake
        .scratch()?
        .join(&format!("{}-query", spec.name.name));
    let destination = run
        .lake
        .destination_at(location.clone(), &schema, &partition_by)?;
    let mut files: Vec<DataFile> = session.run(&plan, WriteRows(destination))?;
    for file in &mut files {
        file.source = Some(file.partition_source());
    }

    let sensitive = Shapes::of(run, inputs).sensitive_after(&spec.inputs, &plan, &schema);
    let sources = sources_of(&files, inputs, run.started_at);
    let rows = Files {
        location,
        schema,
        partition_by,
        files,
    };
    let rows = Snapshot::uncommitted(&spec.name, rows, sources);
    Ok(QueryResult {
        rows,
        traits,
        sensitive,
    })
}

/// Whether running the table again is sure to change nothing.
pub fn is_query_current(run: &Run, spec: &TableSpec, state: &TableState, inputs: &Inputs) -> bool {
    state.settings == run.settings_digest(spec)
        && state.inputs == input_revisions(inputs)
        && !state.silver.reads_clock
        && run.changed_region_sets(state).is_empty()
}

impl<'a> PlannedQuery<'a> {
    pub fn new(
        run: &'a Run,
        spec: &TableSpec,
        sql: &Placed,
        inputs: &Inputs,
    ) -> Result<PlannedQuery<'a>> {
        // Only planning it can tell which region sets it needs.
        let trial =
            Shapes::of(run, inputs).session(run, &spec.inputs, &run.placeholder_region_sets()?)?;
        let plan = trial
            .plan(&sql.value)
            .map_err(|mistakes| Error::from(mistakes).at(&sql.place))?;
        let traits = Traits::of_plan(&plan);

        let region_sets = run.region_sets(&run.region_sets_used_by(&traits))?;
        let session = run.session(inputs.values(), Vec::new(), &region_sets)?;
        let InputPlan { plan, schema } = as_input(session.plan(&sql.value)?, true)?;
        Ok(PlannedQuery {
            session,
            plan,
            schema,
            traits,
        })
    }
}

/// Names the query's own columns as a file's are named. Of a system column that it selects twice,
/// as `select *` over a join does, the first counts.
fn as_input(plan: LogicalPlan, is_settled: bool) -> Result<InputPlan> {
    let selected: Vec<_> = plan.schema().iter().collect();
    let find = |name: &str| selected.iter().find(|(_, field)| field.name() == name);
    let bounds: Option<Vec<_>> = [VALID_FROM, VALID_TO].into_iter().map(find).collect();
    let bounds = bounds.unwrap_or_default();

    let mut own = selected.clone();
    own.retain(|(_, field)| system_type(field.name()).is_none() && field.name() != RUN_ID);
    own.retain(|(_, field)| bounds.iter().all(|(_, bound)| bound.name() != field.name()));
    let header: Vec<&String> = own.iter().map(|(_, field)| field.name()).collect();

    let mut columns = Vec::new();
    let mut fields = Vec::new();
    for (column, name) in own.iter().zip(normalise_header(&header).0) {
        columns.push(Expr::from(*column).alias(&name));
        fields.push(Field::new(name, storable(column.1.data_type()), true));
    }

    for column in bounds {
        let name = column.1.name();
        columns.push(Expr::from(*column).alias(name));
        fields.push(Field::new(name, storable(column.1.data_type()), true));
    }

    for name in [
        SOURCE_TABLE,
        SOURCE_FILE,
        SOURCE_ROW,
        SOURCE_ITEM,
        RESCUED,
        FIXED,
        WARNINGS,
    ] {
        let data_type = system_type(name).unwrap_or(TEXT);
        let value = match find(name) {
            Some(column) => Expr::from(*column),
            None if [SOURCE_FILE, SOURCE_ROW].contains(&name) => {
                lit(ScalarValue::try_from(&data_type)?)
            }
            None => continue,
        };
        columns.push(value.alias(name));
        fields.push(Field::new(name, data_type, true));
    }

    let schema = if is_settled {
        Snapshot::schema_for(&fields)
    } else {
        Schema::new(fields).into()
    };
    let plan = LogicalPlanBuilder::from(plan).project(columns)?.build()?;
    Ok(InputPlan { plan, schema })
}

/// For the system columns that a query's rows may bring along.
fn system_type(name: &str) -> Option<DataType> {
    match name {
        SOURCE_TABLE | SOURCE_FILE | RESCUED => Some(TEXT),
        SOURCE_ROW => Some(DataType::Int64),
        SOURCE_ITEM => Some(source_item_type()),
        FIXED | WARNINGS => Some(rule_names_type()),
        _ => None,
    }
}

/// Any row may depend on any input, so all sources have one revision and one content. One that is
/// no file of an input counts as loaded with the latest file.
fn sources_of(files: &[DataFile], inputs: &Inputs, now: DateTime<Utc>) -> Sources {
    let mut load_times: BTreeMap<&str, DateTime<Utc>> = BTreeMap::new();
    for (id, source) in inputs.values().flat_map(|input| &input.state.sources) {
        let latest = load_times.entry(id.file_name()).or_default();
        *latest = source.loaded_at.max(*latest);
    }
    let latest = load_times.values().max().copied().unwrap_or(now);
    let revision = fingerprint(&input_revisions(inputs));
    let content = fingerprint(&input_lineages(inputs));

    let mut sources = Sources::new();
    for file in files {
        let id = file.partition_source();
        let loaded_at = id.file().and_then(|name| load_times.get(name)).copied();
        let source = sources.entry(id).or_insert_with(|| {
            Arc::new(Source {
                revision: revision.clone(),
                content: content.clone(),
                rows: 0,
                loaded_at: loaded_at.unwrap_or(latest),
                loaded: None,
                checked: None,
            })
        });
        Arc::make_mut(source).rows += file.rows;
    }
    sources
}
