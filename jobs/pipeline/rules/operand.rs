//! What checks compare with: values, other columns, ranges and spans of time.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StringViewArray};
use arrow::datatypes::{DataType, TimestampMicrosecondType};
use chrono_tz::Tz;

use super::bind::{Subject, find_column};
use crate::base::text::{shown, sql_name, sql_text};
use crate::base::values::{ColumnType, Typing, to_text, type_name};
use crate::base::yaml::{Fields, Key, Node, Reader, Shape, key};

const OPERAND_KEYS: &[Key] = &[
    key("value", Shape::Scalar, "A number, date, time or text."),
    key("column", Shape::Scalar, "Another column of the same row."),
    key(
        "inclusive",
        Shape::Flag,
        "Whether the bound itself passes. Default: true.",
    ),
];
pub const OPERAND: Shape = Shape::Either(&[Shape::Scalar, Shape::Section(OPERAND_KEYS)]);
pub const MIN: Key = key("min", OPERAND, "The lowest value that passes.");
pub const MAX: Key = key("max", OPERAND, "The highest value that passes.");
pub const RANGE: Shape = Shape::Either(&[Shape::List(&OPERAND), Shape::Section(&[MIN, MAX])]);

pub struct Operand {
    text: String,
    is_column: bool,
    pub is_inclusive: bool,
}

impl Operand {
    pub fn read(reader: &Reader, node: &Node) -> Option<Operand> {
        if !node.is_map() {
            return Some(Operand {
                text: reader.text(node)?,
                is_column: false,
                is_inclusive: true,
            });
        }
        let fields = reader.fields(node, OPERAND_KEYS);
        let (kind, value) = fields.one_of(&["value", "column"])?;
        Some(Operand {
            text: reader.text(value)?,
            is_column: kind == "column",
            is_inclusive: fields.flag("inclusive").unwrap_or(true),
        })
    }

    pub fn label(&self) -> &str {
        &self.text
    }

    /// A bare word that cannot be a value of the type, and names a column, means that column.
    pub fn sql(&self, subject: &Subject, data_type: &DataType) -> Result<String, String> {
        let column = || find_column(subject.schema, &self.text).map(|field| sql_name(field.name()));
        let looks_like_name = self.text.starts_with(char::is_alphabetic);
        match literal(&self.text, subject.name(), data_type) {
            _ if self.is_column => column(),
            Err(problem) if looks_like_name => {
                column().map_err(|unknown| format!("{problem} ({unknown})"))
            }
            literal => literal,
        }
    }

    /// The order of two fixed values, when both are numbers or both are times.
    fn compare(&self, other: &Operand) -> Option<Ordering> {
        let number = |operand: &Operand| operand.text.trim().parse::<f64>().ok();
        let time = |operand: &Operand| {
            Some(
                typed(&operand.text, ColumnType::Timestamp, Tz::UTC)?
                    .as_primitive::<TimestampMicrosecondType>()
                    .value(0),
            )
        };
        match (number(self), number(other)) {
            _ if self.is_column || other.is_column => None,
            (Some(own), Some(theirs)) => own.partial_cmp(&theirs),
            _ => Some(time(self)?.cmp(&time(other)?)),
        }
    }
}

fn typed(text: &str, target: ColumnType, zone: Tz) -> Option<ArrayRef> {
    let texts: ArrayRef = Arc::new(StringViewArray::from(vec![text.trim()]));
    Typing::plain(target)
        .apply(&texts, zone, None)
        .ok()
        .map(|(typed, _)| typed)
        .filter(|typed| typed.null_count() == 0)
}

/// A value from a rule as a SQL literal of the column's type.
pub fn literal(text: &str, column: &str, data_type: &DataType) -> Result<String, String> {
    let spelled = |target: ColumnType, zone: Tz| {
        Some(
            to_text(&typed(text, target, zone)?)
                .ok()?
                .value(0)
                .to_string(),
        )
    };
    let exact = |text: &str| {
        format!(
            "arrow_cast({}, {})",
            sql_text(text),
            sql_text(&data_type.to_string())
        )
    };
    let sql = match data_type {
        DataType::Null => Some("null".into()),
        DataType::Boolean => spelled(ColumnType::Boolean, Tz::UTC),
        DataType::Date32 => spelled(ColumnType::Date, Tz::UTC).map(|date| exact(&date)),
        DataType::Timestamp(_, zone) => spelled(
            ColumnType::Timestamp,
            zone.as_deref()
                .and_then(|zone| zone.parse().ok())
                .unwrap_or(Tz::UTC),
        )
        .map(|time| exact(&time)),
        _ if data_type.is_numeric() => {
            let text = text.trim().replace(".inf", "inf");
            let same_type = match data_type {
                DataType::Int32 => spelled(ColumnType::Int, Tz::UTC),
                DataType::Decimal128(precision, scale) => {
                    spelled(ColumnType::Decimal(*precision, *scale), Tz::UTC)
                }
                _ if data_type.is_floating() => text.parse::<f64>().ok().map(|_| text.clone()),
                _ => None,
            };
            match (same_type, text.parse::<i64>(), text.parse::<f64>()) {
                (_, _, Ok(number)) if number.is_nan() => None,
                (Some(number), _, Ok(_)) => Some(exact(&number)),
                (_, Ok(whole), _) => Some(format!("({whole})")),
                (_, _, number) => number
                    .ok()
                    .map(|number| format!("cast('{number}' as double)")),
            }
        }
        _ if data_type.is_string() => Some(sql_text(text)),
        _ => None,
    };
    sql.ok_or_else(|| {
        format!(
            "{} cannot be compared with `{column}`, which is of type {}",
            shown(text),
            type_name(data_type)
        )
    })
}

pub struct Range {
    pub min: Option<Operand>,
    pub max: Option<Operand>,
}

impl Range {
    /// `[low, high]`, `{min, max}` or one exact value.
    pub fn read(reader: &Reader, node: &Node) -> Option<Range> {
        match node.items() {
            _ if node.is_map() => Range::from_fields(&reader.fields(node, &[MIN, MAX])),
            [min, max] => Range::checked(reader, node, Some(min), Some(max)),
            _ => reader.refuse(
                node,
                "give two bounds, as [low, high] or {min: low, max: high}",
            ),
        }
    }

    pub fn from_fields(fields: &Fields) -> Option<Range> {
        Range::checked(
            fields.reader,
            fields.node,
            fields.get("min"),
            fields.get("max"),
        )
    }

    pub fn checked(
        reader: &Reader,
        whole: &Node,
        min: Option<&Node>,
        max: Option<&Node>,
    ) -> Option<Range> {
        let read = |node: Option<&Node>| {
            node.filter(|node| !node.is_null())
                .map_or(Some(None), |node| Operand::read(reader, node).map(Some))
        };
        match (read(min)?, read(max)?) {
            (None, None) => reader.refuse(whole, "give `min`, `max` or both"),
            (Some(min), Some(max))
                if min.compare(&max).is_some_and(|order| {
                    order.is_gt() || (order.is_eq() && !(min.is_inclusive && max.is_inclusive))
                }) =>
            {
                reader.refuse(
                    whole,
                    format!(
                        "no value lies between {} and {}; put the lower bound first",
                        min.text, max.text
                    ),
                )
            }
            (min, max) => Some(Range { min, max }),
        }
    }

    pub fn has_number(&self) -> bool {
        self.min
            .iter()
            .chain(&self.max)
            .any(|bound| !bound.is_column && bound.text.trim().parse::<f64>().is_ok())
    }

    /// The condition that `value` lies within the range.
    pub fn sql(
        &self,
        value: &str,
        subject: &Subject,
        data_type: &DataType,
    ) -> Result<String, String> {
        let sides = [(&self.min, ">"), (&self.max, "<")]
            .into_iter()
            .filter_map(|(bound, sign)| Some((bound.as_ref()?, sign)));
        let conditions = sides.map(|(bound, sign)| {
            Ok(format!(
                "{value} {sign}{} {}",
                if bound.is_inclusive { "=" } else { "" },
                bound.sql(subject, data_type)?
            ))
        });
        Ok(conditions
            .collect::<Result<Vec<_>, String>>()?
            .join(" and "))
    }

    /// The same for a value that is no column, such as an aggregate, which `label` names.
    pub fn fixed_sql(
        &self,
        value: &str,
        label: &str,
        data_type: &DataType,
    ) -> Result<String, String> {
        let mut conditions = Vec::new();
        for (bound, sign) in [(&self.min, ">"), (&self.max, "<")] {
            let Some(bound) = bound else { continue };
            if bound.is_column {
                return Err(
                    "the bounds of a table check are values; put the other aggregate in `sql`"
                        .into(),
                );
            }
            let equal = if bound.is_inclusive { "=" } else { "" };
            conditions.push(format!(
                "{value} {sign}{equal} {}",
                literal(&bound.text, label, data_type)?
            ));
        }
        Ok(conditions.join(" and "))
    }

    pub fn complaint(&self) -> String {
        let label = |bound: &Operand| {
            format!(
                "{}{}",
                bound.text,
                if bound.is_inclusive {
                    ""
                } else {
                    " (exclusive)"
                }
            )
        };
        match (&self.min, &self.max) {
            (Some(min), Some(max)) if min.text == max.text => format!("is not {}", min.text),
            (Some(min), Some(max)) => format!("is not between {} and {}", label(min), label(max)),
            (Some(min), None) => format!(
                "is not {} {}",
                if min.is_inclusive {
                    "at least"
                } else {
                    "above"
                },
                min.text
            ),
            (None, Some(max)) => format!(
                "is not {} {}",
                if max.is_inclusive { "at most" } else { "below" },
                max.text
            ),
            (None, None) => String::new(),
        }
    }
}

/// A span of time such as `36h` or `2 days`, spelled as SQL's `interval` takes it.
pub fn read_span(reader: &Reader, node: &Node) -> Option<String> {
    let text = reader.text(node)?.trim().to_lowercase();
    let (count, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let units = [
        ("seconds", 1),
        ("minutes", 60),
        ("hours", 3_600),
        ("days", 86_400),
        ("weeks", 604_800),
        ("months", 2_678_400),
        ("years", 31_622_400),
    ];
    let unit = units
        .iter()
        .find(|(name, _)| !unit.trim().is_empty() && name.starts_with(unit.trim()));
    match (count.parse::<u32>(), unit) {
        (Ok(count), Some((unit, seconds))) if u64::from(count) * seconds < 9_000_000_000 => {
            Some(format!(
                "{count} {}",
                if count == 1 {
                    unit.trim_end_matches('s')
                } else {
                    unit
                }
            ))
        }
        _ => reader.refuse(
            node,
            format!(
                "{} is not a span of time such as `36h` or `2 days` (280 years at most)",
                shown(&text)
            ),
        ),
    }
}
