//! The lake as one run left it.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::query;
use crate::base::error::{Error, Result};
use crate::base::table_name::Layer;
use crate::base::text::sql_text;
use crate::lake::{CommitStamp, LogFiles, PastVersion, Snapshot};
use crate::run::{Run, audit};

pub struct AsOf<'a> {
    run_id: &'a str,
    /// When it was about to make its last commit.
    finished_at: DateTime<Utc>,
}

impl<'a> AsOf<'a> {
    pub fn find(run: &Run, run_id: &'a str) -> Result<AsOf<'a>> {
        let session = query::session_on(run, &run.open_existing(&audit::runs())?)?;
        let sql = format!(
            "select arrow_cast(max(finished_at), 'Int64') from audit.runs where run_id = {}",
            sql_text(run_id)
        );
        let finished_at = DateTime::from_timestamp_micros(query::count(&session, &sql)? as i64);
        match finished_at.filter(|time| *time > DateTime::UNIX_EPOCH) {
            Some(finished_at) => Ok(AsOf {
                run_id,
                finished_at,
            }),
            None => Err(Error::usage(format!(
                "audit.runs has no run `{run_id}`; it lists every run that wrote something"
            ))),
        }
    }

    pub fn version_of(&self, run: &Run, table: Arc<Snapshot>) -> Result<Arc<Snapshot>> {
        let name = &table.name;
        let had_happened = |commit: &CommitStamp| {
            commit.time <= self.finished_at || commit.run_id.as_deref() == Some(self.run_id)
        };

        let found = LogFiles::list(&table.location)?.last_version(&had_happened)?;
        let past = match found {
            PastVersion::Found(version) => run.lake.open_past(name, version),
            PastVersion::NotYetMade => {
                return Err(Error::input(format!(
                    "{name} did not exist yet after that run"
                )));
            }
            PastVersion::Removed => Err(Error::input(format!(
                "the version of {name} that that run left has been vacuumed or erased; `medallion \
                 maintain --retain` sets how long versions stay"
            ))),
        };
        match past {
            Ok(mut past) => {
                if name.layer == Layer::Audit {
                    past.schema = table.schema.clone();
                }
                Ok(Arc::new(past))
            }
            // Upkeep has removed that version, but the table has the same rows still.
            Err(_) if self.saw_last_write(run, &table)? => Ok(table),
            Err(error) => Err(error),
        }
    }

    fn saw_last_write(&self, run: &Run, table: &Snapshot) -> Result<bool> {
        let writer = AsOf::find(run, &table.state.revision);
        Ok(
            writer.is_ok_and(|writer| writer.finished_at <= self.finished_at)
                && !table.has_foreign_rows()?,
        )
    }
}
