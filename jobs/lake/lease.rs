//! A running job keeps a marker file fresh, so that maintenance leaves its files alone.

use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::thread::JoinHandle;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use uuid::Uuid;

use super::names::OWN_FOLDER;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

const RENEWAL: Duration = Duration::from_secs(60);
const EXPIRY: TimeDelta = TimeDelta::minutes(15);
const MARKER_SUFFIX: &str = ".lease";

fn markers_folder(lake: &Location) -> Location {
    lake.join(OWN_FOLDER).join("running")
}

pub fn marker(lake: &Location, run_id: &str) -> Location {
    markers_folder(lake).join(&format!("{run_id}{MARKER_SUFFIX}"))
}

pub fn scratch_folder(lake: &Location, run_id: &str) -> Location {
    lake.join(OWN_FOLDER).join("scratch").join(run_id)
}

pub struct Lease {
    marker: Location,
    scratch: Location,
    renewer: Option<LeaseRenewer>,
}

impl Lease {
    pub fn take(lake: &Location, run_id: &str) -> Result<Lease> {
        let marker = marker(lake, run_id);
        storage::put(&marker, run_id.to_string())?;
        let renewer = LeaseRenewer::start(marker.clone(), run_id.to_string());
        Ok(Lease {
            marker,
            scratch: scratch_folder(lake, run_id),
            renewer: Some(renewer),
        })
    }

    fn delete_files(&self) -> Result<()> {
        for leftover in storage::list(&self.scratch, &|_| true).unwrap_or_default() {
            storage::delete(&leftover.location)?;
        }
        storage::delete(&self.marker)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        // A late renewal would bring the marker back.
        if let Some(renewer) = self.renewer.take() {
            renewer.stop();
        }
        // What cannot be removed now is left for `medallion maintain`.
        let _ = self.delete_files();
    }
}

struct LeaseRenewer {
    /// Nothing is sent. The thread ends when this is dropped.
    keep_going: SyncSender<()>,
    thread: JoinHandle<()>,
}

impl LeaseRenewer {
    fn start(marker: Location, run_id: String) -> LeaseRenewer {
        let (keep_going, receiver) = mpsc::sync_channel(1);
        let thread = std::thread::spawn(move || {
            while receiver.recv_timeout(RENEWAL) == Err(RecvTimeoutError::Timeout) {
                let _ = storage::put(&marker, run_id.clone());
            }
        });
        LeaseRenewer { keep_going, thread }
    }

    fn stop(self) {
        drop(self.keep_going);
        let _ = self.thread.join();
    }
}

/// The id of each job that is running, and when it started.
pub fn running_jobs(lake: &Location) -> Result<Vec<(String, DateTime<Utc>)>> {
    let mut jobs = Vec::new();
    for marker in storage::list(&markers_folder(lake), &|_| false)? {
        let is_fresh = Utc::now() - marker.modified < EXPIRY;
        if is_fresh
            && let Some(run_id) = marker.location.file_name().strip_suffix(MARKER_SUFFIX)
            && let Some(started) = start_time(run_id)
        {
            jobs.push((run_id.to_string(), started));
        }
    }
    Ok(jobs)
}

/// A run id is a UUID that holds the time at which it was made.
fn start_time(run_id: &str) -> Option<DateTime<Utc>> {
    let timestamp = run_id.parse::<Uuid>().ok()?.get_timestamp()?;
    let (seconds, nanoseconds) = timestamp.to_unix();
    DateTime::from_timestamp(seconds as i64, nanoseconds)
}
