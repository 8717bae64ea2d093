//! The lake: Delta tables, their data files, and our own state inside each.
//!
//! A job opens a [`Snapshot`], writes data files through a [`TableWriter`], and describes them as
//! a [`Change`]. [`Lake::stage`] turns that into the exact files to add and remove, and
//! [`Lake::commit`] puts them in the log with the new [`TableState`].

mod catalog;
mod change;
mod commit;
mod data_file;
mod delta_log;
mod delta_types;
mod destination;
mod discretion;
mod encode;
mod erasures;
mod file_stats;
mod foreign;
mod head;
mod key_span;
mod lease;
mod ledger;
mod load_record;
mod log_entry;
mod log_files;
mod names;
mod outdated;
mod packing;
mod partitions;
mod protocol;
mod purge;
mod read;
mod removal;
mod rewrite;
mod scan;
mod sieve;
mod skipping;
mod snapshot;
mod staging;
mod state;
mod state_store;
mod upkeep;
mod write;

pub use catalog::Lake;
pub use change::{Change, Dropped};
pub use data_file::DataFile;
pub use delta_log::{checkpoint, open_foreign, tombstones};
pub use delta_types::StoredType;
pub use destination::Destination;
pub use encode::{ColumnData, Extremes};
pub use erasures::Erasures;
pub use key_span::{KeyBytes, KeySpan};
pub use lease::running_jobs;
pub use load_record::LoadRecord;
pub use log_files::{CommitStamp, LogFiles, PastVersion};
pub use names::{OWN_FOLDER, PARTIALS_FOLDER, TOMBSTONE_FOLDER, is_ledger_file, is_state_file};
pub use packing::groups_to_merge;
pub use partitions::is_data_folder;
pub use read::{Decoding, Files, Slice, split_by_source};
pub use rewrite::Rewrite;
pub use sieve::{Catch, Sieve};
pub use snapshot::Snapshot;
pub use staging::Staged;
pub use state::{
    Acceptance, Basis, BlockedState, CORRECTIONS, Checked, Fixed, GoldState, Layout, Loaded,
    Merged, Pending, Receipt, SilverState, Source, Sources, Survey, Surveys, TableState,
    Withdrawal,
};
pub use state_store::pages_replaced_by;
pub use write::{TableWriter, WriteRows, column_named, conformed_batch, take_rows, writable_batch};
