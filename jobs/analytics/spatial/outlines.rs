//! Outer rings with few enough points to draw.

use geo::{Area, LineString, Polygon, SimplifyVw};

use super::regions::Regions;

/// A closed ring of (lon, lat).
pub type Outline = Vec<(f64, f64)>;

/// A closed triangle.
const FEWEST_POINTS: usize = 4;

/// Drops ever larger corners and islands until the points fit. Each region keeps its largest ring, whatever it costs.
pub fn simplified(regions: &Regions, max_points: usize) -> Vec<(String, Vec<Outline>)> {
    let mut sized: Vec<_> = regions
        .parts
        .iter()
        .map(|part| (enclosed(part.polygon.exterior()), part))
        .collect();
    sized.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut outlines = vec![Vec::new(); regions.ids.len()];
    for (_, part) in &sized {
        outlines[part.region as usize].push(part.polygon.exterior().clone());
    }

    let total_area: f64 = sized.iter().map(|(area, _)| area).sum();
    let mut corner_area = total_area / (max_points as f64 + 1.0).powi(2) / 16.0;
    let points = |outlines: &[Vec<LineString>]| {
        outlines
            .iter()
            .flatten()
            .map(|ring| ring.0.len())
            .sum::<usize>()
    };
    while points(&outlines) > max_points && corner_area > 0.0 && corner_area < total_area {
        outlines
            .iter_mut()
            .for_each(|rings| simplify(rings, corner_area));
        corner_area *= 2.0;
    }
    let as_pairs = |rings: Vec<LineString>| {
        rings
            .iter()
            .map(|ring| ring.coords().map(|c| c.x_y()).collect())
            .collect()
    };
    regions
        .ids
        .iter()
        .cloned()
        .zip(outlines.into_iter().map(as_pairs))
        .collect()
}

fn simplify(rings: &mut Vec<LineString>, corner_area: f64) {
    let simpler = rings.drain(..).enumerate().filter_map(|(rank, ring)| {
        match ring.simplify_vw(corner_area) {
            simpler if simpler.0.len() >= FEWEST_POINTS => Some(simpler),
            _ => (rank == 0).then_some(ring),
        }
    });
    *rings = simpler.collect();
}

fn enclosed(ring: &LineString) -> f64 {
    Polygon::new(ring.clone(), Vec::new()).unsigned_area()
}
