//! What everything else is written in: errors, names, values, YAML and output.

pub mod descriptions;
pub mod dialect;
pub mod error;
pub mod identity;
pub mod location;
pub mod progress;
pub mod render;
pub mod runtime;
pub mod spark_sql;
pub mod table_name;
pub mod text;
pub mod values;
pub mod yaml;
