//! The rows of a workbook's sheets, through `calamine`, within the limits and without its panics.

use std::ops::ControlFlow;
use std::sync::Arc;

use calamine::{DataRef, ExcelDateTime, Reader, Sheet, SheetType, Xlsx, XlsxError};
use chrono::{NaiveDate, NaiveTime};

use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::text::grouped;
use crate::formats::blob::{Blob, BlobReader};
use crate::formats::cells::CellValue;
use crate::formats::options::Limits;

pub struct Workbook<'a> {
    xlsx: Xlsx<BlobReader>,
    limits: &'a Limits,
}

/// Both count from 0.
#[derive(Clone, Copy)]
pub struct CellPosition {
    pub line: usize,
    pub column: usize,
}

impl CellPosition {
    fn new((line, column): (u32, u32)) -> CellPosition {
        CellPosition {
            line: line as usize,
            column: column as usize,
        }
    }
}

/// Takes the number of a row, from 0, and its cells up to the last filled one.
type VisitSheetRow<'a> = &'a mut dyn FnMut(usize, Vec<CellValue>) -> Result<ControlFlow<()>>;

impl<'a> Workbook<'a> {
    pub fn open(blob: Arc<dyn Blob>, limits: &'a Limits) -> Result<Self> {
        let xlsx = guarded(|| Xlsx::new(BlobReader::new(blob)))?;
        Ok(Workbook { xlsx, limits })
    }

    /// The sheets of cells, and not those of charts or macros.
    pub fn worksheets(&self) -> Vec<Sheet> {
        let sheets = self.xlsx.sheets_metadata().iter();
        sheets
            .filter(|sheet| sheet.typ == SheetType::WorkSheet)
            .cloned()
            .collect()
    }

    /// The first row from `first_line` on that is not blank.
    pub fn first_row(&mut self, sheet: &str, first_line: usize) -> Result<Option<Vec<CellValue>>> {
        let mut first = None;
        self.visit_rows(sheet, first_line, &mut |_, cells| {
            first = Some(cells);
            Ok(ControlFlow::Break(()))
        })?;
        Ok(first)
    }

    /// Gives `visit` each row from `first_line` on that is not blank, until it breaks.
    pub fn visit_rows(
        &mut self,
        sheet: &str,
        first_line: usize,
        visit: VisitSheetRow,
    ) -> Result<()> {
        let mut reader = guarded(|| self.xlsx.worksheet_cells_reader(sheet))?;
        let mut row = SheetRow::default();
        loop {
            let next = guarded(|| {
                let cell = reader.next_cell()?;
                Ok(cell.map(|cell| (cell.get_position(), cell_value(cell.get_value()))))
            })?;
            let Some((position, cell)) = next else {
                return row.hand_to(visit).map(|_is_ended_anyway| ());
            };

            // Cells come one at a time, so only a cell of another row shows a row to have ended.
            let position = CellPosition::new(position);
            if position.line != row.line {
                if row.hand_to(visit)?.is_break() {
                    return Ok(());
                }
                row = SheetRow {
                    line: position.line,
                    ..SheetRow::default()
                };
            }
            if position.line >= first_line && cell != CellValue::Empty {
                row.set(position.column, cell, self.limits)?;
            }
        }
    }

    /// The first formula in a column that `is_wanted`.
    pub fn find_formula(
        &mut self,
        sheet: &str,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<Option<CellPosition>> {
        let mut reader = guarded(|| self.xlsx.worksheet_cells_reader(sheet))?;
        while let Some(formula) = guarded(|| reader.next_formula())? {
            let position = CellPosition::new(formula.get_position());
            if !formula.get_value().is_empty() && is_wanted(position.column) {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }
}

#[derive(Default)]
struct SheetRow {
    line: usize,
    cells: Vec<CellValue>,
    text_bytes: usize,
}

impl SheetRow {
    fn set(&mut self, column: usize, cell: CellValue, limits: &Limits) -> Result<()> {
        self.text_bytes += cell.text_bytes();
        let locate = |error: Error| error.at(format!("row {}", grouped(self.line as u64 + 1)));
        limits.check_columns(column + 1).map_err(locate)?;
        limits.check_row_bytes(self.text_bytes).map_err(locate)?;

        if column >= self.cells.len() {
            self.cells.resize(column + 1, CellValue::Empty);
        }
        self.cells[column] = cell;
        Ok(())
    }

    fn hand_to(self, visit: VisitSheetRow) -> Result<ControlFlow<()>> {
        if self.cells.iter().all(CellValue::is_blank) {
            return Ok(ControlFlow::Continue(()));
        }
        visit(self.line, self.cells)
    }
}

fn guarded<T>(decode: impl FnOnce() -> Result<T, XlsxError>) -> Result<T> {
    contain_panic(Kind::Input, || decode().map_err(damaged))
}

fn damaged(error: XlsxError) -> Error {
    if let Some(from_storage) = Error::inside(&error) {
        return from_storage;
    }
    Error::input(format!("the workbook is damaged ({error}); save it again"))
}

fn cell_value(value: &DataRef) -> CellValue {
    match value {
        DataRef::Empty => CellValue::Empty,
        DataRef::Int(number) => CellValue::Number(*number as f64),
        DataRef::Float(number) => CellValue::Number(*number),
        DataRef::Bool(boolean) => CellValue::Boolean(*boolean),
        DataRef::SharedString(text) => CellValue::text((*text).into()),
        DataRef::String(text) | DataRef::DurationIso(text) => CellValue::text(text.into()),
        DataRef::Error(error) => CellValue::Text(error.to_string()),
        DataRef::DateTimeIso(text) => from_iso(text),
        DataRef::DateTime(serial) => from_serial(serial),
    }
}

fn from_iso(text: &str) -> CellValue {
    if let Ok(moment) = text.trim_end_matches('Z').parse() {
        CellValue::Moment(moment)
    } else if let Ok(date) = text.parse::<NaiveDate>() {
        CellValue::Moment(date.and_time(NaiveTime::MIN))
    } else if let Ok(time) = text.parse() {
        CellValue::Time(time)
    } else {
        CellValue::text(text.into())
    }
}

/// A number of days that is formatted as a date, a time of day or a duration.
fn from_serial(serial: &ExcelDateTime) -> CellValue {
    // Excel's calendar ends with the year 9999.
    const CALENDAR_DAYS: f64 = 2_958_466.0;

    let days = serial.as_f64();
    if !(0.0..CALENDAR_DAYS).contains(&days) {
        return CellValue::Number(days);
    }
    match serial.as_datetime() {
        Some(moment) if days < 1.0 => CellValue::Time(moment.time()),
        Some(_) if serial.is_duration() => CellValue::Text(duration_text(days)),
        Some(moment) => CellValue::Moment(moment),
        None => CellValue::Number(days),
    }
}

fn duration_text(days: f64) -> String {
    let seconds = (days * 86_400.0).round() as u64;
    format!(
        "{}:{:02}:{:02}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60
    )
}
