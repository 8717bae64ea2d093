//! `medallion rejects`: counts and rows, of the current version or of one run.

use std::sync::Arc;

use super::query::{self, print_rows};
use crate::base::error::{Error, Result};
use crate::base::identity::{RowIdentity, SourceId};
use crate::base::location::Location;
use crate::base::render::{Style, print};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{counted, sql_text, unknown};
use crate::engine::{RegionSets, Session};
use crate::lake::Snapshot;
use crate::pipeline::rules::{VALID_KEY, VALID_TYPES};
use crate::pipeline::{Job, TableSpec};
use crate::run::{Run, audit};
use crate::{silver, storage};

const ROWS_IN_A_TABLE: u64 = 50;

const COUNTS_BY_RULE: &str = "
    select rule, count(*) filter (where rule = _rule) as rejected, count(*) as failed
    from (select _rule, unnest(_rules) as rule from _rejects)
    group by rule order by rejected desc, rule";

const COUNTS_BY_COMBINATION: &str = "
    select array_to_string(_rules, ' + ') as \"rules that fail together\", count(*) as rejected
    from _rejects where cardinality(_rules) > 1
    group by 1 order by 2 desc, 1 limit 10";

#[derive(clap::Args)]
pub struct RejectsWanted {
    /// A silver table. While it is blocked this shows the evidence; NAME_rejects shows what is
    /// published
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
    /// Writes a sheet of fixes to fill in, with a line for each offending value; - is stdout
    #[arg(long, value_name = "FILE", conflicts_with_all = ["run_id", "rows", "format"])]
    fix_sheet: Option<String>,
    /// The most rows to list [default: 50 as a table, else all]
    #[arg(long, value_name = "N")]
    limit: Option<u32>,
    #[arg(long, default_value = "table")]
    format: Style,
}

impl RejectsWanted {
    /// The ending of the table's name, where that is of a table beside the declared one.
    fn suffix(&self) -> Option<&'static str> {
        let name = self.name.as_ref()?;
        TableName::SUFFIXES
            .into_iter()
            .find(|suffix| name.ends_with(suffix))
    }

    fn declared_name(&self) -> Option<String> {
        let name = self.name.as_ref()?;
        let declared = match self.suffix() {
            Some(suffix) => name.trim_end_matches(suffix),
            None => name.trim_end_matches('\n'),
        };
        Some(declared.into())
    }

    fn lists_rows(&self) -> bool {
        self.rows
            || self.rule.is_some()
            || self.source_file.is_some()
            || self.format != Style::Table
    }

    /// SQL that is true of the rows to list.
    fn condition(&self) -> String {
        let mut condition = "true".to_string();
        if let Some(rule) = &self.rule {
            condition += &format!(" and _rule = {}", sql_text(rule));
        }
        if let Some(file) = &self.source_file {
            condition += &format!(" and _source_file = {}", sql_text(file));
        }
        condition
    }

    fn row_limit(&self) -> Option<u64> {
        let default = (self.format == Style::Table).then_some(ROWS_IN_A_TABLE);
        self.limit.map(u64::from).or(default)
    }
}

/// One version of a table of rejects, and a session that knows it as `_rejects`.
struct OpenRejects<'a> {
    table: Arc<Snapshot>,
    identity: RowIdentity,
    session: Session<'a>,
}

pub fn rejects(run: &Run, named: &[String], wanted: &RejectsWanted) -> Result<()> {
    let mut names = Vec::from_iter(wanted.declared_name());
    names.extend_from_slice(named);
    let specs = run.pipeline.select(&[Layer::Silver], &names)?;

    let mut opened = Vec::new();
    for table in find_versions(run, &specs, wanted)? {
        let contents = vec![("_rejects", table.contents())];
        let session = run.session([], contents, &RegionSets::new())?;
        let spec = run.pipeline.table(&table.name.owner());
        let follows_query = spec.is_some_and(|spec| spec.follows_query);
        let identity = RowIdentity::of(&table.schema).after_query(follows_query);
        opened.push(OpenRejects {
            table,
            identity,
            session,
        });
    }

    if let Some(path) = &wanted.fix_sheet {
        return write_fix_sheet(run, &opened, wanted, path);
    }
    if wanted.lists_rows() {
        return list_rows(run, &specs, &opened, wanted);
    }
    for rejects in &opened {
        rejects.print_counts()?;
    }
    Ok(())
}

/// The version to show of each table that has one. There is at least one.
fn find_versions(
    run: &Run,
    specs: &[&TableSpec],
    wanted: &RejectsWanted,
) -> Result<Vec<Arc<Snapshot>>> {
    let mut found = Vec::new();
    for spec in specs {
        let version = match &wanted.run_id {
            Some(run_id) => version_left_by(run, &spec.name, run_id)?,
            None => current_version(run, &spec.name, wanted.suffix())?,
        };
        found.extend(version);
    }
    if !found.is_empty() {
        return Ok(found);
    }

    Err(match &wanted.run_id {
        Some(id) => Error::usage(format!(
            "no run `{id}` wrote these tables; audit.runs and `medallion status` list the runs"
        )),
        None => Error::input("there are no rejects to show; run `silver` on this pipeline first"),
    })
}

fn current_version(
    run: &Run,
    name: &TableName,
    suffix: Option<&str>,
) -> Result<Option<Arc<Snapshot>>> {
    let shows_evidence = match suffix {
        Some(suffix) => suffix == "_blocked",
        None => {
            let evidence = run.lake.open(&name.blocked())?;
            !evidence.state.blocked.held_back.is_empty()
        }
    };
    let shown = if shows_evidence {
        name.blocked()
    } else {
        name.side_table()
    };

    let table = run.lake.open(&shown)?;
    Ok(table.exists().then_some(table))
}

fn version_left_by(run: &Run, name: &TableName, run_id: &str) -> Result<Option<Arc<Snapshot>>> {
    let session = query::session_on(run, &run.open_existing(&audit::runs())?)?;
    let sql = format!(
        "select status, rejects_version from audit.runs
         where run_id = {} and table_name = '{name}'",
        sql_text(run_id)
    );
    let rows = query::rows(&session, &sql)?;
    let Some((status, version)) = rows.last().and_then(|row| row.get(0).zip(row.get(1))) else {
        return Ok(None);
    };

    let shown = if status == "blocked" {
        name.blocked()
    } else {
        name.side_table()
    };
    let table = run
        .lake
        .open_past(&shown, version.parse().map_err(Error::bug)?)?;
    Ok(Some(Arc::new(table)))
}

/// Never over another file, which may hold someone's fixes.
fn write_fix_sheet(
    run: &Run,
    opened: &[OpenRejects],
    wanted: &RejectsWanted,
    path: &str,
) -> Result<()> {
    let [rejects] = opened else {
        let names: Vec<String> = opened
            .iter()
            .map(|rejects| rejects.table.name.owner().name)
            .collect();
        return Err(Error::usage(format!(
            "a fix sheet is for one table; name one of {}",
            names.join(", ")
        )));
    };
    let spec = run.pipeline.table(&rejects.table.name.owner());
    let Some((spec, Job::Silver(settings))) = spec.map(|spec| (spec, &spec.job)) else {
        return Err(Error::bug("rejects have no silver table"));
    };
    let mut chosen = format!("where {}", wanted.condition());
    if let Some(limit) = wanted.limit {
        chosen += &format!(" order by {} limit {limit}", rejects.identity.sql());
    }
    let sheet = silver::fix_sheet(
        run,
        (spec, settings),
        &rejects.table,
        &rejects.session,
        &chosen,
    )?;
    if sheet.lines == 0 {
        check_names(run, &[spec], wanted)?;
    }
    if sheet.fixed_already > 0 {
        tracing::warn!(
            "left out {} that a sheet fixes already, yet not well enough; change those lines",
            counted(sheet.fixed_already, "value")
        );
    }
    if path == "-" {
        return print(&sheet.text);
    }

    // Excel takes a file for UTF-8 only by this mark.
    let mark = if sheet.text.is_ascii() {
        ""
    } else {
        "\u{feff}"
    };
    let file = Location::working_directory()?.resolve(path)?;
    if !storage::put_new(&file, [mark, &sheet.text].concat())? {
        return Err(Error::usage(format!(
            "{file} already exists; choose another name, as `fixes` may be a folder or a glob"
        )));
    }
    let next = if settings.fixes.is_empty() {
        format!("name it in `fixes` of {}, ", spec.name)
    } else {
        String::new()
    };
    print(&format!(
        "Wrote {} to {file}. Fill in `value`, {next}and see what it recovers with `silver --dry-run`.\n",
        counted(sheet.lines, "line")
    ))
}

fn list_rows(
    run: &Run,
    specs: &[&TableSpec],
    opened: &[OpenRejects],
    wanted: &RejectsWanted,
) -> Result<()> {
    let count_sql = format!("select count(*) from _rejects where {}", wanted.condition());
    let mut matching = Vec::new();
    for rejects in opened {
        let count = query::count(&rejects.session, &count_sql)?;
        if count > 0 {
            matching.push((rejects, count));
        }
    }

    if matching.is_empty() {
        check_names(run, specs, wanted)?;
        // An empty list still has its header.
        if let Some(first) = opened.first() {
            matching.push((first, 0));
        }
    }
    if matching.len() > 1 && wanted.format == Style::Csv {
        let names: Vec<String> = matching
            .iter()
            .map(|(rejects, _)| rejects.table.name.owner().name)
            .collect();
        return Err(Error::usage(format!(
            "one CSV holds one table; name one of {}",
            names.join(", ")
        )));
    }

    for (rejects, count) in matching {
        rejects.print_matching(wanted, count)?;
    }
    Ok(())
}

/// With no row to show, a name may be misspelt.
fn check_names(run: &Run, specs: &[&TableSpec], wanted: &RejectsWanted) -> Result<()> {
    let rules: Vec<&str> = specs
        .iter()
        .flat_map(|spec| &spec.rules.rules)
        .map(|rule| rule.name.as_str())
        .chain([VALID_TYPES, VALID_KEY])
        .collect();

    let mut inputs = Vec::new();
    for name in specs.iter().flat_map(|spec| &spec.inputs) {
        inputs.push(run.lake.open(name)?);
    }
    let files: Vec<&str> = inputs
        .iter()
        .flat_map(|input| input.state.sources.keys())
        .map(SourceId::file_name)
        .collect();

    check_known("rule", wanted.rule.as_deref(), &rules)?;
    check_known("source file", wanted.source_file.as_deref(), &files)
}

fn check_known(what: &str, name: Option<&str>, known: &[&str]) -> Result<()> {
    match name {
        Some(name) if !known.contains(&name) => Err(Error::usage(unknown(what, name, known))),
        _ => Ok(()),
    }
}

impl OpenRejects<'_> {
    fn print_counts(&self) -> Result<()> {
        let table = &self.table;
        let is_evidence = table.name == table.name.owner().blocked();
        let origin = if is_evidence {
            ", of a blocked run"
        } else {
            ""
        };
        print(&format!(
            "{} (version {}): {}{origin}\n\n",
            table.name,
            table.version.unwrap_or(0),
            counted(table.rows(), "rejected row")
        ))?;

        if table.rows() > 0 {
            for sql in [
                COUNTS_BY_RULE,
                &self.counts_by_source_sql(),
                COUNTS_BY_COMBINATION,
            ] {
                print_rows(&self.session, sql, Style::Table)?;
                print("\n")?;
            }
        }
        Ok(())
    }

    fn counts_by_source_sql(&self) -> String {
        let columns = self.identity.source_columns();
        let label = |column: &&str| format!("{column} as {}", column.trim_start_matches('_'));
        let labelled: Vec<String> = columns.iter().map(label).collect();
        format!(
            "select {}, count(*) as rejected from _rejects group by {1} order by {1}",
            labelled.join(", "),
            columns.join(", ")
        )
    }

    /// `count` rows match.
    fn print_matching(&self, wanted: &RejectsWanted, count: u64) -> Result<()> {
        let lead = format!("{}, _rule, _reason", self.identity.sql());
        let columns = if wanted.format == Style::Table {
            format!("{lead}, * except ({lead})")
        } else {
            "*".into()
        };
        let limit = wanted.row_limit().unwrap_or(count);
        let sql = format!(
            "select {columns} from _rejects where {} order by {} limit {limit}",
            wanted.condition(),
            self.identity.order_sql(&self.table.schema)
        );
        print_rows(&self.session, &sql, wanted.format)?;

        if limit < count {
            tracing::info!(
                "{}: the first {limit} of {}; --limit or --format csv shows more",
                self.table.name,
                counted(count, "row")
            );
        }
        Ok(())
    }
}
