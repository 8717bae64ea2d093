//! Numbers that a file stores as numbers, in a column that is text because of its other values.
//! They are spelled with a point, which `decimal_comma` must not take for a mark of thousands.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewArray};
use serde::{Deserialize, Serialize};

use super::clean::Failures;
use super::numbers::parse_double;
use crate::base::text::shown;

/// Which of a column's values in one file are spelled like `4.125`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Points {
    pub in_numbers: bool,
    pub in_text: bool,
}

impl Points {
    pub fn see_number(&mut self, spelled: &str) {
        self.in_numbers = self.in_numbers || has_point(spelled);
    }

    pub fn see_text(&mut self, text: &str) {
        self.in_text = self.in_text || has_point(text.trim());
    }

    /// Spells the stored numbers with a comma. Where text is spelled as they are, a value that
    /// can be read both ways fails.
    pub fn with_commas(self, texts: &StringViewArray) -> (ArrayRef, Failures) {
        let mut failures = Failures::new();
        let respelled = texts.iter().enumerate().map(|(row, text)| {
            let text = text?;
            if !has_point(text) {
                return Some(Cow::from(text));
            }
            if self.in_text && parse_double(text, true).is_some() {
                let problem = "may have a decimal point or thousands, as its file has such \
                               values both as numbers and as text";
                failures.push((row, format!("{} {problem}", shown(text))));
                return None;
            }
            Some(text.replace('.', ",").into())
        });
        let respelled: StringViewArray = respelled.collect();
        (Arc::new(respelled), failures)
    }
}

fn has_point(text: &str) -> bool {
    let starts_as_number = text.starts_with(|c: char| c.is_ascii_digit() || c == '-');
    starts_as_number && text.contains('.') && text.parse::<f64>().is_ok()
}
