//! `medallion sql`: one query over the lake's tables.

use std::sync::Arc;

use super::as_of::AsOf;
use super::query::print_rows;
use crate::base::error::{Error, Result};
use crate::base::render::Style;
use crate::base::table_name::TableName;
use crate::base::text::check_sql_size;
use crate::engine::{RegionSets, Traits};
use crate::lake::Snapshot;
use crate::pipeline::{TableSpec, tables_in, unknown_table};
use crate::run::{Run, audit};

pub fn sql(run: &Run, query: &str, style: Style, as_of: Option<&str>) -> Result<()> {
    check_sql_size(query).map_err(Error::usage)?;
    let query = &run.pipeline.dialect.mark(query);

    let as_of = as_of.map(|run_id| AsOf::find(run, run_id)).transpose()?;
    let known = known_tables(run);
    let mut tables = Vec::new();
    for written in tables_in(query).map_err(Error::usage)? {
        let table = open_table(run, &written, &known)?;
        tables.push(match &as_of {
            Some(as_of) => as_of.version_of(run, table)?,
            None => table,
        });
    }

    let region_sets = region_sets_for(run, &tables, query)?;
    let session = run.session(&tables, Vec::new(), &region_sets)?;
    print_rows(&session, query, style)
}

/// Every table that this pipeline can write.
fn known_tables(run: &Run) -> Vec<TableName> {
    let declared = run.pipeline.tables.iter().flat_map(TableSpec::family);
    declared
        .chain([audit::runs(), audit::rule_results()])
        .collect()
}

fn open_table(run: &Run, written: &str, known: &[TableName]) -> Result<Arc<Snapshot>> {
    let unknown = || Error::usage(unknown_table(written, known.iter()));
    let name = TableName::parse(written)
        .filter(|name| TableName::is_valid(&name.name))
        .ok_or_else(unknown)?;
    let is_known = known.contains(&name);

    let is_evidence = name == name.owner().blocked();
    if is_known && is_evidence && !run.lake.open(&name)?.exists() {
        return Err(Error::input(format!(
            "{name} does not exist, as no gate has held {} back",
            name.owner()
        )));
    }

    // The lake may hold tables of other pipelines too.
    if !is_known && !run.lake.open(&name)?.exists() {
        return Err(unknown());
    }
    run.open_existing(&name)
}

/// Plans the query against placeholders, so that only the region sets it uses are read.
fn region_sets_for(run: &Run, tables: &[Arc<Snapshot>], query: &str) -> Result<RegionSets> {
    let mut region_sets = run.placeholder_region_sets()?;
    if !region_sets.is_empty() {
        let plan = run.session(tables, Vec::new(), &region_sets)?.plan(query)?;
        let used = run.region_sets_used_by(&Traits::of_plan(&plan));
        region_sets.extend(run.region_sets(&used)?);
    }
    Ok(region_sets)
}
