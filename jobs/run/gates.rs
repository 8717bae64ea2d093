//! Which tripped gates `--force` lets through, now or because it did before.

use std::collections::BTreeSet;

use super::outcome::Outcome;
use crate::base::text::fingerprint;
use crate::lake::{Acceptance, TableState};
use crate::pipeline::rules::{Extent, Trip};

/// A tripped gate, with the content that `--force` would accept.
#[derive(Clone)]
pub struct Gate {
    pub trip: Trip,
    /// The file's digest, or for a check on the whole table its lineage.
    pub content: String,
}

impl Gate {
    pub(super) fn on_whole_table(trips: Vec<Trip>, state: &TableState) -> Vec<Gate> {
        let gate = |trip| Gate {
            trip,
            content: state.lineage.clone(),
        };
        trips.into_iter().map(gate).collect()
    }

    fn acceptance(&self) -> Acceptance {
        let Trip {
            rule,
            source,
            message,
            extent,
        } = &self.trip;
        Acceptance {
            rule: rule.clone(),
            source: source.clone(),
            content: self.content.clone(),
            extent: *extent,
            // A check on the whole table has one finding whether it is missed by little or much.
            finding: source.is_none().then(|| fingerprint(message)),
        }
    }
}

/// What release 0.1 left of the gates that were forced. Its counts are only in the audit.
#[derive(Default)]
pub struct ForcedInFirstRelease {
    /// Each rule, and the content that it tripped on.
    pub accepted: BTreeSet<(String, String)>,
    /// The audit's messages of the table's forced runs, the latest last.
    pub messages: String,
}

impl ForcedInFirstRelease {
    fn covers(&self, gate: &Gate) -> bool {
        let trip = &gate.trip;
        let Some(file) = &trip.source else {
            return self.accepted.iter().any(|(rule, _)| *rule == trip.rule)
                && self.messages.contains(&format!("forced past {trip}"));
        };
        let key = (trip.rule.clone(), gate.content.clone());
        let Some(forced) = self.extent(&trip.rule, file.file_name()) else {
            return false;
        };
        self.accepted.contains(&key) && !trip.extent.is_worse_than(&forced)
    }

    /// Reads `forced past RULE in FILE: 1,200 of 20,000 rows`.
    fn extent(&self, rule: &str, file: &str) -> Option<Extent> {
        let (_, rest) = self
            .messages
            .rsplit_once(&format!("forced past {rule} in {file}: "))?;
        let mut numbers = rest
            .split(' ')
            .step_by(2)
            .map(|number| number.replace(',', "").parse().ok());
        Some(Extent {
            failed: numbers.next()??,
            out_of: numbers.next()??,
            empties_file: true,
        })
    }
}

/// How the gates of one table fared.
#[derive(Default)]
pub struct Passage {
    pub tripped: Vec<Trip>,
    pub forced_now: Vec<Trip>,
    pub forced_before: Vec<Trip>,
    /// All that is accepted from now on.
    pub accepted: Vec<Acceptance>,
}

impl Passage {
    pub fn report(&self, outcome: &mut Outcome) {
        for trip in &self.forced_before {
            outcome.warn(format!(
                "{trip}; it passes, as an earlier --force accepted this"
            ));
        }
        outcome.gates_tripped = self.tripped.clone();
        outcome.gates_forced = [&self.forced_now[..], &self.forced_before].concat();
    }
}

pub fn pass(
    gates: Vec<Gate>,
    accepted: Vec<Acceptance>,
    older: &ForcedInFirstRelease,
    force: bool,
) -> Passage {
    let mut passage = Passage {
        accepted,
        ..Passage::default()
    };
    for gate in gates {
        let seen = gate.acceptance();
        let is_known = passage.accepted.iter().any(|earlier| earlier.covers(&seen));
        if force {
            passage.forced_now.push(gate.trip);
        } else if is_known || older.covers(&gate) {
            passage.forced_before.push(gate.trip);
        } else {
            passage.tripped.push(gate.trip);
            continue;
        }

        if !is_known {
            passage.accepted.retain(|earlier| !seen.covers(earlier));
            passage.accepted.push(seen);
        }
    }
    passage
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gate(content: &str, failed: u64, out_of: u64) -> Gate {
        let extent = Extent {
            failed,
            out_of,
            empties_file: failed == out_of,
        };
        let trip = Trip {
            rule: "paid".into(),
            source: Some("a.csv".into()),
            message: String::new(),
            extent,
        };
        Gate {
            trip,
            content: content.into(),
        }
    }

    #[test]
    fn force_accepts_what_it_saw_and_no_worse() {
        let none = ForcedInFirstRelease::default();
        let accepted = pass(vec![gate("x", 6, 100)], Vec::new(), &none, true).accepted;
        let passes = |gate: Gate| {
            pass(vec![gate], accepted.clone(), &none, false)
                .tripped
                .is_empty()
        };

        assert!(passes(gate("x", 6, 100)));
        assert!(passes(gate("x", 5, 100)));
        assert!(!passes(gate("x", 7, 100)));
        assert!(!passes(gate("x", 6, 10)));
        assert!(!passes(gate("y", 6, 100)));
    }

    #[test]
    fn a_gate_forced_in_the_first_release_accepts_the_count_in_its_audit() {
        let older = ForcedInFirstRelease {
            accepted: [("paid".into(), "x".into())].into(),
            messages:
                "forced past paid in a.csv: 1,200 of 20,000 rows (6.0%) fail; the gate allows 5%"
                    .into(),
        };
        let passes = |gate: Gate| {
            pass(vec![gate], Vec::new(), &older, false)
                .tripped
                .is_empty()
        };

        assert!(passes(gate("x", 1200, 20_000)));
        assert!(!passes(gate("x", 1201, 20_000)));
        assert!(!passes(gate("y", 1200, 20_000)));
    }
}
