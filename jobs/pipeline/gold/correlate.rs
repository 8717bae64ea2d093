//! The settings of a `correlate` table.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU16;

use super::lists::{at_least_one, distinct_choices};
use crate::analytics::stats::{Method, Season, Settings, Significance};
use crate::base::table_name::TableName;
use crate::base::text::normalise;
use crate::base::yaml::{Fields, Key, Node, Placed, Reader, Shape, key};
use crate::pipeline::scope::{Scope, TableMentions};

pub const KEYS: &[Key] = &[
    key(
        "tables",
        Shape::Scalars,
        "The tables to compare. The earlier is on the left.",
    ),
    key(
        "methods",
        Shape::Scalars,
        "Any of `spearman` (default), `pearson`, `kendall`, `extremes`.",
    ),
    key(
        "min_overlap",
        Shape::Scalar,
        "Pairs with fewer shared cells are left out. Default: 10.",
    ),
    key(
        "keys",
        Shape::Scalars,
        "The columns that join tables which are not aggregates.",
    ),
    key(
        "within",
        Shape::Flag,
        "Also pairs the measures of one table.",
    ),
    key(
        "lags",
        Shape::Scalars,
        "Periods by which the right table follows the left. Default: 0.",
    ),
    key(
        "controls",
        Shape::Scalars,
        "Measures that the adjusted result also removes, each as `gold.table.measure`.",
    ),
    key(
        "by_region",
        Shape::Flag,
        "Adds a row for each region, in a column `region`.",
    ),
    key(
        "levels",
        Shape::Named(&Shape::Scalar),
        "`pickup_zip: zip` reads the one level as the other, so that the two are compared.",
    ),
    key(
        "layers",
        Shape::Named(&Shape::Scalar),
        "`level: region layer`, or `key: region layer`, for the adjusted test of maps without time. \
         Default: the layer that `locate` used, or one of the same name.",
    ),
    key(
        "deseasonalize",
        Shape::Scalars,
        "Means to remove for the unadjusted result: any of `hour_of_day`, `day_of_week`, `region`, or `true` for all.",
    ),
    key(
        "significance",
        Shape::Choice(&["analytic", "shift"]),
        "`analytic` (default), or a test by circular `shift`s in time.",
    ),
    key("shifts", Shape::Scalar, "How many shifts. Default: 999."),
    key("seed", Shape::Scalar, "Seeds the shifts. Default: 0."),
];

pub struct Correlate {
    pub tables: Vec<Placed<TableName>>,
    pub keys: Vec<Placed>,
    pub within: bool,
    pub by_region: bool,
    /// Each table with its measure.
    pub controls: Vec<(Placed<TableName>, Placed)>,
    /// The level that each is read as.
    pub levels: BTreeMap<String, String>,
    /// The region layer of a level or a key.
    pub layers: BTreeMap<String, String>,
    pub settings: Settings,
}

impl Correlate {
    pub(super) fn read(
        reader: &Reader,
        node: &Node,
        scope: &Scope,
        mentions: &mut TableMentions,
    ) -> Option<Correlate> {
        let fields = reader.fields(node, KEYS);
        let settings = Settings {
            methods: read_methods(&fields),
            min_overlap: fields.count("min_overlap").unwrap_or(10),
            lags: read_lags(&fields),
            deseasonalize: read_seasons(&fields),
            significance: read_significance(&fields),
        };
        let within = fields.flag("within").unwrap_or(false);

        let keys = fields.all_placed("keys");
        if !keys.is_empty() {
            let because = "with `keys`, which give no order in time";
            fields.forbid(&["lags", "deseasonalize", "by_region", "levels"], because);
            if matches!(settings.significance, Significance::Shift { .. }) {
                fields.forbid(&["significance"], because);
            }
        }

        let by_region = fields.flag("by_region").unwrap_or(false);
        let controls = read_controls(&fields, mentions);
        let levels = read_by_name(&fields, "levels", |node| {
            Some(normalise(&reader.text(node)?))
        });
        let layers = read_by_name(&fields, "layers", |node| scope.region_at(reader, node));

        let tables = read_tables(&fields, mentions)?;
        let distinct: BTreeSet<&TableName> = tables.iter().map(|table| &table.value).collect();
        let has_repeats = distinct.len() < tables.len();
        let has_pairs = tables.len() > 1 || within;
        if has_repeats || !has_pairs {
            return reader.refuse(
                fields.get("tables")?,
                "list two or more different tables, or set `within: true`",
            );
        }

        Some(Correlate {
            tables,
            keys,
            within,
            by_region,
            controls,
            levels,
            layers,
            settings,
        })
    }

    /// The name under which a level is compared.
    pub fn level_name<'a>(&'a self, level: &'a str) -> &'a str {
        self.levels
            .get(&normalise(level))
            .map_or(level, String::as_str)
    }
}

fn read_by_name(
    fields: &Fields,
    key: &str,
    read_value: impl Fn(&Node) -> Option<String>,
) -> BTreeMap<String, String> {
    let entries = fields.entries(key).into_iter();
    entries
        .filter_map(|(name, _, value)| Some((normalise(name), read_value(value)?)))
        .collect()
}

fn read_controls(
    fields: &Fields,
    mentions: &mut TableMentions,
) -> Vec<(Placed<TableName>, Placed)> {
    let mut controls = Vec::new();
    for node in fields.items("controls") {
        let text = fields.reader.text(node).unwrap_or_default();
        let (table, measure) = match text.splitn(3, '.').collect::<Vec<_>>()[..] {
            [layer, table, measure] => (format!("{layer}.{table}"), measure),
            [table, measure] if !["bronze", "silver", "gold"].contains(&table) => {
                (format!("gold.{table}"), measure)
            }
            _ => {
                fields
                    .reader
                    .problems
                    .add(&node.place, "write a control as gold.table.measure");
                continue;
            }
        };
        if let Some(table) = mentions.note(node.placing(table)) {
            controls.push((node.placing(table), node.placing(measure.into())));
        }
    }
    controls
}

fn read_tables(fields: &Fields, mentions: &mut TableMentions) -> Option<Vec<Placed<TableName>>> {
    // All are noted before one that is no name ends the reading.
    let mut tables = Vec::new();
    for text in at_least_one(fields, "tables", fields.all_placed("tables"))? {
        let place = text.place.clone();
        tables.push(mentions.note(text).map(|value| Placed { value, place }));
    }
    tables.into_iter().collect()
}

fn read_methods(fields: &Fields) -> Vec<Method> {
    const METHODS: [Method; 4] = [
        Method::Spearman,
        Method::Pearson,
        Method::Kendall,
        Method::Extremes,
    ];

    let named = METHODS.map(|method| (method.name(), method));
    let chosen = distinct_choices(fields, "methods", "method", &named);
    if chosen.is_empty() {
        vec![Method::Spearman]
    } else {
        chosen
    }
}

/// In order, and each once.
fn read_lags(fields: &Fields) -> Vec<i64> {
    let lags: BTreeSet<i32> = fields
        .items("lags")
        .iter()
        .filter_map(|node| fields.reader.count(node))
        .collect();
    if lags.is_empty() {
        return vec![0];
    }
    lags.into_iter().map(i64::from).collect()
}

fn read_seasons(fields: &Fields) -> Vec<Season> {
    let named = [
        ("hour_of_day", Season::HourOfDay),
        ("day_of_week", Season::DayOfWeek),
        ("region", Season::Region),
    ];
    match &fields.texts("deseasonalize")[..] {
        [flag] if flag == "true" => named.map(|(_, season)| season).into(),
        [flag] if flag == "false" => Vec::new(),
        _ => distinct_choices(fields, "deseasonalize", "season", &named),
    }
}

fn read_significance(fields: &Fields) -> Significance {
    let is_shift = fields
        .choice("significance", &[("analytic", false), ("shift", true)])
        .unwrap_or(false);
    if !is_shift {
        fields.forbid(&["shifts", "seed"], "without `significance: shift`");
        return Significance::Analytic;
    }

    let shifts = fields.count::<NonZeroU16>("shifts");
    Significance::Shift {
        shifts: shifts.map_or(999, |shifts| shifts.get().into()),
        seed: fields.count("seed").unwrap_or(0),
    }
}
