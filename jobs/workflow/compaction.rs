//! Merges the small files of the tables that a run has added to, so that later runs open few.
//!
//! Files merge with others of about as many rows, so each row is written again about log n times.
//! The old files stay until `medallion maintain`.

use std::collections::BTreeMap;

use crate::base::error::Result;
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::{Layer, TableName};
use crate::lake::DataFile;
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
    let mut tiers: BTreeMap<_, Vec<DataFile>> = BTreeMap::new();
    // A keyed table merges its own small files, in the order of their keys.
    for file in files
        .iter()
        .filter(|file| file.size < TINY_FILE && file.keys.is_none())
    {
        let tier = file.rows.max(1).ilog(FILES_DUE as u64);
        tiers
            .entry((&file.partition, tier))
            .or_default()
            .push(file.clone());
    }

    let mut groups = Vec::new();
    for mut tier in tiers.into_values().filter(|tier| tier.len() >= FILES_DUE) {
        tier.sort_by(|one, other| (&one.source, &one.path).cmp(&(&other.source, &other.path)));
        let largest = tier.iter().map(|file| file.size).fold(1, u64::max);
        let chunks = tier.chunks((MOST_BYTES_MERGED / largest) as usize);
        groups.extend(
            chunks
                .filter(|chunk| chunk.len() > 1)
                .map(<[DataFile]>::to_vec),
        );
    }
    groups
}
