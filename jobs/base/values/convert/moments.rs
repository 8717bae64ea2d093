//! Turns moments into a column of local dates or of instants.

use arrow::array::ArrayRef;
use arrow::datatypes::{Date32Type, TimestampMicrosecondType};
use chrono_tz::Tz;

use super::rows::{ConvertedColumn, RowResult, ValueFault, convert_rows};
use super::typing::Typing;
use crate::base::values::column_type::ColumnType;
use crate::base::values::storage_types::INSTANT;
use crate::base::values::times::Moment;
use crate::base::values::zone::{DAY, Zone};

/// `moment_at` reads a row of `values`.
pub fn convert_moments(
    typing: &Typing,
    values: &ArrayRef,
    mut zone: Zone,
    mut moment_at: impl FnMut(usize) -> RowResult<Moment>,
) -> ConvertedColumn {
    let zone_name = zone.name();
    let mut checked_moment_at = |row| within_calendar(moment_at(row)?, zone_name);

    if typing.target == ColumnType::Date {
        return convert_rows::<Date32Type>(values, |row| {
            let moment = checked_moment_at(row)?;
            Ok(moment.map(|moment| local_day(moment, &mut zone)))
        });
    }
    let instants = convert_rows::<TimestampMicrosecondType>(values, |row| {
        let moment = checked_moment_at(row)?;
        moment
            .map(|moment| instant(moment, &mut zone, typing))
            .transpose()
    });
    instants.with_data_type::<TimestampMicrosecondType>(INSTANT.clone())
}

#[inline]
fn within_calendar(moment: Option<Moment>, zone: Tz) -> RowResult<Moment> {
    let is_within = match moment {
        None => true,
        Some(Moment::WallClock(time)) => Zone::is_in_calendar(time),
        // The last hours of 9999 in New York are in the year 10000 in UTC.
        Some(Moment::Instant(time)) => {
            Zone::is_in_calendar(time) || Zone::is_in_calendar(Zone::new(zone).wall_clock(time))
        }
    };
    if !is_within {
        return Err(ValueFault::Because("is outside the years 1 to 9999"));
    }
    Ok(moment)
}

#[inline]
fn local_day(moment: Moment, zone: &mut Zone) -> i32 {
    let wall_clock = match moment {
        Moment::WallClock(time) => time,
        Moment::Instant(time) => zone.wall_clock(time),
    };
    wall_clock.div_euclid(DAY) as i32
}

#[inline]
fn instant(moment: Moment, zone: &mut Zone, typing: &Typing) -> Result<i64, ValueFault> {
    match moment {
        Moment::WallClock(time) => zone
            .instant(time, typing.if_ambiguous, typing.if_nonexistent)
            .map_err(ValueFault::Because),
        Moment::Instant(time) => Ok(time),
    }
}
