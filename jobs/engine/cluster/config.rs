//! The settings on which the driver, the scheduler and the executors must agree.

use ballista_core::extension::SessionConfigExt;
use datafusion::prelude::SessionConfig;

/// Plans carry file lists and region sets.
pub const MESSAGE_BYTES: u32 = 1 << 30;
pub const CONNECT_SECONDS: u64 = 5;
pub const HEARTBEAT_SECONDS: u64 = 2;

pub fn session_config() -> SessionConfig {
    SessionConfig::new_with_ballista()
        .with_ballista_grpc_client_max_message_size(MESSAGE_BYTES as usize)
        .set_str("ballista.planner.adaptive.enabled", "false")
        .set_str("ballista.scheduler.max_partitions_per_task", "1")
        .set_str(
            "ballista.client.grpc_connect_timeout_seconds",
            &CONNECT_SECONDS.to_string(),
        )
        // A query must give the same types here as it does locally.
        .set_str("datafusion.sql_parser.map_string_types_to_utf8view", "true")
}
