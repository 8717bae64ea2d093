//! What a dry run would change: the rows that move between kept and rejected.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringViewArray};
use datafusion::datasource::MemTable;
use indexmap::IndexMap;

use crate::base::error::Result;
use crate::engine::{RegionSets, Session};
use crate::lake::{Change, TableState};
use crate::run::{Example, Moved, PendingWrite, Run};

const EXAMPLES: usize = 3;

/// One of the first rejects that a rule has in one version and no rule has in the other.
struct LoneReject {
    rule: String,
    /// How many such rejects the rule has.
    total: u64,
    example: Example,
}

/// `None` when the table has never been published.
pub fn compare(
    run: &Run,
    write: &PendingWrite,
    rejects: &Change,
    state: &TableState,
) -> Result<Option<Vec<Moved>>> {
    let Some(old) = write.side_table.as_ref().filter(|old| old.exists()) else {
        return Ok(None);
    };
    let versions = vec![
        ("_old", old.contents()),
        ("_new", run.lake.added_files(&old.name, rejects)),
    ];
    let mut session = run.session([], versions, &RegionSets::new())?;
    session.add_scratch("_same", unchanged_files(&write.table.state, state)?)?;

    let mut by_rule: IndexMap<String, Moved> = IndexMap::new();
    for reject in lone_rejects(&session, "newly_rejected", "_new", "_old")? {
        let moved = by_rule.entry(reject.rule).or_default();
        moved.newly_rejected = reject.total;
        moved.examples.push(reject.example);
    }
    for reject in lone_rejects(&session, "recovered", "_old", "_new")? {
        let moved = by_rule.entry(reject.rule).or_default();
        moved.recovered = reject.total;
        moved.examples.push(reject.example);
    }

    let named = by_rule
        .into_iter()
        .map(|(rule, moved)| Moved { rule, ..moved });
    Ok(Some(named.collect()))
}

/// Row numbers mean the same only in files that have not changed.
fn unchanged_files(old: &TableState, new: &TableState) -> Result<Arc<MemTable>> {
    let mut names = Vec::new();
    for (name, source) in &new.sources {
        if old
            .sources
            .get(name)
            .is_some_and(|old| old.content == source.content)
        {
            names.push(name.as_str());
        }
    }
    let names: ArrayRef = Arc::new(StringViewArray::from(names));
    let batch = RecordBatch::try_from_iter([("name", names)])?;
    Ok(Arc::new(MemTable::try_new(
        batch.schema(),
        vec![vec![batch]],
    )?))
}

fn lone_rejects(
    session: &Session,
    change: &'static str,
    here: &str,
    not_there: &str,
) -> Result<Vec<LoneReject>> {
    let sql = format!(
        "select _rule, _total, _source_file, _source_row, _reason
         from (select _rule, _source_file, _source_row, _reason,
                      count(*) over (partition by _rule) as _total,
                      row_number() over (partition by _rule
                                         order by _source_file, _source_row) as _place
               from {here} as _here
               where _source_file in (select name from _same)
                 and not exists (select 1 from {not_there} as _there
                                 where _there._source_file = _here._source_file
                                   and _there._source_row = _here._source_row))
         where _place <= {EXAMPLES}
         order by _rule, _place"
    );

    let mut rejects = Vec::new();
    for row in session.texts(&sql)? {
        let text = |column: usize| row[column].clone().unwrap_or_default();
        let number = |column: usize| text(column).parse().unwrap_or(0);
        let example = Example {
            change,
            source_file: text(2),
            source_row: number(3),
            reason: text(4),
        };
        rejects.push(LoneReject {
            rule: text(0),
            total: number(1),
            example,
        });
    }
    Ok(rejects)
}
