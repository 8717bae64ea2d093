//! Gates: how many of one source file's rows a rule may reject.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::rule::Action;
use crate::text::{counted, grouped, shown};
use crate::yaml::{Fields, Node, Reader};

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
            Some(share) => share.trim().parse().ok().filter(|share| (0.0..=100.0).contains(share)).map(Limit::Percent),
            None => text.trim().parse().ok().map(Limit::Rows),
        };
        limit.or_else(|| {
            fields.reader.refuse(node, format!("{} is neither a share (`20%`) nor a count (`20`)", shown(&text)))
        })
    }

    /// A share such as `25%`, as a number of percent.
    pub fn read_percent(reader: &Reader, node: &Node) -> Option<f64> {
        let text = reader.text(node)?;
        let percent = text.trim().strip_suffix('%').and_then(|share| share.trim().parse::<f64>().ok());
        percent
            .filter(|percent| (0.0..1e9).contains(percent))
            .or_else(|| reader.refuse(node, format!("{} is not a share such as `25%`", shown(&text))))
    }

    pub fn is_exceeded(self, failed: u64, out_of: u64) -> bool {
        match self {
            // The margin keeps 7 of 1,000 within 0.7%, which a double holds as slightly less.
            Limit::Percent(percent) => failed as f64 * 100.0 > percent * out_of as f64 * (1.0 + 1e-14),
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
}

impl Tally {
    pub fn add(&mut self, other: &Tally) {
        self.before += other.before;
        self.failed_first += other.failed_first;
        self.failed += other.failed;
    }

    pub fn rejected(&self, action: Action) -> u64 {
        if action == Action::Warn { 0 } else { self.failed_first }
    }
}

/// A gate that tripped.
#[derive(Debug, Clone, Serialize)]
pub struct Trip {
    pub rule: String,
    pub source_file: Option<String>,
    pub message: String,
}

impl fmt::Display for Trip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = self.source_file.as_ref().map(|file| format!(" in {file}")).unwrap_or_default();
        write!(f, "{}{file}: {}", self.rule, self.message)
    }
}

/// The gates that one source file trips. `rules` holds each rule's name, action and gate, beside its tally.
pub fn judge(
    source_file: &str,
    rules: &[(&str, Action, Option<Limit>)],
    tallies: &[Tally],
    total_gate: Option<Limit>,
) -> Vec<Trip> {
    let mut trips = Vec::new();
    let mut trip = |rule: &str, failed: u64, out_of: u64, allowed: String| {
        let share = 100.0 * failed as f64 / out_of.max(1) as f64;
        let message = format!("{} of {} ({share:.1}%) fail; {allowed}", grouped(failed), counted(out_of, "row"));
        trips.push(Trip { rule: rule.into(), source_file: Some(source_file.into()), message });
    };
    let (mut rejected, mut last_rejecting, mut is_tripped) = (0, None, false);
    for ((name, action, gate), tally) in rules.iter().zip(tallies) {
        let allowed = match (action, gate) {
            (Action::Fail, _) if tally.failed_first > 0 => Some("`action: fail` allows none".to_string()),
            (_, Some(gate)) if gate.is_exceeded(tally.failed_first, tally.before) => {
                Some(format!("the gate allows {gate}"))
            }
            _ => None,
        };
        if tally.rejected(*action) > 0 {
            rejected += tally.failed_first;
            (last_rejecting, is_tripped) = (Some((*name, *gate)), allowed.is_some());
        }
        allowed.into_iter().for_each(|allowed| trip(name, tally.failed_first, tally.before, allowed));
    }
    let rows = tallies.first().map_or(0, |tally| tally.before);
    let everything = Some(Limit::Percent(100.0));
    match (total_gate, last_rejecting) {
        (Some(gate), _) if gate.is_exceeded(rejected, rows) => {
            trip(TOTAL, rejected, rows, format!("the gate allows {gate}"))
        }
        (_, Some((name, gate)))
            if rejected == rows && !is_tripped && gate != everything && total_gate != everything =>
        {
            trip(name, rejected, rows, "a file may lose every row only under a gate of 100%".into());
        }
        _ => {}
    }
    trips
}
