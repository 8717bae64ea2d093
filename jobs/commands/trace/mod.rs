//! `medallion trace`: what became of one source row in each table downstream, in words.

mod find;
mod stored;
mod tell;

use std::collections::{BTreeMap, BTreeSet};

use self::find::SourceRow;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::render::print;
use crate::base::table_name::TableName;
use crate::base::text::{printable, redact};
use crate::pipeline::{Job, SilverFrom};
use crate::run::Run;

#[derive(clap::Args)]
pub struct TraceWanted {
    /// As in _source_file
    #[arg(required_unless_present = "condition", requires = "row")]
    file: Option<String>,
    /// As in _source_row
    #[arg(value_parser = clap::value_parser!(i64).range(1..))]
    row: Option<i64>,
    /// Finds the rows by a SQL condition, in each bronze and silver table that it fits, or in --table
    #[arg(long = "where", value_name = "SQL", conflicts_with = "file")]
    condition: Option<String>,
    /// The most rows that --where traces
    #[arg(long, default_value = "10", value_name = "N")]
    limit: usize,
}

pub fn trace(run: &Run, named: &[String], wanted: &TraceWanted) -> Result<()> {
    let rows = match (&wanted.condition, &wanted.file, wanted.row) {
        (Some(condition), ..) => find::by_condition(run, named, condition, wanted.limit)?,
        (None, file, row) => find::by_place(
            run,
            named,
            file.as_deref().unwrap_or_default(),
            row.unwrap_or(0),
        )?,
    };
    if rows.is_empty() {
        return print("No row meets the condition.\n");
    }

    for (position, row) in rows.iter().enumerate() {
        let gap = if position > 0 { "\n" } else { "" };
        let mut text = format!(
            "{gap}{} row {}\n",
            printable(&row.source.to_string()),
            row.number
        );
        for (table, lines) in story(run, row)? {
            text += &format!("  {table}\n");
            for line in lines {
                text += &format!("    {}\n", printable(&redact(&line)));
            }
        }
        print(&text)?;
    }
    Ok(())
}

/// Each table that the row reaches, with its part.
fn story(run: &Run, row: &SourceRow) -> Result<Vec<(TableName, Vec<String>)>> {
    let told = tell::in_bronze(run, row)?;
    // By table, what it calls the sources in which it has kept the row.
    let mut kept: BTreeMap<TableName, BTreeSet<SourceId>> = BTreeMap::new();
    if told.is_kept {
        kept.insert(row.table.clone(), [row.source.clone()].into());
    }
    let mut story = vec![(row.table.clone(), told.lines)];

    for spec in run.pipeline.downstream_of(std::slice::from_ref(&row.table)) {
        let holders: Vec<&TableName> = spec
            .inputs
            .iter()
            .filter(|input| kept.contains_key(input))
            .collect();
        if holders.is_empty() {
            continue;
        }
        let mut lines = Vec::new();
        let mut kept_as = BTreeSet::new();
        let own_sources = match &spec.job {
            Job::Silver(silver) => sources_in(&silver.from, &kept),
            _ => Vec::new(),
        };
        for source in &own_sources {
            let told = tell::in_silver(run, spec, source, row.number)?;
            lines.extend(told.lines);
            kept_as.extend(told.is_kept.then(|| source.clone()));
        }
        if own_sources.is_empty() {
            let told = tell::in_reader(run, spec, row, &holders)?;
            lines = told.lines;
            kept_as.extend(told.is_kept.then(|| row.source.clone()));
        }

        if !kept_as.is_empty() {
            kept.insert(spec.name.clone(), kept_as);
        }
        story.push((spec.name.clone(), lines));
    }
    Ok(story)
}

/// What a table that takes its inputs row by row calls the row's source.
fn sources_in(from: &SilverFrom, kept: &BTreeMap<TableName, BTreeSet<SourceId>>) -> Vec<SourceId> {
    let mut sources = Vec::new();
    for input in from.tables() {
        for source in kept.get(input).into_iter().flatten() {
            sources.push(match from {
                SilverFrom::Union(_) => source.within(input),
                _ => source.clone(),
            });
        }
    }
    sources
}
