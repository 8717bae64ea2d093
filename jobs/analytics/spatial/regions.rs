//! A layer of polygons, held in the order in which they claim ground.

use std::sync::OnceLock;

use arrow::array::{Array, AsArray, Float64Array, StringViewArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::take;
use geo::{Coord, Polygon};
use rayon::prelude::*;

use super::Overlap;
use super::area::area;
use super::grid::{Grid, NOWHERE};
use super::overlay::Overlay;
use crate::base::error::{Kind, Result, contain_panic};

/// One polygon of a region. Its rings are closed and have at least three corners.
pub struct Part {
    /// A position in `Regions::ids`.
    pub region: u32,
    pub polygon: Polygon,
}

pub struct Regions {
    /// Distinct, in the order of the file.
    pub ids: Vec<String>,
    /// Where parts overlap the earlier one wins: `overlap` is already applied to this order.
    pub parts: Vec<Part>,
    pub overlap: Overlap,
    /// What the reader skipped or repaired.
    pub notes: Vec<String>,
    grid: OnceLock<Grid>,
    id_views: OnceLock<StringViewArray>,
}

impl Regions {
    pub fn new(ids: Vec<String>, parts: Vec<Part>, overlap: Overlap, notes: Vec<String>) -> Self {
        Regions {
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
        let located = NullBuffer::new(BooleanBuffer::collect_bool(found.len(), |row| {
            found[row] != NOWHERE
        }));
        let valid = [lat, lon]
            .iter()
            .filter_map(|input| input.nulls())
            .fold(located, |valid, given| {
                NullBuffer::new(valid.inner() & &given.inner().slice(0, valid.len()))
            });
        found
            .iter_mut()
            .for_each(|region| *region = if *region == NOWHERE { 0 } else { *region });

        let ids = self
            .id_views
            .get_or_init(|| StringViewArray::from_iter_values(&self.ids));
        let positions = UInt32Array::new(found.into(), Some(valid));
        // `take` copies views and no text. It fails only on a position past the ids, which no part has.
        take(ids, &positions, None).map_or_else(
            |_| StringViewArray::new_null(positions.len()),
            |views| views.as_string_view().clone(),
        )
    }
}

/// Puts the parts of smaller regions first; regions of equal area keep their order.
pub fn sort_smallest_first(parts: &mut [Part], region_count: usize) -> Result<()> {
    let overlay = Overlay::new(parts);
    let part_areas: Vec<f64> = contain_panic(Kind::Input, || {
        Ok((0..parts.len())
            .into_par_iter()
            .map(|part| area(&overlay.new_ground(part)))
            .collect())
    })?;
    let mut areas = vec![0.0; region_count];
    for (part, part_area) in parts.iter().zip(part_areas) {
        areas[part.region as usize] += part_area;
    }
    // Single precision, so that rounding does not decide between regions of the same size.
    parts.sort_by(|a, b| {
        (areas[a.region as usize] as f32).total_cmp(&(areas[b.region as usize] as f32))
    });
    Ok(())
}
