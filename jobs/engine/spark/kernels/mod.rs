//! What Spark's functions are written with: rows of a batch, casts, and Java's ways with numbers,
//! zones and patterns. Nothing here knows of plans.

pub mod batch;
pub mod casts;
pub mod clocks;
pub mod columns;
pub mod decimals;
pub mod java_numbers;
pub mod java_regex;
pub mod json;
pub mod nested;
pub mod time_pattern;
