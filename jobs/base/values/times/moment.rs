//! A time that has been read, before the pipeline's zone is applied.

/// Microseconds since 1970.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Moment {
    /// As a clock showed it, in no stated zone.
    WallClock(i64),
    Instant(i64),
}

impl Moment {
    /// What a clock showed, and its offset from UTC if that was written too.
    #[inline]
    pub(super) fn from_clock(time: i64, offset: Option<i64>) -> Moment {
        match offset {
            Some(offset) => Moment::Instant(time - offset),
            None => Moment::WallClock(time),
        }
    }
}
