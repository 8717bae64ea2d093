//! Correlations between the measures of two tables, and how likely each is by chance.
//!
//! A finding depends only on its two measures and the settings: never on the other measures or on the threads.

mod align;
mod column;
mod correlate;
mod extremes;
mod kendall;
mod linear;
mod products;
mod ranks;
mod season;
mod shift;
mod tails;
#[cfg(test)]
mod tests;

use serde::Serialize;

pub use correlate::correlate;
pub use tails::benjamini_hochberg;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    Spearman,
    Pearson,
    Kendall,
    Extremes,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Method::Spearman => "spearman",
            Method::Pearson => "pearson",
            Method::Kendall => "kendall",
            Method::Extremes => "extremes",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Season {
    HourOfDay,
    DayOfWeek,
    Region,
}

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Significance {
    Analytic,
    Shift { shifts: u32, seed: u64 },
}

#[derive(Debug, Clone, Serialize)]
pub struct Settings {
    pub methods: Vec<Method>,
    pub min_overlap: usize,
    pub lags: Vec<i64>,
    pub deseasonalize: Vec<Season>,
    pub significance: Significance,
}

#[derive(Debug, Clone, Copy)]
pub struct Cell {
    /// Shared between the tables that are compared.
    pub region: u32,
    /// Consecutive periods differ by 1.
    pub step: i64,
    pub hour: u8,
    pub weekday: u8,
}

/// One table at one resolution.
#[derive(Debug, Clone, Default)]
pub struct Panel {
    /// Unique, and sorted by region, then step.
    pub cells: Vec<Cell>,
    /// Each has a value for every cell. One that is not finite is null.
    pub measures: Vec<Vec<f64>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Finding {
    /// Positions among the panels' measures.
    pub left: usize,
    pub right: usize,
    pub method: Method,
    /// Left at `t` is paired with right at `t + lag`.
    pub lag: i64,
    /// The cells in which both measures have a value.
    pub n: u64,
    pub coefficient: Option<f64>,
    pub p_value: Option<f64>,
    /// Only for `Method::Extremes`.
    pub strength: Option<f64>,
}

/// What a method makes of a pair for which it is defined.
struct Estimate {
    coefficient: f64,
    p_value: Option<f64>,
    strength: Option<f64>,
}
