//! Gathers the polygons of any format into regions, and keeps count of what it skips and repairs.

use std::collections::BTreeMap;

use geo::{Coord, LineString, Polygon};
use indexmap::IndexSet;

use crate::analytics::spatial::Overlap;
use crate::analytics::spatial::grid::MAX_POINTS;
use crate::analytics::spatial::regions::{Part, Regions, sort_smallest_first};
use crate::base::error::{Error, Result};
use crate::base::text::{counted, grouped};

/// A polygon as the file has it: the outer ring, then its holes.
pub type Rings = Vec<Vec<Coord>>;

/// Longitudes may pass 180, as they do in maps centred on the Pacific; a pole may be missed by rounding.
pub fn is_degrees(point: &Coord) -> bool {
    point.x.abs() <= 360.0 && point.y.abs() <= 90.001
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flaw {
    NoPolygon,
    NoId,
    FlatRing,
    OpenRing,
    LongEdge,
}

impl Flaw {
    fn describe(self, count: u64, first: &str) -> String {
        let (features, rings) = (counted(count, "feature"), counted(count, "ring"));
        match self {
            Flaw::NoPolygon => format!("skipped {features} with no polygon (first at {first})"),
            Flaw::NoId => format!("skipped {features} with no id (first at {first})"),
            Flaw::FlatRing => {
                format!("skipped {rings} with fewer than three corners (first at {first})")
            }
            Flaw::OpenRing => format!("closed {rings} whose ends did not meet (first at {first})"),
            Flaw::LongEdge => format!(
                "found {rings} with an edge that spans over 180 degrees of longitude (first at {first}); \
                 split any polygon that crosses the antimeridian, or it runs the long way round"
            ),
        }
    }
}

#[derive(Default)]
pub struct Builder {
    ids: IndexSet<String>,
    parts: Vec<Part>,
    points: usize,
    /// How often each flaw was met, and where first.
    flaws: BTreeMap<Flaw, (u64, String)>,
    notes: Vec<String>,
}

impl Builder {
    /// Adds the feature that stands at `place` in the file.
    pub fn add(&mut self, place: &str, id: Option<String>, polygons: Vec<Rings>) -> Result<()> {
        let id = match id.filter(|id| !id.is_empty()) {
            Some(id) if !polygons.is_empty() => id,
            _ => {
                self.count(
                    if polygons.is_empty() {
                        Flaw::NoPolygon
                    } else {
                        Flaw::NoId
                    },
                    place,
                );
                return Ok(());
            }
        };
        for rings in polygons {
            let mut rings = rings.into_iter();
            let Some(outer) = self.ring(place, rings.next().unwrap_or_default())? else {
                continue;
            };
            let holes = rings
                .filter_map(|hole| self.ring(place, hole).transpose())
                .collect::<Result<_>>()?;
            let region = self.ids.insert_full(id.clone()).0 as u32;
            self.parts.push(Part {
                region,
                polygon: Polygon::new(outer, holes),
            });
        }
        Ok(())
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    pub fn finish(mut self, overlap: Overlap) -> Result<Regions> {
        self.notes.extend(
            self.flaws
                .iter()
                .map(|(flaw, (count, first))| flaw.describe(*count, first)),
        );
        if self.parts.is_empty() {
            let reasons: String = self.notes.iter().map(|note| format!("; {note}")).collect();
            return Err(Error::input(format!(
                "there are no regions; a layer needs polygons with ids{reasons}"
            )));
        }
        if overlap == Overlap::Smallest {
            sort_smallest_first(&mut self.parts, self.ids.len())?;
        }
        Ok(Regions::new(
            self.ids.into_iter().collect(),
            self.parts,
            overlap,
            self.notes,
        ))
    }

    fn ring(&mut self, place: &str, mut points: Vec<Coord>) -> Result<Option<LineString>> {
        if let Some(Coord { x, y }) = points.iter().find(|point| !is_degrees(point)) {
            return Err(Error::input(format!(
                "{place}: ({x:?}, {y:?}) is not a longitude and a latitude in degrees; \
                 write them in that order, in WGS 84, or use a shapefile with its .prj"
            )));
        }
        points.dedup();
        let mut ring = LineString(points);
        let was_open = !ring.is_closed();
        ring.close();
        if ring.0.len() < 4 {
            self.count(Flaw::FlatRing, place);
            return Ok(None);
        }
        if was_open {
            self.count(Flaw::OpenRing, place);
        }
        // An edge from one side of the map to the other is how a band or a polar cap is drawn.
        if ring
            .lines()
            .any(|edge| edge.dx().abs() > 180.0 && edge.dx().abs() < 359.999)
        {
            self.count(Flaw::LongEdge, place);
        }
        self.points += ring.0.len();
        if self.points > MAX_POINTS {
            let most = grouped(MAX_POINTS as u64);
            return Err(Error::input(format!(
                "{place}: the layer has over {most} points; simplify or split it"
            )));
        }
        Ok(Some(ring))
    }

    fn count(&mut self, flaw: Flaw, place: &str) {
        self.flaws
            .entry(flaw)
            .or_insert_with(|| (0, place.to_string()))
            .0 += 1;
    }
}
