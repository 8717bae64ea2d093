//! The id column of a shapefile's `.dbf`.
//!
//! The `dbase` crate does not fit: it leaves out deleted records, which pairs every later shape
//! with the wrong id, rounds long numbers to doubles, and fails on a bad value in a column that
//! nobody asked for.

use encoding_rs::Encoding;

use super::decode::decode;
use super::ids::{id_position, number_id};
use crate::base::error::{Error, Result};

const HEADER_BYTES: usize = 32;
const FIELD_BYTES: usize = 32;
const END_OF_FIELDS: u8 = 0x0d;
const DELETED: u8 = b'*';

pub enum DbfRecord {
    Deleted,
    Live { id: Option<String> },
}

struct DbfField {
    name: String,
    kind: u8,
    start: usize,
    length: usize,
}

/// One entry for each shape. `code_page` is the text of the `.cpg`.
pub fn records(bytes: &[u8], code_page: Option<&str>, id: Option<&str>) -> Result<Vec<DbfRecord>> {
    let header: &[u8; HEADER_BYTES] = bytes.first_chunk().ok_or_else(damaged)?;
    let count = u32::from_le_bytes([header[4], header[5], header[6], header[7]]) as usize;
    let body_start = usize::from(u16::from_le_bytes([header[8], header[9]]));
    let record_length = usize::from(u16::from_le_bytes([header[10], header[11]]));

    let encoding = code_page.and_then(encoding);
    let descriptors = bytes.get(HEADER_BYTES..body_start).ok_or_else(damaged)?;
    let fields = fields(descriptors, encoding);
    let names: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
    let id_field = &fields[id_position("field", &names, id)?];

    let body = &bytes[body_start..];
    if id_field.start + id_field.length > record_length || body.len() / record_length < count {
        return Err(damaged());
    }
    let records = body.chunks_exact(record_length).take(count);
    Ok(records
        .map(|bytes| record(bytes, id_field, encoding))
        .collect())
}

fn damaged() -> Error {
    Error::input("its .dbf is damaged or cut short; copy or export the shapefile again")
}

fn fields(descriptors: &[u8], encoding: Option<&'static Encoding>) -> Vec<DbfField> {
    let (descriptors, _) = descriptors.as_chunks::<FIELD_BYTES>();
    let mut fields = Vec::new();
    // A record opens with its deletion flag.
    let mut start = 1;
    for bytes in descriptors
        .iter()
        .take_while(|bytes| bytes[0] != END_OF_FIELDS)
    {
        let length = usize::from(bytes[16]);
        fields.push(DbfField {
            name: text(&bytes[..11], encoding),
            kind: bytes[11],
            start,
            length,
        });
        start += length;
    }
    fields
}

fn record(bytes: &[u8], id_field: &DbfField, encoding: Option<&'static Encoding>) -> DbfRecord {
    if bytes[0] == DELETED {
        return DbfRecord::Deleted;
    }
    let value = &bytes[id_field.start..][..id_field.length];
    let id = match id_field.kind {
        // Asterisks stand for a null or for a number too wide for its field.
        b'N' | b'F' if value.contains(&b'*') => None,
        b'N' | b'F' => Some(number_id(&text(value, encoding))),
        b'I' => value
            .first_chunk()
            .map(|bytes| i32::from_le_bytes(*bytes).to_string()),
        _ => Some(text(value, encoding)),
    };
    DbfRecord::Live { id }
}

/// Text is padded with spaces, or ends at a zero byte.
fn text(padded: &[u8], encoding: Option<&'static Encoding>) -> String {
    let before_zero = padded.split(|&byte| byte == 0).next().unwrap_or_default();
    let bytes = before_zero.trim_ascii();
    match encoding {
        Some(encoding) => encoding.decode(bytes).0.into_owned(),
        None => decode(bytes).into_owned(),
    }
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
