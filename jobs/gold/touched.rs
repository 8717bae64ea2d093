//! The periods that new source files fall in. When files were only added, an aggregate redoes just those periods,
//! from all their rows, and keeps its other cells. That holds for any measure, so no partial sums are stored.

use std::collections::BTreeSet;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, TimestampMicrosecondType};
use chrono_tz::Tz;

use crate::base::error::Result;
use crate::base::text::sql_name;
use crate::base::values::{DAY, Grain, Zone};
use crate::engine::Session;
use crate::lake::{Basis, Files, Snapshot};

const MOST_SPANS: usize = 24;
/// More than any change of the clocks. Redoing a period too many is harmless.
const MARGIN: i64 = 2 * DAY;

pub struct Touched {
    zone: Tz,
    column: String,
    is_date: bool,
    /// The starts of the first and the last day of each stretch of new rows.
    spans: Vec<(i64, i64)>,
    has_null: bool,
}

impl Touched {
    /// `new` must extend `old`. `None` when the whole table must be built.
    pub fn find(
        session: &mut Session,
        input: &Snapshot,
        column: &str,
        zone: Tz,
        [old, new]: [&Basis; 2],
    ) -> Result<Option<Touched>> {
        let is_date = match input.schema.field_with_name(column)?.data_type() {
            DataType::Date32 => true,
            DataType::Timestamp(_, Some(_)) => false,
            _ => return Ok(None),
        };
        let added: BTreeSet<String> = new
            .revisions
            .keys()
            .filter(|name| !old.revisions.contains_key(*name))
            .cloned()
            .collect();
        let files = input.files_of(&added).into_iter().cloned().collect();
        session.add_scratch(
            "_added",
            Files {
                files,
                ..input.contents()
            }
            .provider(zone),
        )?;
        let mut touched = Touched {
            zone,
            column: sql_name(column),
            is_date,
            spans: Vec::new(),
            has_null: false,
        };
        let days = session.plan(&format!(
            "select distinct period_start('day', {}) from _added order by 1",
            touched.column
        ))?;
        session.stream(&days, &mut |batch| {
            batch
                .column(0)
                .as_primitive::<TimestampMicrosecondType>()
                .iter()
                .for_each(|day| touched.add(day));
            Ok(())
        })?;
        let is_sane = |(first, last): &(i64, i64)| {
            Zone::is_in_calendar(first.saturating_sub(400 * DAY))
                && Zone::is_in_calendar(last.saturating_add(400 * DAY))
        };
        Ok(
            (touched.spans.len() <= MOST_SPANS && touched.spans.iter().all(is_sane))
                .then_some(touched),
        )
    }

    fn add(&mut self, day: Option<i64>) {
        match (day, self.spans.last_mut()) {
            (None, _) => self.has_null = true,
            (Some(day), Some((_, last))) if day.saturating_sub(*last) <= 7 * DAY => *last = day,
            (Some(day), _) => self.spans.push((day, day)),
        }
    }

    /// The starts of the first and the last period of each stretch.
    fn periods(&self, grain: Grain) -> impl Iterator<Item = (i64, i64)> {
        let mut zone = Zone::new(self.zone);
        // A day's start already tells its week, month and year.
        let margin = if grain == Grain::Hour { MARGIN } else { 0 };
        self.spans.iter().map(move |(first, last)| {
            (
                zone.period_start(grain, first - margin),
                zone.period_start(grain, last + margin),
            )
        })
    }

    /// SQL, never null, for whether the period that starts at `start` is redone.
    pub fn covers(&self, grain: Grain, start: &str) -> String {
        let spans = self.periods(grain).map(|(first, last)| {
            format!(
                " or {start} between {} and {}",
                instant(first),
                instant(last)
            )
        });
        format!(
            "case when {start} is null then {} else false{} end",
            self.has_null,
            spans.collect::<String>()
        )
    }

    /// SQL that holds for all rows of those periods and few others, and that a scan can skip row groups by.
    pub fn narrows(&self, grain: Grain) -> String {
        let (mut zone, column) = (Zone::new(self.zone), &self.column);
        let literal = |time: i64| {
            if self.is_date {
                format!("arrow_cast({}, 'Date32')", time / DAY)
            } else {
                instant(time)
            }
        };
        let spans = self.periods(grain).map(|(first, last)| {
            format!(
                " or {column} between {} and {}",
                literal(first - MARGIN),
                literal(zone.next_period(grain, last) + MARGIN)
            )
        });
        // A date outside the calendar has no period either.
        let undated = if self.is_date {
            format!(" or {column} not between date '0002-01-01' and date '9998-12-31'")
        } else {
            String::new()
        };
        format!(
            "({} and ({column} is null{undated})){}",
            self.has_null,
            spans.collect::<String>()
        )
    }
}

fn instant(time: i64) -> String {
    format!("to_timestamp_micros({time})")
}
