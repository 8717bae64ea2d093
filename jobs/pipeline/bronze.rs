//! The settings of a bronze table.

use std::num::NonZeroU8;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::description::{DESCRIBED_COLUMNS, DESCRIPTION};
use super::scope::Scope;
use crate::base::location::Location;
use crate::base::yaml::{Fields, Key, Node, Placed, Reader, Shape, key};
use crate::formats::{FixedField, Format, Limits, ReadOptions, SPACES, is_known_encoding};

const LIMIT_KEYS: &[Key] = &[
    key("max_row_bytes", Shape::Scalar, "The longest row."),
    key("max_columns", Shape::Scalar, "The most columns."),
    key(
        "max_nesting",
        Shape::Scalar,
        "The deepest nesting of a value.",
    ),
    key(
        "max_expansion",
        Shape::Scalar,
        "How many times its packed size an archive may unpack to.",
    ),
];

pub const KEYS: &[Key] = &[
    key(
        "path",
        Shape::Scalars,
        "A file, folder, glob or URL, or a list of them, relative to `data`.",
    ),
    key(
        "format",
        Shape::Choice(&[
            "parquet",
            "avro",
            "orc",
            "csv",
            "tsv",
            "json",
            "jsonl",
            "xml",
            "fixed",
            "xlsx",
            "sas7bdat",
            "sas_labels",
            "delta",
        ]),
        "Default: from each file's name and content.",
    ),
    key(
        "mode",
        Shape::Choice(&["append", "snapshot"]),
        "`append` (default) keeps the rows of files that are gone. `snapshot` mirrors the files \
         that match now.",
    ),
    key(
        "allow_empty",
        Shape::Flag,
        "Lets a `snapshot` table become empty when no file matches.",
    ),
    key(
        "settle",
        Shape::Scalar,
        "A file that was written to within this time, such as `5m`, is [still arriving](bronze.md#files-that-are-still-arriving).",
    ),
    key(
        "ready_marker",
        Shape::Scalar,
        "A file is still arriving until one of this name, such as `_SUCCESS`, is in its folder or one above.",
    ),
    key(
        "on_changed_file",
        Shape::Choice(&["replace", "keep_both", "fail"]),
        "`replace` (default) the file's rows, `keep_both` versions, or `fail`.",
    ),
    key(
        "on_new_column",
        Shape::Choice(&["add", "rescue", "fail"]),
        "`add` (default) the column, `rescue` its values into `_rescued`, or `fail`.",
    ),
    key(
        "delimiter",
        Shape::Scalar,
        "Up to four characters, `tab`, or `spaces` for any run of spaces and tabs.",
    ),
    key(
        "quote",
        Shape::Scalar,
        "The character round a field, or `none`. Default: `\"`.",
    ),
    key(
        "escape",
        Shape::Scalar,
        "The character before a quote inside a field, such as Spark's backslash. Default: the \
         quote is doubled.",
    ),
    key(
        "comment",
        Shape::Scalar,
        "What starts a line that is no row, such as `#`.",
    ),
    key(
        "short_rows",
        Shape::Choice(&["reject", "pad"]),
        "A row with too few fields is a `reject` (default), or ends in nulls with `pad`.",
    ),
    key(
        "row_names",
        Shape::Scalar,
        "The name for a first column that the header leaves out, as R does.",
    ),
    key(
        "records",
        Shape::Scalar,
        "Where the rows are in JSON or XML, such as `data.stations`; see \
         [formats](formats.md#json).",
    ),
    key(
        "encoding",
        Shape::Scalar,
        "Such as `utf-8`, `utf-16le`, `windows-1252` or `cp850`.",
    ),
    key("skip_rows", Shape::Scalar, "Lines above the header."),
    key(
        "header_rows",
        Shape::Scalar,
        "How many rows the names are spread over, as under merged cells. Default: 1.",
    ),
    key(
        "skip_after_header",
        Shape::Scalar,
        "Rows between the header and the data, such as labels or units.",
    ),
    key(
        "skip_footer",
        Shape::Scalar,
        "Rows at the end that are no data, such as totals and notes. Blank ones do not count.",
    ),
    key(
        "header",
        Shape::Flag,
        "Whether the first row names the columns.",
    ),
    key(
        "names",
        Shape::Scalars,
        "The columns' names, with `header: false`.",
    ),
    key("sheet", Shape::Scalar, "The sheet of a workbook."),
    key(
        "keep_zeros",
        Shape::Flag,
        "In `.xlsx`, a number that a cell format such as `00000` pads is text, as the sheet \
         shows it.",
    ),
    key(
        "layout",
        Shape::Either(&[Shape::Scalar, Shape::Named(&Shape::Scalars)]),
        "Fixed-width fields as `name: [start from 1, length]`, or a CSV of them, relative to \
         `data`.",
    ),
    key(
        "limits",
        Shape::Section(LIMIT_KEYS),
        "See [limits](formats.md#limits).",
    ),
    key(
        "sensitive",
        Shape::Scalars,
        "Columns whose values stay out of rejects, logs, exports and the report; see \
         [privacy](privacy.md).",
    ),
    DESCRIPTION,
    DESCRIBED_COLUMNS,
];

pub struct Bronze {
    pub paths: Vec<Location>,
    /// Whether a path climbs out of `data`, so that its files are named with `..` too.
    pub climbs: bool,
    /// Whether the paths are Delta tables. They are also told by their `_delta_log`.
    pub is_delta: bool,
    pub is_snapshot: bool,
    pub allow_empty: bool,
    pub settle: Option<Duration>,
    pub ready_marker: Option<String>,
    pub on_changed_file: OnChangedFile,
    pub on_new_column: OnNewColumn,
    pub options: ReadOptions,
    pub layout_file: Option<Location>,
    pub sensitive: Vec<Placed>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum OnChangedFile {
    Replace,
    KeepBoth,
    Fail,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum OnNewColumn {
    Add,
    Rescue,
    Fail,
}

impl OnChangedFile {
    const NAMED: [(&str, OnChangedFile); 3] = [
        ("replace", OnChangedFile::Replace),
        ("keep_both", OnChangedFile::KeepBoth),
        ("fail", OnChangedFile::Fail),
    ];
}

impl OnNewColumn {
    const NAMED: [(&str, OnNewColumn); 3] = [
        ("add", OnNewColumn::Add),
        ("rescue", OnNewColumn::Rescue),
        ("fail", OnNewColumn::Fail),
    ];
}

/// What `format` may say.
#[derive(Clone, Copy, PartialEq)]
enum SourceFormat {
    File(Format),
    DeltaTable,
}

impl SourceFormat {
    const NAMED: [(&str, SourceFormat); 13] = [
        ("parquet", Self::File(Format::Parquet)),
        ("avro", Self::File(Format::Avro)),
        ("orc", Self::File(Format::Orc)),
        ("csv", Self::File(Format::Csv)),
        ("tsv", Self::File(Format::Csv)),
        ("json", Self::File(Format::Json)),
        ("jsonl", Self::File(Format::Json)),
        ("xml", Self::File(Format::Xml)),
        ("fixed", Self::File(Format::Fixed)),
        ("xlsx", Self::File(Format::Xlsx)),
        ("sas7bdat", Self::File(Format::Sas)),
        ("sas_labels", Self::File(Format::SasLabels)),
        ("delta", Self::DeltaTable),
    ];
}

impl Bronze {
    /// Whether it can tell that a file is still arriving.
    pub fn awaits_files(&self) -> bool {
        self.settle.is_some() || self.ready_marker.is_some()
    }

    pub(super) fn read(fields: &Fields, scope: &Scope) -> Option<Bronze> {
        let reader = fields.reader;
        let resolve = |node: &Node| reader.accept(node, scope.data.resolve(&reader.text(node)?));

        let format = read_format(fields);
        let options = read_options(fields, format);
        // One value names a file of fields. A mapping gives them in place.
        let layout_file = fields
            .get("layout")
            .filter(|node| node.raw().is_some())
            .and_then(resolve);

        let is_snapshot = fields
            .choice("mode", &[("append", false), ("snapshot", true)])
            .unwrap_or(false);
        let allow_empty = fields.flag("allow_empty").unwrap_or(false);
        let on_changed_file = fields
            .choice("on_changed_file", &OnChangedFile::NAMED)
            .unwrap_or(OnChangedFile::Replace);
        let on_new_column = fields
            .choice("on_new_column", &OnNewColumn::NAMED)
            .unwrap_or(OnNewColumn::Add);

        let climbs = fields
            .texts("path")
            .iter()
            .any(|path| path.starts_with(".."));
        let path_list = fields.required("path")?;
        let paths: Vec<Location> = path_list
            .items()
            .iter()
            .map(resolve)
            .collect::<Option<_>>()?;

        if is_snapshot && on_changed_file == OnChangedFile::KeepBoth {
            return reader.refuse(
                fields.get("on_changed_file")?,
                "a snapshot mirrors its files, so it cannot keep both versions",
            );
        }
        if paths.is_empty() {
            return reader.refuse(path_list, "list at least one path");
        }

        Some(Bronze {
            paths,
            climbs,
            is_delta: format == Some(SourceFormat::DeltaTable),
            is_snapshot,
            allow_empty,
            settle: read_settle(fields),
            ready_marker: read_ready_marker(fields),
            on_changed_file,
            on_new_column,
            options,
            layout_file,
            sensitive: fields.all_placed("sensitive"),
        })
    }
}

fn read_settle(fields: &Fields) -> Option<Duration> {
    let node = fields.get("settle")?;
    // To `humantime`, 5M is five months.
    let time = humantime::parse_duration(&fields.reader.text(node)?.to_lowercase());
    time.ok().or_else(|| {
        fields
            .reader
            .refuse(node, "write a time such as 90s, 5m or 2h")
    })
}

fn read_ready_marker(fields: &Fields) -> Option<String> {
    let node = fields.get("ready_marker")?;
    let name = fields.reader.text(node)?;
    if name.is_empty() || name.contains(['/', '*']) {
        return fields.reader.refuse(
            node,
            "a marker is the plain name of a file, such as _SUCCESS",
        );
    }
    Some(name)
}

/// Also checks that `layout` goes with it.
fn read_format(fields: &Fields) -> Option<SourceFormat> {
    let format = fields.choice("format", &SourceFormat::NAMED)?;
    if format == SourceFormat::File(Format::Fixed) {
        fields.required("layout");
    } else {
        fields.forbid(&["layout"], "unless the format is `fixed`");
    }
    Some(format)
}

fn read_options(fields: &Fields, format: Option<SourceFormat>) -> ReadOptions {
    let reader = fields.reader;
    let format = match format {
        Some(SourceFormat::File(format)) => Some(format),
        _ if fields.get("layout").is_some() => Some(Format::Fixed),
        _ => None,
    };
    let layout = match fields.get("layout") {
        Some(node) if node.raw().is_none() => read_layout(reader, node),
        _ => Vec::new(),
    };
    let limits = match fields.get("limits") {
        Some(node) => read_limits(&reader.fields(node, LIMIT_KEYS)),
        None => Limits::default(),
    };

    ReadOptions {
        format,
        delimiter: read_delimiter(fields),
        quote: read_quote(fields),
        escape: fields
            .get("escape")
            .and_then(|node| read_sign(reader, node)),
        comment: fields.text("comment").filter(|start| !start.is_empty()),
        pads_short_rows: fields.choice("short_rows", &[("reject", false), ("pad", true)]),
        row_names: fields.text("row_names"),
        header_rows: fields
            .count::<NonZeroU8>("header_rows")
            .map(|rows| rows.get().into()),
        skip_after_header: fields.count::<u8>("skip_after_header").map(Into::into),
        skip_footer: fields.count::<u16>("skip_footer").map(Into::into),
        records: fields.text("records"),
        is_exploring: false,
        encoding: read_encoding(fields),
        skip_rows: fields.count("skip_rows"),
        header: fields.flag("header"),
        names: fields.texts("names"),
        sheet: fields.text("sheet"),
        keep_zeros: fields.flag("keep_zeros"),
        layout,
        limits,
    }
}

fn read_encoding(fields: &Fields) -> Option<String> {
    let label = fields.placed("encoding")?;
    if !is_known_encoding(&label.value) {
        let problem = format!(
            "unknown encoding `{}`; try utf-8, utf-16le or windows-1252",
            label.value
        );
        fields.reader.problems.add(&label.place, problem);
    }
    Some(label.value)
}

fn read_delimiter(fields: &Fields) -> Option<String> {
    let node = fields.get("delimiter")?;
    let text = fields.reader.text(node)?;
    match text.as_str() {
        "tab" | "\\t" => Some("\t".into()),
        SPACES => Some(text),
        _ if (1..=4).contains(&text.chars().count()) && !text.contains(['"', '\n', '\r']) => {
            Some(text)
        }
        _ => fields.reader.refuse(
            node,
            "a delimiter is one to four characters other than a quote or a line end, or `tab` or \
             `spaces`",
        ),
    }
}

fn read_quote(fields: &Fields) -> Option<Option<u8>> {
    let node = fields.get("quote")?;
    match fields.reader.text(node)?.as_str() {
        "none" => Some(None),
        _ => read_sign(fields.reader, node).map(Some),
    }
}

fn read_sign(reader: &Reader, node: &Node) -> Option<u8> {
    match reader.text(node)?.as_bytes() {
        [sign] if sign.is_ascii_punctuation() => Some(*sign),
        _ => reader.refuse(node, "one sign of ASCII is expected here, such as ' or \\"),
    }
}

fn read_layout(reader: &Reader, node: &Node) -> Vec<FixedField> {
    reader
        .entries(node)
        .into_iter()
        .filter_map(|(name, _, span)| read_fixed_field(reader, name, span))
        .collect()
}

fn read_fixed_field(reader: &Reader, name: &str, span: &Node) -> Option<FixedField> {
    let numbers: Vec<u32> = span
        .items()
        .iter()
        .map(|number| reader.count(number))
        .collect::<Option<_>>()?;
    match numbers[..] {
        [start, length] if start > 0 && length > 0 => Some(FixedField {
            name: name.into(),
            start: start as usize,
            length: length as usize,
        }),
        _ => reader.refuse(
            span,
            "a field is [start, length], and the first character is at 1",
        ),
    }
}

fn read_limits(fields: &Fields) -> Limits {
    let default = Limits::default();
    Limits {
        max_row_bytes: fields
            .count("max_row_bytes")
            .unwrap_or(default.max_row_bytes),
        max_columns: fields.count("max_columns").unwrap_or(default.max_columns),
        max_nesting: fields.count("max_nesting").unwrap_or(default.max_nesting),
        max_expansion: fields
            .count("max_expansion")
            .unwrap_or(default.max_expansion),
    }
}
