//! The settings of a bronze table.

use serde::{Deserialize, Serialize};

use super::Scope;
use crate::base::location::Location;
use crate::base::yaml::{Fields, Key, Node, Reader, Shape, key};
use crate::formats::{FixedField, Format, Limits, ReadOptions, is_known_encoding};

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
            "csv",
            "tsv",
            "json",
            "jsonl",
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
        "`append` (default) keeps the rows of files that are gone. `snapshot` mirrors the files that match now.",
    ),
    key(
        "allow_empty",
        Shape::Flag,
        "Lets a `snapshot` table become empty when no file matches.",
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
    key("delimiter", Shape::Scalar, "One character, or `tab`."),
    key(
        "encoding",
        Shape::Scalar,
        "Such as `utf-8`, `utf-16le` or `windows-1252`.",
    ),
    key("skip_rows", Shape::Scalar, "Lines above the header."),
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
        "layout",
        Shape::Either(&[Shape::Scalar, Shape::Named(&Shape::Scalars)]),
        "Fixed-width fields as `name: [start from 1, length]`, or a CSV of them, relative to `data`.",
    ),
    key(
        "limits",
        Shape::Section(LIMIT_KEYS),
        "See [limits](formats.md#limits).",
    ),
];

pub struct Bronze {
    pub paths: Vec<Location>,
    /// Whether a path climbs out of `data`, so that its files are named with `..` too.
    pub climbs: bool,
    /// Whether the paths are Delta tables. They are also told by their `_delta_log`.
    pub is_delta: bool,
    pub is_snapshot: bool,
    pub allow_empty: bool,
    pub on_changed_file: OnChangedFile,
    pub on_new_column: OnNewColumn,
    pub options: ReadOptions,
    pub layout_file: Option<Location>,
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

impl Bronze {
    pub(super) fn read(fields: &Fields, scope: &Scope) -> Option<Bronze> {
        use Format::*;
        let reader = fields.reader;
        let resolve = |node: &Node| reader.accept(node, scope.data.resolve(&reader.text(node)?));
        let formats = [
            ("parquet", Parquet),
            ("csv", Csv),
            ("tsv", Csv),
            ("json", Json),
            ("jsonl", Json),
            ("fixed", Fixed),
            ("xlsx", Xlsx),
            ("sas7bdat", Sas),
            ("sas_labels", SasLabels),
        ];
        let formats: Vec<_> = formats
            .into_iter()
            .map(|(name, format)| (name, Some(format)))
            .chain([("delta", None)])
            .collect();
        let (format, layout) = (fields.choice("format", &formats), fields.get("layout"));
        match format {
            Some(Some(Fixed)) => drop(fields.required("layout")),
            Some(_) => fields.forbid(&["layout"], "unless the format is `fixed`"),
            None => {}
        }
        let encoding = fields.text("encoding");
        if let Some((label, node)) = encoding
            .as_ref()
            .filter(|label| !is_known_encoding(label))
            .zip(fields.get("encoding"))
        {
            reader.problems.add(
                &node.place,
                format!("unknown encoding `{label}`; try utf-8, utf-16le or windows-1252"),
            );
        }
        let options = ReadOptions {
            format: format.flatten().or(layout.map(|_| Fixed)),
            delimiter: fields
                .get("delimiter")
                .and_then(|node| read_delimiter(reader, node)),
            encoding,
            skip_rows: fields.count("skip_rows"),
            header: fields.flag("header"),
            names: fields.texts("names"),
            sheet: fields.text("sheet"),
            layout: layout
                .filter(|node| node.raw().is_none())
                .map(|node| read_layout(reader, node))
                .unwrap_or_default(),
            limits: fields
                .get("limits")
                .map(|node| read_limits(&reader.fields(node, LIMIT_KEYS)))
                .unwrap_or_default(),
        };
        let on_changed_file = [
            ("replace", OnChangedFile::Replace),
            ("keep_both", OnChangedFile::KeepBoth),
            ("fail", OnChangedFile::Fail),
        ];
        let on_new_column = [
            ("add", OnNewColumn::Add),
            ("rescue", OnNewColumn::Rescue),
            ("fail", OnNewColumn::Fail),
        ];
        let bronze = Bronze {
            is_delta: format == Some(None),
            is_snapshot: fields
                .choice("mode", &[("append", false), ("snapshot", true)])
                .unwrap_or(false),
            allow_empty: fields.flag("allow_empty").unwrap_or(false),
            on_changed_file: fields
                .choice("on_changed_file", &on_changed_file)
                .unwrap_or(OnChangedFile::Replace),
            on_new_column: fields
                .choice("on_new_column", &on_new_column)
                .unwrap_or(OnNewColumn::Add),
            options,
            climbs: fields
                .texts("path")
                .iter()
                .any(|path| path.starts_with("..")),
            layout_file: layout.filter(|node| node.raw().is_some()).and_then(resolve),
            paths: fields
                .required("path")?
                .items()
                .iter()
                .map(resolve)
                .collect::<Option<_>>()?,
        };
        if bronze.is_snapshot && bronze.on_changed_file == OnChangedFile::KeepBoth {
            return reader.refuse(
                fields.get("on_changed_file")?,
                "a snapshot mirrors its files, so it cannot keep both versions",
            );
        }
        if bronze.paths.is_empty() {
            reader.refuse(fields.get("path")?, "list at least one path")
        } else {
            Some(bronze)
        }
    }
}

fn read_delimiter(reader: &Reader, node: &Node) -> Option<char> {
    match reader.text(node)?.as_str() {
        "tab" | "\\t" => Some('\t'),
        text => {
            let single = text
                .parse::<char>()
                .ok()
                .filter(|delimiter| !matches!(delimiter, '"' | '\n' | '\r'));
            single.or_else(|| {
                reader.refuse(
                    node,
                    "a delimiter is one character other than a quote or a line end, or `tab`",
                )
            })
        }
    }
}

fn read_layout(reader: &Reader, node: &Node) -> Vec<FixedField> {
    let field = |(name, _, span): (&str, &Node, &Node)| {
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
    };
    reader.entries(node).into_iter().filter_map(field).collect()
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
