//! Checks on a whole table, as it would be published. Each is a query for what is wrong.

use arrow::datatypes::DataType;

use super::{Check, Parsed, Takes, describe, is_time, parsed};
use crate::base::text::{redact, sql_name, sql_names, sql_text};
use crate::base::values::Grain;
use crate::base::yaml::{Key, Node, Reader, Shape, key};
use crate::pipeline::rules::bind::{PREVIOUS, ROWS, Subject, Test};
use crate::pipeline::rules::gate::Limit;
use crate::pipeline::rules::operand::{MAX, MIN, RANGE, Range, read_span};

const BY: Key = key(
    "by",
    Shape::Scalars,
    "Columns whose groups are checked apart.",
);
const GAP_KEYS: &[Key] = &[
    key(
        "grain",
        Shape::Choice(&["hour", "day", "week", "month", "quarter", "year"]),
        "The step of the series.",
    ),
    BY,
];
const AGGREGATE_KEYS: &[Key] = &[
    key(
        "sql",
        Shape::Scalar,
        "A SQL aggregate. The bounds are read as its type: a number, date, time or text.",
    ),
    MIN,
    MAX,
    BY,
];
const CHANGE_KEYS: &[Key] = &[
    key(
        "sql",
        Shape::Scalar,
        "A SQL aggregate that gives a number. Default: `count(*)`.",
    ),
    key(
        "max",
        Shape::Scalar,
        "The largest move that passes, as a share of the previous value.",
    ),
    BY,
];

pub const CHECKS: &[Check] = &[
    Check {
        key: key(
            "row_count",
            RANGE,
            "The number of rows is within `[low, high]` or `{min, max}`.",
        ),
        example: "row_count: {min: 1000}",
        takes: Takes::NoColumn,
        read: |reader, node| {
            bounded(
                "count(*)".into(),
                "the row count".into(),
                Range::read(reader, node)?,
                Vec::new(),
            )
        },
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
            let (sql, range) = (
                fields.required("sql").and_then(|sql| reader.sql(sql)),
                Range::from_fields(&fields),
            );
            let check = bounded(sql.clone()?, redact(&sql?), range?, fields.texts("by"))?;
            Some(Parsed {
                measure: fields.sql("sql"),
                ..check
            })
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
    if by.is_empty() {
        "''".into()
    } else {
        format!("concat({}, ': ')", describe(by))
    }
}

/// SQL for a text that only the rows of one group share. A label would not do: null and 'null' print alike.
fn group_key(by: &[String]) -> String {
    let parts = by
        .iter()
        .map(|column| format!("quoted_text({}), ", sql_name(column)));
    format!("concat_ws(',', {}'')", parts.collect::<String>())
}

/// One row for each group, with `_key`, `_group` and `_measure`.
fn measured(aggregate: &str, table: &str, by: &[String]) -> String {
    let grouping = if by.is_empty() {
        String::new()
    } else {
        format!("group by {}", sql_names(by))
    };
    let (key, label) = (group_key(by), group_label(by));
    format!(
        "(select {key} as _key, {label} as _group, {aggregate} as _measure from {table} {grouping})"
    )
}

fn untyped(label: &str) -> String {
    format!("{label} is text, in which '8' is above '140'; give its column a type under `columns`")
}

fn bounded(aggregate: String, label: String, range: Range, by: Vec<String>) -> Option<Parsed> {
    parsed(move |subject| {
        let (aggregate, data_type) = match (subject.type_of)(&aggregate) {
            DataType::Boolean if range.has_number() => {
                (format!("cast(({aggregate}\n) as int)"), DataType::Int32)
            }
            text if text.is_string() && range.has_number() => return Err(untyped(&label)),
            DataType::Duration(_) | DataType::Interval(_) => {
                return Err(format!(
                    "{label} is a span of time; bound its seconds, with extract(epoch from ...)"
                ));
            }
            own => (format!("({aggregate}\n)"), own),
        };
        let is_nan = if data_type.is_floating() {
            "isnan(_measure)"
        } else {
            "false"
        };
        let sql = format!(
            "select concat(_group, {}, value_text(_measure), {}) from {} where _measure is null or {is_nan} or not ({})",
            sql_text(&format!("{label} is ")),
            sql_text(&format!(", which {}", range.complaint())),
            measured(&aggregate, ROWS, &subject.find_all(&by)?),
            range.fixed_sql("_measure", &label, &data_type)?,
        );
        Ok(Test::Table {
            sql,
            compares_versions: false,
        })
    })
}

fn freshness(reader: &Reader, node: &Node) -> Option<Parsed> {
    let age = read_span(reader, node)?;
    parsed(move |subject: &Subject| {
        subject.require("a date or timestamp", is_time)?;
        let unit = if *subject.data_type() == DataType::Date32 {
            "date"
        } else {
            "timestamptz"
        };
        let sql = format!(
            "select concat({}, value_text(_latest), {}) from (select max({}) as _latest from {ROWS})
             where _latest is null or _latest < cast(now() - interval '{age}' as {unit})",
            sql_text(&format!("the latest {} is ", subject.name())),
            sql_text(&format!(", more than {age} old")),
            subject.sql(),
        );
        Ok(Test::Table {
            sql,
            compares_versions: false,
        })
    })
}

fn no_gaps(reader: &Reader, node: &Node) -> Option<Parsed> {
    let fields = node.is_map().then(|| reader.fields(node, GAP_KEYS));
    let grain = reader
        .choice(
            fields
                .as_ref()
                .map_or(Some(node), |fields| fields.required("grain"))?,
            "grain",
            &Grain::NAMED,
        )?
        .name();
    let by = fields.map(|fields| fields.texts("by")).unwrap_or_default();
    parsed(move |subject| {
        subject.require("a date or timestamp", is_time)?;
        let sql = format!(
            "select concat(_group, 'no rows in ', _missing, ' {grain}(s) between ', value_text(_before), ' and ', value_text(_period))
             from (select *, period_number('{grain}', _period) - period_number('{grain}', _before) - 1 as _missing
                   from (select *, lag(_period) over (partition by _key order by _period) as _before
                         from (select distinct {} as _key, {} as _group, period_start('{grain}', {time}) as _period from {ROWS} where {time} is not null)))
             where _missing > 0",
            group_key(&subject.find_all(&by)?),
            group_label(&subject.find_all(&by)?),
            time = sql_name(subject.name()),
        );
        Ok(Test::Table {
            sql,
            compares_versions: false,
        })
    })
}

fn change(reader: &Reader, node: &Node) -> Option<Parsed> {
    let fields = reader.fields(node, CHANGE_KEYS);
    let aggregate = fields.sql("sql").map_or("count(*)".into(), |sql| sql.value);
    let (percent, by) = (
        Limit::read_percent(reader, fields.required("max")?)?,
        fields.texts("by"),
    );
    let check = parsed(move |subject| {
        let label = redact(&aggregate);
        match (subject.type_of)(&aggregate) {
            text if text.is_string() => return Err(untyped(&label)),
            time if time.is_temporal() => {
                return Err(format!("{label} is a time, and `change` needs a number"));
            }
            _ => {}
        }
        let aggregate = format!("cast(({aggregate}\n) as double)");
        let by = subject.find_all(&by)?;
        let sql = format!(
            "select concat(_old._group, {}, value_text(_old._measure), ' to ', value_text(_new._measure), ', more than {percent}%')
             from {} as _old left join {} as _new on _old._key = _new._key
             where abs(coalesce(_new._measure, 0) - _old._measure) * 100 > {percent:?} * abs(_old._measure)",
            sql_text(&format!("{label} moved from ")),
            measured(&aggregate, PREVIOUS, &by),
            measured(&aggregate, ROWS, &by),
        );
        Ok(Test::Table {
            sql,
            compares_versions: true,
        })
    })?;
    Some(Parsed {
        measure: fields.sql("sql"),
        ..check
    })
}
