//! Excel workbooks, streamed a row at a time.

use std::io;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use chrono::{NaiveDate, NaiveTime};
use serde::{Deserialize, Serialize};

use super::blob::BlobReader;
use super::cells::{Cell, CellRows, CellType};
use super::header::{self, SAMPLE_ROWS, Sampled};
use super::source::{Source, damaged};
use super::{Findings, Limits, Piece, ReadOptions, Sink, archive};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::text::{counted, grouped, shown, unknown};

type Workbook = Xlsx<BlobReader>;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Plan {
    sheet: String,
    /// The first sheet row that may hold data, from 0.
    first_line: usize,
    /// A row that repeats these cells is not data. Empty where no row is skipped for that.
    header: Vec<String>,
    /// The position in the sheet and the type of each column.
    columns: Vec<(usize, CellType)>,
}

impl Plan {
    fn is_header(&self, cells: &[Cell]) -> bool {
        let is_same = |(cell, name): (&Cell, &String)| match cell {
            Cell::Text(text) => text == name,
            other => other.to_string() == *name,
        };
        cells.len() == self.header.len() && cells.iter().zip(&self.header).all(is_same)
    }
}

pub fn survey(source: &Source, options: &ReadOptions, found: &mut Findings) -> Result<Plan> {
    let (limits, blob) = (&source.limits, source.seekable()?);
    let zip = archive::open(blob.clone())?;
    if !archive::is_workbook(&zip) {
        return Err(Error::input(
            "this is an archive inside an archive; unpack the outer one first",
        ));
    }
    // The sizes a zip declares may be false, and the library holds shared strings whole.
    let (whole, mut unpacked) = (Source::whole(blob.clone(), limits), 0);
    for (index, path) in archive::members(&zip, blob.size(), limits)? {
        unpacked += whole
            .member(&zip, index, path)
            .stream(0, |part| io::copy(part, &mut io::sink()).map_err(damaged))?;
        limits.check_expansion(blob.size(), unpacked)?;
    }
    let mut workbook = open(BlobReader::new(blob))?;
    let Some(sheet) = choose_sheet(&mut workbook, options, found)? else {
        return Ok(Plan::default());
    };
    let Some(mut plan) = find_table(&mut workbook, sheet, options, found)? else {
        return Ok(Plan::default());
    };
    let mut written = plan.header.clone();
    if written.iter().filter(|name| !name.is_empty()).count() < 2 {
        plan.header.clear();
    }
    let (mut types, mut rows, mut repeats, mut last) =
        (vec![None::<CellType>; written.len()], 0, 0, Vec::new());
    visit_rows(
        &mut workbook,
        &plan.sheet,
        plan.first_line,
        limits,
        &mut |_, cells| {
            if plan.is_header(&cells) {
                repeats += 1;
                return Ok(true);
            }
            types.resize(types.len().max(cells.len()), None);
            for (known, new) in types
                .iter_mut()
                .zip(&cells)
                .filter_map(|(known, cell)| Some((known, cell.cell_type()?)))
            {
                *known = Some(known.map_or(new, |known| known.widen(new)));
            }
            (rows, last) = (rows + 1, cells);
            Ok(true)
        },
    )?;
    written.resize(types.len().max(options.names.len()), String::new());
    types.resize(written.len(), None);
    // Columns with neither a name nor a value are the margins of the sheet, unless they are counted by position.
    let margin = types
        .iter()
        .zip(&written)
        .take_while(|(known, name)| known.is_none() && name.is_empty())
        .count();
    let is_kept = |at: &usize| {
        !options.has_header() || types[*at].is_some() || !written[*at].trim().is_empty()
    };
    plan.columns = (margin..types.len())
        .filter(is_kept)
        .map(|at| (at, types[at].unwrap_or(CellType::Text)))
        .collect();
    let written = plan
        .columns
        .iter()
        .map(|(at, _)| written[*at].clone())
        .collect();
    if plan.columns.iter().any(|(at, _)| types[*at].is_none()) {
        warn_of_unsaved_results(&mut workbook, &plan.sheet, &types, found)?;
    }
    let names = header::names(written, plan.columns.len(), options, found)?;
    found.set_columns(
        &names,
        plan.columns
            .iter()
            .map(|(_, cell_type)| cell_type.data_type()),
    );
    found.pieces = Piece::whole(rows, unpacked);
    if repeats > 0 {
        found.warnings.push(format!(
            "skipped the header where it is repeated, on {}",
            counted(repeats, "row")
        ));
    }
    header::note_totals(
        &last.get(margin).map(Cell::to_string).unwrap_or_default(),
        found,
    );
    Ok(plan)
}

/// A program that writes a workbook does not work out its formulas, so their column is empty.
fn warn_of_unsaved_results(
    workbook: &mut Workbook,
    sheet: &str,
    types: &[Option<CellType>],
    found: &mut Findings,
) -> Result<()> {
    let mut reader = guarded(|| workbook.worksheet_cells_reader(sheet))?;
    while let Some(cell) = guarded(|| reader.next_formula())? {
        let (row, column) = cell.get_position();
        if !cell.get_value().is_empty() && types.get(column as usize) == Some(&None) {
            let (place, cure) = (
                format!("row {}, column {}", row + 1, column + 1),
                "open and save it in a spreadsheet",
            );
            found.warnings.push(format!(
                "the formulas from {place} have no saved results and load as null; {cure}"
            ));
            break;
        }
    }
    Ok(())
}

pub fn read(source: &Source, plan: &Plan, sink: Sink) -> Result<()> {
    let mut workbook = open(BlobReader::new(source.seekable()?))?;
    let mut rows = CellRows::new(plan.columns.iter().map(|(_, cell_type)| *cell_type), sink);
    visit_rows(
        &mut workbook,
        &plan.sheet,
        plan.first_line,
        &source.limits,
        &mut |_, mut cells| {
            if !plan.is_header(&cells) {
                let mut take = |at: usize| {
                    cells
                        .get_mut(at)
                        .map_or(Cell::Empty, |cell| std::mem::replace(cell, Cell::Empty))
                };
                rows.push(plan.columns.iter().map(|(at, _)| take(*at)), None)?;
            }
            Ok(true)
        },
    )?;
    rows.flush()
}

fn open(file: BlobReader) -> Result<Workbook> {
    guarded(|| Xlsx::new(file))
}

fn guarded<T>(decode: impl FnOnce() -> Result<T, calamine::XlsxError>) -> Result<T> {
    let explain = |error| {
        Error::inside(&error).unwrap_or_else(|| {
            Error::input(format!("the workbook is damaged ({error}); save it again"))
        })
    };
    contain_panic(Kind::Input, || decode().map_err(explain))
}

/// Nothing if every sheet is empty.
fn choose_sheet(
    workbook: &mut Workbook,
    options: &ReadOptions,
    found: &mut Findings,
) -> Result<Option<String>> {
    let sheets: Vec<_> = workbook
        .sheets_metadata()
        .iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet)
        .cloned()
        .collect();
    if let Some(wanted) = &options.sheet {
        let names = sheets.iter().map(|sheet| &sheet.name);
        let exact = names.clone().find(|name| *name == wanted);
        let name = exact.or_else(|| {
            names
                .clone()
                .find(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase())
        });
        return name
            .cloned()
            .map(Some)
            .ok_or_else(|| Error::input(unknown("sheet", wanted, names)));
    }
    let mut filled = Vec::new();
    for sheet in sheets {
        visit_rows(workbook, &sheet.name, 0, &options.limits, &mut |_, _| {
            filled.push(sheet.clone());
            Ok(false)
        })?;
    }
    if filled
        .iter()
        .any(|sheet| sheet.visible == SheetVisible::Visible)
    {
        for hidden in filled.extract_if(.., |sheet| sheet.visible != SheetVisible::Visible) {
            found.warnings.push(format!(
                "the hidden sheet {} is not loaded; `sheet` chooses it",
                shown(&hidden.name)
            ));
        }
    }
    if filled.len() > 1 {
        let names: Vec<String> = filled.iter().map(|sheet| shown(&sheet.name)).collect();
        return Err(Error::input(format!(
            "several sheets hold data ({}); choose one with `sheet`",
            names.join(", ")
        )));
    }
    Ok(filled
        .pop()
        .map(|sheet| sheet.name)
        .inspect(|name| found.guess("sheet", name)))
}

/// A plan that lacks only its columns, or nothing for an empty sheet.
fn find_table(
    workbook: &mut Workbook,
    sheet: String,
    options: &ReadOptions,
    found: &mut Findings,
) -> Result<Option<Plan>> {
    let texts = |cells: Vec<Cell>| cells.iter().map(Cell::to_string).collect::<Vec<_>>();
    let mut sample = Vec::new();
    visit_rows(
        workbook,
        &sheet,
        options.skip_rows.unwrap_or(0),
        &options.limits,
        &mut |line, cells| {
            sample.push(Sampled::new(line, &texts(cells)));
            Ok(sample.len() < SAMPLE_ROWS)
        },
    )?;
    let Some(width) = sample.iter().map(Sampled::width).max() else {
        return Ok(None);
    };
    sample.iter_mut().for_each(|row| row.widen(width));
    let mut first_line = sample[header::settle(&sample, options, found)?].line;
    let mut header = Vec::new();
    if options.has_header() {
        visit_rows(
            workbook,
            &sheet,
            first_line,
            &options.limits,
            &mut |_, cells| {
                header = texts(cells);
                Ok(false)
            },
        )?;
        first_line += 1;
    }
    Ok(Some(Plan {
        sheet,
        first_line,
        header,
        columns: Vec::new(),
    }))
}

/// Gives `visit` each row that is not blank, with its number from 0, for as long as it returns true.
fn visit_rows(
    workbook: &mut Workbook,
    sheet: &str,
    first_line: usize,
    limits: &Limits,
    visit: &mut dyn FnMut(usize, Vec<Cell>) -> Result<bool>,
) -> Result<()> {
    let mut reader = guarded(|| workbook.worksheet_cells_reader(sheet))?;
    let (mut line, mut cells, mut bytes) = (0, Vec::new(), 0);
    loop {
        let next = guarded(|| {
            Ok(reader
                .next_cell()?
                .map(|cell| (cell.get_position(), convert(cell.get_value()))))
        })?;
        if next
            .as_ref()
            .is_none_or(|((row, _), _)| *row as usize != line)
        {
            let cells = std::mem::take(&mut cells);
            let is_blank = |cell: &Cell| {
                *cell == Cell::Empty || matches!(cell, Cell::Text(text) if text.trim().is_empty())
            };
            if !cells.iter().all(is_blank) && !visit(line, cells)? {
                return Ok(());
            }
            bytes = 0;
        }
        let Some(((row, column), cell)) = next else {
            return Ok(());
        };
        line = row as usize;
        if line >= first_line && cell != Cell::Empty {
            let column = column as usize;
            bytes += cell.text_bytes();
            let within_limits = limits
                .check_columns(column + 1)
                .and_then(|()| limits.check_row_bytes(bytes));
            within_limits.map_err(|error| error.at(format!("row {}", grouped(line as u64 + 1))))?;
            cells.resize(cells.len().max(column + 1), Cell::Empty);
            cells[column] = cell;
        }
    }
}

fn convert(value: &DataRef) -> Cell {
    match value {
        DataRef::Empty => Cell::Empty,
        DataRef::Int(number) => Cell::Number(*number as f64),
        DataRef::Float(number) => Cell::Number(*number),
        DataRef::Bool(boolean) => Cell::Boolean(*boolean),
        DataRef::SharedString(text) => Cell::text((*text).into()),
        DataRef::String(text) | DataRef::DurationIso(text) => Cell::text(text.into()),
        DataRef::Error(error) => Cell::Text(error.to_string()),
        DataRef::DateTimeIso(text) => (text.trim_end_matches('Z').parse().map(Cell::Moment))
            .or_else(|_| {
                text.parse()
                    .map(|date: NaiveDate| Cell::Moment(date.and_time(NaiveTime::MIN)))
            })
            .or_else(|_| text.parse().map(Cell::Time))
            .unwrap_or_else(|_| Cell::text(text.into())),
        DataRef::DateTime(serial) => {
            // Excel's calendar ends with the year 9999.
            let days = serial.as_f64();
            match (0.0..2_958_466.0)
                .contains(&days)
                .then(|| serial.as_datetime())
                .flatten()
            {
                Some(moment) if days < 1.0 => Cell::Time(moment.time()),
                Some(_) if serial.is_duration() => {
                    let seconds = (days * 86_400.0).round() as u64;
                    Cell::Text(format!(
                        "{}:{:02}:{:02}",
                        seconds / 3600,
                        seconds / 60 % 60,
                        seconds % 60
                    ))
                }
                Some(moment) => Cell::Moment(moment),
                None => Cell::Number(days),
            }
        }
    }
}
