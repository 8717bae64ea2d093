//! The settings of a gold table.

use datafusion::sql::parser::DFParser;
use datafusion::sql::resolve::resolve_table_references;

use super::{Inputs, Scope};
use crate::analytics::stats::{Method, Season, Settings, Significance};
use crate::base::table_name::TableName;
use crate::base::values::Grain;
use crate::base::yaml::{Fields, Key, Node, Placed, Shape, key};

const TIME_KEYS: &[Key] = &[
    key("column", Shape::Scalar, "A date or timestamp column."),
    key(
        "grain",
        Shape::Scalars,
        "One or more of `hour`, `day`, `week`, `month`, `quarter`, `year`, in local time.",
    ),
];
const AGGREGATE_KEYS: &[Key] = &[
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
        "`auto` (default), or `name: SQL aggregate`. Among those, `auto: true` adds the automatic measures, and `auto: {column: mean, distinct or skip}` also overrides their choices.",
    ),
    key(
        "fill_empty",
        Shape::Flag,
        "Adds the cells that have no rows, with zero counts.",
    ),
];
const CORRELATE_KEYS: &[Key] = &[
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
        "deseasonalize",
        Shape::Scalars,
        "Means to remove first: any of `hour_of_day`, `day_of_week`, `region`, or `true` for all.",
    ),
    key(
        "significance",
        Shape::Choice(&["analytic", "shift"]),
        "`analytic` (default), or a test by circular `shift`s in time.",
    ),
    key("shifts", Shape::Scalar, "How many shifts. Default: 999."),
    key("seed", Shape::Scalar, "Seeds the shifts. Default: 0."),
];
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
const CROSSWALK_KEYS: &[Key] = &[
    key("from", Shape::Scalar, "The table of counts."),
    key(
        "key",
        Shape::Scalar,
        "Its column that names the source area.",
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
        "How far a source's weights may miss 1 by rounding. Default: 0.000001.",
    ),
    key(
        "allocate_partial",
        Shape::Flag,
        "Where weights sum to less than 1, allocates that share and leaves only the rest unallocated.",
    ),
    key(
        "if_unallocated",
        Shape::Choice(&["fail", "warn"]),
        "`fail` (default) trips the gate when any source is unallocated; `warn` publishes.",
    ),
];
const OVERLAP_KEYS: &[Key] = &[
    key("source", Shape::Scalar, "A region layer."),
    key("target", Shape::Scalar, "Another region layer."),
];

pub const KEYS: &[Key] = &[
    key("sql", Shape::Scalar, "A DataFusion query."),
    key(
        "aggregate",
        Shape::Section(AGGREGATE_KEYS),
        "Measures over place and time.",
    ),
    key(
        "correlate",
        Shape::Section(CORRELATE_KEYS),
        "Every pair of measures, at every resolution that two tables share.",
    ),
    key(
        "crosswalk",
        Shape::Section(CROSSWALK_KEYS),
        "Counts moved onto other boundaries.",
    ),
    key(
        "area_weights",
        Shape::Section(OVERLAP_KEYS),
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
        Shape::Flag,
        "Writes the table as CSV under `exports/gold/NAME/`, and for correlations the square matrices.",
    ),
];

pub struct Gold {
    pub kind: GoldKind,
    pub export: bool,
}

pub enum GoldKind {
    Sql(Placed),
    Aggregate(Aggregate),
    Correlate(Correlate),
    Crosswalk(Crosswalk),
    AreaWeights { source: String, target: String },
}

pub struct Aggregate {
    pub from: TableName,
    pub time: Option<(Placed, Vec<Grain>)>,
    /// `all` is among them when it is wanted.
    pub space: Vec<Placed>,
    pub by: Vec<Placed>,
    /// Each name with its SQL.
    pub measures: Vec<(String, Placed)>,
    /// When automatic measures are wanted, the choices that override them.
    pub auto: Option<Vec<(Placed, AutoChoice)>>,
    pub fill_empty: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum AutoChoice {
    Mean,
    Distinct,
    Skip,
}

pub struct Correlate {
    pub tables: Vec<Placed<TableName>>,
    pub keys: Vec<Placed>,
    pub within: bool,
    pub settings: Settings,
}

pub struct Crosswalk {
    pub from: TableName,
    pub key: Placed,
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
    pub tolerance: f64,
}

impl Gold {
    pub(super) fn read(fields: &Fields, scope: &Scope, inputs: &mut Inputs) -> Option<Gold> {
        let (reader, export) = (fields.reader, fields.flag("export").unwrap_or(false));
        let kind =
            match fields.one_of(&["sql", "aggregate", "correlate", "crosswalk", "area_weights"])? {
                ("aggregate", node) => GoldKind::Aggregate(read_aggregate(
                    &reader.fields(node, AGGREGATE_KEYS),
                    inputs,
                )?),
                ("correlate", node) => GoldKind::Correlate(read_correlate(
                    &reader.fields(node, CORRELATE_KEYS),
                    inputs,
                )?),
                ("crosswalk", node) => GoldKind::Crosswalk(read_crosswalk(
                    &reader.fields(node, CROSSWALK_KEYS),
                    inputs,
                )?),
                ("area_weights", node) => {
                    let layers = reader.fields(node, OVERLAP_KEYS);
                    let (source, target) = (
                        scope.region(&layers, "source"),
                        scope.region(&layers, "target"),
                    );
                    GoldKind::AreaWeights {
                        source: source?,
                        target: target?,
                    }
                }
                (_, node) => {
                    let sql = fields.sql("sql")?;
                    reader
                        .accept(node, tables_in(&sql.value))?
                        .into_iter()
                        .for_each(|name| drop(inputs.note(node.placing(name))));
                    GoldKind::Sql(sql)
                }
            };
        Some(Gold { kind, export })
    }
}

/// The tables that a query names.
pub fn tables_in(sql: &str) -> Result<Vec<String>, String> {
    let statements = DFParser::parse_sql(sql).map_err(|error| error.strip_backtrace())?;
    let (Some(statement), 1) = (statements.front(), statements.len()) else {
        return Err("give exactly one query".into());
    };
    let (tables, _) =
        resolve_table_references(statement, true).map_err(|error| error.strip_backtrace())?;
    let is_function =
        |name: &String| ["generate_series", "range", "unnest"].contains(&name.as_str());
    Ok(tables
        .iter()
        .map(ToString::to_string)
        .filter(|name| !is_function(name))
        .collect())
}

fn choices<T: Clone + PartialEq>(
    fields: &Fields,
    key: &str,
    what: &str,
    named: &[(&str, T)],
) -> Vec<T> {
    let mut chosen = Vec::new();
    for choice in fields
        .items(key)
        .iter()
        .filter_map(|node| fields.reader.choice(node, what, named))
    {
        if !chosen.contains(&choice) {
            chosen.push(choice);
        }
    }
    chosen
}

fn at_least_one<T>(fields: &Fields, key: &str, items: Vec<T>) -> Option<Vec<T>> {
    let node = fields.required(key)?;
    if node.items().is_empty() {
        fields.reader.refuse(node, "list at least one")
    } else {
        Some(items).filter(|items| !items.is_empty())
    }
}

fn read_aggregate(fields: &Fields, inputs: &mut Inputs) -> Option<Aggregate> {
    let reader = fields.reader;
    let from = fields
        .required_text("from")
        .and_then(|name| inputs.note(name));
    let time = fields.get("time").map(|node| {
        let time = reader.fields(node, TIME_KEYS);
        time.required_text("column").zip(at_least_one(
            &time,
            "grain",
            choices(&time, "grain", "grain", &Grain::NAMED),
        ))
    });
    let (mut measures, mut auto) = (Vec::new(), None);
    match fields.get("measures") {
        Some(node) if node.is_map() => {
            for (name, _, value) in reader.entries(node) {
                match name {
                    "auto" => auto = read_auto(fields, value),
                    _ => {
                        let Some(sql) = reader.sql(value).map(|sql| value.placing(sql)) else {
                            continue;
                        };
                        inputs.note_subqueries(&sql);
                        measures.push((crate::base::text::normalise(name), sql));
                    }
                }
            }
        }
        Some(node) => auto = reader.choice(node, "`measures` value", &[("auto", Vec::new())]),
        None => auto = Some(Vec::new()),
    }
    let space = Some(fields.all_placed("space"))
        .filter(|space| !space.is_empty())
        .unwrap_or(vec![fields.node.placing("all".into())]);
    let (by, fill_empty) = (
        fields.all_placed("by"),
        fields.flag("fill_empty").unwrap_or(false),
    );
    Some(Aggregate {
        from: from?,
        time: time.map_or(Some(None), |time| time.map(Some))?,
        space,
        by,
        measures,
        auto,
        fill_empty,
    })
}

fn read_auto(fields: &Fields, node: &Node) -> Option<Vec<(Placed, AutoChoice)>> {
    if !node.is_map() {
        return fields.reader.flag(node)?.then(Vec::new);
    }
    let named = [
        ("mean", AutoChoice::Mean),
        ("distinct", AutoChoice::Distinct),
        ("skip", AutoChoice::Skip),
    ];
    let entries = fields.reader.entries(node).into_iter();
    Some(
        entries
            .filter_map(|(name, key, value)| {
                Some((
                    key.placing(name.to_string()),
                    fields.reader.choice(value, "choice", &named)?,
                ))
            })
            .collect(),
    )
}

fn read_correlate(fields: &Fields, inputs: &mut Inputs) -> Option<Correlate> {
    let reader = fields.reader;
    let methods = [
        Method::Spearman,
        Method::Pearson,
        Method::Kendall,
        Method::Extremes,
    ]
    .map(|method| (method.name(), method));
    let seasons = [
        ("hour_of_day", Season::HourOfDay),
        ("day_of_week", Season::DayOfWeek),
        ("region", Season::Region),
    ];
    let mut lags: Vec<i64> = fields
        .items("lags")
        .iter()
        .filter_map(|node| reader.count::<i32>(node))
        .map(i64::from)
        .collect();
    lags.sort_unstable();
    lags.dedup();
    let significance = match fields.choice("significance", &[("analytic", false), ("shift", true)])
    {
        Some(true) => Significance::Shift {
            shifts: fields
                .count::<std::num::NonZeroU16>("shifts")
                .map_or(999, |shifts| shifts.get().into()),
            seed: fields.count("seed").unwrap_or(0),
        },
        _ => {
            fields.forbid(&["shifts", "seed"], "without `significance: shift`");
            Significance::Analytic
        }
    };
    let settings = Settings {
        methods: Some(choices(fields, "methods", "method", &methods))
            .filter(|chosen| !chosen.is_empty())
            .unwrap_or(vec![Method::Spearman]),
        min_overlap: fields.count("min_overlap").unwrap_or(10),
        lags: if lags.is_empty() { vec![0] } else { lags },
        deseasonalize: match &fields.texts("deseasonalize")[..] {
            [all] if all == "true" => seasons.map(|(_, season)| season).into(),
            [none] if none == "false" => Vec::new(),
            _ => choices(fields, "deseasonalize", "season", &seasons),
        },
        significance,
    };
    let (keys, within) = (
        fields.all_placed("keys"),
        fields.flag("within").unwrap_or(false),
    );
    if !keys.is_empty() {
        fields.forbid(
            &["lags", "deseasonalize"],
            "with `keys`, which give no order in time",
        );
        if matches!(significance, Significance::Shift { .. }) {
            fields.forbid(
                &["significance"],
                "with `keys`, which give no order in time",
            );
        }
    }
    let listed = at_least_one(fields, "tables", fields.all_placed("tables"))?;
    let tables: Vec<_> = listed
        .into_iter()
        .map(|text| {
            Some(Placed {
                place: text.place.clone(),
                value: inputs.note(text)?,
            })
        })
        .collect();
    let tables: Vec<_> = tables.into_iter().collect::<Option<_>>()?;
    if tables.iter().enumerate().any(|(index, table)| {
        tables[..index]
            .iter()
            .any(|earlier| earlier.value == table.value)
    }) || (tables.len() < 2 && !within)
    {
        return reader.refuse(
            fields.get("tables")?,
            "list two or more different tables, or set `within: true`",
        );
    }
    Some(Correlate {
        tables,
        keys,
        within,
        settings,
    })
}

fn read_crosswalk(fields: &Fields, inputs: &mut Inputs) -> Option<Crosswalk> {
    let (from, key) = (
        fields
            .required_text("from")
            .and_then(|name| inputs.note(name)),
        fields.required_text("key"),
    );
    let rates = fields.entries("rates").into_iter();
    let rates = rates
        .filter_map(|(rate, key, count)| {
            Some((
                key.placing(rate.to_string()),
                count.placing(fields.reader.text(count)?),
            ))
        })
        .collect();
    let (counts, targets) = (
        at_least_one(fields, "counts", fields.all_placed("counts")),
        at_least_one(fields, "targets", fields.all_placed("targets")),
    );
    let allows_unallocated = fields
        .choice("if_unallocated", &[("fail", false), ("warn", true)])
        .unwrap_or(false);
    let allocates_partial = fields.flag("allocate_partial").unwrap_or(false);
    let tolerance = fields.get("tolerance").and_then(|node| {
        let tolerance = fields.reader.parsed(node, "a number")?;
        if (0.0..0.5).contains(&tolerance) {
            Some(tolerance)
        } else {
            fields
                .reader
                .refuse(node, "the tolerance is from 0 to below 0.5")
        }
    });
    let tolerance = tolerance.unwrap_or(1e-6);
    let weights = fields
        .reader
        .fields(fields.required("weights")?, WEIGHT_KEYS);
    let table = weights
        .required_text("table")
        .and_then(|name| inputs.note(name));
    let (source, weight, area) = (
        weights.required_text("source"),
        weights.required_text("weight"),
        weights.placed("area"),
    );
    Some(Crosswalk {
        from: from?,
        key: key?,
        counts: counts?,
        rates,
        weights: table?,
        source: source?,
        weight: weight?,
        area,
        targets: targets?,
        allows_unallocated,
        allocates_partial,
        tolerance,
    })
}
