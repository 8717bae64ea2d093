//! The rule language. A rule is read from YAML, then bound to a table's columns, which turns it
//! into SQL.

// Each group imports only from itself and those above it.

mod action;
mod gate;
mod limit;

mod sql_test;
mod subject;

mod literal;
mod operand;
mod range;
mod span;

mod checks;

mod bind;
mod rule;
mod rule_set;

pub use action::Action;
pub use bind::{BindContext, BoundRule};
pub use checks::Check;
pub use gate::{Extent, Gated, TOTAL, Tally, Trip, heavy_rejections, judge};
pub use limit::Limit;
pub use rule::{RULE_KEYS, Rule, rule_keys};
pub use rule_set::{FILE_KEYS, INCLUDE_KEYS, LoadYaml, RuleSet, VALID_TYPES};
pub use sql_test::{LOADED_AT, PREVIOUS, ROWS, RowTest, Test, VALUE};
pub use subject::find_column;
