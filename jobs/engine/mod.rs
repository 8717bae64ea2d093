//! DataFusion: sessions, our SQL functions, and running one plan here or on a cluster.

mod aggregates;
mod cluster;
mod codec;
mod diagnose;
mod estimates;
mod formula;
mod functions;
mod lint;
mod local_time;
mod memory;
mod resources;
mod rewrite;
mod session;
mod stage;
mod syntax;
mod time_functions;
mod traits;
mod using;
mod value_functions;

pub use cluster::{ExecutorOptions, serve_executor, serve_scheduler};
pub use codec::{Decoder, decoder};
pub use diagnose::Mistakes;
pub use formula::{Formula, Formulas};
pub use functions::RegionSets;
pub use resources::{default_memory_limit, default_threads};
pub use session::{Engine, Session};
pub use stage::{Input, Output, Stage};
pub use syntax::names_in;
pub use traits::Traits;
