//! A running job keeps a marker file fresh, so that maintenance leaves its files alone.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::OWN_FOLDER;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

const RENEWAL: Duration = Duration::from_secs(60);
const EXPIRY: TimeDelta = TimeDelta::minutes(15);

pub struct Lease {
    marker: Location,
    scratch: Location,
    renewer: Option<(mpsc::SyncSender<()>, JoinHandle<()>)>,
}

pub fn marker(lake: &Location, run_id: &str) -> Location {
    lake.join(OWN_FOLDER)
        .join("running")
        .join(&format!("{run_id}.lease"))
}

pub fn scratch_folder(lake: &Location, run_id: &str) -> Location {
    lake.join(OWN_FOLDER).join("scratch").join(run_id)
}

impl Lease {
    pub fn take(lake: &Location, run_id: &str) -> Result<Lease> {
        let (marker, content) = (marker(lake, run_id), run_id.to_string());
        storage::put(&marker, content.clone())?;
        let (stop, stopped) = mpsc::sync_channel(1);
        let renewed = marker.clone();
        let renewer = std::thread::spawn(move || {
            while stopped.recv_timeout(RENEWAL) == Err(RecvTimeoutError::Timeout) {
                let _ = storage::put(&renewed, content.clone());
            }
        });
        Ok(Lease {
            marker,
            scratch: scratch_folder(lake, run_id),
            renewer: Some((stop, renewer)),
        })
    }
}

/// What cannot be removed now is left for `medallion maintain`.
impl Drop for Lease {
    fn drop(&mut self) {
        if let Some((stop, renewer)) = self.renewer.take() {
            drop(stop);
            let _ = renewer.join();
        }
        let leftovers = storage::list(&self.scratch, &|_| true).unwrap_or_default();
        let _ = leftovers
            .iter()
            .map(|entry| &entry.location)
            .chain([&self.marker])
            .try_for_each(storage::delete);
    }
}

/// The id of each job that is running, and when it started.
pub fn running_jobs(lake: &Location) -> Result<Vec<(String, DateTime<Utc>)>> {
    let markers = storage::list(&lake.join(OWN_FOLDER).join("running"), &|_| false)?;
    let live = markers
        .iter()
        .filter(|marker| Utc::now() - marker.modified < EXPIRY)
        .filter_map(|marker| {
            let run_id = marker
                .location
                .file_name()
                .strip_suffix(".lease")?
                .to_string();
            let (seconds, nanoseconds) = run_id
                .parse::<uuid::Uuid>()
                .ok()?
                .get_timestamp()?
                .to_unix();
            Some((
                run_id,
                DateTime::from_timestamp(seconds as i64, nanoseconds)?,
            ))
        });
    Ok(live.collect())
}
