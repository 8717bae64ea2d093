//! Gates: how many of one source file's rows a rule may reject.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::action::Action;
use super::limit::Limit;
use crate::base::identity::{SourceId, as_optional_columns};
use crate::base::text::{counted, grouped};

/// The name under which the gate on all rules together trips.
pub const TOTAL: &str = "max_rejected_total";

/// What one rule did to the rows of one source file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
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
    /// Of `before`, the rows that the rule's `where` or `if_null: pass` let by.
    #[serde(skip_serializing_if = "is_zero", default)]
    pub unjudged: u64,
}

/// The rows that a gate's share is of.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ShareOf {
    All,
    Judged,
}

impl ShareOf {
    pub(super) const NAMED: [(&str, ShareOf); 2] =
        [("all", ShareOf::All), ("judged", ShareOf::Judged)];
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
        self.unjudged += other.unjudged;
    }

    pub fn judged(&self) -> u64 {
        self.before - self.unjudged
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
    #[serde(flatten, serialize_with = "as_optional_columns")]
    pub source: Option<SourceId>,
    pub message: String,
    #[serde(skip)]
    pub extent: Extent,
}

impl Trip {
    /// `allowed` ends the message, and says what the gate allows.
    fn in_file(source: &SourceId, rule: &str, extent: Extent, allowed: &str) -> Trip {
        let share = 100.0 * extent.failed as f64 / extent.out_of.max(1) as f64;
        let failed = grouped(extent.failed);
        let rows = counted(extent.out_of, "row");
        Trip {
            rule: rule.into(),
            source: Some(source.clone()),
            message: format!("{failed} of {rows} ({share:.1}%) fail; {allowed}"),
            extent,
        }
    }
}

impl fmt::Display for Trip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.source {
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
    pub share_of: Option<ShareOf>,
}

/// The gates that one source file trips. There is a tally for each rule.
pub fn judge(
    source: &SourceId,
    rules: &[Gated],
    tallies: &[Tally],
    total_gates: &[Limit],
) -> Vec<Trip> {
    let total = total_extent(rules, tallies);

    let mut trips = Vec::new();
    for (rule, tally) in rules.iter().zip(tallies) {
        let out_of = match rule.share_of {
            Some(ShareOf::Judged) => tally.judged(),
            _ => tally.before,
        };
        let extent = Extent {
            failed: tally.failed_first,
            out_of,
            ..total
        };
        let allowed = if rule.action == Action::Fail && extent.failed > 0 {
            Some("`action: fail` allows none".into())
        } else {
            breached(rule.gates, extent)
        };
        if let Some(allowed) = allowed {
            trips.push(Trip::in_file(source, rule.name, extent, &allowed));
        }
    }

    if let Some(allowed) = breached(total_gates, total) {
        trips.push(Trip::in_file(source, TOTAL, total, &allowed));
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
        trips.push(Trip::in_file(source, rule.name, total, allowed));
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

/// A warning for each gate that holds in this file only thanks to rows that its rule did not judge.
pub fn diluted_gates(source: &SourceId, rules: &[Gated], tallies: &[Tally]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (rule, tally) in rules.iter().zip(tallies) {
        let trips = |out_of| {
            let mut gates = rule.gates.iter();
            gates.any(|gate| gate.is_exceeded(tally.failed_first, out_of))
        };
        if rule.share_of.is_none() && trips(tally.judged()) && !trips(tally.before) {
            let subject = format!("{} in {source}", rule.name);
            warnings.push(dilution_warning(
                &subject,
                tally.failed_first,
                tally.judged(),
            ));
        }
    }
    warnings
}

pub fn dilution_warning(subject: &str, failed: u64, judged: u64) -> String {
    format!(
        "{subject}: {} of the {} that it judges fail, and its gate holds only by counting the \
         others; say which it is to count with `share_of: judged` or `share_of: all`",
        grouped(failed),
        counted(judged, "row")
    )
}

/// A warning for each rule that has no gate and rejects over half of some file. That is more often
/// a mistake in the rule than in the rows.
pub fn heavy_rejections<'a>(
    rules: &[Gated],
    total_gates: &[Limit],
    files: impl Iterator<Item = (&'a SourceId, &'a [Tally])> + Clone,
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
