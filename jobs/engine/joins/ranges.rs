//! A join on `point between low and high` alone would compare every pair of rows. Here the values
//! are cut into bins, each range is repeated for the bins that it touches, and the bin is the key.
//!
//! Invariant: the join keeps its condition, and a point is in one bin. So any bins give the same
//! rows, and a sample need only choose quick ones.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{JoinConstraint, JoinType, NullEquality};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, Join, LogicalPlan, LogicalPlanBuilder, Operator, Projection,
    ident,
};

use super::graph::may_fail;
use super::sizes::Size;
use crate::base::error::Result;
use crate::engine::functions::SqlFunction;
use crate::engine::functions::bins::{BinOf, Bins, BinsBetween};
use crate::engine::stage::BatchSink;

/// Fewer pairs are compared in less time than a sample takes.
const LEAST_PAIRS: f64 = 1e7;
const SAMPLE_ROWS: usize = 1 << 20;
const MOST_BINS: usize = 1 << 16;
const LEAST_BINS: usize = 16;
const MOST_COPIES_OF_A_RANGE: usize = 4;
const BIN: &str = "_range_bin";

/// Runs a plan.
pub type Sampler<'a> = &'a dyn Fn(&LogicalPlan, BatchSink) -> Result<()>;

/// Takes an optimised plan.
pub fn with_ranges_binned(plan: LogicalPlan, sampler: Sampler) -> PlanResult<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| {
        let range_join = match &node {
            LogicalPlan::Join(join) => RangeJoin::of(join),
            _ => None,
        };
        // A sample that fails leaves the failure to the query itself.
        if let Some(range_join) = range_join
            && let Ok(Some(bins)) = range_join.choose_bins(sampler)
        {
            return range_join.binned(bins).map(Transformed::yes);
        }
        Ok(Transformed::no(node))
    })
    .data()
}

struct RangeJoin<'a> {
    join: &'a Join,
    are_points_left: bool,
    point: &'a Expr,
    low: &'a Expr,
    high: &'a Expr,
}

/// The lesser and the greater side of a comparison.
fn ordered_sides(test: &Expr) -> Option<(&Expr, &Expr)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = test else {
        return None;
    };
    match op {
        Operator::Lt | Operator::LtEq => Some((left, right)),
        Operator::Gt | Operator::GtEq => Some((right, left)),
        _ => None,
    }
}

fn can_be_binned(value: &Expr, rows: &LogicalPlan) -> bool {
    let schema = rows.schema();
    value.any_column_refs()
        && value
            .column_refs()
            .iter()
            .all(|column| schema.has_column(column))
        && value.get_type(schema).is_ok_and(|own| Bins::can_hold(&own))
        && !may_fail(value, schema)
}

impl<'a> RangeJoin<'a> {
    fn of(join: &'a Join) -> Option<RangeJoin<'a>> {
        use JoinType::{Inner, Left, LeftAnti, LeftSemi, Right};

        // A range is repeated, so its side cannot be one whose rows are kept without a match.
        let sides: &[bool] = match join.join_type {
            _ if !join.on.is_empty() || join.null_aware => return None,
            Inner => &[true, false],
            Left | LeftSemi | LeftAnti => &[true],
            Right => &[false],
            _ => return None,
        };
        if Size::of(&join.left).rows * Size::of(&join.right).rows < LEAST_PAIRS {
            return None;
        }

        let tests = split_conjunction(join.filter.as_ref()?);
        let pairs: Vec<_> = tests.into_iter().filter_map(ordered_sides).collect();
        let mut candidates = Vec::new();
        for &(low, point) in &pairs {
            for &(_, high) in pairs.iter().filter(|(lesser, _)| *lesser == point) {
                candidates.extend(sides.iter().map(|&are_points_left| RangeJoin {
                    join,
                    are_points_left,
                    point,
                    low,
                    high,
                }));
            }
        }
        candidates.into_iter().find(|candidate| {
            let (points, ranges) = candidate.points_and_ranges();
            can_be_binned(candidate.point, points)
                && can_be_binned(candidate.low, ranges)
                && can_be_binned(candidate.high, ranges)
        })
    }

    fn points_and_ranges(&self) -> (&'a Arc<LogicalPlan>, &'a Arc<LogicalPlan>) {
        let Join { left, right, .. } = self.join;
        if self.are_points_left {
            (left, right)
        } else {
            (right, left)
        }
    }

    /// By the smaller side. `None` where there would be too few to help.
    fn choose_bins(&self, sampler: Sampler) -> Result<Option<Bins>> {
        let (points, ranges) = self.points_and_ranges();
        // A range that touches many bins of points has about as many matches.
        let bins = if Size::of(points).rows < Size::of(ranges).rows {
            bins_for(&sample(sampler, points, self.point, self.point)?)
        } else {
            bins_for(&sample(sampler, ranges, self.low, self.high)?)
        };
        Ok(Some(bins).filter(|bins| bins.0.len() >= LEAST_BINS))
    }

    fn binned(&self, bins: Bins) -> PlanResult<LogicalPlan> {
        let (points, ranges) = self.points_and_ranges();
        let touched = BinsBetween(bins.clone()).call(vec![self.low.clone(), self.high.clone()]);
        let columns = ranges.schema().columns().into_iter().map(Expr::Column);
        let copies = LogicalPlanBuilder::from(ranges.clone())
            .project(columns.chain([touched.alias(BIN)]))?
            .unnest_column(BIN)?;

        let mut sides = [
            (points.clone(), BinOf(bins).call(vec![self.point.clone()])),
            (Arc::new(copies.build()?), ident(BIN)),
        ];
        if !self.are_points_left {
            sides.reverse();
        }
        let [(left, left_key), (right, right_key)] = sides;
        let keyed = Join::try_new(
            left,
            right,
            vec![(left_key, right_key)],
            self.join.filter.clone(),
            self.join.join_type,
            JoinConstraint::On,
            NullEquality::NullEqualsNothing,
            false,
        )?;

        let keyed = Arc::new(LogicalPlan::Join(keyed));
        Ok(LogicalPlan::Projection(Projection::new_from_schema(
            keyed,
            self.join.schema.clone(),
        )))
    }
}

/// The bounds of some of its rows.
fn sample(
    sampler: Sampler,
    rows: &Arc<LogicalPlan>,
    low: &Expr,
    high: &Expr,
) -> Result<Vec<(f64, f64)>> {
    let plan = LogicalPlanBuilder::from(rows.clone())
        .project([low.clone().alias("_low"), high.clone().alias("_high")])?
        .limit(0, Some(SAMPLE_ROWS))?;

    let mut ranges = Vec::new();
    sampler(&plan.build()?, &mut |batch| {
        let lows = Bins::numbers(batch.column(0))?;
        let highs = Bins::numbers(batch.column(1))?;
        ranges.extend(
            lows.iter()
                .zip(&highs)
                .filter_map(|(low, high)| low.zip(high)),
        );
        Ok(())
    })?;
    Ok(ranges)
}

/// As many as can be had without repeating the ranges too often. Each starts where a range does.
fn bins_for(ranges: &[(f64, f64)]) -> Bins {
    let mut lows: Vec<f64> = ranges.iter().map(|(low, _)| *low).collect();
    lows.retain(|low| low.is_finite());
    lows.sort_by(f64::total_cmp);
    lows.dedup();

    let mut stride = lows.len().div_ceil(MOST_BINS).max(1);
    loop {
        let bins = Bins(lows.iter().copied().step_by(stride).collect());
        let copies = ranges
            .iter()
            .map(|(low, high)| bins.between(*low, *high).len());
        if copies.sum::<usize>() <= MOST_COPIES_OF_A_RANGE * ranges.len() {
            return bins;
        }
        stride *= 2;
    }
}
