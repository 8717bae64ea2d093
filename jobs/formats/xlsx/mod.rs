//! Workbooks. `.xlsx` is streamed a row at a time; `.xls` and `.ods` are held whole.

mod cell_values;
mod sheet_choice;
mod workbook;

use std::collections::VecDeque;
use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::sheet_choice::{SheetChoice, choose_sheet};
use self::workbook::Workbook;
use super::archive;
use super::batch::RowSink;
use super::blob::Blob;
use super::cells::{CellRows, CellType, CellValue};
use super::findings::{FormatSurvey, Piece, SurveyNotes};
use super::header::{self, SAMPLE_ROWS, SampledRow};
use super::options::{Limits, ReadOptions};
use super::packed::PackedFile;
use crate::base::error::{Error, Result};
use crate::base::text::counted;
use crate::base::values::Points;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SheetDecoder {
    body: SheetBody,
    columns: Vec<SheetColumn>,
}

/// Which rows of a workbook are data.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct SheetBody {
    sheet: String,
    /// The first sheet row that may hold data, from 0.
    first_line: usize,
    /// A row that repeats these cells is not data. Empty where no row is skipped for that.
    header: Vec<String>,
}

impl SheetBody {
    fn is_header(&self, cells: &[CellValue]) -> bool {
        cells.len() == self.header.len()
            && cells
                .iter()
                .zip(&self.header)
                .all(|(cell, name)| cell.is_written_as(name))
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct SheetColumn {
    /// In the sheet, from 0.
    position: usize,
    /// Nothing if it holds no value.
    found_type: Option<CellType>,
}

impl SheetColumn {
    fn cell_type(&self) -> CellType {
        self.found_type.unwrap_or(CellType::Text)
    }
}

pub fn survey(file: &PackedFile, options: &ReadOptions) -> Result<FormatSurvey<SheetDecoder>> {
    let blob = file.seekable()?;
    let unpacked_bytes = checked_unpacked_size(&blob, &file.limits)?;
    let mut workbook = Workbook::open(blob, &file.limits)?;

    let SheetChoice { sheet, mut notes } = choose_sheet(&mut workbook, options)?;
    let table = match sheet {
        Some(sheet) => find_table(&mut workbook, sheet, options)?,
        None => None,
    };
    let Some(table) = table else {
        return Ok(FormatSurvey::empty(SheetDecoder::default(), notes));
    };
    notes.append(table.notes);

    let census = SheetCensus::take(&mut workbook, &table.body, table.written_names, options)?;
    let kept = census.kept_columns(options);
    if kept.iter().any(|column| column.found_type.is_none())
        && let Some(warning) = unsaved_results_warning(&mut workbook, &table.body.sheet, &census)?
    {
        notes.warn(warning);
    }

    let written = kept
        .iter()
        .map(|column| census.names[column.position].clone());
    let named = header::names(written.collect(), kept.len(), options)?;
    notes.append(named.notes);
    let types = kept.iter().map(|column| column.cell_type().data_type());
    let mut columns = notes.name_columns(&named.names, types);
    for (column, own) in columns.iter_mut().zip(&kept) {
        column.points = census.points.get(own.position).copied().unwrap_or_default();
    }
    notes.append(census.notes_on_rows());

    Ok(FormatSurvey {
        decoder: SheetDecoder {
            body: table.body,
            columns: kept,
        },
        columns,
        pieces: Piece::whole(census.rows, unpacked_bytes),
        notes,
    })
}

/// Unpacks every part once, to hold it against the limit. The sizes a zip declares may be false,
/// and the library holds shared strings whole.
fn checked_unpacked_size(blob: &Arc<dyn Blob>, limits: &Limits) -> Result<u64> {
    if archive::is_compound_file(&blob.read_at(0..blob.size().min(4))?) {
        return Ok(blob.size());
    }
    let zip = archive::open(blob.clone())?;
    if !archive::is_workbook(&zip) {
        return Err(Error::input(
            "this is an archive inside an archive; unpack the outer one first",
        ));
    }

    let whole = PackedFile::whole(blob.clone(), limits);
    let mut unpacked = 0;
    for member in archive::members(&zip, blob.size(), limits)? {
        let part = whole.member(&zip, member);
        unpacked += part.stream(0, |bytes| {
            io::copy(bytes, &mut io::sink()).map_err(archive::damaged)
        })?;
        limits.check_expansion(blob.size(), unpacked)?;
    }
    Ok(unpacked)
}

struct SheetTable {
    body: SheetBody,
    /// By position in the sheet. Empty if there is no header.
    written_names: Vec<String>,
    notes: SurveyNotes,
}

/// Nothing for an empty sheet.
fn find_table(
    workbook: &mut Workbook,
    sheet: String,
    options: &ReadOptions,
) -> Result<Option<SheetTable>> {
    let sample = sample_rows(workbook, &sheet, options.skip_rows.unwrap_or(0))?;
    if sample.is_empty() {
        return Ok(None);
    }

    let start = header::find_start(&sample, options)?;
    let rows = &sample[start.index..];
    let above_data = &rows[..header::rows_above_data(rows, options)?];
    let first_line = above_data.last().map_or(rows[0].line, |row| row.line + 1);

    let mut header_rows = Vec::new();
    for row in above_data
        .iter()
        .take(options.header_rows.unwrap_or(1))
        .filter(|_| options.has_header())
    {
        header_rows.push(texts(
            &workbook.first_row(&sheet, row.line)?.unwrap_or_default(),
        ));
    }
    let written_names = header::joined(header_rows);

    // In a single column, a value may well equal the name.
    let named = written_names.iter().filter(|name| !name.is_empty()).count();
    let header = if named < 2 {
        Vec::new()
    } else {
        written_names.clone()
    };
    Ok(Some(SheetTable {
        body: SheetBody {
            sheet,
            first_line,
            header,
        },
        written_names,
        notes: start.notes,
    }))
}

/// The first rows, each as wide as the widest.
fn sample_rows(workbook: &mut Workbook, sheet: &str, first_line: usize) -> Result<Vec<SampledRow>> {
    let mut sample = Vec::new();
    workbook.visit_rows(sheet, first_line, &mut |line, cells| {
        sample.push(SampledRow::new(line, &texts(&cells)));
        if sample.len() < SAMPLE_ROWS {
            Ok(ControlFlow::Continue(()))
        } else {
            Ok(ControlFlow::Break(()))
        }
    })?;

    let width = sample.iter().map(SampledRow::width).max().unwrap_or(0);
    for row in &mut sample {
        row.widen(width);
    }
    Ok(sample)
}

fn texts(cells: &[CellValue]) -> Vec<String> {
    cells.iter().map(CellValue::to_string).collect()
}

/// What a pass over the data rows finds. `names` and `types` have one entry for each position.
#[derive(Default)]
struct SheetCensus {
    names: Vec<String>,
    /// Nothing where no row has a value.
    types: Vec<Option<CellType>>,
    points: Vec<Points>,
    rows: u64,
    repeated_headers: u64,
    last_row: Vec<CellValue>,
}

impl SheetCensus {
    fn take(
        workbook: &mut Workbook,
        body: &SheetBody,
        names: Vec<String>,
        options: &ReadOptions,
    ) -> Result<SheetCensus> {
        let mut census = SheetCensus {
            names,
            ..SheetCensus::default()
        };
        // A row gives its types only once it is known to be no part of the footer.
        let mut latest = VecDeque::new();
        workbook.visit_rows(&body.sheet, body.first_line, &mut |_, cells| {
            if body.is_header(&cells) {
                census.repeated_headers += 1;
                return Ok(ControlFlow::Continue(()));
            }
            census.rows += 1;
            latest.push_back(cells);
            if latest.len() > options.skip_footer.unwrap_or(0) {
                census.add_row(latest.pop_front().unwrap_or_default());
            }
            Ok(ControlFlow::Continue(()))
        })?;

        let width = census
            .types
            .len()
            .max(census.names.len())
            .max(options.names.len());
        census.names.resize(width, String::new());
        census.types.resize(width, None);
        Ok(census)
    }

    fn add_row(&mut self, cells: Vec<CellValue>) {
        if self.types.len() < cells.len() {
            self.types.resize(cells.len(), None);
            self.points.resize(cells.len(), Points::default());
        }
        for (points, cell) in self.points.iter_mut().zip(&cells) {
            match cell {
                CellValue::Number(number) => points.in_numbers |= number.fract() != 0.0,
                CellValue::Text(text) => points.see_text(text),
                _ => {}
            }
        }
        for (known, cell) in self.types.iter_mut().zip(&cells) {
            if let Some(new) = cell.cell_type() {
                *known = Some(known.map_or(new, |known| known.widen(new)));
            }
        }
        self.last_row = cells;
    }

    /// How many columns at the left have neither a name nor a value.
    fn margin(&self) -> usize {
        let columns = self.types.iter().zip(&self.names);
        columns
            .take_while(|(known, name)| known.is_none() && name.is_empty())
            .count()
    }

    /// Past the margin, a column with neither a name nor a value is left out too, unless columns
    /// are counted by position.
    fn kept_columns(&self, options: &ReadOptions) -> Vec<SheetColumn> {
        let mut kept = Vec::new();
        for position in self.margin()..self.types.len() {
            let found_type = self.types[position];
            let has_name = !self.names[position].trim().is_empty();
            if has_name || found_type.is_some() || !options.has_header() {
                kept.push(SheetColumn {
                    position,
                    found_type,
                });
            }
        }
        kept
    }

    fn notes_on_rows(&self) -> SurveyNotes {
        let mut notes = SurveyNotes::default();
        if self.repeated_headers > 0 {
            let rows = counted(self.repeated_headers, "row");
            notes.warn(format!(
                "skipped the header where it is repeated, on {rows}"
            ));
        }
        if let Some(first_cell) = self.last_row.get(self.margin())
            && let Some(warning) = header::totals_warning(&first_cell.to_string())
        {
            notes.warn(warning);
        }
        notes
    }
}

/// A program that writes a workbook does not work out its formulas, so their column is empty.
fn unsaved_results_warning(
    workbook: &mut Workbook,
    sheet: &str,
    census: &SheetCensus,
) -> Result<Option<String>> {
    let has_no_value = |column: usize| census.types.get(column) == Some(&None);
    let Some(formula) = workbook.find_formula(sheet, has_no_value)? else {
        return Ok(None);
    };
    Ok(Some(format!(
        "the formulas from row {}, column {} have no saved results and load as null; open and save \
         it in a spreadsheet",
        formula.line + 1,
        formula.column + 1
    )))
}

impl SheetDecoder {
    pub fn read(&self, file: &PackedFile, sink: RowSink) -> Result<()> {
        let body = &self.body;
        let mut workbook = Workbook::open(file.seekable()?, &file.limits)?;
        let mut rows = CellRows::new(self.columns.iter().map(SheetColumn::cell_type), sink);

        workbook.visit_rows(&body.sheet, body.first_line, &mut |_, cells| {
            if !body.is_header(&cells) {
                rows.push(self.kept_cells(cells), None)?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        rows.flush()
    }

    fn kept_cells(&self, mut cells: Vec<CellValue>) -> impl Iterator<Item = CellValue> {
        let mut take = move |position: usize| cells.get_mut(position).map(std::mem::take);
        self.columns
            .iter()
            .map(move |column| take(column.position).unwrap_or_default())
    }
}
