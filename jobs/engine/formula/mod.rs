//! SQL expressions over one row, as silver's columns and rules use them.
//!
//! They differ from plain DataFusion on purpose. NaN fails every comparison; overflow and division
//! by zero are errors; and an error belongs to its row, not to the job.

mod compile;
mod evaluate;
mod operators;

pub use compile::Formulas;
pub use evaluate::Formula;
