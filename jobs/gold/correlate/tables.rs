//! The tables to be correlated: which of their columns are keys, and which are measures.

use arrow::datatypes::Schema;

use crate::base::table_name::{TableName, is_system_column};
use crate::base::yaml::Placed;
use crate::gold::aggregate::KEY_COLUMNS;
use crate::gold::planner::{GoldPlanner, WantedType};
use crate::pipeline::Correlate;

pub struct InputToCorrelate {
    pub name: TableName,
    /// Either the listed `keys`, or an aggregate's four.
    pub keys: Vec<String>,
    pub is_aggregate: bool,
    pub measures: Vec<String>,
}

impl InputToCorrelate {
    pub fn resolve_all(planner: &GoldPlanner, settings: &Correlate) -> Option<Vec<Self>> {
        // Every table is looked at before giving up, so that all the mistakes are noted.
        let tables: Vec<Option<Self>> = settings
            .tables
            .iter()
            .map(|table| Self::resolve(planner, table, &settings.keys))
            .collect();
        tables.into_iter().collect()
    }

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
