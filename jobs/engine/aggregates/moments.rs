//! Variances, covariances, correlation and regression, from one state.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array};
use arrow::datatypes::Float64Type;

use super::fold::{self, Fold, Folding};

/// One argument's mean, kept as an offset from its first value so that a large common part costs no
/// digits.
#[derive(Clone, Copy, Default)]
struct Spread {
    origin: f64,
    mean: f64,
    squares: f64,
}

impl Spread {
    fn of(value: f64) -> Spread {
        // A value that is not finite makes every statistic NaN.
        Spread {
            origin: value,
            mean: 0.0,
            squares: if value.is_finite() { 0.0 } else { f64::NAN },
        }
    }

    /// Chan's update, given the other part's share of the rows. Gives the distance between the two
    /// means.
    fn merge(&mut self, other: Spread, share: f64, weight: f64) -> f64 {
        let distance = (other.origin - self.origin) + (other.mean - self.mean);
        self.mean += distance * share;
        self.squares += other.squares + distance * distance * weight;
        distance
    }
}

/// SQL gives the dependent variable first.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    count: f64,
    y: Spread,
    x: Spread,
    products: f64,
}

impl Fold for Moments {
    type Words = [u64; 8];

    fn of_rows(arguments: &[ArrayRef]) -> impl Fn(usize) -> Self {
        let ys = arguments[0].as_primitive::<Float64Type>().values();
        let xs = arguments[arguments.len() - 1]
            .as_primitive::<Float64Type>()
            .values();
        |row| Moments {
            count: 1.0,
            y: Spread::of(ys[row]),
            x: Spread::of(xs[row]),
            products: 0.0,
        }
    }

    #[inline]
    fn merge(&mut self, other: Self) {
        if self.count == 0.0 {
            *self = other;
        } else if other.count > 0.0 {
            let share = other.count / (self.count + other.count);
            let weight = self.count * share;
            let y_distance = self.y.merge(other.y, share, weight);
            let x_distance = self.x.merge(other.x, share, weight);
            self.products += other.products + y_distance * x_distance * weight;
            self.count += other.count;
        }
    }

    fn to_words(self) -> [u64; 8] {
        let Moments {
            count,
            y,
            x,
            products,
        } = self;
        [
            count, y.origin, y.mean, y.squares, x.origin, x.mean, x.squares, products,
        ]
        .map(f64::to_bits)
    }

    fn from_words(words: [u64; 8]) -> Self {
        let numbers = words.map(f64::from_bits);
        let spread = |at: usize| Spread {
            origin: numbers[at],
            mean: numbers[at + 1],
            squares: numbers[at + 2],
        };
        Moments {
            count: numbers[0],
            y: spread(1),
            x: spread(4),
            products: numbers[7],
        }
    }
}

impl Moments {
    fn per_row(&self, total: f64, degrees_used: f64) -> Option<f64> {
        (self.count > degrees_used).then(|| total / (self.count - degrees_used))
    }

    fn correlation(&self) -> Option<f64> {
        let varies = self.x.squares != 0.0 && self.y.squares != 0.0;
        let product = self.x.squares * self.y.squares;
        // The product may overflow or underflow where its root would not.
        let scale = if product.is_normal() {
            product.sqrt()
        } else {
            self.x.squares.sqrt() * self.y.squares.sqrt()
        };
        varies.then(|| (self.products / scale).clamp(-1.0, 1.0))
    }

    fn r_squared(&self) -> Option<f64> {
        let correlation = self.correlation()?;
        Some(correlation * correlation)
    }

    fn slope(&self) -> Option<f64> {
        (self.x.squares != 0.0).then(|| self.products / self.x.squares)
    }

    fn intercept(&self) -> Option<f64> {
        Some(self.y.origin + self.y.mean - self.slope()? * (self.x.origin + self.x.mean))
    }
}

type Statistic = fn(&Moments) -> Option<f64>;

pub fn statistic(name: &str) -> Option<Statistic> {
    Some(match name {
        "var" => |moments| moments.per_row(moments.y.squares, 1.0),
        "var_pop" => |moments| moments.per_row(moments.y.squares, 0.0),
        "stddev" => |moments| moments.per_row(moments.y.squares, 1.0).map(f64::sqrt),
        "stddev_pop" => |moments| moments.per_row(moments.y.squares, 0.0).map(f64::sqrt),
        "covar_samp" => |moments| moments.per_row(moments.products, 1.0),
        "covar_pop" => |moments| moments.per_row(moments.products, 0.0),
        "corr" => Moments::correlation,
        "regr_r2" => Moments::r_squared,
        "regr_slope" => Moments::slope,
        "regr_intercept" => Moments::intercept,
        "regr_sxx" => |moments| (moments.count > 0.0).then_some(moments.x.squares),
        "regr_syy" => |moments| (moments.count > 0.0).then_some(moments.y.squares),
        "regr_sxy" => |moments| (moments.count > 0.0).then_some(moments.products),
        _ => return None,
    })
}

pub fn folding(statistic: Statistic) -> Box<dyn Folding> {
    fold::folding(move |states: &[Moments]| {
        let results: Float64Array = states.iter().map(statistic).collect();
        Ok(Arc::new(results))
    })
}
