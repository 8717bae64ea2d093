//! What `merge` means, said plainly, with all the changes in memory.

use std::collections::{BTreeMap, BTreeSet};

pub const DEFAULT_OF_A: u8 = 7;
/// A rule rejects it in `a`.
pub const BAD: u8 = 9;

#[derive(Debug, Clone)]
pub struct Settings {
    /// How many of `t` and `s` order the changes.
    pub order_columns: usize,
    pub has_deletes: bool,
    pub keeps_history: bool,
    /// Whether a change to `b` starts a version. One to `a` always does.
    pub tracks_b: bool,
    pub partial: Partial,
    pub a_has_default: bool,
    pub has_snapshots: bool,
}

/// Where a null means "unchanged".
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Partial {
    Nowhere,
    Everywhere,
    InA,
    InUpdates,
}

#[derive(Debug, Clone)]
pub struct Change {
    pub op: char,
    pub key: Option<u8>,
    pub t: u8,
    pub s: Option<u8>,
    pub a: Option<u8>,
    pub b: Option<u8>,
    pub file: u8,
    pub row: usize,
}

#[derive(Debug, Clone)]
pub struct Version {
    pub change: Change,
    pub from: u8,
    pub to: Option<u8>,
}

impl Settings {
    fn is_delete(&self, change: &Change) -> bool {
        self.has_deletes && change.op == 'D'
    }

    pub fn rejects(&self, change: &Change) -> bool {
        change.key.is_none() || (change.a == Some(BAD) && !self.is_delete(change))
    }

    fn place(&self, change: &Change) -> impl Ord + use<> {
        let t = (self.order_columns > 0).then_some(change.t);
        let s = change.s.filter(|_| self.order_columns > 1);
        (t, s, change.file, change.row)
    }

    fn filled(&self, change: &Change, before: Option<&Change>) -> Change {
        let mut change = change.clone();
        let (in_a, in_b) = match self.partial {
            Partial::Nowhere => (false, false),
            Partial::Everywhere => (true, true),
            Partial::InA => (true, false),
            Partial::InUpdates => (change.op == 'U', change.op == 'U'),
        };
        if let Some(before) = before {
            change.a = change.a.or(before.a.filter(|_| in_a));
            change.b = change.b.or(before.b.filter(|_| in_b));
        }
        change.a = change.a.or(self.a_has_default.then_some(DEFAULT_OF_A));
        change
    }

    /// One key's state after each moment at which anything is said of it.
    fn states(&self, key: u8, all: &[Change]) -> Vec<(u8, Option<Change>)> {
        let moment = |change: &Change| if self.order_columns > 0 { change.t } else { 0 };
        let mut by_moment: BTreeMap<u8, Vec<&Change>> = BTreeMap::new();
        for change in all {
            by_moment.entry(moment(change)).or_default().push(change);
        }

        let mut states = Vec::new();
        let mut state: Option<Change> = None;
        for (moment, mut changes) in by_moment {
            let may_be_listed = changes
                .iter()
                .any(|change| change.key.is_none_or(|other| other == key));
            if self.has_snapshots && !may_be_listed {
                state = None;
            }
            changes.retain(|change| change.key == Some(key) && !self.rejects(change));
            changes.sort_by_key(|change| self.place(change));
            for change in changes {
                state = (!self.is_delete(change)).then(|| self.filled(change, state.as_ref()));
            }
            states.push((moment, state.clone()));
        }
        states
    }

    fn versions_of(&self, key: u8, all: &[Change]) -> Vec<Version> {
        let mut versions: Vec<Version> = Vec::new();
        for (moment, state) in self.states(key, all) {
            if let Some(open) = versions.last_mut().filter(|last| last.to.is_none()) {
                let is_alike = |now: &&Change| {
                    now.a == open.change.a && (now.b == open.change.b || !self.tracks_b)
                };
                if let Some(now) = state.as_ref().filter(is_alike) {
                    open.change = now.clone();
                    continue;
                }
                open.to = Some(moment);
            }
            versions.extend(state.map(|change| Version {
                change,
                from: moment,
                to: None,
            }));
        }
        versions
    }

    pub fn table(&self, all: &[Change]) -> Vec<Version> {
        let keys: BTreeSet<u8> = all.iter().filter_map(|change| change.key).collect();
        let versions = keys.into_iter().flat_map(|key| self.versions_of(key, all));
        versions
            .filter(|version| self.keeps_history || version.to.is_none())
            .collect()
    }
}
