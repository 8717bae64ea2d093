//! Each rule of a table: what it says, its gate, how close it came, and what it caught.

use std::collections::HashMap;

use maud::{Markup, html};
use serde_json::Value;

use super::examples::example_reject;
use super::html::{bar_width, percent, text};
use super::lake_view::LakeView;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::table_name::Layer;
use crate::base::text::{HIDDEN, counted, grouped};
use crate::commands::query::QueryRow;
use crate::pipeline::rules::{
    Action, Gated, Limit, Rule, ShareOf, TOTAL, Tally, VALID_KEY, VALID_TYPES,
};
use crate::pipeline::{Job, TableSpec};

const RULES_WITH_EXAMPLES: usize = 25;
const REASONS_SHOWN: usize = 5;

/// One rule as the report shows it.
struct RuleCard<'a> {
    name: &'a str,
    definition: String,
    description: Option<&'a String>,
    result: String,
    gate: String,
    closest: Option<Approach>,
    caught: Markup,
}

/// How near a rule came to one of its gates.
struct Approach {
    failed: u64,
    out_of: u64,
    /// Of what the gate allows. Over 1 is past it.
    used: f64,
    file: Option<SourceId>,
}

impl Approach {
    /// `None` without a gate.
    fn to(gates: &[Limit], failed: u64, out_of: u64, file: Option<&SourceId>) -> Option<Approach> {
        let allowed = |gate: &Limit| match gate {
            Limit::Percent(percent) => percent / 100.0 * out_of as f64,
            Limit::Rows(rows) => *rows as f64,
        };
        let least = gates.iter().map(allowed).reduce(f64::min)?;
        Some(Approach {
            failed,
            out_of,
            used: if failed == 0 {
                0.0
            } else {
                failed as f64 / least
            },
            file: file.cloned(),
        })
    }

    fn closest(all: impl Iterator<Item = Approach>) -> Option<Approach> {
        all.max_by(|one, other| one.used.total_cmp(&other.used))
    }

    fn render(&self) -> Markup {
        let class = if self.used > 1.0 + 1e-9 {
            "over"
        } else if self.used >= 0.8 {
            "near"
        } else {
            "far"
        };
        html! {
            span.gauge { i class=(class) style=(bar_width((self.used.min(1.0) * 1000.0).ceil() as u64, 1000)) {} }
            small {
                @if self.failed == 0 { "none of it used" } @else {
                    @if self.used.is_finite() { (format!("{:.0}% of it used", 100.0 * self.used)) } @else { "past it" }
                    ": " (grouped(self.failed)) " of " (counted(self.out_of, "row")) " (" (percent(self.failed, self.out_of)) ")"
                    @if let Some(file) = &self.file { " in " (text(file)) }
                }
            }
        }
    }
}

pub fn section(lake: &LakeView, spec: &TableSpec) -> Result<Markup> {
    let mut cards = Vec::new();
    if spec.name.layer == Layer::Silver {
        cards = row_rules(lake, spec)?;
    }
    let is_on_table = |rule: &&Rule| spec.name.layer == Layer::Gold || rule.is_table_check();
    let on_table: Vec<&Rule> = spec.rules.rules.iter().filter(is_on_table).collect();
    if !on_table.is_empty() {
        let results = last_results(lake, spec)?;
        cards.extend(
            on_table
                .into_iter()
                .map(|rule| table_rule(rule, results.get(&rule.name))),
        );
    }

    Ok(html! {
        @if !cards.is_empty() {
            h3 { "Rules, in order" }
            @for card in cards { (card.render()) }
        }
    })
}

impl RuleCard<'_> {
    fn render(&self) -> Markup {
        html! {
            div.rule {
                div {
                    b { (text(self.name)) }
                    code { (text(&self.definition)) }
                    @if let Some(description) = self.description { small { (text(description)) } }
                }
                div { (text(&self.result)) }
                div { (self.gate) @if let Some(closest) = &self.closest { (closest.render()) } }
                (self.caught)
            }
        }
    }
}

/// Each file's tallies, unless other rules made them.
fn tallies<'a>(lake: &'a LakeView, spec: &TableSpec) -> Vec<(&'a SourceId, &'a [Tally])> {
    let table = lake
        .table(&spec.name)
        .filter(|_| lake.has_same_settings(spec));
    let sources = table.into_iter().flat_map(|table| &table.state.sources);
    let files =
        sources.filter_map(|(id, source)| Some((id, &source.checked.as_ref()?.tallies[..])));
    files
        .filter(|(_, tallies)| tallies.len() == spec.rules.gated().len())
        .collect()
}

fn row_rules<'a>(lake: &LakeView, spec: &'a TableSpec) -> Result<Vec<RuleCard<'a>>> {
    let files = tallies(lake, spec);
    let gated = spec.rules.gated();
    let mut caught = caught_by_rule(lake, spec)?;

    let mut cards = Vec::new();
    for (index, rule) in gated.iter().enumerate() {
        let declared = spec.rules.rules.iter().find(|own| own.name == rule.name);
        let mut total = Tally::default();
        for (_, tallies) in &files {
            total.add(&tallies[index]);
        }
        let gates = if rule.action == Action::Fail {
            &[Limit::Rows(0)]
        } else {
            rule.gates
        };
        let approaches = files.iter().filter_map(|(id, tallies)| {
            let tally = &tallies[index];
            let out_of = if rule.share_of == Some(ShareOf::Judged) {
                tally.judged()
            } else {
                tally.before
            };
            Approach::to(gates, tally.failed_first, out_of, Some(id))
        });
        cards.push(RuleCard {
            name: rule.name,
            definition: declared.map_or_else(|| built_in_definition(rule.name), definition),
            description: declared.and_then(|rule| rule.description.as_ref()),
            result: if files.is_empty() {
                "has judged no published row".into()
            } else {
                result_of(rule, &total)
            },
            gate: gate_words(gates, " of a file"),
            closest: Approach::closest(approaches),
            caught: caught.remove(rule.name).unwrap_or_default(),
        });
    }
    cards.extend(total_gate(spec, &gated, &files));
    Ok(cards)
}

fn total_gate<'a>(
    spec: &TableSpec,
    gated: &[Gated],
    files: &[(&SourceId, &[Tally])],
) -> Option<RuleCard<'a>> {
    let gates = &spec.rules.max_rejected_total;
    let rejected = |tallies: &[Tally]| {
        gated
            .iter()
            .zip(tallies)
            .map(|(rule, tally)| tally.rejected(rule.action))
            .sum::<u64>()
    };
    let approaches = files.iter().filter_map(|(id, tallies)| {
        Approach::to(gates, rejected(tallies), tallies[0].before, Some(id))
    });
    let total = files.iter().map(|(_, tallies)| rejected(tallies)).sum();
    (!gates.is_empty()).then(|| RuleCard {
        name: TOTAL,
        definition: "all the rules together".into(),
        description: None,
        result: format!("rejected {}", counted(total, "row")),
        gate: gate_words(gates, " of a file"),
        closest: Approach::closest(approaches),
        caught: html! {},
    })
}

fn result_of(rule: &Gated, total: &Tally) -> String {
    let verb = if rule.action == Action::Warn {
        "warned of"
    } else {
        "rejected"
    };
    format!(
        "{verb} {} of {} ({})",
        grouped(total.failed_first),
        counted(total.before, "row"),
        percent(total.failed_first, total.before)
    )
}

fn gate_words(gates: &[Limit], scope: &str) -> String {
    let limits: Vec<String> = gates.iter().map(Limit::to_string).collect();
    match gates {
        [] => "no gate".into(),
        [Limit::Rows(0)] => "gate: no row may fail".into(),
        _ => format!("gate: {}{scope}", limits.join(" and ")),
    }
}

fn built_in_definition(name: &str) -> String {
    match name {
        VALID_TYPES => "the row parses, and each value takes its type".into(),
        VALID_KEY => "the key, and the first column of order_by, are not null".into(),
        _ => String::new(),
    }
}

/// As it could be written on one line, without what is shown beside it.
fn definition(rule: &Rule) -> String {
    let mut settings = rule.settings.as_object().cloned().unwrap_or_default();
    settings.retain(|key, _| key != "name" && key != "max_rejected");
    let text = flow_yaml(&Value::Object(settings));
    text[1..text.len() - 1].into()
}

fn flow_yaml(value: &Value) -> String {
    match value {
        Value::String(text) => text.split_whitespace().collect::<Vec<_>>().join(" "),
        Value::Array(items) => format!(
            "[{}]",
            Vec::from_iter(items.iter().map(flow_yaml)).join(", ")
        ),
        Value::Object(members) => {
            let members = members
                .iter()
                .map(|(key, value)| format!("{key}: {}", flow_yaml(value)));
            format!("{{{}}}", Vec::from_iter(members).join(", "))
        }
        other => other.to_string(),
    }
}

/// A reason quotes the offending value, so the commonest reasons are the commonest values.
fn caught_by_rule(lake: &LakeView, spec: &TableSpec) -> Result<HashMap<String, Markup>> {
    let rejects = lake
        .table(&spec.name.side_table())
        .filter(|rejects| rejects.rows() > 0);
    let (Some(rejects), Job::Silver(silver)) = (rejects, &spec.job) else {
        return Ok(HashMap::new());
    };
    let reasons = lake.rows(&format!(
        "select _rule, _reason, _count
         from (select *, row_number() over (partition by _rule order by _count desc, _reason) as _place
               from (select _rule, _reason, count(*) as _count from {} group by 1, 2))
         where _place <= {REASONS_SHOWN} order by _rule, _place",
        rejects.name.sql()
    ))?;

    let mut caught = HashMap::new();
    for of_rule in reasons.chunk_by(|one, next| one.text(0) == next.text(0)) {
        let rule = of_rule[0].text(0);
        let example = (caught.len() < RULES_WITH_EXAMPLES)
            .then(|| example_reject(lake, (spec, silver), rejects, rule))
            .transpose()?;
        let markup = html! {
            div.caught {
                ul { @for row in of_rule { li { span.count { (grouped(row.count(2))) " ×" } " " (text(row.text(1))) } } }
                (example.unwrap_or_default())
            }
        };
        caught.insert(rule.to_string(), markup);
    }
    Ok(caught)
}

/// By rule: the rows, the failures and the message, when it last ran.
fn last_results(lake: &LakeView, spec: &TableSpec) -> Result<HashMap<String, QueryRow>> {
    let is_unmarked =
        spec.follows_sensitive && lake.table(&spec.name).is_some() && !lake.has_same_settings(spec);
    let message = if is_unmarked {
        &format!("'{HIDDEN}'")
    } else {
        "message"
    };
    let rows = lake.rows(&format!(
        "select rows_before, rows_failed, {message}, rule
         from (select *, row_number() over (partition by rule order by run_id desc, rows_failed desc) as recency
               from audit.rule_results where table_name = '{}')
         where recency = 1",
        spec.name
    ))?;
    Ok(rows
        .into_iter()
        .map(|row| (row.text(3).into(), row))
        .collect())
}

fn table_rule<'a>(rule: &'a Rule, last: Option<&QueryRow>) -> RuleCard<'a> {
    let gates = match rule.max_rejected {
        Some(limit) if !rule.is_table_check() => vec![limit],
        _ if rule.action == Action::Warn => Vec::new(),
        _ => vec![Limit::Rows(0)],
    };
    let result = match last {
        None => "has not run".into(),
        Some(last) if last.count(1) > 0 => format!("failed: {}", last.text(2)),
        Some(last) => format!("passed, on {}", counted(last.count(0), "row")),
    };
    let counts_rows = !rule.is_table_check();
    RuleCard {
        name: &rule.name,
        definition: definition(rule),
        description: rule.description.as_ref(),
        result,
        gate: if counts_rows || gates.is_empty() {
            gate_words(&gates, "")
        } else {
            "gate: it must hold".into()
        },
        closest: last
            .filter(|_| counts_rows)
            .and_then(|last| Approach::to(&gates, last.count(1), last.count(0), None)),
        caught: html! {},
    }
}
