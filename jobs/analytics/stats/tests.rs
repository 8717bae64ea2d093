//! Holds the methods against SciPy, their definitions and chance.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Method::{Extremes, Kendall, Pearson, Spearman};
use super::tails::{correlation_p, poisson_difference_p};
use super::{
    CalendarPlace, Confounders, Correlation, Method, Panel, PanelCell, Season, Settings,
    Significance, benjamini_hochberg,
};
use crate::base::values::Grain;

fn correlate(left: &Panel, right: Option<&Panel>, settings: &Settings) -> Vec<Correlation> {
    super::correlate(left, right, settings, Confounders::default())
}

const SHIFT: Significance = Significance::Shift {
    shifts: 999,
    seed: 0,
};

/// Hourly cells, shared equally among `regions`.
fn panel(regions: usize, measures: Vec<Vec<f64>>) -> Panel {
    let steps = measures[0].len() / regions;
    let cell = |region, step| PanelCell {
        region,
        step,
        calendar: CalendarPlace {
            minute_of_day: (step % 24 * 60) as u16,
            weekday: (step / 24 % 7) as u8,
            ..CalendarPlace::default()
        },
    };
    let cells = (0..regions as u32)
        .flat_map(|region| (0..steps as i64).map(move |step| cell(region, step)));
    Panel {
        grain: Some(Grain::Hour),
        cells: cells.collect(),
        measures,
    }
}

fn settings(methods: &[Method], significance: Significance) -> Settings {
    Settings {
        methods: methods.to_vec(),
        min_overlap: 2,
        lags: vec![0],
        deseasonalize: Vec::new(),
        significance,
    }
}

fn one(method: Method, significance: Significance, left: &[f64], right: &[f64]) -> Correlation {
    correlate(
        &panel(1, vec![left.to_vec(), right.to_vec()]),
        None,
        &settings(&[method], significance),
    )
    .remove(0)
}

#[track_caller]
fn assert_close(found: Option<f64>, expected: f64) {
    assert!(
        (found.unwrap() - expected).abs() <= 1e-9 * expected.abs() + 1e-300,
        "{found:?} is not {expected}"
    );
}

fn noise(random: &mut ChaCha8Rng, length: usize) -> Vec<f64> {
    random.sample_iter(StandardNormal).take(length).collect()
}

/// A stationary AR(1) series.
fn drift(random: &mut ChaCha8Rng, length: usize) -> Vec<f64> {
    let mut series = noise(random, length);
    for t in 1..length {
        series[t] = 0.9 * series[t - 1] + 0.19f64.sqrt() * series[t];
    }
    series
}

#[test]
fn values_agree_with_scipy() {
    let tied = (
        [1.0, 1.0, 1.0, 2.0, 3.0, 7.0, 4.0],
        [4.0, 3.0, 2.0, 2.0, 4.0, 3.0, 1.0],
    );
    let untied = (
        [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0],
        [2.0, 1.0, 4.0, 7.0, 3.0, 6.0, 5.0],
    );
    for (method, (left, right), coefficient, p_value) in [
        (Spearman, tied, -0.19048482944, 0.682457622803),
        (Pearson, tied, -0.10628143343, 0.820588345449),
        (Kendall, tied, -0.166666666667, 0.626927779426),
        (Spearman, untied, 0.642857142857, 0.119392373427),
        (Pearson, untied, 0.642857142857, 0.119392373427),
        (Kendall, untied, 0.428571428571, 0.238888888889),
    ] {
        let finding = one(method, Significance::Analytic, &left, &right);
        assert_close(finding.coefficient, coefficient);
        assert_close(finding.p_value, p_value);
    }
}

#[test]
fn far_tails_agree_with_scipy() {
    assert_close(correlation_p(0.9, 500.0), 1.93282682775e-182);
    assert_close(correlation_p(0.1, 100000.0), 1.44957259294e-220);
    assert_close(correlation_p(1e-08, 1000.0), 0.99999974775);
    assert_close(Some(poisson_difference_p(2, 0.03, 0.05)), 0.0015937512141);
    // Summed from `poisson.pmf` and `poisson.sf`, because `skellam.sf` loses this tail.
    assert_close(
        Some(poisson_difference_p(90, 20.0, 5.0)),
        4.404019975308e-32,
    );
    let sorted: Vec<f64> = (0..50).map(f64::from).collect();
    assert_close(
        one(Kendall, Significance::Analytic, &sorted, &sorted).p_value,
        2.0 / (1..=50).map(f64::from).product::<f64>(),
    );
}

/// The score of the difference within each pair of rows.
fn differences(method: Method, values: &[f64]) -> Vec<f64> {
    let sign = |a: f64, b: f64| f64::from(a > b) - f64::from(a < b);
    let rank = |&a: &f64| values.iter().map(|&b| sign(a, b)).sum::<f64>();
    let scores: Vec<f64> = if method == Spearman {
        values.iter().map(rank).collect()
    } else {
        values.to_vec()
    };

    let mut differences = Vec::new();
    for &a in &scores {
        for &b in &scores {
            differences.push(if method == Kendall { sign(a, b) } else { a - b });
        }
    }
    differences
}

/// All three methods are a cosine between such differences (Daniels' general coefficient).
fn naive(method: Method, left: &[f64], right: &[f64]) -> f64 {
    let left = differences(method, left);
    let right = differences(method, right);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    dot(&left, &right) / (dot(&left, &left) * dot(&right, &right)).sqrt()
}

/// Columns with ties, both zeros, values a double apart, and nulls that are shared, scattered or
/// absent.
fn untidy(random: &mut ChaCha8Rng, columns: usize, length: usize) -> Panel {
    let mut measures = Vec::new();
    for column in 0..columns {
        let mut values = noise(random, length);
        for (row, value) in values.iter_mut().enumerate() {
            *value = match (column % 4, column % 3) {
                (1, _) if row % 7 == 0 => f64::NAN,
                (2, _) if random.random_bool(0.2) => [f64::NAN, f64::INFINITY][row % 2],
                (_, 0) => value.round(),
                (_, 1) if row % 2 == 0 => 1.0 + value.round() * f64::EPSILON,
                _ => *value,
            };
        }
        measures.push(values);
    }
    panel(1, measures)
}

#[test]
fn coefficients_agree_with_their_definitions() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let left = untidy(&mut random, 6, 61);
    let right = untidy(&mut random, 5, 50);
    let settings = Settings {
        lags: vec![0, 3],
        ..settings(&[Spearman, Pearson, Kendall], Significance::Analytic)
    };
    for (other, pairs) in [(Some(&right), 30), (None, 15)] {
        let findings = correlate(&left, other, &settings);
        assert_eq!(findings.len(), pairs * 6);
        for finding in findings {
            let later = &other.unwrap_or(&left).measures[finding.right][finding.lag as usize..];
            let rows = left.measures[finding.left].iter().zip(later);
            let (a, b): (Vec<f64>, Vec<f64>) =
                rows.filter(|(a, b)| a.is_finite() && b.is_finite()).unzip();
            assert_eq!(finding.n, a.len() as u64);
            assert!(
                (finding.coefficient.unwrap() - naive(finding.method, &a, &b)).abs() < 1e-12,
                "{finding:?}"
            );
        }
    }
}

#[test]
fn a_finding_depends_on_neither_other_measures_nor_threads() {
    let all = untidy(&mut ChaCha8Rng::seed_from_u64(1), 54, 601);
    let plain = settings(&[Spearman, Pearson], Significance::Analytic);
    let together = correlate(&all, None, &plain);
    let one_thread = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .unwrap();
    let no_shifts = Significance::Shift { shifts: 0, seed: 0 };
    for finding in together.iter().step_by(13) {
        let left = &all.measures[finding.left];
        let right = &all.measures[finding.right];
        let alone = one_thread.install(|| one(finding.method, Significance::Analytic, left, right));
        assert_eq!(
            (alone.coefficient, alone.p_value),
            (finding.coefficient, finding.p_value)
        );
        assert_eq!(
            one(finding.method, no_shifts, left, right).coefficient,
            finding.coefficient
        );
    }
}

#[test]
fn pearson_ignores_offset_and_scale() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let left: Vec<f64> = noise(&mut random, 200)
        .iter()
        .map(|value| (value * 64.0).round() / 64.0)
        .collect();
    let right = noise(&mut random, 200);
    for (offset, scale) in [(1e9, 1.0), (0.0, 1e307), (0.0, 1e-300)] {
        let moved: Vec<f64> = left.iter().map(|value| value * scale + offset).collect();
        assert_close(
            one(Pearson, Significance::Analytic, &moved, &right).coefficient,
            naive(Pearson, &left, &right),
        );
    }
}

#[test]
fn undefined_pairs_are_returned_with_nulls() {
    let varied: Vec<f64> = (0..12).map(|row| f64::from(row).exp()).collect();
    let short = varied
        .iter()
        .map(|&value| if value > 10.0 { value } else { f64::NAN })
        .collect();
    let left = panel(1, vec![vec![0.1; 12], short, vec![f64::NAN; 12]]);
    for significance in [Significance::Analytic, SHIFT] {
        let methods = [Spearman, Pearson, Kendall, Extremes];
        let settings = Settings {
            min_overlap: 10,
            lags: vec![0, i64::MAX],
            ..settings(&methods, significance)
        };
        let findings = correlate(&left, Some(&panel(1, vec![varied.clone()])), &settings);
        assert_eq!(
            findings
                .iter()
                .step_by(4)
                .map(|finding| finding.n)
                .collect::<Vec<_>>(),
            [12, 0, 9, 0, 0, 0]
        );
        assert!(
            findings
                .iter()
                .all(|finding| finding.coefficient.is_none() && finding.p_value.is_none())
        );
    }
}

#[test]
fn lags_follow_time_across_gaps_and_stay_in_their_region() {
    let values = noise(&mut ChaCha8Rng::seed_from_u64(3), 40);
    let left = panel(2, vec![values.clone()]);
    let mut right = panel(2, vec![values]);
    for cell in &mut right.cells {
        cell.step += 2;
    }
    right.cells.remove(5);
    right.measures[0].remove(5);
    let findings = correlate(
        &left,
        Some(&right),
        &Settings {
            lags: vec![2, -2],
            ..settings(&[Pearson], SHIFT)
        },
    );
    assert_eq!(
        (findings[0].n, findings[0].coefficient, findings[0].p_value),
        (39, Some(1.0), Some(0.05))
    );
    assert_eq!(findings[1].n, 31);
}

/// The share of `pairs` independent pairs with a p-value of at most 0.05.
fn flagged(
    pairs: u32,
    regions: usize,
    settings: &Settings,
    series: impl Fn(&mut ChaCha8Rng) -> Vec<f64>,
) -> f64 {
    let mut random = ChaCha8Rng::seed_from_u64(4);
    let mut hits = 0;
    for _ in 0..pairs {
        let panel = panel(regions, vec![series(&mut random), series(&mut random)]);
        if correlate(&panel, None, settings)[0].p_value.unwrap() <= 0.05 {
            hits += 1;
        }
    }
    f64::from(hits) / f64::from(pairs)
}

#[test]
fn the_shift_test_is_calibrated_where_the_plain_one_is_not() {
    let single = |random: &mut ChaCha8Rng| drift(random, 120);
    let plain = settings(&[Spearman], Significance::Analytic);
    assert!(flagged(500, 1, &plain, single) > 0.35);

    let shifting = |method, shifts| settings(&[method], Significance::Shift { shifts, seed: 1 });
    for shifts in [39, 999] {
        let share = flagged(500, 1, &shifting(Spearman, shifts), single);
        assert!((0.025..0.085).contains(&share), "{share}");
    }

    let under_one_sky = |random: &mut ChaCha8Rng| drift(random, 120).repeat(4);
    let share = flagged(300, 4, &shifting(Pearson, 39), under_one_sky);
    assert!((0.02..0.09).contains(&share), "{share}");
}

#[test]
fn a_shared_rhythm_is_removed_and_its_means_are_paid_for() {
    let rhythm = |random: &mut ChaCha8Rng| {
        let rush = |row: usize| (row % 24 * (1 + row / 48)) as f64;
        noise(random, 96)
            .iter()
            .enumerate()
            .map(|(row, value)| value + rush(row))
            .collect()
    };
    let plain = settings(&[Pearson], Significance::Analytic);
    assert_eq!(flagged(10, 2, &plain, rhythm), 1.0);
    let adjusted = Settings {
        deseasonalize: vec![Season::HourOfDay, Season::Region],
        ..plain
    };
    let share = flagged(500, 2, &adjusted, rhythm);
    assert!((0.025..0.08).contains(&share), "{share}");

    let only_rhythm: Vec<f64> = (0..72).map(|row| f64::from(row % 24) * 0.1).collect();
    assert_eq!(
        correlate(&panel(1, vec![only_rhythm; 2]), None, &adjusted)[0].coefficient,
        None
    );
}

#[test]
fn two_storms_show_in_extremes_and_not_in_pearson() {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let mut wind = noise(&mut random, 365);
    let mut trips = noise(&mut random, 365);
    for day in [40, 300] {
        wind[day] = 4.0;
        trips[day] = -4.0;
    }
    let pearson = one(Pearson, Significance::Analytic, &wind, &trips);
    assert!(pearson.coefficient.unwrap().abs() < 0.15);
    for significance in [Significance::Analytic, SHIFT] {
        let finding = one(Extremes, significance, &wind, &trips);
        assert!(
            finding.coefficient == Some(-1.0) && finding.p_value.unwrap() < 0.01,
            "{finding:?}"
        );
    }
}

#[test]
fn extremes_are_judged_within_each_region() {
    let series = |spikes: &[(usize, f64)]| {
        let mut values: Vec<f64> = (0..60)
            .map(|row| f64::from(row % 3 + row / 30 * 1000))
            .collect();
        for &(row, spike) in spikes {
            values[row] += spike;
        }
        values
    };
    let left = series(&[(1, 20.0), (2, -20.0), (35, 20.0), (40, 20.0)]);
    let right = series(&[(1, 20.0), (2, -20.0), (35, -20.0), (50, 20.0), (51, 20.0)]);
    let findings = correlate(
        &panel(2, vec![left, right, series(&[(9, 20.0)])]),
        None,
        &settings(&[Extremes], SHIFT),
    );
    assert_close(findings[0].coefficient, 1.0 / 3.0);
    assert_close(findings[0].strength, 2.0 * 3.0 / 9.0);
    assert_eq!(
        (findings[1].coefficient, findings[1].p_value),
        (Some(0.0), Some(1.0))
    );
}

#[test]
fn q_values_are_monotone_and_skip_nulls() {
    let q_values = benjamini_hochberg(&[Some(0.04), None, Some(0.01), Some(0.03), Some(0.9)]);
    assert_eq!(q_values[1], None);
    for (found, expected) in q_values
        .into_iter()
        .flatten()
        .zip([0.16 / 3.0, 0.04, 0.16 / 3.0, 0.9])
    {
        assert_close(Some(found), expected);
    }
}

#[test]
fn tied_zeros_and_skewed_amounts_make_no_rank_correlation() {
    // Ten regions of 96 hours, each twice as busy as the one before.
    let size = |row: usize| 2f64.powi((row / 96) as i32);
    let sparse = |random: &mut ChaCha8Rng| {
        let count = |row| f64::from(random.random_bool(size(row) / 1000.0));
        (0..960).map(count).collect()
    };
    let skewed = |random: &mut ChaCha8Rng| {
        let amounts = noise(random, 960).into_iter().enumerate();
        amounts
            .map(|(row, value)| size(row) * (2.0 * value).exp())
            .collect()
    };
    for method in [Spearman, Kendall] {
        let settings = Settings {
            deseasonalize: vec![Season::Region],
            ..settings(&[method], Significance::Analytic)
        };
        for share in [
            flagged(100, 10, &settings, sparse),
            flagged(100, 10, &settings, skewed),
        ] {
            assert!(share <= 0.1, "{method:?}: {share}");
        }
    }
}

#[test]
fn the_shift_test_is_not_fooled_by_a_rhythm_that_does_not_fit_the_length() {
    let rhythm = |random: &mut ChaCha8Rng| {
        let hours = noise(random, 107).into_iter().enumerate();
        hours
            .map(|(row, value)| value + 3.0 * f64::from(row % 24 > 16))
            .collect()
    };
    let share = flagged(200, 1, &settings(&[Spearman], SHIFT), rhythm);
    assert!(share <= 0.09, "{share}");
}
