//! What other tools may switch on in our tables, and what that asks of us.
//!
//! A feature that a table only *supports* asks nothing, and most can never be dropped again. So
//! what counts is whether it is in use.

use arrow::datatypes::{DataType, Schema};
use serde_json::{Value, json};

use super::snapshot::Snapshot;
use crate::base::error::{Error, Result};
use crate::base::text::sql_name;
use crate::base::values::with_leaves;

const ZONELESS: &str = "timestampNtz";

/// The features that each writer version before 7 stands for.
const IMPLIED: [(u64, &str); 7] = [
    (2, "appendOnly"),
    (2, "invariants"),
    (3, "checkConstraints"),
    (4, "changeDataFeed"),
    (4, "generatedColumns"),
    (5, "columnMapping"),
    (6, "identityColumns"),
];

/// Beside those, the features that a writer of whole, plain files satisfies.
const HARMLESS: [&str; 8] = [
    ZONELESS,
    "allowColumnDefaults",
    "deletionVectors",
    "domainMetadata",
    "inCommitTimestamp",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
];

/// Annotations of a column that ask a writer to work out or check its values.
const COMPUTING_ANNOTATIONS: [&str; 3] = [
    "delta.generationExpression",
    "delta.invariants",
    "delta.identity.start",
];

const IN_COMMIT_TIMESTAMPS: &str = "delta.enableInCommitTimestamps";

/// A condition that another tool has put on every row.
pub struct Constraint {
    pub name: String,
    pub sql: String,
}

/// The schema in a `metaData` action, with what other tools have noted in it.
pub fn logged_schema(metadata: &Value) -> Value {
    metadata["schemaString"]
        .as_str()
        .and_then(|text| serde_json::from_str(text).ok())
        .unwrap_or_default()
}

pub fn check_readable(metadata: &Value) -> Result<()> {
    match metadata["configuration"]["delta.columnMapping.mode"].as_str() {
        None | Some("none") => Ok(()),
        Some(_) => Err(Error::input(
            "another tool gave it column mapping, which the jobs cannot read",
        )),
    }
}

/// The protocol of a table that takes `schema`. It keeps every feature that `current` has.
pub fn needed_for(schema: &Schema, current: &Value) -> Value {
    if !has_zoneless_times(schema) {
        if current.is_null() {
            return json!({"minReaderVersion": 1, "minWriterVersion": 2});
        }
        return current.clone();
    }

    let mut writer = writer_features(current);
    if writer.contains(&ZONELESS) {
        return current.clone();
    }
    let mut reader = listed(&current["readerFeatures"]);
    if current["minReaderVersion"] == 2 {
        reader.push("columnMapping");
    }
    reader.push(ZONELESS);
    writer.push(ZONELESS);
    json!({
        "minReaderVersion": 3,
        "minWriterVersion": 7,
        "readerFeatures": reader,
        "writerFeatures": writer,
    })
}

fn has_zoneless_times(schema: &Schema) -> bool {
    let mut found = false;
    with_leaves(&DataType::Struct(schema.fields().clone()), &mut |leaf| {
        found |= matches!(leaf, DataType::Timestamp(_, None));
        leaf.clone()
    });
    found
}

/// Anything but an array has none.
fn elements(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

fn listed(features: &Value) -> Vec<&str> {
    elements(features).filter_map(Value::as_str).collect()
}

fn writer_features(protocol: &Value) -> Vec<&str> {
    match protocol["minWriterVersion"].as_u64().unwrap_or(0) {
        7.. => listed(&protocol["writerFeatures"]),
        version => IMPLIED
            .iter()
            .filter(|(since, _)| *since <= version)
            .map(|(_, feature)| *feature)
            .collect(),
    }
}

fn unknown_feature(protocol: &Value) -> Option<&str> {
    let is_implied = |feature: &str| IMPLIED.iter().any(|(_, implied)| *implied == feature);
    writer_features(protocol)
        .into_iter()
        .find(|feature| !HARMLESS.contains(feature) && !is_implied(feature))
}

fn computing_annotation(schema: &Value) -> Option<&str> {
    elements(&schema["fields"])
        .filter_map(|field| field["metadata"].as_object())
        .flat_map(|annotations| annotations.keys())
        .map(String::as_str)
        .find(|key| COMPUTING_ANNOTATIONS.contains(key))
}

impl Snapshot {
    fn is_switched_on(&self, property: &str) -> bool {
        self.metadata["configuration"][property]
            .as_str()
            .is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    /// Fails if the table uses a feature that we cannot honour when we write.
    pub(super) fn check_features(&self) -> Result<()> {
        let schema = logged_schema(&self.metadata);
        let has_timestamps = self.is_switched_on(IN_COMMIT_TIMESTAMPS);
        let obstacle = unknown_feature(&self.protocol)
            .or(computing_annotation(&schema))
            .or(has_timestamps.then_some(IN_COMMIT_TIMESTAMPS));
        match obstacle {
            Some(feature) => Err(Error::input(format!(
                "{}: another tool gave it a Delta feature that the jobs cannot write ({feature}); \
                 drop the feature, or make the table anew with --full-refresh",
                self.name
            ))),
            None => Ok(()),
        }
    }

    /// Fails if another tool's settings forbid the next commit.
    pub fn check_accepts(&self, removes_rows: bool) -> Result<()> {
        if removes_rows && self.is_switched_on("delta.appendOnly") {
            return Err(Error::input(format!(
                "{}: it has delta.appendOnly, and this run would remove rows; unset that property \
                 to let it",
                self.name
            )));
        }
        self.check_features()
    }

    /// Its CHECK constraints and NOT NULL columns.
    pub fn constraints(&self) -> Vec<Constraint> {
        let properties = self.metadata["configuration"].as_object();
        let checks = properties
            .into_iter()
            .flatten()
            .filter_map(|(property, value)| check_constraint(property, value));

        let schema = logged_schema(&self.metadata);
        let not_nulls = elements(&schema["fields"]).filter_map(not_null_constraint);
        checks.chain(not_nulls).collect()
    }
}

fn check_constraint(property: &str, value: &Value) -> Option<Constraint> {
    Some(Constraint {
        name: property.strip_prefix("delta.constraints.")?.into(),
        sql: value.as_str()?.into(),
    })
}

fn not_null_constraint(field: &Value) -> Option<Constraint> {
    if field["nullable"] != false {
        return None;
    }
    Some(Constraint {
        name: "NOT NULL".into(),
        sql: format!("{} is not null", sql_name(field["name"].as_str()?)),
    })
}
