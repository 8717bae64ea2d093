//! Reads Spark SQL into a syntax tree.
//!
//! The parser is our own so that the tree can hold only what the planner gives Spark's meaning:
//! whatever else is written is refused here, and no clause can be passed over in silence.

mod calls;
mod expressions;
mod intervals;
mod lexer;
mod parser;
mod queries;
mod sources;
pub mod tree;
mod type_names;
mod types;

pub use intervals::read_interval;
pub use lexer::{Unclosed, unclosed_at_end};
pub use parser::{parse_expression, parse_query, parse_schema, tables_in, words_in};
pub use types::{IntervalUnit, MOST_DIGITS, Span, SparkType};
