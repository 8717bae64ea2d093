//! Gathers the polygons of any format into regions, and keeps count of what it skips and repairs.

use std::collections::BTreeMap;
use std::sync::Arc;

use geo::{Coord, LineString, Polygon};
use indexmap::IndexSet;

use crate::analytics::spatial::crs::Crs;
use crate::analytics::spatial::grid::MAX_POINTS;
use crate::analytics::spatial::options::{Overlap, RegionSetOptions};
use crate::analytics::spatial::part::{RegionPart, is_degrees};
use crate::analytics::spatial::polygon_set::{PolygonSet, sort_smallest_first};
use crate::base::error::{Error, Result};
use crate::base::text::{counted, grouped};

/// A polygon as the file has it: the outer ring, then its holes.
pub type Rings = Vec<Vec<Coord>>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flaw {
    NoPolygon,
    NoId,
    FlatRing,
    OpenRing,
    LongEdge,
    BeyondShifts,
}

impl Flaw {
    fn describe(self, count: u64, first: &str) -> String {
        let features = counted(count, "feature");
        let rings = counted(count, "ring");
        match self {
            Flaw::NoPolygon => format!("skipped {features} with no polygon (first at {first})"),
            Flaw::NoId => format!("skipped {features} with no id (first at {first})"),
            Flaw::FlatRing => {
                format!("skipped {rings} with fewer than three corners (first at {first})")
            }
            Flaw::OpenRing => format!("closed {rings} whose ends did not meet (first at {first})"),
            Flaw::BeyondShifts => format!(
                "found {rings} outside the area for which the datum's shift to WGS 84 is known \
                 (first at {first}), so borders there may be off by tens of metres; give a `crs` \
                 that has its `+towgs84`"
            ),
            Flaw::LongEdge => format!(
                "found {rings} with an edge that spans over 180 degrees of longitude \
                 (first at {first}); split any polygon that crosses the antimeridian, or it runs \
                 the long way round"
            ),
        }
    }
}

struct FlawCount {
    count: u64,
    /// Where it was met first.
    first: String,
}

#[derive(Default)]
pub struct PolygonSetBuilder {
    /// `None` for WGS 84 degrees.
    crs: Option<Arc<Crs>>,
    ids: IndexSet<String>,
    parts: Vec<RegionPart>,
    points: usize,
    flaws: BTreeMap<Flaw, FlawCount>,
    notes: Vec<String>,
}

impl PolygonSetBuilder {
    /// `declared` is the coordinate system that the file names, which the `crs` key overrules.
    pub fn new(options: &RegionSetOptions, declared: Option<&str>) -> Result<PolygonSetBuilder> {
        let with_cure = |error: Error| {
            Error::input(format!(
                "{}; set `crs`, or convert the layer (ogr2ogr -t_srs EPSG:4326)",
                error.message
            ))
        };
        let named = options.crs.as_deref().or(declared);
        let crs = named.map(Crs::named).transpose().map_err(with_cure)?;
        Ok(PolygonSetBuilder {
            notes: Vec::from_iter(crs.as_deref().and_then(Crs::warning).map(String::from)),
            crs,
            ..PolygonSetBuilder::default()
        })
    }

    /// Adds the feature that stands at `place` in the file.
    pub fn add(&mut self, place: &str, id: Option<String>, polygons: Vec<Rings>) -> Result<()> {
        if polygons.is_empty() {
            self.count(Flaw::NoPolygon, place);
            return Ok(());
        }
        let Some(id) = id.filter(|id| !id.is_empty()) else {
            self.count(Flaw::NoId, place);
            return Ok(());
        };

        for rings in polygons {
            let mut rings = rings.into_iter();
            let Some(outer) = self.ring(place, rings.next().unwrap_or_default())? else {
                continue;
            };
            let mut holes = Vec::new();
            for hole in rings {
                if let Some(hole) = self.ring(place, hole)? {
                    holes.push(hole);
                }
            }
            let (region, _) = self.ids.insert_full(id.clone());
            self.parts.push(RegionPart {
                region: region as u32,
                polygon: Polygon::new(outer, holes),
            });
        }
        Ok(())
    }

    pub fn finish(mut self, overlap: Overlap) -> Result<PolygonSet> {
        for (flaw, met) in &self.flaws {
            self.notes.push(flaw.describe(met.count, &met.first));
        }
        if self.parts.is_empty() {
            let reasons: String = self.notes.iter().map(|note| format!("; {note}")).collect();
            return Err(Error::input(format!(
                "there are no regions; a layer needs polygons with ids{reasons}"
            )));
        }

        if overlap == Overlap::Smallest {
            sort_smallest_first(&mut self.parts, self.ids.len())?;
        }
        Ok(PolygonSet::new(
            self.ids.into_iter().collect(),
            self.parts,
            overlap,
            self.notes,
        ))
    }

    /// Checks and closes a ring. `None` if it encloses nothing.
    fn ring(&mut self, place: &str, mut points: Vec<Coord>) -> Result<Option<LineString>> {
        for point in &mut points {
            *point = self.in_degrees(*point).map_err(|error| error.at(place))?;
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
        let is_long = |span: f64| span > 180.0 && span < 359.999;
        if ring.lines().any(|edge| is_long(edge.dx().abs())) {
            self.count(Flaw::LongEdge, place);
        }

        if self
            .crs
            .as_ref()
            .is_some_and(|crs| crs.is_beyond_shifts(ring.0[0]))
        {
            self.count(Flaw::BeyondShifts, place);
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

    fn in_degrees(&self, point: Coord) -> Result<Coord> {
        let Coord { x, y } = point;
        let Some(crs) = &self.crs else {
            return Some(point).filter(is_degrees).ok_or_else(|| {
                Error::input(format!(
                    "({x:?}, {y:?}) is not a longitude and a latitude in degrees; write them in \
                     that order, or name their coordinate system, as in `crs: EPSG:2263` or a .prj"
                ))
            });
        };
        crs.to_degrees(point).filter(is_degrees).ok_or_else(|| {
            Error::input(format!(
                "({x:?}, {y:?}) does not fit the layer's coordinate system; set `crs` to the right one"
            ))
        })
    }

    fn count(&mut self, flaw: Flaw, place: &str) {
        let met = self.flaws.entry(flaw).or_insert_with(|| FlawCount {
            count: 0,
            first: place.to_string(),
        });
        met.count += 1;
    }
}
