//! A set of regions: polygons from a file, or the cells of H3.

use std::collections::HashMap;
use std::fmt;

use arrow::array::{Float64Array, StringViewArray};
use geo::{Centroid, MultiPolygon, Polygon};
use h3o::{CellIndex, LatLng, Resolution};
use serde::{Deserialize, Serialize};

use super::crs::Crs;
use super::options::RegionSetOptions;
use super::outlines::{self, OuterRing};
use super::polygon_set::PolygonSet;
use super::{hidden, read};
use crate::base::error::{Error, Result};

#[derive(Serialize, Deserialize)]
pub struct RegionSet(Tiling);

#[derive(Serialize, Deserialize)]
enum Tiling {
    Polygons(Box<PolygonSet>),
    H3(u8),
}

impl RegionSet {
    /// Reads any of the formats. `sibling("dbf")` fetches a file beside a `.shp`.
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

    /// `None` for H3.
    pub(super) fn polygons(&self) -> Option<&PolygonSet> {
        match &self.0 {
            Tiling::Polygons(regions) => Some(regions),
            Tiling::H3(_) => None,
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

    /// As [`Self::locate`], for eastings and northings.
    pub fn locate_xy(&self, x: &Float64Array, y: &Float64Array, crs: &Crs) -> StringViewArray {
        let positions = crs.positions(x, y);
        self.locate(&positions.lat, &positions.lon)
    }

    /// In the order of the file. `None` for H3, whose cells are too many to list.
    pub fn ids(&self) -> Option<&[String]> {
        Some(&self.polygons()?.ids)
    }

    pub fn shapes(&self) -> RegionShapes<'_> {
        let Some(regions) = self.polygons() else {
            return RegionShapes(None);
        };
        let mut by_id = HashMap::<_, Vec<_>>::new();
        for part in &regions.parts {
            let id = regions.ids[part.region as usize].as_str();
            by_id.entry(id).or_default().push(&part.polygon);
        }
        RegionShapes(Some(by_id))
    }

    /// What was skipped or repaired in the file, and which regions no point can reach.
    pub fn warnings(&self) -> Vec<String> {
        let Some(regions) = self.polygons() else {
            return Vec::new();
        };
        let mut warnings = regions.notes.clone();
        warnings.extend(hidden::warning(regions));
        warnings
    }

    /// Each id's outer rings as (lon, lat), simplified for a map to about `max_points` in all.
    pub fn outlines(&self, max_points: usize) -> Vec<(String, Vec<OuterRing>)> {
        match &self.0 {
            Tiling::Polygons(regions) => outlines::simplified(regions, max_points),
            Tiling::H3(_) => Vec::new(),
        }
    }
}

/// Finds regions by their ids. `None` inside is for H3.
pub struct RegionShapes<'a>(Option<HashMap<&'a str, Vec<&'a Polygon>>>);

impl RegionShapes<'_> {
    pub fn shape(&self, id: &str) -> Option<MultiPolygon> {
        if let Some(by_id) = &self.0 {
            return Some(by_id.get(id)?.iter().copied().cloned().collect());
        }
        let boundary = id.parse::<CellIndex>().ok()?.boundary();
        let corners = boundary.iter().map(|corner| (corner.lng(), corner.lat()));
        Some(Polygon::new(corners.collect(), Vec::new()).into())
    }

    /// Its longitude and latitude.
    pub fn centre(&self, id: &str) -> Option<[f64; 2]> {
        Some(self.shape(id)?.centroid()?.into())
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

fn h3_cell(lat: f64, lon: f64, resolution: u8) -> Option<String> {
    // H3 would wrap an impossible coordinate round the globe and give it a cell.
    if lat.abs() > 90.0 || lon.abs() > 180.0 {
        return None;
    }
    let point = LatLng::new(lat, lon).ok()?;
    let resolution = Resolution::try_from(resolution).ok()?;
    Some(point.to_cell(resolution).to_string())
}
