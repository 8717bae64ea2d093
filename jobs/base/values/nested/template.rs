//! JSON texts that one program wrote mostly differ only in their plain values. What lies between
//! those is compared with an earlier text, which is much quicker than parsing it again.
//!
//! Invariant: a text that fits is valid JSON with the model's keys in the model's places, as only
//! whole valid values stand where the model had its own.

use std::ops::Range;

use super::scan::{parts_end, skip_space, value_end};

/// Anything deeper is one value.
const DEEPEST: usize = 8;
const MISSES_BEFORE_NEW_MODEL: u32 = 64;

/// A valid object or array, with a hole for each value inside.
pub struct JsonTemplate {
    /// In the model.
    holes: Vec<Range<usize>>,
    /// The text before each hole, and after the last.
    literals: Vec<Box<[u8]>>,
}

/// Where some part of the model lies in any text that fits.
#[derive(Clone, Copy)]
pub struct TemplateSpan {
    start: Anchor,
    end: Anchor,
    /// Whether it is a value that may differ, and not the frame round some.
    pub is_hole: bool,
}

#[derive(Clone, Copy)]
struct Anchor {
    literal: usize,
    offset: usize,
}

/// For a few bytes, overlapping loads are quicker than a call to `memcmp`.
#[inline]
fn starts_with(json: &[u8], literal: &[u8]) -> bool {
    let Some(start) = json.get(..literal.len()) else {
        return false;
    };
    if literal.len() < 8 {
        return start.iter().zip(literal).all(|(one, other)| one == other);
    }
    let (words, _) = start.as_chunks::<8>();
    let (wanted, _) = literal.as_chunks::<8>();
    words.iter().zip(wanted).all(|(one, other)| one == other)
        && start.last_chunk::<8>() == literal.last_chunk::<8>()
}

impl JsonTemplate {
    fn of(model: &str, enters_arrays: bool) -> Option<JsonTemplate> {
        let json = model.as_bytes();
        let mut holes = Vec::new();
        let end = find_holes(json, skip_space(json, 0), 0, enters_arrays, &mut holes)?;
        if skip_space(json, end) != json.len() {
            return None;
        }

        let starts = [0].into_iter().chain(holes.iter().map(|hole| hole.end));
        let ends = holes.iter().map(|hole| hole.start).chain([json.len()]);
        let literals = starts.zip(ends).map(|(start, end)| json[start..end].into());
        Some(JsonTemplate {
            literals: literals.collect(),
            holes,
        })
    }

    /// `part` is a slice of `model`: a hole, or a value that holds some.
    pub fn span_of(&self, model: &str, part: &str) -> TemplateSpan {
        let start = part.as_ptr().addr() - model.as_ptr().addr();
        let end = start + part.len();
        let anchor = |at: usize| {
            let literal = self.holes.partition_point(|hole| hole.end <= at);
            let literal_start = literal
                .checked_sub(1)
                .map_or(0, |last| self.holes[last].end);
            let offset = at - literal_start;
            Anchor { literal, offset }
        };
        let first = anchor(start);
        TemplateSpan {
            start: first,
            end: anchor(end),
            is_hole: self.holes.get(first.literal) == Some(&(start..end)),
        }
    }

    /// Notes where each literal starts.
    #[inline]
    fn fit(&self, json: &[u8], starts: &mut [usize]) -> Option<()> {
        let (last, others) = self.literals.split_last()?;
        let mut at = 0;
        for (literal, start) in others.iter().zip(starts.iter_mut()) {
            *start = at;
            if !starts_with(json.get(at..)?, literal) {
                return None;
            }
            at = value_end(json, at + literal.len(), 0)?;
        }
        *starts.last_mut()? = at;
        let rest = json.get(at..)?;
        (rest.len() == last.len() && starts_with(rest, last)).then_some(())
    }
}

/// Gives the end of the object or array at `at`.
fn find_holes(
    json: &[u8],
    at: usize,
    depth: usize,
    enters_arrays: bool,
    holes: &mut Vec<Range<usize>>,
) -> Option<usize> {
    parts_end(json, at, depth, |_, value| {
        let is_entered = match json[value.start] {
            b'{' => true,
            b'[' => enters_arrays,
            _ => false,
        };
        if is_entered && depth < DEEPEST && value.len() > 2 {
            find_holes(json, value.start, depth + 1, enters_arrays, holes)?;
        } else {
            holes.push(value);
        }
        Some(())
    })
}

/// Holds texts to the template of a recent one. `T` is what its user has found in that model.
pub struct TemplateMatcher<T> {
    current: Option<(JsonTemplate, T)>,
    starts: Vec<usize>,
    misses: u32,
}

/// A text that fits the template.
pub struct Fitted<'a, 't> {
    json: &'a str,
    starts: &'t [usize],
}

impl<'a> Fitted<'a, '_> {
    #[inline]
    pub fn part(&self, span: &TemplateSpan) -> &'a str {
        let at = |anchor: Anchor| self.starts[anchor.literal] + anchor.offset;
        self.json
            .get(at(span.start)..at(span.end))
            .unwrap_or_default()
    }
}

impl<T> Default for TemplateMatcher<T> {
    fn default() -> Self {
        TemplateMatcher {
            current: None,
            starts: Vec::new(),
            misses: 0,
        }
    }
}

impl<T> TemplateMatcher<T> {
    /// `None` for a text that must be parsed. Now and then one becomes the model, and `study` is
    /// asked about it.
    #[inline]
    pub fn fit<'a>(
        &mut self,
        json: &'a str,
        study: impl FnOnce(&JsonTemplate) -> Option<T>,
    ) -> Option<(&T, Fitted<'a, '_>)> {
        let current = self.current.as_ref();
        let fit = current.and_then(|(template, _)| template.fit(json.as_bytes(), &mut self.starts));
        if fit.is_none() {
            self.miss(json, study);
            return None;
        }
        let (_, found) = self.current.as_ref()?;
        let starts = &self.starts;
        Some((found, Fitted { json, starts }))
    }

    fn miss(&mut self, json: &str, study: impl FnOnce(&JsonTemplate) -> Option<T>) {
        // Arrays often differ in length, so after the first model each is taken as one value.
        let is_first = self.misses == 0;
        if self.misses.is_multiple_of(MISSES_BEFORE_NEW_MODEL)
            && let Some(template) = JsonTemplate::of(json, is_first)
            && let Some(found) = study(&template)
        {
            self.starts = vec![0; template.literals.len()];
            self.current = Some((template, found));
        }
        self.misses = self.misses.wrapping_add(1);
    }
}
