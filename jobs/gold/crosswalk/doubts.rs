//! What would make a crosswalk's sums mislead: people counted twice, and people sent nowhere.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::columns::CrosswalkColumns;
use crate::base::error::{Error, Result};
use crate::base::text::{counted, shown, sql_name, sql_names};
use crate::gold::aggregate::KEY_COLUMNS;
use crate::gold::planner::GoldPlanner;
use crate::pipeline::rules::{Extent, Trip};

const MOST_RUNS: usize = 50_000;

/// The sources that a task has met. Counts mostly come in the order of their weights, so a few runs
/// of numbers can show that no key repeats, and spare a query.
#[derive(Default, Serialize, Deserialize)]
pub struct SourcesMet {
    runs: Vec<Range<u32>>,
    has_lost_track: bool,
}

impl SourcesMet {
    pub fn add(&mut self, source: u32) {
        match self.runs.last_mut() {
            Some(run) if run.end == source => run.end += 1,
            _ if self.has_lost_track => {}
            _ => {
                self.runs.push(source..source + 1);
                self.has_lost_track = self.runs.len() > MOST_RUNS;
            }
        }
    }

    /// Among all the tasks of one pass.
    pub fn may_repeat(tasks: Vec<SourcesMet>) -> bool {
        let has_lost_track = tasks.iter().any(|task| task.has_lost_track);
        let mut runs: Vec<Range<u32>> = tasks.into_iter().flat_map(|task| task.runs).collect();
        runs.sort_unstable_by_key(|run| run.start);
        has_lost_track || runs.windows(2).any(|two| two[1].start < two[0].end)
    }
}

/// The rows of which a part went to a null region, by the position of the level.
#[derive(Default, Serialize, Deserialize)]
pub struct NullTargets(BTreeMap<usize, StraySources>);

#[derive(Serialize, Deserialize)]
struct StraySources {
    rows: u64,
    /// The least of their keys, which is the same whatever the order of the rows.
    example: String,
}

impl NullTargets {
    pub fn add(&mut self, level: usize, rows: u64, key: &str) {
        let strays = self.0.entry(level).or_insert_with(|| StraySources {
            rows: 0,
            example: key.into(),
        });
        strays.rows += rows;
        if key < strays.example.as_str() {
            strays.example = key.into();
        }
    }

    pub fn merge(&mut self, other: NullTargets) {
        for (level, strays) in other.0 {
            self.add(level, strays.rows, &strays.example);
        }
    }

    pub fn trip(&self, columns: &CrosswalkColumns) -> Option<Trip> {
        let failed = self.0.values().map(|strays| strays.rows).max()?;
        let of_level = |(&level, strays): (&usize, &StraySources)| {
            format!(
                "`{}` is null in the weights of {}, such as {}",
                columns.levels[level],
                counted(strays.rows, "source"),
                shown(&strays.example)
            )
        };
        let levels: Vec<String> = self.0.iter().map(of_level).collect();
        let message = format!(
            "{}; that share of the counts is in a row with a null region; mend the targets in {}",
            levels.join("; "),
            columns.settings.weights
        );
        Some(trip("null_target", message, failed))
    }
}

/// An aggregate has the same people once at each grain and level.
pub fn refuse_mixed_resolutions(planner: &GoldPlanner, columns: &CrosswalkColumns) -> Result<()> {
    let from = &columns.settings.from;
    let has_column = |name: &&str| {
        planner
            .shapes
            .get(from)
            .is_some_and(|it| it.index_of(name).is_ok())
    };
    if !KEY_COLUMNS.iter().all(has_column) {
        return Ok(());
    }
    for (name, by) in [("grain", "[grain, period]"), ("level", "level")] {
        if columns.by.iter().any(|field| field.name() == name) {
            continue;
        }
        let sql = format!("select count(distinct {name}) from {}", from.sql());
        let count = planner.session.count(&sql)?;
        if count > 1 {
            return Err(Error::usage(format!(
                "{from} has {count} {name}s, so its counts would be added up {count} times; set \
                 `by: {by}`, or take one {name} in a `sql` table"
            )));
        }
    }
    Ok(())
}

pub fn repeated_keys(planner: &GoldPlanner, columns: &CrosswalkColumns) -> Result<Option<Trip>> {
    let from = &columns.settings.from;
    let key = sql_name(columns.key.name());
    let mut cell = vec![columns.key.name()];
    cell.extend(columns.by.iter().map(|field| field.name()));
    let sql = format!(
        "select count(*), min(value_text(_key)) from (
           select {key} as _key from {} where {key} is not null group by {} having count(*) > 1)",
        from.sql(),
        sql_names(&cell)
    );
    let answer = planner.session.texts(&sql)?.concat();
    let [Some(count), Some(example)] = &answer[..] else {
        return Ok(None);
    };

    let failed = count.parse().map_err(Error::bug)?;
    let message = format!(
        "{from} repeats {}, such as {}, and their rows are added up; if they are periods or \
         groups, name those columns in `by`",
        counted(failed, "source key"),
        shown(example)
    );
    Ok(Some(trip("repeated_key", message, failed)))
}

pub fn trip(rule: &str, message: String, failed: u64) -> Trip {
    Trip {
        rule: rule.into(),
        source: None,
        message,
        extent: Extent {
            failed,
            ..Extent::default()
        },
    }
}
