//! Finds the regions that no point can reach, because others claim all their ground.

use geo::{BoundingRect, Coord, LineString, Polygon};

use super::Overlap;
use super::overlay::{Overlay, rings};
use super::regions::Regions;
use crate::base::error::{Kind, contain_panic};
use crate::base::text::{counted, printable};

const LISTED: usize = 5;

pub fn warning(regions: &Regions) -> Option<String> {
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

fn hidden_ids(regions: &Regions) -> Vec<&str> {
    // One point shows most regions to be visible; only the others are worth cutting.
    let mut visible = vec![false; regions.ids.len()];
    for part in &regions.parts {
        let seen = &mut visible[part.region as usize];
        *seen = *seen
            || inner_point(&part.polygon)
                .is_some_and(|point| regions.grid().region_at(point) == part.region);
    }
    if visible.contains(&false) {
        let overlay = Overlay::new(&regions.parts);
        for (index, part) in regions.parts.iter().enumerate() {
            let is_covered = || Ok(overlay.without(index, |other| other < index).0.is_empty());
            let seen = &mut visible[part.region as usize];
            // A part that cannot be cut is not known to be hidden.
            *seen = *seen || !contain_panic(Kind::Input, is_covered).unwrap_or(false);
        }
    }
    regions
        .ids
        .iter()
        .zip(visible)
        .filter(|(_, seen)| !seen)
        .map(|(id, _)| id.as_str())
        .collect()
}

/// The middle of the widest stretch along one parallel. `geo`'s `interior_point` is slower and wants valid rings.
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
    let [west, east] = crossings
        .as_chunks()
        .0
        .iter()
        .max_by(|[a, b], [c, d]| (b - a).total_cmp(&(d - c)))?;
    Some(Coord {
        x: (west + east) / 2.0,
        y,
    })
}
