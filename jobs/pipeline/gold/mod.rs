//! The settings of a gold table, which is of one of five kinds.

mod aggregate;
mod correlate;
mod crosswalk;
mod export;
mod fill_empty;
mod lists;

pub use self::aggregate::{Aggregate, AutoChoice};
pub use self::correlate::Correlate;
pub use self::crosswalk::Crosswalk;
pub use self::export::{FixedColumn, FixedWidth, GeoJson, GoldExport};
pub use self::fill_empty::FillEmpty;
use super::description::{DESCRIBED_COLUMNS, DESCRIPTION};
use super::scope::{Scope, TableMentions};
use crate::base::yaml::{Fields, Key, Node, Placed, Reader, Shape, key};

const AREA_WEIGHTS_KEYS: &[Key] = &[
    key("source", Shape::Scalar, "A region layer."),
    key("target", Shape::Scalar, "Another region layer."),
];

pub const KEYS: &[Key] = &[
    key("sql", Shape::Scalar, "A query, in the `sql_dialect`."),
    key(
        "aggregate",
        Shape::Section(aggregate::KEYS),
        "Measures over place and time.",
    ),
    key(
        "correlate",
        Shape::Section(correlate::KEYS),
        "Every pair of measures, at every resolution that two tables share.",
    ),
    key(
        "crosswalk",
        Shape::Section(crosswalk::KEYS),
        "Counts moved onto other boundaries.",
    ),
    key(
        "area_weights",
        Shape::Section(AREA_WEIGHTS_KEYS),
        "A crosswalk by area of overlap: a column named after each layer, and `share`.",
    ),
    key(
        "rules",
        Shape::Either(&[Shape::Scalar, Shape::Rules]),
        "[Rules](rules.md), as gates or warnings. Gold drops no rows.",
    ),
    key(
        "partition_by",
        Shape::Scalars,
        "The table's partition columns.",
    ),
    key(
        "export",
        Shape::Either(&[Shape::Flag, Shape::Section(export::KEYS)]),
        "Writes copies of the table under `exports/gold/NAME/`. `true` is CSV, and for correlations \
         also the square matrices.",
    ),
    DESCRIPTION,
    DESCRIBED_COLUMNS,
];

pub struct Gold {
    pub kind: GoldKind,
    pub export: Option<GoldExport>,
}

pub enum GoldKind {
    Sql(Placed),
    Aggregate(Aggregate),
    Correlate(Correlate),
    Crosswalk(Crosswalk),
    AreaWeights { source: String, target: String },
}

impl Gold {
    pub(super) fn read(
        fields: &Fields,
        scope: &Scope,
        mentions: &mut TableMentions,
    ) -> Option<Gold> {
        const KINDS: [&str; 5] = ["sql", "aggregate", "correlate", "crosswalk", "area_weights"];

        let reader = fields.reader;
        let export = GoldExport::read(fields, scope);
        let (kind, node) = fields.one_of(&KINDS)?;
        let kind = match kind {
            "aggregate" => GoldKind::Aggregate(Aggregate::read(reader, node, scope, mentions)?),
            "correlate" => GoldKind::Correlate(Correlate::read(reader, node, scope, mentions)?),
            "crosswalk" => GoldKind::Crosswalk(Crosswalk::read(reader, node, mentions)?),
            "area_weights" => read_area_weights(reader, node, scope)?,
            "sql" => mentions.note_query(reader, node).map(GoldKind::Sql)?,
            other => return reader.refuse(node, format!("`{other}` cannot be read yet")),
        };
        Some(Gold { kind, export })
    }
}

fn read_area_weights(reader: &Reader, node: &Node, scope: &Scope) -> Option<GoldKind> {
    let fields = reader.fields(node, AREA_WEIGHTS_KEYS);
    let source = scope.region(&fields, "source");
    let target = scope.region(&fields, "target");
    Some(GoldKind::AreaWeights {
        source: source?,
        target: target?,
    })
}
