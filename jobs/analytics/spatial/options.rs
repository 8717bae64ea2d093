//! How a file of regions is to be read.

use serde::{Deserialize, Serialize};

/// Which region a place belongs to when several hold it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Overlap {
    First,
    Smallest,
}

#[derive(Debug, Clone, Serialize)]
pub struct RegionSetOptions {
    /// The property or field that holds the ids, in any case.
    pub id: Option<String>,
    pub overlap: Overlap,
}
