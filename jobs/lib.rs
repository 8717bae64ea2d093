//! Bronze, silver and gold jobs that turn raw files into audited Delta tables.
//!
//! The interface is the four programs, the pipeline file and the tables. This library only lets
//! them share one build: its public items are their `main` functions. See docs/architecture.md.

// Each module imports only from those above it.

mod base;

mod analytics;
mod formats;

mod pipeline;

mod storage;

mod engine;

mod lake;

mod run;

mod bronze;
mod gold;
mod silver;

mod workflow;

mod commands;

mod cli;

pub use cli::{bronze_main, gold_main, medallion_main, silver_main};
