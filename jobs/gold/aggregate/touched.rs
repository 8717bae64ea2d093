//! The periods that new source files fall in. When files were only added, an aggregate redoes just
//! those periods, from all their rows, and keeps its other cells. That holds for any measure, so no
//! partial sums are stored.

use std::collections::BTreeSet;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, TimestampMicrosecondType};
use chrono_tz::Tz;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Case, Expr, ident, lit, not};

use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::text::sql_name;
use crate::base::values::{DAY, Grain, Zone};
use crate::gold::decide::Extension;
use crate::gold::planner::GoldPlanner;
use crate::lake::{Files, Snapshot};

const MOST_SPANS: usize = 24;
/// Days with new rows that are no further apart than this belong to one span.
const LONGEST_GAP: i64 = 7 * DAY;
/// More than any change of the clocks. Redoing a period too many is harmless.
const MARGIN: i64 = 2 * DAY;
/// More than the longest period and the margins.
const CALENDAR_MARGIN: i64 = 400 * DAY;
/// 0002-01-01 and 9998-12-31, in days since 1970. Dates between them are sure to have a period.
const FIRST_SAFE_DATE: i32 = -718_797;
const LAST_SAFE_DATE: i32 = 2_932_531;

pub struct TouchedPeriods {
    zone: Tz,
    /// The input's column of times.
    column: String,
    is_date: bool,
    /// The stretches of days that have new rows.
    spans: Vec<PeriodSpan>,
    /// Whether a new row has no period.
    has_null: bool,
}

/// The starts of the first and the last of some days, or of other periods.
struct PeriodSpan {
    first: i64,
    last: i64,
}

impl PeriodSpan {
    fn is_well_inside_calendar(&self) -> bool {
        Zone::is_in_calendar(self.first.saturating_sub(CALENDAR_MARGIN))
            && Zone::is_in_calendar(self.last.saturating_add(CALENDAR_MARGIN))
    }
}

impl TouchedPeriods {
    /// `None` when the whole table must be built.
    pub fn find(
        planner: &mut GoldPlanner,
        input: &Snapshot,
        column: &str,
        extension: Extension,
    ) -> Result<Option<TouchedPeriods>> {
        let is_date = match input.schema.field_with_name(column)?.data_type() {
            DataType::Date32 => true,
            DataType::Timestamp(_, Some(_)) => false,
            _ => return Ok(None),
        };
        let mut touched = TouchedPeriods {
            zone: planner.zone,
            column: column.into(),
            is_date,
            spans: Vec::new(),
            has_null: false,
        };

        let session = &mut planner.session;
        session.add_scratch(
            "_added",
            added_files(input, extension).provider(touched.zone),
        )?;
        let days = session.plan(&format!(
            "select distinct period_start('day', {}) from _added order by 1",
            sql_name(column)
        ))?;
        session.stream(&days, &mut |batch| {
            for day in batch.column(0).as_primitive::<TimestampMicrosecondType>() {
                touched.add(day);
            }
            Ok(())
        })?;

        let is_usable = touched.spans.len() <= MOST_SPANS
            && touched
                .spans
                .iter()
                .all(PeriodSpan::is_well_inside_calendar);
        Ok(is_usable.then_some(touched))
    }

    /// Days must come in order.
    fn add(&mut self, day: Option<i64>) {
        let Some(day) = day else {
            self.has_null = true;
            return;
        };
        match self.spans.last_mut() {
            Some(span) if day.saturating_sub(span.last) <= LONGEST_GAP => span.last = day,
            _ => self.spans.push(PeriodSpan {
                first: day,
                last: day,
            }),
        }
    }

    /// The spans, in periods of this grain.
    fn periods(&self, grain: Grain) -> impl Iterator<Item = PeriodSpan> {
        let mut zone = Zone::new(self.zone);
        // A day's start already tells its week, month and year.
        let margin = if grain <= Grain::Hour { MARGIN } else { 0 };
        self.spans.iter().map(move |days| PeriodSpan {
            first: zone.period_start(grain, days.first - margin),
            last: zone.period_start(grain, days.last + margin),
        })
    }

    /// Whether the period that begins at `start` is redone. Never null.
    pub fn covers(&self, grain: Grain, start: Expr) -> Expr {
        let mut is_in_span = lit(false);
        for span in self.periods(grain) {
            let first = self.instant(span.first);
            let last = self.instant(span.last);
            is_in_span = is_in_span.or(start.clone().between(first, last));
        }
        let if_null = (Box::new(start.is_null()), Box::new(lit(self.has_null)));
        Expr::Case(Case::new(None, vec![if_null], Some(Box::new(is_in_span))))
    }

    /// Whether a cell of the table as it stands is kept.
    pub fn spares_cell(&self, grains: &[Grain]) -> Expr {
        let mut is_spared = lit(false);
        for grain in grains {
            let has_grain = ident("grain").eq(lit(grain.name()));
            let is_redone = self.covers(*grain, ident("period"));
            is_spared = is_spared.or(has_grain.and(not(is_redone)));
        }
        is_spared
    }

    /// Holds for all the input's rows in the touched periods, and for few others. Unlike `covers`,
    /// it lets a scan skip row groups.
    pub fn may_hold_row(&self, grain: Grain) -> Expr {
        let time = || ident(&self.column);
        let mut has_no_period = time().is_null();
        if self.is_date {
            // A date outside the calendar has no period either.
            let is_outside = time().not_between(date(FIRST_SAFE_DATE), date(LAST_SAFE_DATE));
            has_no_period = has_no_period.or(is_outside);
        }

        let mut zone = Zone::new(self.zone);
        let mut may_hold = lit(self.has_null).and(has_no_period);
        for span in self.periods(grain) {
            let from = self.column_value(span.first - MARGIN);
            let to = self.column_value(zone.next_period(grain, span.last) + MARGIN);
            may_hold = may_hold.or(time().between(from, to));
        }
        may_hold
    }

    /// A time within the calendar, in the type of the input's column.
    fn column_value(&self, time: i64) -> Expr {
        if self.is_date {
            date((time / DAY) as i32)
        } else {
            self.instant(time)
        }
    }

    fn instant(&self, time: i64) -> Expr {
        let zone = self.zone.name().into();
        lit(ScalarValue::TimestampMicrosecond(Some(time), Some(zone)))
    }
}

fn date(days: i32) -> Expr {
    lit(ScalarValue::Date32(Some(days)))
}

/// The input's files that hold rows of the added sources.
fn added_files(input: &Snapshot, extension: Extension) -> Files {
    let sources = extension.new.revisions.keys();
    let added: BTreeSet<SourceId> = sources
        .filter(|name| !extension.old.revisions.contains_key(*name))
        .cloned()
        .collect();
    Files {
        files: input.files_of(&added).into_iter().cloned().collect(),
        ..input.contents()
    }
}
