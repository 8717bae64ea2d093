//! What a file's own dates show about the order of day and month.

use serde::{Deserialize, Serialize};

use super::spelling::{DayOrder, TimeSpelling};
use crate::base::text::HIDDEN;

/// A row's number and its text. Lakes store it as this pair.
type DateExample = (i64, String);

/// The first example of each kind of value in a file's column.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct OrderEvidence {
    day_first: Option<DateExample>,
    month_first: Option<DateExample>,
    either: Option<DateExample>,
}

impl OrderEvidence {
    pub fn observe(&mut self, spelling: TimeSpelling, row: i64, text: &str) {
        let TimeSpelling::Either {
            day_first,
            month_first,
        } = spelling
        else {
            return;
        };
        if day_first == month_first {
            return;
        }

        let example = match (day_first, month_first) {
            (Some(_), None) if !may_start_with_year(text) => &mut self.day_first,
            (None, Some(_)) => &mut self.month_first,
            _ => &mut self.either,
        };
        if example
            .as_ref()
            .is_none_or(|(first_row, _)| row < *first_row)
        {
            *example = Some((row, text.into()));
        }
    }

    pub fn merge(&mut self, other: OrderEvidence) {
        self.day_first = earlier(self.day_first.take(), other.day_first);
        self.month_first = earlier(self.month_first.take(), other.month_first);
        self.either = earlier(self.either.take(), other.either);
    }

    pub fn hide_values(&mut self) {
        let examples = [&mut self.day_first, &mut self.month_first, &mut self.either];
        for (_, text) in examples.into_iter().flatten() {
            *text = HIDDEN.into();
        }
    }

    /// The order that the whole file shows; the error says why it shows none.
    pub fn order(&self) -> Result<Option<DayOrder>, String> {
        match (&self.day_first, &self.month_first) {
            (Some((row, day_first)), Some((other_row, month_first))) => Err(format!(
                "'{day_first}' (row {row}) has the day first, \
                 and '{month_first}' (row {other_row}) the month"
            )),
            (Some(_), None) => Ok(Some(DayOrder::DayFirst)),
            (None, Some(_)) => Ok(Some(DayOrder::MonthFirst)),
            (None, None) => match &self.either {
                Some((row, text)) => Err(format!(
                    "nothing in the file shows whether '{text}' (row {row}) \
                     has the day or the month first"
                )),
                None => Ok(None),
            },
        }
    }
}

/// 31/01/24 may also be the 24th of January 2031, so it settles nothing. No day is the 58th.
fn may_start_with_year(text: &str) -> bool {
    let last_number = text.split(['/', '-', ' ']).nth(2);
    last_number.is_some_and(|number| number.len() == 2 && ("01"..="31").contains(&number))
}

fn earlier(left: Option<DateExample>, right: Option<DateExample>) -> Option<DateExample> {
    left.into_iter().chain(right).min()
}
