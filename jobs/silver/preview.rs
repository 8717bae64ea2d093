//! What a dry run would change: the rows that move between kept and rejected.

use std::sync::Arc;

use arrow::array::{RecordBatch, StringViewArray};
use datafusion::datasource::MemTable;

use crate::base::error::Result;
use crate::engine::RegionSets;
use crate::lake::{Change, TableState};
use crate::run::{Example, Moved, PendingWrite, Run};

const EXAMPLES: usize = 3;

/// `None` when the table has never been published.
pub fn compare(
    run: &Run,
    target: &PendingWrite,
    rejects: &Change,
    state: &TableState,
) -> Result<Option<Vec<Moved>>> {
    let Some(old) = target.side_table.as_ref().filter(|old| old.exists()) else {
        return Ok(None);
    };
    let new = run.lake.added_files(&old.name, rejects);
    let mut session = run.session(
        [],
        vec![("_old", old.contents()), ("_new", new)],
        &RegionSets::new(),
    )?;
    // Row numbers mean the same only in files that have not changed.
    let same = state.sources.iter().filter(|(name, source)| {
        target
            .table
            .state
            .sources
            .get(*name)
            .is_some_and(|old| old.content == source.content)
    });
    let same = RecordBatch::try_from_iter([(
        "name",
        Arc::new(StringViewArray::from_iter_values(
            same.map(|(name, _)| name),
        )) as _,
    )])?;
    session.add_scratch(
        "_same",
        Arc::new(MemTable::try_new(same.schema(), vec![vec![same]])?),
    )?;

    let mut moved: Vec<Moved> = Vec::new();
    for (change, here, not_there) in [
        ("newly_rejected", "_new", "_old"),
        ("recovered", "_old", "_new"),
    ] {
        let sql = format!(
            "select _rule, _total, _source_file, _source_row, _reason
             from (select _rule, _source_file, _source_row, _reason, count(*) over (partition by _rule) as _total,
                          row_number() over (partition by _rule order by _source_file, _source_row) as _place
                   from {here} as _here
                   where _source_file in (select name from _same)
                     and not exists (select 1 from {not_there} as _there
                                     where _there._source_file = _here._source_file and _there._source_row = _here._source_row))
             where _place <= {EXAMPLES} order by _rule, _place"
        );
        for row in session.texts(&sql)? {
            let [rule, total, source_file, source_row, reason] =
                std::array::from_fn(|index| row[index].clone().unwrap_or_default());
            let index = moved
                .iter()
                .position(|known| known.rule == rule)
                .unwrap_or_else(|| {
                    moved.push(Moved {
                        rule,
                        ..Moved::default()
                    });
                    moved.len() - 1
                });
            let entry = &mut moved[index];
            *(if here == "_new" {
                &mut entry.newly_rejected
            } else {
                &mut entry.recovered
            }) = total.parse().unwrap_or(0);
            entry.examples.push(Example {
                change,
                source_file,
                source_row: source_row.parse().unwrap_or(0),
                reason,
            });
        }
    }
    Ok(Some(moved))
}
