//! One polygon of a region.

use geo::{Coord, LineString, Polygon};

/// Its rings are closed and have at least three corners.
pub struct RegionPart {
    /// A position among the ids of its set.
    pub region: u32,
    pub polygon: Polygon,
}

/// The outer ring, then the holes.
pub fn rings(polygon: &Polygon) -> impl Iterator<Item = &LineString> {
    std::iter::once(polygon.exterior()).chain(polygon.interiors())
}

/// Longitudes may pass 180, as they do in maps centred on the Pacific; a pole may be missed by
/// rounding.
pub fn is_degrees(point: &Coord) -> bool {
    point.x.abs() <= 360.0 && point.y.abs() <= 90.001
}
