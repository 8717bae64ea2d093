//! Checks whose verdict on a row depends on other rows. Each is a query for the rows that fail.

use arrow::datatypes::{DataType, Field};

use super::{Check, Parsed, Takes, describe, parsed, switched_on};
use crate::base::table_name::{SOURCE_FILE, SOURCE_ROW, TableName, is_system_column};
use crate::base::text::{sql_name, sql_text};
use crate::base::values::type_name;
use crate::base::yaml::{Key, Node, Reader, Shape, key};
use crate::pipeline::rules::bind::{ROWS, Test, find_column};

const UNIQUE_KEYS: &[Key] = &[
    key(
        "keep",
        Shape::Choice(&["first", "last"]),
        "Which of the equal rows stays. Default: `first`.",
    ),
    key(
        "order_by",
        Shape::Scalars,
        "Columns that order equal rows, ascending; numbers in text go by value. A null never wins. Ties go by file name, edition, then row. `_loaded_at` orders by load time.",
    ),
    key(
        "nulls_equal",
        Shape::Flag,
        "Compare nulls as values instead of following `if_null`. Default: true only with `columns: all`.",
    ),
];
const REFERENCES_KEYS: &[Key] = &[
    key("table", Shape::Scalar, "The other table."),
    key(
        "columns",
        Shape::Scalars,
        "Its columns, in the order of ours. Default: the same names.",
    ),
];
const OUTLIER_KEYS: &[Key] = &[
    key(
        "threshold",
        Shape::Scalar,
        "The largest modified z-score that passes. Default: 3.5.",
    ),
    key(
        "by",
        Shape::Scalars,
        "Columns whose groups are judged apart.",
    ),
];

pub const CHECKS: &[Check] = &[
    Check {
        key: key(
            "unique",
            Shape::Either(&[Shape::Flag, Shape::Section(UNIQUE_KEYS)]),
            "Of the rows that share these columns, across all files and runs, one stays. Rows that an earlier rule rejected do not compete.",
        ),
        example: "columns: [payment, pickup_at], unique: {keep: last, order_by: dropoff_at}",
        takes: Takes::Together,
        read: unique,
    },
    Check {
        key: key(
            "references",
            Shape::Either(&[Shape::Scalar, Shape::Section(REFERENCES_KEYS)]),
            "The value is in another table: `layer.table.column`, or `{table, columns}` for a key of several columns. \
             Text is trimmed on both sides. Unlike a foreign key in SQL, a null fails unless the rule has `if_null: pass`.",
        ),
        example: "column: payment, references: bronze.payments.code",
        takes: Takes::Together,
        read: references,
    },
    Check {
        key: key(
            "outlier",
            Shape::Either(&[Shape::Scalar, Shape::Section(OUTLIER_KEYS)]),
            "The number's modified z-score, 0.6745 x distance from the median / MAD, is within the threshold. Takes `true`, a threshold or the options below. \
             Median and MAD come from all rows that reach the rule. Where MAD is 0, the score is distance / (1.2533 x mean distance).",
        ),
        example: "column: fare, outlier: {threshold: 5, by: payment}",
        takes: Takes::Each,
        read: outlier,
    },
];

fn all_present(columns: &[String]) -> String {
    columns
        .iter()
        .map(|column| format!("{} is not null", sql_name(column)))
        .collect::<Vec<_>>()
        .join(" and ")
}

/// Equal doubles must be one key, also where their bits differ.
fn number_key(field: &Field, value: &str) -> String {
    if field.data_type().is_floating() {
        format!("number_key({value})")
    } else {
        value.into()
    }
}

/// One side of a match, as a lookup would take it.
fn matched(table: &str, field: &Field) -> String {
    let value = format!("{table}.{}", sql_name(field.name()));
    if field.data_type().is_string() {
        format!("trimmed_text({value})")
    } else {
        number_key(field, &value)
    }
}

fn unique(reader: &Reader, node: &Node) -> Option<Parsed> {
    let (mut keeps_last, mut order_by, mut nulls_equal) = (false, Vec::new(), None);
    if node.is_map() {
        let fields = reader.fields(node, UNIQUE_KEYS);
        keeps_last = fields
            .choice("keep", &[("first", false), ("last", true)])
            .unwrap_or(false);
        (order_by, nulls_equal) = (fields.texts("order_by"), fields.flag("nulls_equal"));
    } else {
        switched_on(reader, node)?;
    }
    parsed(move |subject| {
        let (keys, order_by) = (subject.names(), subject.find_all(&order_by)?);
        let compares_nulls = nulls_equal.unwrap_or(subject.is_every_column);
        let direction = if keeps_last { "desc" } else { "asc" };
        let order = order_by
            .iter()
            .map(String::as_str)
            .chain([SOURCE_FILE, SOURCE_ROW]);
        let is_text = |column: &str| {
            !is_system_column(column)
                && subject
                    .schema
                    .field_with_name(column)
                    .is_ok_and(|field| field.data_type().is_string())
        };
        let values = order.flat_map(|column| {
            is_text(column)
                .then(|| format!("try_cast({} as double)", sql_name(column)))
                .into_iter()
                .chain([if column == SOURCE_FILE {
                    format!("edition_order({column})")
                } else {
                    sql_name(column)
                }])
        });
        let order: Vec<String> = values
            .map(|value| format!("{value} {direction} nulls last"))
            .collect();
        let equal_by: Vec<String> = subject
            .fields
            .iter()
            .map(|field| number_key(field, &sql_name(field.name())))
            .collect();
        let window = format!(
            "over (partition by {} order by {} rows unbounded preceding)",
            equal_by.join(", "),
            order.join(", ")
        );
        let sql = format!(
            "select _source_file, _source_row, concat({}, ' repeats ', _kept_file, ' row ', _kept_row) as _reason
             from (select *, row_number() {window} as _place, first_value(_source_file) {window} as _kept_file,
                          first_value(_source_row) {window} as _kept_row
                   from {ROWS} where {})
             where _place > 1",
            describe(&keys[..keys.len().min(8)]),
            if compares_nulls { "true".into() } else { all_present(&keys) },
        );
        Ok(Test::Across {
            sql,
            reads: [keys, order_by].concat(),
            other_table: None,
            compares_files: true,
            compares_nulls,
        })
    })
}

fn references(reader: &Reader, node: &Node) -> Option<Parsed> {
    let (table, their_columns) = if node.is_map() {
        let fields = reader.fields(node, REFERENCES_KEYS);
        (
            fields.required_text("table")?.value,
            fields.texts("columns"),
        )
    } else {
        match reader.text(node)?.splitn(3, '.').collect::<Vec<_>>()[..] {
            [layer, table, column] => (format!("{layer}.{table}"), vec![column.to_string()]),
            ref parts => (parts.join("."), Vec::new()),
        }
    };
    let table = TableName::parse(&table)
        .or_else(|| reader.refuse(node, "name the table with its layer, as in silver.zones.id"))?;
    let other_table = Some(node.placing(table.clone()));
    let check = parsed(move |subject| {
        let ours = subject.names();
        let theirs = if their_columns.is_empty() {
            &ours
        } else {
            &their_columns
        };
        if theirs.len() != ours.len() {
            return Err(format!(
                "the rule has {} columns, and names {} of {table}",
                ours.len(),
                theirs.len()
            ));
        }
        let mut matches = Vec::new();
        for (own, name) in subject.fields.iter().zip(theirs) {
            let their = subject
                .other
                .map(|schema| find_column(schema, name))
                .transpose()?
                .unwrap_or(own);
            let types = [own.data_type(), their.data_type()];
            if types[0].is_string() != types[1].is_string()
                && !types.iter().any(|data_type| data_type.is_null())
            {
                let [own_type, their_type] = types.map(type_name);
                return Err(format!(
                    "`{}` is of type {own_type}, and {table}.{name} of type {their_type}; give both one type",
                    own.name()
                ));
            }
            matches.push(format!(
                "{} = {}",
                matched("_other", their),
                matched(ROWS, own)
            ));
        }
        let sql = format!(
            "select _source_file, _source_row, concat({}, {}) as _reason from {ROWS}
             where {} and not exists (select 1 from {} as _other where {})",
            describe(&ours),
            sql_text(&format!(" is not in {table}")),
            all_present(&ours),
            table.sql(),
            matches.join(" and "),
        );
        Ok(Test::Across {
            sql,
            reads: ours,
            other_table: Some(table.clone()),
            compares_files: false,
            compares_nulls: false,
        })
    });
    Some(Parsed {
        other_table,
        ..check?
    })
}

fn outlier(reader: &Reader, node: &Node) -> Option<Parsed> {
    let fields = node.is_map().then(|| reader.fields(node, OUTLIER_KEYS));
    let by = fields
        .as_ref()
        .map(|fields| fields.texts("by"))
        .unwrap_or_default();
    let threshold = match fields
        .as_ref()
        .map_or(Some(node), |fields| fields.get("threshold"))
    {
        Some(node) if reader.text(node)? != "true" => {
            let threshold = reader.parsed::<f64>(node, "a number")?;
            (threshold > 0.0 && threshold.is_finite())
                .then_some(threshold)
                .or_else(|| reader.refuse(node, "the threshold must be above 0"))?
        }
        _ => 3.5,
    };
    parsed(move |subject| {
        subject.require("a number", DataType::is_numeric)?;
        let by = subject.find_all(&by)?;
        let group = by
            .iter()
            .map(|column| format!("quoted_text({})", sql_name(column)))
            .chain(["''".into()])
            .collect::<Vec<_>>()
            .join(", ");
        let sql = format!(
            "with _given as (select _source_file, _source_row, concat_ws(',', {group}) as _group, cast({value} as double) as _x,
                                    {described} as _described
                             from {ROWS} where {value} is not null),
                  _finite as (select _group, _x from _given where not isnan(_x) and abs(_x) < cast('inf' as double)),
                  _middle as (select _group, median(_x) as _median from _finite group by _group),
                  _spread as (select _group, _median, median(abs(_x - _median)) as _mad, avg(abs(_x - _median)) as _mean
                              from _finite join _middle using (_group) group by _group, _median)
             select _source_file, _source_row,
                    concat(_described, ' is an outlier (median ', value_text(_median), ', MAD ', value_text(_mad), ')') as _reason
             from _spread right join _given using (_group)
             where _median is null or isnan(_x)
                or abs(_x - _median) > {threshold:?} * case when _mad > 0 then _mad / 0.6745 else _mean * 1.2533 end",
            value = subject.sql(),
            described = describe(&subject.names()),
        );
        Ok(Test::Across {
            sql,
            reads: [subject.names(), by].concat(),
            other_table: None,
            compares_files: true,
            compares_nulls: false,
        })
    })
}
