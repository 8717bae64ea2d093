//! A shapefile in a zip archive, read in memory.

use std::cell::RefCell;
use std::io::{Cursor, Read};

use zip::ZipArchive;

use super::builder::PolygonSetBuilder;
use super::{other_formats, shapefile};
use crate::analytics::spatial::options::RegionSetOptions;
use crate::base::error::{Error, Result};
use crate::base::text::{printable, shown};

/// A member may unpack to this, and a hundred times the archive: padded tables shrink a lot, but
/// only bombs more.
const ALLOWANCE: u64 = 64 << 20;
/// The format's own limit for each file.
const LARGEST_MEMBER: u64 = 2 << 30;

pub fn read(bytes: &[u8], options: &RegionSetOptions) -> Result<PolygonSetBuilder> {
    let archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let names = archive
        .file_names()
        .map(|name| Ok(name.map_err(damaged)?.to_lowercase()))
        .collect::<Result<Vec<_>>>()?;
    let stem = only_shapefile(&names)?;
    let limit = (ALLOWANCE + 100 * bytes.len() as u64).min(LARGEST_MEMBER);

    let archive = RefCell::new(archive);
    let member = |extension: &str| {
        let wanted = format!("{stem}.{extension}");
        let index = names.iter().position(|name| *name == wanted);
        index
            .map(|index| unpack(&archive, index, extension, limit))
            .transpose()
    };
    shapefile::read(&member("shp")?.unwrap_or_default(), &member, options)
}

fn unpack(
    archive: &RefCell<ZipArchive<Cursor<&[u8]>>>,
    index: usize,
    extension: &str,
    limit: u64,
) -> Result<Vec<u8>> {
    let mut archive = archive.borrow_mut();
    let member = archive.by_index(index).map_err(damaged)?;
    let mut unpacked = Vec::new();
    member
        .take(limit + 1)
        .read_to_end(&mut unpacked)
        .map_err(damaged)?;
    if unpacked.len() as u64 > limit {
        let megabytes = limit >> 20;
        return Err(Error::input(format!(
            "its .{extension} unpacks to over {megabytes} MB; unzip it and name the .shp"
        )));
    }
    Ok(unpacked)
}

/// The name of the archive's shapefile, less its extension.
fn only_shapefile(names: &[String]) -> Result<&str> {
    // macOS adds a `._` twin of each file.
    let is_twin = |name: &str| name.starts_with("._") || name.contains("/._");
    let stems: Vec<&str> = names
        .iter()
        .filter(|name| !is_twin(name))
        .filter_map(|name| name.strip_suffix(".shp"))
        .collect();
    match stems[..] {
        [stem] => Ok(stem),
        [] => Err(other_formats::archive_refusal(names)),
        _ => {
            let count = stems.len();
            let listed = shown(&stems.join(", "));
            Err(Error::input(format!(
                "the archive holds {count} shapefiles ({}); unzip it and name one",
                printable(&listed)
            )))
        }
    }
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "the zip archive cannot be read ({error}); download it again, or unzip it and name the .shp"
    ))
}
