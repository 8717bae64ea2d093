//! How a file of regions is to be read.

use serde::{Deserialize, Serialize};

/// Which region a place belongs to when several hold it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Overlap {
    #[default]
    First,
    Smallest,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct RegionSetOptions {
    /// The property or field that holds the ids, in any case.
    pub id: Option<String>,
    pub overlap: Overlap,
    /// The coordinate system, whatever the file says.
    pub crs: Option<String>,
    /// Which of a GeoPackage's tables, or of a TopoJSON's objects.
    pub layer: Option<String>,
}
