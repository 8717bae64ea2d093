//! Searches every file of a lake for a text, as an auditor would.

use std::path::Path;

use arrow::util::display::array_value_to_string;
use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD as BASE64;
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::reader::{FileReader, SerializedFileReader};
use percent_encoding::percent_decode_str;

use super::files::files_in;

/// By its name, its bytes, its Parquet values and pages, or the Base64 of a key.
pub fn files_holding(folder: &Path, text: &str) -> Vec<String> {
    let mut spellings = vec![text.to_string()];
    for start in 0..3.min(text.len() / 8) {
        let whole_groups = (text.len() - start) / 3 * 3;
        spellings.push(BASE64.encode(&text.as_bytes()[start..start + whole_groups]));
    }

    let mut files = files_in(folder);
    files.retain(|name| {
        let bytes = Bytes::from(std::fs::read(folder.join(name)).unwrap());
        let mut content = percent_decode_str(name).decode_utf8_lossy().into_owned();
        content += &percent_decode_str(&String::from_utf8_lossy(&bytes)).decode_utf8_lossy();
        // A killed run may leave half a file.
        if bytes.ends_with(b"PAR1") && bytes.len() > 8 {
            content += &decoded(bytes);
        }
        spellings.iter().any(|spelling| content.contains(spelling))
    });
    files
}

/// The pages too, as a dictionary may hold values that no row has.
fn decoded(parquet: Bytes) -> String {
    let mut text = String::new();
    for batch in ParquetRecordBatchReaderBuilder::try_new(parquet.clone())
        .unwrap()
        .build()
        .unwrap()
    {
        for column in batch.unwrap().columns() {
            for row in 0..column.len() {
                text += &array_value_to_string(column, row).unwrap();
                text.push('\n');
            }
        }
    }

    let file = SerializedFileReader::new(parquet).unwrap();
    for index in 0..file.num_row_groups() {
        let group = file.get_row_group(index).unwrap();
        for column in 0..group.num_columns() {
            for page in group.get_column_page_reader(column).unwrap() {
                text += &String::from_utf8_lossy(page.unwrap().buffer());
            }
        }
    }
    text
}
