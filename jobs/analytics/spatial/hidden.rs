//! Finds the regions that no point can reach, because others claim all their ground.

use geo::{BoundingRect, Coord, LineString, Polygon};

use super::options::Overlap;
use super::overlay::Overlay;
use super::part::{RegionPart, rings};
use super::polygon_set::PolygonSet;
use crate::base::error::{Kind, contain_panic};
use crate::base::text::{counted, printable};

const LISTED: usize = 5;

pub fn warning(regions: &PolygonSet) -> Option<String> {
    let hidden = hidden_ids(regions);
    if hidden.is_empty() {
        return None;
    }

    let count = counted(hidden.len() as u64, "region");
    let more = if hidden.len() > LISTED { ", ..." } else { "" };
    let ids = hidden
        .iter()
        .take(LISTED)
        .map(|id| printable(id))
        .collect::<Vec<_>>()
        .join(", ");
    let (by, cure) = match regions.overlap {
        Overlap::First => (
            "earlier ones",
            "set `overlap: smallest` to let the smaller region win",
        ),
        Overlap::Smallest => (
            "ones that are no larger",
            "put regions that nest or repeat in separate layers",
        ),
    };
    Some(format!(
        "{count} wholly hidden by {by} will get no points ({ids}{more}); {cure}"
    ))
}

fn hidden_ids(regions: &PolygonSet) -> Vec<&str> {
    // One point shows most regions to be visible; only the others are worth cutting.
    let mut visible = vec![false; regions.ids.len()];
    for part in &regions.parts {
        let region = part.region as usize;
        visible[region] = visible[region] || wins_its_inner_point(regions, part);
    }

    if visible.contains(&false) {
        let overlay = Overlay::new(&regions.parts);
        for (index, part) in regions.parts.iter().enumerate() {
            let region = part.region as usize;
            visible[region] = visible[region] || !is_covered(&overlay, index);
        }
    }

    let ids = regions.ids.iter().zip(visible);
    ids.filter(|(_, is_visible)| !is_visible)
        .map(|(id, _)| id.as_str())
        .collect()
}

fn wins_its_inner_point(regions: &PolygonSet, part: &RegionPart) -> bool {
    inner_point(&part.polygon).is_some_and(|point| regions.grid().region_at(point) == part.region)
}

/// Whether earlier parts claim all of this one. A part that cannot be cut is not known to be
/// hidden.
fn is_covered(overlay: &Overlay, part: usize) -> bool {
    let rest = contain_panic(Kind::Input, || {
        Ok(overlay.without(part, |other| other < part))
    });
    rest.is_ok_and(|rest| rest.0.is_empty())
}

/// The middle of the widest stretch along one parallel. `geo`'s `interior_point` is slower and
/// wants valid rings.
fn inner_point(polygon: &Polygon) -> Option<Coord> {
    let bounds = polygon.bounding_rect()?;
    // Off the centre, where a drawn shape tends to have a corner or a level edge.
    let y = bounds.min().y + bounds.height() * 0.4871;
    let crossed = rings(polygon)
        .flat_map(LineString::lines)
        .filter(|edge| (edge.start.y <= y) != (edge.end.y <= y));
    let mut crossings: Vec<f64> = crossed
        .map(|edge| edge.start.x + edge.dx() * (y - edge.start.y) / edge.dy())
        .collect();
    crossings.sort_unstable_by(f64::total_cmp);

    // Each two crossings bound a stretch inside the polygon.
    let (stretches, _) = crossings.as_chunks();
    let width = |[west, east]: &[f64; 2]| east - west;
    let [west, east] = stretches
        .iter()
        .max_by(|a, b| width(a).total_cmp(&width(b)))?;
    Some(Coord {
        x: (west + east) / 2.0,
        y,
    })
}
