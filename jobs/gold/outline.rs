//! What is known of a gold table before any row is read.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::logical_expr::LogicalPlan;

use super::planner::GoldPlanner;
use crate::base::text::normalise_header;
use crate::base::values::storable;
use crate::base::yaml::Place;
use crate::engine::Traits;
use crate::lake::Snapshot;
use crate::pipeline::TableSpec;
use crate::run::{Shapes, TableShape};

pub struct GoldOutline {
    pub schema: SchemaRef,
    pub side_table: Option<SchemaRef>,
    pub traits: Traits,
    /// `None` where no plan tells which of its columns are.
    pub sensitive: Option<BTreeSet<String>>,
}

impl GoldOutline {
    /// Of a table that runs none of the user's SQL.
    pub fn of_columns(schema: SchemaRef) -> GoldOutline {
        GoldOutline {
            schema,
            side_table: None,
            traits: Traits::default(),
            sensitive: None,
        }
    }

    /// Of a table that is the result of `plan`. Notes at `place` if the plan cannot be run.
    pub fn of_plan(planner: &GoldPlanner, plan: &LogicalPlan, place: &Place) -> GoldOutline {
        if planner.is_settled
            && let Err(error) = planner.session.check_runnable(plan)
        {
            planner.problems.add(place, error);
        }
        let schema = stored_schema(plan.schema().as_arrow(), planner.is_settled);
        let sensitive = planner
            .shapes
            .sensitive_after(&planner.spec.inputs, plan, &schema);
        GoldOutline {
            schema,
            side_table: None,
            traits: Traits::of_plan(plan),
            sensitive: Some(sensitive),
        }
    }

    /// With no plan to follow, a column is sensitive if an input's of that name is, or if it may
    /// name the regions of one that is.
    pub fn sensitive_columns(&self, spec: &TableSpec, shapes: &Shapes) -> BTreeSet<String> {
        self.sensitive.clone().unwrap_or_else(|| {
            let mut names = shapes.sensitive_in(&spec.inputs);
            if !names.is_empty() && self.schema.index_of("region").is_ok() {
                names.insert("region".into());
            }
            let schemas = || self.side_table.iter().chain([&self.schema]);
            names.retain(|name| schemas().any(|schema| schema.index_of(name).is_ok()));
            names
        })
    }
}

/// Planning a wide table is slow, so the outline that the check has made is used again.
pub struct CheckedOutline {
    outline: GoldOutline,
    inputs: Vec<Option<TableShape>>,
}

impl CheckedOutline {
    pub(super) fn new(outline: GoldOutline, spec: &TableSpec, shapes: &Shapes) -> CheckedOutline {
        let inputs = input_shapes(spec, shapes);
        CheckedOutline { outline, inputs }
    }

    /// `None` if the inputs have turned out to have other columns.
    pub(super) fn for_inputs(self, spec: &TableSpec, shapes: &Shapes) -> Option<GoldOutline> {
        (self.inputs == input_shapes(spec, shapes)).then_some(self.outline)
    }
}

fn input_shapes(spec: &TableSpec, shapes: &Shapes) -> Vec<Option<TableShape>> {
    let inputs = spec.inputs.iter();
    inputs.map(|name| shapes.shape(name).cloned()).collect()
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
    let mut namesakes: HashMap<String, usize> = HashMap::new();
    for field in schema.fields() {
        *namesakes.entry(field.name().to_lowercase()).or_default() += 1;
    }
    // Delta forbids some characters in names, and two names that differ only in case.
    let is_forbidden = |c: char| c.is_control() || " ,;{}()=".contains(c);
    let delta_takes = |name: &str| {
        !name.is_empty() && !name.contains(is_forbidden) && namesakes[&name.to_lowercase()] == 1
    };

    // Normalising drops a leading underscore. The prefix stops a name that keeps its underscore
    // from using up the name without it.
    let mut header = Vec::new();
    for field in schema.fields() {
        let name = field.name();
        if name.starts_with('_') && delta_takes(name) {
            header.push(format!("kept {name}"));
        } else {
            header.push(name.clone());
        }
    }

    let mut names = normalise_header(&header).0;
    for (name, field) in names.iter_mut().zip(schema.fields()) {
        if delta_takes(field.name()) {
            name.clone_from(field.name());
        }
    }
    names
}
