//! The adjusted result: when one measure is unusually high for its place and time, is the other?
//!
//! Over time, each measure is reduced to its surprises: what is left when its region's baseline
//! and its own recent past have been taken out. Their products are summed by stretch of time, and
//! the stretches are the trials. So regions that move together count once, and it does not matter
//! that some times and places vary more than others. `docs/correlations.md` gives the method.

mod active;
mod backfit;
mod baseline;
mod controls;
mod inference;
mod maps;
mod neighbours;
mod over_time;
mod panel_pair;
mod rhythms;
mod scores;
mod smoother;
mod stretches;
mod surprises;
#[cfg(test)]
mod tests;
mod whiten;

pub use self::panel_pair::{AdjustedPairs, PanelPair};
pub use self::scores::Scale;
use super::measure::AlignedMeasure;

/// Every left measure with every right one.
pub fn adjust(
    panels: PanelPair,
    scale: Scale,
    left: &[AlignedMeasure],
    right: &[AlignedMeasure],
) -> AdjustedPairs {
    match panels.left.grain {
        Some(grain) => over_time::adjust(panels, grain, scale, left, right),
        None => maps::adjust(panels, scale, left, right),
    }
}
