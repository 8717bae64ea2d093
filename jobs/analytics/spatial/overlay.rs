//! Cutting one polygon by the parts of a layer.
//!
//! `geo` rounds both operands to about a billionth of their joint extent. So a cutter is first cropped to the
//! surroundings of the ground it cuts, which keeps the rounding small beside that ground however large the cutter
//! is, and the slivers that rounding still leaves along shared borders are dropped.

use geo::{
    Area, BooleanOps, BoundingRect, Coord, CoordsIter, LineString, MultiPolygon, Polygon, Rect,
};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::regions::Part;

/// A piece is a sliver when its mean width is under this share of the extent of what was cut.
const SLIVER_SHARE: f64 = 2e-8;
/// In degrees: the rounding of the coordinates themselves.
const SLIVER_FLOOR: f64 = 1e-12;

pub fn rings(polygon: &Polygon) -> impl Iterator<Item = &LineString> {
    std::iter::once(polygon.exterior()).chain(polygon.interiors())
}

/// A layer's parts, found by their bounds.
pub struct Overlay<'a> {
    parts: &'a [Part],
    bounds: RTree<GeomWithData<Rectangle<[f64; 2]>, usize>>,
}

impl<'a> Overlay<'a> {
    pub fn new(parts: &'a [Part]) -> Self {
        let boxes = parts.iter().enumerate().filter_map(|(index, part)| {
            let corners: Vec<[f64; 2]> = part.polygon.coords_iter().map(Into::into).collect();
            (!corners.is_empty()).then(|| {
                GeomWithData::new(Rectangle::from_aabb(AABB::from_points(&corners)), index)
            })
        });
        Overlay {
            parts,
            bounds: RTree::bulk_load(boxes.collect()),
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
        let valid = self.parts[part].polygon.union(&MultiPolygon::empty());
        self.divide(valid, takes, |_, _| ())
    }

    /// Lets the parts that `takes` picks take their piece of `ground` in turn, and returns what is left.
    pub fn divide(
        &self,
        mut ground: MultiPolygon,
        takes: impl Fn(usize) -> bool,
        mut taken: impl FnMut(&Part, MultiPolygon),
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

        let near = self
            .bounds
            .locate_in_envelope_intersecting(AABB::from_corners(
                bounds.min().into(),
                bounds.max().into(),
            ));
        let mut cutters: Vec<usize> = near
            .map(|found| found.data)
            .filter(|&part| takes(part))
            .collect();
        cutters.sort_unstable();
        for part in cutters.into_iter().map(|part| &self.parts[part]) {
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
}

fn without_slivers(mut pieces: MultiPolygon, width: f64) -> MultiPolygon {
    pieces.0.retain(|piece| {
        let perimeter: f64 = rings(piece)
            .flat_map(LineString::lines)
            .map(|edge| edge.dx().hypot(edge.dy()))
            .sum();
        2.0 * piece.unsigned_area() > width * perimeter
    });
    pieces
}

/// Rings that enclose, by the even-odd rule, what `polygon` does within `window` (Sutherland-Hodgman).
fn crop(polygon: &Polygon, window: Rect) -> MultiPolygon {
    let cropped = rings(polygon).map(|ring| {
        let ring = keep_side(&ring.0, |point| point.x - window.min().x);
        let ring = keep_side(&ring, |point| window.max().x - point.x);
        let ring = keep_side(&ring, |point| point.y - window.min().y);
        keep_side(&ring, |point| window.max().y - point.y)
    });
    cropped
        .filter(|ring| ring.len() >= 3)
        .map(|ring| Polygon::new(ring.into(), Vec::new()))
        .collect()
}

/// The part of a ring where `depth` is not negative.
fn keep_side(ring: &[Coord], depth: impl Fn(Coord) -> f64) -> Vec<Coord> {
    let mut kept = Vec::new();
    let Some(mut previous) = ring.last().copied() else {
        return kept;
    };
    for &point in ring {
        let (from, to) = (depth(previous), depth(point));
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
