//! The settings of an `aggregate` table.

use super::fill_empty::{self, FillEmpty};
use super::lists::{at_least_one, distinct_choices};
use crate::base::table_name::TableName;
use crate::base::text::normalise;
use crate::base::values::Grain;
use crate::base::yaml::{Fields, Key, Node, Placed, Reader, Shape, key};
use crate::pipeline::scope::{Scope, TableMentions};

const TIME_KEYS: &[Key] = &[
    key("column", Shape::Scalar, "A date or timestamp column."),
    key(
        "grain",
        Shape::Scalars,
        "One or more of `minute`, `15_minutes` (or any number that divides an hour), `hour`, `day`, \
         `week` (from Monday), `sunday_week`, `month`, `quarter`, `year`, in local time.",
    ),
];

pub const KEYS: &[Key] = &[
    key("from", Shape::Scalar, "The input table."),
    key(
        "time",
        Shape::Section(TIME_KEYS),
        "Without it, `grain` is `all` and `period` is null.",
    ),
    key(
        "space",
        Shape::Scalars,
        "Columns that name regions, and `all`. Default: `all`.",
    ),
    key("by", Shape::Scalars, "More columns to group by."),
    key(
        "measures",
        Shape::Either(&[
            Shape::Scalar,
            Shape::Named(&Shape::Either(&[
                Shape::Scalar,
                Shape::Named(&Shape::Scalar),
            ])),
        ]),
        "`auto` (default), or `name: SQL aggregate`. Among those, `auto: true` adds the automatic \
         measures, and `auto: {column: mean, distinct or skip}` also overrides their choices.",
    ),
    key(
        "fill_empty",
        Shape::Either(&[Shape::Flag, Shape::Section(fill_empty::KEYS)]),
        "Adds the cells that have no rows, with zero counts.",
    ),
];

pub struct Aggregate {
    pub from: TableName,
    /// The column, and the grains of its periods.
    pub time: Option<(Placed, Vec<Grain>)>,
    /// `all` is among them when it is wanted.
    pub space: Vec<Placed>,
    pub by: Vec<Placed>,
    /// Each name with its SQL.
    pub measures: Vec<(String, Placed)>,
    /// When automatic measures are wanted, the choices that override them.
    pub auto: Option<Vec<(Placed, AutoChoice)>>,
    pub fill_empty: Option<FillEmpty>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum AutoChoice {
    Mean,
    Distinct,
    Skip,
}

impl AutoChoice {
    const NAMED: [(&str, AutoChoice); 3] = [
        ("mean", AutoChoice::Mean),
        ("distinct", AutoChoice::Distinct),
        ("skip", AutoChoice::Skip),
    ];
}

/// What `measures` says. The fields are as in [`Aggregate`].
#[derive(Default)]
struct MeasureSettings {
    named: Vec<(String, Placed)>,
    auto: Option<Vec<(Placed, AutoChoice)>>,
}

impl Aggregate {
    pub(super) fn read(
        reader: &Reader,
        node: &Node,
        scope: &Scope,
        mentions: &mut TableMentions,
    ) -> Option<Aggregate> {
        let fields = reader.fields(node, KEYS);
        let from = mentions.note_required(&fields, "from");
        let by = fields.all_placed("by");

        let measures = read_measures(&fields);
        for (_, sql) in &measures.named {
            mentions.note_subqueries(sql);
        }

        let mut space = fields.all_placed("space");
        if space.is_empty() {
            space.push(node.placing("all".into()));
        }

        let fill_empty = FillEmpty::read(&fields, &space, scope);
        let time = match fields.get("time") {
            Some(node) => Some(read_time(&reader.fields(node, TIME_KEYS))?),
            None => None,
        };

        Some(Aggregate {
            from: from?,
            time,
            space,
            by,
            measures: measures.named,
            auto: measures.auto,
            fill_empty,
        })
    }
}

fn read_time(fields: &Fields) -> Option<(Placed, Vec<Grain>)> {
    let column = fields.required_text("column");
    let grains = distinct_choices(fields, "grain", "grain", &Grain::NAMED);
    let grains = at_least_one(fields, "grain", grains);
    Some((column?, grains?))
}

fn read_measures(fields: &Fields) -> MeasureSettings {
    let reader = fields.reader;
    let mut measures = MeasureSettings::default();
    match fields.get("measures") {
        None => measures.auto = Some(Vec::new()),
        Some(node) if !node.is_map() => {
            measures.auto = reader.choice(node, "`measures` value", &[("auto", Vec::new())]);
        }
        Some(node) => {
            for (name, _, value) in reader.entries(node) {
                if name == "auto" {
                    measures.auto = read_auto(reader, value);
                } else if let Some(sql) = reader.sql(value) {
                    measures.named.push((normalise(name), value.placing(sql)));
                }
            }
        }
    }
    measures
}

/// `auto` is a flag, or the choices that override the automatic ones.
fn read_auto(reader: &Reader, node: &Node) -> Option<Vec<(Placed, AutoChoice)>> {
    if !node.is_map() {
        return reader.flag(node)?.then(Vec::new);
    }

    let mut overrides = Vec::new();
    for (column, key, value) in reader.entries(node) {
        if let Some(choice) = reader.choice(value, "choice", &AutoChoice::NAMED) {
            overrides.push((key.placing(column.to_string()), choice));
        }
    }
    Some(overrides)
}
