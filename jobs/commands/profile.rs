//! `medallion profile`: a rule file that every row of a table passes today, with the evidence in
//! comments.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};

use super::query;
use super::yaml_text::yaml_text;
use crate::base::error::{Error, Result};
use crate::base::table_name::{Layer, is_system_column};
use crate::base::text::{counted, grouped, printable, sql_name};
use crate::base::values::type_name;
use crate::engine::Session;
use crate::lake::Snapshot;
use crate::run::Run;

const MOST_LISTED: u64 = 12;
const LONGEST_LISTED: usize = 60;
/// Fewer rows than this for each value say little about what else may come.
const ROWS_PER_LISTED: u64 = 5;

pub fn profile(run: &Run, name: Option<&String>) -> Result<String> {
    let table = choose_table(run, name)?;
    table.require()?;
    let session = query::session_on(run, &table)?;
    let is_raw = table.name.layer == Layer::Bronze;

    let mut text = format!(
        "# Proposed from all {} of {}. Every one of them passes, so this runs as it is.\n\
         # Widen the bounds to what is valid, not just what was seen, and delete what is chance.\n\
         max_rejected: 10%\n\
         share_of: judged # of the rows that a rule's `where` and `if_null: pass` leave to it\n\
         rules:\n",
        counted(table.rows(), "row"),
        table.name
    );
    for field in table.schema.fields() {
        if !is_system_column(field.name()) {
            let column = ColumnProfile::scan(&session, &table.name.sql(), field)?;
            text += &column.to_yaml(is_raw);
        }
    }
    Ok(text)
}

fn choose_table(run: &Run, name: Option<&String>) -> Result<Arc<Snapshot>> {
    let pipeline = &run.pipeline;
    let silver = pipeline.select(&[Layer::Silver], &[])?;
    let candidates = match name {
        Some(name) => pipeline.select(Layer::JOBS, std::slice::from_ref(name))?,
        None if silver.is_empty() => pipeline.select(Layer::JOBS, &[])?,
        None => silver,
    };
    if name.is_none() && candidates.len() > 1 {
        let names: Vec<String> = candidates
            .iter()
            .map(|spec| spec.name.to_string())
            .collect();
        return Err(Error::usage(format!(
            "name the table to profile: {}",
            names.join(", ")
        )));
    }

    let mut opened = Vec::new();
    for spec in candidates {
        opened.push(run.lake.open(&spec.name)?);
    }
    // A bare name that several layers share means the silver table, which has the types that rules
    // will see.
    opened
        .into_iter()
        .min_by_key(|table| (!table.exists(), table.name.layer != Layer::Silver))
        .ok_or_else(|| Error::usage("the pipeline has no tables"))
}

/// What one column holds today.
struct ColumnProfile<'a> {
    field: &'a Field,
    rows: u64,
    /// The rows where it is not null.
    values: u64,
    finite: u64,
    /// Counted only for text and integers.
    roughly_distinct: u64,
    /// The lowest and highest of the values, or of the lengths of text.
    range: Option<(String, String)>,
    /// Counted only where the column looks like a unique id.
    repeats: Option<u64>,
    /// All its values, where they are few enough to list.
    listed: Vec<String>,
}

struct ProposedRule {
    /// Follows the column's name in the rule's.
    suffix: &'static str,
    check: String,
    /// With one, the rule is commented out.
    caveat: Option<String>,
}

impl<'a> ColumnProfile<'a> {
    fn scan(session: &Session, table: &str, field: &'a Field) -> Result<ColumnProfile<'a>> {
        let from = values_sql(table, field);
        let summary = query::rows(session, &summary_sql(&from, field.data_type()))?;
        let summary = summary
            .first()
            .ok_or_else(|| Error::bug("an aggregate gave no row"))?;
        let range = summary.get(4).zip(summary.get(5));
        let mut column = ColumnProfile {
            field,
            rows: summary.count(0),
            values: summary.count(1),
            finite: summary.count(2),
            roughly_distinct: summary.count(3),
            range: range.map(|(low, high)| (low.into(), high.into())),
            repeats: None,
            listed: Vec::new(),
        };

        if column.looks_unique() {
            let distinct = query::count(session, &format!("select count(distinct v) from {from}"))?;
            column.repeats = Some(column.values - distinct);
        }

        // The estimate may be a little high.
        if (1..=MOST_LISTED + 2).contains(&column.roughly_distinct) {
            let sql = format!("select distinct v from {from} order by v limit 100");
            let distinct: Vec<String> = session
                .texts(&sql)?
                .into_iter()
                .flatten()
                .flatten()
                .collect();
            if column.is_worth_listing(&distinct) {
                column.listed = distinct;
            }
        }
        Ok(column)
    }

    fn nulls(&self) -> u64 {
        self.rows - self.values
    }

    fn is_named_like_id(&self) -> bool {
        let name = self.field.name();
        name.ends_with("id") || name.ends_with("key")
    }

    fn looks_unique(&self) -> bool {
        self.is_named_like_id() && self.values > 1 && self.roughly_distinct * 10 > self.values * 9
    }

    fn is_worth_listing(&self, distinct: &[String]) -> bool {
        let count = distinct.len() as u64;
        count <= MOST_LISTED
            && count * ROWS_PER_LISTED <= self.values
            && distinct.iter().all(|value| value.len() <= LONGEST_LISTED)
    }

    fn to_yaml(&self, is_raw: bool) -> String {
        let mut text = format!(
            "\n  # {}: {}, {} ({:.1}%)\n",
            printable(self.field.name()),
            type_name(self.field.data_type()),
            counted(self.nulls(), "null"),
            100.0 * self.nulls() as f64 / self.rows.max(1) as f64
        );

        let rules = [
            self.presence_rule(),
            self.unique_rule(),
            self.value_rule(is_raw),
        ];
        for rule in rules.iter().flatten() {
            text += &self.rule_line(rule);
        }
        text
    }

    fn presence_rule(&self) -> Option<ProposedRule> {
        let is_rarely_null = self.values > 0 && self.nulls() * 20 <= self.rows;
        is_rarely_null.then(|| ProposedRule {
            suffix: "present",
            check: "not_null: true".into(),
            caveat: would_reject(self.nulls()),
        })
    }

    fn unique_rule(&self) -> Option<ProposedRule> {
        Some(ProposedRule {
            suffix: "unique",
            check: "unique: true".into(),
            caveat: would_reject(self.repeats?),
        })
    }

    /// Raw text may be typed in silver, so only the rules that hold either way are switched on for
    /// it.
    fn value_rule(&self, is_raw: bool) -> Option<ProposedRule> {
        if !self.listed.is_empty() {
            let values: Vec<String> = self.listed.iter().map(|value| yaml_text(value)).collect();
            return Some(ProposedRule {
                suffix: "known",
                check: format!("in: [{}]", values.join(", ")),
                caveat: None,
            });
        }
        if self.finite < self.values {
            return Some(ProposedRule {
                suffix: "finite",
                check: "finite: true".into(),
                caveat: would_reject(self.values - self.finite),
            });
        }

        let (low, high) = self.range.as_ref()?;
        let data_type = self.field.data_type();
        let rule = if data_type.is_string() {
            ProposedRule {
                suffix: "length",
                check: format!("length: [{low}, {high}]"),
                caveat: is_raw.then(|| "if it stays text in silver".into()),
            }
        } else if data_type.is_temporal() {
            let looks_odd = low.starts_with(['+', '-']) || low.len() != high.len();
            ProposedRule {
                suffix: "not_too_early",
                check: format!("min: {}", yaml_text(low)),
                caveat: looks_odd.then(|| "check this date".into()),
            }
        } else {
            let may_grow = self.is_named_like_id() && self.roughly_distinct * 2 > self.values;
            ProposedRule {
                suffix: "in_range",
                check: format!("between: [{low}, {high}]"),
                caveat: may_grow.then(|| "ids usually grow".into()),
            }
        };
        Some(rule)
    }

    fn rule_line(&self, rule: &ProposedRule) -> String {
        let column = self.field.name();
        let if_null = if self.nulls() > 0 && rule.suffix != "present" {
            ", if_null: pass"
        } else {
            ""
        };
        let line = format!(
            "- {{name: {}, column: {}, {}{if_null}}}",
            yaml_text(&format!("{column}_{}", rule.suffix)),
            yaml_text(column),
            rule.check
        );

        match &rule.caveat {
            Some(caveat) => format!("  # {line}  # {caveat}\n"),
            None => format!("  {line}\n"),
        }
    }
}

fn would_reject(rows: u64) -> Option<String> {
    (rows > 0).then(|| format!("would reject {}", grouped(rows)))
}

/// A subquery for the column's values, as `v`.
fn values_sql(table: &str, field: &Field) -> String {
    let mut value = sql_name(field.name());
    if field.data_type().is_string() {
        // Silver trims text before rules see it.
        value = format!("btrim({value}, ' ' || chr(9) || chr(10) || chr(13) || chr(160))");
    }
    format!("(select {value} as v from {table})")
}

fn summary_sql(from: &str, data_type: &DataType) -> String {
    let is_finite = if data_type.is_floating() {
        "not isnan(v) and abs(v) < cast('inf' as double)"
    } else {
        "v is not null"
    };
    let is_text = *data_type == DataType::Utf8View;
    let distinct = if is_text || data_type.is_integer() {
        "approx_distinct(v)"
    } else {
        "0"
    };
    let measured = if is_text {
        "value_size(v)"
    } else if data_type.is_numeric() || data_type.is_temporal() {
        "v"
    } else {
        "cast(null as int)"
    };

    format!(
        "select count(*), count(v), count(*) filter (where {is_finite}), {distinct} as d,
                min({measured}), max({measured})
         from {from}"
    )
}
