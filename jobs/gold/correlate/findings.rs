//! The rows of a `correlate` table, and what each amounts to among all that were tested.

use std::collections::HashMap;

use super::panels::GrainAndLevel;
use super::tables::InputToCorrelate;
use crate::analytics::stats::{Caveat, Correlation, benjamini_hochberg};
use crate::gold::aggregate::ALL;

/// A pair holds when its q is below this.
pub const SIGNIFICANT: f64 = 0.05;
/// The note on a pair that holds only unadjusted.
pub const EXPLAINED: &str = "explained by trend, season or place";
/// The share of a coefficient that is left when adjusting has made no difference.
const UNDIMINISHED: f64 = 0.9;

/// A correlation, with the panels that it was found between.
pub struct CorrelationRow<'a> {
    pub resolution: Option<&'a GrainAndLevel>,
    /// `None` for all of them together.
    pub region: Option<&'a str>,
    pub left: &'a InputToCorrelate,
    pub right: &'a InputToCorrelate,
    pub found: Correlation,
    /// Both are `None` until [`add_q_values`].
    pub q_value: Option<f64>,
    pub adjusted_q: Option<f64>,
}

impl CorrelationRow<'_> {
    pub fn holds(&self) -> bool {
        self.adjusted_q.is_some_and(|q| q < SIGNIFICANT)
    }

    pub fn holds_unadjusted(&self) -> bool {
        self.q_value.is_some_and(|q| q < SIGNIFICANT)
    }

    pub fn is_explained(&self) -> bool {
        let was_tested = self.adjusted_q.is_some()
            && self.found.adjusted.caveat != Some(Caveat::FewPeriodsDominate);
        was_tested && self.holds_unadjusted() && !self.holds() && !self.wants_more_periods()
    }

    /// Adjusting has left a series' relation as strong as it was, so nothing explains it.
    fn wants_more_periods(&self) -> bool {
        let has_time = self.resolution.is_some_and(|it| it.grain != ALL);
        let both = self.found.adjusted.coefficient.zip(self.found.coefficient);
        let is_as_strong = both.is_some_and(|(adjusted, plain)| adjusted / plain >= UNDIMINISHED);
        has_time && is_as_strong && self.holds_unadjusted() && !self.holds()
    }

    pub fn note(&self) -> Option<&'static str> {
        if self.is_explained() {
            return Some(EXPLAINED);
        }
        let unconfirmed = self
            .wants_more_periods()
            .then_some(Caveat::FewPeriodsDominate);
        self.found
            .adjusted
            .caveat
            .or(unconfirmed)
            .map(Caveat::words)
    }
}

/// Each method's tests are one family, and its tests of single regions another.
pub fn add_q_values(rows: &mut [CorrelationRow]) {
    let mut families = HashMap::<_, Vec<&mut CorrelationRow>>::new();
    for row in rows {
        let family = (row.found.method, row.region.is_some());
        families.entry(family).or_default().push(row);
    }
    for family in families.into_values() {
        let q_values_of = |p_value: fn(&Correlation) -> Option<f64>| {
            let p_values: Vec<_> = family.iter().map(|row| p_value(&row.found)).collect();
            benjamini_hochberg(&p_values)
        };
        let plain = q_values_of(|found| found.p_value);
        let adjusted = q_values_of(|found| Some(found.adjusted.test?.p_value));
        for (at, row) in family.into_iter().enumerate() {
            row.q_value = plain[at];
            row.adjusted_q = adjusted[at];
        }
    }
}
