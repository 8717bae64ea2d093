//! Makes SQL's dates and times local, and as wide as a table's.
//!
//! Invariant: a date, a text or a zone-less time that meets an instant is read on the pipeline's
//! clocks, and no step passes through nanoseconds. DataFusion would take a date for midnight UTC,
//! and fail after 2262.
//!
//! This runs before DataFusion's type coercion, which then finds nothing left to convert.

mod convert;
mod epoch_units;
mod expressions;
mod functions;
mod plans;
mod types;

pub use convert::LocalTime;
pub use functions::register;
