//! Area on the WGS 84 ellipsoid, for edges that are straight in longitude and latitude.
//!
//! Projecting the corners and joining them anew would bend each edge away from the points that lie
//! on it, and regions that only touch would overlap. So the equal-area height is integrated along
//! the edge as it is.

use geo::{Line, LineString, MultiPolygon, Polygon};

const ECCENTRICITY: f64 = 0.081_819_190_842_621_5;
/// Three-point Gauss-Legendre quadrature on 0..1, as (place, weight).
const QUADRATURE: [(f64, f64); 3] = [
    (0.112_701_665_379_258_3, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];

/// The area of valid polygons, in a unit that is the same everywhere on Earth.
pub fn area(ground: &MultiPolygon) -> f64 {
    ground.iter().map(polygon_area).sum()
}

fn polygon_area(polygon: &Polygon) -> f64 {
    let holes: f64 = polygon.interiors().iter().map(ring_area).sum();
    ring_area(polygon.exterior()) - holes
}

fn ring_area(ring: &LineString) -> f64 {
    // Heights are taken from the first corner, so that a small ring is not a difference of large
    // strips.
    let base = ring
        .0
        .first()
        .map_or(0.0, |corner| equal_area_height(corner.y));
    let strips = ring.lines().map(|edge| strip_area(edge, base));
    strips.sum::<f64>().abs()
}

/// The signed area between an edge and the height `base`.
fn strip_area(edge: Line, base: f64) -> f64 {
    let height = |place: f64| equal_area_height(edge.start.y + place * edge.dy()) - base;
    let weighted = QUADRATURE.map(|(place, weight)| weight * height(place));
    edge.dx() * weighted.iter().sum::<f64>()
}

/// Proportional to the area between the equator and `latitude`.
fn equal_area_height(latitude: f64) -> f64 {
    let scaled_sine = ECCENTRICITY * latitude.to_radians().sin();
    scaled_sine / (1.0 - scaled_sine * scaled_sine) + scaled_sine.atanh()
}
