//! Apache DataFusion Ballista: its scheduler and executor with our codec and stores, and the
//! driver's side.
//!
//! Only this folder uses Ballista. `no_cluster.rs` must offer the same items.

mod client;
mod codec;
mod config;
mod executor;
mod failure;
mod scheduler;

pub use client::Cluster;
pub use config::session_config;
pub use executor::serve_executor;
pub use scheduler::serve_scheduler;
