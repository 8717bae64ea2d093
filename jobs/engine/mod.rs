//! DataFusion: sessions, our SQL functions, and running one plan here or on a cluster.

// Stages, functions and errors can be encoded in every build, but only a cluster asks for that.
#![cfg_attr(not(feature = "cluster"), allow(dead_code))]

mod aggregates;
mod diagnose;
mod driver;
mod executor_options;
mod formula;
mod functions;
mod joins;
mod lint;
mod local_time;
mod memory;
mod passed_over;
mod plan_table;
mod provenance;
mod refusal;
mod resources;
mod rewrite;
mod sealed_error;
mod session;
mod setup;
mod sort_columns;
mod spark;
mod sql_names;
mod stage;
mod stage_exec;
mod syntax;
mod traits;
mod using;
mod windows;

#[cfg(feature = "cluster")]
mod cluster;
#[cfg(not(feature = "cluster"))]
#[path = "no_cluster.rs"]
mod cluster;

pub use aggregates::SplitAggregate;
pub use cluster::{serve_executor, serve_scheduler};
pub use diagnose::Mistakes;
pub use driver::Engine;
pub use executor_options::ExecutorOptions;
pub use formula::{Formula, Formulas};
pub use functions::RegionSets;
pub use functions::identity::{digest_column, key_hashes, row_digests};
pub use provenance::marked_columns;
pub use resources::{default_memory_limit, default_threads};
pub use session::Session;
pub use sql_names::names_in;
pub use stage::{Decoder, Input, Output, Stage, decoder};
pub use traits::Traits;
pub use windows::SortedWindows;
