//! Keyed tables: one row, or one history, for each key.
//!
//! Invariant: the table is a function of the set of accepted changes. Each data file covers a span
//! of keys, and all that is known of a key is in the files whose spans hold it: its rows, and its
//! deletes, which lie in tombstone files outside the visible table.
//!
//! 1. `ranges` cuts the keys into buckets that fit in memory.
//! 2. `route` writes each change to a file of its bucket, as the row that it would be by itself.
//! 3. `bucket` merges one bucket. A file with no `contested` row stays as it is.
//! 4. `timeline` decides what those keys' changes come to, and `fold` makes the rows of that.
//!
//! A late change may depend on superseded ones, which are not kept. Its keys are then done again
//! from the input; see `silver::keyed`.

mod bucket;
mod contested;
mod fold;
mod layout;
mod ranges;
mod route;
mod timeline;

pub use self::bucket::{BucketResult, BucketTask, MergeBuckets};
pub use self::fold::SnapshotList;
pub use self::layout::{
    CarriedColumn, ChangeKind, KeyedFile, KeyedLayout, KeyedStore, RowsBySource, Versioning,
    add_rows,
};
pub use self::ranges::{KeyRange, Segment, crowded, cut, segments};
pub use self::route::{ChangeRouter, ChangeRouting, RoutedChanges};
pub use self::timeline::SnapshotCounts;
