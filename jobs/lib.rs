//! Bronze, silver and gold jobs that turn raw files into audited Delta tables.
//!
//! The interface is the four programs, the pipeline file and the tables. This library only lets them share
//! one build: its public items are their `main` functions. docs/architecture.md describes the rest.

// Each module imports only from those above it.

mod error;
mod location;
mod text;

mod progress;
mod runtime;
mod table_name;
mod values;
mod yaml;

mod formats;
mod render;
mod rules;
mod spatial;
mod stats;

mod pipeline;

mod storage;

mod engine;

mod lake;

mod audit;

mod job;

mod bronze;
mod gold;
mod silver;

mod health;
mod workflow;

mod demo;
mod report;
mod tools;

mod cli;

pub use cli::{bronze_main, gold_main, medallion_main, silver_main};
