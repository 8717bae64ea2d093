//! The settings of a `crosswalk` table.

use super::lists::at_least_one;
use crate::base::table_name::TableName;
use crate::base::yaml::{Fields, Key, Node, Placed, Reader, Shape, key};
use crate::pipeline::scope::TableMentions;

const DEFAULT_TOLERANCE: f64 = 1e-6;

const WEIGHT_KEYS: &[Key] = &[
    key("table", Shape::Scalar, "The table of weights."),
    key("source", Shape::Scalar, "Its column that matches `key`."),
    key(
        "weight",
        Shape::Scalar,
        "The share of a source's counts that goes to the row's target.",
    ),
    key(
        "area",
        Shape::Scalar,
        "The share of a source's area that lies in the row's target. Gives the bounds.",
    ),
];

pub const KEYS: &[Key] = &[
    key("from", Shape::Scalar, "The table of counts."),
    key(
        "key",
        Shape::Scalar,
        "Its column that names the source area.",
    ),
    key(
        "by",
        Shape::Scalars,
        "Its columns that keep periods or groups apart, such as `[grain, period]`.",
    ),
    key("counts", Shape::Scalars, "Columns to share out and sum."),
    key(
        "rates",
        Shape::Named(&Shape::Scalar),
        "`rate_column: count_column`. Each rate is averaged, weighted by that count.",
    ),
    key("weights", Shape::Section(WEIGHT_KEYS), "The crosswalk."),
    key(
        "targets",
        Shape::Scalars,
        "Columns of the weights table, one for each target level.",
    ),
    key(
        "tolerance",
        Shape::Scalar,
        "How far a source's weights or areas may miss 1 by rounding. Default: 0.000001.",
    ),
    key(
        "allocate_partial",
        Shape::Flag,
        "Where weights sum to less than 1, allocates that share and leaves only the rest \
         unallocated.",
    ),
    key(
        "if_unallocated",
        Shape::Choice(&["fail", "warn"]),
        "`fail` (default) trips the gate when any source is unallocated; `warn` publishes.",
    ),
    key(
        "strict",
        Shape::Flag,
        "A repeated source key and a null target trip gates, where they would only warn.",
    ),
];

pub struct Crosswalk {
    pub from: TableName,
    pub key: Placed,
    pub by: Vec<Placed>,
    pub counts: Vec<Placed>,
    /// Each rate with the count that weights it.
    pub rates: Vec<(Placed, Placed)>,
    pub weights: TableName,
    pub source: Placed,
    pub weight: Placed,
    pub area: Option<Placed>,
    pub targets: Vec<Placed>,
    pub allows_unallocated: bool,
    pub allocates_partial: bool,
    pub is_strict: bool,
    pub tolerance: f64,
}

impl Crosswalk {
    pub(super) fn read(
        reader: &Reader,
        node: &Node,
        mentions: &mut TableMentions,
    ) -> Option<Crosswalk> {
        let fields = reader.fields(node, KEYS);
        let from = mentions.note_required(&fields, "from");
        let key = fields.required_text("key");
        let counts = at_least_one(&fields, "counts", fields.all_placed("counts"));
        let rates = read_rates(&fields);
        let targets = at_least_one(&fields, "targets", fields.all_placed("targets"));

        let allows_unallocated = fields
            .choice("if_unallocated", &[("fail", false), ("warn", true)])
            .unwrap_or(false);
        let allocates_partial = fields.flag("allocate_partial").unwrap_or(false);
        let tolerance = read_tolerance(&fields).unwrap_or(DEFAULT_TOLERANCE);

        let weight_fields = reader.fields(fields.required("weights")?, WEIGHT_KEYS);
        let weights = mentions.note_required(&weight_fields, "table");
        let source = weight_fields.required_text("source");
        let weight = weight_fields.required_text("weight");
        let area = weight_fields.placed("area");

        Some(Crosswalk {
            from: from?,
            key: key?,
            by: fields.all_placed("by"),
            counts: counts?,
            rates,
            weights: weights?,
            source: source?,
            weight: weight?,
            area,
            targets: targets?,
            allows_unallocated,
            allocates_partial,
            is_strict: fields.flag("strict").unwrap_or(false),
            tolerance,
        })
    }
}

fn read_rates(fields: &Fields) -> Vec<(Placed, Placed)> {
    let mut rates = Vec::new();
    for (rate, key, value) in fields.entries("rates") {
        if let Some(count) = fields.reader.text(value) {
            rates.push((key.placing(rate.to_string()), value.placing(count)));
        }
    }
    rates
}

fn read_tolerance(fields: &Fields) -> Option<f64> {
    let node = fields.get("tolerance")?;
    let tolerance = fields.reader.parsed(node, "a number")?;
    if !(0.0..0.5).contains(&tolerance) {
        return fields
            .reader
            .refuse(node, "the tolerance is from 0 to below 0.5");
    }
    Some(tolerance)
}
