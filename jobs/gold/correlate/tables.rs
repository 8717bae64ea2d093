//! The tables to be correlated: which of their columns are keys, and which are measures.

use std::collections::BTreeMap;

use arrow::datatypes::Schema;

use crate::base::table_name::{TableName, is_system_column};
use crate::base::text::normalise;
use crate::base::yaml::Placed;
use crate::gold::aggregate::{ALL, KEY_COLUMNS};
use crate::gold::planner::{GoldPlanner, WantedType};
use crate::pipeline::{Aggregate, Correlate, GoldKind, Job, Pipeline};

pub struct CorrelateInputs {
    pub tables: Vec<InputToCorrelate>,
    /// Each has one measure.
    pub controls: Vec<InputToCorrelate>,
    /// The region layer of each level without time, or of the only key.
    pub layers: BTreeMap<String, String>,
}

pub struct InputToCorrelate {
    pub name: TableName,
    /// Either the listed `keys`, or an aggregate's four.
    pub keys: Vec<String>,
    pub is_aggregate: bool,
    pub measures: Vec<String>,
    /// A count, if the table is an aggregate that has one and no `fill_empty`.
    pub unfilled_count: Option<String>,
}

impl CorrelateInputs {
    pub fn resolve(planner: &GoldPlanner, settings: &Correlate) -> Option<CorrelateInputs> {
        // Every table is looked at before giving up, so that all the mistakes are noted.
        let resolve = |table| InputToCorrelate::resolve(planner, table, &settings.keys);
        let tables: Vec<_> = settings.tables.iter().map(resolve).collect();
        let mut controls = Vec::new();
        for (table, measure) in &settings.controls {
            let measure = planner.column_name(&table.value, measure, WantedType::NUMBER);
            controls.push(
                resolve(table)
                    .zip(measure)
                    .map(|(table, measure)| InputToCorrelate {
                        measures: vec![measure],
                        ..table
                    }),
            );
        }
        Some(CorrelateInputs {
            tables: tables.into_iter().collect::<Option<_>>()?,
            controls: controls.into_iter().collect::<Option<_>>()?,
            layers: layers(planner.pipeline, settings),
        })
    }
}

fn layers(pipeline: &Pipeline, settings: &Correlate) -> BTreeMap<String, String> {
    let mut layers = BTreeMap::new();
    for table in settings.tables.iter().map(|table| &table.value) {
        let columns = match (&settings.keys[..], aggregate_of(pipeline, table)) {
            ([], Some(aggregate)) if aggregate.time.is_none() => &aggregate.space[..],
            ([_], _) => &settings.keys[..],
            _ => &[],
        };
        for column in columns.iter().filter(|column| column.value != ALL) {
            let level = normalise(settings.level_name(&column.value));
            let layer_of = |name| pipeline.layer_of(table, name);
            if let Some(layer) = layer_of(&column.value).or_else(|| layer_of(&level)) {
                layers.entry(level).or_insert_with(|| layer.clone());
            }
        }
    }

    for (level, layer) in &settings.layers {
        layers.insert(normalise(settings.level_name(level)), layer.clone());
    }
    match &settings.keys[..] {
        [] => {}
        [key] => layers.retain(|name, _| *name == normalise(&key.value)),
        _ => layers.clear(),
    }
    layers
}

fn aggregate_of<'a>(pipeline: &'a Pipeline, table: &TableName) -> Option<&'a Aggregate> {
    let Job::Gold(gold) = &pipeline.table(table)?.job else {
        return None;
    };
    match &gold.kind {
        GoldKind::Aggregate(aggregate) => Some(aggregate),
        _ => None,
    }
}

fn unfilled_count(aggregate: &Aggregate) -> Option<String> {
    if aggregate.fill_empty.is_some() {
        return None;
    }
    let is_count = |sql: &str| {
        let bare = sql.to_lowercase().replace(char::is_whitespace, "");
        let starts = [
            "count(",
            "count_if(",
            "approx_distinct(",
            "approx_count_distinct(",
        ];
        // With a division, it is rather a share.
        (starts.iter().any(|start| bare.contains(start)) && !bare.contains('/'))
            || bare.starts_with("coalesce(sum(")
    };
    let listed = aggregate
        .measures
        .iter()
        .find(|(_, sql)| is_count(&sql.value));
    let automatic = aggregate.auto.as_ref().map(|_| "row_count".into());
    listed.map(|it| it.0.clone()).or(automatic)
}

impl InputToCorrelate {
    fn resolve(
        planner: &GoldPlanner,
        table: &Placed<TableName>,
        listed_keys: &[Placed],
    ) -> Option<Self> {
        let name = &table.value;
        let schema = planner.shapes.get(name)?;
        let is_aggregate = listed_keys.is_empty();
        let keys = if is_aggregate {
            aggregate_keys(planner, table, schema)?
        } else {
            find_keys(planner, name, listed_keys)?
        };

        let measures: Vec<String> = schema
            .fields()
            .iter()
            .filter(|field| field.data_type().is_numeric())
            .map(|field| field.name().clone())
            .filter(|column| !keys.contains(column) && !is_system_column(column))
            .collect();
        if measures.is_empty() && planner.is_settled {
            let problem = format!(
                "{name} has no numeric column to correlate; give its columns types in silver"
            );
            planner.problems.add(&table.place, problem);
        }
        Some(InputToCorrelate {
            name: name.clone(),
            keys,
            is_aggregate,
            measures,
            unfilled_count: aggregate_of(planner.pipeline, name).and_then(unfilled_count),
        })
    }
}

fn aggregate_keys(
    planner: &GoldPlanner,
    table: &Placed<TableName>,
    schema: &Schema,
) -> Option<Vec<String>> {
    if KEY_COLUMNS.iter().any(|key| schema.index_of(key).is_err()) {
        let name = &table.value;
        let problem =
            format!("{name} is not an aggregate; give the columns that join the tables as `keys`");
        planner.problems.add(&table.place, problem);
        return None;
    }
    Some(KEY_COLUMNS.map(String::from).into())
}

/// Notes every key that is missing, not just the first.
fn find_keys(planner: &GoldPlanner, table: &TableName, listed: &[Placed]) -> Option<Vec<String>> {
    let found: Vec<String> = listed
        .iter()
        .filter_map(|key| planner.column_name(table, key, WantedType::ANY))
        .collect();
    (found.len() == listed.len()).then_some(found)
}
