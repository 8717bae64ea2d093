//! How polygons travel to executors: coordinates as base64, which is exact, quick and smaller than decimals.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use geo::{Coord, CoordsIter, LineString, Polygon};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Overlap;
use super::overlay::rings;
use super::read::is_degrees;
use super::regions::{Part, Regions};

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    ids: Cow<'a, [String]>,
    overlap: Overlap,
    notes: Cow<'a, [String]>,
    /// Each part's region and the lengths of its rings.
    parts: Vec<(u32, Vec<usize>)>,
    /// Little-endian doubles, longitude first.
    points: String,
}

impl Serialize for Regions {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut bytes = Vec::new();
        for point in self
            .parts
            .iter()
            .flat_map(|part| part.polygon.coords_iter())
        {
            bytes.extend(point.x.to_le_bytes());
            bytes.extend(point.y.to_le_bytes());
        }
        let parts = self.parts.iter().map(|part| {
            (
                part.region,
                rings(&part.polygon).map(|ring| ring.0.len()).collect(),
            )
        });
        let wire = Wire {
            ids: Cow::Borrowed(&self.ids),
            overlap: self.overlap,
            notes: Cow::Borrowed(&self.notes),
            parts: parts.collect(),
            points: STANDARD.encode(bytes),
        };
        wire.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Regions {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let wire = Wire::deserialize(deserializer)?;
        let parts = wire
            .unpack()
            .ok_or_else(|| D::Error::custom("a region layer was damaged on its way"))?;
        Ok(Regions::new(
            wire.ids.into_owned(),
            parts,
            wire.overlap,
            wire.notes.into_owned(),
        ))
    }
}

impl Wire<'_> {
    fn unpack(&self) -> Option<Vec<Part>> {
        let bytes = STANDARD.decode(&self.points).ok()?;
        let pairs = bytes.as_chunks::<8>().0.as_chunks::<2>().0;
        let mut points = pairs.iter().map(|&[x, y]| Coord {
            x: f64::from_le_bytes(x),
            y: f64::from_le_bytes(y),
        });
        let mut next_ring = |length: &usize| {
            let ring: LineString = points.by_ref().take(*length).filter(is_degrees).collect();
            (ring.0.len() == *length).then_some(ring)
        };
        let parts = self.parts.iter().map(|(region, lengths)| {
            self.ids.get(*region as usize)?;
            let (outer, holes) = lengths.split_first()?;
            let polygon = Polygon::new(
                next_ring(outer)?,
                holes.iter().map(&mut next_ring).collect::<Option<_>>()?,
            );
            Some(Part {
                region: *region,
                polygon,
            })
        });
        parts
            .collect::<Option<Vec<_>>>()
            .filter(|parts| !parts.is_empty())
    }
}
