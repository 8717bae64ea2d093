//! A silver table in the report: its funnel, its reject rates, and example rejects.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::html::{self, bar, percent, text};
use super::{Sources, charts};
use crate::base::error::Result;
use crate::base::table_name::is_system_column;
use crate::base::text::{counted, grouped, normalise, sql_name};
use crate::lake;
use crate::pipeline::rules;
use crate::pipeline::{Origin, Silver, TableSpec};

const FILES_SHOWN: usize = 24;
const RULES_WITH_EXAMPLES: usize = 25;
const COLUMNS_SHOWN: usize = 40;

pub fn section(sources: &Sources, settings: &TableSpec, silver: &Silver) -> Result<String> {
    let Some((table, rejects)) = sources
        .table(&settings.name)
        .zip(sources.table(&settings.name.side_table()))
    else {
        return Ok(String::new());
    };
    let read = table.rows() + rejects.rows();
    let lead = format!(
        "<p>{} in: {} kept, {} rejected ({}).</p>",
        counted(read, "row"),
        grouped(table.rows()),
        grouped(rejects.rows()),
        percent(rejects.rows(), read)
    );
    let examples = examples(sources, rejects, silver, 2)?;
    let examples = if examples.is_empty() {
        examples
    } else {
        format!("<h3>Example rejects</h3>{examples}")
    };
    Ok(lead
        + &funnel(sources, settings, table)?
        + &by_file(table)
        + &by_run(sources, table)?
        + &examples)
}

/// From the record, so that a warning stays for as long as its file does.
pub fn heavy_rejections(settings: &TableSpec, table: &lake::Snapshot) -> Vec<String> {
    let files =
        table.state.sources.iter().filter_map(|(name, source)| {
            Some((name.as_str(), &source.checked.as_ref()?.tallies[..]))
        });
    rules::heavy_rejections(
        &settings.rules.gated(),
        &settings.rules.max_rejected_total,
        files,
    )
}

fn funnel(sources: &Sources, settings: &TableSpec, table: &lake::Snapshot) -> Result<String> {
    let results = sources.rows(&format!(
        "select rule, action, source_file, run_id, rows_before, rows_rejected from audit.rule_results
         where table_name = '{}' and published and source_file is not null order by position",
        table.name
    ))?;
    let mut totals: IndexMap<(&str, &str), [u64; 3]> = IndexMap::new();
    for row in &results {
        // Each file counts as the run that last checked it left it.
        let Some(source) = table
            .state
            .sources
            .get(row.text(2))
            .filter(|source| source.revision == row.text(3))
        else {
            continue;
        };
        let rule = totals.entry((row.text(0), row.text(1)));
        let tally = source
            .checked
            .as_ref()
            .and_then(|checked| checked.tallies.get(rule.index()));
        let [before, rejected, failed] = rule.or_default();
        *before += row.count(4);
        *rejected += row.count(5);
        *failed += tally.map_or(0, |tally| tally.failed_first);
    }
    let whole = totals.first().map_or(0, |(_, [before, ..])| *before);
    let rows = totals
        .iter()
        .map(|((rule, action), [before, rejected, failed])| {
            let description = settings
                .rules
                .rules
                .iter()
                .find(|known| known.name == *rule)
                .and_then(|known| known.description.as_ref());
            let name = format!(
                "{}{}",
                text(rule),
                description
                    .map(|description| format!("<small>{}</small>", text(description)))
                    .unwrap_or_default()
            );
            let share = if *action == "warn" {
                format!("{} warned", grouped(*failed))
            } else {
                percent(*rejected, *before)
            };
            vec![
                name,
                grouped(*before),
                grouped(*rejected),
                share,
                bar(before - rejected, *rejected, whole),
            ]
        });
    Ok(html::table(
        &["Rule", "#Rows before", "#Rejected", "#Share", ""],
        rows,
    ))
}

fn by_file(table: &lake::Snapshot) -> String {
    let mut files: Vec<(&String, u64, u64)> = table
        .state
        .sources
        .iter()
        .map(|(name, source)| {
            (
                name,
                source.rows,
                source.rejected().map_or(0, |rejected| rejected.rows),
            )
        })
        .collect();
    let (count, share) = (files.len(), |(_, kept, rejected): &(&String, u64, u64)| {
        *rejected as f64 / (kept + rejected).max(1) as f64
    });
    if count > FILES_SHOWN {
        files.sort_by(|a, b| share(b).total_cmp(&share(a)));
    }
    let rows = files
        .iter()
        .take(FILES_SHOWN)
        .map(|(name, kept, rejected)| {
            vec![
                text(name),
                grouped(kept + rejected),
                grouped(*rejected),
                percent(*rejected, kept + rejected),
                bar(*kept, *rejected, kept + rejected),
            ]
        });
    let title = if count > FILES_SHOWN {
        format!(
            "The {FILES_SHOWN} worst of {}",
            counted(count as u64, "source file")
        )
    } else {
        "By source file".into()
    };
    format!(
        "<h3>{title}</h3>{}",
        html::table(&["Source file", "#Rows", "#Rejected", "#Share", ""], rows)
    )
}

fn by_run(sources: &Sources, table: &lake::Snapshot) -> Result<String> {
    let runs = sources.rows(&format!(
        "select date_trunc('second', finished_at), status, rows_read, rows_rejected from audit.runs
         where table_name = '{}' and rows_read > 0 order by finished_at desc limit 200",
        table.name
    ))?;
    let rows = runs.iter().take(6).map(|run| {
        let (read, rejected) = (run.count(2), run.count(3));
        vec![
            text(run.text(0)),
            text(run.text(1)),
            grouped(read),
            percent(rejected, read),
            bar(read.saturating_sub(rejected), rejected, read),
        ]
    });
    let mut html = format!(
        "<h3>By run, the latest first</h3>{}",
        html::table(&["Finished", "Run", "#Rows read", "#Rejected", ""], rows)
    );
    if runs.len() > 2 {
        let rates = runs
            .iter()
            .rev()
            .zip(1..)
            .map(|(run, number)| (f64::from(number), 100.0 * run.real(3) / run.real(2)))
            .collect();
        let chart = charts::plot(&[rates], true, &|number| {
            if number.fract() == 0.0 {
                number.to_string()
            } else {
                String::new()
            }
        })?;
        html += &format!(
            "<div class=grid>{}</div>",
            html::figure(
                &format!("<b>Percent rejected</b> in the last {} runs", runs.len()),
                &chart
            )
        );
    }
    Ok(html)
}

/// The input columns behind a reason: those it names, and those that the named ones are made from.
fn offenders(reason: &str, silver: &Silver) -> BTreeSet<String> {
    let words = |text: &str| {
        text.split('\'')
            .step_by(2)
            .flat_map(|part| part.split(|c: char| !c.is_alphanumeric() && c != '_'))
            .map(str::to_lowercase)
            .collect::<Vec<_>>()
    };
    let mut names: BTreeSet<String> = words(reason).into_iter().collect();
    for column in silver.columns.iter().rev() {
        match column
            .origin
            .as_ref()
            .filter(|_| names.contains(&column.name))
        {
            Some(Origin::Input { names: from, .. }) => {
                names.extend(from.iter().map(|name| normalise(&name.value)))
            }
            Some(Origin::Sql(sql)) => names.extend(words(&sql.value)),
            Some(Origin::Lookup { matches, .. }) => {
                names.extend(matches.iter().map(|(_, ours)| normalise(&ours.value)))
            }
            Some(Origin::Locate { lat, lon, .. }) => {
                names.extend([lat, lon].map(|name| normalise(&name.value)))
            }
            None => {}
        }
    }
    names
}

pub fn examples(
    sources: &Sources,
    rejects: &lake::Snapshot,
    silver: &Silver,
    each: usize,
) -> Result<String> {
    if rejects.rows() == 0 {
        return Ok(String::new());
    }
    let own: Vec<&String> = rejects
        .schema
        .fields()
        .iter()
        .map(|field| field.name())
        .filter(|name| !is_system_column(name))
        .collect();
    let columns: String = own
        .iter()
        .map(|name| format!(", {}", sql_name(name)))
        .collect();
    let mut html = String::new();
    for rule in sources.rows(&format!(
        "select _rule from {} group by 1 order by count(*) desc, 1 limit {RULES_WITH_EXAMPLES}",
        rejects.name.sql()
    ))? {
        let condition = format!("_rule = {}", crate::base::text::sql_text(rule.text(0)));
        let sql = format!(
            "select _reason, _source_file, _source_row{columns} from {} where {condition} order by _source_file desc, _source_row limit {each}",
            rejects.name.sql()
        );
        for row in sources.rows(&sql)? {
            let offenders = offenders(row.text(0), silver);
            let cells = |tag: &str, is_marked: bool| -> String {
                let cells = own
                    .iter()
                    .zip(&row.0[3..])
                    .filter(|(name, _)| offenders.contains(**name) == is_marked)
                    .take(COLUMNS_SHOWN);
                cells
                    .map(|(name, value)| {
                        format!(
                            "<{tag} class=cell>{}={}</{tag}> ",
                            text(name),
                            text(value.as_deref().unwrap_or("null"))
                        )
                    })
                    .collect()
            };
            html += &format!(
                "<details class=example><summary><b>{}</b>: {} <small>{} row {}</small><br>{}</summary>{}</details>",
                text(rule.text(0)),
                text(row.text(0)),
                text(row.text(1)),
                row.count(2),
                cells("mark", true),
                cells("span", false),
            );
        }
    }
    Ok(html)
}
