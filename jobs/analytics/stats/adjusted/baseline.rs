//! What is usual for one region at each time: its trend, its rhythms, and what the controls
//! explain. It depends on which rows a measure has and not on their values, so measures with the
//! same nulls share one.

use hashbrown::HashMap;

use super::backfit::backfit;
use super::controls::{ControlBasis, VANISHED};
use super::panel_pair::PanelPair;
use super::rhythms::{BaselinePlan, Rhythm};
use super::scores::{Scale, gather};
use super::smoother::Smoother;
use crate::analytics::stats::fences::mark_unusual;
use crate::analytics::stats::products::dot;
use crate::base::values::Grain;

/// Bends are looked for when the baseline leaves less than this share of the variance,
const STRONG_BASELINE: f64 = 0.3;
/// and its powers when it has a rhythm: from row to row, it moves by this share of what the residuals do.
const STRONG_RHYTHM: f64 = 0.5;
const FREEDOM_FOR_BENDS: f64 = 15.0;
const HIGHEST_BEND: i32 = 3;
/// The middle of each fifth of a normal distribution.
const NORMAL_QUINTILES: [f64; 5] = [-1.28, -0.52, 0.0, 0.52, 1.28];
/// An F ratio.
const BEYOND_CHANCE: f64 = 6.0;

pub struct Baseline {
    /// Among the rows that the panels share, in the order of time.
    pub rows: Vec<u32>,
    scale: Scale,
    /// The trend, then the rhythms.
    smoothers: Vec<Smoother>,
    controls: ControlBasis,
    /// The degrees of freedom that it leaves.
    pub freedom: f64,
}

impl Baseline {
    /// `None` if it would explain all of `rows`, whatever their values.
    pub fn new(
        panels: &PanelPair,
        grain: Grain,
        mut rows: Vec<u32>,
        controls: &[Vec<f64>],
        scale: Scale,
    ) -> Option<Baseline> {
        let plan = BaselinePlan::new(grain, rows.len());
        for rhythm in plan.rhythms() {
            rows = with_company(&rows, &classes(panels, rhythm, &rows));
        }
        if rows.is_empty() {
            return None;
        }

        let step_of = |&row: &u32| panels.left_cell(row as usize).step;
        let steps: Vec<i64> = rows.iter().map(step_of).collect();
        let mut smoothers = vec![Smoother::new(&steps, &vec![0; rows.len()], plan.trend)];
        for rhythm in plan.rhythms() {
            let classes = classes(panels, rhythm, &rows);
            smoothers.push(Smoother::new(&steps, &classes, rhythm.flexibility()));
        }
        let (nested, crossing) = smoothers.split_at(1 + plan.nested.len());
        let mut freedom = rows.len() as f64 - parameters(nested, crossing);

        let controls = ControlBasis::new(controls, &rows, scale, |column| {
            backfit(&smoothers, column);
        });
        freedom -= controls.parameters() as f64;
        (freedom >= 1.0).then_some(Baseline {
            rows,
            scale,
            smoothers,
            controls,
            freedom,
        })
    }

    /// How far a measure's scores, one for each of its rows, lie from the baseline. `measure` has
    /// its values on all the shared rows.
    pub fn residuals(&self, scores: &[f64], measure: &[f64]) -> Vec<f64> {
        let mut residuals = self.unexplained(scores, measure);
        if self.scale == Scale::Extremes {
            // Unusual cells come at busy times, on both sides, so their marks have a baseline too.
            mark_unusual(&mut residuals);
            return self.unexplained(&residuals, measure);
        }
        residuals
    }

    /// The rhythms that were fitted to a smooth series have left their own roughness in it, which
    /// shows once it is whitened.
    pub fn remove_rhythms(&self, whitened: &mut [f64]) {
        for rhythm in &self.smoothers[1..] {
            rhythm.remove_from(whitened);
        }
    }

    fn unexplained(&self, scores: &[f64], measure: &[f64]) -> Vec<f64> {
        let squares = dot(scores, scores);
        let mut residuals = scores.to_vec();
        self.remove_from(&mut residuals);
        let left = dot(&residuals, &residuals);
        if left < STRONG_BASELINE * squares && self.freedom > FREEDOM_FOR_BENDS {
            self.remove_bends(scores, measure, &mut residuals);
        }
        if dot(&residuals, &residuals) <= VANISHED * squares {
            residuals.fill(0.0);
        }
        residuals
    }

    fn remove_from(&self, values: &mut [f64]) {
        backfit(&self.smoothers, values);
        self.controls.remove_from(values);
    }

    /// Trend and season often multiply where the baseline adds them, and ranking bends even a sum.
    /// What that leaves follows the powers of the fit (Tukey's test of additivity), and is removed
    /// where it is more than chance.
    fn remove_bends(&self, scores: &[f64], measure: &[f64], residuals: &mut [f64]) {
        let pairs = scores.iter().zip(&*residuals);
        let fit: Vec<f64> = pairs.map(|(score, residual)| score - residual).collect();
        let mut bends = ControlBasis::default();
        if roughness(&fit) >= STRONG_RHYTHM * roughness(residuals) {
            let unit = Scale::Values.unit_of(&fit);
            let fit = Scale::Values.scores(fit, unit);
            for power in 2..=HIGHEST_BEND {
                bends.add_power(&fit, power, |column| self.remove_from(column));
            }
        }
        if self.scale == Scale::Ranks {
            bends.add_power(&self.ranks_of_fit(measure), 1, |column| {
                self.remove_from(column)
            });
        }
        if bends.parameters() == 0 {
            return;
        }

        let mut straightened = residuals.to_vec();
        bends.remove_from(&mut straightened);
        let left = dot(&straightened, &straightened);
        let used = bends.parameters() as f64;
        // Residuals with a memory fit any slow curve by chance.
        let memory = (dot(&straightened[1..], &straightened[..scores.len() - 1]) / left).max(0.0);
        let by_chance = left * used / (self.freedom - used) * (1.0 + memory) / (1.0 - memory);
        if dot(residuals, residuals) - left > BEYOND_CHANCE * by_chance {
            residuals.copy_from_slice(&straightened);
        }
    }

    /// The rank that the baseline of the plain values has among them, in each row, give or take
    /// the usual residual.
    fn ranks_of_fit(&self, measure: &[f64]) -> Vec<f64> {
        let values = gather(measure, &self.rows);
        let unit = Scale::Values.unit_of(&values);
        let values = Scale::Values.scores(values, unit);
        let mut residuals = values.clone();
        self.remove_from(&mut residuals);
        let usual = (dot(&residuals, &residuals) / self.freedom).sqrt();

        let mut sorted = values.clone();
        sorted.sort_unstable_by(f64::total_cmp);
        let rank_near = |(value, residual): (&f64, &f64)| {
            let rank =
                |offset: f64| sorted.partition_point(|it| *it < value - residual + offset * usual);
            NORMAL_QUINTILES.into_iter().map(rank).sum::<usize>() as f64
        };
        values.iter().zip(&residuals).map(rank_near).collect()
    }
}

fn roughness(values: &[f64]) -> f64 {
    values.windows(2).map(|two| (two[1] - two[0]).powi(2)).sum()
}

fn classes(panels: &PanelPair, rhythm: Rhythm, rows: &[u32]) -> Vec<u64> {
    let class_of = |&row: &u32| {
        let other_hours = panels.right_cell(row as usize).calendar.hours;
        rhythm.class_of(panels.left_cell(row as usize).calendar, other_hours)
    };
    rows.iter().map(class_of).collect()
}

/// A row alone in its class is its own baseline, and says nothing.
fn with_company(rows: &[u32], classes: &[u64]) -> Vec<u32> {
    let mut sizes: HashMap<u64, u32> = HashMap::new();
    for &class in classes {
        *sizes.entry(class).or_default() += 1;
    }
    let kept = rows
        .iter()
        .zip(classes)
        .filter(|(_, class)| sizes[*class] > 1);
    kept.map(|(&row, _)| row).collect()
}

/// Of all the smoothers together, counting once what several of them can fit.
fn parameters(nested: &[Smoother], crossing: &[Smoother]) -> f64 {
    let mut total = 0.0;
    let mut finer_per_class = 0.0;
    for smoother in nested.iter().rev() {
        let classes = smoother.classes as f64;
        let per_class = smoother.parameters() as f64 / classes;
        total += classes * (per_class - finer_per_class).max(0.0);
        finer_per_class = per_class.max(finer_per_class);
    }
    for smoother in crossing {
        total += smoother.parameters() as f64 - 1.0;
    }
    total
}
