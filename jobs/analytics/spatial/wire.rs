//! How polygons travel to executors: coordinates as base64, which is exact, quick and smaller than
//! decimals.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use geo::{Coord, CoordsIter, LineString, Polygon};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::options::Overlap;
use super::part::{RegionPart, is_degrees, rings};
use super::polygon_set::PolygonSet;

#[derive(Serialize, Deserialize)]
struct PackedPolygons<'a> {
    ids: Cow<'a, [String]>,
    overlap: Overlap,
    notes: Cow<'a, [String]>,
    /// Each part's region and the lengths of its rings.
    parts: Vec<(u32, Vec<usize>)>,
    /// Little-endian doubles, longitude first.
    points: String,
}

impl Serialize for PolygonSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut bytes = Vec::new();
        let mut parts = Vec::with_capacity(self.parts.len());
        for part in &self.parts {
            let lengths = rings(&part.polygon).map(|ring| ring.0.len());
            parts.push((part.region, lengths.collect()));
            for point in part.polygon.coords_iter() {
                bytes.extend(point.x.to_le_bytes());
                bytes.extend(point.y.to_le_bytes());
            }
        }

        let packed = PackedPolygons {
            ids: Cow::Borrowed(&self.ids),
            overlap: self.overlap,
            notes: Cow::Borrowed(&self.notes),
            parts,
            points: STANDARD.encode(bytes),
        };
        packed.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for PolygonSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let packed = PackedPolygons::deserialize(deserializer)?;
        let parts = packed
            .unpack()
            .ok_or_else(|| D::Error::custom("a region layer was damaged on its way"))?;
        Ok(PolygonSet::new(
            packed.ids.into_owned(),
            parts,
            packed.overlap,
            packed.notes.into_owned(),
        ))
    }
}

impl PackedPolygons<'_> {
    /// `None` if anything does not fit.
    fn unpack(&self) -> Option<Vec<RegionPart>> {
        let bytes = STANDARD.decode(&self.points).ok()?;
        let (doubles, _) = bytes.as_chunks::<8>();
        let (pairs, _) = doubles.as_chunks::<2>();
        let mut points = pairs.iter().map(|&[x, y]| Coord {
            x: f64::from_le_bytes(x),
            y: f64::from_le_bytes(y),
        });
        let mut next_ring = |length: &usize| {
            let ring: LineString = points.by_ref().take(*length).filter(is_degrees).collect();
            (ring.0.len() == *length).then_some(ring)
        };

        let mut parts = Vec::with_capacity(self.parts.len());
        for &(region, ref lengths) in &self.parts {
            if region as usize >= self.ids.len() {
                return None;
            }
            let (outer, holes) = lengths.split_first()?;
            let outer = next_ring(outer)?;
            let holes = holes.iter().map(&mut next_ring).collect::<Option<_>>()?;
            let polygon = Polygon::new(outer, holes);
            parts.push(RegionPart { region, polygon });
        }
        (!parts.is_empty()).then_some(parts)
    }
}
