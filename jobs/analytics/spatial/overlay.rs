//! Cutting one polygon by the parts of a region set.
//!
//! `geo` rounds both operands to about a billionth of their joint extent. So a cutter is first
//! cropped to the surroundings of the ground it cuts, which keeps the rounding small beside that
//! ground however large the cutter is, and the slivers that rounding still leaves along shared
//! borders are dropped.

use geo::{
    Area, BooleanOps, BoundingRect, Coord, CoordsIter, LineString, MultiPolygon, Polygon, Rect,
};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::part::{RegionPart, rings};

/// A piece is a sliver when its mean width is under this share of the extent of what was cut.
const SLIVER_SHARE: f64 = 2e-8;
/// In degrees: the rounding of the coordinates themselves.
const SLIVER_FLOOR: f64 = 1e-12;

/// A region set's parts, found by their bounds.
pub struct Overlay<'a> {
    parts: &'a [RegionPart],
    bounds: RTree<GeomWithData<Rectangle<[f64; 2]>, usize>>,
}

impl<'a> Overlay<'a> {
    pub fn new(parts: &'a [RegionPart]) -> Self {
        let mut boxes = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            let corners: Vec<[f64; 2]> = part.polygon.coords_iter().map(Into::into).collect();
            if !corners.is_empty() {
                let bounds = Rectangle::from_aabb(AABB::from_points(&corners));
                boxes.push(GeomWithData::new(bounds, index));
            }
        }
        Overlay {
            parts,
            bounds: RTree::bulk_load(boxes),
        }
    }

    /// The ground that a part adds to the earlier parts of its region, as valid polygons.
    pub fn new_ground(&self, part: usize) -> MultiPolygon {
        let region = self.parts[part].region;
        self.without(part, |other| {
            other < part && self.parts[other].region == region
        })
    }

    /// What is left of a part without the parts that `takes` picks, as valid polygons.
    pub fn without(&self, part: usize, takes: impl Fn(usize) -> bool) -> MultiPolygon {
        // A union with nothing untangles rings that cross.
        let valid = self.parts[part].polygon.union(&MultiPolygon::empty());
        self.divide(valid, takes, |_, _| ())
    }

    /// Lets the parts that `takes` picks take their piece of `ground` in turn, and returns what is
    /// left.
    pub fn divide(
        &self,
        mut ground: MultiPolygon,
        takes: impl Fn(usize) -> bool,
        mut taken: impl FnMut(&RegionPart, MultiPolygon),
    ) -> MultiPolygon {
        let Some(bounds) = ground.bounding_rect() else {
            return ground;
        };
        let extent = bounds.width().max(bounds.height());
        let sliver_width = extent * SLIVER_SHARE + SLIVER_FLOOR;
        let margin = Coord {
            x: extent,
            y: extent,
        } / 64.0;
        let surroundings = Rect::new(bounds.min() - margin, bounds.max() + margin);

        for index in self.parts_near(bounds, takes) {
            let part = &self.parts[index];
            let cutter = crop(&part.polygon, surroundings);
            if cutter.0.is_empty() {
                continue;
            }
            let piece = without_slivers(ground.intersection(&cutter), sliver_width);
            if piece.0.is_empty() {
                continue;
            }

            taken(part, piece);
            ground = without_slivers(ground.difference(&cutter), sliver_width);
            if ground.0.is_empty() {
                break;
            }
        }
        ground
    }

    /// The parts that `takes` picks among those whose bounds meet `bounds`, in order.
    fn parts_near(&self, bounds: Rect, takes: impl Fn(usize) -> bool) -> Vec<usize> {
        let envelope = AABB::from_corners(bounds.min().into(), bounds.max().into());
        let near = self.bounds.locate_in_envelope_intersecting(envelope);
        let mut parts: Vec<usize> = near
            .map(|found| found.data)
            .filter(|&part| takes(part))
            .collect();
        parts.sort_unstable();
        parts
    }
}

fn without_slivers(mut pieces: MultiPolygon, width: f64) -> MultiPolygon {
    pieces
        .0
        .retain(|piece| 2.0 * piece.unsigned_area() > width * perimeter(piece));
    pieces
}

fn perimeter(polygon: &Polygon) -> f64 {
    let edges = rings(polygon).flat_map(LineString::lines);
    edges.map(|edge| edge.dx().hypot(edge.dy())).sum()
}

/// Rings that enclose, by the even-odd rule, what `polygon` does within `window`
/// (Sutherland-Hodgman).
fn crop(polygon: &Polygon, window: Rect) -> MultiPolygon {
    let mut cropped = Vec::new();
    for ring in rings(polygon) {
        let ring = keep_side(&ring.0, |point| point.x - window.min().x);
        let ring = keep_side(&ring, |point| window.max().x - point.x);
        let ring = keep_side(&ring, |point| point.y - window.min().y);
        let ring = keep_side(&ring, |point| window.max().y - point.y);
        if ring.len() >= 3 {
            cropped.push(Polygon::new(ring.into(), Vec::new()));
        }
    }
    MultiPolygon::new(cropped)
}

/// The part of a ring where `depth` is not negative.
fn keep_side(ring: &[Coord], depth: impl Fn(Coord) -> f64) -> Vec<Coord> {
    let mut kept = Vec::new();
    let Some(mut previous) = ring.last().copied() else {
        return kept;
    };
    for &point in ring {
        let from = depth(previous);
        let to = depth(point);
        if (from >= 0.0) != (to >= 0.0) {
            kept.push(previous + (point - previous) * (from / (from - to)));
        }
        if to >= 0.0 {
            kept.push(point);
        }
        previous = point;
    }
    kept
}
