//! Finds given values inside text, as whole words.

use std::ops::Range;

use aho_corasick::AhoCorasick;

use super::hiding::HIDDEN;
use crate::base::error::{Error, Result};

/// A shorter value, such as the id 42, stands in too much other text to be sought in it.
pub const TELLING_BYTES: usize = 6;

pub struct Mentions(AhoCorasick);

impl Mentions {
    pub fn of(values: &[String]) -> Result<Mentions> {
        AhoCorasick::new(values).map(Mentions).map_err(Error::usage)
    }

    pub fn are_in(&self, text: &str) -> bool {
        self.spans(text).next().is_some()
    }

    pub fn hidden_in(&self, text: &str) -> String {
        let mut spans: Vec<Range<usize>> = self.spans(text).collect();
        spans.sort_by_key(|span| span.start);

        let mut hidden = String::new();
        let mut done = 0;
        for span in spans {
            if span.start >= done {
                hidden.extend([&text[done..span.start], HIDDEN]);
            }
            done = done.max(span.end);
        }
        hidden + &text[done..]
    }

    fn spans(&self, text: &str) -> impl Iterator<Item = Range<usize>> {
        let found = self
            .0
            .find_overlapping_iter(text)
            .map(|found| found.range());
        found.filter(|span| is_word_boundary(text, span.start) && is_word_boundary(text, span.end))
    }
}

pub fn is_word_boundary(text: &str, position: usize) -> bool {
    text.split_at_checked(position)
        .is_some_and(|(before, after)| {
            !(before.ends_with(char::is_alphanumeric) && after.starts_with(char::is_alphanumeric))
        })
}
