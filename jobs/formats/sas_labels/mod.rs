//! The `value` statements of a SAS `PROC FORMAT` program, as rows of format, code and label.
//!
//! | Statement | Rows |
//! |---|---|
//! | `value $Port 'INT' = 'INT''L FALLS ';` | port, `INT`, `INT'L FALLS` |
//! | `value n 1, 2 = Few 3-high = "Many";` | n, `1`, `Few`; n, `2`, `Few`; n, `3-high`, `Many` |

mod token;

use self::token::{SasToken, first_token, next_token};
use super::batch::RowSink;
use super::findings::{FormatSurvey, Piece, SurveyNotes};
use super::text::rows::TextRows;
use super::text::scanner::TextScanner;
use super::text::window::Window;
use crate::base::error::{Error, Result};
use crate::base::text::shown;

const COLUMNS: [&str; 3] = ["format", "code", "label"];

/// Its decoder has no settings.
pub fn survey(text: &TextScanner) -> Result<FormatSurvey<()>> {
    text.pass(survey_window)
}

fn survey_window(window: &mut Window) -> Result<FormatSurvey<()>> {
    let mut rows = 0;
    let statements = visit_labels(window, &mut |_| {
        rows += 1;
        Ok(())
    })?;

    let mut notes = SurveyNotes::default();
    if statements == 0 {
        return Ok(FormatSurvey::empty((), notes));
    }
    if rows == 0 {
        return Err(Error::needs_option(
            "this SAS program has no `value` statement; leave it out of `path`, or set `format`",
        ));
    }
    Ok(FormatSurvey {
        decoder: (),
        columns: notes.name_text_columns(&COLUMNS),
        pieces: Piece::whole(rows, window.position()),
        notes,
    })
}

pub fn read(window: &mut Window, sink: RowSink) -> Result<()> {
    let mut rows = TextRows::new(COLUMNS.len(), sink);
    visit_labels(window, &mut |label| add_row(&mut rows, label))?;
    rows.flush()
}

fn add_row(rows: &mut TextRows, row: LabelRow) -> Result<()> {
    let format = row.format.trim_ascii();
    let code = row.code.trim_ascii();
    let label = row.label.trim_ascii();

    let mut is_whole = true;
    for (column, cell) in [format, code, label].into_iter().enumerate() {
        let text = str::from_utf8(cell);
        is_whole &= text.is_ok();
        rows.set(column, text.unwrap_or_default());
    }

    let unparsed = (!is_whole).then(|| [code, label].join(&b'=').escape_ascii().to_string());
    rows.end_row(format.len() + code.len() + label.len(), unparsed.as_deref())
}

struct LabelRow<'a> {
    format: &'a [u8],
    code: &'a [u8],
    label: &'a [u8],
}

type VisitLabel<'a> = &'a mut dyn FnMut(LabelRow) -> Result<()>;

/// Returns the number of statements of any kind.
fn visit_labels(window: &mut Window, visit: VisitLabel) -> Result<u64> {
    let mut statements = 0;
    loop {
        match first_token(window)? {
            SasToken::End => return Ok(statements),
            SasToken::Word(word) if word.eq_ignore_ascii_case(b"value") => {
                value_statement(window, visit)?
            }
            SasToken::Sign(b';') => {}
            _ => skip_statement(window)?,
        }
        statements += 1;
    }
}

fn skip_statement(window: &mut Window) -> Result<()> {
    while !matches!(next_token(window)?, SasToken::Sign(b';') | SasToken::End) {}
    Ok(())
}

/// Consumes what follows `value`, up to and with its `;`.
fn value_statement(window: &mut Window, visit: VisitLabel) -> Result<()> {
    let format = format_name(window)?;
    let mut codes = UnlabelledCodes::default();
    loop {
        match next_token(window)? {
            SasToken::Word(options) if options.starts_with(b"(") => {}
            SasToken::Word(part) | SasToken::Quoted(part) => {
                if !codes.can_continue_with(&part) {
                    let what =
                        "has a code without a label, a label without quotes, or no closing `;`";
                    return Err(fault(window, &format, what));
                }
                codes.add_part(part);
            }
            SasToken::Sign(b',') => codes.end_code(),
            SasToken::Sign(b'=') if codes.current.is_some() => {
                let (SasToken::Word(label) | SasToken::Quoted(label)) = next_token(window)? else {
                    return Err(fault(window, &format, "has `=` without a label"));
                };
                for code in codes.drain() {
                    visit(LabelRow {
                        format: &format,
                        code: &code,
                        label: &label,
                    })?;
                }
            }
            SasToken::Sign(b';') if codes.is_empty() => return Ok(()),
            SasToken::End => {
                return Err(fault(
                    window,
                    &format,
                    "is cut short, or has no closing `;`",
                ));
            }
            SasToken::Sign(_) => {
                let what = "has a code without a label, or a label without a code";
                return Err(fault(window, &format, what));
            }
        }
        window.check_row_bytes(codes.bytes)?;
    }
}

/// In lower case, and without the `$` that marks a format of text.
fn format_name(window: &mut Window) -> Result<Vec<u8>> {
    let SasToken::Word(mut name) = next_token(window)? else {
        let error = Error::input("`value` is not followed by the name of a format");
        return Err(window.locate(error));
    };
    if name == b"$"
        && let SasToken::Word(word) = next_token(window)?
    {
        name = word;
    }
    Ok(name
        .strip_prefix(b"$")
        .unwrap_or(&name)
        .to_ascii_lowercase())
}

fn fault(window: &Window, format: &[u8], what: &str) -> Error {
    let name = shown(&String::from_utf8_lossy(format));
    window.locate(Error::input(format!("format {name} {what}; mend it")))
}

/// The codes that wait for the next `=` and its label.
#[derive(Default)]
struct UnlabelledCodes {
    ended: Vec<Vec<u8>>,
    current: Option<Vec<u8>>,
    /// Their size with a comma after each, to hold against the limit on a row.
    bytes: usize,
}

impl UnlabelledCodes {
    fn is_empty(&self) -> bool {
        self.current.is_none() && self.ended.is_empty()
    }

    /// Only a range has several parts.
    fn can_continue_with(&self, part: &[u8]) -> bool {
        let is_range_sign = |byte: Option<&u8>| matches!(byte, Some(b'-' | b'<'));
        match &self.current {
            Some(code) => is_range_sign(code.last()) || is_range_sign(part.first()),
            None => true,
        }
    }

    fn add_part(&mut self, part: Vec<u8>) {
        self.bytes += part.len();
        self.current.get_or_insert_default().extend(part);
    }

    fn end_code(&mut self) {
        if let Some(code) = self.current.take() {
            self.ended.push(code);
            self.bytes += 1;
        }
    }

    fn drain(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.end_code();
        self.bytes = 0;
        self.ended.drain(..)
    }
}
