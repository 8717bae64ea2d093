//! Tells the formats of region files apart.

mod archive;
mod builder;
mod dbf;
mod decode;
mod geojson;
mod geopackage;
mod geoparquet;
mod ids;
mod other_formats;
mod polygon_text;
mod shapefile;
#[cfg(test)]
mod tests;
mod topojson;
mod well_known;
mod wkt_csv;

use serde::Deserialize;
use serde::de::IgnoredAny;

use self::builder::PolygonSetBuilder;
use self::decode::decode;
use self::shapefile::Sibling;
use self::wkt_csv::WktColumn;
use super::options::RegionSetOptions;
use super::polygon_set::PolygonSet;
use crate::base::error::{Error, Kind, Result, contain_panic};

const SHAPEFILE_MAGIC: &[u8] = &[0, 0, 0x27, 0x0a];
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// Starts each text of a GeoJSON sequence (RFC 8142).
const RECORD_SEPARATOR: char = '\x1e';

pub fn regions(
    name: &str,
    bytes: &[u8],
    sibling: Sibling,
    options: &RegionSetOptions,
) -> Result<PolygonSet> {
    let builder = contain_panic(Kind::Input, || {
        read_any_format(name, bytes, sibling, options)
    })?;
    builder.finish(options.overlap)
}

fn read_any_format(
    name: &str,
    bytes: &[u8],
    sibling: Sibling,
    options: &RegionSetOptions,
) -> Result<PolygonSetBuilder> {
    let (_, extension) = name.rsplit_once('.').unwrap_or_default();
    let extension = extension.to_lowercase();
    if ["dbf", "shx", "prj", "cpg"].contains(&extension.as_str()) {
        return Err(Error::usage(
            "this is a side file of a shapefile; name the .shp",
        ));
    }
    if let Some(refusal) = other_formats::refusal_by_magic(bytes) {
        return Err(refusal);
    }
    if bytes.starts_with(geopackage::MAGIC) {
        return geopackage::read(bytes, options);
    }
    if bytes.starts_with(geoparquet::MAGIC) {
        return geoparquet::read(bytes, options);
    }
    if bytes.starts_with(ZIP_MAGIC) || extension == "zip" {
        return archive::read(bytes, options);
    }
    if bytes.starts_with(SHAPEFILE_MAGIC) || extension == "shp" {
        return shapefile::read(bytes, sibling, options);
    }

    let text = decode(bytes);
    let start = text.trim_start();
    let is_json_by_name = extension.ends_with("json") && !start.starts_with('<');
    if start.starts_with(['{', RECORD_SEPARATOR]) || is_json_by_name {
        return read_json(&text.replace(RECORD_SEPARATOR, ""), options);
    }
    if let Some(column) = WktColumn::find(&text) {
        return wkt_csv::read(&text, column, options);
    }
    polygon_text::read(&text, options)
        .map_err(|error| other_formats::refusal_of_unread(&extension, &text).unwrap_or(error))
}

/// The members that tell the kinds of JSON apart.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct JsonKind {
    r#type: Option<String>,
    geometry_type: Option<IgnoredAny>,
    spatial_reference: Option<IgnoredAny>,
}

fn read_json(text: &str, options: &RegionSetOptions) -> Result<PolygonSetBuilder> {
    let kind: JsonKind = serde_json::from_str(text).unwrap_or_default();
    let is_esri = kind.geometry_type.is_some() || kind.spatial_reference.is_some();
    let features = match kind.r#type.as_deref() {
        Some("Topology") => topojson::features(text, options.layer.as_deref())?,
        None if is_esri => return Err(other_formats::refusal("Esri JSON")),
        _ => geojson::features(text)?,
    };
    geojson::read(&features, options)
}
