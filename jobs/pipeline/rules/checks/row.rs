//! Checks that look at one row at a time.

use arrow::datatypes::DataType;

use super::{Check, Parsed, Takes, is_time, parsed, switched_on};
use crate::base::text::{sql_name, sql_text};
use crate::base::yaml::{Node, Reader, Shape, key};
use crate::pipeline::rules::bind::{LOADED_AT, RowTest, Test, VALUE};
use crate::pipeline::rules::operand::{OPERAND, Operand, RANGE, Range, literal, read_span};

pub const CHECKS: &[Check] = &[
    Check {
        key: key("not_null", Shape::Flag, "The value is not null."),
        example: "columns: all, except: [tip], not_null: true",
        takes: Takes::Each,
        read: |reader, node| fixed(reader, node, "_value is not null", "is null"),
    },
    Check {
        key: key("is_null", Shape::Flag, "The value is null."),
        example: "column: tip, is_null: true, where: \"payment = 'cash'\"",
        takes: Takes::Each,
        read: |reader, node| fixed(reader, node, "_value is null", "is not null"),
    },
    Check {
        key: key(
            "not_empty",
            Shape::Flag,
            "The text holds more than white space, the list or map has an item, or the struct has a field that is not null.",
        ),
        example: "column: payment, not_empty: true",
        takes: Takes::Each,
        read: |reader, node| {
            switched_on(reader, node)?;
            parsed(|subject| {
                let is_text = subject.data_type().is_string();
                Ok(subject.row_test(
                    if is_text {
                        r"regexp_like(_value, '\S')"
                    } else {
                        "value_size(_value) > 0"
                    },
                    "is empty",
                ))
            })
        },
    },
    Check {
        key: key(
            "between",
            RANGE,
            "The value lies between two [bounds](#bounds), both included unless they say otherwise.",
        ),
        example: "column: fare, between: [{value: 0, inclusive: false}, 500]",
        takes: Takes::Each,
        read: |reader, node| within(Range::read(reader, node)?),
    },
    Check {
        key: key(
            "min",
            OPERAND,
            "The value is at least this [bound](#bounds).",
        ),
        example: "column: dropoff_at, min: {column: pickup_at}",
        takes: Takes::Each,
        read: |reader, node| within(Range::checked(reader, node, Some(node), None)?),
    },
    Check {
        key: key(
            "max",
            OPERAND,
            "The value is at most this [bound](#bounds).",
        ),
        example: "column: pickup_at, max: {value: 2030-01-01, inclusive: false}",
        takes: Takes::Each,
        read: |reader, node| within(Range::checked(reader, node, None, Some(node))?),
    },
    Check {
        key: key(
            "equals",
            OPERAND,
            "The value equals this value, or `{column: NAME}`.",
        ),
        example: "column: payment, equals: card",
        takes: Takes::Each,
        read: |reader, node| {
            let other = Operand::read(reader, node)?;
            parsed(move |subject| {
                Ok(subject.row_test(
                    format!("{VALUE} = {}", other.sql(subject, subject.data_type())?),
                    format!("is not {}", other.label()),
                ))
            })
        },
    },
    Check {
        key: key(
            "in",
            Shape::Scalars,
            "The value is one of these. A bare `null` in the list stands for null.",
        ),
        example: "column: payment, in: [cash, card]",
        takes: Takes::Each,
        read: |reader, node| listed(reader, node, true, "is not one of"),
    },
    Check {
        key: key("not_in", Shape::Scalars, "The value is none of these."),
        example: "column: payment, not_in: [Unknown, N/A]",
        takes: Takes::Each,
        read: |reader, node| listed(reader, node, false, "is one of"),
    },
    Check {
        key: key(
            "matches",
            Shape::Scalar,
            "The regular expression is found in the text. Use `^` and `$` to match all of it.",
        ),
        example: "column: payment, matches: '^[a-z]+$'",
        takes: Takes::Each,
        read: |reader, node| {
            let pattern = reader.text(node)?;
            reader.accept(
                node,
                regex::Regex::new(&pattern).map_err(|error| {
                    error
                        .to_string()
                        .split_whitespace()
                        .collect::<Vec<_>>()
                        .join(" ")
                }),
            )?;
            let sql = format!(
                "regexp_like(value_spelling({VALUE}), {})",
                sql_text(&pattern)
            );
            parsed(move |subject| {
                subject.require("text or a plain value", |data_type| !data_type.is_nested())?;
                Ok(subject.row_test(&sql, format!("does not match {pattern}")))
            })
        },
    },
    Check {
        key: key(
            "length",
            Shape::Either(&[Shape::Scalar, RANGE]),
            "The text has this many characters, or the list or map this many items: a number, `[low, high]` or `{min, max}`.",
        ),
        example: "column: payment, length: [2, 10]",
        takes: Takes::Each,
        read: |reader, node| {
            let range = match node.raw() {
                Some(_) => reader
                    .count::<u32>(node)
                    .and_then(|_| Range::checked(reader, node, Some(node), Some(node)))?,
                None => Range::read(reader, node)?,
            };
            parsed(move |subject| {
                subject.require("text, a list or a map", |data_type| {
                    !matches!(data_type, DataType::Struct(_))
                })?;
                let sql = range.sql(&format!("value_size({VALUE})"), subject, &DataType::Int64)?;
                Ok(subject.row_test(sql, format!("has a length that {}", range.complaint())))
            })
        },
    },
    Check {
        key: key(
            "finite",
            Shape::Flag,
            "The number is neither NaN nor infinite.",
        ),
        example: "columns: numeric, finite: true, if_null: pass",
        takes: Takes::Each,
        read: |reader, node| {
            switched_on(reader, node)?;
            parsed(|subject| {
                subject.require("a number", DataType::is_numeric)?;
                Ok(subject.row_test(
                    format!("abs(cast({VALUE} as double)) < cast('inf' as double)"),
                    "is not finite",
                ))
            })
        },
    },
    Check {
        key: key(
            "not_in_future",
            Shape::Scalar,
            "The time is not after its file was loaded. Takes `true`, or a tolerance such as `10 minutes`.",
        ),
        example: "column: pickup_at, not_in_future: true",
        takes: Takes::Each,
        read: |reader, node| {
            let is_flag = reader.text(node)?.chars().all(char::is_alphabetic);
            let tolerance = if is_flag {
                switched_on(reader, node).map(|()| "0 seconds".into())?
            } else {
                read_span(reader, node)?
            };
            against_clock(
                "<=",
                format!("+ interval '{tolerance}'"),
                "is after its file was loaded".into(),
            )
        },
    },
    Check {
        key: key(
            "max_age",
            Shape::Scalar,
            "The time was at most this old when its file was loaded.",
        ),
        example: "column: pickup_at, max_age: 90 days",
        takes: Takes::Each,
        read: |reader, node| {
            let age = read_span(reader, node)?;
            against_clock(
                ">=",
                format!("- interval '{age}'"),
                format!("was more than {age} old when its file was loaded"),
            )
        },
    },
    Check {
        key: key("valid_json", Shape::Flag, "The text is JSON."),
        example: "column: payment, valid_json: true",
        takes: Takes::Each,
        read: |reader, node| fixed(reader, node, "is_json(_value)", "is not JSON"),
    },
    Check {
        key: key(
            "valid_coordinates",
            Shape::Flag,
            "The two columns, latitude first, are in range and are not 0,0.",
        ),
        example: "columns: [lat, lon], valid_coordinates: true",
        takes: Takes::Together,
        read: |reader, node| {
            switched_on(reader, node)?;
            parsed(|subject| {
                subject.require("numbers", DataType::is_numeric)?;
                let [lat, lon] = subject.fields else {
                    return Err("give `columns: [latitude, longitude]`".into());
                };
                let (lat, lon) = (sql_name(lat.name()), sql_name(lon.name()));
                let sql = format!(
                    "{lat} between -90 and 90 and {lon} between -180 and 180 and not ({lat} = 0 and {lon} = 0)"
                );
                Ok(Test::Row(RowTest {
                    sql,
                    column: None,
                    complaint: "the position is not valid".into(),
                }))
            })
        },
    },
    Check {
        key: key(
            "sql",
            Shape::Scalar,
            "The SQL condition is true. It needs no `column`; a null result follows `if_null`.",
        ),
        example: "sql: tip <= fare * 2",
        takes: Takes::NoColumn,
        read: |reader, node| {
            let sql = reader.sql(node)?;
            let complaint = format!(
                "fails {}",
                crate::base::text::redact(&sql)
                    .split_whitespace()
                    .collect::<Vec<_>>()
                    .join(" ")
            );
            parsed(move |_| {
                Ok(Test::Row(RowTest {
                    sql: sql.clone(),
                    column: None,
                    complaint: complaint.clone(),
                }))
            })
        },
    },
];

fn fixed(
    reader: &Reader,
    node: &Node,
    sql: &'static str,
    complaint: &'static str,
) -> Option<Parsed> {
    switched_on(reader, node)?;
    parsed(move |subject| Ok(subject.row_test(sql, complaint)))
}

fn within(range: Range) -> Option<Parsed> {
    parsed(move |subject| {
        // As text, '10' is below '9'.
        if range.has_number() && subject.data_type().is_string() {
            subject.require("a number", DataType::is_numeric)?;
        }
        Ok(subject.row_test(
            range.sql(VALUE, subject, subject.data_type())?,
            range.complaint(),
        ))
    })
}

fn listed(
    reader: &Reader,
    node: &Node,
    is_wanted: bool,
    complaint: &'static str,
) -> Option<Parsed> {
    let values = reader.texts(node);
    if values.is_empty() {
        return reader.refuse(node, "list at least one value");
    }
    let more = if values.len() > 8 { ", ..." } else { "" };
    let complaint = format!(
        "{complaint} {}{more}",
        values[..values.len().min(8)].join(", ")
    );
    let has_null = node.items().iter().any(Node::is_null);
    let values: Vec<String> = node
        .items()
        .iter()
        .filter(|item| !item.is_null())
        .filter_map(|item| reader.text(item))
        .collect();
    parsed(move |subject| {
        let literals = values
            .iter()
            .map(|value| literal(value, subject.name(), subject.data_type()));
        let literals = literals.collect::<Result<Vec<_>, _>>()?.join(", ");
        let operator = if is_wanted { "in" } else { "not in" };
        let sql = match (has_null, values.is_empty()) {
            (false, _) => format!("{VALUE} {operator} ({literals})"),
            (true, true) => format!("({VALUE} is null) = {is_wanted}"),
            (true, false) => {
                format!(
                    "case when {VALUE} is null then {is_wanted} else {VALUE} {operator} ({literals}) end"
                )
            }
        };
        Ok(subject.row_test(sql, &complaint))
    })
}

fn against_clock(operator: &'static str, shift: String, complaint: String) -> Option<Parsed> {
    parsed(move |subject| {
        subject.require("a date or timestamp", is_time)?;
        let limit = match subject.data_type() {
            DataType::Date32 => format!("cast({LOADED_AT} {shift} as date)"),
            _ => format!("{LOADED_AT} {shift}"),
        };
        Ok(subject.row_test(format!("{VALUE} {operator} {limit}"), &complaint))
    })
}
