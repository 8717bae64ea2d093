//! Plans joins, whatever the order in which a query names its tables.
//!
//! [`narrowing`] spares the groups that no join wants, [`order`] chooses the order on the logical
//! plan, by [`sizes`], and [`ranges`] gives a key to a join that has none. DataFusion then builds
//! each hash table on the side that [`estimates`] calls smaller, and [`spilling`] turns a join whose
//! smaller side would not fit in memory into a sort-merge join.

mod estimates;
mod graph;
mod narrowing;
mod order;
mod ranges;
mod sizes;
mod spilling;

pub use self::estimates::registry;
pub use self::order::with_joins_ordered;
pub use self::ranges::{Sampler, with_ranges_binned};
pub use self::spilling::SpillLargeJoins;
