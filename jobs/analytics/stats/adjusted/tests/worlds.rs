//! Worlds in which the truth is known, for the tests of the adjusted result.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Poisson, StandardNormal};

use crate::analytics::stats::{
    Adjusted, CalendarPlace, Confounders, Method, Panel, PanelCell, Settings, Significance,
    correlate,
};
use crate::base::values::{DAY, Grain, Zone};

/// Monday, 3 January 2022.
const START: i64 = 18_995 * DAY;

/// How both sides' measures are drawn. Left `i` and right `j` are unrelated unless `i` is `j`.
#[derive(Clone, Copy)]
pub struct World {
    pub grain: Grain,
    pub periods: usize,
    pub regions: usize,
    /// The noise's coefficient on itself, `memory_lag` periods before.
    pub memory: f64,
    pub memory_lag: usize,
    /// The share of the noise's variance that a measure's regions have in common.
    pub common: f64,
    /// The spread of the logarithm of a volatility that all measures share.
    pub volatility: f64,
    /// The share of each measure's cells that is null.
    pub gaps: f64,
    pub planted: f64,
    /// The value, given the noise.
    pub shape: fn(&Moment, f64) -> f64,
    /// The value is then the mean of a Poisson count.
    pub is_count: bool,
}

/// What the calendar and the region do to every measure.
pub struct Moment {
    /// From 0 to 1 over the series.
    pub age: f64,
    pub weekend: f64,
    /// Waves from -1 to 1.
    pub day: f64,
    pub year: f64,
    pub length: f64,
    pub weekend_days: f64,
    pub is_month_end: bool,
    pub population: f64,
}

impl World {
    pub fn of(periods: usize, grain: Grain) -> World {
        World {
            grain,
            periods,
            regions: 1,
            memory: 0.0,
            memory_lag: 1,
            common: 0.0,
            volatility: 0.0,
            gaps: 0.0,
            planted: 0.0,
            shape: |_, noise| noise,
            is_count: false,
        }
    }

    /// The results for left `i` and right `j`, in rows of `measures`.
    pub fn adjusted(&self, method: Method, measures: usize, seed: u64) -> Vec<Adjusted> {
        let [left, right] = self.draw(measures, seed);
        let found = correlate(&left, Some(&right), &only(method), Confounders::default());
        found.into_iter().map(|it| it.adjusted).collect()
    }

    pub fn draw(&self, measures: usize, seed: u64) -> [Panel; 2] {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (cells, moments) = self.cells(&mut random);
        let mut swings = normals(&mut random, self.periods);
        for period in 1..self.periods {
            swings[period] = 0.9 * swings[period - 1] + 0.19f64.sqrt() * swings[period];
        }

        let empty = Panel {
            grain: Some(self.grain),
            cells,
            measures: Vec::new(),
        };
        let mut sides = [empty.clone(), empty];
        for _ in 0..measures {
            let left = self.noise(&mut random, &swings);
            let mut right = self.noise(&mut random, &swings);
            for (own, left) in right.iter_mut().zip(&left) {
                *own = self.planted * left + (1.0 - self.planted.powi(2)).sqrt() * *own;
            }
            for (side, noise) in sides.iter_mut().zip([left, right]) {
                let value = |(moment, noise)| self.value(&mut random, moment, noise);
                side.measures
                    .push(moments.iter().zip(noise).map(value).collect());
            }
        }
        sides
    }

    fn cells(&self, random: &mut ChaCha8Rng) -> (Vec<PanelCell>, Vec<Moment>) {
        let mut zone = Zone::new(chrono_tz::UTC);
        let mut cells = Vec::new();
        let mut moments = Vec::new();
        for (region, size) in (0..).zip(normals(random, self.regions)) {
            let mut start = zone.period_start(self.grain, START);
            for step in 0..self.periods as i64 {
                let calendar = CalendarPlace::new(&mut zone, self.grain, start);
                let days = start as f64 / DAY as f64;
                cells.push(PanelCell {
                    region,
                    step,
                    calendar,
                });
                moments.push(Moment {
                    age: step as f64 / self.periods as f64,
                    weekend: f64::from(calendar.weekday >= 5),
                    day: (TAU * days).sin(),
                    year: (TAU * days / 365.25).sin(),
                    length: f64::from(calendar.hours),
                    weekend_days: f64::from(calendar.weekend_days),
                    is_month_end: calendar.days_left_in_month == 0,
                    population: if self.regions > 1 { size.exp() } else { 1.0 },
                });
                start = zone.next_period(self.grain, start);
            }
        }
        (cells, moments)
    }

    fn noise(&self, random: &mut ChaCha8Rng, swings: &[f64]) -> Vec<f64> {
        let common = normals(random, self.periods);
        let mut all = Vec::new();
        for _ in 0..self.regions {
            let mut series = normals(random, self.periods);
            for period in 0..self.periods {
                let own = (1.0 - self.common).sqrt() * series[period];
                let shock = own + self.common.sqrt() * common[period];
                let past = period
                    .checked_sub(self.memory_lag)
                    .map_or(0.0, |at| series[at]);
                series[period] =
                    self.memory * past + shock * (self.volatility * swings[period]).exp();
            }
            all.extend(series);
        }
        all
    }

    fn value(&self, random: &mut ChaCha8Rng, moment: &Moment, noise: f64) -> f64 {
        let value = (self.shape)(moment, noise);
        if random.random_bool(self.gaps) {
            f64::NAN
        } else if self.is_count {
            random.sample(Poisson::new(value).unwrap())
        } else {
            value
        }
    }
}

pub fn normals(random: &mut ChaCha8Rng, count: usize) -> Vec<f64> {
    random.sample_iter(StandardNormal).take(count).collect()
}

pub fn only(method: Method) -> Settings {
    Settings {
        methods: vec![method],
        min_overlap: 10,
        lags: vec![0],
        deseasonalize: Vec::new(),
        significance: Significance::Analytic,
    }
}

/// Worlds of noise alone, or of noise added to something shared. The correlation of the noise is
/// then what Pearson's adjusted coefficient estimates.
#[rustfmt::skip]
pub fn additive_worlds() -> Vec<(&'static str, World)> {
    let days = |count| World::of(count, Grain::Day);
    let hours = |count| World::of(count, Grain::Hour);
    let months = |count| World::of(count, Grain::Month);
    let seasons = |at: &Moment, noise| noise + 3.0 * at.age + 1.5 * at.weekend + 2.0 * at.year;
    let rush = |at: &Moment, noise| noise + 3.0 * at.day * (1.0 - 0.6 * at.weekend);
    vec![
        ("white noise", days(365)),
        ("memory", World { memory: 0.9, ..days(365) }),
        ("random walks", World { memory: 1.0, ..days(365) }),
        ("last week's echo", World { memory: 0.5, memory_lag: 7, ..days(730) }),
        ("trend, week and year", World { shape: seasons, ..days(730) }),
        ("gaps", World { shape: seasons, gaps: 0.25, ..days(365) }),
        ("a month of days", World { shape: seasons, ..days(31) }),
        ("two months with memory", World { shape: seasons, memory: 0.8, ..days(60) }),
        ("shared volatility", World { volatility: 0.8, ..days(365) }),
        ("regions under one sky", World { regions: 8, common: 0.7, memory: 0.6, ..days(120) }),
        ("many regions, few days", World { regions: 40, shape: seasons, ..days(28) }),
        ("a week of hours", World { shape: rush, memory: 0.7, ..hours(168) }),
        ("six weeks of hours", World { shape: rush, memory: 0.7, ..hours(1008) }),
        ("a day of minutes", World { shape: rush, memory: 0.5, ..World::of(288, Grain::Minutes(5)) }),
        ("three years of weeks", World { shape: seasons, memory: 0.5, ..World::of(156, Grain::Week) }),
        ("four years of months", World { shape: seasons, ..months(48) }),
        ("monthly random walks", World { memory: 1.0, ..months(120) }),
        ("thirty years", World { shape: seasons, memory: 0.7, ..World::of(30, Grain::Year) }),
    ]
}

#[rustfmt::skip]
pub fn other_worlds() -> Vec<(&'static str, World)> {
    let days = |count| World::of(count, Grain::Day);
    let counts = |shape, world| World { shape, is_count: true, ..world };
    let growth = |at: &Moment, noise: f64| {
        (3.0 * at.age + 0.3 * at.year - 0.4 * at.weekend + 0.1 * noise).exp()
    };
    let steep = |at: &Moment, noise| noise + 600.0 * at.age;
    let places = World { regions: 12, ..days(120) };
    vec![
        ("growth", World { shape: growth, ..days(730) }),
        ("a quarter of growth", World { shape: growth, ..days(90) }),
        ("monthly growth", World { shape: growth, ..World::of(60, Grain::Month) }),
        ("growing counts", counts(|at, _| (3.0 + 3.0 * at.age - 0.4 * at.weekend).exp(), days(365))),
        ("counts by population", counts(|at, _| 20.0 * at.population, places)),
        ("sparse counts", counts(|at, _| 0.2 * at.population, places)),
        ("rare events", counts(|_, _| 0.03, days(730))),
        ("sparse rush hours", counts(|at, _| 0.1 * (1.01 + at.day), World::of(720, Grain::Hour))),
        ("lengths of months", counts(|at, _| 400.0 * at.length, World::of(120, Grain::Month))),
        ("working days", counts(|at, _| 1e3 * (at.length / 24.0 - at.weekend_days), World::of(72, Grain::Month))),
        ("shops that open late", counts(|at, _| if at.age < at.population / 6.0 { 1e-9 } else { 30.0 }, places)),
        ("month ends", World { shape: |at, noise| noise + 9.0 * f64::from(at.is_month_end), ..days(500) }),
        ("a strong season", World { shape: |at, noise| noise + 30.0 * at.year + 5.0 * at.weekend, ..days(1095) }),
        ("a steep trend in days", World { shape: steep, ..days(1500) }),
        ("a steep trend in weeks", World { shape: steep, ..World::of(260, Grain::Week) }),
        ("a steep trend in months", World { shape: |at, noise| noise + 400.0 * at.age, ..World::of(240, Grain::Month) }),
        ("wild volatility", World { volatility: 2.5, ..days(120) }),
        ("heavy tails", World { shape: |_, noise| (2.0 * noise).exp(), ..days(120) }),
    ]
}
