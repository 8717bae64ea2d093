//! What all of a table's rows depend on. When its digest changes, the table is rebuilt.
//!
//! The digests are stored in lakes. So they are made from what users write and what Delta stores,
//! never from our own types, whose names may change. A change to their shape rebuilds every table
//! of every user.

use std::collections::BTreeMap;

use arrow::datatypes::Schema;
use serde::Serialize;

use super::{Inputs, Run};
use crate::base::table_name::Layer;
use crate::base::text::fingerprint;
use crate::base::values::storable;
use crate::lake::{CORRECTIONS, Snapshot, StoredType, TableState};
use crate::pipeline::TableSpec;

#[derive(Clone, Serialize)]
pub struct Fingerprint {
    version: u32,
    settings: String,
    /// The table's columns, which the data may decide.
    columns: Vec<(String, StoredType)>,
    /// The columns that it reads of its main input.
    reads: Vec<(String, StoredType)>,
    /// The revision of each table of which any row may change any of ours.
    tables: BTreeMap<String, String>,
    /// A digest of each region layer that it uses.
    regions: BTreeMap<String, String>,
    /// A digest of its fixes. Each source answers for its own, so only the lineage has this.
    #[serde(skip)]
    fixes: Option<String>,
}

fn columns_of(schema: &Schema) -> Vec<(String, StoredType)> {
    let mut columns = Vec::new();
    for field in schema.fields() {
        let stored = StoredType(storable(field.data_type()));
        columns.push((field.name().clone(), stored));
    }
    columns
}

fn settings_digest(settings: &serde_json::Value, timezone: &str) -> String {
    fingerprint(&serde_json::json!({"settings": settings, "timezone": timezone}))
}

/// Each input's revision, by its name.
pub fn input_revisions(inputs: &Inputs) -> BTreeMap<String, String> {
    inputs
        .iter()
        .map(|(name, table)| (name.to_string(), table.visible_revision().to_string()))
        .collect()
}

/// A bronze table's lineage: its format options, the content of each of its files, and its erasures.
pub fn lineage_of_files(state: &TableState) -> String {
    let sources = state.sources.iter();
    let contents: Vec<_> = sources
        .map(|(name, source)| (name, &source.content))
        .collect();
    let of_files = fingerprint(&(&state.fingerprint, contents));
    if state.bronze.erasures.is_empty() {
        return of_files;
    }
    fingerprint(&(of_files, &state.bronze.erasures))
}

/// Each input's lineage, by its name.
pub fn input_lineages(inputs: &Inputs) -> BTreeMap<String, String> {
    inputs
        .iter()
        .map(|(name, table)| (name.to_string(), lineage_of(table)))
        .collect()
}

fn lineage_of(table: &Snapshot) -> String {
    if !table.state.lineage.is_empty() {
        return table.state.lineage.clone();
    }
    // The audit stores none, and nor did release 0.1.
    match table.name.layer {
        Layer::Bronze => lineage_of_files(&table.state),
        _ => table.visible_revision().into(),
    }
}

impl Run {
    pub fn settings_digest(&self, spec: &TableSpec) -> String {
        settings_digest(&spec.settings, self.pipeline.zone.name())
    }
}

impl Fingerprint {
    pub fn new(
        settings: String,
        columns: &Schema,
        regions: BTreeMap<String, String>,
    ) -> Fingerprint {
        Fingerprint {
            version: CORRECTIONS,
            settings,
            columns: columns_of(columns),
            reads: Vec::new(),
            tables: BTreeMap::new(),
            regions,
            fixes: None,
        }
    }

    pub fn reading(self, columns: &Schema) -> Fingerprint {
        Fingerprint {
            reads: columns_of(columns),
            ..self
        }
    }

    pub fn consulting(self, tables: BTreeMap<String, String>) -> Fingerprint {
        Fingerprint { tables, ..self }
    }

    pub fn with_fixes(self, fixes: Option<String>) -> Fingerprint {
        Fingerprint { fixes, ..self }
    }

    pub fn digest(&self) -> String {
        fingerprint(self)
    }

    /// `state`, saying that its table is made this way from these inputs.
    pub fn stamp(&self, inputs: &Inputs, state: TableState) -> TableState {
        let mut lineage = fingerprint(&(&self.settings, &self.regions, input_lineages(inputs)));
        if let Some(fixes) = &self.fixes {
            lineage = fingerprint(&(lineage, fixes));
        }
        TableState {
            corrections: self.version,
            fingerprint: self.digest(),
            settings: self.settings.clone(),
            inputs: input_revisions(inputs),
            regions: self.regions.clone(),
            lineage,
            ..state
        }
    }
}

#[cfg(test)]
mod tests {
    use arrow::datatypes::{DataType, Field};

    use super::*;

    #[test]
    fn the_shape_that_lakes_store_is_pinned() {
        let settings = settings_digest(
            &serde_json::json!({"table": {"from": "bronze.orders"}}),
            "Europe/Paris",
        );
        let columns = Schema::new(vec![Field::new(
            "amount",
            DataType::Decimal128(10, 2),
            true,
        )]);
        let reads = Schema::new(vec![Field::new("amount", DataType::Utf8View, true)]);
        let pinned = Fingerprint::new(settings, &columns, [("zones".into(), "h3 7".into())].into())
            .reading(&reads)
            .consulting([("silver.shops".into(), "token".into())].into());

        let hash = |json: &str| blake3::hash(json.as_bytes()).to_hex()[..32].to_string();
        let settings =
            hash(r#"{"settings":{"table":{"from":"bronze.orders"}},"timezone":"Europe/Paris"}"#);
        let json = format!(
            r#"{{"version":1,"settings":"{settings}","columns":[["amount","decimal(10,2)"]],"reads":[["amount","string"]],"tables":{{"silver.shops":"token"}},"regions":{{"zones":"h3 7"}}}}"#
        );
        assert_eq!(serde_json::to_string(&pinned).unwrap(), json);
        assert_eq!(pinned.digest(), hash(&json));
    }
}
