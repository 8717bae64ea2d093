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
    /// The least that `p_value` could have been. Only for a shift test.
    pub least_p: Option<f64>,
    /// Only for `Method::Extremes`.
    pub strength: Option<f64>,
    pub adjusted: Adjusted,
}

/// What a method makes of a pair for which it is defined.
pub struct PairEstimate {
    pub coefficient: f64,
    pub p_value: Option<f64>,
    pub strength: Option<f64>,
}

/// The relation that is left when place, trend, season and controls are taken out.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Adjusted {
    pub coefficient: Option<f64>,
    pub test: Option<AdjustedTest>,
    pub caveat: Option<Caveat>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct AdjustedTest {
    /// The 95% interval.
    pub low: f64,
    pub high: f64,
    pub p_value: f64,
}

/// Why there is no adjusted test, or why it says little.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Caveat {
    TooFewCells,
    TooFewPeriods,
    TooFewPlaces,
    NothingLeft,
    NoTimeOrLayer,
    ControlMissing,
    FewPeriodsDominate,
    OwnGaps,
}

impl Adjusted {
    pub fn untested(caveat: Caveat) -> Adjusted {
        Adjusted {
            caveat: Some(caveat),
            ..Adjusted::default()
        }
    }
}

impl Caveat {
    pub fn words(self) -> &'static str {
        match self {
            Caveat::TooFewCells => "no adjusted test: too few shared cells",
            Caveat::TooFewPeriods => {
                "no adjusted test: too few periods, with a value for any control, to tell a relation \
                 from trend and season"
            }
            Caveat::TooFewPlaces => {
                "no adjusted test: too few independent places, or too few that the layer has"
            }
            Caveat::NothingLeft => {
                "no adjusted test: a measure varies only with place, trend, season or the controls"
            }
            Caveat::NoTimeOrLayer => {
                "no adjusted test: there is no time, and no region layer to find neighbours in \
                 (see `layers`)"
            }
            Caveat::ControlMissing => "no adjusted test: a control has no cells at this resolution",
            Caveat::FewPeriodsDominate => "rests on too few periods to be confirmed",
            Caveat::OwnGaps => {
                "each side was adjusted with its own gaps, which draws the coefficient toward 0"
            }
        }
    }
}
