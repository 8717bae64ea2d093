//! One table's part in a row's story.

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::find::SourceRow;
use super::stored::{StoredRow, rows_of};
use crate::base::dialect::as_written;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::table_name::{
    REASON, RESCUED, RULE, RULES, RUN_ID, SOURCE_ITEM, TableName, VALID_FROM, VALID_TO, WARNINGS,
};
use crate::base::text::{HIDDEN, shown};
use crate::base::values::raw_text;
use crate::commands::query;
use crate::pipeline::{Job, Silver, TableSpec};
use crate::run::{Run, audit};
use crate::silver::{Fix, Replacement, Successor, Unstored, row_story};

#[derive(Default)]
pub struct Told {
    pub lines: Vec<String>,
    /// Whether the tables built on this one see the row.
    pub is_kept: bool,
}

pub fn in_bronze(run: &Run, row: &SourceRow) -> Result<Told> {
    let table = run.lake.open(&row.table)?;
    let stored = rows_of(run, &row.table, &row.source, row.number)?.unwrap_or_default();
    let (Some(stored), Some(source)) = (stored.first(), table.state.sources.get(&row.source))
    else {
        let has_erased = table
            .state
            .sources
            .get(&row.source)
            .is_some_and(|source| source.rows_erased() > 0);
        let line = if has_erased {
            "erased"
        } else {
            "another tool has removed it"
        };
        return Ok(Told {
            lines: vec![line.into()],
            is_kept: false,
        });
    };

    let loaded = format!(
        "loaded at {} by the run {}",
        local_time(run, source.loaded_at),
        stored.get(RUN_ID).unwrap_or_default()
    );
    let mut lines = vec![loaded];
    match stored.get(RESCUED) {
        // If the row is unparsed, a sensitive value may stand in any column.
        Some(HIDDEN) => lines.push(format!(
            "part or all of it did not fit the columns: {HIDDEN}"
        )),
        Some(rescued) => lines.extend(match raw_text(rescued) {
            Some(raw) => vec![format!("could not be parsed: {}", shown(&raw))],
            None => vec![
                stored.values(),
                format!("did not fit the columns: {rescued}"),
            ],
        }),
        None => lines.push(stored.values()),
    }
    Ok(Told {
        lines,
        is_kept: true,
    })
}

fn local_time(run: &Run, time: DateTime<Utc>) -> String {
    time.with_timezone(&run.pipeline.zone)
        .format("%Y-%m-%d %H:%M:%S %Z")
        .to_string()
}

/// For a table that takes the row as it comes.
pub fn in_silver(run: &Run, spec: &TableSpec, source: &SourceId, number: i64) -> Result<Told> {
    let Job::Silver(silver) = &spec.job else {
        return Err(Error::bug("only silver takes rows one by one"));
    };
    let kept = rows_of(run, &spec.name, source, number)?.unwrap_or_default();
    let rejected = rows_of(run, &spec.name.side_table(), source, number)?.unwrap_or_default();
    let story = if run.lake.open(&spec.name)?.exists() {
        row_story(run, spec, silver, source, number)?
    } else {
        None
    };

    let mut lines = Vec::new();
    let Some(story) = story else {
        lines.extend(waiting_lines(run, spec, source, number)?);
        if !kept.is_empty() || !rejected.is_empty() {
            lines.push("when it was last built, the row of that number was:".into());
        }
        lines.extend(stored_lines(spec, &kept, &rejected));
        return Ok(Told {
            lines,
            is_kept: !kept.is_empty(),
        });
    };

    for (fix, doubt) in &story.fixes {
        lines.push(match doubt {
            Some(doubt) => format!("the fix in {} {doubt}", fix.place),
            None => fix_line(run, spec, source, fix)?,
        });
    }
    lines.extend(stored_lines(spec, &kept, &rejected));
    for (item, why) in &story.unstored {
        if !kept
            .iter()
            .chain(&rejected)
            .any(|row| row.get(SOURCE_ITEM) == item.as_deref())
        {
            lines.push(of_item(item.as_deref(), unstored_line(silver, why)));
        }
    }
    Ok(Told {
        lines,
        is_kept: !kept.is_empty(),
    })
}

fn waiting_lines(
    run: &Run,
    spec: &TableSpec,
    source: &SourceId,
    number: i64,
) -> Result<Vec<String>> {
    let evidence = run.lake.open(&spec.name.blocked())?;
    let Some(gate) = evidence.state.blocked.held_back.first() else {
        return Ok(vec![
            "the table has yet to see this file, its fixes and its own settings as they are now"
                .into(),
        ]);
    };
    let mut lines = vec![format!("the table is blocked by {gate}")];
    for row in rows_of(run, &evidence.name, source, number)?.unwrap_or_default() {
        lines.push(of_item(
            row.get(SOURCE_ITEM),
            format!("would be {}", rejection(spec, &row)),
        ));
    }
    Ok(lines)
}

fn of_item(item: Option<&str>, line: String) -> String {
    match item {
        Some(item) => format!("item {item}: {line}"),
        None => line,
    }
}

fn stored_lines(spec: &TableSpec, kept: &[StoredRow], rejected: &[StoredRow]) -> Vec<String> {
    let mut lines = Vec::new();
    for row in kept {
        let mut line = format!("kept as {}", row.values());
        if let Some(from) = row.get(VALID_FROM) {
            line += &format!(
                "; valid from {from} until {}",
                row.get(VALID_TO).unwrap_or("now")
            );
        }
        let warnings = row.names(WARNINGS);
        if !warnings.is_empty() {
            line += &format!("; warned of by {}", warnings.join(", "));
        }
        lines.push(of_item(row.get(SOURCE_ITEM), line));
    }
    for row in rejected {
        lines.push(of_item(row.get(SOURCE_ITEM), rejection(spec, row)));
    }
    lines
}

fn rejection(spec: &TableSpec, row: &StoredRow) -> String {
    let rule = row.get(RULE).unwrap_or_default();
    let mut line = format!("rejected by the rule {rule}");
    let declared = spec
        .rules
        .rules
        .iter()
        .find(|declared| declared.name == rule);
    if let Some(description) = declared.and_then(|rule| rule.description.as_ref()) {
        line += &format!(" ({description})");
    }
    line += &format!(": {}", row.get(REASON).unwrap_or_default());

    let mut others = row.names(RULES);
    others.retain(|other| other != rule);
    if !others.is_empty() {
        line += &format!("; it also fails {}", others.join(", "));
    }
    line
}

fn unstored_line(silver: &Silver, why: &Unstored) -> String {
    match why {
        Unstored::Filtered(values) => {
            let filter = silver
                .filter
                .as_ref()
                .map(|filter| as_written(&filter.value).trim().to_string());
            format!(
                "filtered out by `where: {}`, with {values}",
                filter.unwrap_or_default()
            )
        }
        Unstored::Delete => "a delete of its key, and so no row of the table (superseded)".into(),
        Unstored::Superseded(None) => "superseded: a later snapshot lacks its key".into(),
        Unstored::Superseded(Some(Successor {
            file,
            row,
            is_delete,
        })) => {
            let change = if *is_delete {
                "the delete"
            } else {
                "the change"
            };
            format!("superseded by {change} in {file} row {row}")
        }
    }
}

fn fix_line(run: &Run, spec: &TableSpec, source: &SourceId, fix: &Fix) -> Result<String> {
    let sensitive = run.look_at(spec)?.sensitive;
    let change = match &fix.replacement {
        Replacement::Row(_) => "the whole row".to_string(),
        Replacement::Value(path, _) if sensitive.contains(&path.column) => {
            format!("{path}, from {HIDDEN} to {HIDDEN}")
        }
        Replacement::Value(path, value) => {
            format!(
                "{path}, from {} to {}",
                shown(&fix.was),
                value.as_deref().map_or("null".into(), shown)
            )
        }
    };
    let mut line = format!("fixed {change}, by {}", fix.place);
    let remarks = [
        ("who", fix.by.clone()),
        ("why", fix.why.clone()),
        ("when", time_applied(run, spec, source, fix)?),
    ];
    for (label, remark) in remarks {
        line.extend(remark.map(|remark| format!("; {label}: {remark}")));
    }
    Ok(line)
}

fn time_applied(
    run: &Run,
    spec: &TableSpec,
    source: &SourceId,
    fix: &Fix,
) -> Result<Option<String>> {
    let session = query::session_on(run, &run.open_existing(&audit::runs())?)?;
    let sql = format!(
        "select date_trunc('second', finished_at), details from audit.runs
         where table_name = '{}' and status = 'published' and details like '%\"fixes\"%'
         order by finished_at desc",
        spec.name
    );
    let is_it = |entry: &Value| {
        entry["change"] == "applied"
            && entry["source_file"] == source.file_name()
            && entry["source_row"] == fix.row
            && entry["column"] == fix.column()
    };
    for row in query::rows(&session, &sql)? {
        let details: Value = serde_json::from_str(row.text(1)).unwrap_or_default();
        if details["fixes"]
            .as_array()
            .is_some_and(|entries| entries.iter().any(is_it))
        {
            return Ok(Some(row.text(0).into()));
        }
    }
    Ok(None)
}

/// For a table that reads `holders` as wholes: gold, a query, or a table that only looks them up.
pub fn in_reader(
    run: &Run,
    spec: &TableSpec,
    row: &SourceRow,
    holders: &[&TableName],
) -> Result<Told> {
    let names: Vec<String> = holders.iter().map(ToString::to_string).collect();
    let names = names.join(" and ");
    let table = run.lake.open(&spec.name)?;
    let mut told = Told::default();
    if matches!(&spec.job, Job::Silver(silver) if !silver.from.is_query()) {
        told.lines
            .push(format!("consults {names}, where the row is kept"));
        return Ok(told);
    }

    let kept = rows_of(run, &spec.name, &row.source, row.number)?;
    let rejected =
        rows_of(run, &spec.name.side_table(), &row.source, row.number)?.unwrap_or_default();
    told.lines = stored_lines(spec, kept.as_deref().unwrap_or_default(), &rejected);
    let mut is_current = table.exists();
    for holder in holders {
        is_current &= table
            .state
            .inputs
            .get(&holder.to_string())
            .map(String::as_str)
            == Some(run.lake.open(holder)?.visible_revision());
    }
    let names_its_rows = kept.is_some() && !table.state.sources.contains_key("");
    told.is_kept = kept.is_some_and(|kept| !kept.is_empty()) || (is_current && !names_its_rows);

    if !is_current {
        told.lines
            .push(format!("has yet to be built from {names} as it is now"));
    } else if told.lines.is_empty() && names_its_rows {
        told.lines
            .push(format!("its query on {names} gives no row for it"));
    } else if told.lines.is_empty() {
        told.lines
            .push(format!("built from {names}, with the row among its input"));
    }
    Ok(told)
}
