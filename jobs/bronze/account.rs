//! Adds up what the load tasks wrote, for the outcome and for the commit.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::Schema;
use indexmap::IndexMap;

use super::load::TaskReport;
use super::schema::NextTable;
use crate::base::identity::SourceId;
use crate::base::table_name::is_system_column;
use crate::base::text::counted;
use crate::lake::{Change, Dropped, TableState};
use crate::run::Draft;

pub struct LoadTotals {
    /// Those that were written.
    pub rows: u64,
    pub erased: u64,
    /// Of each of the user's columns, among the rows loaded.
    pub null_shares: IndexMap<String, f64>,
    pub warnings: Vec<String>,
}

impl LoadTotals {
    pub fn of(schema: &Schema, reports: &[TaskReport]) -> LoadTotals {
        let rows = reports.iter().map(|report| report.counts.written()).sum();
        LoadTotals {
            rows,
            erased: reports.iter().map(|report| report.counts.erased).sum(),
            null_shares: null_shares(schema, reports, rows),
            warnings: unparsed_warnings(reports),
        }
    }
}

fn null_shares(schema: &Schema, reports: &[TaskReport], rows: u64) -> IndexMap<String, f64> {
    let mut shares = IndexMap::new();
    if rows == 0 {
        return shares;
    }

    for (position, field) in schema.fields().iter().enumerate() {
        if is_system_column(field.name()) {
            continue;
        }
        let nulls: u64 = reports
            .iter()
            .filter_map(|report| report.counts.nulls.get(position))
            .sum();
        shares.insert(field.name().clone(), nulls as f64 / rows as f64);
    }
    shares
}

fn unparsed_warnings(reports: &[TaskReport]) -> Vec<String> {
    let mut by_source: BTreeMap<&SourceId, u64> = BTreeMap::new();
    for report in reports.iter().filter(|report| report.counts.unparsed > 0) {
        *by_source.entry(&report.source).or_default() += report.counts.unparsed;
    }

    let mut warnings = Vec::new();
    for (source, rows) in by_source {
        let rows = counted(rows, "row");
        warnings.push(format!(
            "{source}: {rows} could not be parsed; the text is in _rescued, and silver will \
             reject it"
        ));
    }
    warnings
}

pub fn foreign_rows_warning(state: &TableState) -> Option<String> {
    let warning = "another tool has changed its rows, so they differ from the files; \
                   --full-refresh loads them afresh";
    state.bronze.has_foreign_rows.then(|| warning.into())
}

/// The format options that were guessed for each source that arrives.
pub fn guesses(next: &NextTable) -> BTreeMap<String, BTreeMap<String, String>> {
    let mut guesses = BTreeMap::new();
    for name in &next.arrived {
        if let Some(source) = next.state.sources.get(name)
            && let Some(loaded) = &source.loaded
        {
            guesses.insert(name.to_string(), loaded.guesses.as_ref().clone());
        }
    }
    guesses
}

/// The commit: the files that were written, and the state with each new source's rows counted.
pub fn draft(next: NextTable, reports: Vec<TaskReport>) -> Draft {
    let mut state = next.state;
    let mut added = Vec::new();
    for report in reports {
        if let Some(source) = state.sources.get_mut(&report.source).map(Arc::make_mut) {
            source.rows += report.counts.written();
            if let Some(loaded) = &mut source.loaded {
                loaded.erased += report.counts.erased;
            }
        }
        added.extend(report.data_files);
    }

    let dropped = if next.replaces_all {
        Dropped::All
    } else {
        Dropped::Sources(next.dropped)
    };
    Draft {
        change: Change {
            dropped,
            ..Change::replacing(&next.schema, added)
        },
        side_table: None,
        state,
        gates: Vec::new(),
        rule_rows: Vec::new(),
    }
}
