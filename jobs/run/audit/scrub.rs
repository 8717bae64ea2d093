//! Hides erased values in the audit's texts. Every row stays.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, StringViewArray};
use serde_json::Value;

use super::rows::{rule_results, runs};
use crate::base::error::{Error, Result};
use crate::base::text::Mentions;
use crate::engine::Engine;
use crate::lake::{Change, Dropped, Lake, Slice, Snapshot, TableWriter};

pub fn scrub(lake: &Lake, engine: &Engine, erased: &Mentions) -> Result<()> {
    for name in [rule_results(), runs()] {
        let table = lake.open(&name)?;
        let Some(change) = scrubbed_files(lake, &table, erased)? else {
            continue;
        };
        let mut state = table.state.clone();
        state.revision = lake.run_id.clone();
        state.audit.news = uuid::Uuid::now_v7().to_string();
        let staged = lake.stage(engine, &table, change)?;
        if lake.commit(&table, &staged, state)?.is_none() {
            return Err(Error::retry("another run committed first; run again").at(name));
        }
    }
    Ok(())
}

/// `None` when no file holds such a value.
fn scrubbed_files(lake: &Lake, table: &Snapshot, erased: &Mentions) -> Result<Option<Change>> {
    let destination = lake.destination(&table.name, &table.schema, &[])?;
    let mut writer = TableWriter::new(&destination, None)?;
    let mut replaced = BTreeSet::new();
    for file in &table.files {
        let rows = Slice::whole(file.clone());
        rows.read(&table.location, &table.schema, &mut |batch| {
            if scrubbed(&batch, erased)? != batch {
                replaced.insert(file.path.clone());
            }
            Ok(())
        })?;
        if replaced.contains(&file.path) {
            rows.read(&table.location, &table.schema, &mut |batch| {
                writer.write(scrubbed(&batch, erased)?)
            })?;
        }
    }

    let added = writer.finish()?;
    Ok((!replaced.is_empty()).then(|| Change {
        dropped: Dropped::Files(replaced),
        ..Change::replacing(&table.schema, added)
    }))
}

fn scrubbed(batch: &RecordBatch, erased: &Mentions) -> Result<RecordBatch> {
    let mut columns = batch.columns().to_vec();
    for (field, column) in batch.schema_ref().fields().iter().zip(&mut columns) {
        let hidden: &dyn Fn(&str) -> String = match field.name().as_str() {
            "message" => &|text| erased.hidden_in(text),
            "details" | "settings" => &|json| hidden_in_json(json, erased),
            _ => continue,
        };
        let texts: StringViewArray = column
            .as_string_view()
            .iter()
            .map(|text| text.map(hidden))
            .collect();
        *column = Arc::new(texts);
    }
    Ok(RecordBatch::try_new(batch.schema(), columns)?)
}

/// It stays JSON, and stays as written if it holds no such value.
fn hidden_in_json(json: &str, erased: &Mentions) -> String {
    let Ok(mut value) = serde_json::from_str::<Value>(json) else {
        return erased.hidden_in(json);
    };
    if hide_in_strings(&mut value, erased) {
        value.to_string()
    } else {
        json.into()
    }
}

fn hide_in_strings(value: &mut Value, erased: &Mentions) -> bool {
    let parts: Vec<&mut Value> = match value {
        Value::String(text) if erased.are_in(text) => {
            *text = erased.hidden_in(text);
            return true;
        }
        Value::Array(items) => items.iter_mut().collect(),
        Value::Object(members) => members.values_mut().collect(),
        _ => Vec::new(),
    };
    let mut has_changed = false;
    for part in parts {
        has_changed |= hide_in_strings(part, erased);
    }
    has_changed
}
