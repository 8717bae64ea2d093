//! `medallion init`: a pipeline for someone's own files. A trial in a temporary lake finds the types.

use std::collections::BTreeMap;

use arrow::datatypes::{DataType, Field};
use indexmap::IndexMap;

use super::yaml_text;
use crate::base::error::{Error, Kind, Result};
use crate::base::location::Location;
use crate::base::table_name::{Layer, TableName, is_system_column};
use crate::base::text::{normalise, printable};
use crate::base::values::{ColumnType, DayOrder, type_name};
use crate::engine::Engine;
use crate::lake::TableState;
use crate::pipeline::{Overrides, Pipeline};
use crate::run::{Options, Outcome, Run};
use crate::workflow::Workflow;

/// Files whose names differ only in their digits are one table: `sales_2024-01.csv` gives `sales`.
fn table_name(path: &Location) -> String {
    let from = |name: String| {
        let stem = normalise(name.split('.').next().unwrap_or_default());
        let words = stem
            .split('_')
            .filter(|word| word.is_ascii() && word.starts_with(|c: char| c.is_ascii_alphabetic()));
        words
            .map(|word| {
                if word.len() > 4 {
                    word.trim_end_matches(|c: char| c.is_ascii_digit())
                } else {
                    word
                }
            })
            .take(6)
            .collect::<Vec<_>>()
            .join("_")
    };
    let name = [from(path.file_name()), from(path.parent().file_name())]
        .into_iter()
        .find(|name| TableName::is_valid(name))
        .unwrap_or("data".into());
    if Layer::Bronze.table(&name).owner().name == name {
        name
    } else {
        name + "_data"
    }
}

pub fn init(
    files: &[String],
    file: &Location,
    threads: usize,
    memory_limit: u64,
) -> Result<String> {
    let (here, mut tables) = (
        Location::working_directory()?,
        IndexMap::<String, Vec<String>>::new(),
    );
    for text in files {
        let path = here.resolve(text)?;
        let is_kept_as_given = text.starts_with('/') || text.contains("://");
        let written = if is_kept_as_given && path.relative_to(&file.parent()) == path.full_name() {
            text.clone()
        } else {
            path.climbing_from(&file.parent())
        };
        tables
            .entry(table_name(&path))
            .or_default()
            .push(yaml_text(&written));
    }
    let name = tables.keys().next().cloned().unwrap_or_default();
    let mut head = format!(
        "# `medallion reference pipeline` lists every key.\nversion: 1\nname: {name}\ndata: .\nlake: lake\ntimezone: UTC # of times that carry no offset, such as Europe/Berlin\n\nbronze:\n"
    );
    for (name, paths) in &tables {
        head += &format!(
            "  {name}:\n    path: [{}] # a folder or a glob also takes the files that come later\n",
            paths.join(", ")
        );
    }
    let trial: String = tables
        .keys()
        .map(|name| format!("  {name}: {{from: bronze.{name}, other_columns: infer, max_rejected_total: 100%}}\n"))
        .collect();

    let lake = tempfile::tempdir().map_err(|error| {
        Error::retry(format!(
            "cannot make a temporary folder (see TMPDIR): {error}"
        ))
    })?;
    let overrides = Overrides {
        data: None,
        lake: Some(Location::Local(lake.path().into())),
        vars: BTreeMap::new(),
        max_yaml_bytes: u64::MAX,
    };
    let (pipeline, problems) = Pipeline::read(file, &overrides, &|_, _| {
        Ok(format!("{head}silver:\n{trial}").into_bytes())
    })?;
    let run = Run::new(
        pipeline,
        Engine::new(chrono_tz::UTC, threads, memory_limit, None)?,
        Options::default(),
    )?;
    let mut outcomes = Vec::new();
    let tried = Workflow::check(&run, Layer::JOBS, &[], problems)
        .and_then(|workflow| workflow.execute(&mut |outcome| outcomes.push(outcome)));
    if let Err(error) = tried {
        // The file is still worth having: the option that the error names goes into it.
        if error.kind != Kind::Input
            || !error.message.contains('`')
            || error.message.contains("no file matches")
        {
            return Err(error);
        }
        tracing::warn!("{error}\nset that in the pipeline before you run it");
        return Ok(format!(
            "{head}\nsilver:\n{}",
            trial.replace(", max_rejected_total: 100%", "")
        ));
    }
    let (mut silver, mut gold) = (String::new(), String::new());
    for name in tables.keys() {
        let outcome = outcomes
            .iter()
            .find(|outcome| outcome.table == format!("silver.{name}"));
        let (own, aggregate) = sections(&run, name, outcome)?;
        silver += &own;
        gold += &aggregate;
    }
    Ok(format!("{head}\nsilver:\n{silver}\ngold:\n{gold}"))
}

/// The order of day and month is written down, as a later file may be too small to show it.
fn typing(field: &Field, state: &TableState) -> String {
    let evidence = state
        .silver
        .surveys
        .values()
        .filter_map(|survey| survey.columns.get(field.name()));
    let orders: Vec<DayOrder> = evidence
        .filter_map(|evidence| evidence.dates.order().ok().flatten())
        .collect();
    let name = type_name(field.data_type());
    match orders.first().filter(|first| {
        field.data_type().is_temporal() && orders.iter().all(|order| order == *first)
    }) {
        Some(DayOrder::DayFirst) => format!("{{type: {name}, formats: day_first}}"),
        Some(DayOrder::MonthFirst) => format!("{{type: {name}, formats: month_first}}"),
        None => name,
    }
}

/// A table's silver and gold settings.
fn sections(run: &Run, name: &str, outcome: Option<&Outcome>) -> Result<(String, String)> {
    let table = run.open_existing(&Layer::Silver.table(name))?;
    let schema = &table.schema;
    let own = || {
        schema
            .fields()
            .iter()
            .filter(|field| !is_system_column(field.name()))
    };
    let mut silver = format!("  {name}:\n    from: bronze.{name}\n    columns:\n");
    for field in own().filter(|field| ColumnType::named(&type_name(field.data_type())).is_ok()) {
        let doubt = outcome
            .into_iter()
            .flat_map(|outcome| &outcome.warnings)
            .find_map(|warning| {
                warning
                    .strip_prefix(field.name().as_str())?
                    .strip_prefix(" stays text: ")
            });
        silver += &format!(
            "      {}: {}{}\n",
            yaml_text(field.name()),
            typing(field, &table.state),
            doubt
                .map(|doubt| format!(" # {}", printable(doubt)))
                .unwrap_or_default()
        );
    }
    silver += &format!(
        "    # After a first run, `medallion profile PIPELINE silver.{name} --out rules.yaml` proposes rules.\n    # rules: rules.yaml\n"
    );
    let time = own().find(|field| {
        matches!(
            field.data_type(),
            DataType::Date32 | DataType::Timestamp(..)
        )
    });
    let (suffix, time) = time.map_or(("summary", String::new()), |field| {
        (
            "daily",
            format!(
                "      time: {{column: {}, grain: day}}\n",
                yaml_text(field.name())
            ),
        )
    });
    Ok((
        silver,
        format!(
            "  {name}_{suffix}:\n    aggregate:\n      from: silver.{name}\n{time}      measures: auto\n"
        ),
    ))
}
