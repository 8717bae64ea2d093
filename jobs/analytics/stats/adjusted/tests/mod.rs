//! Holds the adjusted result to its promises, in worlds where the truth is known.

mod worlds;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::worlds::{World, additive_worlds, normals, only, other_worlds};
use crate::analytics::stats::Method::{Kendall, Pearson, Spearman};
use crate::analytics::stats::{
    Adjusted, Caveat, Confounders, Control, Panel, PanelCell, Settings, benjamini_hochberg,
    correlate,
};
use crate::base::values::Grain;

fn p_values(results: &[Adjusted]) -> Vec<Option<f64>> {
    results.iter().map(|it| Some(it.test?.p_value)).collect()
}

fn share_below_5_percent<'a>(values: impl Iterator<Item = &'a Option<f64>>) -> f64 {
    let values: Vec<f64> = values.map(|value| value.unwrap()).collect();
    values.iter().filter(|&&value| value < 0.05).count() as f64 / values.len() as f64
}

fn adjusted(left: &Panel, right: &Panel, settings: &Settings, with: Confounders) -> Vec<Adjusted> {
    let found = correlate(left, Some(right), settings, with);
    found.into_iter().map(|it| it.adjusted).collect()
}

#[test]
fn unrelated_series_are_rarely_called_related() {
    for (name, world) in additive_worlds().into_iter().chain(other_worlds()) {
        let p_values = p_values(&world.adjusted(Spearman, 30, 1));
        let by_p = share_below_5_percent(p_values.iter());
        let by_q = share_below_5_percent(benjamini_hochberg(&p_values).iter());
        assert!(by_p <= 0.08 && by_q <= 0.01, "{name}: {by_p}, {by_q}");
    }
}

#[test]
fn planted_pairs_are_found() {
    for (name, world) in additive_worlds() {
        let planted = if world.periods < 150 { 0.9 } else { 0.4 };
        let p_values = p_values(&World { planted, ..world }.adjusted(Spearman, 20, 2));
        let found = share_below_5_percent(p_values.iter().step_by(21));
        assert!(found >= 0.9, "{name}: {found}");
    }
}

#[test]
fn pearsons_interval_covers_the_planted_value_and_agrees_with_p() {
    let mut trials = 0.0;
    let mut covered = 0.0;
    for (_, world) in additive_worlds() {
        for (seed, planted) in (0..).zip([0.1, 0.3, -0.6, 0.9]) {
            let results = World { planted, ..world }.adjusted(Pearson, 8, seed);
            for test in results.iter().step_by(9).map(|it| it.test.unwrap()) {
                trials += 1.0;
                covered += f64::from(test.low <= planted && planted <= test.high);
                assert_eq!(test.low > 0.0 || test.high < 0.0, test.p_value < 0.05);
            }
        }
    }
    assert!(
        (0.92..=0.98).contains(&(covered / trials)),
        "{covered} of {trials}"
    );
}

#[test]
fn a_common_cause_is_removed_by_naming_it() {
    let [mut left, mut right] = World {
        regions: 3,
        ..World::of(300, Grain::Day)
    }
    .draw(15, 3);
    let [weather, _] = World {
        memory: 0.5,
        ..World::of(300, Grain::Day)
    }
    .draw(1, 4);
    for values in left.measures.iter_mut().chain(&mut right.measures) {
        for (row, value) in values.iter_mut().enumerate() {
            *value += (1 + row / 300) as f64 * weather.measures[0][row % 300];
        }
    }
    let controls = [Control {
        panel: &weather,
        is_everywhere: true,
    }];
    let controlled = Confounders {
        controls: &controls,
        centres: None,
    };

    for method in [Pearson, Kendall] {
        let flagged = |with| {
            let results = adjusted(&left, &right, &only(method), with);
            share_below_5_percent(p_values(&results).iter())
        };
        assert_eq!(flagged(Confounders::default()), 1.0);
        assert!(
            flagged(controlled) < 0.1,
            "{method:?}: {}",
            flagged(controlled)
        );
    }
    let itself = adjusted(&weather, &right, &only(Pearson), controlled);
    assert_eq!(itself[0].caveat, Some(Caveat::NothingLeft));
}

#[test]
fn a_relation_shows_at_its_own_lag_alone() {
    let world = World {
        planted: 0.8,
        memory: 0.9,
        ..World::of(200, Grain::Day)
    };
    let [left, mut right] = world.draw(1, 5);
    right.measures[0].rotate_right(2);
    let settings = Settings {
        lags: vec![0, 2],
        ..only(Pearson)
    };
    let results = adjusted(&left, &right, &settings, Confounders::default());
    assert!(results[0].coefficient.unwrap().abs() < 0.25, "{results:?}");
    assert!(results[1].coefficient.unwrap() > 0.7, "{results:?}");
}

#[test]
fn what_cannot_be_tested_says_why() {
    let caveat = |world: World| world.adjusted(Pearson, 1, 6)[0].caveat;
    assert_eq!(
        caveat(World::of(12, Grain::Day)),
        Some(Caveat::TooFewPeriods)
    );
    assert_eq!(
        caveat(World::of(18, Grain::Month)),
        Some(Caveat::TooFewPeriods)
    );
    let calendar_alone = World {
        shape: |at, _| 1e9 + 5.0 * at.weekend + at.age,
        ..World::of(100, Grain::Day)
    };
    assert_eq!(caveat(calendar_alone), Some(Caveat::NothingLeft));

    let [mut left, mut right] = World::of(100, Grain::Day).draw(1, 7);
    left.measures[0][40] = 500.0;
    right.measures[0][40] = 500.0;
    let one_storm = adjusted(&left, &right, &only(Pearson), Confounders::default())[0];
    assert!(one_storm.test.unwrap().p_value > 0.05);
    assert_eq!(one_storm.caveat, Some(Caveat::FewPeriodsDominate));
}

const SIDE: usize = 15;

/// White noise on a square grid, blurred over a few cells.
fn smooth_map(random: &mut ChaCha8Rng) -> Vec<f64> {
    let blur_and_turn = |grid: Vec<f64>| {
        let blurred = |cell: usize| {
            let weight = |at: usize| (-0.08 * (at.abs_diff(cell / SIDE) as f64).powi(2)).exp();
            (0..SIDE)
                .map(|at| weight(at) * grid[cell % SIDE * SIDE + at])
                .sum()
        };
        (0..SIDE * SIDE).map(blurred).collect()
    };
    blur_and_turn(blur_and_turn(normals(random, SIDE * SIDE)))
}

#[test]
fn maps_count_their_independent_places() {
    let mut random = ChaCha8Rng::seed_from_u64(8);
    let cell = |region| PanelCell {
        region,
        step: 0,
        calendar: Default::default(),
    };
    let mut draw = || Panel {
        grain: None,
        cells: (0..(SIDE * SIDE) as u32).map(cell).collect(),
        measures: (0..30).map(|_| smooth_map(&mut random)).collect(),
    };
    let left = draw();
    let mut right = draw();
    let centre = |at: usize| Some([(at % SIDE) as f64 / 100.0, (at / SIDE) as f64 / 100.0]);
    let centres: Vec<_> = (0..SIDE * SIDE).map(centre).collect();
    let on_layer = Confounders {
        controls: &[],
        centres: Some(&centres),
    };

    let unrelated = correlate(&left, Some(&right), &only(Spearman), on_layer);
    assert!(share_below_5_percent(unrelated.iter().map(|it| &it.p_value)) > 0.6);
    let results: Vec<Adjusted> = unrelated.iter().map(|it| it.adjusted).collect();
    let flagged = share_below_5_percent(p_values(&results).iter());
    assert!(flagged <= 0.08, "{flagged}");

    for (own, other) in right
        .measures
        .iter_mut()
        .flatten()
        .zip(left.measures.concat())
    {
        *own = 0.9 * other + 0.19f64.sqrt() * *own;
    }
    let planted = p_values(&adjusted(&left, &right, &only(Spearman), on_layer));
    assert!(share_below_5_percent(planted.iter().step_by(31)) >= 0.9);

    let without_layer = adjusted(&left, &right, &only(Spearman), Confounders::default());
    assert_eq!(without_layer[0], Adjusted::untested(Caveat::NoTimeOrLayer));
}
