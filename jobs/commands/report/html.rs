//! HTML pieces. `maud` escapes all text, and data goes through [`text`] before that.

use maud::{Markup, Render, html};

use crate::base::text::{printable, redact};

const LONGEST_TEXT: usize = 400;

/// Any value, without secrets or control characters, and of bounded length.
pub fn text(value: impl std::fmt::Display) -> String {
    let mut shown = redact(&value.to_string());
    if let Some((end, _)) = shown.char_indices().nth(LONGEST_TEXT) {
        shown.truncate(end);
        shown.push('…');
    }
    printable(&shown).into_owned()
}

/// The heading of a table's column.
pub struct Heading {
    title: Markup,
    /// Of the column's cells too.
    class: Option<&'static str>,
}

impl Heading {
    pub fn words(title: impl Render) -> Heading {
        Heading {
            title: title.render(),
            class: None,
        }
    }

    pub fn numbers(title: impl Render) -> Heading {
        Heading {
            title: title.render(),
            class: Some("n"),
        }
    }
}

/// Each row has a cell for each heading.
pub fn table(headings: &[Heading], rows: impl IntoIterator<Item = Vec<Markup>>) -> Markup {
    html! {
        div.scroll {
            table {
                thead {
                    tr {
                        @for heading in headings {
                            th class=[heading.class] { (heading.title) }
                        }
                    }
                }
                tbody {
                    @for cells in rows {
                        tr {
                            @for (heading, cell) in headings.iter().zip(cells) {
                                td class=[heading.class] { (cell) }
                            }
                        }
                    }
                }
            }
        }
    }
}

/// However few the rows, they can be seen.
pub fn bar_width(part: u64, whole: u64) -> String {
    let width = if part == 0 {
        0.0
    } else {
        percentage(part, whole).max(0.6)
    };
    format!("width:{width:.1}%")
}

pub fn percent(part: u64, whole: u64) -> String {
    match percentage(part, whole) {
        ..0.005 if part > 0 => "under 0.01%".into(),
        99.995.. if part < whole => "over 99.99%".into(),
        share => format!("{share:.2}%"),
    }
}

fn percentage(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

/// An instant as SQL spells it, to the minute.
pub fn time(spelled: &str) -> String {
    spelled.get(..16).unwrap_or(spelled).replace('T', " ")
}

/// The titles of a chart's axes.
pub struct Axes<'a> {
    pub across: &'a str,
    pub up: &'a str,
}

impl Axes<'_> {
    pub fn around(&self, chart: Markup) -> Markup {
        html! {
            div.axes { span.up { (text(self.up)) } (chart) span.across { (text(self.across)) } }
        }
    }
}

pub fn figure(caption: Markup, content: Markup) -> Markup {
    html! {
        figure {
            figcaption { (caption) }
            (content)
        }
    }
}

/// A number in a few characters.
pub fn brief(value: f64) -> String {
    let (scaled, unit) = match value.abs() {
        1e9.. => (value / 1e9, "B"),
        1e6.. => (value / 1e6, "M"),
        1e4.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    if scaled != 0.0 && !(1e-3..1e4).contains(&scaled.abs()) {
        return format!("{value:.1e}");
    }

    let digits = format!("{scaled:.3}");
    let digits = digits.trim_end_matches('0').trim_end_matches('.');
    format!("{digits}{unit}")
}
