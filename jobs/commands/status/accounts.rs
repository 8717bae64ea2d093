//! The recount: whether every row of every source file is where its table's state says.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;

use crate::base::error::Result;
use crate::base::identity::{SourceId, as_columns};
use crate::base::render::aligned;
use crate::base::text::grouped;
use crate::bronze::Backlog;
use crate::lake::{Snapshot, Source};
use crate::pipeline::{Silver, TableSpec};
use crate::run::Run;
use crate::silver::{InputRecount, recount_input};

/// One source file in one table.
#[derive(Serialize)]
pub struct SourceAccount {
    table: String,
    #[serde(flatten, serialize_with = "as_columns")]
    source: SourceId,
    rows_in: u64,
    rows_kept: u64,
    rows_rejected: u64,
    rows_filtered: u64,
    rows_superseded: u64,
    verdict: AccountVerdict,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(into = "&'static str")]
enum AccountVerdict {
    Balanced,
    /// The job has yet to see this file as it is.
    Pending,
    Mismatch,
}

impl From<AccountVerdict> for &'static str {
    fn from(verdict: AccountVerdict) -> Self {
        match verdict {
            AccountVerdict::Balanced => "ok",
            AccountVerdict::Pending => "pending",
            AccountVerdict::Mismatch => "MISMATCH",
        }
    }
}

impl SourceAccount {
    pub fn is_mismatch(&self) -> bool {
        self.verdict == AccountVerdict::Mismatch
    }

    fn counts(&self) -> [u64; 5] {
        [
            self.rows_in,
            self.rows_kept,
            self.rows_rejected,
            self.rows_filtered,
            self.rows_superseded,
        ]
    }
}

/// The last two counts are shown only where some row needs them.
pub fn describe_accounts(accounts: &[SourceAccount]) -> String {
    const COUNTS: [&str; 5] = ["in", "kept", "rejected", "filtered", "superseded"];
    let is_used = |index: usize| accounts.iter().any(|account| account.counts()[index] > 0);
    let shown: Vec<usize> = (0..COUNTS.len())
        .filter(|index| *index < 3 || is_used(*index))
        .collect();

    let mut header = vec!["table", "source file"];
    header.extend(shown.iter().map(|index| COUNTS[*index]));
    let are_numbers: Vec<bool> = (0..header.len()).map(|column| column >= 2).collect();
    header.push("recount");

    let mut rows = Vec::new();
    for account in accounts {
        let mut cells = vec![account.table.clone(), account.source.to_string()];
        cells.extend(shown.iter().map(|index| grouped(account.counts()[*index])));
        cells.push(<&str>::from(account.verdict).into());
        rows.push(cells);
    }
    aligned(&header, &rows, &are_numbers)
}

/// A table's rows by source.
struct Recount(BTreeMap<SourceId, u64>);

impl Recount {
    fn of(run: &Run, table: &Arc<Snapshot>) -> Result<Recount> {
        run.count_by_source(table).map(Recount)
    }

    fn files(&self) -> impl Iterator<Item = &SourceId> {
        self.0.keys()
    }

    fn rows_from(&self, file: &SourceId) -> u64 {
        self.0.get(file).copied().unwrap_or(0)
    }
}

pub fn bronze_accounts(
    run: &Run,
    table: &Arc<Snapshot>,
    backlog: &Backlog,
) -> Result<Vec<SourceAccount>> {
    let held = Recount::of(run, table)?;
    let sources = &table.state.sources;
    let new: Vec<SourceId> = backlog.new.iter().cloned().map(SourceId::from).collect();
    let files: BTreeSet<&SourceId> = sources.keys().chain(held.files()).chain(&new).collect();

    let mut accounts = Vec::new();
    for file in files {
        let rows_in = sources.get(file).map_or(0, |source| source.rows);
        let rows_kept = held.rows_from(file);
        let is_current = sources.contains_key(file) && !backlog.changed.contains(file);
        accounts.push(SourceAccount {
            table: table.name.to_string(),
            source: file.clone(),
            rows_in,
            rows_kept,
            rows_rejected: 0,
            rows_filtered: 0,
            rows_superseded: 0,
            verdict: bronze_verdict(rows_in, rows_kept, is_current),
        });
    }
    Ok(accounts)
}

fn bronze_verdict(recorded: u64, found: u64, is_current: bool) -> AccountVerdict {
    if found != recorded {
        AccountVerdict::Mismatch
    } else if is_current {
        AccountVerdict::Balanced
    } else {
        AccountVerdict::Pending
    }
}

/// How silver divided the rows of one source file.
#[derive(Clone, Copy, Default, PartialEq)]
struct KeptAndRejected {
    kept: u64,
    rejected: u64,
}

impl KeptAndRejected {
    fn recorded_for(source: &Source) -> KeptAndRejected {
        KeptAndRejected {
            kept: source.rows,
            rejected: source.rows_rejected(),
        }
    }
}

pub fn silver_accounts(
    run: &Run,
    table: &Arc<Snapshot>,
    spec: &TableSpec,
    silver: &Silver,
) -> Result<Vec<SourceAccount>> {
    let InputRecount {
        rows,
        revisions,
        has_same_steps,
    } = recount_input(run, spec, silver, &table.state)?;
    let given = Recount(rows);
    let kept = Recount::of(run, table)?;
    let rejected = Recount::of(run, &run.lake.open(&table.name.side_table())?)?;
    let files: BTreeSet<&SourceId> = given
        .files()
        .chain(kept.files())
        .chain(rejected.files())
        .chain(table.state.sources.keys())
        .collect();

    let mut accounts = Vec::new();
    for file in files {
        let source = table.state.sources.get(file).map(Arc::as_ref);
        let checked_revision = source.and_then(|own| Some(&own.checked.as_ref()?.input_revision));
        let rows_in = given.rows_from(file);
        let rows_filtered = source.map_or(0, Source::rows_filtered);
        let rows_superseded = source.map_or(0, Source::rows_superseded);
        let is_made_alike = has_same_steps || source.is_some_and(|own| own.rows_read() == rows_in);
        let is_current = checked_revision == revisions.get(file) && is_made_alike;

        let recorded = source
            .map(KeptAndRejected::recorded_for)
            .unwrap_or_default();
        let found = KeptAndRejected {
            kept: kept.rows_from(file),
            rejected: rejected.rows_from(file),
        };
        accounts.push(SourceAccount {
            table: table.name.to_string(),
            source: file.clone(),
            rows_in,
            rows_kept: found.kept,
            rows_rejected: found.rejected,
            rows_filtered,
            rows_superseded,
            verdict: silver_verdict(
                rows_in,
                rows_filtered + rows_superseded,
                recorded,
                found,
                is_current,
            ),
        });
    }
    Ok(accounts)
}

/// The rows must always be as recorded. They need add up to the input's only if silver has checked
/// the revision that the input has now. `unstored` rows are the filtered and the superseded.
fn silver_verdict(
    rows_in: u64,
    unstored: u64,
    recorded: KeptAndRejected,
    found: KeptAndRejected,
    is_current: bool,
) -> AccountVerdict {
    if found != recorded {
        AccountVerdict::Mismatch
    } else if !is_current {
        AccountVerdict::Pending
    } else if found.kept + found.rejected + unstored == rows_in {
        AccountVerdict::Balanced
    } else {
        AccountVerdict::Mismatch
    }
}

#[cfg(test)]
mod tests {
    use super::AccountVerdict::{Balanced, Mismatch, Pending};
    use super::*;

    fn split(kept: u64, rejected: u64) -> KeptAndRejected {
        KeptAndRejected { kept, rejected }
    }

    #[test]
    fn bronze_holds_what_it_recorded_even_of_a_changed_file() {
        assert_eq!(bronze_verdict(5, 5, true), Balanced);
        assert_eq!(bronze_verdict(5, 5, false), Pending);
        assert_eq!(bronze_verdict(5, 4, true), Mismatch);
        assert_eq!(bronze_verdict(5, 4, false), Mismatch);
    }

    #[test]
    fn silver_adds_up_to_its_input_once_it_has_checked_it() {
        let rows = split(7, 3);

        assert_eq!(silver_verdict(10, 0, rows, rows, true), Balanced);
        assert_eq!(silver_verdict(11, 1, rows, rows, true), Balanced);
        assert_eq!(silver_verdict(11, 0, rows, rows, true), Mismatch);
        assert_eq!(silver_verdict(11, 0, rows, rows, false), Pending);
    }

    #[test]
    fn a_row_on_the_wrong_side_is_a_mismatch_although_the_sum_is_right() {
        for is_current in [true, false] {
            assert_eq!(
                silver_verdict(10, 0, split(7, 3), split(8, 2), is_current),
                Mismatch
            );
        }
    }

    #[test]
    fn json_has_the_words_that_the_table_has() {
        let json = serde_json::to_string(&[Balanced, Pending, Mismatch]).unwrap();

        assert_eq!(json, r#"["ok","pending","MISMATCH"]"#);
    }
}
