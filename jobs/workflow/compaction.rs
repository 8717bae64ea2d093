//! Merges the small files of the tables that a run has added to, so that later runs open few.
//!
//! Files merge with others of about as many rows, so each row is written again about log n times.
//! The old files stay until `medallion maintain`.

use std::collections::BTreeMap;

use crate::base::error::Result;
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::{Layer, TableName};
use crate::lake::{DataFile, groups_to_merge};
use crate::pipeline::TableSpec;
use crate::run::{Run, audit};

const TINY_FILE: u64 = 1 << 20;
const FILES_DUE: usize = 12;
const FILES_OVERDUE: usize = 2 * FILES_DUE;
const MOST_BYTES_MERGED: u64 = 32 << 20;

/// A failure only warns, as the run's work is done.
pub fn compact_when_due(run: &Run, tables: &[&TableSpec]) {
    // Gold's files are replaced, not added to.
    let growing = tables.iter().filter(|spec| spec.name.layer != Layer::Gold);
    let mut names: Vec<TableName> = growing.flat_map(|spec| spec.family()).collect();
    names.extend([audit::runs(), audit::rule_results()]);
    names.retain(|name| run.lake.may_have_committed(name) && run.options.amendment.is_none());

    for name in names {
        if check_not_stopped().is_ok()
            && let Err(error) = compact(run, &name)
        {
            tracing::warn!("{name}: its small files were not merged: {error}");
        }
    }
}

fn compact(run: &Run, name: &TableName) -> Result<()> {
    let table = run.lake.last_seen(name)?;
    let groups = groups_due(&table.files);
    let most_files = groups.iter().map(Vec::len).max().unwrap_or(0);
    if most_files > 0 && run.lake.take_turn_to_tidy(most_files >= FILES_OVERDUE) {
        run.lake.repack(&run.engine, &table, groups)?;
    }
    Ok(())
}

fn groups_due(files: &[DataFile]) -> Vec<Vec<DataFile>> {
    let mut tiers: BTreeMap<_, Vec<&DataFile>> = BTreeMap::new();
    for file in files.iter().filter(|file| file.size < TINY_FILE) {
        let tier = file.rows.max(1).ilog(FILES_DUE as u64);
        tiers.entry((&file.partition, tier)).or_default().push(file);
    }

    let due = tiers.into_values().filter(|tier| tier.len() >= FILES_DUE);
    due.flat_map(|tier| groups_to_merge(tier, MOST_BYTES_MERGED))
        .collect()
}
