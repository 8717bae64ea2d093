//! The id column of a shapefile's `.dbf`.
//!
//! The `dbase` crate does not fit: it leaves out deleted records, which pairs every later shape with the wrong id,
//! rounds long numbers to doubles, and fails on a bad value in a column that nobody asked for.

use encoding_rs::Encoding;

use super::{decode, id_position, number_id};
use crate::base::error::{Error, Result};

const HEADER_BYTES: usize = 32;
const FIELD_BYTES: usize = 32;
const END_OF_FIELDS: u8 = 0x0d;
const DELETED: u8 = b'*';

pub enum Record {
    Deleted,
    Live { id: Option<String> },
}

struct Field {
    name: String,
    kind: u8,
    start: usize,
    length: usize,
}

/// One entry for each shape. `code_page` is the text of the `.cpg`.
pub fn records(bytes: &[u8], code_page: Option<&str>, id: Option<&str>) -> Result<Vec<Record>> {
    let damaged =
        || Error::input("its .dbf is damaged or cut short; copy or export the shapefile again");
    let header: &[u8; HEADER_BYTES] = bytes.first_chunk().ok_or_else(damaged)?;
    let count = u32::from_le_bytes([header[4], header[5], header[6], header[7]]) as usize;
    let body_start = usize::from(u16::from_le_bytes([header[8], header[9]]));
    let record_length = usize::from(u16::from_le_bytes([header[10], header[11]]));

    let encoding = code_page.and_then(encoding);
    let text = |bytes: &[u8]| {
        let bytes = bytes
            .split(|&byte| byte == 0)
            .next()
            .unwrap_or_default()
            .trim_ascii();
        encoding
            .map_or_else(|| decode(bytes), |encoding| encoding.decode(bytes).0)
            .into_owned()
    };
    let fields = fields(
        bytes.get(HEADER_BYTES..body_start).ok_or_else(damaged)?,
        text,
    );
    let names: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
    let field = &fields[id_position("field", &names, id)?];

    let body = &bytes[body_start..];
    if field.start + field.length > record_length || body.len() / record_length < count {
        return Err(damaged());
    }
    let records = body.chunks_exact(record_length).take(count).map(|record| {
        let value = &record[field.start..][..field.length];
        let id = match field.kind {
            _ if record[0] == DELETED => return Record::Deleted,
            // Asterisks stand for a null or for a number too wide for its field.
            b'N' | b'F' => (!value.contains(&b'*')).then(|| number_id(&text(value))),
            b'I' => value
                .first_chunk()
                .map(|bytes| i32::from_le_bytes(*bytes).to_string()),
            _ => Some(text(value)),
        };
        Record::Live { id }
    });
    Ok(records.collect())
}

fn fields(descriptors: &[u8], text: impl Fn(&[u8]) -> String) -> Vec<Field> {
    let descriptors = descriptors
        .as_chunks::<FIELD_BYTES>()
        .0
        .iter()
        .take_while(|bytes| bytes[0] != END_OF_FIELDS);
    // A record opens with its deletion flag.
    let mut end = 1;
    let fields = descriptors.map(|bytes| {
        let field = Field {
            name: text(&bytes[..11]),
            kind: bytes[11],
            start: end,
            length: usize::from(bytes[16]),
        };
        end += field.length;
        field
    });
    fields.collect()
}

/// A `.cpg` holds a label (`UTF-8`) or the number of a code page (`1252`, `ANSI 1251`, `88591`).
fn encoding(code_page: &str) -> Option<&'static Encoding> {
    let number: String = code_page.chars().filter(char::is_ascii_digit).collect();
    let label = match (number.as_str(), number.strip_prefix("8859")) {
        ("65001", _) => "utf-8".to_string(),
        ("866", _) => "ibm866".to_string(),
        ("932", _) => "shift_jis".to_string(),
        ("936", _) => "gbk".to_string(),
        ("950", _) => "big5".to_string(),
        (_, Some(part)) => format!("iso-8859-{part}"),
        _ => format!("windows-{number}"),
    };
    Encoding::for_label(code_page.as_bytes()).or_else(|| Encoding::for_label(label.as_bytes()))
}
