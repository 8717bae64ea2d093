//! `medallion catalog`: makes the tables known to Athena, Spark and Trino, by Glue or by DDL.

mod ddl;
mod glue;
mod hive;

use std::sync::Arc;

use self::ddl::Dialect;
use self::glue::Glue;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::render::print;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::normalise;
use crate::lake::Snapshot;
use crate::pipeline::TableSpec;
use crate::run::{Run, audit};

#[derive(clap::Args)]
pub struct CatalogWanted {
    /// Names the databases PREFIX_bronze, PREFIX_silver and so on [with --ddl, default: the pipeline's name]
    #[arg(long, value_name = "PREFIX", required_unless_present = "ddl")]
    glue: Option<String>,
    /// Prints the statements for this engine, and calls nothing
    #[arg(long, value_name = "ENGINE")]
    ddl: Option<Dialect>,
}

pub fn catalog(run: &Run, named: &[String], wanted: &CatalogWanted) -> Result<()> {
    let prefix = wanted
        .glue
        .clone()
        .unwrap_or_else(|| normalise(&run.pipeline.name));
    if !TableName::is_valid(&prefix) {
        return Err(Error::usage(format!(
            "`{prefix}` cannot start a database's name; give --glue a letter, then small letters, digits and _"
        )));
    }
    let needs_s3 = wanted.ddl.is_none_or(|dialect| dialect == Dialect::Athena);
    if needs_s3 && !matches!(run.lake.location, Location::S3 { .. }) {
        return Err(Error::usage(format!(
            "Glue and Athena cannot reach {}; give an s3:// prefix with --lake",
            run.lake.location
        )));
    }

    let tables = built_tables(run, named)?;
    let glue = wanted.ddl.is_none().then(Glue::connect).transpose()?;
    for layer in tables.chunk_by(|one, next| one.name.layer == next.name.layer) {
        let database = format!("{prefix}_{}", layer[0].name.layer.name());
        if let Some(dialect) = wanted.ddl {
            print(&dialect.statements(&database, layer))?;
        }
        if let Some(glue) = &glue {
            glue.create_database(&database)?;
            for table in layer {
                let done = glue
                    .register(&database, table)
                    .map_err(|error| error.at(&table.name))?;
                print(&format!("{database}.{}: {done}\n", table.name.name))?;
            }
        }
    }
    Ok(())
}

/// In order of layer. A gate's evidence comes and goes, and is left out.
fn built_tables(run: &Run, named: &[String]) -> Result<Vec<Arc<Snapshot>>> {
    let specs = run.pipeline.select(Layer::JOBS, named)?;
    let mut names: Vec<TableName> = specs.into_iter().flat_map(TableSpec::family).collect();
    names.retain(|name| *name != name.owner().blocked());
    if named.is_empty() {
        names.extend([audit::runs(), audit::rule_results()]);
    }
    names.sort_by_key(|name| name.layer);

    let mut tables = Vec::new();
    for name in &names {
        let table = run.lake.open(name)?;
        if table.exists() {
            tables.push(table);
        } else if *name == name.owner() {
            tracing::warn!("{name} has not been built, and is left out");
        }
    }
    if tables.is_empty() {
        return Err(Error::input(format!(
            "there is no table in {}; run the pipeline first, or check --lake",
            run.lake.location
        )));
    }
    Ok(tables)
}
