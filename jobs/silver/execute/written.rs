//! What the main pass reports to the driver.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::frame::{Landings, Sightings};
use super::reader::{CountsBySource, add_counts};
use crate::base::identity::SourceId;
use crate::lake::DataFile;
use crate::pipeline::rules::Tally;
use crate::silver::merge::RoutedChanges;
use crate::silver::program::Slot;

/// The files that the pass wrote, and its counts.
#[derive(Default, Serialize, Deserialize)]
pub struct Written {
    pub kept: Vec<DataFile>,
    /// What a keyed table has instead of `kept`.
    pub changes: RoutedChanges,
    pub rejects: Vec<DataFile>,
    pub rows: CountsBySource,
    pub results: BTreeMap<SourceId, SourceResult>,
    pub landings: BTreeMap<Slot, Landings>,
    /// An example for each column that has some.
    pub future_births: BTreeMap<Slot, String>,
    /// What each of the stage's followers wrote. `None` for one that failed.
    pub followers: Vec<Option<Written>>,
}

/// What became of some rows of one source.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SourceResult {
    pub filtered: u64,
    pub tallies: Vec<Tally>,
    pub sightings: Sightings,
    /// A digest of what the lookups gave.
    pub answers: u64,
}

impl SourceResult {
    pub fn add(&mut self, filtered: u64, tallies: &[Tally], sightings: &Sightings, answers: u64) {
        self.answers = self.answers.wrapping_add(answers);
        self.filtered += filtered;
        self.sightings.add(sightings);
        self.tallies.resize(tallies.len(), Tally::default());
        for (total, tally) in self.tallies.iter_mut().zip(tallies) {
            total.add(tally);
        }
    }
}

impl Written {
    pub fn merge(&mut self, other: Written) {
        self.kept.extend(other.kept);
        self.changes.add(other.changes);
        self.rejects.extend(other.rejects);
        add_counts(&mut self.rows, other.rows);
        for (source, more) in other.results {
            let result = self.results.entry(source).or_default();
            result.add(more.filtered, &more.tallies, &more.sightings, more.answers);
        }
        self.add_landings(other.landings);
        self.future_births.extend(other.future_births);

        for (position, more) in other.followers.into_iter().enumerate() {
            match (self.followers.get_mut(position), more) {
                (None, more) => self.followers.push(more),
                (Some(Some(total)), Some(more)) => total.merge(more),
                (Some(total), _) => *total = None,
            }
        }
    }

    pub fn add_landings(&mut self, landings: impl IntoIterator<Item = (Slot, Landings)>) {
        for (slot, more) in landings {
            let total = self.landings.entry(slot).or_default();
            total.points += more.points;
            total.located += more.located;
            total.located_if_swapped += more.located_if_swapped;
        }
    }
}
