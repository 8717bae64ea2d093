//! What a dry run would change: the rows that move between kept and rejected.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringViewArray};
use arrow::datatypes::Schema;
use datafusion::datasource::MemTable;
use indexmap::IndexMap;

use crate::base::error::Result;
use crate::base::identity::{RowIdentity, SourceId};
use crate::base::table_name::{SOURCE_ITEM, SOURCE_TABLE};
use crate::base::text::{counted, grouped};
use crate::engine::{RegionSets, Session};
use crate::lake::{Source, TableState};
use crate::run::{Draft, Example, Moved, Outcome, PendingWrite, Run};

const EXAMPLES: usize = 3;

/// One of the first rejects that a rule has in one version and no rule has in the other.
struct LoneReject {
    rule: String,
    /// How many such rejects the rule has.
    total: u64,
    example: Example,
}

/// Two versions of the rejects, as `_old` and `_new`, and the rows that would be `_kept`.
struct Comparison<'a> {
    session: Session<'a>,
    identity: RowIdentity,
    /// SQL for a text that is the same for one row in both.
    row_key: String,
}

/// Says nothing of a table that has never been published.
pub fn describe(
    run: &Run,
    write: &PendingWrite,
    draft: &Draft,
    outcome: &mut Outcome,
) -> Result<()> {
    let old = write.side_table.as_ref().filter(|old| old.exists());
    let (Some(old), Some(new)) = (old, &draft.side_table) else {
        return Ok(());
    };
    let versions = vec![
        ("_old", old.contents()),
        ("_new", run.lake.added_files(&old.name, new)),
        (
            "_kept",
            run.lake.added_files(&write.table.name, &draft.change),
        ),
    ];
    let mut session = run.session([], versions, &RegionSets::new())?;
    session.add_scratch("_same", unchanged_files(&write.table.state, &draft.state)?)?;

    let identity = write
        .spec
        .row_identity(&new.schema)
        .shared_with(RowIdentity::of(&old.schema));
    let mut shared = new.schema.fields().to_vec();
    shared.retain(|field| old.schema.fields().iter().any(|old| old == field));
    let comparison = Comparison {
        session,
        identity,
        row_key: identity.match_sql(&Schema::new(shared)),
    };

    let filtered_now = rows_filtered(&write.table.state);
    let filtered = rows_filtered(&draft.state);
    outcome.changes = Some(moved_rows(
        &comparison,
        filtered > 0 && !write.spec.rules.has_key,
    )?);
    if filtered != filtered_now {
        outcome.notes.push(format!(
            "`where` would filter {}, and filters {} now",
            counted(filtered, "row"),
            grouped(filtered_now)
        ));
    }
    Ok(())
}

fn rows_filtered(state: &TableState) -> u64 {
    state.total(Source::rows_filtered)
}

fn moved_rows(comparison: &Comparison, filters_rows: bool) -> Result<Vec<Moved>> {
    // A reject that would be filtered is not recovered. A query's rows cannot be found again once
    // they are typed, nor can a superseded change.
    let mut is_kept = "true".to_string();
    if filters_rows && !comparison.identity.is_from_query {
        is_kept = format!("{0} in (select {0} from _kept)", comparison.row_key);
    }

    let mut by_rule: IndexMap<String, Moved> = IndexMap::new();
    for reject in comparison.lone_rejects("newly_rejected", "_new", "_old")? {
        let moved = by_rule.entry(reject.rule).or_default();
        moved.newly_rejected = reject.total;
        moved.examples.push(reject.example);
    }
    for reject in comparison.lone_rejects(
        "recovered",
        &format!("(select * from _old where {is_kept})"),
        "_new",
    )? {
        let moved = by_rule.entry(reject.rule).or_default();
        moved.recovered = reject.total;
        moved.examples.push(reject.example);
    }

    let named = by_rule
        .into_iter()
        .map(|(rule, moved)| Moved { rule, ..moved });
    Ok(named.collect())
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
            names.push(format!(
                "{}/{}",
                name.table().unwrap_or_default(),
                name.file_name()
            ));
        }
    }
    let names: ArrayRef = Arc::new(StringViewArray::from(names));
    let batch = RecordBatch::try_from_iter([("name", names)])?;
    Ok(Arc::new(MemTable::try_new(
        batch.schema(),
        vec![vec![batch]],
    )?))
}

impl Comparison<'_> {
    fn lone_rejects(
        &self,
        change: &'static str,
        here: &str,
        not_there: &str,
    ) -> Result<Vec<LoneReject>> {
        let Comparison {
            identity, row_key, ..
        } = self;
        let column_or_null = |name| {
            if identity.columns().contains(&name) {
                name
            } else {
                "null"
            }
        };
        let table = column_or_null(SOURCE_TABLE);
        let item = column_or_null(SOURCE_ITEM);
        let sql = format!(
            "select _rule, _total, {table} as _table, _source_file, _source_row, {item} as _item,
                    {words} as _words, _reason
             from (select *, count(*) over (partition by _rule) as _total,
                          row_number() over (partition by _rule order by {order}, _key) as _place
                   from (select {order}, _rule, _reason, {row_key} as _key from {here}) as _here
                   where concat({table}, '/', _source_file) in (select name from _same)
                     and not exists (select 1 from (select {row_key} as _key from {not_there}) as _there
                                     where _there._key = _here._key))
             where _place <= {EXAMPLES}
             order by _rule, _place",
            words = identity.words_sql("", "a row of the query"),
            order = identity.sql(),
        );

        let mut rejects = Vec::new();
        for row in self.session.texts(&sql)? {
            let cell = |column: usize| row[column].as_deref();
            let text = |column: usize| cell(column).unwrap_or_default().to_string();
            let example = Example {
                change,
                source: SourceId::new(cell(2), cell(3)),
                source_row: text(4).parse().ok(),
                source_item: serde_json::from_str(&text(5)).ok(),
                place: text(6),
                reason: text(7),
            };
            rejects.push(LoneReject {
                rule: text(0),
                total: text(1).parse().unwrap_or(0),
                example,
            });
        }
        Ok(rejects)
    }
}
