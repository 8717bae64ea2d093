//! Which sheet of a workbook is loaded.

use calamine::{Sheet, SheetVisible};

use super::workbook::Workbook;
use crate::base::error::{Error, Result};
use crate::base::text::{shown, unknown};
use crate::formats::findings::{SurveyNotes, as_yaml};
use crate::formats::options::ReadOptions;

pub struct SheetChoice {
    /// Nothing if every sheet is empty.
    pub sheet: Option<String>,
    pub notes: SurveyNotes,
}

pub fn choose_sheet(workbook: &mut Workbook, options: &ReadOptions) -> Result<SheetChoice> {
    let sheets = workbook.worksheets();
    if let Some(wanted) = &options.sheet {
        return Ok(SheetChoice {
            sheet: Some(named_sheet(&sheets, wanted)?),
            notes: SurveyNotes::default(),
        });
    }

    let mut filled = Vec::new();
    for sheet in sheets {
        if workbook.first_row(&sheet.name, 0)?.is_some() {
            filled.push(sheet);
        }
    }
    only_filled_sheet(filled, options)
}

/// An exact name outranks one that differs in case or padding.
fn named_sheet(sheets: &[Sheet], wanted: &str) -> Result<String> {
    let names = || sheets.iter().map(|sheet| &sheet.name);
    let loosely = |name: &str| name.trim().to_lowercase();

    let exact = names().find(|name| *name == wanted);
    match exact.or_else(|| names().find(|name| loosely(name) == loosely(wanted))) {
        Some(name) => Ok(name.clone()),
        None => Err(Error::input(unknown("sheet", wanted, names()))),
    }
}

/// Hidden sheets count only if no visible one holds data.
fn only_filled_sheet(mut filled: Vec<Sheet>, options: &ReadOptions) -> Result<SheetChoice> {
    let is_visible = |sheet: &Sheet| sheet.visible == SheetVisible::Visible;
    let mut notes = SurveyNotes::default();
    if filled.iter().any(is_visible) {
        for hidden in filled.extract_if(.., |sheet| !is_visible(sheet)) {
            let name = shown(&hidden.name);
            notes.warn(format!(
                "the hidden sheet {name} is not loaded; `sheet` chooses it"
            ));
        }
    }

    if filled.len() > 1 && options.is_exploring {
        for sheet in filled.drain(..) {
            notes.advise("sheet", as_yaml(&sheet.name), "several sheets hold data");
        }
    }
    if filled.len() > 1 {
        let names: Vec<String> = filled.iter().map(|sheet| shown(&sheet.name)).collect();
        return Err(Error::needs_option(format!(
            "several sheets hold data ({}); choose one with `sheet`",
            names.join(", ")
        )));
    }

    let sheet = filled.pop().map(|sheet| sheet.name);
    if let Some(name) = &sheet {
        notes.guess("sheet", name);
    }
    Ok(SheetChoice { sheet, notes })
}
