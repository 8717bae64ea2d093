//! Region layers: which region holds a point, and how two layers share their area.
//!
//! Coordinates are WGS 84 degrees, `x` the longitude and `y` the latitude. Edges are straight in those
//! coordinates, and a polygon is what its rings enclose an odd number of times, so invalid rings need no repair.

mod area;
mod grid;
mod hidden;
mod outlines;
mod overlay;
mod read;
mod regions;
mod shares;
#[cfg(test)]
mod tests;
mod wire;

use std::fmt;

use arrow::array::{Float64Array, StringViewArray};
use h3o::{LatLng, Resolution};
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use regions::Regions;
pub use shares::area_shares;

/// Which region a place belongs to when several hold it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Overlap {
    First,
    Smallest,
}

#[derive(Debug, Clone, Serialize)]
pub struct RegionSetOptions {
    /// The property or field that holds the ids, in any case.
    pub id: Option<String>,
    pub overlap: Overlap,
}

#[derive(Serialize, Deserialize)]
pub struct RegionSet(Tiling);

#[derive(Serialize, Deserialize)]
enum Tiling {
    Polygons(Box<Regions>),
    H3(u8),
}

impl RegionSet {
    /// Reads GeoJSON, a shapefile (zipped or not) or polygon text. `sibling("dbf")` fetches a file beside a `.shp`.
    pub fn read(
        name: &str,
        bytes: &[u8],
        sibling: &dyn Fn(&str) -> Result<Option<Vec<u8>>>,
        options: &RegionSetOptions,
    ) -> Result<RegionSet> {
        let regions = read::regions(name, bytes, sibling, options)?;
        Ok(RegionSet(Tiling::Polygons(Box::new(regions))))
    }

    pub fn h3(resolution: u8) -> Result<RegionSet> {
        match Resolution::try_from(resolution) {
            Ok(_) => Ok(RegionSet(Tiling::H3(resolution))),
            Err(_) => Err(Error::usage(format!(
                "there is no H3 resolution {resolution}; choose one from 0 to 15"
            ))),
        }
    }

    /// The id of the region that holds each point, borders included; null when none does.
    pub fn locate(&self, lat: &Float64Array, lon: &Float64Array) -> StringViewArray {
        match &self.0 {
            Tiling::Polygons(regions) => regions.locate(lat, lon),
            Tiling::H3(resolution) => lat
                .iter()
                .zip(lon)
                .map(|(lat, lon)| h3_cell(lat?, lon?, *resolution))
                .collect(),
        }
    }

    /// What was skipped or repaired in the file, and which regions no point can reach.
    pub fn warnings(&self) -> Vec<String> {
        match &self.0 {
            Tiling::Polygons(regions) => regions
                .notes
                .iter()
                .cloned()
                .chain(hidden::warning(regions))
                .collect(),
            Tiling::H3(_) => Vec::new(),
        }
    }

    /// Each id's outer rings as (lon, lat), simplified for a map to about `max_points` in all.
    pub fn outlines(&self, max_points: usize) -> Vec<(String, Vec<outlines::Outline>)> {
        match &self.0 {
            Tiling::Polygons(regions) => outlines::simplified(regions, max_points),
            Tiling::H3(_) => Vec::new(),
        }
    }
}

impl fmt::Debug for RegionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Tiling::Polygons(regions) => write!(f, "Layer({} regions)", regions.ids.len()),
            Tiling::H3(resolution) => write!(f, "Layer(H3 at {resolution})"),
        }
    }
}

/// The outlines of those ids that are H3 cells, in the form of [`Layer::outlines`].
pub fn cell_outlines<'a>(
    ids: impl Iterator<Item = &'a String>,
) -> Vec<(String, Vec<outlines::Outline>)> {
    let ring = |cell: h3o::CellIndex| {
        cell.boundary()
            .iter()
            .cycle()
            .take(cell.boundary().len() + 1)
            .map(|corner| (corner.lng(), corner.lat()))
            .collect()
    };
    ids.filter_map(|id| Some((id.clone(), vec![ring(id.parse().ok()?)])))
        .collect()
}

fn h3_cell(lat: f64, lon: f64, resolution: u8) -> Option<String> {
    // H3 would wrap an impossible coordinate round the globe and give it a cell.
    if lat.abs() > 90.0 || lon.abs() > 180.0 {
        return None;
    }
    Some(
        LatLng::new(lat, lon)
            .ok()?
            .to_cell(Resolution::try_from(resolution).ok()?)
            .to_string(),
    )
}
