//! Checks on a whole table, as it would be published. Each is a query for what is wrong.

use arrow::datatypes::DataType;

use super::{Check, Parsed, Takes, describe, is_time, parsed};
use crate::rules::bind::{PREVIOUS, ROWS, Subject, Test};
use crate::rules::gate::Limit;
use crate::rules::operand::{MAX, MIN, RANGE, Range, read_span};
use crate::text::{redact, sql_name, sql_names, sql_text};
use crate::values::Grain;
use crate::yaml::{Key, Node, Reader, Shape, key};

const BY: Key = key("by", Shape::Scalars, "Columns whose groups are checked apart.");
const GAP_KEYS: &[Key] =
    &[key("grain", Shape::Choice(&["hour", "day", "week", "month", "quarter", "year"]), "The step of the series."), BY];
const AGGREGATE_KEYS: &[Key] = &[key("sql", Shape::Scalar, "A SQL aggregate that gives a number."), MIN, MAX, BY];
const CHANGE_KEYS: &[Key] = &[
    key("sql", Shape::Scalar, "A SQL aggregate that gives a number. Default: `count(*)`."),
    key("max", Shape::Scalar, "The largest move that passes, as a share of the previous value."),
    BY,
];

pub const CHECKS: &[Check] = &[
    Check {
        key: key("row_count", RANGE, "The number of rows is within `[low, high]` or `{min, max}`."),
        example: "row_count: {min: 1000}",
        takes: Takes::NoColumn,
        read: |reader, node| bounded("count(*)".into(), "the row count".into(), Range::read(reader, node)?, Vec::new()),
    },
    Check {
        key: key(
            "freshness",
            Shape::Scalar,
            "The column's latest time is at most this old. Checked on every run, also when nothing is new.",
        ),
        example: "column: pickup_at, freshness: 45 days",
        takes: Takes::Each,
        read: freshness,
    },
    Check {
        key: key(
            "no_gaps",
            Shape::Either(&[Shape::Scalar, Shape::Section(GAP_KEYS)]),
            "Every period between the column's first and last has a row. Takes a grain, or the options below.",
        ),
        example: "column: pickup_at, no_gaps: day",
        takes: Takes::Each,
        read: no_gaps,
    },
    Check {
        key: key(
            "aggregate",
            Shape::Section(AGGREGATE_KEYS),
            "A SQL aggregate is within bounds. A null or NaN result fails.",
        ),
        example: "aggregate: {sql: avg(fare), min: 5, max: 50, by: payment}",
        takes: Takes::NoColumn,
        read: |reader, node| {
            let fields = reader.fields(node, AGGREGATE_KEYS);
            let (sql, range) = (fields.required("sql").and_then(|sql| reader.sql(sql)), Range::from_fields(&fields));
            bounded(sql.clone()?, redact(&sql?), range?, fields.texts("by"))
        },
    },
    Check {
        key: key(
            "change",
            Shape::Section(CHANGE_KEYS),
            "A SQL aggregate has not moved too far from the table's published version. A new group passes; one that vanished fails.",
        ),
        example: "change: {sql: sum(fare), by: payment, max: 25%}",
        takes: Takes::NoColumn,
        read: change,
    },
];

/// SQL for the start of a finding: its group, if there are groups.
fn group_label(by: &[String]) -> String {
    if by.is_empty() { "''".into() } else { format!("concat({}, ': ')", describe(by)) }
}

/// One row for each group, with `_group` and `_measure`.
fn measured(aggregate: &str, table: &str, by: &[String]) -> String {
    let grouping = if by.is_empty() { String::new() } else { format!("group by {}", sql_names(by)) };
    format!(
        "(select {} as _group, cast(({aggregate}\n) as double) as _measure from {table} {grouping})",
        group_label(by)
    )
}

fn bounded(aggregate: String, label: String, range: Range, by: Vec<String>) -> Option<Parsed> {
    parsed(move |subject| {
        let sql = format!(
            "select concat(_group, {}, value_text(_measure), {}) from {} where _measure is null or isnan(_measure) or not ({})",
            sql_text(&format!("{label} is ")),
            sql_text(&format!(", which {}", range.complaint())),
            measured(&aggregate, ROWS, &subject.find_all(&by)?),
            range.sql("_measure", subject, &DataType::Float64)?,
        );
        Ok(Test::Table { sql, uses_clock: false })
    })
}

fn freshness(reader: &Reader, node: &Node) -> Option<Parsed> {
    let age = read_span(reader, node)?;
    parsed(move |subject: &Subject| {
        subject.require("a date or timestamp", is_time)?;
        let unit = if *subject.data_type() == DataType::Date32 { "date" } else { "timestamptz" };
        let sql = format!(
            "select concat({}, value_text(_latest), {}) from (select max({}) as _latest from {ROWS})
             where _latest is null or _latest < cast(now() - interval '{age}' as {unit})",
            sql_text(&format!("the latest {} is ", subject.name())),
            sql_text(&format!(", more than {age} old")),
            subject.sql(),
        );
        Ok(Test::Table { sql, uses_clock: true })
    })
}

fn no_gaps(reader: &Reader, node: &Node) -> Option<Parsed> {
    let fields = node.is_map().then(|| reader.fields(node, GAP_KEYS));
    let grain = reader
        .choice(fields.as_ref().map_or(Some(node), |fields| fields.required("grain"))?, "grain", &Grain::NAMED)?
        .name();
    let by = fields.map(|fields| fields.texts("by")).unwrap_or_default();
    parsed(move |subject| {
        subject.require("a date or timestamp", is_time)?;
        let sql = format!(
            "select concat(_group, 'no rows in ', _missing, ' {grain}(s) between ', value_text(_before), ' and ', value_text(_period))
             from (select *, period_number('{grain}', _period) - period_number('{grain}', _before) - 1 as _missing
                   from (select *, lag(_period) over (partition by _group order by _period) as _before
                         from (select distinct {} as _group, period_start('{grain}', {time}) as _period from {ROWS} where {time} is not null)))
             where _missing > 0",
            group_label(&subject.find_all(&by)?),
            time = sql_name(subject.name()),
        );
        Ok(Test::Table { sql, uses_clock: false })
    })
}

fn change(reader: &Reader, node: &Node) -> Option<Parsed> {
    let fields = reader.fields(node, CHANGE_KEYS);
    let aggregate = fields.sql("sql").map_or("count(*)".into(), |sql| sql.value);
    let (percent, by) = (Limit::read_percent(reader, fields.required("max")?)?, fields.texts("by"));
    parsed(move |subject| {
        let by = subject.find_all(&by)?;
        let sql = format!(
            "select concat(_old._group, {}, value_text(_old._measure), ' to ', value_text(_new._measure), ', more than {percent}%')
             from {} as _old left join {} as _new on _old._group = _new._group
             where abs(coalesce(_new._measure, 0) - _old._measure) * 100 > {percent:?} * abs(_old._measure)",
            sql_text(&format!("{} moved from ", redact(&aggregate))),
            measured(&aggregate, PREVIOUS, &by),
            measured(&aggregate, ROWS, &by),
        );
        Ok(Test::Table { sql, uses_clock: false })
    })
}
