//! The settings of a silver table.

use super::{Inputs, Scope};
use crate::base::table_name::TableName;
use crate::base::text::normalise;
use crate::base::values::{ColumnType, IfAmbiguous, IfNonexistent, TimeFormat, Typing};
use crate::base::yaml::{Fields, Key, Node, Placed, Shape, key};
use crate::pipeline::rules::Limit;

const DECIMAL_COMMA: Key = key(
    "decimal_comma",
    Shape::Flag,
    "Numbers in text are written `1.234,50`.",
);
const IF_AMBIGUOUS: Key = key(
    "if_ambiguous",
    Shape::Choice(&["earlier", "later", "reject"]),
    "A wall-clock time that happens twice takes the `earlier` instant (default), the `later`, or is a `reject`.",
);
const IF_NONEXISTENT: Key = key(
    "if_nonexistent",
    Shape::Choice(&["reject", "shift_forward"]),
    "A wall-clock time that the clocks skip is a `reject` (default), or moves on by the gap with `shift_forward`.",
);

const COLUMN_KEYS: &[Key] = &[
    key(
        "type",
        Shape::Scalar,
        "`string`, `int`, `long`, `double`, `decimal(p,s)`, `boolean`, `date`, `timestamp` or `coordinate`.",
    ),
    key(
        "from",
        Shape::Scalars,
        "The source column, or a list of its names in different files. Default: the same name.",
    ),
    key(
        "formats",
        Shape::Scalars,
        "Tried in order: strftime patterns, `iso`, `day_first`, `month_first`, `sas`, `epoch_s`, `epoch_ms`.",
    ),
    key(
        "optional",
        Shape::Flag,
        "The column is null, not an error, when no file has it.",
    ),
    key("default", Shape::Scalar, "Stands in for null."),
    key(
        "sql",
        Shape::Scalar,
        "A DataFusion expression over the input's columns and the entries above.",
    ),
    key(
        "lookup",
        Shape::Scalar,
        "`layer.table.column`. Null when nothing matches; a repeated key is an error.",
    ),
    key(
        "match",
        Shape::Named(&Shape::Scalar),
        "For `lookup`: `their_column: our_column`.",
    ),
    key(
        "locate",
        Shape::Scalar,
        "A region layer. Gives the id of the region that holds the point.",
    ),
    key("lat", Shape::Scalar, "For `locate`: the latitude column."),
    key("lon", Shape::Scalar, "For `locate`: the longitude column."),
    DECIMAL_COMMA,
    IF_AMBIGUOUS,
    IF_NONEXISTENT,
];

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
    key("from", Shape::Scalar, "A bronze or silver table."),
    key(
        "columns",
        Shape::Named(&Shape::Either(&[
            Shape::Scalar,
            Shape::Section(COLUMN_KEYS),
        ])),
        "In order. Each is a type, or the options below.",
    ),
    key(
        "other_columns",
        Shape::Choice(&["keep", "infer", "drop"]),
        "What happens to unlisted columns. Default: `keep`.",
    ),
    key(
        "on_missing_column",
        Shape::Choice(&["warn", "fail"]),
        "A file that lacks a listed column, unless that is `optional` or has a `default`, gets a warning (default) or trips a gate.",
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
];

pub struct Silver {
    pub from: TableName,
    pub columns: Vec<Column>,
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

pub struct Column {
    pub name: String,
    /// `None` when the entry has a mistake, which has been noted.
    pub origin: Option<Origin>,
    pub typing: Option<Typing>,
    pub default: Option<Placed>,
}

pub enum Origin {
    Input {
        names: Vec<Placed>,
        is_optional: bool,
    },
    Sql(Placed),
    Lookup {
        table: TableName,
        column: Placed,
        matches: Vec<(Placed, Placed)>,
    },
    Locate {
        layer: String,
        lat: Placed,
        lon: Placed,
    },
}

impl Silver {
    pub(super) fn read(fields: &Fields, scope: &Scope, inputs: &mut Inputs) -> Option<Silver> {
        let reader = fields.reader;
        let typing = read_typing(fields, &Typing::plain(ColumnType::String));
        let mut columns: Vec<Column> = Vec::new();
        for (name, key, node) in fields.entries("columns") {
            let column = read_column(
                fields,
                scope,
                inputs,
                &typing,
                key.placing(name.to_string()),
                node,
            );
            if column.name.is_empty() || name.starts_with('_') {
                reader.problems.add(
                    &key.place,
                    "a column's name needs a letter or digit, and cannot start with _",
                );
            } else if columns.iter().any(|earlier| earlier.name == column.name) {
                reader.problems.add(
                    &key.place,
                    format!("two columns would be named `{}`; rename one", column.name),
                );
            } else {
                columns.push(column);
            }
        }
        let others = [
            ("keep", OtherColumns::Keep),
            ("infer", OtherColumns::Infer),
            ("drop", OtherColumns::Drop),
        ];
        Some(Silver {
            columns,
            other_columns: fields
                .choice("other_columns", &others)
                .unwrap_or(OtherColumns::Keep),
            fails_on_missing_column: fields
                .choice("on_missing_column", &[("warn", false), ("fail", true)])
                .unwrap_or(false),
            nulls: fields
                .texts("nulls")
                .iter()
                .map(|spelling| spelling.trim().to_string())
                .collect(),
            drop_sparse: fields
                .get("drop_sparse")
                .and_then(|node| Limit::read_percent(reader, node)),
            typing,
            export: read_export(fields),
            from: inputs.note(fields.required_text("from")?)?,
        })
    }
}

fn read_export(fields: &Fields) -> Option<Export> {
    let default = Export {
        sample: 10_000,
        rejects: true,
    };
    let node = fields.get("export")?;
    if !node.is_map() {
        return fields.flag("export")?.then_some(default);
    }
    let options = fields.reader.fields(node, EXPORT_KEYS);
    let sample = options
        .count::<u32>("sample")
        .map_or(default.sample, u64::from);
    Some(Export {
        sample,
        rejects: options.flag("rejects").unwrap_or(default.rejects),
    })
}

fn read_typing(fields: &Fields, inherited: &Typing) -> Typing {
    let ambiguous = [
        ("earlier", IfAmbiguous::Earlier),
        ("later", IfAmbiguous::Later),
        ("reject", IfAmbiguous::Reject),
    ];
    let nonexistent = [
        ("reject", IfNonexistent::Reject),
        ("shift_forward", IfNonexistent::Forward),
    ];
    let formats = fields.items("formats").iter().filter_map(|node| {
        let format = fields.reader.text(node)?;
        fields
            .reader
            .accept(node, TimeFormat::new(&format))
            .map(|_| format)
    });
    Typing {
        target: inherited.target,
        formats: formats.collect(),
        decimal_comma: fields
            .flag("decimal_comma")
            .unwrap_or(inherited.decimal_comma),
        if_ambiguous: fields
            .choice("if_ambiguous", &ambiguous)
            .unwrap_or(inherited.if_ambiguous),
        if_nonexistent: fields
            .choice("if_nonexistent", &nonexistent)
            .unwrap_or(inherited.if_nonexistent),
    }
}

fn read_column(
    table: &Fields,
    scope: &Scope,
    inputs: &mut Inputs,
    inherited: &Typing,
    name: Placed,
    node: &Node,
) -> Column {
    let reader = table.reader;
    let read_target = |node: &Node| reader.accept(node, ColumnType::named(&reader.text(node)?));
    let mut column = Column {
        name: normalise(&name.value),
        origin: None,
        typing: None,
        default: None,
    };
    if !node.is_map() {
        column.typing = read_target(node).map(|target| Typing {
            target,
            ..inherited.clone()
        });
        column.origin = column.typing.as_ref().map(|_| Origin::Input {
            names: vec![name],
            is_optional: false,
        });
        return column;
    }
    let fields = reader.fields(node, COLUMN_KEYS);
    let typing = read_typing(&fields, inherited);
    column.typing = fields
        .get("type")
        .and_then(read_target)
        .map(|target| Typing { target, ..typing });
    column.default = fields.placed("default");
    let is_mistyped = fields.get("type").is_some() && column.typing.is_none();
    if !is_mistyped
        && !column
            .typing
            .as_ref()
            .is_some_and(|typing| typing.target.is_temporal())
    {
        fields.forbid(
            &["formats", "if_ambiguous", "if_nonexistent"],
            "without `type: date` or `type: timestamp`",
        );
    }
    column.origin = read_origin(&fields, scope, inputs, name).filter(|_| !is_mistyped);
    column
}

fn read_origin(
    fields: &Fields,
    scope: &Scope,
    inputs: &mut Inputs,
    name: Placed,
) -> Option<Origin> {
    const KINDS: [&str; 4] = ["from", "sql", "lookup", "locate"];
    let kind = if KINDS.iter().any(|kind| fields.get(kind).is_some()) {
        fields.one_of(&KINDS)?.0
    } else {
        "from"
    };
    for (owner, keys) in [
        ("from", &["optional"][..]),
        ("lookup", &["match"]),
        ("locate", &["lat", "lon"]),
    ] {
        if owner != kind {
            fields.forbid(keys, &format!("except with `{owner}`"));
        }
    }
    Some(match kind {
        "sql" => Origin::Sql(fields.sql("sql")?),
        "locate" => {
            let (layer, lat, lon) = (
                scope.region(fields, "locate"),
                fields.required_text("lat"),
                fields.required_text("lon"),
            );
            Origin::Locate {
                layer: layer?,
                lat: lat?,
                lon: lon?,
            }
        }
        "lookup" => {
            let Placed { value: path, place } = fields.placed("lookup")?;
            let [layer, table, column] = path.splitn(3, '.').collect::<Vec<_>>()[..] else {
                return fields.reader.refuse(
                    fields.get("lookup")?,
                    "write a lookup as layer.table.column",
                );
            };
            let table = inputs.note(Placed {
                value: format!("{layer}.{table}"),
                place: place.clone(),
            });
            let pairs = fields.reader.entries(fields.required("match")?).into_iter();
            let matches = pairs.map(|(theirs, key, ours)| {
                Some((
                    key.placing(theirs.to_string()),
                    ours.placing(fields.reader.text(ours)?),
                ))
            });
            let matches: Vec<_> = matches.collect::<Option<_>>()?;
            if matches.is_empty() {
                return fields.reader.refuse(
                    fields.get("match")?,
                    "give at least one `their_column: our_column`",
                );
            }
            Origin::Lookup {
                table: table?,
                column: Placed {
                    value: column.into(),
                    place,
                },
                matches,
            }
        }
        _ => {
            let names = Some(fields.all_placed("from"))
                .filter(|names| !names.is_empty())
                .unwrap_or(vec![name]);
            Origin::Input {
                names,
                is_optional: fields.flag("optional").unwrap_or(false),
            }
        }
    })
}
