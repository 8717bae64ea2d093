//! Tells the formats of region files apart.

mod archive;
mod builder;
mod dbf;
mod decode;
mod geojson;
mod ids;
mod polygon_text;
mod projection;
mod shapefile;
#[cfg(test)]
mod tests;

use self::builder::PolygonSetBuilder;
use self::decode::decode;
use self::shapefile::Sibling;
use super::options::RegionSetOptions;
use super::polygon_set::PolygonSet;
use crate::base::error::{Error, Kind, Result, contain_panic};

const SHAPEFILE_MAGIC: &[u8] = &[0, 0, 0x27, 0x0a];
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";

pub fn regions(
    name: &str,
    bytes: &[u8],
    sibling: Sibling,
    options: &RegionSetOptions,
) -> Result<PolygonSet> {
    let id = options.id.as_deref();
    let builder = contain_panic(Kind::Input, || read_any_format(name, bytes, sibling, id))?;
    builder.finish(options.overlap)
}

fn read_any_format(
    name: &str,
    bytes: &[u8],
    sibling: Sibling,
    id: Option<&str>,
) -> Result<PolygonSetBuilder> {
    let (_, extension) = name.rsplit_once('.').unwrap_or_default();
    let extension = extension.to_lowercase();
    if ["dbf", "shx", "prj", "cpg"].contains(&extension.as_str()) {
        return Err(Error::usage(
            "this is a side file of a shapefile; name the .shp",
        ));
    }
    if bytes.starts_with(ZIP_MAGIC) || extension == "zip" {
        return archive::read(bytes, id);
    }
    if bytes.starts_with(SHAPEFILE_MAGIC) || extension == "shp" {
        return shapefile::read(bytes, sibling, id);
    }

    let text = decode(bytes);
    if text.trim_start().starts_with('{') || extension.ends_with("json") {
        geojson::read(&text, id)
    } else {
        polygon_text::read(&text)
    }
}
