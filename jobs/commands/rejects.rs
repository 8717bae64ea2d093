//! `medallion rejects`: counts and rows, of the current version or of one run.

use std::sync::Arc;

use super::sql::print_rows;
use crate::base::error::{Error, Result};
use crate::base::render::{Style, print};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{counted, sql_text, unknown};
use crate::engine::{RegionSets, Session};
use crate::lake;
use crate::pipeline::TableSpec;
use crate::pipeline::rules::VALID_TYPES;
use crate::run::Run;
use crate::run::audit;

#[derive(clap::Args)]
pub struct RejectsWanted {
    /// A silver table. While it is blocked this shows the evidence; NAME_rejects shows what is published
    #[arg(value_name = "TABLE")]
    name: Option<String>,
    /// Lists the rows that this rule rejected
    #[arg(long)]
    rule: Option<String>,
    /// Lists the rejected rows of this source file
    #[arg(long, value_name = "FILE")]
    source_file: Option<String>,
    /// Reads the rejects as this run left them
    #[arg(long = "run", value_name = "RUN_ID")]
    run_id: Option<String>,
    /// Lists rows, not counts; so do --rule, --source-file, and the formats csv and json
    #[arg(long)]
    rows: bool,
    /// The most rows to list [default: 50 as a table, else all]
    #[arg(long, value_name = "N")]
    limit: Option<u32>,
    #[arg(long, default_value = "table")]
    format: Style,
}

pub fn rejects(run: &Run, named: &[String], wanted: &RejectsWanted) -> Result<()> {
    let suffix = wanted.name.as_ref().and_then(|name| {
        TableName::SUFFIXES
            .into_iter()
            .find(|suffix| name.ends_with(suffix))
    });
    let bare = wanted
        .name
        .iter()
        .map(|name| name.trim_end_matches(suffix.unwrap_or("\n")).to_string());
    let tables = run.pipeline.select(
        &[Layer::Silver],
        &bare.chain(named.iter().cloned()).collect::<Vec<_>>(),
    )?;
    let mut found = Vec::new();
    for table in &tables {
        found.extend(version_wanted(
            run,
            table,
            suffix,
            wanted.run_id.as_deref(),
        )?);
    }
    if found.is_empty() {
        return Err(match &wanted.run_id {
            Some(id) => Error::usage(format!(
                "no run `{id}` wrote these tables; audit.runs and `medallion status` list the runs"
            )),
            None => {
                Error::input("there are no rejects to show; run `silver` on this pipeline first")
            }
        });
    }
    let filters = [
        ("_rule", &wanted.rule),
        ("_source_file", &wanted.source_file),
    ];
    let condition = filters
        .iter()
        .filter_map(|(column, value)| {
            Some(format!(" and {column} = {}", sql_text(value.as_ref()?)))
        })
        .fold("true".to_string(), |all, next| all + &next);
    let sessions = found
        .iter()
        .map(|table| {
            Ok((
                table,
                run.session([], vec![("_rejects", table.contents())], &RegionSets::new())?,
            ))
        })
        .collect::<Result<Vec<_>>>()?;
    if !wanted.rows && condition == "true" && wanted.format == Style::Table {
        return sessions
            .iter()
            .try_for_each(|(table, session)| print_counts(table, session));
    }

    let mut matching = Vec::new();
    for (table, session) in &sessions {
        let count = session
            .texts(&format!("select count(*) from _rejects where {condition}"))?
            .concat()
            .into_iter()
            .flatten()
            .find_map(|count| count.parse::<u64>().ok());
        matching.extend(
            count
                .filter(|count| *count > 0)
                .map(|count| (*table, session, count)),
        );
    }
    if matching.is_empty() {
        check_names(run, &tables, wanted)?;
        matching.extend(
            sessions
                .first()
                .map(|(table, session)| (*table, session, 0)),
        );
    }
    if matching.len() > 1 && wanted.format == Style::Csv {
        let names: Vec<String> = matching
            .iter()
            .map(|(table, ..)| table.name.owner().name)
            .collect();
        return Err(Error::usage(format!(
            "one CSV holds one table; name one of {}",
            names.join(", ")
        )));
    }
    let limit = wanted
        .limit
        .map(u64::from)
        .or((wanted.format == Style::Table).then_some(50));
    for (table, session, count) in matching {
        let lead = "_source_file, _source_row, _rule, _reason";
        let columns = if wanted.format == Style::Table {
            format!("{lead}, * except ({lead})")
        } else {
            "*".into()
        };
        print_rows(
            session,
            &format!(
                "select {columns} from _rejects where {condition} order by _source_file, _source_row limit {}",
                limit.unwrap_or(count)
            ),
            wanted.format,
        )?;
        if let Some(limit) = limit.filter(|limit| *limit < count) {
            tracing::info!(
                "{}: the first {limit} of {}; --limit or --format csv shows more",
                table.name,
                counted(count, "row")
            );
        }
    }
    Ok(())
}

/// With no row to show, a name may be misspelt.
fn check_names(run: &Run, tables: &[&TableSpec], wanted: &RejectsWanted) -> Result<()> {
    let rules: Vec<&str> = tables
        .iter()
        .flat_map(|table| &table.rules.rules)
        .map(|rule| rule.name.as_str())
        .chain([VALID_TYPES])
        .collect();
    let inputs = tables
        .iter()
        .flat_map(|table| &table.inputs)
        .map(|name| run.lake.open(name))
        .collect::<Result<Vec<_>>>()?;
    let files: Vec<&str> = inputs
        .iter()
        .flat_map(|input| input.state.sources.keys())
        .map(String::as_str)
        .collect();
    [
        ("rule", &wanted.rule, rules),
        ("source file", &wanted.source_file, files),
    ]
    .into_iter()
    .try_for_each(|(what, name, known)| match name {
        Some(name) if !known.contains(&name.as_str()) => {
            Err(Error::usage(unknown(what, name, known)))
        }
        _ => Ok(()),
    })
}

fn version_wanted(
    run: &Run,
    table: &TableSpec,
    suffix: Option<&str>,
    run_id: Option<&str>,
) -> Result<Option<Arc<lake::Snapshot>>> {
    let (rejects, blocked) = (table.name.side_table(), table.name.blocked());
    let Some(run_id) = run_id else {
        let shows_evidence = suffix == Some("_blocked")
            || (suffix.is_none() && !run.lake.open(&blocked)?.state.blocked.held_back.is_empty());
        return Ok(Some(
            run.lake
                .open(if shows_evidence { &blocked } else { &rejects })?,
        )
        .filter(|table| table.exists()));
    };
    let session = run.session(
        [&run.open_existing(&audit::runs())?],
        Vec::new(),
        &RegionSets::new(),
    )?;
    let sql = format!(
        "select status, rejects_version from audit.runs where run_id = {} and table_name = '{}'",
        sql_text(run_id),
        table.name
    );
    let Some([Some(status), Some(version)]) = session
        .texts(&sql)?
        .pop()
        .and_then(|row| <[_; 2]>::try_from(row).ok())
    else {
        return Ok(None);
    };
    let opened = run.lake.open_version(
        if status == "blocked" {
            &blocked
        } else {
            &rejects
        },
        version.parse().ok(),
    )?;
    for file in &opened.files {
        if crate::storage::stat(&opened.location.join(&file.path))?.is_none() {
            return Err(Error::input(format!(
                "the files of version {version} of {} have been vacuumed; `medallion maintain --retain` sets how long they stay",
                opened.name
            )));
        }
    }
    Ok(Some(Arc::new(opened)))
}

fn print_counts(table: &lake::Snapshot, session: &Session) -> Result<()> {
    let state = if table.name == table.name.owner().blocked() {
        ", of a blocked run"
    } else {
        ""
    };
    print(&format!(
        "{} (version {}): {}{state}\n\n",
        table.name,
        table.version.unwrap_or(0),
        counted(table.rows(), "rejected row")
    ))?;
    let queries = [
        "select rule, count(*) filter (where rule = _rule) as rejected, count(*) as failed
         from (select _rule, unnest(_rules) as rule from _rejects) group by rule order by rejected desc, rule",
        "select _source_file as source_file, count(*) as rejected from _rejects group by 1 order by 1",
        "select array_to_string(_rules, ' + ') as \"rules that fail together\", count(*) as rejected
         from _rejects where cardinality(_rules) > 1 group by 1 order by 2 desc, 1 limit 10",
    ];
    queries
        .iter()
        .filter(|_| table.rows() > 0)
        .try_for_each(|query| print_rows(session, query, Style::Table).and_then(|()| print("\n")))
}
