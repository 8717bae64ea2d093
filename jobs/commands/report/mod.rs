//! `medallion report`: one HTML file with no scripts and no requests. Every list and series is capped,
//! so its size depends on the pipeline and not on the data.

mod aggregates;
mod charts;
mod correlations;
mod html;
mod quality;

use std::sync::Arc;

use indexmap::IndexSet;

use self::html::text;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{counted, grouped};
use crate::engine::{RegionSets, Session};
use crate::lake;
use crate::pipeline::{GoldKind, Job, TableSpec};
use crate::run::Run;
use crate::run::audit;
use crate::storage;
use crate::workflow::health;

/// The lake as the report reads it.
struct Sources<'a> {
    run: &'a Run,
    session: Session<'a>,
    tables: Vec<Arc<lake::Snapshot>>,
}

/// A row of a small query.
struct Row(Vec<Option<String>>);

impl Row {
    fn text(&self, column: usize) -> &str {
        self.0[column].as_deref().unwrap_or_default()
    }

    fn count(&self, column: usize) -> u64 {
        self.text(column).parse().unwrap_or(0)
    }

    fn real(&self, column: usize) -> f64 {
        self.text(column).parse().unwrap_or(f64::NAN)
    }
}

impl Sources<'_> {
    fn table(&self, name: &TableName) -> Option<&lake::Snapshot> {
        self.tables
            .iter()
            .find(|table| table.name == *name)
            .map(AsRef::as_ref)
    }

    fn rows(&self, sql: &str) -> Result<Vec<Row>> {
        Ok(self.session.texts(sql)?.into_iter().map(Row).collect())
    }
}

/// Gives the file that it wrote.
pub fn write(run: &Run, out: Option<Location>) -> Result<Location> {
    let mut tables = run
        .pipeline
        .tables
        .iter()
        .flat_map(TableSpec::family)
        .map(|name| run.lake.open(&name))
        .collect::<Result<Vec<_>>>()?;
    tables.retain(|table| table.exists());
    if let Some(first) = run.pipeline.tables.first().filter(|_| tables.is_empty()) {
        run.open_existing(&first.name)?;
    }
    tables.extend([
        run.open_existing(&audit::runs())?,
        run.open_existing(&audit::rule_results())?,
    ]);
    let sources = Sources {
        run,
        session: run.session(&tables, Vec::new(), &RegionSets::new())?,
        tables,
    };

    let mut body = ailments(run)? + &blocked(&sources)? + &lineage(&sources);
    for settings in run
        .pipeline
        .tables
        .iter()
        .filter(|table| sources.table(&table.name).is_some())
    {
        let section = match &settings.job {
            Job::Silver(silver) => quality::section(&sources, settings, silver)?,
            Job::Gold(gold) => match &gold.kind {
                GoldKind::Aggregate(aggregate) => {
                    aggregates::series(&sources, &settings.name, aggregate)?
                }
                GoldKind::Correlate(correlate) => {
                    correlations::section(&sources, &settings.name, correlate)?
                }
                _ => first_rows(&sources, &settings.name)?,
            },
            _ => continue,
        };
        body += &format!(
            "<h2 id=\"{0}\">{0}</h2>{1}{section}",
            text(&settings.name),
            warnings(&sources, settings)?
        );
    }
    body += &aggregates::maps(&sources)?;

    let (name, time) = (
        text(&run.pipeline.name),
        chrono::Utc::now()
            .with_timezone(&run.pipeline.zone)
            .format("%Y-%m-%d %H:%M %Z"),
    );
    let page = format!(
        "<!doctype html><html lang=en><head><meta charset=utf-8><meta name=viewport content=\"width=device-width, initial-scale=1\">\
         <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\"><link rel=icon href=\"data:,\">\
         <title>{name}: audit report</title><style>{}</style></head>\n<body><h1>{name}</h1><p class=soft>Audit report of {} at {time}</p>\n{body}\n</body></html>\n",
        include_str!("style.css"),
        text(&run.pipeline.lake),
    );
    let file = out.unwrap_or_else(|| run.pipeline.lake.join("exports/report.html"));
    storage::put(&file, page).map(|()| file)
}

/// The tables whose numbers below are not today's.
fn ailments(run: &Run) -> Result<String> {
    let healths = health::examine(run, &run.pipeline.tables.iter().collect::<Vec<_>>())?;
    let mut html = String::new();
    let mut behind = String::new();
    for (name, health) in run
        .pipeline
        .tables
        .iter()
        .filter_map(|table| healths.get_key_value(&table.name))
    {
        let name = text(name);
        if let Some(failure) = &health.failure {
            html += &format!(
                "<section class=blocked><h2>{name} has failed</h2><p>{}</p><p>What is shown of it is from before that run.</p></section>",
                text(failure)
            );
        }
        for table in &health.tampered {
            html += &format!(
                "<section class=blocked><h2>Another tool changed rows of {}</h2></section>",
                text(table)
            );
        }
        if !health.behind.is_empty() {
            behind += &format!(
                "<li>{name} is behind: {}</li>",
                text(health.behind.join("; "))
            );
        }
    }
    if !behind.is_empty() {
        html += &format!("<h3>Tables that the next run will change</h3><ul>{behind}</ul>");
    }
    Ok(html)
}

fn blocked(sources: &Sources) -> Result<String> {
    let mut html = String::new();
    for (settings, evidence) in sources
        .run
        .pipeline
        .tables
        .iter()
        .filter_map(|settings| Some((settings, sources.table(&settings.name.blocked())?)))
    {
        if evidence.state.blocked.held_back.is_empty() {
            continue;
        }
        let state = sources.table(&settings.name).map_or(
            "It has never been published",
            |_| "Readers still see its earlier version",
        );
        let reasons: String = evidence
            .state
            .blocked
            .held_back
            .iter()
            .take(20)
            .map(|reason| format!("<li>{}</li>", text(reason)))
            .collect();
        let examples = if let Job::Silver(silver) = &settings.job {
            quality::examples(sources, evidence, silver, 1)?
        } else {
            String::new()
        };
        html += &format!(
            "<section class=blocked><h2>{} is blocked</h2><p>{state}, and the tables built on it wait.</p><ul>{reasons}</ul>\
             <p>The evidence, {}, is in {}. Mend the data or the rule, or accept it with <code>--force</code>.</p>{examples}</section>",
            text(&settings.name),
            counted(evidence.rows(), "row"),
            text(&evidence.name),
        );
    }
    if html.is_empty() {
        html += "<p class=clear>No table is blocked.</p>";
    }
    let troubled = sources.rows("select date_trunc('second', finished_at), table_name, case when forced then 'forced' else status end, message from audit.runs where status in ('blocked', 'failed') or forced order by finished_at desc limit 10")?;
    if !troubled.is_empty() {
        let rows = troubled.iter().map(|row| {
            (0..4)
                .map(|column| text(row.text(column).lines().next().unwrap_or_default()))
                .collect()
        });
        html += &format!(
            "<h3>The latest runs that were blocked, failed or forced</h3>{}",
            html::table(&["When", "Table", "Run", "Why"], rows)
        );
    }
    Ok(html)
}

fn lineage(sources: &Sources) -> String {
    let card = |settings: &TableSpec| {
        let (name, table) = (text(&settings.name), sources.table(&settings.name));
        let origin = match table.filter(|_| settings.name.layer == Layer::Bronze) {
            Some(table) => format!(
                "from {}",
                counted(table.state.sources.len() as u64, "source file")
            ),
            None if settings.inputs.is_empty() => String::new(),
            None => format!(
                "from {}",
                settings
                    .inputs
                    .iter()
                    .map(text)
                    .collect::<Vec<_>>()
                    .join(", ")
            ),
        };
        let what = if settings.name.layer == Layer::Silver {
            "rejected"
        } else {
            "unallocated"
        };
        let rejected = sources
            .table(&settings.name.side_table())
            .map(|side_table| format!("; {} {what}", grouped(side_table.rows())))
            .unwrap_or_default();
        let title = if table.is_some() && settings.name.layer != Layer::Bronze {
            format!("<a href=\"#{name}\">{name}</a>")
        } else {
            name
        };
        let rows = table.map_or("not built".into(), |table| counted(table.rows(), "row"));
        format!(
            "<div class=\"card {}\"><strong>{rows}</strong>{title}<small>{origin}{rejected}</small></div>",
            settings.name.layer.name()
        )
    };
    let column = |layer: &Layer| {
        format!(
            "<div>{}</div>",
            sources
                .run
                .pipeline
                .tables
                .iter()
                .filter(|table| table.name.layer == *layer)
                .map(card)
                .collect::<String>()
        )
    };
    format!(
        "<h2>Tables and lineage</h2><div class=grid>{}</div>",
        Layer::JOBS.iter().map(column).collect::<String>()
    )
}

/// What the table's last publishing run warned of.
fn warnings(sources: &Sources, settings: &TableSpec) -> Result<String> {
    let name = &settings.name;
    let as_built = sources
        .table(name)
        .filter(|table| table.state.settings == sources.run.settings_digest(settings));
    let standing = as_built
        .map(|table| quality::heavy_rejections(settings, table))
        .unwrap_or_default();
    let last = sources.rows(&format!("select message from audit.runs where table_name = '{name}' and status = 'published' order by finished_at desc limit 1"))?;
    let lines: IndexSet<&str> = standing
        .iter()
        .map(String::as_str)
        .chain(last.iter().flat_map(|row| row.text(0).lines()))
        .collect();
    Ok(lines
        .iter()
        .take(10)
        .map(|line| format!("<p class=soft>⚠ {}</p>", text(line)))
        .collect())
}

fn first_rows(sources: &Sources, name: &TableName) -> Result<String> {
    const SHOWN: u64 = 12;
    let Some(table) = sources.table(name) else {
        return Ok(String::new());
    };
    let fields: Vec<_> = table.schema.fields().iter().take(10).collect();
    let rows = sources.rows(&format!(
        "select {} from {} limit {SHOWN}",
        crate::base::text::sql_names(&fields.iter().map(|field| field.name()).collect::<Vec<_>>()),
        name.sql()
    ))?;
    let columns: Vec<String> = fields
        .iter()
        .map(|field| {
            format!(
                "{} {}",
                if field.data_type().is_numeric() {
                    "#"
                } else {
                    ""
                },
                text(field.name())
            )
        })
        .collect();
    let cell = |row: &Row, column: usize| match row.real(column) {
        value
            if fields[column].data_type().is_floating()
                && value.abs() >= 0.01
                && value.fract() != 0.0 =>
        {
            format!("{value:.3}")
        }
        _ => text(row.text(column)),
    };
    let more = if table.rows() > SHOWN {
        format!(
            "<p class=soft>{SHOWN} of {}.</p>",
            counted(table.rows(), "row")
        )
    } else {
        String::new()
    };
    Ok(html::table(
        &columns,
        rows.iter()
            .map(|row| (0..fields.len()).map(|column| cell(row, column)).collect()),
    ) + &more)
}
