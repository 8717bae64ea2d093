//! How new each table's data is. A run that finds nothing makes no table fresher, and neither does
//! a rebuild from old files.

use std::collections::{BTreeSet, HashMap};

use chrono::{DateTime, Utc};

use crate::base::error::Result;
use crate::base::table_name::Layer;
use crate::commands::query;
use crate::engine::Session;
use crate::pipeline::TableSpec;
use crate::run::Run;

const SUCCESSES: &str = "
    select table_name, to_unixtime(max(finished_at)), to_unixtime(max(case when status = 'published' then finished_at end))
    from audit.runs where status in ('published', 'unchanged') and job not in ('erase', 'rollback')
    group by table_name";

pub struct Freshness {
    succeeded: HashMap<String, DateTime<Utc>>,
    published: HashMap<String, DateTime<Utc>>,
}

impl Freshness {
    /// The session has `audit.runs`.
    pub fn read(session: &Session) -> Result<Freshness> {
        let rows = query::rows(session, SUCCESSES)?;
        let times = |column| {
            let entries = rows.iter().filter_map(|row| {
                let time = DateTime::from_timestamp(row.get(column)?.parse().ok()?, 0)?;
                Some((row.text(0).to_string(), time))
            });
            entries.collect()
        };
        Ok(Freshness {
            succeeded: times(1),
            published: times(2),
        })
    }

    pub fn last_success(&self, table: &str) -> Option<DateTime<Utc>> {
        self.succeeded.get(table).copied()
    }

    /// The newest load beneath the table, or its own last build if that is older.
    pub fn of(&self, run: &Run, spec: &TableSpec) -> Result<Option<DateTime<Utc>>> {
        let mut newest_load = None;
        let mut unvisited = vec![spec];
        let mut visited = BTreeSet::new();
        while let Some(TableSpec { name, inputs, .. }) = unvisited.pop() {
            if name.layer == Layer::Bronze {
                let table = run.lake.last_seen(name)?;
                let filled = table
                    .state
                    .sources
                    .values()
                    .filter(|source| source.rows > 0);
                let loads = filled.map(|source| source.loaded_at);
                newest_load = newest_load.max(loads.max());
            }
            let owners = inputs.iter().map(|input| input.owner());
            let new = owners.filter(|owner| visited.insert(owner.clone()));
            unvisited.extend(new.filter_map(|owner| run.pipeline.table(&owner)));
        }

        if spec.name.layer == Layer::Bronze {
            return Ok(newest_load);
        }
        let built = self.published.get(&spec.name.to_string());
        Ok(built.map(|built| newest_load.map_or(*built, |loaded| loaded.min(*built))))
    }
}
