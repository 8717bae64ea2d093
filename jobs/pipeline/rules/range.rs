//! A lower bound, an upper bound, or both.

use std::cmp::Ordering;

use arrow::datatypes::DataType;

use super::literal::literal;
use super::operand::{OPERAND, Operand};
use super::subject::Subject;
use crate::base::yaml::{Fields, Key, Node, Reader, Shape, key};

pub const MIN: Key = key("min", OPERAND, "The lowest value that passes.");
pub const MAX: Key = key("max", OPERAND, "The highest value that passes.");
pub const RANGE: Shape = Shape::Either(&[Shape::List(&OPERAND), Shape::Section(&[MIN, MAX])]);

pub struct OperandRange {
    min: Option<Operand>,
    max: Option<Operand>,
}

impl OperandRange {
    /// `[low, high]` or `{min, max}`.
    pub fn read(reader: &Reader, node: &Node) -> Option<Self> {
        if node.is_map() {
            return Self::from_fields(&reader.fields(node, &[MIN, MAX]));
        }
        let [min, max] = node.items() else {
            return reader.refuse(
                node,
                "give two bounds, as [low, high] or {min: low, max: high}",
            );
        };
        Self::from_bounds(reader, node, Some(min), Some(max))
    }

    pub fn from_fields(fields: &Fields) -> Option<Self> {
        Self::from_bounds(
            fields.reader,
            fields.node,
            fields.get("min"),
            fields.get("max"),
        )
    }

    /// A mistake of the two together is placed at `whole`.
    pub fn from_bounds(
        reader: &Reader,
        whole: &Node,
        min: Option<&Node>,
        max: Option<&Node>,
    ) -> Option<Self> {
        let min = match min {
            Some(node) if !node.is_null() => Some(Operand::read(reader, node)?),
            _ => None,
        };
        let max = match max {
            Some(node) if !node.is_null() => Some(Operand::read(reader, node)?),
            _ => None,
        };

        match (&min, &max) {
            (None, None) => reader.refuse(whole, "give `min`, `max` or both"),
            (Some(min), Some(max)) if admits_nothing(min, max) => {
                let problem = format!(
                    "no value lies between {} and {}; put the lower bound first",
                    min.text, max.text
                );
                reader.refuse(whole, problem)
            }
            _ => Some(OperandRange { min, max }),
        }
    }

    pub fn has_number(&self) -> bool {
        self.min.iter().chain(&self.max).any(Operand::is_number)
    }

    /// The condition that `value` lies within the range.
    pub fn sql(
        &self,
        value: &str,
        subject: &Subject,
        data_type: &DataType,
    ) -> Result<String, String> {
        self.condition(value, |bound| bound.sql(subject, data_type))
    }

    /// The same for a value that is no column, such as an aggregate, which `label` names.
    pub fn fixed_sql(
        &self,
        value: &str,
        label: &str,
        data_type: &DataType,
    ) -> Result<String, String> {
        self.condition(value, |bound| fixed_bound_sql(bound, label, data_type))
    }

    fn condition(
        &self,
        value: &str,
        bound_sql: impl Fn(&Operand) -> Result<String, String>,
    ) -> Result<String, String> {
        let mut conditions = Vec::new();
        if let Some(min) = &self.min {
            let operator = if min.is_inclusive { ">=" } else { ">" };
            conditions.push(format!("{value} {operator} {}", bound_sql(min)?));
        }
        if let Some(max) = &self.max {
            let operator = if max.is_inclusive { "<=" } else { "<" };
            conditions.push(format!("{value} {operator} {}", bound_sql(max)?));
        }
        Ok(conditions.join(" and "))
    }

    /// What is said of a value outside the range.
    pub fn complaint(&self) -> String {
        match (&self.min, &self.max) {
            (Some(min), Some(max)) if min.text == max.text => format!("is not {}", min.text),
            (Some(min), Some(max)) => format!("is not between {} and {}", label(min), label(max)),
            (Some(min), None) if min.is_inclusive => format!("is not at least {}", min.text),
            (Some(min), None) => format!("is not above {}", min.text),
            (None, Some(max)) if max.is_inclusive => format!("is not at most {}", max.text),
            (None, Some(max)) => format!("is not below {}", max.text),
            (None, None) => String::new(),
        }
    }
}

fn admits_nothing(min: &Operand, max: &Operand) -> bool {
    match min.compare(max) {
        Some(Ordering::Greater) => true,
        Some(Ordering::Equal) => !min.is_inclusive || !max.is_inclusive,
        Some(Ordering::Less) | None => false,
    }
}

fn fixed_bound_sql(bound: &Operand, label: &str, data_type: &DataType) -> Result<String, String> {
    if bound.is_column {
        return Err(
            "the bounds of a table check are values; put the other aggregate in `sql`".into(),
        );
    }
    literal(&bound.text, label, data_type)
}

fn label(bound: &Operand) -> String {
    if bound.is_inclusive {
        bound.text.clone()
    } else {
        format!("{} (exclusive)", bound.text)
    }
}
