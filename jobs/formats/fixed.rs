//! Fixed-width text, and the CSV files that describe its layout.

use std::sync::Arc;

use arrow::array::AsArray;
use bytes::Bytes;

use super::text_file::Text;
use super::text_rows::TextRows;
use super::transcode::escaped;
use super::window::{Window, is_blank};
use super::{Findings, FixedField, Format, ReadOptions, Sink};
use crate::base::error::{Error, Result};
use crate::base::text::{normalise, shown};

pub fn survey(text: &Text, options: &ReadOptions, found: &mut Findings) -> Result<Vec<FixedField>> {
    let layout = &options.layout;
    if layout.is_empty() {
        return Err(Error::input("fixed-width text needs a `layout`"));
    }
    layout.iter().try_for_each(check_field)?;
    text.pass(|window| {
        window.skip_rows(options.skip_rows.unwrap_or(0))?;
        window.skip_lines(is_blank)?;
        if !window.bytes().is_empty() {
            found.set_text_columns(&layout.iter().map(|field| &field.name).collect::<Vec<_>>());
            window.skip_rows((options.header == Some(true)).into())?;
        }
        let (mut cutter, mut longest) = (text.cutter(window), 0);
        while let Some(line) = window.peek_line()? {
            let is_row = !is_blank(&window.bytes()[..line.text]);
            window.consume(line.whole);
            if is_row {
                longest = longest.max(line.text);
                cutter.count_row(window);
            }
        }
        found.pieces = cutter.finish(window);
        if let Some(field) = layout
            .iter()
            .find(|field| longest > 0 && field.start > longest)
        {
            let name = shown(&field.name);
            found.warnings.push(format!(
                "no line reaches {name}, which starts at {}; check `layout`",
                field.start
            ));
        }
        Ok(layout.clone())
    })
}

fn check_field(field: &FixedField) -> Result<()> {
    if field.start == 0 || field.length == 0 {
        let name = shown(&field.name);
        return Err(Error::input(format!(
            "in `layout`, {name} needs a start and a length of 1 or more; starts count from 1"
        )));
    }
    Ok(())
}

pub fn read(window: &mut Window, layout: &[FixedField], sink: Sink) -> Result<()> {
    let mut rows = TextRows::new(layout.len(), sink);
    let mut offsets = Vec::new();
    while let Some(extent) = window.peek_line()? {
        let line = &window.bytes()[..extent.text];
        match str::from_utf8(line) {
            _ if is_blank(line) => {}
            Ok(text) => {
                offsets.clear();
                if !text.is_ascii() {
                    offsets.extend(text.char_indices().map(|(offset, _)| offset));
                }
                // Editors strip trailing blanks, so a line may end before its last fields.
                let offset = |character: usize| match offsets.as_slice() {
                    [] => character.min(text.len()),
                    offsets => offsets.get(character).copied().unwrap_or(text.len()),
                };
                let mut is_empty = true;
                for (column, field) in layout.iter().enumerate() {
                    let start = field.start.saturating_sub(1);
                    let value = &text[offset(start)..offset(start.saturating_add(field.length))];
                    is_empty &= value.is_empty();
                    rows.set(column, value.trim_matches([' ', '\t', '\0']));
                }
                rows.end_row(line.len(), is_empty.then_some(text))?;
            }
            Err(_) => rows.end_row(line.len(), Some(&escaped(line, window.encoding)))?,
        }
        window.consume(extent.whole);
    }
    rows.flush()
}

/// Reads a table of name, start and length (or end). Without a header, its columns are in that order.
pub fn read_layout(csv: &[u8]) -> Result<Vec<FixedField>> {
    let rows = text_cells(csv)?;
    let find = |row: &[String], names: &[&str]| {
        names.iter().find_map(|name| {
            row.iter()
                .position(|cell| normalise(cell).split('_').any(|word| word == *name))
        })
    };
    let header = rows.iter().enumerate().find_map(|(index, row)| {
        let start = find(
            row,
            &["start", "starting", "begin", "from", "position", "pos"],
        )?;
        let length = find(row, &["length", "width", "size", "len"]);
        let extent = length.or_else(|| find(row, &["end", "ending", "stop", "to"]))?;
        let name = find(row, &["name", "variable", "column", "field"])
            .filter(|name| ![start, extent].contains(name));
        Some((
            index + 1,
            [name.unwrap_or(0), start, extent],
            length.is_none(),
        ))
    });
    let (first, [name, start, extent], is_end) = header.unwrap_or((0, [0, 1, 2], false));
    if name == start || name == extent {
        return Err(Error::input(
            "the layout has no column of names; it needs rows of name, start, length",
        ));
    }
    let fields = rows[first..].iter().map(|row| {
        let cell = |column: usize| row.get(column).map_or("", |cell| cell.trim());
        let number = |column: usize| {
            cell(column).trim_end_matches(".0").parse::<usize>().map_err(|_| {
                let (name, value) = (shown(cell(name)), shown(cell(column)));
                Error::input(format!(
                    "{name} has {value} for a whole number; a layout has the columns name, start, length"
                ))
            })
        };
        let (start, extent) = (number(start)?, number(extent)?);
        let length = if is_end { extent.saturating_add(1).saturating_sub(start) } else { extent };
        let field = FixedField { name: cell(name).into(), start, length };
        check_field(&field).map(|()| field)
    });
    let fields = fields.collect::<Result<Vec<_>>>()?;
    if fields.is_empty() {
        return Err(Error::input(
            "the layout lists no fields; it needs rows of name, start, length",
        ));
    }
    Ok(fields)
}

fn text_cells(csv: &[u8]) -> Result<Vec<Vec<String>>> {
    let blob = Arc::new(Bytes::copy_from_slice(csv));
    let options = ReadOptions {
        format: Some(Format::Csv),
        header: Some(false),
        ..ReadOptions::default()
    };
    let mut cells = Vec::new();
    for survey in super::survey(blob.clone(), "", &options)? {
        for piece in &survey.pieces {
            super::read(blob.clone(), &survey.reading, piece, &mut |rows| {
                let row = |row| {
                    rows.columns
                        .iter()
                        .map(|column| column.as_string_view().value(row).into())
                        .collect()
                };
                cells.extend((0..rows.len).map(row));
                Ok(())
            })?;
        }
    }
    Ok(cells)
}
