//! `medallion sql`.

use std::io::{BufWriter, IsTerminal};

use crate::base::error::{Error, Result};
use crate::base::render::{RowWriter, Style};
use crate::base::table_name::TableName;
use crate::engine::{Session, Traits};
use crate::pipeline::{TableSpec, tables_in, unknown_table};
use crate::run::Run;
use crate::run::audit;

pub fn sql(run: &Run, query: &str, style: Style) -> Result<()> {
    crate::base::text::check_sql_size(query).map_err(Error::usage)?;
    let known: Vec<TableName> = run
        .pipeline
        .tables
        .iter()
        .flat_map(TableSpec::family)
        .chain([audit::runs(), audit::rule_results()])
        .collect();
    let open = |text: &String| {
        // The lake may hold tables of other pipelines too.
        let name = TableName::parse(text).filter(|name| TableName::is_valid(&name.name));
        match name {
            Some(name)
                if name == name.owner().blocked()
                    && known.contains(&name)
                    && !run.lake.open(&name)?.exists() =>
            {
                Err(Error::input(format!(
                    "{name} does not exist, as no gate has held {} back",
                    name.owner()
                )))
            }
            Some(name) if known.contains(&name) || run.lake.open(&name)?.exists() => {
                run.open_existing(&name)
            }
            _ => Err(Error::usage(unknown_table(text, known.iter()))),
        }
    };
    let tables = tables_in(query)
        .map_err(Error::usage)?
        .iter()
        .map(open)
        .collect::<Result<Vec<_>>>()?;
    let mut layers = run.placeholder_region_sets()?;
    if !layers.is_empty() {
        let plan = run.session(&tables, Vec::new(), &layers)?.plan(query)?;
        layers.extend(run.region_sets(&run.region_sets_used_by(&Traits::of_plan(&plan)))?);
    }
    print_rows(&run.session(&tables, Vec::new(), &layers)?, query, style)
}

pub(super) fn print_rows(session: &Session, query: &str, style: Style) -> Result<()> {
    let (plan, stdout) = (session.plan(query)?, std::io::stdout());
    let mut writer = RowWriter::new(
        BufWriter::new(stdout.lock()),
        style,
        plan.schema().as_arrow(),
        stdout.is_terminal(),
    )?;
    session.stream(&plan, &mut |batch| writer.write(&batch))?;
    writer.finish().map(drop)
}
