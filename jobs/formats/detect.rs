//! Which format a file has. Its first bytes outrank its name, since files get saved under any name.

use super::encoding::decode_head;
use super::{Format, ReadOptions, archive};
use crate::base::error::{Error, Result};

const PACKED_EXTENSIONS: [&str; 7] = ["gz", "gzip", "zst", "zstd", "bz2", "bzip2", "zip"];

/// An offset, the bytes found there, and what they mean.
const FOREIGN: [(usize, &[u8], &str); 12] = [
    (
        0,
        b"\xd0\xcf\x11\xe0",
        "a legacy .xls workbook, or one protected by a password; save it as plain .xlsx or CSV",
    ),
    (
        0,
        b"%PDF-",
        "a PDF document, not a table; leave it out of `path`",
    ),
    (
        0,
        b"\x89PNG",
        "a picture, not a table; leave it out of `path`",
    ),
    (
        0,
        b"\xff\xd8\xff",
        "a picture, not a table; leave it out of `path`",
    ),
    (
        0,
        b"\xfd7zXZ\0",
        "an .xz archive; unpack it, or pack it as .gz, .zst, .bz2 or .zip",
    ),
    (
        0,
        b"7z\xbc\xaf",
        "a .7z archive; unpack it, or pack it as .gz, .zst, .bz2 or .zip",
    ),
    (
        0,
        b"Rar!\x1a",
        "a .rar archive; unpack it, or pack it as .gz, .zst, .bz2 or .zip",
    ),
    (
        257,
        b"ustar\0",
        "a .tar archive; unpack it, or pack it as .zip",
    ),
    (
        257,
        b"ustar  \0",
        "a .tar archive; unpack it, or pack it as .zip",
    ),
    (
        0,
        b"SQLite format 3\0",
        "a SQLite database; export its tables as CSV or Parquet",
    ),
    (
        0,
        b"HEADER RECORD*******",
        "a SAS transport file; save it as .sas7bdat or CSV",
    ),
    (
        0,
        b"version https://git-lfs",
        "a Git LFS pointer, not the data; run `git lfs pull`",
    ),
];

/// The last extension beneath those of compression, in lower case.
pub fn extension(name: &str) -> String {
    let name = name.rsplit('/').next().unwrap_or(name).to_lowercase();
    let mut extensions = name.split_once('.').unwrap_or_default().1.rsplit('.');
    extensions
        .find(|extension| !PACKED_EXTENSIONS.contains(extension))
        .unwrap_or_default()
        .into()
}

/// An archive of nothing still has some bytes, so one without any is a failed download.
pub fn check_not_hollow(size: u64, name: &str) -> Result<()> {
    let last_extension = name.rsplit_once('.').unwrap_or_default().1.to_lowercase();
    if size == 0 && PACKED_EXTENSIONS.contains(&last_extension.as_str()) {
        return Err(Error::input(
            "the archive is cut short: it has no bytes; fetch it again",
        ));
    }
    Ok(())
}

/// `head` is the start of the unpacked file.
pub fn format(head: &[u8], name: &str, options: &ReadOptions) -> Result<Format> {
    let is_at = |offset: usize, magic: &[u8]| {
        head.get(offset..)
            .is_some_and(|rest| rest.starts_with(magic))
    };
    if let Some((_, _, what)) = FOREIGN
        .iter()
        .find(|(offset, magic, _)| is_at(*offset, magic))
    {
        return Err(Error::input(format!("this is {what}")));
    }
    let marked = match head {
        // A page or the footer follows the magic; text such as `PAR1,PAR2` does not count.
        [b'P', b'A', b'R', b'1', ..0x20 | b'&', _, ..] if !head[4].is_ascii_whitespace() => {
            Some(Format::Parquet)
        }
        _ if is_at(12, b"\xc2\xea\x81\x60") => Some(Format::Sas),
        _ if archive::is_zip(head) => Some(Format::Xlsx),
        _ => None,
    };
    match (marked, options.format) {
        (Some(marked), Some(set)) if marked != set => {
            let what = if marked == Format::Xlsx {
                "a workbook or a zip"
            } else {
                marked.name()
            };
            Err(Error::input(format!(
                "`format` is {}, but the file is {what}; change or remove `format`",
                set.name()
            )))
        }
        (Some(marked), _) => Ok(marked),
        (None, _) => unmarked_format(
            &decode_head(head, options.encoding.as_deref())?,
            name,
            options,
        ),
    }
}

fn unmarked_format(text: &str, name: &str, options: &ReadOptions) -> Result<Format> {
    let start: String = text
        .trim_start()
        .chars()
        .take(20)
        .flat_map(char::to_lowercase)
        .collect();
    if [
        "<!doctype",
        "<html",
        "<head>",
        "<body",
        "<?xml",
        "<error>",
        "<!--",
    ]
    .iter()
    .any(|tag| start.starts_with(tag))
    {
        return Err(Error::input(
            "this is an HTML or XML page, not data, as a failed download leaves; fetch it again",
        ));
    }
    let format = options
        .format
        .unwrap_or_else(|| match extension(name).as_str() {
            "parquet" | "parq" | "pq" => Format::Parquet,
            "xlsx" | "xlsm" => Format::Xlsx,
            "sas7bdat" => Format::Sas,
            _ if !options.layout.is_empty() => Format::Fixed,
            "json" | "jsonl" | "ndjson" | "geojson" => Format::Json,
            "sas" => Format::SasLabels,
            _ if options.delimiter.is_none() && starts_as_json(text) => Format::Json,
            _ => Format::Csv,
        });
    match format {
        Format::Parquet => Ok(format),
        Format::Xlsx | Format::Sas => Err(Error::input(format!(
            "this is not a whole {} file; fetch it again, or set `format`",
            format.name()
        ))),
        _ if is_binary(text, options.delimiter) => Err(Error::input(
            "this is neither text nor a known format; leave it out of `path`, or set `encoding`",
        )),
        _ => Ok(format),
    }
}

fn starts_as_json(text: &str) -> bool {
    let start: String = text
        .chars()
        .filter(|c| !c.is_whitespace())
        .take(3)
        .collect();
    start.starts_with("{\"") || start == "[{\""
}

/// A tenth of random bytes are control characters; text has a stray one at most, or NULs as padding.
fn is_binary(text: &str, delimiter: Option<char>) -> bool {
    let is_odd = |c: &char| {
        c.is_ascii_control() && !"\0\t\n\r\x0c\x1a\x1b".contains(*c) && Some(*c) != delimiter
    };
    let (length, odd, nuls) = (
        text.chars().count(),
        text.chars().filter(is_odd).count(),
        text.matches('\0').count(),
    );
    (odd >= 2 && odd * 25 > length) || nuls * 5 > length * 2
}
