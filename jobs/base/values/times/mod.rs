//! Dates and times as people write them.
//!
//! Day and month are never guessed row by row. `03/04/2024` is read only when a format, or the
//! rest of its file, settles the order.

mod cursor;
mod format;
pub mod java_pattern;
pub mod java_reading;
mod moment;
mod order_evidence;
mod spelling;
mod strftime;

pub use format::TimeFormat;
pub use moment::Moment;
pub use order_evidence::OrderEvidence;
pub use spelling::{DayOrder, TimeSpelling};
