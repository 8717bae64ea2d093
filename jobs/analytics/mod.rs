//! Geometry and statistics. They take numbers and give numbers, and do no I/O.

pub mod spatial;
pub mod stats;
