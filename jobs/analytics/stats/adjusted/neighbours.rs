//! How alike a map is to itself, at each distance.
//!
//! Distance is counted in neighbours (the nearest, the next two, and so on), so that the classes
//! suit a layer's cities and its deserts alike.

use rayon::prelude::*;

/// Distances are measured from so many regions at most, to all the others.
const MOST_ANCHORS: usize = 600;
const FEWEST_ANCHORS: usize = 50;
const MOST_DISTANCES: usize = 20_000_000;
/// Each class reaches this many times as many neighbours as those before it.
const CLASS_GROWTH: f64 = 1.3;
const FIRST_CLASS: usize = 4;

pub struct Neighbours {
    /// Each anchor's place in the list, and the other regions' from the nearest to the farthest.
    anchors: Vec<(usize, Vec<u32>)>,
    /// Where each class ends among those.
    class_ends: Vec<usize>,
}

impl Neighbours {
    /// `centres` are longitudes and latitudes.
    pub fn new(centres: &[[f64; 2]]) -> Neighbours {
        let points: Vec<[f64; 3]> = centres.iter().map(on_sphere).collect();
        let count = points.len();
        let anchor_count = (MOST_DISTANCES / count.max(1))
            .clamp(FEWEST_ANCHORS, MOST_ANCHORS)
            .min(count);
        let anchors = (0..anchor_count).into_par_iter().map(|number| {
            let anchor = number * count / anchor_count;
            (anchor, by_distance(&points, anchor))
        });

        let others = count.saturating_sub(1);
        let mut class_ends = Vec::new();
        let mut end = FIRST_CLASS;
        while end < others {
            class_ends.push(end);
            end = ((end as f64 * CLASS_GROWTH) as usize).max(end + FIRST_CLASS);
        }
        class_ends.push(others);
        Neighbours {
            anchors: anchors.collect(),
            class_ends,
        }
    }

    /// For each class, the correlation of centred scores with their neighbours', times the root of
    /// the class's share of all pairs. The dot product of two such lists is what neighbours add to
    /// the variance of the two maps' correlation.
    pub fn likeness(&self, scores: &[Option<f64>]) -> Vec<f64> {
        let mut classes = vec![ClassSums::default(); self.class_ends.len()];
        for (anchor, others) in &self.anchors {
            let Some(own) = scores[*anchor] else {
                continue;
            };
            let mut start = 0;
            for (sums, &end) in classes.iter_mut().zip(&self.class_ends) {
                for other in others[start..end]
                    .iter()
                    .filter_map(|&at| scores[at as usize])
                {
                    sums.products += own * other;
                    sums.pairs += 1.0;
                }
                start = end;
            }
        }

        let known = scores.iter().flatten();
        let count = known.clone().count() as f64;
        let variance = known.map(|score| score * score).sum::<f64>() / count;
        let all_pairs = classes.iter().map(|sums| sums.pairs).sum::<f64>() * count / (count - 1.0);
        let weighted = |sums: &ClassSums| {
            let correlation = sums.products / sums.pairs / variance;
            let weighted = correlation * (sums.pairs / all_pairs).sqrt();
            if weighted.is_finite() { weighted } else { 0.0 }
        };
        classes.iter().map(weighted).collect()
    }
}

#[derive(Clone, Default)]
struct ClassSums {
    products: f64,
    pairs: f64,
}

fn on_sphere(&[longitude, latitude]: &[f64; 2]) -> [f64; 3] {
    let (east, meridian) = longitude.to_radians().sin_cos();
    let (north, parallel) = latitude.to_radians().sin_cos();
    [meridian * parallel, east * parallel, north]
}

fn by_distance(points: &[[f64; 3]], anchor: usize) -> Vec<u32> {
    let from = points[anchor];
    let mut others = Vec::with_capacity(points.len());
    for (at, point) in (0u32..).zip(points) {
        if at as usize != anchor {
            let squared: f64 = (0..3).map(|axis| (point[axis] - from[axis]).powi(2)).sum();
            // The bits of a number that is not negative sort as it does.
            others.push(u64::from((squared as f32).to_bits()) << 32 | u64::from(at));
        }
    }
    others.sort_unstable();
    others.into_iter().map(|entry| entry as u32).collect()
}
