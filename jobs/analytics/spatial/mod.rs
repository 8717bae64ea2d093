//! Region sets: which region holds a point, and how two sets share their area.
//!
//! Coordinates are WGS 84 degrees, `x` the longitude and `y` the latitude. Edges are straight in
//! those coordinates, and a polygon is what its rings enclose an odd number of times, so invalid
//! rings need no repair.

mod area;
mod crs;
mod grid;
mod hidden;
mod options;
mod outlines;
mod overlay;
mod part;
mod polygon_set;
mod read;
mod region_set;
mod shares;
#[cfg(test)]
mod tests;
mod wire;

pub use crs::Crs;
pub use options::{Overlap, RegionSetOptions};
pub use outlines::cell_outlines;
pub use region_set::{RegionSet, RegionShapes};
pub use shares::area_shares;
