//! Polygons from well-known text and well-known binary. Points and lines are left out.

use geo_traits::{
    CoordTrait, GeometryCollectionTrait, GeometryTrait, GeometryType, LineStringTrait,
    MultiPolygonTrait, PolygonTrait,
};
use wkt::Wkt;

use super::builder::Rings;
use crate::base::error::{Error, Result};
use crate::base::text::printable;

/// The parser recurses once for each collection within another.
const MOST_COLLECTIONS: usize = 32;

/// Also takes PostGIS's forms: an `SRID=4326;` in front, and binary as hexadecimal digits.
pub fn from_text(text: &str) -> Result<Vec<Rings>> {
    let text = split_srid(text).1;
    if text.is_empty() {
        return Ok(Vec::new());
    }
    if let Ok(bytes) = hex::decode(text) {
        return from_binary(&bytes);
    }
    if text.to_uppercase().matches("COLLECTION").count() > MOST_COLLECTIONS {
        return Err(unreadable("WKT", "it has too many collections"));
    }
    let geometry: Wkt<f64> = text.parse().map_err(|error| unreadable("WKT", error))?;
    Ok(polygons(&geometry))
}

pub fn from_binary(bytes: &[u8]) -> Result<Vec<Rings>> {
    let geometry = wkb::reader::read_wkb(bytes).map_err(|error| unreadable("WKB", error))?;
    Ok(polygons(&geometry))
}

/// The EPSG code that PostGIS has put in a geometry's text.
pub fn srid(text: &str) -> Option<String> {
    const HAS_SRID: u32 = 0x2000_0000;
    let (code, rest) = split_srid(text);
    let in_binary = || {
        let header = hex::decode(rest.get(..18)?).ok()?;
        let word = |at: usize| {
            let bytes = header[at..at + 4].try_into().unwrap_or_default();
            if header[0] == 1 {
                u32::from_le_bytes(bytes)
            } else {
                u32::from_be_bytes(bytes)
            }
        };
        (word(1) & HAS_SRID != 0).then(|| word(5).to_string())
    };
    code.map(String::from)
        .or_else(in_binary)
        .filter(|code| code != "0")
}

fn split_srid(text: &str) -> (Option<&str>, &str) {
    let text = text.trim();
    match text
        .strip_prefix("SRID=")
        .and_then(|rest| rest.split_once(';'))
    {
        Some((code, rest)) => (Some(code), rest),
        None => (None, text),
    }
}

fn polygons(geometry: &impl GeometryTrait<T = f64>) -> Vec<Rings> {
    match geometry.as_type() {
        GeometryType::Polygon(polygon) => Vec::from_iter(rings(polygon)),
        GeometryType::MultiPolygon(all) => all.polygons().filter_map(|it| rings(&it)).collect(),
        GeometryType::GeometryCollection(all) => {
            all.geometries().flat_map(|it| polygons(&it)).collect()
        }
        _ => Vec::new(),
    }
}

fn rings(polygon: &impl PolygonTrait<T = f64>) -> Option<Rings> {
    let all = std::iter::once(polygon.exterior()?).chain(polygon.interiors());
    Some(
        all.map(|ring| ring.coords().map(|point| point.x_y().into()).collect())
            .collect(),
    )
}

fn unreadable(form: &str, reason: impl std::fmt::Display) -> Error {
    let reason: String = reason.to_string().chars().take(120).collect();
    Error::input(format!(
        "its {form} cannot be read ({}); export it again, with curves as straight lines",
        printable(&reason)
    ))
}
