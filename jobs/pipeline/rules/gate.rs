//! Gates: how many of one source file's rows a rule may reject.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::rule::Action;
use crate::base::text::{counted, grouped, shown};
use crate::base::yaml::{Fields, Node, Reader};

/// The name under which the gate on all rules together trips.
pub const TOTAL: &str = "max_rejected_total";

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Limit {
    Percent(f64),
    Rows(u64),
}

impl Limit {
    pub(super) fn read(fields: &Fields, key: &str) -> Option<Limit> {
        let node = fields.get(key)?;
        let text = fields.text(key)?;
        let limit = match text.trim().strip_suffix('%') {
            Some(share) => share
                .trim()
                .parse()
                .ok()
                .filter(|share| (0.0..=100.0).contains(share))
                .map(Limit::Percent),
            None => text.trim().parse().ok().map(Limit::Rows),
        };
        limit.or_else(|| {
            fields.reader.refuse(
                node,
                format!(
                    "{} is neither a share (`20%`) nor a count (`20`)",
                    shown(&text)
                ),
            )
        })
    }

    /// A share such as `25%`, as a number of percent.
    pub fn read_percent(reader: &Reader, node: &Node) -> Option<f64> {
        let text = reader.text(node)?;
        let percent = text
            .trim()
            .strip_suffix('%')
            .and_then(|share| share.trim().parse::<f64>().ok());
        percent
            .filter(|percent| (0.0..1e9).contains(percent))
            .or_else(|| {
                reader.refuse(
                    node,
                    format!("{} is not a share such as `25%`", shown(&text)),
                )
            })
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

/// What one rule did to the rows of one source file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    /// Rows that no earlier rule had rejected.
    pub before: u64,
    /// Of those, the rows that failed. A `warn` rule keeps them.
    pub failed_first: u64,
    /// Rows that failed, whether or not an earlier rule had rejected them.
    pub failed: u64,
    /// Of `failed_first`, the rows whose key was null in a check across rows.
    #[serde(skip_serializing_if = "is_zero", default)]
    pub null_keys: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Tally {
    pub fn add(&mut self, other: &Tally) {
        self.before += other.before;
        self.failed_first += other.failed_first;
        self.failed += other.failed;
        self.null_keys += other.null_keys;
    }

    pub fn rejected(&self, action: Action) -> u64 {
        if action == Action::Warn {
            0
        } else {
            self.failed_first
        }
    }
}

/// How badly a gate was breached. This is part of the lake format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub failed: u64,
    pub out_of: u64,
    /// Whether the file is left with no row.
    pub empties_file: bool,
}

impl Extent {
    /// By count or by share.
    pub fn is_worse_than(&self, other: &Extent) -> bool {
        let cross =
            |one: &Extent, other: &Extent| u128::from(one.failed) * u128::from(other.out_of);
        self.failed > other.failed
            || cross(self, other) > cross(other, self)
            || (self.empties_file && !other.empties_file)
    }
}

/// A gate that tripped.
#[derive(Debug, Clone, Serialize)]
pub struct Trip {
    pub rule: String,
    pub source_file: Option<String>,
    pub message: String,
    #[serde(skip)]
    pub extent: Extent,
}

impl fmt::Display for Trip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = self
            .source_file
            .as_ref()
            .map(|file| format!(" in {file}"))
            .unwrap_or_default();
        write!(f, "{}{file}: {}", self.rule, self.message)
    }
}

/// A rule, with every gate that is set on it.
pub struct Gated<'a> {
    pub name: &'a str,
    pub action: Action,
    pub gates: &'a [Limit],
}

/// The gates that one source file trips. There is a tally for each rule.
pub fn judge(
    source_file: &str,
    rules: &[Gated],
    tallies: &[Tally],
    total_gates: &[Limit],
) -> Vec<Trip> {
    let rows = tallies.first().map_or(0, |tally| tally.before);
    let rejected: u64 = rules
        .iter()
        .zip(tallies)
        .map(|(rule, tally)| tally.rejected(rule.action))
        .sum();
    let empties_file = rows > 0 && rejected == rows;
    let trip = |rule: &str, failed: u64, out_of: u64, allowed: &str| {
        let share = 100.0 * failed as f64 / out_of.max(1) as f64;
        Trip {
            rule: rule.into(),
            source_file: Some(source_file.into()),
            message: format!(
                "{} of {} ({share:.1}%) fail; {allowed}",
                grouped(failed),
                counted(out_of, "row")
            ),
            extent: Extent {
                failed,
                out_of,
                empties_file,
            },
        }
    };

    let mut trips = Vec::new();
    for (rule, tally) in rules.iter().zip(tallies) {
        let allowed = match rule.action {
            Action::Fail if tally.failed_first > 0 => Some("`action: fail` allows none".into()),
            _ => breached(rule.gates, tally.failed_first, tally.before),
        };
        trips.extend(
            allowed.map(|allowed| trip(rule.name, tally.failed_first, tally.before, &allowed)),
        );
    }

    let last_rejecting = rules
        .iter()
        .zip(tallies)
        .rfind(|(rule, tally)| tally.rejected(rule.action) > 0);
    if let Some(allowed) = breached(total_gates, rejected, rows) {
        trips.push(trip(TOTAL, rejected, rows, &allowed));
    } else if let Some((rule, _)) = last_rejecting.filter(|_| empties_file) {
        let allows_all = |gates: &[Limit]| gates.contains(&Limit::Percent(100.0));
        if !allows_all(rule.gates)
            && !allows_all(total_gates)
            && trips.iter().all(|trip| trip.rule != rule.name)
        {
            trips.push(trip(
                rule.name,
                rejected,
                rows,
                "a file may lose every row only under a gate of 100%",
            ));
        }
    }
    trips
}

/// A warning for each rule that has no gate and rejects over half of some file. That is more often a mistake in the
/// rule than in the rows.
pub fn heavy_rejections<'a>(
    rules: &[Gated],
    total_gates: &[Limit],
    files: impl Iterator<Item = (&'a str, &'a [Tally])> + Clone,
) -> Vec<String> {
    let mut warnings = Vec::new();
    for (index, rule) in rules.iter().enumerate() {
        if rule.action != Action::Reject || !rule.gates.is_empty() || !total_gates.is_empty() {
            continue;
        }
        let counts = files.clone().filter_map(|(file, tallies)| {
            Some((file, tallies.get(index)?.failed_first, tallies[0].before))
        });
        let mut heavy = counts.filter(|(_, rejected, rows)| rejected * 2 > *rows);
        let Some((file, rejected, rows)) = heavy.next() else {
            continue;
        };
        let others = match heavy.count() {
            0 => String::new(),
            more => format!(", and over half of {}", counted(more as u64, "other file")),
        };
        warnings.push(format!(
            "{} rejects {} of {} in {file}{others}; check the rule, and give it a `max_rejected`",
            rule.name,
            grouped(rejected),
            counted(rows, "row")
        ));
    }
    warnings
}

/// What the first of the gates that is exceeded allows.
fn breached(gates: &[Limit], failed: u64, out_of: u64) -> Option<String> {
    gates
        .iter()
        .find(|gate| gate.is_exceeded(failed, out_of))
        .map(|gate| format!("the gate allows {gate}"))
}
