//! Gates: how many of one source file's rows a rule may reject.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::action::Action;
use super::limit::Limit;
use crate::base::text::{counted, grouped};

/// The name under which the gate on all rules together trips.
pub const TOTAL: &str = "max_rejected_total";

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
        // The two shares are put over one denominator, so that they compare exactly.
        let own_share = u128::from(self.failed) * u128::from(other.out_of);
        let other_share = u128::from(other.failed) * u128::from(self.out_of);
        self.failed > other.failed
            || own_share > other_share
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

impl Trip {
    /// `allowed` ends the message, and says what the gate allows.
    fn in_file(source_file: &str, rule: &str, extent: Extent, allowed: &str) -> Trip {
        let share = 100.0 * extent.failed as f64 / extent.out_of.max(1) as f64;
        let failed = grouped(extent.failed);
        let rows = counted(extent.out_of, "row");
        Trip {
            rule: rule.into(),
            source_file: Some(source_file.into()),
            message: format!("{failed} of {rows} ({share:.1}%) fail; {allowed}"),
            extent,
        }
    }
}

impl fmt::Display for Trip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.source_file {
            Some(file) => write!(f, "{} in {file}: {}", self.rule, self.message),
            None => write!(f, "{}: {}", self.rule, self.message),
        }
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
    let total = total_extent(rules, tallies);

    let mut trips = Vec::new();
    for (rule, tally) in rules.iter().zip(tallies) {
        let extent = Extent {
            failed: tally.failed_first,
            out_of: tally.before,
            ..total
        };
        let allowed = if rule.action == Action::Fail && extent.failed > 0 {
            Some("`action: fail` allows none".into())
        } else {
            breached(rule.gates, extent)
        };
        if let Some(allowed) = allowed {
            trips.push(Trip::in_file(source_file, rule.name, extent, &allowed));
        }
    }

    if let Some(allowed) = breached(total_gates, total) {
        trips.push(Trip::in_file(source_file, TOTAL, total, &allowed));
        return trips;
    }

    // A file that loses every row trips a gate even where none is set. The rule that took the last
    // rows answers for it.
    if total.empties_file
        && let Some(rule) = last_rejecting(rules, tallies)
        && !allows_all(rule.gates)
        && !allows_all(total_gates)
        && trips.iter().all(|trip| trip.rule != rule.name)
    {
        let allowed = "a file may lose every row only under a gate of 100%";
        trips.push(Trip::in_file(source_file, rule.name, total, allowed));
    }
    trips
}

/// What all the rules together rejected of one file.
fn total_extent(rules: &[Gated], tallies: &[Tally]) -> Extent {
    let rows = tallies.first().map_or(0, |tally| tally.before);
    let rejected = rules
        .iter()
        .zip(tallies)
        .map(|(rule, tally)| tally.rejected(rule.action))
        .sum();
    Extent {
        failed: rejected,
        out_of: rows,
        empties_file: rows > 0 && rejected == rows,
    }
}

fn last_rejecting<'a>(rules: &'a [Gated<'a>], tallies: &[Tally]) -> Option<&'a Gated<'a>> {
    let (rule, _) = rules
        .iter()
        .zip(tallies)
        .rfind(|(rule, tally)| tally.rejected(rule.action) > 0)?;
    Some(rule)
}

fn allows_all(gates: &[Limit]) -> bool {
    gates.contains(&Limit::Percent(100.0))
}

/// What the first of the gates that is exceeded allows.
fn breached(gates: &[Limit], extent: Extent) -> Option<String> {
    let gate = gates
        .iter()
        .find(|gate| gate.is_exceeded(extent.failed, extent.out_of))?;
    Some(format!("the gate allows {gate}"))
}

/// A warning for each rule that has no gate and rejects over half of some file. That is more often
/// a mistake in the rule than in the rows.
pub fn heavy_rejections<'a>(
    rules: &[Gated],
    total_gates: &[Limit],
    files: impl Iterator<Item = (&'a str, &'a [Tally])> + Clone,
) -> Vec<String> {
    let mut warnings = Vec::new();
    for (index, rule) in rules.iter().enumerate() {
        let has_gate = !rule.gates.is_empty() || !total_gates.is_empty();
        if rule.action != Action::Reject || has_gate {
            continue;
        }

        let mut heavy_files = files
            .clone()
            .filter(|(_, tallies)| rejects_over_half(tallies, index));
        let Some((file, tallies)) = heavy_files.next() else {
            continue;
        };

        let rejected = grouped(tallies[index].failed_first);
        let rows = counted(tallies[0].before, "row");
        let others = match heavy_files.count() {
            0 => String::new(),
            more => format!(", and over half of {}", counted(more as u64, "other file")),
        };
        warnings.push(format!(
            "{} rejects {rejected} of {rows} in {file}{others}; check the rule, and give it a \
             `max_rejected`",
            rule.name
        ));
    }
    warnings
}

/// Of all the file's rows, not only of those that reach the rule.
fn rejects_over_half(tallies: &[Tally], rule_index: usize) -> bool {
    tallies
        .get(rule_index)
        .is_some_and(|tally| tally.failed_first * 2 > tallies[0].before)
}
