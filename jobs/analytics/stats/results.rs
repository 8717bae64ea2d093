//! What is found for a pair of measures.

use super::settings::Method;

#[derive(Debug, Clone, PartialEq)]
pub struct Correlation {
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
pub struct PairEstimate {
    pub coefficient: f64,
    pub p_value: Option<f64>,
    pub strength: Option<f64>,
}
