//! JSON records: one a line, in an array, one after another, or in an array inside one object.

mod census;
mod document;
mod likeliest;
mod lines;
mod record;
mod record_path;
mod wrapper;

use serde::{Deserialize, Serialize};

use self::census::RecordCensus;
use self::document::VisitValue;
use self::likeliest::LikelyRecords;
use self::lines::line_record;
use self::record::{KeyColumns, KeyUnion, RecordReader};
use self::record_path::RecordPath;
use self::wrapper::{ConstantColumns, JsonWrapper};
use super::batch::RowSink;
use super::findings::{Advice, FormatSurvey, Piece, SurveyNotes, as_yaml};
use super::options::ReadOptions;
use super::text::rows::TextRows;
use super::text::scanner::TextScanner;
use super::text::transcode::escaped;
use super::text::window::{Window, is_blank};
use super::{detect, xml};
use crate::base::error::{Error, Result};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct JsonDecoder {
    framing: Framing,
    keys: KeyColumns,
    key_columns: usize,
    /// The other members of a wrapping object, which end every row.
    constants: Vec<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
enum Framing {
    #[default]
    Lines,
    /// With the position of the member that holds the records, if an object wraps them.
    Document(Option<usize>),
    AtPath(RecordPath),
    /// With the names of the elements from the root down.
    Xml(Vec<String>),
}

impl Framing {
    /// Visits the records of a file that can only be walked from its start.
    fn walk(&self, window: &mut Window, visit: VisitValue) -> Result<()> {
        match self {
            Framing::Lines => Err(Error::bug("JSON Lines are read in pieces")),
            Framing::Document(wrapped) => document::records(window, *wrapped, visit),
            Framing::AtPath(path) => path.visit(window, visit),
            Framing::Xml(path) => xml::records(window, path, visit),
        }
    }
}

pub fn survey(
    text: &TextScanner,
    name: &str,
    options: &ReadOptions,
) -> Result<FormatSurvey<JsonDecoder>> {
    let is_named_lines = matches!(detect::extension(name).as_str(), "jsonl" | "ndjson");
    let found = match options.records.as_deref() {
        None => text.pass(|window| find_framing(window, is_named_lines))?,
        Some("none") => match text
            .pass(|window| find_framing(window, is_named_lines))?
            .framing
        {
            Framing::Lines => FoundFraming::of(Framing::Lines),
            _ => FoundFraming::of(Framing::Document(None)),
        },
        Some(path) => FoundFraming::of(Framing::AtPath(RecordPath::new(path, options))),
    };
    survey_framed(text, found, options)
}

/// Each record of XML is turned into a JSON object, and is then a row like any other.
pub fn survey_xml(text: &TextScanner, options: &ReadOptions) -> Result<FormatSurvey<JsonDecoder>> {
    let Some(written) = &options.records else {
        let path = as_yaml(&text.pass(xml::likeliest_path)?);
        if !options.is_exploring {
            return Err(Error::needs_option(format!(
                "this is XML; say which elements are the rows, probably with `records: {path}`"
            )));
        }
        let mut notes = SurveyNotes::default();
        notes.advise("records", path, "these elements are the rows");
        return Ok(FormatSurvey::empty(JsonDecoder::default(), notes));
    };
    let path = written.split('.').map(Into::into).collect();
    survey_framed(text, FoundFraming::of(Framing::Xml(path)), options)
}

fn survey_framed(
    text: &TextScanner,
    found: FoundFraming,
    options: &ReadOptions,
) -> Result<FormatSurvey<JsonDecoder>> {
    let FoundFraming { framing, wrapper } = found;
    let mut census = RecordCensus::default();
    let pieces = text.pass(|window| match framing {
        Framing::Lines => census.scan_lines(text, window),
        _ => census.scan_document(window, &framing),
    })?;

    let mut notes = SurveyNotes::default();
    if matches!(framing, Framing::Document(None)) && options.records.is_none() {
        notes = census.advice(options);
    }
    let KeyUnion {
        keys,
        mut names,
        points,
        ..
    } = census.union;
    if census.rows > census.objects
        && names.is_empty()
        && (notes.advice.is_empty() || !options.is_exploring)
    {
        return Err(Error::needs_option(
            "no record is a valid JSON object, such as {\"id\": 1}; mend the file, or set `format`; \
             for rows that are arrays, set `records: $`",
        ));
    }

    let constants = match wrapper {
        Some(wrapper) if census.rows > 0 => wrapper.constant_columns(),
        Some(wrapper) => ConstantColumns {
            notes: wrapper.notes_when_empty(),
            ..ConstantColumns::default()
        },
        None => ConstantColumns::default(),
    };
    let decoder = JsonDecoder {
        framing,
        keys,
        key_columns: names.len(),
        constants: constants.values,
    };
    names.extend(constants.names);
    notes.append(constants.notes);
    let mut columns = notes.name_text_columns(&names);
    for (column, points) in columns.iter_mut().zip(points) {
        column.points = points;
    }
    Ok(FormatSurvey {
        decoder,
        columns,
        pieces,
        notes,
    })
}

impl FoundFraming {
    fn of(framing: Framing) -> FoundFraming {
        FoundFraming {
            framing,
            wrapper: None,
        }
    }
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

impl RecordCensus {
    /// A document can only be walked from its start, so it is one piece.
    fn scan_document(&mut self, window: &mut Window, framing: &Framing) -> Result<Vec<Piece>> {
        if matches!(framing, Framing::Document(None)) {
            self.is_array = document::peek(window)? == Some(b'[');
        }
        framing.walk(window, &mut |window, record| {
            if self.rows < 2 {
                self.first_records.push(record.into());
            }
            self.add(window, record)
        })?;
        Ok(Piece::whole(self.rows, window.position()))
    }

    /// For a document that gave one row, or rows that are no objects.
    fn advice(&self, options: &ReadOptions) -> SurveyNotes {
        let mut notes = SurveyNotes::default();
        let inside =
            |record: &Vec<u8>| LikelyRecords::inside(&serde_json::from_slice(record).ok()?);
        match &self.first_records[..] {
            [first, ..] if self.objects == 0 && first.starts_with(b"[") => {
                let has_names = serde_json::from_slice::<Vec<String>>(first).is_ok();
                if !has_names && options.has_header() {
                    notes.advise("header", false, "its first array holds data");
                }
                notes.advise("records", "$", "its rows are arrays");
            }
            [_, second] if self.rows == 2 && second.starts_with(b"[{") => {
                notes.advise(
                    "records",
                    as_yaml("[1]"),
                    "its second item holds the records",
                );
            }
            [only] => match inside(only) {
                Some(records) => {
                    let records = records.under(if self.is_array { "[0]" } else { "" });
                    if let Some(names) = records.names.as_ref().filter(|_| options.names.is_empty())
                    {
                        let list = serde_json::Value::from(names.clone());
                        notes.advise("names", list, "these stand beside its rows");
                    }
                    let reason = format!("its one row holds {} records", records.count);
                    notes.advise("records", as_yaml(&records.written()), reason);
                }
                None if options.is_exploring => notes.advice.push(Advice {
                    key: "records".into(),
                    value: "none".into(),
                    reason: "each file is one record".into(),
                }),
                None => {}
            },
            _ => {}
        }
        notes
    }
}

impl JsonDecoder {
    pub fn read(&self, window: &mut Window, sink: RowSink) -> Result<()> {
        let mut rows = JsonRows::new(self, sink);
        match self.framing {
            Framing::Lines => {
                while let Some(extent) = window.peek_line()? {
                    let line = &window.bytes()[..extent.text];
                    if !is_blank(line_record(line)) {
                        rows.add(window, line)?;
                    }
                    window.consume(extent.whole);
                }
            }
            _ => self
                .framing
                .walk(window, &mut |window, record| rows.add(window, record))?,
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
    reader: RecordReader,
}

impl<'a> JsonRows<'a> {
    fn new(decoder: &'a JsonDecoder, sink: RowSink<'a>) -> Self {
        JsonRows {
            decoder,
            cells: TextRows::new(decoder.key_columns + decoder.constants.len(), sink),
            constant_bytes: decoder.constants.iter().map(String::len).sum(),
            row: 0,
            last_rows: vec![0; decoder.key_columns],
            reader: RecordReader::default(),
        }
    }

    /// A record that is not wholly turned into cells is also kept as it was `written`.
    fn add(&mut self, window: &Window, written: &[u8]) -> Result<()> {
        let decoder = self.decoder;
        self.row += 1;

        let is_whole = self.reader.with_members(line_record(written), |members| {
            let mut is_whole = members.is_some();
            for (place, member) in members.unwrap_or_default().iter().enumerate() {
                let column = decoder
                    .keys
                    .claim(&member.key, place, self.row, &mut self.last_rows);
                match (column, record::cell(member.json)) {
                    (Some(column), Some(value)) => self.cells.set(column, &value),
                    _ => is_whole = false,
                }
            }
            is_whole
        });
        for (column, value) in (decoder.key_columns..).zip(&decoder.constants) {
            self.cells.set(column, value);
        }

        let unparsed = (!is_whole).then(|| escaped(written, window.encoding));
        self.cells
            .end_row(written.len() + self.constant_bytes, unparsed.as_deref())
    }
}
