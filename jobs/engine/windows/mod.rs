//! The commonest windows, worked out a batch at a time. DataFusion's operator keeps state for each
//! partition and makes a scalar for each row, which is slow over many small partitions.
//!
//! [`rewrite`] picks the windows that [`stage`] can do, and [`node`] has their rows sorted for it.

mod node;
mod rewrite;
mod stage;

pub use self::node::WindowPlanner;
pub use self::rewrite::with_sorted_windows;
pub use self::stage::SortedWindows;
