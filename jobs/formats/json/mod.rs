//! JSON records: one a line, in an array, one after another, or in an array inside one object.

mod document;
mod lines;
mod record;
mod wrapper;

use serde::{Deserialize, Serialize};

use self::lines::line_record;
use self::record::{KeyColumns, KeyUnion};
use self::wrapper::{ConstantColumns, JsonWrapper};
use super::batch::RowSink;
use super::detect;
use super::findings::{FormatSurvey, Piece};
use super::text::rows::TextRows;
use super::text::scanner::TextScanner;
use super::text::transcode::escaped;
use super::text::window::{Window, is_blank};
use crate::base::error::{Error, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct JsonDecoder {
    framing: Framing,
    keys: KeyColumns,
    key_columns: usize,
    /// The other members of a wrapping object, which end every row.
    constants: Vec<String>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
enum Framing {
    Lines,
    /// With the position of the member that holds the records, if an object wraps them.
    Document(Option<usize>),
}

pub fn survey(text: &TextScanner, name: &str) -> Result<FormatSurvey<JsonDecoder>> {
    let is_named_lines = matches!(detect::extension(name).as_str(), "jsonl" | "ndjson");
    let FoundFraming { framing, wrapper } =
        text.pass(|window| find_framing(window, is_named_lines))?;

    let mut census = RecordCensus::default();
    let pieces = text.pass(|window| match framing {
        Framing::Lines => census.scan_lines(text, window),
        Framing::Document(wrapped) => census.scan_document(window, wrapped),
    })?;
    let KeyUnion {
        keys, mut names, ..
    } = census.union;
    if census.rows > census.objects && names.is_empty() {
        return Err(Error::needs_option(
            "no record is a valid JSON object, such as {\"id\": 1}; mend the file, or set `format`",
        ));
    }

    let constants = match wrapper {
        Some(wrapper) if census.rows > 0 => wrapper.constant_columns(),
        _ => ConstantColumns::default(),
    };
    let decoder = JsonDecoder {
        framing,
        keys,
        key_columns: names.len(),
        constants: constants.values,
    };

    names.extend(constants.names);
    let mut notes = constants.notes;
    let columns = notes.name_text_columns(&names);
    Ok(FormatSurvey {
        decoder,
        columns,
        pieces,
        notes,
    })
}

struct FoundFraming {
    framing: Framing,
    wrapper: Option<JsonWrapper>,
}

fn find_framing(window: &mut Window, is_named_lines: bool) -> Result<FoundFraming> {
    const HEAD_BYTES: usize = 64 << 10;

    let opens_object = document::peek(window)? == Some(b'{');
    while window.bytes().len() < HEAD_BYTES && window.extend()? {}
    if lines::is_json_lines(window.bytes(), is_named_lines) {
        return Ok(FoundFraming {
            framing: Framing::Lines,
            wrapper: None,
        });
    }

    let wrapper = if opens_object {
        JsonWrapper::find(window)?
    } else {
        None
    };
    let wrapped = wrapper.as_ref().map(|wrapper| wrapper.position);
    Ok(FoundFraming {
        framing: Framing::Document(wrapped),
        wrapper,
    })
}

/// Counts the records of a file and gathers their keys.
#[derive(Default)]
struct RecordCensus {
    union: KeyUnion,
    rows: u64,
    /// The rows that are valid objects.
    objects: u64,
}

impl RecordCensus {
    fn scan_lines(&mut self, text: &TextScanner, window: &mut Window) -> Result<Vec<Piece>> {
        let mut cutter = text.cutter(window);
        while let Some(line) = window.peek_line()? {
            let record = line_record(&window.bytes()[..line.text]);
            if is_blank(record) {
                window.consume(line.whole);
                continue;
            }

            lines::check_nesting(window, record)?;
            self.add(window, record)?;
            window.consume(line.whole);
            cutter.count_row(window);
        }
        Ok(cutter.finish(window))
    }

    /// A document can only be walked from its start, so it is one piece.
    fn scan_document(&mut self, window: &mut Window, wrapped: Option<usize>) -> Result<Vec<Piece>> {
        document::records(window, wrapped, &mut |window, record| {
            self.add(window, record)
        })?;
        Ok(Piece::whole(self.rows, window.position()))
    }

    fn add(&mut self, window: &Window, record: &[u8]) -> Result<()> {
        self.rows += 1;
        let Some(members) = record::members(record) else {
            return Ok(());
        };

        self.objects += 1;
        for member in &members {
            self.union.add(&member.key, self.rows);
            let within_limit = window.limits.check_columns(self.union.names.len());
            within_limit.map_err(|error| window.locate(error))?;
        }
        Ok(())
    }
}

impl JsonDecoder {
    pub fn read(&self, window: &mut Window, sink: RowSink) -> Result<()> {
        let mut rows = JsonRows::new(self, sink);
        match self.framing {
            Framing::Document(wrapped) => {
                document::records(window, wrapped, &mut |window, record| {
                    rows.add(window, record)
                })?;
            }
            Framing::Lines => {
                while let Some(extent) = window.peek_line()? {
                    let line = &window.bytes()[..extent.text];
                    if !is_blank(line_record(line)) {
                        rows.add(window, line)?;
                    }
                    window.consume(extent.whole);
                }
            }
        }
        rows.cells.flush()
    }
}

/// Gathers records into batches.
struct JsonRows<'a> {
    decoder: &'a JsonDecoder,
    cells: TextRows<'a>,
    constant_bytes: usize,
    /// The current row, from 1.
    row: u64,
    /// The row that last claimed each column.
    last_rows: Vec<u64>,
}

impl<'a> JsonRows<'a> {
    fn new(decoder: &'a JsonDecoder, sink: RowSink<'a>) -> Self {
        JsonRows {
            decoder,
            cells: TextRows::new(decoder.key_columns + decoder.constants.len(), sink),
            constant_bytes: decoder.constants.iter().map(String::len).sum(),
            row: 0,
            last_rows: vec![0; decoder.key_columns],
        }
    }

    /// A record that is not wholly turned into cells is also kept as it was `written`.
    fn add(&mut self, window: &Window, written: &[u8]) -> Result<()> {
        let decoder = self.decoder;
        self.row += 1;

        let members = record::members(line_record(written));
        let mut is_whole = members.is_some();
        for member in members.unwrap_or_default() {
            let column = decoder
                .keys
                .claim(&member.key, self.row, &mut self.last_rows);
            match (column, record::cell(member.json)) {
                (Some(column), Some(value)) => self.cells.set(column, &value),
                _ => is_whole = false,
            }
        }
        for (column, value) in (decoder.key_columns..).zip(&decoder.constants) {
            self.cells.set(column, value);
        }

        let unparsed = (!is_whole).then(|| escaped(written, window.encoding));
        self.cells
            .end_row(written.len() + self.constant_bytes, unparsed.as_deref())
    }
}
