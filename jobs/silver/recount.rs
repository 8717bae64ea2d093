//! Counts again the rows that a silver table is made from, for `status`.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::execute::{CountQueryRows, count_rows};
use super::input::{PlannedQuery, SilverInput, is_query_current};
use super::reshape::Reshape;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::yaml::{Placed, Problems};
use crate::lake::{Source, TableState};
use crate::pipeline::{Silver, SilverFrom, TableSpec};
use crate::run::{Inputs, Run, TableShape, input_revisions};

pub struct InputRecount {
    /// After `explode` and `unpivot`.
    pub rows: BTreeMap<SourceId, u64>,
    /// Of each source, as the input has it now.
    pub revisions: BTreeMap<SourceId, String>,
    /// Whether the table was made by the steps that gave these counts. If not, they may differ.
    pub has_same_steps: bool,
}

pub fn recount_input(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    state: &TableState,
) -> Result<InputRecount> {
    let mut inputs = Inputs::new();
    for name in &spec.inputs {
        inputs.insert(name.clone(), run.lake.open(name)?);
    }
    if let SilverFrom::Query(sql) = &silver.from {
        return recount_query(run, spec, silver, sql, state, &inputs);
    }

    let input = SilverInput::open(run, spec, silver, &inputs)?;
    let rows = match reshape_of(run, spec, silver, &input)? {
        Some(reshape) => count_rows(run, spec, silver, &input, reshape)?,
        None => stored_rows(run, &input)?,
    };
    // A new file may have brought `unpivot` a column.
    let may_unpivot_more = silver.unpivot.is_some() && state.inputs != input_revisions(&inputs);
    let sources = input.sources.into_iter();
    Ok(InputRecount {
        rows,
        revisions: sources
            .map(|(id, source)| (id, source.revision.clone()))
            .collect(),
        has_same_steps: state.settings == run.settings_digest(spec) && !may_unpivot_more,
    })
}

/// `None` where each row stays one, or the steps do not fit the input as it is.
fn reshape_of(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    input: &SilverInput,
) -> Result<Option<Reshape>> {
    let is_wide = |column: &str| input.has_wide_integers(run, column);
    let reshape = Reshape::resolve(spec, silver, &input.shape(), &is_wide, &Problems::default())?;
    Ok(reshape.filter(Reshape::multiplies_rows))
}

fn stored_rows(run: &Run, input: &SilverInput) -> Result<BTreeMap<SourceId, u64>> {
    let mut rows = BTreeMap::new();
    for part in &input.parts {
        for (id, count) in run.count_by_source(&part.table)? {
            rows.insert(part.outer_id(&id), count);
        }
    }
    Ok(rows)
}

/// A query is counted only where it must give the rows that it gave. Else the record stands.
fn recount_query(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    sql: &Placed,
    state: &TableState,
    inputs: &Inputs,
) -> Result<InputRecount> {
    let recorded = |(id, source): (&SourceId, &Arc<Source>)| (id.clone(), source.rows_read());
    let mut recount = InputRecount {
        rows: state.sources.iter().map(recorded).collect(),
        revisions: BTreeMap::new(),
        has_same_steps: true,
    };
    if state.settings != run.settings_digest(spec) || state.inputs != input_revisions(inputs) {
        return Ok(recount);
    }

    for (id, source) in &state.sources {
        let revision = source
            .checked
            .as_ref()
            .map(|checked| checked.input_revision.clone());
        recount
            .revisions
            .extend(revision.map(|revision| (id.clone(), revision)));
    }
    if is_query_current(run, spec, state, inputs)
        && let Some(rows) = count_query_rows(run, spec, silver, sql, inputs)?
    {
        recount.rows = rows;
    }
    Ok(recount)
}

/// `None` if chance has a part in the query's rows.
fn count_query_rows(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    sql: &Placed,
    inputs: &Inputs,
) -> Result<Option<BTreeMap<SourceId, u64>>> {
    let query = PlannedQuery::new(run, spec, sql, inputs)?;
    if query.traits.is_random {
        return Ok(None);
    }
    // Text holds any value, and only the count matters here.
    let reshape = Reshape::resolve(
        spec,
        silver,
        &TableShape {
            schema: query.schema.clone(),
            sensitive: Default::default(),
        },
        &|_| Ok(true),
        &Problems::default(),
    )?;
    let Some(reshape) = reshape else {
        return Ok(None);
    };

    let stage = CountQueryRows {
        reshape,
        nulls: silver.nulls.clone(),
        schema: query.schema.clone(),
    };
    let mut rows = BTreeMap::new();
    for (id, count) in query
        .session
        .run::<_, (SourceId, u64)>(&query.plan, stage)?
    {
        *rows.entry(id).or_default() += count;
    }
    Ok(Some(rows))
}
