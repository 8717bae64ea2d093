//! Holds the point index, the overlay and the outlines against plainer ways and known areas.

use arrow::array::{Array, Float64Array};
use geo::{Coord, Intersects, LineString, Polygon};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::part::rings;
use super::{Overlap, RegionSet, RegionSetOptions, area_shares};
use crate::base::error::Kind;

fn feature(id: &str, polygon: &Polygon) -> serde_json::Value {
    let pairs = |ring: &LineString| ring.coords().map(Coord::x_y).collect();
    let rings: Vec<Vec<_>> = rings(polygon).map(pairs).collect();
    json!({"type": "Feature", "id": id, "geometry": {"type": "Polygon", "coordinates": rings}})
}

fn region_set(regions: &[(impl AsRef<str>, Polygon)], overlap: Overlap) -> RegionSet {
    let features = regions
        .iter()
        .map(|(id, polygon)| feature(id.as_ref(), polygon));
    let text =
        json!({"type": "FeatureCollection", "features": features.collect::<Vec<_>>()}).to_string();
    RegionSet::read(
        "test.geojson",
        text.as_bytes(),
        &|_| Ok(None),
        &RegionSetOptions {
            overlap,
            ..RegionSetOptions::default()
        },
    )
    .unwrap()
}

fn shape(corners: &[(f64, f64)]) -> Polygon {
    Polygon::new(corners.to_vec().into(), Vec::new())
}

fn rectangle(west: f64, south: f64, east: f64, north: f64) -> Polygon {
    shape(&[(west, south), (east, south), (east, north), (west, north)])
}

/// The id at each (lon, lat), or `-`.
pub fn ids_at(region_set: &RegionSet, points: &[(f64, f64)]) -> Vec<String> {
    let (lon, lat): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
    region_set
        .locate(&lat.into(), &lon.into())
        .iter()
        .map(|id| id.unwrap_or("-").to_string())
        .collect()
}

/// A ring round `centre` that never crosses itself, unless `snap` makes it.
fn star(
    random: &mut ChaCha8Rng,
    centre: Coord,
    radii: (f64, f64),
    snap: impl Fn(f64) -> f64,
) -> LineString {
    let corners = random.random_range(8..60);
    let mut ring = Vec::new();
    for corner in 0..corners {
        let angle = f64::from(corner) / f64::from(corners) * std::f64::consts::TAU;
        let (sine, cosine) = angle.sin_cos();
        let radius = random.random_range(radii.0..radii.1);
        ring.push((
            snap(centre.x + radius * cosine),
            snap(centre.y + radius * sine),
        ));
    }
    ring.into()
}

fn overlapping_stars(random: &mut ChaCha8Rng, snap: impl Fn(f64) -> f64) -> Vec<(String, Polygon)> {
    let mut stars = Vec::new();
    for number in 0..8 {
        let centre = Coord {
            x: random.random_range(-8.0..8.0),
            y: random.random_range(-8.0..8.0),
        };
        let hole = star(random, centre, (0.7, 1.5), &snap);
        let outer = star(random, centre, (3.0, 7.0), &snap);
        let id = format!("a name too long for a view {}", number % 6);
        stars.push((id, Polygon::new(outer, vec![hole])));
    }
    stars
}

/// Corners, points on edges, their neighbours one double away, and points level with a corner.
fn awkward_points(random: &mut ChaCha8Rng, regions: &[(String, Polygon)]) -> Vec<(f64, f64)> {
    let mut points = Vec::new();
    for edge in regions
        .iter()
        .flat_map(|(_, polygon)| rings(polygon))
        .flat_map(LineString::lines)
    {
        let corner = edge.start;
        let middle = (edge.start + edge.end) / 2.0;
        let near = random.random_range(-0.02..0.02);
        let far = random.random_range(-16.0..16.0);
        points.extend([
            corner.x_y(),
            middle.x_y(),
            (middle.x, middle.y.next_up()),
            (corner.x.next_down(), corner.y),
        ]);
        points.extend([
            (corner.x + near, corner.y),
            (middle.x, middle.y + near),
            (far, corner.y),
        ]);
    }
    // Exact predicates do not hold where a product underflows.
    points.retain(|(x, y)| !x.is_subnormal() && !y.is_subnormal());
    points
}

#[test]
fn the_grid_agrees_with_a_plain_search() {
    for seed in 0..6 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        // On a lattice, edges are level, upright or shared, and their midpoints lie exactly on
        // them.
        let snap = |value: f64| {
            if seed % 2 == 0 {
                value
            } else {
                (value * 8.0).round() / 8.0
            }
        };
        let mut regions = overlapping_stars(&mut random, snap);
        match seed / 2 {
            // A far island makes the grid deep.
            1 => regions.push(("far".to_string(), rectangle(170.0, 80.0, 171.0, 81.0))),
            // This extent is 2 ^ 24 - 1 units of 2 ^ -19 degrees, which puts the lattice on the
            // borders of cells.
            2 => regions.push((
                "all".to_string(),
                rectangle(-16.0, -16.0, 16.0 - 2f64.powi(-19), 16.0 - 2f64.powi(-19)),
            )),
            _ => {}
        }
        let points = awkward_points(&mut random, &regions);
        let found = ids_at(&region_set(&regions, Overlap::First), &points);
        for (&(x, y), found) in points.iter().zip(found) {
            let point = Coord { x, y };
            let plain = regions
                .iter()
                .find(|(_, polygon)| polygon.intersects(&point))
                .map_or("-", |(id, _)| id);
            assert_eq!(found, plain, "seed {seed} at {point:?}");
        }
    }
}

#[test]
fn edges_that_lie_on_one_another_do_not_split_cells_for_ever() {
    let copies: Vec<_> = (0..40)
        .map(|id| (id.to_string(), shape(&[(0.0, 0.0), (1.0, 0.0), (1.0, 1.0)])))
        .collect();
    let points = [(0.5, 0.5), (0.5, 0.5f64.next_up()), (0.7, 0.2)];
    assert_eq!(
        ids_at(&region_set(&copies, Overlap::First), &points),
        ["0", "-", "0"]
    );
}

#[test]
fn missing_and_impossible_points_are_nowhere() {
    let lat = Float64Array::from(vec![
        Some(9.0),
        Some(0.5),
        None,
        Some(f64::NAN),
        Some(0.5),
        Some(91.0),
        Some(0.5),
    ]);
    let lon = Float64Array::from(vec![
        None,
        Some(0.5),
        Some(0.5),
        Some(0.5),
        None,
        Some(0.5),
        Some(f64::INFINITY),
    ]);
    for region_set in [
        region_set(&[("a", rectangle(-1.0, -1.0, 1.0, 1.0))], Overlap::First),
        RegionSet::h3(3).unwrap(),
    ] {
        let found = region_set.locate(&lat.slice(1, 6), &lon.slice(1, 6));
        assert_eq!(
            (found.len(), found.null_count(), found.is_valid(0)),
            (6, 5, true)
        );
    }
}

#[test]
fn h3_gives_cell_ids() {
    assert_eq!(
        ids_at(&RegionSet::h3(7).unwrap(), &[(-122.0553238, 37.3615593)]),
        ["87283472bffffff"]
    );
    assert_eq!(RegionSet::h3(16).unwrap_err().kind, Kind::Usage);
    assert_eq!(
        area_shares(&RegionSet::h3(1).unwrap(), &RegionSet::h3(2).unwrap())
            .unwrap_err()
            .kind,
        Kind::Usage
    );
}

#[test]
fn hidden_regions_are_named_and_smallest_shows_them() {
    let regions = [
        ("west", rectangle(0.0, 0.0, 4.0, 4.0)),
        ("east", rectangle(4.0, 0.0, 8.0, 4.0)),
        ("tower", rectangle(1.0, 1.0, 2.0, 2.0)),
        ("bridge", rectangle(3.0, 1.0, 5.0, 2.0)),
        ("pier", rectangle(6.0, 1.0, 7.0, 4.1)),
    ];
    let first = region_set(&regions, Overlap::First);
    let smallest = region_set(&regions, Overlap::Smallest);
    let warning = first.warnings().join("\n");
    assert!(
        warning.starts_with("2 regions") && warning.contains("(tower, bridge)"),
        "{warning}"
    );
    assert!(warning.contains("overlap: smallest") && smallest.warnings().is_empty());
    assert_eq!(ids_at(&first, &[(1.5, 1.5), (4.0, 3.0)]), ["west", "west"]);
    assert_eq!(
        ids_at(&smallest, &[(1.5, 1.5), (4.0, 3.0)]),
        ["tower", "west"]
    );
}

#[test]
fn a_region_set_survives_json() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let regions = overlapping_stars(&mut random, |value| value);
    let sent = region_set(&regions, Overlap::Smallest);
    let json = serde_json::to_string(&sent).unwrap();
    let points = awkward_points(&mut random, &regions);
    assert_eq!(
        ids_at(&serde_json::from_str(&json).unwrap(), &points),
        ids_at(&sent, &points)
    );

    let damaged = json.replace("\"parts\":[[", "\"parts\":[[0,[99999999999]],[");
    assert!(serde_json::from_str::<RegionSet>(&damaged).is_err());
}

#[test]
fn outlines_fit_their_budget_and_keep_every_region() {
    let region_set = region_set(
        &overlapping_stars(&mut ChaCha8Rng::seed_from_u64(2), |value| value),
        Overlap::First,
    );
    let points = |most| {
        region_set
            .outlines(most)
            .iter()
            .flat_map(|(_, rings)| rings)
            .map(Vec::len)
            .sum::<usize>()
    };
    assert!((50..=100).contains(&points(100)) && points(usize::MAX) > 100);
    assert_eq!(
        region_set
            .outlines(0)
            .iter()
            .filter(|(_, rings)| rings[0].len() >= 4)
            .count(),
        6
    );
}

fn assert_shares(
    sources: &RegionSet,
    targets: &RegionSet,
    expected: &[(&str, &str, f64)],
    tolerance: f64,
) {
    let shares = area_shares(sources, targets).unwrap();
    assert_eq!(shares.len(), expected.len(), "{shares:?}");
    for (found, &(source, target, share)) in shares.iter().zip(expected) {
        assert!(
            found.source == source
                && found.target == target
                && (found.share - share).abs() <= tolerance,
            "{found:?}"
        );
    }
}

#[test]
fn shares_are_of_area_on_the_ellipsoid() {
    let band = region_set(&[("band", rectangle(0.0, 0.0, 10.0, 60.0))], Overlap::First);
    let south = region_set(
        &[("south", rectangle(-5.0, -5.0, 15.0, 30.0))],
        Overlap::First,
    );
    // The ratio of the northings of 30 and 60 degrees in EPSG:6933, a cylindrical equal-area
    // projection.
    assert_shares(
        &band,
        &south,
        &[("band", "south", 3_658_789.32 / 6_351_419.997)],
        1e-7,
    );
}

#[test]
fn a_source_on_a_sloping_border_is_wholly_on_its_side() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let start = (-80.1, 35.3);
    let end = (-70.7, 44.9);
    let halves = [
        ("above", shape(&[start, end, (start.0, end.1)])),
        ("below", shape(&[start, end, (end.0, start.1)])),
    ];
    let targets = region_set(&halves, Overlap::First);
    for size in [1e-6, 1e-4, 1e-2, 0.3].repeat(10) {
        let along: f64 = random.random_range(0.1..0.6);
        let [a, b] = [along, along + size].map(|t| {
            (
                start.0 + t * (end.0 - start.0),
                start.1 + t * (end.1 - start.1),
            )
        });
        let block = region_set(&[("block", shape(&[a, b, (b.0, a.1)]))], Overlap::First);
        assert_shares(&block, &targets, &[("block", "below", 1.0)], 0.0);
    }
}

#[test]
fn overlapping_targets_follow_their_rule() {
    let source = region_set(&[("s", rectangle(0.0, 0.0, 4.0, 1.0))], Overlap::First);
    let targets = [
        ("wide", rectangle(0.0, 0.0, 3.0, 1.0)),
        ("narrow", rectangle(1.0, 0.0, 2.0, 1.0)),
    ];
    assert_shares(
        &source,
        &region_set(&targets, Overlap::First),
        &[("s", "wide", 0.75)],
        1e-8,
    );
    assert_shares(
        &source,
        &region_set(&targets, Overlap::Smallest),
        &[("s", "narrow", 0.25), ("s", "wide", 0.5)],
        1e-8,
    );
}

#[test]
fn repeated_ids_holes_and_bow_ties_have_their_true_area() {
    let hole = rectangle(0.5, 0.0, 1.5, 1.0).exterior().clone();
    let sources = [
        (
            "bow",
            shape(&[(0.0, 0.0), (4.0, 1.0), (4.0, 0.0), (0.0, 1.0)]),
        ),
        (
            "gap",
            Polygon::new(rectangle(0.0, 0.0, 4.0, 1.0).exterior().clone(), vec![hole]),
        ),
        ("twice", rectangle(0.0, 0.0, 3.0, 1.0)),
        ("twice", rectangle(1.0, 0.0, 5.0, 1.0)),
    ];
    let target = region_set(&[("t", rectangle(-1.0, -1.0, 2.0, 2.0))], Overlap::First);
    let expected = [
        ("bow", "t", 0.5),
        ("gap", "t", 1.0 / 3.0),
        ("twice", "t", 0.4),
    ];
    assert_shares(
        &region_set(&sources, Overlap::First),
        &target,
        &expected,
        1e-8,
    );
}
