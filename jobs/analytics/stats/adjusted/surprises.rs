//! What neither its baseline nor its own past foretells of a measure.

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::BooleanBuffer;
use rayon::prelude::*;

use super::baseline::Baseline;
use super::panel_pair::PanelPair;
use super::rhythms::cycles;
use super::scores::{Scale, gather};
use super::stretches::TimeOrder;
use super::whiten::whiten;
use crate::analytics::stats::measure::AlignedMeasure;
use crate::analytics::stats::products::dot;
use crate::base::values::Grain;

/// Residuals were smooth if whitening has left less than this share of their variance.
const SMOOTH: f64 = 0.85;

/// What all the measures of two panels share.
pub struct Timeline<'a> {
    panels: PanelPair<'a>,
    grain: Grain,
    scale: Scale,
    controls: Vec<Vec<f64>>,
    /// For each region, its rows that are whole periods and have every control.
    pub regions: Vec<Vec<u32>>,
    pub order: TimeOrder,
}

/// The regions' baselines, on one choice of rows.
pub struct Baselines<'a> {
    timeline: &'a Timeline<'a>,
    regions: Vec<Option<Baseline>>,
    freedom: f64,
    /// By position in time.
    pub present: BooleanBuffer,
}

pub struct Surprises {
    /// Of the measure, in its panel.
    pub position: usize,
    /// By position in time, and 0 where it has none.
    pub values: Vec<f64>,
    /// For each region, its share of the squares over the root of its rows.
    pub region_spreads: Vec<f64>,
}

impl<'a> Timeline<'a> {
    pub fn new(panels: PanelPair<'a>, grain: Grain, scale: Scale) -> Timeline<'a> {
        let mut controls = panels.control_columns();
        if matches!(grain, Grain::Month | Grain::Quarter) {
            controls.extend(panels.weekend_columns());
        }
        let is_usable = |row: usize| {
            !panels.is_at_an_end(row) && controls.iter().all(|control| control[row].is_finite())
        };
        let rows: Vec<u32> = (0..panels.rows() as u32)
            .filter(|&row| is_usable(row as usize))
            .collect();
        let region_of = |row: &u32| panels.alignment.regions[*row as usize];
        let regions = rows.chunk_by(|a, b| region_of(a) == region_of(b));
        Timeline {
            regions: regions.map(<[u32]>::to_vec).collect(),
            order: TimeOrder::new(&panels),
            panels,
            grain,
            scale,
            controls,
        }
    }

    pub fn baselines(&self, has_value: &BooleanBuffer) -> Baselines<'_> {
        let baseline_of = |rows: &Vec<u32>| {
            let mut rows = rows.clone();
            rows.retain(|&row| has_value.value(row as usize));
            Baseline::new(&self.panels, self.grain, rows, &self.controls, self.scale)
        };
        let regions: Vec<Option<Baseline>> = self.regions.par_iter().map(baseline_of).collect();

        let mut present = BooleanBufferBuilder::new(self.panels.rows());
        present.append_n(self.panels.rows(), false);
        for &row in regions.iter().flatten().flat_map(|it| &it.rows) {
            present.set_bit(self.order.positions[row as usize] as usize, true);
        }
        Baselines {
            timeline: self,
            freedom: regions.iter().flatten().map(|it| it.freedom).sum(),
            regions,
            present: present.finish(),
        }
    }
}

impl Baselines<'_> {
    /// The share of the cells' degrees of freedom that they leave.
    pub fn free_share(&self) -> f64 {
        self.freedom / self.present.count_set_bits().max(1) as f64
    }

    /// Of the measures at `positions`.
    pub fn surprises(&self, measures: &[AlignedMeasure], positions: &[usize]) -> Vec<Surprises> {
        let of_one = |&position: &usize| self.of_measure(position, &measures[position]);
        positions.par_iter().map(of_one).collect()
    }

    /// For each region, on the rows of its baseline.
    fn scores(&self, measure: &AlignedMeasure) -> Vec<Vec<f64>> {
        let scale = self.timeline.scale;
        let regions: Vec<&[u32]> = self.regions.iter().map(rows_of).collect();
        if scale == Scale::Ranks {
            return measure.levels().rank_shares_within(&regions);
        }
        let unit = scale.unit_of(&measure.values);
        let scores_in = |rows| scale.scores(gather(&measure.values, rows), unit);
        regions.into_iter().map(scores_in).collect()
    }

    fn of_measure(&self, position: usize, measure: &AlignedMeasure) -> Surprises {
        let timeline = self.timeline;
        let mut regions = self.scores(measure);
        for (scores, baseline) in regions.iter_mut().zip(&self.regions) {
            if let Some(baseline) = baseline {
                *scores = baseline.residuals(scores, &measure.values);
            }
        }

        let squares = |regions: &[Vec<f64>]| regions.iter().map(|it| dot(it, it)).sum::<f64>();
        let unwhitened = squares(&regions);
        whiten(&mut regions, self.freedom, &cycles(timeline.grain));
        if squares(&regions) < SMOOTH * unwhitened {
            for (whitened, baseline) in regions.iter_mut().zip(&self.regions) {
                if let Some(baseline) = baseline {
                    baseline.remove_rhythms(whitened);
                }
            }
        }

        let mut values = vec![0.0; measure.values.len()];
        for (baseline, surprises) in self.regions.iter().zip(&regions) {
            for (&row, &surprise) in rows_of(baseline).iter().zip(surprises) {
                values[timeline.order.positions[row as usize] as usize] = surprise;
            }
        }

        let total = dot(&values, &values).max(f64::MIN_POSITIVE);
        let spread = |own: &Vec<f64>| dot(own, own) / total / (own.len().max(1) as f64).sqrt();
        Surprises {
            position,
            values,
            region_spreads: regions.iter().map(spread).collect(),
        }
    }
}

fn rows_of(baseline: &Option<Baseline>) -> &[u32] {
    baseline.as_ref().map_or(&[], |it| &it.rows)
}
