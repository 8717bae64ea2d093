//! Regions made of polygons, held in the order in which they claim ground.

use std::sync::OnceLock;

use arrow::array::{Array, AsArray, Float64Array, StringViewArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::take;
use geo::Coord;
use rayon::prelude::*;

use super::area::area;
use super::grid::{Grid, NOWHERE};
use super::options::Overlap;
use super::overlay::Overlay;
use super::part::RegionPart;
use crate::base::error::{Kind, Result, contain_panic};

pub struct PolygonSet {
    /// Distinct, in the order of the file.
    pub ids: Vec<String>,
    /// Where parts overlap the earlier one wins: `overlap` is already applied to this order.
    pub parts: Vec<RegionPart>,
    pub overlap: Overlap,
    /// What the reader skipped or repaired.
    pub notes: Vec<String>,
    grid: OnceLock<Grid>,
    id_views: OnceLock<StringViewArray>,
}

impl PolygonSet {
    pub fn new(
        ids: Vec<String>,
        parts: Vec<RegionPart>,
        overlap: Overlap,
        notes: Vec<String>,
    ) -> Self {
        PolygonSet {
            ids,
            parts,
            overlap,
            notes,
            grid: OnceLock::new(),
            id_views: OnceLock::new(),
        }
    }

    pub fn grid(&self) -> &Grid {
        self.grid.get_or_init(|| Grid::new(&self.parts))
    }

    pub fn locate(&self, lat: &Float64Array, lon: &Float64Array) -> StringViewArray {
        let grid = self.grid();
        let points = lon.values().iter().zip(lat.values());
        let mut found: Vec<u32> = points
            .map(|(&x, &y)| grid.region_at(Coord { x, y }))
            .collect();

        // A point has a region if it was found, and neither of its coordinates is null.
        let rows = found.len();
        let mut is_valid = BooleanBuffer::collect_bool(rows, |row| found[row] != NOWHERE);
        for given in [lat.nulls(), lon.nulls()].into_iter().flatten() {
            is_valid = &is_valid & &given.inner().slice(0, rows);
        }
        // Even the position under a null is kept within the ids.
        for region in &mut found {
            *region = if *region == NOWHERE { 0 } else { *region };
        }

        let ids = self
            .id_views
            .get_or_init(|| StringViewArray::from_iter_values(&self.ids));
        let positions = UInt32Array::new(found.into(), Some(NullBuffer::new(is_valid)));
        // `take` copies views and no text. It fails only on a position past the ids, which no part
        // has.
        match take(ids, &positions, None) {
            Ok(views) => views.as_string_view().clone(),
            Err(_) => StringViewArray::new_null(rows),
        }
    }
}

/// Puts the parts of smaller regions first; regions of equal area keep their order.
pub fn sort_smallest_first(parts: &mut [RegionPart], region_count: usize) -> Result<()> {
    let overlay = Overlay::new(parts);
    let new_area = |part| area(&overlay.new_ground(part));
    let part_areas: Vec<f64> = contain_panic(Kind::Input, || {
        Ok((0..parts.len()).into_par_iter().map(new_area).collect())
    })?;

    let mut areas = vec![0.0; region_count];
    for (part, part_area) in parts.iter().zip(part_areas) {
        areas[part.region as usize] += part_area;
    }

    // Single precision, so that rounding does not decide between regions of the same size.
    let size = |part: &RegionPart| areas[part.region as usize] as f32;
    parts.sort_by(|a, b| size(a).total_cmp(&size(b)));
    Ok(())
}
