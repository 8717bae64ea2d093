//! What is known of a gold table before any row is read.

use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::logical_expr::LogicalPlan;

use super::planner::GoldPlanner;
use crate::base::text::normalise_header;
use crate::base::values::storable;
use crate::base::yaml::Place;
use crate::engine::Traits;
use crate::lake::Snapshot;

pub struct GoldOutline {
    pub schema: SchemaRef,
    pub side_table: Option<SchemaRef>,
    pub traits: Traits,
}

impl GoldOutline {
    /// Of a table that runs none of the user's SQL.
    pub fn of_columns(schema: SchemaRef) -> GoldOutline {
        GoldOutline {
            schema,
            side_table: None,
            traits: Traits::default(),
        }
    }

    /// Of a table that is the result of `plan`. Notes at `place` if the plan cannot be run.
    pub fn of_plan(planner: &GoldPlanner, plan: &LogicalPlan, place: &Place) -> GoldOutline {
        if planner.is_settled
            && let Err(error) = planner.session.check_runnable(plan)
        {
            planner.problems.add(place, error);
        }
        GoldOutline {
            schema: stored_schema(plan.schema().as_arrow(), planner.is_settled),
            side_table: None,
            traits: Traits::of_plan(plan),
        }
    }
}

/// The columns under the names and types that Delta can store.
pub fn stored_schema(schema: &Schema, is_settled: bool) -> SchemaRef {
    let fields: Vec<Field> = stored_names(schema)
        .into_iter()
        .zip(schema.fields())
        .map(|(name, field)| Field::new(name, storable(field.data_type()), true))
        .collect();
    if is_settled {
        Snapshot::schema_for(&fields)
    } else {
        Arc::new(Schema::new(fields))
    }
}

/// Keeps each name that Delta takes, and normalises the others.
fn stored_names(schema: &Schema) -> Vec<String> {
    // Normalising drops a leading underscore. The prefix stops a name that keeps its underscore
    // from using up the name without it.
    let mut header = Vec::new();
    for field in schema.fields() {
        let name = field.name();
        if name.starts_with('_') && delta_takes(name, schema) {
            header.push(format!("kept {name}"));
        } else {
            header.push(name.clone());
        }
    }

    let mut names = normalise_header(&header).0;
    for (name, field) in names.iter_mut().zip(schema.fields()) {
        if delta_takes(field.name(), schema) {
            name.clone_from(field.name());
        }
    }
    names
}

/// Delta forbids some characters in names, and two names that differ only in case.
fn delta_takes(name: &str, schema: &Schema) -> bool {
    let is_forbidden = |c: char| c.is_control() || " ,;{}()=".contains(c);
    let lowered = name.to_lowercase();
    let namesakes = schema
        .fields()
        .iter()
        .filter(|field| field.name().to_lowercase() == lowered);
    !name.is_empty() && !name.contains(is_forbidden) && namesakes.count() == 1
}
