//! What a check compares with: a value, or another column.

use std::cmp::Ordering;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, TimestampMicrosecondType};
use chrono_tz::Tz;

use super::literal::{literal, typed};
use super::subject::{Subject, find_column};
use crate::base::text::sql_name;
use crate::base::values::ColumnType;
use crate::base::yaml::{Key, Node, Reader, Shape, key};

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

pub struct Operand {
    /// The value or the column's name, as written.
    pub text: String,
    pub is_column: bool,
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

    pub fn sql(&self, subject: &Subject, data_type: &DataType) -> Result<String, String> {
        if self.is_column {
            return self.column_sql(subject);
        }

        match literal(&self.text, subject.name(), data_type) {
            // A bare word that cannot be a value of the type may name a column.
            Err(problem) if self.text.starts_with(char::is_alphabetic) => self
                .column_sql(subject)
                .map_err(|unknown| format!("{problem} ({unknown})")),
            sql => sql,
        }
    }

    fn column_sql(&self, subject: &Subject) -> Result<String, String> {
        let field = find_column(subject.schema, &self.text)?;
        Ok(sql_name(field.name()))
    }

    /// The order of two fixed values, when both are numbers or both are times.
    pub fn compare(&self, other: &Operand) -> Option<Ordering> {
        if self.is_column || other.is_column {
            return None;
        }
        if let Some(own) = self.as_number()
            && let Some(theirs) = other.as_number()
        {
            return own.partial_cmp(&theirs);
        }
        Some(self.as_microseconds()?.cmp(&other.as_microseconds()?))
    }

    pub fn is_number(&self) -> bool {
        !self.is_column && self.as_number().is_some()
    }

    fn as_number(&self) -> Option<f64> {
        self.text.trim().parse().ok()
    }

    fn as_microseconds(&self) -> Option<i64> {
        let time = typed(&self.text, ColumnType::Timestamp, Tz::UTC)?;
        Some(time.as_primitive::<TimestampMicrosecondType>().value(0))
    }
}
