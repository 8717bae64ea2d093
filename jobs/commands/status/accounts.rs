//! The recount: whether every row of every source file is where its table's state says.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;

use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::grouped;
use crate::bronze::Backlog;
use crate::commands::query;
use crate::lake::{Snapshot, Source};
use crate::run::Run;

/// One source file in one table.
#[derive(Serialize)]
pub struct SourceAccount {
    table: String,
    source_file: String,
    rows_in: u64,
    rows_kept: u64,
    rows_rejected: u64,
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

    pub fn cells(&self) -> Vec<String> {
        let verdict: &str = self.verdict.into();
        vec![
            self.table.clone(),
            self.source_file.clone(),
            grouped(self.rows_in),
            grouped(self.rows_kept),
            grouped(self.rows_rejected),
            verdict.into(),
        ]
    }
}

/// A table's rows by source file.
#[derive(Default)]
struct Recount(BTreeMap<String, u64>);

impl Recount {
    /// Counts the rows themselves, not what the log says of them.
    fn of(run: &Run, table: &Arc<Snapshot>) -> Result<Recount> {
        if !table.exists() {
            return Ok(Recount::default());
        }
        let session = query::session_on(run, table)?;
        let sql = format!(
            "select _source_file, count(*) from {} group by 1",
            table.name.sql()
        );
        let rows = query::rows(&session, &sql).map_err(|error| error.at(&table.name))?;

        let counts = rows.iter().map(|row| (row.text(0).into(), row.count(1)));
        Ok(Recount(counts.collect()))
    }

    fn files(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    fn rows_from(&self, file: &str) -> u64 {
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
    let files: BTreeSet<&String> = sources
        .keys()
        .chain(held.files())
        .chain(&backlog.new)
        .collect();

    let mut accounts = Vec::new();
    for file in files {
        let rows_in = sources.get(file).map_or(0, |source| source.rows);
        let rows_kept = held.rows_from(file);
        let is_current = sources.contains_key(file) && !backlog.changed.contains(file);
        accounts.push(SourceAccount {
            table: table.name.to_string(),
            source_file: file.clone(),
            rows_in,
            rows_kept,
            rows_rejected: 0,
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
            rejected: source.rejected().map_or(0, |rejected| rejected.rows),
        }
    }
}

pub fn silver_accounts(
    run: &Run,
    table: &Arc<Snapshot>,
    from: &TableName,
) -> Result<Vec<SourceAccount>> {
    let input = run.lake.open(from)?;
    let given = Recount::of(run, &input)?;
    let kept = Recount::of(run, table)?;
    let rejected = Recount::of(run, &run.lake.open(&table.name.side_table())?)?;
    let files: BTreeSet<&String> = given
        .files()
        .chain(kept.files())
        .chain(rejected.files())
        .chain(table.state.sources.keys())
        .collect();

    let mut accounts = Vec::new();
    for file in files {
        let source = table.state.sources.get(file);
        let checked_revision = source.and_then(|own| Some(&own.checked.as_ref()?.input_revision));
        let input_revision = input.state.sources.get(file).map(|given| &given.revision);
        let is_current = checked_revision == input_revision;

        let rows_in = given.rows_from(file);
        let recorded = source
            .map(KeptAndRejected::recorded_for)
            .unwrap_or_default();
        let found = KeptAndRejected {
            kept: kept.rows_from(file),
            rejected: rejected.rows_from(file),
        };
        accounts.push(SourceAccount {
            table: table.name.to_string(),
            source_file: file.clone(),
            rows_in,
            rows_kept: found.kept,
            rows_rejected: found.rejected,
            verdict: silver_verdict(rows_in, recorded, found, is_current),
        });
    }
    Ok(accounts)
}

/// The rows must always be as recorded. They need add up to the input's only if silver has checked
/// the revision that the input has now.
fn silver_verdict(
    rows_in: u64,
    recorded: KeptAndRejected,
    found: KeptAndRejected,
    is_current: bool,
) -> AccountVerdict {
    if found != recorded {
        AccountVerdict::Mismatch
    } else if !is_current {
        AccountVerdict::Pending
    } else if found.kept + found.rejected == rows_in {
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

        assert_eq!(silver_verdict(10, rows, rows, true), Balanced);
        assert_eq!(silver_verdict(11, rows, rows, true), Mismatch);
        assert_eq!(silver_verdict(11, rows, rows, false), Pending);
    }

    #[test]
    fn a_row_on_the_wrong_side_is_a_mismatch_although_the_sum_is_right() {
        for is_current in [true, false] {
            assert_eq!(
                silver_verdict(10, split(7, 3), split(8, 2), is_current),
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
