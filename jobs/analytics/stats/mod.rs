//! Correlations between the measures of two tables, and how likely each is by chance.
//!
//! A correlation depends only on its two measures and the settings: never on the other measures or
//! on the threads.

mod adjusted;
mod align;
mod correlate;
mod extremes;
mod fences;
mod groups;
mod kendall;
mod linear;
mod measure;
mod panel;
mod products;
mod ranks;
mod results;
mod season;
mod select;
mod settings;
mod shift;
mod tails;
#[cfg(test)]
mod tests;

pub use correlate::correlate;
pub use panel::{CalendarPlace, Confounders, Control, Panel, PanelCell};
pub use results::{Adjusted, Caveat, Correlation};
pub use settings::{Method, Season, Settings, Significance};
pub use tails::benjamini_hochberg;
