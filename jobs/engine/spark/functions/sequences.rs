//! `sequence`, of integers, dates or timestamps.

use arrow::datatypes::IntervalMonthDayNano as Calendar;

use super::intervals::shifted;
use super::prelude::*;
use crate::base::values::DAY;
use crate::engine::spark::kernels::clocks::Clocks;
use crate::engine::spark::kernels::nested::check_item_count;

pub const FUNCTIONS: &[Function] = &[
    planned("sequence(any, any, any...)", sequence),
    kernel("_sequence(I, I, I) -> array<I>", |batch| {
        batch.map3(numbers_between)
    }),
    kernel("_times_between(any, any, interval)", |batch| {
        let mut clocks = batch.clocks(batch.result.item());
        let unit = if *batch.result.item() == SparkType::Date {
            DAY
        } else {
            1
        };
        batch.map3(|start: i64, stop: i64, step| {
            let times = times_between(
                &mut clocks,
                start.saturating_mul(unit),
                stop.saturating_mul(unit),
                step,
            )?;
            Ok(times
                .into_iter()
                .map(|time| time.div_euclid(unit))
                .collect::<Vec<_>>())
        })
    }),
];

fn sequence(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    if values.len() > 3 {
        return refused("sequence takes a start, a stop and a step");
    }
    let step = values.split_off(2).pop();
    let mut values = planner.unify(values, "the ends of a sequence")?;
    let is_of_times = values[0].data_type.is_time();
    let default_step = if is_of_times {
        "if(a <= b, interval 1 day, interval -1 day)"
    } else {
        "if(a <= b, 1Y, -1Y)"
    };
    let step = match step {
        Some(step) => step,
        None => planner.sql(default_step, ["a", "b"].into_iter().zip(values.clone()))?,
    };

    if !is_of_times {
        values.push(step);
        return planner.call("_sequence", values);
    }
    let result = SparkType::array(values[0].data_type.clone());
    values.push(planner.call("_calendar", vec![step])?);
    planner.run("_times_between", values, result)
}

fn wrong_direction() -> Error {
    Error::usage("the step of a sequence must lead from its start to its stop")
}

fn numbers_between(start: i64, stop: i64, step: i64) -> Result<Vec<i64>> {
    let distance = i128::from(stop) - i128::from(start);
    if distance != 0 && distance.signum() != step.signum().into() {
        return Err(wrong_direction());
    }
    let steps = distance.checked_div(step.into()).unwrap_or(0);
    let count = check_item_count(usize::try_from(steps + 1).unwrap_or(usize::MAX))?;
    Ok((0..count as i64)
        .map(|index| start.wrapping_add(index.wrapping_mul(step)))
        .collect())
}

/// Each is so many steps from the start, so that a short month does not shorten those after it.
fn times_between(clocks: &mut Clocks, start: i64, stop: i64, step: Calendar) -> Result<Vec<i64>> {
    let direction = (shifted(clocks, start, step, 1)? - start).signum();
    if direction == 0 || stop.saturating_sub(start).signum() == -direction {
        return Err(wrong_direction());
    }
    let mut times = Vec::new();
    loop {
        let time = shifted(clocks, start, step, check_item_count(times.len())? as i64)?;
        if time.saturating_sub(stop).signum() == direction {
            return Ok(times);
        }
        times.push(time);
    }
}
