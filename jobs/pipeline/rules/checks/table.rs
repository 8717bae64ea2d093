//! Checks on a whole table, as it would be published. Each is a query for what is wrong.

use arrow::datatypes::DataType;

use super::common::{
    Check, ConfiguredCheck, Takes, group_key, group_label, is_time, measured, parenthesised,
    text_is_no_number,
};
use super::reconcile::{RECONCILE_KEYS, Reconciliation};
use crate::base::dialect::sql_label;
use crate::base::text::sql_text;
use crate::base::values::Grain;
use crate::base::yaml::{Key, Node, Reader, Shape, key};
use crate::pipeline::rules::contract::{CONTRACT_KEYS, Contract};
use crate::pipeline::rules::limit::Limit;
use crate::pipeline::rules::range::{MAX, MIN, OperandRange, RANGE};
use crate::pipeline::rules::span::read_span;
use crate::pipeline::rules::sql_test::{PREVIOUS, ROWS, Test};
use crate::pipeline::rules::subject::Subject;

const BY: Key = key(
    "by",
    Shape::Scalars,
    "Columns whose groups are checked apart.",
);
const FRESHNESS_KEYS: &[Key] = &[
    key("max_age", Shape::Scalar, "How old the latest time may be."),
    BY,
];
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
        read: AggregateCheck::read_row_count,
    },
    Check {
        key: key(
            "freshness",
            Shape::Either(&[Shape::Scalar, Shape::Section(FRESHNESS_KEYS)]),
            "The column's latest time is at most this old. Takes an age, or the options below. \
             Checked on every run, also when \
             nothing is new.",
        ),
        example: "column: pickup_at, freshness: 45 days",
        takes: Takes::Each,
        read: freshness,
    },
    Check {
        key: key(
            "no_gaps",
            Shape::Either(&[Shape::Scalar, Shape::Section(GAP_KEYS)]),
            "Every period between the column's first and last has a row. Takes a grain, or the \
             options below.",
        ),
        example: "column: pickup_at, no_gaps: day",
        takes: Takes::Each,
        read: GapCheck::read,
    },
    Check {
        key: key(
            "aggregate",
            Shape::Section(AGGREGATE_KEYS),
            "A SQL aggregate is within bounds. A null or NaN result fails.",
        ),
        example: "aggregate: {sql: avg(fare), min: 5, max: 50, by: payment}",
        takes: Takes::NoColumn,
        read: AggregateCheck::read,
    },
    Check {
        key: key(
            "change",
            Shape::Section(CHANGE_KEYS),
            "A SQL aggregate has not moved too far from the table's published version. A new \
             group passes; one that vanished fails.",
        ),
        example: "change: {sql: sum(fare), by: payment, max: 25%}",
        takes: Takes::NoColumn,
        read: ChangeCheck::read,
    },
    Check {
        key: key(
            "reconciles",
            Shape::Section(RECONCILE_KEYS),
            "A SQL aggregate equals one over another table, such as a manifest's control total. \
             A group on one side only fails. Rejected and filtered rows are not in the table, \
             and so not in its total.",
        ),
        example: "reconciles: {table: bronze.payments, table_sql: count(distinct code), within: 1%}",
        takes: Takes::NoColumn,
        read: Reconciliation::read,
    },
    Check {
        key: key(
            "has_columns",
            Shape::Either(&[Shape::Scalars, Shape::Section(CONTRACT_KEYS)]),
            "These columns are there. Silver judges the columns that each source file came with, \
             and gold the table. Takes a list of names, or the options below.",
        ),
        example: "has_columns: {names: [fare, tip], types: {fare: double}, ordered: true}",
        takes: Takes::NoColumn,
        read: has_columns,
    },
];

/// An aggregate must be within a range.
struct AggregateCheck {
    aggregate: String,
    /// What findings call it.
    label: String,
    range: OperandRange,
    by: Vec<String>,
}

impl AggregateCheck {
    fn read_row_count(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let check = AggregateCheck {
            aggregate: "count(*)".into(),
            label: "the row count".into(),
            range: OperandRange::read(reader, node)?,
            by: Vec::new(),
        };
        Some(ConfiguredCheck::new(move |subject| check.test(subject)))
    }

    fn read(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let fields = reader.fields(node, AGGREGATE_KEYS);
        let range = OperandRange::from_fields(&fields);
        fields.required("sql")?;
        let measure = fields.sql("sql")?;

        let check = AggregateCheck {
            aggregate: measure.value.clone(),
            label: sql_label(&measure.value),
            range: range?,
            by: fields.texts("by"),
        };
        Some(ConfiguredCheck {
            measures: vec![measure],
            ..ConfiguredCheck::new(move |subject| check.test(subject))
        })
    }

    fn test(&self, subject: &Subject) -> Result<Test, String> {
        let AggregateCheck { label, range, .. } = self;
        let mut aggregate = parenthesised(&self.aggregate);
        let mut data_type = (subject.type_of)(&self.aggregate);

        if data_type.is_string() && range.has_number() {
            return Err(text_is_no_number(label));
        }
        if matches!(data_type, DataType::Duration(_) | DataType::Interval(_)) {
            return Err(format!(
                "{label} is a span of time; bound its seconds, with extract(epoch from ...)"
            ));
        }
        if data_type == DataType::Boolean && range.has_number() {
            aggregate = format!("cast({aggregate} as int)");
            data_type = DataType::Int32;
        }

        let groups = measured(&aggregate, ROWS, &subject.find_all(&self.by)?);
        let is_within = range.fixed_sql("_measure", label, &data_type)?;
        let is_nan = if data_type.is_floating() {
            "isnan(_measure)"
        } else {
            "false"
        };
        let sql = format!(
            "select concat(_group, {opening}, value_text(_measure), {complaint}) from {groups}
             where _measure is null or {is_nan} or not ({is_within})",
            opening = sql_text(&format!("{label} is ")),
            complaint = sql_text(&format!(", which {}", range.complaint())),
        );
        Ok(Test::Table {
            sql,
            compares_versions: false,
        })
    }
}

fn has_columns(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let contract = Contract::read(reader, node)?;
    Some(ConfiguredCheck {
        contract: Some(contract.clone()),
        ..ConfiguredCheck::new(move |_| Ok(Test::Columns(contract.clone())))
    })
}

fn freshness(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let mut age = node;
    let mut by = Vec::new();
    if node.is_map() {
        let fields = reader.fields(node, FRESHNESS_KEYS);
        by = fields.texts("by");
        age = fields.required("max_age")?;
    }
    let age = read_span(reader, age)?;
    Some(ConfiguredCheck::new(move |subject| {
        freshness_test(subject, &age, &by)
    }))
}

fn freshness_test(subject: &Subject, age: &str, by: &[String]) -> Result<Test, String> {
    subject.require("a date or timestamp", is_time)?;
    let sql_type = match subject.data_type() {
        DataType::Date32 => "date",
        _ => "timestamptz",
    };

    let latest = format!("max({})", subject.sql());
    let mut groups = measured(&latest, ROWS, &subject.find_all(by)?);
    if !by.is_empty() {
        // A table with no rows has no group, and is not fresh for that.
        let whole = measured(&latest, ROWS, &[]);
        groups = format!("({groups} union all (select * from {whole} where _measure is null))");
    }
    let sql = format!(
        "select concat(_group, {opening}, value_text(_measure), {complaint}) from {groups}
         where _measure is null or _measure < cast(now() - interval '{age}' as {sql_type})",
        opening = sql_text(&format!("the latest {} is ", subject.name())),
        complaint = sql_text(&format!(", more than {age} old")),
    );
    Ok(Test::Table {
        sql,
        compares_versions: false,
    })
}

struct GapCheck {
    grain: Grain,
    by: Vec<String>,
}

impl GapCheck {
    fn read(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let read_grain = |node| reader.choice(node, "grain", &Grain::NAMED);
        let check = if node.is_map() {
            let fields = reader.fields(node, GAP_KEYS);
            GapCheck {
                grain: read_grain(fields.required("grain")?)?,
                by: fields.texts("by"),
            }
        } else {
            GapCheck {
                grain: read_grain(node)?,
                by: Vec::new(),
            }
        };
        Some(ConfiguredCheck::new(move |subject| check.test(subject)))
    }

    fn test(&self, subject: &Subject) -> Result<Test, String> {
        subject.require("a date or timestamp", is_time)?;
        let by = subject.find_all(&self.by)?;
        let grain = self.grain.name();

        let periods = format!(
            "select distinct {key} as _key, {label} as _group,
                             period_start('{grain}', {time}) as _period
             from {ROWS} where {time} is not null",
            key = group_key(&by),
            label = group_label(&by),
            time = subject.sql(),
        );
        let neighbours = format!(
            "select *, lag(_period) over (partition by _key order by _period) as _before
             from ({periods})"
        );
        let gaps = format!(
            "select *,
                    period_number('{grain}', _period) - period_number('{grain}', _before) - 1
                        as _missing
             from ({neighbours})"
        );
        let sql = format!(
            "select concat(_group, 'no rows in ', _missing, ' {grain}(s) between ',
                           value_text(_before), ' and ', value_text(_period))
             from ({gaps})
             where _missing > 0"
        );
        Ok(Test::Table {
            sql,
            compares_versions: false,
        })
    }
}

struct ChangeCheck {
    aggregate: String,
    max_percent: f64,
    by: Vec<String>,
}

impl ChangeCheck {
    fn read(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
        let fields = reader.fields(node, CHANGE_KEYS);
        let measure = fields.sql("sql");
        let aggregate = measure.as_ref().map_or("count(*)", |sql| &sql.value);

        let check = ChangeCheck {
            aggregate: aggregate.into(),
            max_percent: Limit::read_percent(reader, fields.required("max")?)?,
            by: fields.texts("by"),
        };
        Some(ConfiguredCheck {
            measures: Vec::from_iter(measure),
            ..ConfiguredCheck::new(move |subject| check.test(subject))
        })
    }

    fn test(&self, subject: &Subject) -> Result<Test, String> {
        let label = sql_label(&self.aggregate);
        let data_type = (subject.type_of)(&self.aggregate);
        if data_type.is_string() {
            return Err(text_is_no_number(&label));
        }
        if data_type.is_temporal() {
            return Err(format!("{label} is a time, and `change` needs a number"));
        }

        let aggregate = format!("cast({} as double)", parenthesised(&self.aggregate));
        let by = subject.find_all(&self.by)?;
        // The join starts from the old groups: a new one passes, and one that vanished counts as 0.
        let sql = format!(
            "select concat(_old._group, {opening}, value_text(_old._measure), ' to ', \
                           value_text(_new._measure), ', more than {percent}%')
             from {old} as _old left join {new} as _new on _old._key = _new._key
             where abs(coalesce(_new._measure, 0) - _old._measure) * 100
                   > {percent:?} * abs(_old._measure)",
            opening = sql_text(&format!("{label} moved from ")),
            percent = self.max_percent,
            old = measured(&aggregate, PREVIOUS, &by),
            new = measured(&aggregate, ROWS, &by),
        );
        Ok(Test::Table {
            sql,
            compares_versions: true,
        })
    }
}
