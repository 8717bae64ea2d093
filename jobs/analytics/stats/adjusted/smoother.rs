//! Least squares of a slow curve in time, for each class of a region's rows.
//!
//! The curves are quadratic B-splines. A row touches three neighbouring coefficients, so the normal
//! equations have two bands and a fit takes linear time, whatever the gaps.

/// A pivot that has shrunk below this share belongs to a coefficient that the others imply.
const DEPENDENT: f64 = 1e-9;

/// How closely the curve of a class may follow its rows.
#[derive(Clone, Copy)]
pub struct Flexibility {
    /// With fewer rows, the curve is a mean.
    pub rows_for_line: usize,
    /// With fewer rows, it is a line.
    pub rows_for_curve: usize,
    /// A piece of the curve spans at least so many rows, and so many periods.
    pub piece_rows: usize,
    pub piece_steps: i64,
}

impl Flexibility {
    pub const MEAN: Flexibility = Flexibility {
        rows_for_line: usize::MAX,
        rows_for_curve: usize::MAX,
        piece_rows: usize::MAX,
        piece_steps: 0,
    };
}

/// A row's weights on three coefficients, from `first` on.
#[derive(Clone, Copy)]
struct BasisRow {
    first: usize,
    weights: [f64; 3],
}

/// A row of the normal equations, factored as L D L'.
#[derive(Clone, Copy, Default)]
struct FactorRow {
    /// 0 for a coefficient that is left out.
    inverse_pivot: f64,
    /// The entries of L one and two places below the diagonal.
    below: [f64; 2],
}

/// Rows that have the same three coefficients.
struct Piece {
    first: usize,
    /// Each row's number, and its weights.
    rows: Vec<(usize, [f64; 3])>,
}

pub struct Smoother {
    pieces: Vec<Piece>,
    factors: Vec<FactorRow>,
    pub classes: usize,
}

impl Smoother {
    /// `steps` ascend, and `classes` has a key for each.
    pub fn new(steps: &[i64], classes: &[u64], flexibility: Flexibility) -> Smoother {
        let mut order: Vec<usize> = (0..steps.len()).collect();
        order.sort_by_key(|&row| classes[row]);

        let mut pieces = Vec::new();
        let mut coefficients = 0;
        let mut class_count = 0;
        for members in order.chunk_by(|&a, &b| classes[a] == classes[b]) {
            let own_steps: Vec<i64> = members.iter().map(|&row| steps[row]).collect();
            let (basis, width) = basis_of(&own_steps, flexibility);
            let mut numbers = members.iter().copied();
            for rows in basis.chunk_by(|a, b| a.first == b.first) {
                let numbered = rows.iter().zip(numbers.by_ref());
                pieces.push(Piece {
                    first: coefficients + rows[0].first,
                    rows: numbered
                        .map(|(row, number)| (number, row.weights))
                        .collect(),
                });
            }
            coefficients += width;
            class_count += 1;
        }
        Smoother {
            // Two spare coefficients let every piece have three.
            factors: factor(&pieces, coefficients + 2),
            pieces,
            classes: class_count,
        }
    }

    /// The degrees of freedom that a fit uses.
    pub fn parameters(&self) -> usize {
        let factors = self.factors.iter();
        factors.filter(|row| row.inverse_pivot != 0.0).count()
    }

    pub fn remove_from(&self, values: &mut [f64]) {
        let coefficients = self.coefficients(values);
        for piece in &self.pieces {
            let near: [f64; 3] = std::array::from_fn(|at| coefficients[piece.first + at]);
            for &(row, weights) in &piece.rows {
                values[row] -= weights[0] * near[0] + weights[1] * near[1] + weights[2] * near[2];
            }
        }
    }

    fn coefficients(&self, values: &[f64]) -> Vec<f64> {
        // The right side of the normal equations, which is then solved in place.
        let mut fit = vec![0.0; self.factors.len()];
        for piece in &self.pieces {
            let mut sums = [0.0; 3];
            for &(row, weights) in &piece.rows {
                sums = std::array::from_fn(|at| sums[at] + weights[at] * values[row]);
            }
            for (total, sum) in fit[piece.first..].iter_mut().zip(sums) {
                *total += sum;
            }
        }

        let used = &self.factors[..self.factors.len() - 2];
        for (at, row) in used.iter().enumerate() {
            let sum = fit[at];
            fit[at + 1] -= row.below[0] * sum;
            fit[at + 2] -= row.below[1] * sum;
            fit[at] = sum * row.inverse_pivot;
        }
        for (at, row) in used.iter().enumerate().rev() {
            fit[at] -= row.below[0] * fit[at + 1] + row.below[1] * fit[at + 2];
        }
        fit
    }
}

/// The rows of one class, and how many coefficients they have.
fn basis_of(steps: &[i64], flexibility: Flexibility) -> (Vec<BasisRow>, usize) {
    let on_first = |weights| BasisRow { first: 0, weights };
    if steps.len() < flexibility.rows_for_line {
        return (vec![on_first([1.0, 0.0, 0.0]); steps.len()], 1);
    }
    if steps.len() < flexibility.rows_for_curve {
        let span = (steps[steps.len() - 1] - steps[0]) as f64;
        let along = steps.iter().map(|step| (step - steps[0]) as f64 / span);
        return (along.map(|t| on_first([1.0 - t, t, 0.0])).collect(), 2);
    }

    let knots = knots_of(steps, flexibility);
    let pieces = knots.len() - 1;
    let mut piece = 0;
    let mut rows = Vec::with_capacity(steps.len());
    for &step in steps {
        if piece + 1 < pieces && step >= knots[piece + 1] {
            piece += 1;
        }
        let before = (knots[piece.saturating_sub(1)] - step) as f64;
        let start = (knots[piece] - step) as f64;
        let end = (knots[piece + 1] - step) as f64;
        let after = (knots[pieces.min(piece + 2)] - step) as f64;
        let falling = end * end / ((end - before) * (end - start));
        let rising = start * start / ((after - start) * (end - start));
        rows.push(BasisRow {
            first: piece,
            weights: [falling, 1.0 - falling - rising, rising],
        });
    }
    (rows, pieces + 2)
}

/// From the first step to the last. The last piece is at least half of a whole one.
fn knots_of(steps: &[i64], flexibility: Flexibility) -> Vec<i64> {
    let last_row = steps.len() - 1;
    let spans = |from: usize, to: usize, parts: usize| {
        (to - from) * parts >= flexibility.piece_rows
            && (steps[to] - steps[from]) * parts as i64 >= flexibility.piece_steps
    };

    let mut knots = vec![steps[0]];
    let mut latest = 0;
    for (row, &step) in steps.iter().enumerate() {
        if spans(latest, row, 1) && spans(row, last_row, 2) {
            knots.push(step);
            latest = row;
        }
    }
    knots.push(steps[last_row]);
    knots
}

fn factor(pieces: &[Piece], coefficients: usize) -> Vec<FactorRow> {
    // The diagonal, and the two bands beside it.
    let mut bands = vec![[0.0; 3]; coefficients];
    for piece in pieces {
        for (_, weights) in &piece.rows {
            for own in 0..3 {
                for other in own..3 {
                    bands[piece.first + own][other - own] += weights[own] * weights[other];
                }
            }
        }
    }

    let diagonal: Vec<f64> = bands.iter().map(|band| band[0]).collect();
    let mut factors = vec![FactorRow::default(); coefficients];
    for at in 0..coefficients - 2 {
        let [pivot, near, far] = bands[at];
        if pivot <= DEPENDENT * diagonal[at] {
            continue;
        }
        bands[at + 1][0] -= near * near / pivot;
        bands[at + 1][1] -= near * far / pivot;
        bands[at + 2][0] -= far * far / pivot;
        factors[at] = FactorRow {
            inverse_pivot: 1.0 / pivot,
            below: [near / pivot, far / pivot],
        };
    }
    factors
}
