//! The rule language. A rule is read from YAML, then bound to a table's columns, which turns it into SQL.

mod bind;
mod checks;
mod gate;
mod operand;
mod rule;

pub use bind::{Bound, Context, LOADED_AT, PREVIOUS, ROWS, RowTest, Test, VALUE, find_column};
pub use checks::Check;
pub use gate::{Extent, Gated, Limit, TOTAL, Tally, Trip, heavy_rejections, judge};
pub use rule::{Action, FILE_KEYS, INCLUDE_KEYS, RULE_KEYS, Rule, RuleSet, VALID_TYPES, rule_keys};
