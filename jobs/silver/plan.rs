//! Decides which rows to redo. The unit of work is the source file.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::identity::SourceId;
use crate::lake::{Checked, Dropped, Sources, TableState};

/// All that the decision depends on.
pub struct SilverFacts<'a> {
    pub published: &'a TableState,
    pub input: &'a Sources,
    /// The sources to which a lookup now gives another answer.
    pub with_new_answers: &'a BTreeSet<SourceId>,
    /// Of the program as it is now.
    pub fingerprint: &'a str,
    pub must_rebuild: bool,
    pub reads_clock: bool,
    pub is_dry_run: bool,
}

#[derive(Debug, PartialEq)]
pub enum SilverPlan {
    UpToDate,
    Redo(Redo),
}

#[derive(Debug, PartialEq)]
pub struct Redo {
    /// The source files whose rows are checked again.
    pub stale: BTreeSet<SourceId>,
    /// Those that the input no longer holds.
    pub removed: BTreeSet<SourceId>,
    /// Whether no published row stays.
    pub is_whole: bool,
    /// Nothing has changed but the time, so the rows may well come out the same.
    pub is_only_for_clock: bool,
}

/// A digest, for each source file, of the verdicts on its rows that depend on other files.
pub type MarkDigests = BTreeMap<SourceId, u64>;

pub fn plan(facts: &SilverFacts) -> SilverPlan {
    let SilverFacts {
        published, input, ..
    } = facts;

    let mut changed = facts.with_new_answers.clone();
    for (name, source) in *input {
        let checked = last_check(published, name);
        if checked.is_none_or(|checked| checked.input_revision != source.revision) {
            changed.insert(name.clone());
        }
    }
    let held = published.sources.keys();
    let removed: BTreeSet<SourceId> = held
        .filter(|name| !input.contains_key(*name))
        .cloned()
        .collect();

    let rebuilds = facts.must_rebuild || published.fingerprint != facts.fingerprint;
    let has_news = rebuilds || !changed.is_empty() || !removed.is_empty();
    if !has_news && !facts.reads_clock {
        return SilverPlan::UpToDate;
    }

    // A dry run writes to a folder of its own, where there are no earlier files to build on.
    let is_whole = rebuilds || facts.reads_clock || facts.is_dry_run;
    let stale = if is_whole {
        input.keys().cloned().collect()
    } else {
        changed
    };
    SilverPlan::Redo(Redo {
        stale,
        removed,
        is_whole,
        is_only_for_clock: !has_news,
    })
}

fn last_check<'a>(published: &'a TableState, source: &SourceId) -> Option<&'a Checked> {
    published.sources.get(source)?.checked.as_deref()
}

impl Redo {
    /// A file that has not changed is stale too when other files change the verdicts on its rows.
    pub fn add_files_with_new_marks(
        &mut self,
        published: &TableState,
        input: &Sources,
        digests: &MarkDigests,
    ) {
        for name in input.keys() {
            let digest = digests.get(name).copied().unwrap_or(0);
            if last_check(published, name).is_none_or(|checked| checked.marks != digest) {
                self.stale.insert(name.clone());
            }
        }
    }

    pub fn make_whole(&mut self, input: &Sources) {
        self.is_whole = true;
        self.stale = input.keys().cloned().collect();
    }

    /// The published rows that go, from the table and its rejects alike.
    pub fn dropped(&self) -> Dropped {
        if self.is_whole {
            Dropped::All
        } else {
            Dropped::Sources(&self.stale | &self.removed)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lake::Source;

    /// A state with each file at a revision, as its own and as the one that was checked.
    fn state(files: &[(&str, &str)]) -> TableState {
        let mut state = TableState {
            fingerprint: "program".into(),
            ..TableState::default()
        };
        for (name, revision) in files {
            let checked = Checked {
                input_revision: revision.to_string(),
                ..Checked::default()
            };
            let source = Source {
                revision: revision.to_string(),
                content: String::new(),
                rows: 1,
                loaded_at: Default::default(),
                loaded: None,
                checked: Some(checked.into()),
            };
            state.sources.insert((*name).into(), source.into());
        }
        state
    }

    fn facts<'a>(published: &'a TableState, input: &'a TableState) -> SilverFacts<'a> {
        SilverFacts {
            published,
            input: &input.sources,
            with_new_answers: const { &BTreeSet::new() },
            fingerprint: "program",
            must_rebuild: false,
            reads_clock: false,
            is_dry_run: false,
        }
    }

    fn redo(facts: &SilverFacts) -> Redo {
        match plan(facts) {
            SilverPlan::Redo(redo) => redo,
            SilverPlan::UpToDate => panic!("nothing is redone"),
        }
    }

    fn names(names: &[&str]) -> BTreeSet<SourceId> {
        names.iter().map(|name| (*name).into()).collect()
    }

    #[test]
    fn nothing_new_is_no_work_even_in_a_dry_run() {
        let same = state(&[("a", "1")]);
        let dry = SilverFacts {
            is_dry_run: true,
            ..facts(&same, &same)
        };

        assert_eq!(plan(&facts(&same, &same)), SilverPlan::UpToDate);
        assert_eq!(plan(&dry), SilverPlan::UpToDate);
    }

    #[test]
    fn only_new_and_changed_files_are_redone() {
        let published = state(&[("same", "1"), ("changed", "1"), ("gone", "1")]);
        let input = state(&[("same", "1"), ("changed", "2"), ("new", "2")]);

        let redo = redo(&facts(&published, &input));

        assert_eq!(redo.stale, names(&["changed", "new"]));
        let expected = names(&["changed", "gone", "new"]);
        assert!(matches!(redo.dropped(), Dropped::Sources(dropped) if dropped == expected));
    }

    #[test]
    fn another_program_redoes_every_file() {
        let same = state(&[("a", "1"), ("b", "1")]);

        let redo = redo(&SilverFacts {
            fingerprint: "edited",
            ..facts(&same, &same)
        });

        assert_eq!(redo.stale, names(&["a", "b"]));
        assert!(redo.is_whole && !redo.is_only_for_clock);
    }

    #[test]
    fn the_clock_alone_redoes_every_file_on_trial() {
        let same = state(&[("a", "1")]);

        let redo = redo(&SilverFacts {
            reads_clock: true,
            ..facts(&same, &same)
        });

        assert!(redo.is_whole && redo.is_only_for_clock);
    }

    #[test]
    fn a_file_whose_verdicts_a_new_one_changes_is_redone() {
        let published = state(&[("loses", "1"), ("apart", "1")]);
        let input = state(&[("loses", "1"), ("apart", "1"), ("new", "2")]);
        let mut redo = redo(&facts(&published, &input));

        redo.add_files_with_new_marks(&published, &input.sources, &[("loses".into(), 7)].into());

        assert_eq!(redo.stale, names(&["loses", "new"]));
    }
}
