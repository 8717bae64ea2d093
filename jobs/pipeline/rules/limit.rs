//! The limit of a gate: a share of the rows, or a count.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::base::text::{counted, shown};
use crate::base::yaml::{Fields, Node, Reader};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Limit {
    Percent(f64),
    Rows(u64),
}

impl Limit {
    pub fn read(fields: &Fields, key: &str) -> Option<Limit> {
        let node = fields.get(key)?;
        let text = fields.reader.text(node)?;

        if let Some(percent) = parse_percent(&text)
            && (0.0..=100.0).contains(&percent)
        {
            return Some(Limit::Percent(percent));
        }
        if let Ok(rows) = text.trim().parse() {
            return Some(Limit::Rows(rows));
        }
        let problem = format!(
            "{} is neither a share (`20%`) nor a count (`20`)",
            shown(&text)
        );
        fields.reader.refuse(node, problem)
    }

    /// A share such as `25%`, as a number of percent. It may be above 100.
    pub fn read_percent(reader: &Reader, node: &Node) -> Option<f64> {
        let text = reader.text(node)?;
        match parse_percent(&text) {
            Some(percent) if (0.0..1e9).contains(&percent) => Some(percent),
            _ => reader.refuse(
                node,
                format!("{} is not a share such as `25%`", shown(&text)),
            ),
        }
    }

    /// As a pipeline writes it.
    pub fn as_written(self) -> String {
        match self {
            Limit::Percent(percent) => format!("{percent}%"),
            Limit::Rows(rows) => rows.to_string(),
        }
    }

    pub fn is_exceeded(self, failed: u64, out_of: u64) -> bool {
        match self {
            // The margin keeps 7 of 1,000 within 0.7%, which a double holds as slightly less.
            Limit::Percent(percent) => {
                failed as f64 * 100.0 > percent * out_of as f64 * (1.0 + 1e-14)
            }
            Limit::Rows(rows) => failed > rows,
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Limit::Percent(percent) => write!(f, "{percent}%"),
            Limit::Rows(rows) => f.write_str(&counted(*rows, "row")),
        }
    }
}

fn parse_percent(text: &str) -> Option<f64> {
    let number = text.trim().strip_suffix('%')?;
    number.trim().parse().ok()
}
