//! The rows that a table stores for one source row, with their sensitive values hidden.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;

use crate::base::error::Result;
use crate::base::identity::{RowIdentity, SourceId};
use crate::base::table_name::{SOURCE_FILE, SOURCE_ROW, SOURCE_TABLE, TableName, is_system_column};
use crate::base::text::{HIDDEN, shown, sql_text};
use crate::run::Run;

/// One row may have been exploded into very many.
const MOST_ROWS: usize = 1000;

pub struct StoredRow {
    schema: SchemaRef,
    cells: Vec<Option<String>>,
}

impl StoredRow {
    pub fn get(&self, column: &str) -> Option<&str> {
        self.cells[self.schema.index_of(column).ok()?].as_deref()
    }

    /// A list of names, such as `_rules`.
    pub fn names(&self, column: &str) -> Vec<String> {
        self.get(column)
            .and_then(|json| serde_json::from_str(json).ok())
            .unwrap_or_default()
    }

    /// `id = 3, name = 'Ann'`, of the user's columns.
    pub fn values(&self) -> String {
        let mut parts = Vec::new();
        for (field, cell) in self.schema.fields().iter().zip(&self.cells) {
            let value = match cell.as_deref() {
                _ if is_system_column(field.name()) => continue,
                None => "null".into(),
                Some(text) if field.data_type().is_string() && text != HIDDEN => shown(text),
                Some(text) => text.into(),
            };
            parts.push(format!("{} = {value}", field.name()));
        }
        parts.join(", ")
    }
}

/// `None` for a table that does not exist, or does not say where its rows are from.
pub fn rows_of(
    run: &Run,
    name: &TableName,
    source: &SourceId,
    number: i64,
) -> Result<Option<Vec<StoredRow>>> {
    let table = run.lake.open(name)?;
    let has = |column| table.schema.index_of(column).is_ok();
    if !has(SOURCE_FILE) || !has(SOURCE_ROW) {
        return Ok(None);
    }
    let mut condition = format!(
        "{SOURCE_FILE} = {} and {SOURCE_ROW} = {number}",
        sql_text(source.file_name())
    );
    if let Some(input) = source.table().filter(|_| has(SOURCE_TABLE)) {
        condition += &format!(" and {SOURCE_TABLE} = {}", sql_text(input));
    }

    let order = RowIdentity::of(&table.schema).sql();
    let sql = format!(
        "select * from {} where {condition} order by {order} limit {MOST_ROWS}",
        name.sql()
    );
    let rows = run.discreet_session([&table])?.texts(&sql)?.into_iter();
    let stored = |cells| StoredRow {
        schema: Arc::clone(&table.schema),
        cells,
    };
    Ok(Some(rows.map(stored).collect()))
}
