//! The settings of a silver table.

mod column;
mod from;
mod merge;
mod unpivot;

use self::column::{
    COLUMN_KEYS, DECIMAL_COMMA, IF_AMBIGUOUS, IF_NONEXISTENT, read_columns, read_typing,
};
pub use self::column::{ColumnOrigin, ColumnSpec, PointSystem};
use self::from::FROM;
pub use self::from::SilverFrom;
use self::merge::MERGE;
pub use self::merge::{History, Merge};
use self::unpivot::UNPIVOT;
pub use self::unpivot::Unpivot;
use super::description::DESCRIPTION;
use super::rules::Limit;
use super::scope::{Scope, TableMentions};
use crate::base::location::Location;
use crate::base::values::{ColumnType, Typing};
use crate::base::yaml::{Fields, Key, Placed, Shape, key};

const EXPORT_KEYS: &[Key] = &[
    key(
        "sample",
        Shape::Scalar,
        "Rows in `sample.csv`; 0 for none. Default: 10000.",
    ),
    key(
        "rejects",
        Shape::Flag,
        "Whether to write `rejects_<rule>.csv`. Default: true.",
    ),
];

pub const KEYS: &[Key] = &[
    FROM,
    key(
        "fixes",
        Shape::Scalars,
        "CSV [sheets of corrections](mending.md#fix-a-row) to input rows: a file, folder or glob, \
         relative to this file.",
    ),
    key(
        "explode",
        Shape::Scalar,
        "A column or path. One row for each item of its list, JSON array or map.",
    ),
    UNPIVOT,
    key(
        "columns",
        Shape::Named(&Shape::Either(&[
            Shape::Scalar,
            Shape::Section(COLUMN_KEYS),
        ])),
        "In order. Each is a type, or the options below.",
    ),
    key(
        "where",
        Shape::Scalar,
        "A SQL condition. Rows for which it is false or null are filtered: counted, and not \
         rejects.",
    ),
    key(
        "other_columns",
        Shape::Choice(&["keep", "infer", "drop"]),
        "What happens to unlisted columns. Default: `keep`.",
    ),
    key(
        "on_missing_column",
        Shape::Choice(&["warn", "fail"]),
        "A file that lacks a listed column, unless that is `optional` or has a `default`, gets a \
         warning (default) or trips a gate.",
    ),
    key(
        "nulls",
        Shape::Scalars,
        "More spellings of null, such as `NA` or `-999`.",
    ),
    key(
        "drop_sparse",
        Shape::Scalar,
        "Drops unlisted columns with more than this share of nulls, such as `80%`.",
    ),
    DECIMAL_COMMA,
    IF_AMBIGUOUS,
    IF_NONEXISTENT,
    key(
        "rules",
        Shape::Either(&[Shape::Scalar, Shape::Rules]),
        "A rule file, or a list of [rules](rules.md) and rule files.",
    ),
    key(
        "max_rejected",
        Shape::Scalar,
        "The default gate of each rule. Wins over the rule files'.",
    ),
    key(
        "max_rejected_total",
        Shape::Scalar,
        "The gate on all rules together. Wins over the rule files'.",
    ),
    MERGE,
    key(
        "partition_by",
        Shape::Scalars,
        "The table's partition columns.",
    ),
    key(
        "export",
        Shape::Either(&[Shape::Flag, Shape::Section(EXPORT_KEYS)]),
        "Writes a repeatable sample and each rule's rejects as CSV, under `exports/silver/NAME/`.",
    ),
    DESCRIPTION,
];

pub struct Silver {
    pub from: SilverFrom,
    pub fixes: Vec<Location>,
    pub explode: Option<Placed>,
    pub unpivot: Option<Unpivot>,
    pub columns: Vec<ColumnSpec>,
    /// Its `where`.
    pub filter: Option<Placed>,
    pub merge: Option<Merge>,
    pub other_columns: OtherColumns,
    pub fails_on_missing_column: bool,
    pub nulls: Vec<String>,
    /// In percent.
    pub drop_sparse: Option<f64>,
    /// The table's ways of reading numbers and times; its target is not used.
    pub typing: Typing,
    pub export: Option<Export>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum OtherColumns {
    Keep,
    Infer,
    Drop,
}

#[derive(Clone, Copy, serde::Serialize)]
pub struct Export {
    pub sample: u64,
    pub rejects: bool,
}

impl OtherColumns {
    const NAMED: [(&str, OtherColumns); 3] = [
        ("keep", OtherColumns::Keep),
        ("infer", OtherColumns::Infer),
        ("drop", OtherColumns::Drop),
    ];
}

impl Silver {
    pub(super) fn read(
        fields: &Fields,
        scope: &Scope,
        mentions: &mut TableMentions,
    ) -> Option<Silver> {
        let from = SilverFrom::read(fields, mentions);
        let fixes = read_fixes(fields, scope);
        if from.as_ref().is_some_and(SilverFrom::is_query) {
            fields.forbid(&["fixes"], "to a query; give them to a table that it reads");
        }
        let explode = fields.placed("explode");
        let unpivot = Unpivot::read(fields);
        let filter = fields.sql("where");
        let merge = Merge::read(fields);
        let typing = read_typing(fields, &Typing::plain(ColumnType::String));
        let columns = read_columns(fields, &typing, scope, mentions);

        let other_columns = fields.choice("other_columns", &OtherColumns::NAMED);
        let fails_on_missing_column =
            fields.choice("on_missing_column", &[("warn", false), ("fail", true)]);
        let nulls = fields.texts("nulls");
        let drop_sparse = fields
            .get("drop_sparse")
            .and_then(|node| Limit::read_percent(fields.reader, node));
        let export = read_export(fields);

        // Without the columns that it would make, every use of them would be a mistake too.
        if unpivot.is_none() && fields.get("unpivot").is_some() {
            return None;
        }
        Some(Silver {
            from: from?,
            fixes,
            explode,
            unpivot,
            columns,
            filter,
            merge,
            other_columns: other_columns.unwrap_or(OtherColumns::Keep),
            fails_on_missing_column: fails_on_missing_column.unwrap_or(false),
            nulls: nulls.iter().map(|null| null.trim().to_string()).collect(),
            drop_sparse,
            typing,
            export,
        })
    }
}

fn read_fixes(fields: &Fields, scope: &Scope) -> Vec<Location> {
    let reader = fields.reader;
    let beside = scope.file.parent();
    let resolve = |node| reader.accept(node, beside.resolve(&reader.text(node)?));
    fields.items("fixes").iter().filter_map(resolve).collect()
}

fn read_export(fields: &Fields) -> Option<Export> {
    const DEFAULT: Export = Export {
        sample: 10_000,
        rejects: true,
    };

    let node = fields.get("export")?;
    if !node.is_map() {
        return fields.flag("export")?.then_some(DEFAULT);
    }

    let options = fields.reader.fields(node, EXPORT_KEYS);
    let sample = options.count::<u32>("sample");
    Some(Export {
        sample: sample.map_or(DEFAULT.sample, u64::from),
        rejects: options.flag("rejects").unwrap_or(DEFAULT.rejects),
    })
}
