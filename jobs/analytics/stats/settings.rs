//! What to correlate by, and how to test it.

use serde::Serialize;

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
