//! HTML pieces. Data reaches the page only through `text`.

use crate::base::text::{printable, redact};

const LONGEST_TEXT: usize = 400;

/// Any value, as inert text of bounded length.
pub fn text(value: impl std::fmt::Display) -> String {
    let whole = redact(&value.to_string());
    let cut = whole
        .char_indices()
        .nth(LONGEST_TEXT)
        .map_or(whole.clone(), |(end, _)| format!("{}…", &whole[..end]));
    printable(&cut)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// `columns` are HTML; one that starts with `#` holds numbers. Cells are HTML too.
pub fn table(columns: &[impl AsRef<str>], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let class = |index: usize| {
        if columns
            .get(index)
            .is_some_and(|name| name.as_ref().starts_with('#'))
        {
            " class=n"
        } else {
            ""
        }
    };
    let head: String = columns
        .iter()
        .enumerate()
        .map(|(index, name)| {
            format!(
                "<th{}>{}</th>",
                class(index),
                name.as_ref().trim_start_matches('#')
            )
        })
        .collect();
    let row = |cells: Vec<String>| {
        format!(
            "<tr>{}</tr>",
            cells
                .iter()
                .enumerate()
                .map(|(index, cell)| format!("<td{}>{cell}</td>", class(index)))
                .collect::<String>()
        )
    };
    format!(
        "<div class=scroll><table><thead><tr>{head}</tr></thead><tbody>{}</tbody></table></div>",
        rows.into_iter().map(row).collect::<String>()
    )
}

/// A bar of kept and rejected rows, out of `whole`.
pub fn bar(kept: u64, rejected: u64, whole: u64) -> String {
    let width = |part: u64| {
        if part == 0 {
            0.0
        } else {
            (100.0 * part as f64 / whole.max(1) as f64).max(0.6)
        }
    };
    format!(
        "<span class=bar><i style=\"width:{:.1}%\"></i><b style=\"width:{:.1}%\"></b></span>",
        width(kept),
        width(rejected)
    )
}

pub fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}%", 100.0 * part as f64 / whole.max(1) as f64)
}

/// `caption` and `content` are HTML.
pub fn figure(caption: &str, content: &str) -> String {
    format!("<figure><figcaption>{caption}</figcaption>{content}</figure>")
}

/// A number in a few characters.
pub fn brief(value: f64) -> String {
    let (scaled, unit) = [(1e9, "B"), (1e6, "M"), (1e4, "k")]
        .into_iter()
        .find(|(least, _)| value.abs() >= *least)
        .map_or((value, ""), |(least, unit)| {
            (value / if unit == "k" { 1e3 } else { least }, unit)
        });
    match scaled.abs() {
        size if size != 0.0 && !(1e-3..1e4).contains(&size) => format!("{value:.1e}"),
        _ => format!(
            "{}{unit}",
            format!("{scaled:.3}")
                .trim_end_matches('0')
                .trim_end_matches('.')
        ),
    }
}
