//! Checks that look at one row at a time.

use arrow::datatypes::DataType;

use super::common::{Check, ConfiguredCheck, Takes, is_time, switched_on};
use super::row_text::{has_format, matches, not_matches, on_one_line};
use crate::base::dialect::sql_label;
use crate::base::text::sql_name;
use crate::base::yaml::{Node, Reader, Shape, key};
use crate::pipeline::rules::literal::literal;
use crate::pipeline::rules::operand::{OPERAND, Operand};
use crate::pipeline::rules::range::{OperandRange, RANGE};
use crate::pipeline::rules::span::read_span;
use crate::pipeline::rules::sql_test::{LOADED_AT, Test, VALUE};
use crate::pipeline::rules::subject::Subject;

pub const CHECKS: &[Check] = &[
    Check {
        key: key("not_null", Shape::Flag, "The value is not null."),
        example: "columns: all, except: [tip], not_null: true",
        takes: Takes::Each,
        read: not_null,
    },
    Check {
        key: key("is_null", Shape::Flag, "The value is null."),
        example: "column: tip, is_null: true, where: \"payment = 'cash'\"",
        takes: Takes::Each,
        read: is_null,
    },
    Check {
        key: key(
            "not_empty",
            Shape::Flag,
            "The text holds more than white space, the list, map or JSON has an item, or the \
             struct has a field that is not null.",
        ),
        example: "column: payment, not_empty: true",
        takes: Takes::Each,
        read: |reader, node| flag_check(reader, node, not_empty),
    },
    Check {
        key: key(
            "between",
            RANGE,
            "The value lies between two [bounds](#bounds), both included unless they say \
             otherwise.",
        ),
        example: "column: fare, between: [{value: 0, inclusive: false}, 500]",
        takes: Takes::Each,
        read: between,
    },
    Check {
        key: key(
            "min",
            OPERAND,
            "The value is at least this [bound](#bounds).",
        )
        .with_conflict_hint("max", "`between` takes two bounds"),
        example: "column: dropoff_at, min: {column: pickup_at}",
        takes: Takes::Each,
        read: min,
    },
    Check {
        key: key(
            "max",
            OPERAND,
            "The value is at most this [bound](#bounds).",
        ),
        example: "column: pickup_at, max: {value: 2030-01-01, inclusive: false}",
        takes: Takes::Each,
        read: max,
    },
    Check {
        key: key(
            "equals",
            OPERAND,
            "The value equals this value, or `{column: NAME}`.",
        ),
        example: "column: payment, equals: card",
        takes: Takes::Each,
        read: equals,
    },
    Check {
        key: key(
            "in",
            Shape::Scalars,
            "The value is one of these. A bare `null` in the list stands for null.",
        ),
        example: "column: payment, in: [cash, card]",
        takes: Takes::Each,
        read: one_of,
    },
    Check {
        key: key("not_in", Shape::Scalars, "The value is none of these."),
        example: "column: payment, not_in: [Unknown, N/A]",
        takes: Takes::Each,
        read: none_of,
    },
    Check {
        key: key(
            "matches",
            Shape::Scalar,
            "The regular expression is found in the text. Use `^` and `$` to match all of it.",
        ),
        example: "column: payment, matches: '^[a-z]+$'",
        takes: Takes::Each,
        read: matches,
    },
    Check {
        key: key(
            "not_matches",
            Shape::Scalar,
            "The regular expression is not found in the text.",
        ),
        example: "column: payment, not_matches: test, ignore_case: true",
        takes: Takes::Each,
        read: not_matches,
    },
    Check {
        key: key(
            "format",
            Shape::Choice(&["email", "uuid", "url", "ipv4", "ipv6"]),
            "The text is an `email` address, a `uuid` with its hyphens, a `url` with a scheme and \
             a host, or an `ipv4` or `ipv6` address.",
        ),
        example: "column: payment, format: email",
        takes: Takes::Each,
        read: has_format,
    },
    Check {
        key: key(
            "length",
            Shape::Either(&[Shape::Scalar, RANGE]),
            "The text has this many characters, or the list, map or JSON array this many items: a \
             number, `[low, high]` or `{min, max}`.",
        ),
        example: "column: payment, length: [2, 10]",
        takes: Takes::Each,
        read: length,
    },
    Check {
        key: key(
            "finite",
            Shape::Flag,
            "The number is neither NaN nor infinite.",
        ),
        example: "columns: numeric, finite: true, if_null: pass",
        takes: Takes::Each,
        read: |reader, node| flag_check(reader, node, finite),
    },
    Check {
        key: key(
            "not_in_future",
            Shape::Scalar,
            "The time is not after its file was loaded. Takes `true`, or a tolerance such as `10 \
             minutes`.",
        ),
        example: "column: pickup_at, not_in_future: true",
        takes: Takes::Each,
        read: not_in_future,
    },
    Check {
        key: key(
            "max_age",
            Shape::Scalar,
            "The time was at most this old when its file was loaded.",
        ),
        example: "column: pickup_at, max_age: 90 days",
        takes: Takes::Each,
        read: max_age,
    },
    Check {
        key: key("valid_json", Shape::Flag, "The text is JSON."),
        example: "column: payment, valid_json: true",
        takes: Takes::Each,
        read: valid_json,
    },
    Check {
        key: key(
            "valid_coordinates",
            Shape::Flag,
            "The two columns, latitude first, are in range and are not 0,0.",
        ),
        example: "columns: [lat, lon], valid_coordinates: true",
        takes: Takes::Together,
        read: |reader, node| flag_check(reader, node, valid_coordinates),
    },
    Check {
        key: key(
            "sql",
            Shape::Scalar,
            "The SQL condition is true. It needs no `column`; a null result follows `if_null`.",
        ),
        example: "sql: tip <= fare * 2",
        takes: Takes::NoColumn,
        read: sql_condition,
    },
];

/// A check that takes only `true`.
fn flag_check(
    reader: &Reader,
    node: &Node,
    make_test: fn(&Subject) -> Result<Test, String>,
) -> Option<ConfiguredCheck> {
    switched_on(reader, node)?;
    Some(ConfiguredCheck::new(make_test))
}

fn not_null(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    flag_check(reader, node, |subject| {
        Ok(subject.row_test("_value is not null", "is null"))
    })
}

fn is_null(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    flag_check(reader, node, |subject| {
        Ok(subject.row_test("_value is null", "is not null"))
    })
}

fn valid_json(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    flag_check(reader, node, |subject| {
        Ok(subject.row_test("is_json(_value)", "is not JSON"))
    })
}

fn not_empty(subject: &Subject) -> Result<Test, String> {
    let sql = if subject.data_type().is_string() {
        r"not regexp_like(_value, '^\s*(\[\s*\]|\{\s*\})?\s*$')"
    } else {
        "value_size(_value) > 0"
    };
    Ok(subject.row_test(sql, "is empty"))
}

fn finite(subject: &Subject) -> Result<Test, String> {
    subject.require("a number", DataType::is_numeric)?;
    let sql = format!("abs(cast({VALUE} as double)) < cast('inf' as double)");
    Ok(subject.row_test(sql, "is not finite"))
}

fn valid_coordinates(subject: &Subject) -> Result<Test, String> {
    subject.require("numbers", DataType::is_numeric)?;
    let [lat, lon] = subject.fields else {
        return Err("give `columns: [latitude, longitude]`".into());
    };

    let lat = sql_name(lat.name());
    let lon = sql_name(lon.name());
    let sql = format!(
        "{lat} between -90 and 90 and {lon} between -180 and 180 \
         and not ({lat} = 0 and {lon} = 0)"
    );
    Ok(Test::of_whole_row(sql, "the position is not valid"))
}

fn between(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let range = OperandRange::read(reader, node)?;
    Some(ConfiguredCheck::new(move |subject| {
        range_test(subject, &range)
    }))
}

fn min(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let range = OperandRange::from_bounds(reader, node, Some(node), None)?;
    Some(ConfiguredCheck::new(move |subject| {
        range_test(subject, &range)
    }))
}

fn max(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let range = OperandRange::from_bounds(reader, node, None, Some(node))?;
    Some(ConfiguredCheck::new(move |subject| {
        range_test(subject, &range)
    }))
}

fn range_test(subject: &Subject, range: &OperandRange) -> Result<Test, String> {
    // As text, '10' is below '9'.
    if range.has_number() && subject.data_type().is_string() {
        subject.require("a number", DataType::is_numeric)?;
    }
    let sql = range.sql(VALUE, subject, subject.data_type())?;
    Ok(subject.row_test(sql, range.complaint()))
}

fn equals(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let other = Operand::read(reader, node)?;
    Some(ConfiguredCheck::new(move |subject| {
        equals_test(subject, &other)
    }))
}

fn equals_test(subject: &Subject, other: &Operand) -> Result<Test, String> {
    let other_sql = other.sql(subject, subject.data_type())?;
    let sql = format!(
        "{} = {}",
        compared(subject, VALUE),
        compared(subject, &other_sql)
    );
    Ok(subject.row_test(sql, format!("is not {}", other.text)))
}

/// SQL for a value as the rule compares it.
fn compared(subject: &Subject, value: &str) -> String {
    if subject.ignores_case && subject.data_type().is_string() {
        return format!("lower({value})");
    }
    value.into()
}

fn one_of(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let list = ValueList::read(reader, node, true)?;
    Some(ConfiguredCheck::new(move |subject| list.test(subject)))
}

fn none_of(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let list = ValueList::read(reader, node, false)?;
    Some(ConfiguredCheck::new(move |subject| list.test(subject)))
}

/// The argument of `in` or `not_in`.
struct ValueList {
    /// Without a bare `null`.
    values: Vec<String>,
    has_null: bool,
    /// Whether the values that are listed pass.
    is_allowed: bool,
    complaint: String,
}

impl ValueList {
    fn read(reader: &Reader, node: &Node, is_allowed: bool) -> Option<ValueList> {
        const SHOWN: usize = 8;

        let written = reader.texts(node);
        if written.is_empty() {
            return reader.refuse(node, "list at least one value");
        }
        let verb = if is_allowed { "is not" } else { "is" };
        let shown = written[..written.len().min(SHOWN)].join(", ");
        let more = if written.len() > SHOWN { ", ..." } else { "" };

        let items = node.items();
        let values = items
            .iter()
            .filter(|item| !item.is_null())
            .filter_map(|item| reader.text(item))
            .collect();
        Some(ValueList {
            values,
            has_null: items.iter().any(Node::is_null),
            is_allowed,
            complaint: format!("{verb} one of {shown}{more}"),
        })
    }

    fn test(&self, subject: &Subject) -> Result<Test, String> {
        let mut literals = Vec::new();
        for value in &self.values {
            let value = literal(value, subject.name(), subject.data_type())?;
            literals.push(compared(subject, &value));
        }

        let is_allowed = self.is_allowed;
        let operator = if is_allowed { "in" } else { "not in" };
        let membership = format!(
            "{} {operator} ({})",
            compared(subject, VALUE),
            literals.join(", ")
        );
        // SQL's `in` never matches a null, so a listed null is tested apart.
        let sql = if !self.has_null {
            membership
        } else if self.values.is_empty() {
            format!("({VALUE} is null) = {is_allowed}")
        } else {
            format!("case when {VALUE} is null then {is_allowed} else {membership} end")
        };
        Ok(subject.row_test(sql, &self.complaint))
    }
}

fn length(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let range = if node.raw().is_some() {
        // One number is both bounds.
        reader.count::<u32>(node)?;
        OperandRange::from_bounds(reader, node, Some(node), Some(node))?
    } else {
        OperandRange::read(reader, node)?
    };
    Some(ConfiguredCheck::new(move |subject| {
        length_test(subject, &range)
    }))
}

fn length_test(subject: &Subject, range: &OperandRange) -> Result<Test, String> {
    let has_length = |data_type: &DataType| !matches!(data_type, DataType::Struct(_));
    subject.require("text, a list or a map", has_length)?;
    let sql = range.sql(&format!("value_size({VALUE})"), subject, &DataType::Int64)?;
    Ok(subject.row_test(sql, format!("has a length that {}", range.complaint())))
}

fn not_in_future(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let is_flag = reader.text(node)?.chars().all(char::is_alphabetic);
    let tolerance = if is_flag {
        switched_on(reader, node)?;
        "0 seconds".into()
    } else {
        read_span(reader, node)?
    };

    let limit = TimeLimit {
        operator: "<=",
        time: format!("{LOADED_AT} + interval '{tolerance}'"),
        complaint: "is after its file was loaded".into(),
    };
    Some(ConfiguredCheck::new(move |subject| limit.test(subject)))
}

fn max_age(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let age = read_span(reader, node)?;
    let limit = TimeLimit {
        operator: ">=",
        time: format!("{LOADED_AT} - interval '{age}'"),
        complaint: format!("was more than {age} old when its file was loaded"),
    };
    Some(ConfiguredCheck::new(move |subject| limit.test(subject)))
}

/// A value passes when `value operator time` holds.
struct TimeLimit {
    operator: &'static str,
    /// SQL for a timestamp.
    time: String,
    complaint: String,
}

impl TimeLimit {
    fn test(&self, subject: &Subject) -> Result<Test, String> {
        subject.require("a date or timestamp", is_time)?;
        let TimeLimit {
            operator,
            time,
            complaint,
        } = self;
        let sql = match subject.data_type() {
            DataType::Date32 => format!("{VALUE} {operator} cast({time} as date)"),
            _ => format!("{VALUE} {operator} {time}"),
        };
        Ok(subject.row_test(sql, complaint))
    }
}

fn sql_condition(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let sql = reader.sql(node)?;
    let complaint = format!("fails {}", on_one_line(&sql_label(&sql)));
    let test = Test::of_whole_row(sql, complaint);
    Some(ConfiguredCheck::new(move |_| Ok(test.clone())))
}
