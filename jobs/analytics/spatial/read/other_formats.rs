//! Names the formats of boundaries that are not read, so that each is refused as what it is.

use crate::base::error::Error;

pub const FORMATS_READ: &str =
    "GeoJSON, TopoJSON, a shapefile, GeoPackage, GeoParquet, WKT in CSV, or polygon text";

const BY_MAGIC: [(&[u8], &str); 7] = [
    (b"fgb\x03", "FlatGeobuf"),
    (b"ARROW1", "Arrow (Feather)"),
    (b"PMTiles", "PMTiles"),
    (b"AC10", "DWG"),
    (b"II*\0", "GeoTIFF"),
    (b"%PDF", "PDF"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
];
const COMPRESSIONS: [(&[u8], &str); 5] = [
    (b"\x1f\x8b", "gzip"),
    (b"\x28\xb5\x2f\xfd", "Zstandard"),
    (b"BZh9", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"7z\xbc\xaf", "7-Zip"),
];
const BY_EXTENSION: [(&str, &str); 14] = [
    ("kml", "KML"),
    ("gml", "GML"),
    ("gpx", "GPX"),
    ("svg", "SVG"),
    ("osm", "OpenStreetMap XML"),
    ("pbf", "OpenStreetMap or vector tile PBF"),
    ("mvt", "a vector tile"),
    ("fgb", "FlatGeobuf"),
    ("dxf", "DXF"),
    ("tab", "MapInfo TAB"),
    ("mif", "MapInfo MIF"),
    ("e00", "ArcInfo E00"),
    ("gdbtable", "an Esri file geodatabase"),
    ("mdb", "an Esri personal geodatabase"),
];

pub fn refusal(format: &str) -> Error {
    Error::input(format!(
        "this is {format}, which is not read; convert it (ogr2ogr regions.gpkg FILE). A layer is \
         {FORMATS_READ}"
    ))
}

/// For a file that starts as another format does.
pub fn refusal_by_magic(bytes: &[u8]) -> Option<Error> {
    let find = |known: &[(&[u8], &'static str)]| {
        let mut known = known.iter();
        known
            .find(|(magic, _)| bytes.starts_with(magic))
            .map(|it| it.1)
    };
    if let Some(compression) = find(&COMPRESSIONS) {
        return Some(Error::input(format!(
            "this is compressed with {compression}; unpack it, and name the file of regions"
        )));
    }
    find(&BY_MAGIC).map(refusal)
}

/// For a file that none of our readers could make sense of.
pub fn refusal_of_unread(extension: &str, text: &str) -> Option<Error> {
    let head: String = text.trim_start().chars().take(2000).collect();
    let is_markup = head.starts_with('<');
    let format = match format_of_extension(extension) {
        _ if is_markup && head.contains("<kml") => "KML",
        _ if is_markup && head.contains("opengis.net/gml") => "GML",
        Some(format) => format,
        None if is_markup && head.to_lowercase().contains("<html") => "an HTML page",
        None if is_markup => "XML",
        None if head.contains(|c: char| c.is_control() && !c.is_whitespace()) => {
            "a binary file of an unknown format"
        }
        None => return None,
    };
    Some(refusal(format))
}

/// For a zip archive that has these members, in lower case, and no shapefile.
pub fn archive_refusal(names: &[String]) -> Error {
    let extensions = names
        .iter()
        .filter_map(|name| Some(name.rsplit_once('.')?.1));
    if names.iter().any(|name| name.starts_with("xl/")) {
        return refusal("an Excel workbook");
    }
    let mut holds = "no .shp";
    for extension in extensions {
        match (extension, format_of_extension(extension)) {
            ("kml", _) => return refusal("KMZ (zipped KML)"),
            (_, Some(format)) => return refusal(&format!("{format} in a zip archive")),
            ("geojson" | "json", _) => holds = "GeoJSON and no .shp",
            ("gpkg", _) => holds = "a GeoPackage and no .shp",
            _ => {}
        }
    }
    Error::input(format!(
        "the archive holds {holds}; unzip it and name the file of regions"
    ))
}

fn format_of_extension(extension: &str) -> Option<&'static str> {
    let mut known = BY_EXTENSION.into_iter();
    known.find(|(own, _)| *own == extension).map(|it| it.1)
}
