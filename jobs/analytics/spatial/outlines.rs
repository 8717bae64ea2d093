//! Outer rings with few enough points to draw.

use geo::{Area, Coord, LineString, Polygon, SimplifyVw};
use h3o::CellIndex;

use super::polygon_set::PolygonSet;

/// A closed ring of (lon, lat).
pub type OuterRing = Vec<(f64, f64)>;

/// A closed triangle.
const FEWEST_POINTS: usize = 4;

/// Drops ever larger corners and islands until the points fit. Each region keeps its largest ring,
/// whatever it costs.
pub fn simplified(regions: &PolygonSet, max_points: usize) -> Vec<(String, Vec<OuterRing>)> {
    let mut sized: Vec<_> = regions
        .parts
        .iter()
        .map(|part| (enclosed(part.polygon.exterior()), part))
        .collect();
    sized.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    let mut outlines = vec![Vec::new(); regions.ids.len()];
    for (_, part) in &sized {
        outlines[part.region as usize].push(part.polygon.exterior().clone());
    }

    let total_area: f64 = sized.iter().map(|(area, _)| area).sum();
    let mut corner_area = total_area / (max_points as f64 + 1.0).powi(2) / 16.0;
    while point_count(&outlines) > max_points && corner_area > 0.0 && corner_area < total_area {
        for rings in &mut outlines {
            *rings = simplify(std::mem::take(rings), corner_area);
        }
        corner_area *= 2.0;
    }

    let outlines = outlines
        .into_iter()
        .map(|rings| rings.iter().map(as_pairs).collect());
    regions.ids.iter().cloned().zip(outlines).collect()
}

/// The outlines of those ids that are H3 cells, in the form that [`simplified`] gives.
pub fn cell_outlines<'a>(ids: impl Iterator<Item = &'a String>) -> Vec<(String, Vec<OuterRing>)> {
    let mut outlines = Vec::new();
    for id in ids {
        if let Ok(cell) = id.parse::<CellIndex>() {
            let boundary = cell.boundary();
            let closed = boundary.iter().chain(boundary.first());
            let ring = closed.map(|corner| (corner.lng(), corner.lat())).collect();
            outlines.push((id.clone(), vec![ring]));
        }
    }
    outlines
}

fn point_count(outlines: &[Vec<LineString>]) -> usize {
    outlines.iter().flatten().map(|ring| ring.0.len()).sum()
}

/// Takes one region's rings, the largest first.
fn simplify(rings: Vec<LineString>, corner_area: f64) -> Vec<LineString> {
    let mut kept = Vec::new();
    for (rank, ring) in rings.into_iter().enumerate() {
        let simpler = ring.simplify_vw(corner_area);
        if simpler.0.len() >= FEWEST_POINTS {
            kept.push(simpler);
        } else if rank == 0 {
            kept.push(ring);
        }
    }
    kept
}

fn as_pairs(ring: &LineString) -> OuterRing {
    ring.coords().map(Coord::x_y).collect()
}

fn enclosed(ring: &LineString) -> f64 {
    Polygon::new(ring.clone(), Vec::new()).unsigned_area()
}
