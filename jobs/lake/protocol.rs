//! What other tools may switch on in our tables, and what that asks of us.
//!
//! A feature that a table only *supports* asks nothing, and most can never be dropped again. So what counts is
//! whether it is in use.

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

/// A condition that another tool has put on every row.
pub struct Constraint {
    pub name: String,
    pub sql: String,
}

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
    let mut has_zoneless = false;
    with_leaves(&DataType::Struct(schema.fields().clone()), &mut |leaf| {
        has_zoneless |= matches!(leaf, DataType::Timestamp(_, None));
        leaf.clone()
    });

    let mut writer = writer_features(current);
    if !has_zoneless && current.is_null() {
        return json!({"minReaderVersion": 1, "minWriterVersion": 2});
    }
    if !has_zoneless || writer.contains(&ZONELESS) {
        return current.clone();
    }

    let mut reader = listed(&current["readerFeatures"]);
    if current["minReaderVersion"] == 2 {
        reader.push("columnMapping");
    }
    reader.push(ZONELESS);
    writer.push(ZONELESS);
    json!({"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": reader, "writerFeatures": writer})
}

fn listed(features: &Value) -> Vec<&str> {
    features
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
        .collect()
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

impl Snapshot {
    fn is_switched_on(&self, property: &str) -> bool {
        self.metadata["configuration"][property]
            .as_str()
            .is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    /// Fails if the table uses a feature that we cannot honour when we write.
    pub(super) fn check_features(&self) -> Result<()> {
        let is_known = |feature: &&str| {
            HARMLESS.contains(feature) || IMPLIED.iter().any(|(_, own)| own == feature)
        };
        let unknown = writer_features(&self.protocol)
            .into_iter()
            .find(|feature| !is_known(feature));

        let schema = logged_schema(&self.metadata);
        let annotations = schema["fields"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|field| field["metadata"].as_object());
        let computed = annotations
            .flat_map(|metadata| metadata.keys())
            .map(String::as_str)
            .find(|key| {
                [
                    "delta.generationExpression",
                    "delta.invariants",
                    "delta.identity.start",
                ]
                .contains(key)
            });

        let stamped =
            Some("delta.enableInCommitTimestamps").filter(|property| self.is_switched_on(property));
        match unknown.or(computed).or(stamped) {
            Some(feature) => Err(Error::input(format!(
                "{}: another tool gave it a Delta feature that the jobs cannot write ({feature}); drop the feature, or \
                 make the table anew with --full-refresh",
                self.name
            ))),
            None => Ok(()),
        }
    }

    /// Fails if another tool's settings forbid the next commit.
    pub fn check_accepts(&self, removes_rows: bool) -> Result<()> {
        if removes_rows && self.is_switched_on("delta.appendOnly") {
            return Err(Error::input(format!(
                "{}: it has delta.appendOnly, and this run would remove rows; unset that property to let it",
                self.name
            )));
        }
        self.check_features()
    }

    /// Its CHECK constraints and NOT NULL columns.
    pub fn constraints(&self) -> Vec<Constraint> {
        let mut constraints = Vec::new();
        for (property, sql) in self.metadata["configuration"]
            .as_object()
            .into_iter()
            .flatten()
        {
            if let (Some(name), Some(sql)) =
                (property.strip_prefix("delta.constraints."), sql.as_str())
            {
                constraints.push(Constraint {
                    name: name.into(),
                    sql: sql.into(),
                });
            }
        }
        for field in logged_schema(&self.metadata)["fields"]
            .as_array()
            .into_iter()
            .flatten()
        {
            if let Some(name) = field["name"]
                .as_str()
                .filter(|_| field["nullable"] == false)
            {
                constraints.push(Constraint {
                    name: "NOT NULL".into(),
                    sql: format!("{} is not null", sql_name(name)),
                });
            }
        }
        constraints
    }
}
