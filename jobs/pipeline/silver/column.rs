//! The `columns` of a silver table: where each comes from, and how it is typed.

use crate::base::table_name::TableName;
use crate::base::text::normalise;
use crate::base::values::{ColumnType, IfAmbiguous, IfNonexistent, TimeFormat, Typing};
use crate::base::yaml::{Fields, Key, Node, Placed, Reader, Shape, key};
use crate::pipeline::description::DESCRIPTION;
use crate::pipeline::region::read_crs;
use crate::pipeline::scope::{Scope, TableMentions};

// A table may set these three for all its columns.
pub const DECIMAL_COMMA: Key = key(
    "decimal_comma",
    Shape::Flag,
    "Numbers in text are written `1.234,50`.",
);
pub const IF_AMBIGUOUS: Key = key(
    "if_ambiguous",
    Shape::Choice(&["earlier", "later", "reject"]),
    "A wall-clock time that happens twice takes the `earlier` instant (default), the `later`, or \
     is a `reject`.",
);
pub const IF_NONEXISTENT: Key = key(
    "if_nonexistent",
    Shape::Choice(&["reject", "shift_forward"]),
    "A wall-clock time that the clocks skip is a `reject` (default), or moves on by the gap with \
     `shift_forward`.",
);

pub const COLUMN_KEYS: &[Key] = &[
    key(
        "type",
        Shape::Scalar,
        "`string`, `int`, `long`, `double`, `decimal(p,s)`, `boolean`, `date`, `timestamp` or \
         `coordinate`.",
    ),
    key(
        "from",
        Shape::Scalars,
        "The source column, or a path into one such as `items[0].sku`. Of a list of them, the \
         first that is not null. Default: the same name.",
    ),
    key(
        "formats",
        Shape::Scalars,
        "Tried in order: strftime or Java patterns, `iso`, `day_first`, `month_first`, `sas`, \
         `excel`, `epoch_s`, `epoch_ms`.",
    ),
    key(
        "years_from",
        Shape::Scalar,
        "The first of the hundred years in which a year of two digits lies, such as 1930.",
    ),
    key(
        "nulls",
        Shape::Scalars,
        "More spellings of null, for this column alone. It needs a `type`.",
    ),
    key(
        "symbols",
        Shape::Scalars,
        "What may stand before or after a number, such as `$`, `EUR` or `%`. `50%` is 50.",
    ),
    key(
        "optional",
        Shape::Flag,
        "The column is null, not an error, when no file has it, or no row has its path.",
    ),
    key("default", Shape::Scalar, "Stands in for null."),
    key(
        "sql",
        Shape::Scalar,
        "An expression, in the `sql_dialect`, over the input's columns and the entries above.",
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
        "as_of",
        Shape::Scalar,
        "For a `lookup` into a history: our column whose moment picks the version. Default: the \
         current one.",
    ),
    key(
        "locate",
        Shape::Scalar,
        "A region layer. Gives the id of the region that holds the point.",
    ),
    key("lat", Shape::Scalar, "For `locate`: the latitude column."),
    key("lon", Shape::Scalar, "For `locate`: the longitude column."),
    key(
        "x",
        Shape::Scalar,
        "For `locate`, in place of `lon`: the column of eastings.",
    ),
    key(
        "y",
        Shape::Scalar,
        "For `locate`, in place of `lat`: the column of northings.",
    ),
    key(
        "crs",
        Shape::Scalar,
        "For `locate`: the points' coordinate system, such as `EPSG:2263`. `x` and `y` need it.",
    ),
    DECIMAL_COMMA,
    IF_AMBIGUOUS,
    IF_NONEXISTENT,
    DESCRIPTION,
];

pub struct ColumnSpec {
    pub name: String,
    /// `None` when the entry has a mistake, which has been noted.
    pub origin: Option<ColumnOrigin>,
    pub typing: Option<Typing>,
    pub default: Option<Placed>,
}

pub enum ColumnOrigin {
    Input {
        names: Vec<Placed>,
        is_optional: bool,
    },
    Sql(Placed),
    Lookup {
        table: TableName,
        column: Placed,
        /// Each of their columns, with ours that must equal it.
        matches: Vec<(Placed, Placed)>,
        as_of: Option<Placed>,
    },
    Locate {
        layer: String,
        /// With `crs`, these may be northings and eastings.
        lat: Placed,
        lon: Placed,
        crs: Option<PointSystem>,
    },
}

pub struct PointSystem {
    pub crs: String,
    /// The columns were given as `x` and `y`, and so are plain numbers.
    pub is_planar: bool,
}

pub fn read_columns(
    table: &Fields,
    inherited: &Typing,
    scope: &Scope,
    mentions: &mut TableMentions,
) -> Vec<ColumnSpec> {
    let reader = table.reader;
    let mut columns: Vec<ColumnSpec> = Vec::new();
    for (written_name, key, node) in table.entries("columns") {
        let name = key.placing(written_name.to_string());
        let column = if node.is_map() {
            let fields = reader.fields(node, COLUMN_KEYS);
            read_options(name, &fields, inherited, scope, mentions)
        } else {
            read_bare_type(name, reader, node, inherited)
        };

        if column.name.is_empty() || written_name.starts_with('_') {
            let problem = "a column's name needs a letter or digit, and cannot start with _";
            reader.problems.add(&key.place, problem);
        } else if columns.iter().any(|earlier| earlier.name == column.name) {
            let problem = format!("two columns would be named `{}`; rename one", column.name);
            reader.problems.add(&key.place, problem);
        } else {
            columns.push(column);
        }
    }
    columns
}

/// How numbers and times are read. What `fields` leaves out is `inherited`, but for the formats.
pub fn read_typing(fields: &Fields, inherited: &Typing) -> Typing {
    let ambiguous = [
        ("earlier", IfAmbiguous::Earlier),
        ("later", IfAmbiguous::Later),
        ("reject", IfAmbiguous::Reject),
    ];
    let nonexistent = [
        ("reject", IfNonexistent::Reject),
        ("shift_forward", IfNonexistent::Forward),
    ];

    let formats = fields
        .items("formats")
        .iter()
        .filter_map(|node| read_time_format(fields.reader, node))
        .collect();
    let decimal_comma = fields.flag("decimal_comma");
    let if_ambiguous = fields.choice("if_ambiguous", &ambiguous);
    let if_nonexistent = fields.choice("if_nonexistent", &nonexistent);

    Typing {
        target: inherited.target,
        formats,
        decimal_comma: decimal_comma.unwrap_or(inherited.decimal_comma),
        nulls: Vec::new(),
        symbols: Vec::new(),
        years_from: None,
        if_ambiguous: if_ambiguous.unwrap_or(inherited.if_ambiguous),
        if_nonexistent: if_nonexistent.unwrap_or(inherited.if_nonexistent),
    }
}

fn read_time_format(reader: &Reader, node: &Node) -> Option<String> {
    let format = reader.text(node)?;
    reader.accept(node, TimeFormat::new(&format))?;
    Some(format)
}

fn read_type(reader: &Reader, node: &Node) -> Option<ColumnType> {
    let name = reader.text(node)?;
    reader.accept(node, ColumnType::named(&name))
}

/// A column written as `name: type`.
fn read_bare_type(name: Placed, reader: &Reader, node: &Node, inherited: &Typing) -> ColumnSpec {
    let mut column = ColumnSpec {
        name: normalise(&name.value),
        origin: None,
        typing: None,
        default: None,
    };
    if let Some(target) = read_type(reader, node) {
        column.typing = Some(Typing {
            target,
            ..inherited.clone()
        });
        column.origin = Some(ColumnOrigin::Input {
            names: vec![name],
            is_optional: false,
        });
    }
    column
}

/// A column written as a mapping.
fn read_options(
    name: Placed,
    fields: &Fields,
    inherited: &Typing,
    scope: &Scope,
    mentions: &mut TableMentions,
) -> ColumnSpec {
    let typing = Typing {
        nulls: fields.texts("nulls"),
        symbols: fields.texts("symbols"),
        years_from: fields.count::<u16>("years_from").map(i32::from),
        ..read_typing(fields, inherited)
    };
    let type_node = fields.get("type");
    let target = type_node.and_then(|node| read_type(fields.reader, node));

    // A misspelt type may have been meant as a time, so it makes no second mistake.
    let is_mistyped = type_node.is_some() && target.is_none();
    let is_time = target.is_some_and(|target| target.is_temporal());
    if !is_mistyped && !is_time {
        fields.forbid(
            &["formats", "years_from", "if_ambiguous", "if_nonexistent"],
            "without `type: date` or `type: timestamp`",
        );
    }

    if type_node.is_none() {
        fields.forbid(&["nulls", "symbols"], "without a `type`");
    } else if is_time || matches!(target, Some(ColumnType::String | ColumnType::Boolean)) {
        fields.forbid(&["symbols"], "unless the type is a number");
    }

    ColumnSpec {
        name: normalise(&name.value),
        origin: read_origin(name, fields, scope, mentions).filter(|_| !is_mistyped),
        typing: target.map(|target| Typing { target, ..typing }),
        default: fields.placed("default"),
    }
}

fn read_origin(
    name: Placed,
    fields: &Fields,
    scope: &Scope,
    mentions: &mut TableMentions,
) -> Option<ColumnOrigin> {
    match read_origin_kind(fields)? {
        "sql" => fields.sql("sql").map(ColumnOrigin::Sql),
        "locate" => read_locate(fields, scope),
        "lookup" => read_lookup(fields, mentions),
        _ => Some(read_input(name, fields)),
    }
}

/// The key that says where the column comes from. Options of the other kinds are refused.
fn read_origin_kind(fields: &Fields) -> Option<&'static str> {
    const KINDS: [&str; 4] = ["from", "sql", "lookup", "locate"];
    const OPTIONS_OF_KIND: [(&str, &[&str]); 3] = [
        ("from", &["optional"]),
        ("lookup", &["match", "as_of"]),
        ("locate", &["lat", "lon", "x", "y", "crs"]),
    ];

    let is_given = KINDS.iter().any(|kind| fields.get(kind).is_some());
    let kind = if is_given {
        fields.one_of(&KINDS)?.0
    } else {
        "from"
    };

    for (owner, options) in OPTIONS_OF_KIND {
        if owner != kind {
            fields.forbid(options, &format!("except with `{owner}`"));
        }
    }
    Some(kind)
}

fn read_input(name: Placed, fields: &Fields) -> ColumnOrigin {
    let mut names = fields.all_placed("from");
    if names.is_empty() {
        names.push(name);
    }
    let is_optional = fields.flag("optional").unwrap_or(false);
    ColumnOrigin::Input { names, is_optional }
}

fn read_locate(fields: &Fields, scope: &Scope) -> Option<ColumnOrigin> {
    let layer = scope.region(fields, "locate");
    let is_planar = fields.get("x").is_some() || fields.get("y").is_some();
    if is_planar {
        fields.forbid(&["lat", "lon"], "beside `x` and `y`");
        fields.required("crs");
    }
    let lat = fields.required_text(if is_planar { "y" } else { "lat" });
    let lon = fields.required_text(if is_planar { "x" } else { "lon" });
    let crs = read_crs(fields).map(|crs| PointSystem { crs, is_planar });
    Some(ColumnOrigin::Locate {
        layer: layer?,
        lat: lat?,
        lon: lon?,
        crs,
    })
}

fn read_lookup(fields: &Fields, mentions: &mut TableMentions) -> Option<ColumnOrigin> {
    let node = fields.get("lookup")?;
    let path = fields.reader.text(node)?;
    let parts: Vec<&str> = path.splitn(3, '.').collect();
    let [layer, table, column] = parts[..] else {
        return fields
            .reader
            .refuse(node, "write a lookup as layer.table.column");
    };

    let table = mentions.note(node.placing(format!("{layer}.{table}")));
    let matches = read_matches(fields.reader, fields.required("match")?)?;
    Some(ColumnOrigin::Lookup {
        table: table?,
        column: node.placing(column.into()),
        matches,
        as_of: fields.placed("as_of"),
    })
}

fn read_matches(reader: &Reader, node: &Node) -> Option<Vec<(Placed, Placed)>> {
    let mut matches = Vec::new();
    for (name, key, value) in reader.entries(node) {
        let theirs = key.placing(name.to_string());
        let ours = value.placing(reader.text(value)?);
        matches.push((theirs, ours));
    }

    if matches.is_empty() {
        return reader.refuse(node, "give at least one `their_column: our_column`");
    }
    Some(matches)
}
