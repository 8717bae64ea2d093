//! Reads a fix sheet, as we wrote it or as a spreadsheet saved it. It does no I/O.

use crate::base::error::{Error, Result};
use crate::base::text::{normalise, shown};
use crate::formats::decode_text;

/// As a `value` or a `was`.
pub const NULL: &str = "\\N";
pub const REQUIRED: [&str; 5] = ["source_file", "source_row", "column", "was", "value"];
pub(super) const SEPARATORS: [u8; 4] = *b",;\t|";

/// A line that has a `value`.
#[derive(Debug, Clone, PartialEq)]
pub struct SheetLine {
    /// As in `fixes.csv line 3`.
    pub place: String,
    pub table: Option<String>,
    pub file: String,
    pub row: u64,
    pub item: Option<Vec<i32>>,
    pub column: String,
    pub was: String,
    pub value: Option<String>,
    pub by: Option<String>,
    pub why: Option<String>,
}

pub fn sheet_lines(name: &str, bytes: &[u8]) -> Result<Vec<SheetLine>> {
    if bytes.starts_with(b"PK\x03\x04") {
        return Err(Error::usage(format!(
            "{name} is a workbook; save it as CSV"
        )));
    }
    let text = decode_text(bytes).map_err(|error| Error::usage(error).at(name))?;
    if text.trim().is_empty() {
        return Ok(Vec::new());
    }
    let Some(table) = SEPARATORS
        .into_iter()
        .find_map(|it| SheetRows::cut(&text, it))
    else {
        return Err(Error::usage(format!(
            "{name} is no fix sheet: it needs a header with {}",
            REQUIRED.join(", ")
        )));
    };

    let mut lines = Vec::new();
    for (number, cells) in &table.rows {
        let place = format!("{name} line {number}");
        let line = table.line(cells, &place);
        lines.extend(line.map_err(|problem| Error::usage(problem).at(&place))?);
    }
    Ok(lines)
}

struct SheetRows {
    header: Vec<String>,
    /// Each with its number, as a spreadsheet shows it.
    rows: Vec<(usize, csv::StringRecord)>,
}

impl SheetRows {
    /// `None` if no line is the header. Titles and Excel's `sep=;` may come before it.
    fn cut(text: &str, separator: u8) -> Option<SheetRows> {
        let mut reader = csv::ReaderBuilder::new();
        reader
            .delimiter(separator)
            .has_headers(false)
            .flexible(true);
        let records = reader.from_reader(text.as_bytes()).into_records();
        let mut rows = (1..).zip(records.map_while(Result::ok));

        let header = rows.find_map(|(_, cells)| {
            let names: Vec<String> = cells.iter().map(normalise).collect();
            let has = |required: &&str| names.iter().any(|name| name == required);
            REQUIRED.iter().all(has).then_some(names)
        })?;
        Some(SheetRows {
            header,
            rows: rows.collect(),
        })
    }

    fn line(&self, cells: &csv::StringRecord, place: &str) -> Result<Option<SheetLine>, String> {
        let written = |name: &str| {
            let position = self.header.iter().position(|own| own == name);
            position
                .and_then(|position| cells.get(position))
                .unwrap_or_default()
        };
        let is_all_guarded = written("column").starts_with('\'');
        let cell = |name: &str| without_guard(written(name), is_all_guarded);
        let filled = |name: &str| Some(cell(name).trim()).filter(|text| !text.is_empty());

        let Some(value) = filled("value") else {
            return Ok(None);
        };
        if cells
            .iter()
            .skip(self.header.len())
            .any(|cell| !cell.trim().is_empty())
        {
            return Err("it has more cells than the header; put quotes round a value that holds the separator".into());
        }
        let required = |name: &str| filled(name).ok_or_else(|| format!("`{name}` is empty"));
        Ok(Some(SheetLine {
            place: place.into(),
            table: filled("source_table").map(String::from),
            file: required("source_file")?.into(),
            row: row_number(required("source_row")?)?,
            item: filled("source_item").map(item_places).transpose()?,
            column: required("column")?.into(),
            was: written("was").into(),
            value: (value != NULL).then(|| cell("value").into()),
            by: filled("by").map(String::from),
            why: filled("why").map(String::from),
        }))
    }
}

/// A leading `'` keeps a spreadsheet from taking text for a formula or a number. Before a letter it
/// is part of the text, as in 's-Hertogenbosch.
fn without_guard(text: &str, is_all_guarded: bool) -> &str {
    match text.strip_prefix('\'') {
        Some(rest) if is_all_guarded || !rest.starts_with(char::is_alphabetic) => rest,
        _ => text,
    }
}

/// A spreadsheet may have made it `1,234`, `1.234` or `12.00`.
fn row_number(text: &str) -> Result<u64, String> {
    let mut groups: Vec<&str> = text.split([',', '.', ' ', '\u{a0}']).collect();
    if groups.len() > 1 && matches!(groups.last(), Some(&("0" | "00"))) {
        groups.pop();
    }
    let is_grouped = groups[1..].iter().all(|group| group.len() == 3);
    match groups.concat().parse() {
        Ok(number @ 1..) if is_grouped => Ok(number),
        _ => Err(format!(
            "`source_row` is {}; give the row's number, from 1",
            shown(text)
        )),
    }
}

fn item_places(text: &str) -> Result<Vec<i32>, String> {
    let places = text.trim_matches(['[', ']']).split([',', ';']);
    let places: Result<_, _> = places.map(|place| place.trim().parse()).collect();
    places.map_err(|_| {
        format!(
            "`source_item` is {}; write it like [2] or [2,1]",
            shown(text)
        )
    })
}
