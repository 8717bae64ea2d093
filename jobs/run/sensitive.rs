//! Which of a table's columns are sensitive, and its rows without their values.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::Schema;

use super::Run;
use crate::base::error::Result;
use crate::base::table_name::{REASON, RESCUED, TableName, is_system_column};
use crate::base::text::{HIDDEN, normalise, sql_name};
use crate::engine::{RegionSets, Session};
use crate::lake::{DataFile, Files, Snapshot, WriteRows};
use crate::pipeline::rules::find_path;
use crate::pipeline::{Bronze, Job};

/// The column that an entry of `sensitive` names. A path marks the whole of its column.
pub fn marked_column(written: &str, schema: &Schema) -> String {
    find_path(schema, written).map_or_else(|| normalise(written), |path| path.column)
}

pub fn marked_in_bronze(bronze: &Bronze, schema: &Schema) -> BTreeSet<String> {
    let listed = bronze.sensitive.iter();
    let mut names: BTreeSet<String> = listed
        .map(|name| marked_column(&name.value, schema))
        .collect();
    // A header that comes twice, as `ssn` and `SSN`, makes a column `ssn_2`.
    let is_twin = |name: &&String| {
        let parts = name.rsplit_once('_');
        parts.is_some_and(|(first, number)| names.contains(first) && number.parse::<u32>().is_ok())
    };
    let columns = schema.fields().iter().map(|field| field.name());
    let twins: Vec<String> = columns.filter(is_twin).cloned().collect();
    names.extend(twins);
    if !names.is_empty() {
        names.insert(RESCUED.into());
    }
    names
}

/// A `select` list of all the columns, with this text or else null for each sensitive value.
fn select_hiding(schema: &Schema, sensitive: &BTreeSet<String>, text: Option<&str>) -> String {
    let mut columns = Vec::new();
    for field in schema.fields() {
        let name = sql_name(field.name());
        columns.push(match text {
            _ if !sensitive.contains(field.name()) => name,
            Some(text) => format!("case when {name} is not null then '{text}' end as {name}"),
            None => format!("null as {name}"),
        });
    }
    columns.join(", ")
}

impl Run {
    /// As the pipeline marks them now, or else as when the table was built.
    pub fn sensitive_columns(&self, table: &Snapshot) -> BTreeSet<String> {
        match self.pipeline.table(&table.name).map(|spec| &spec.job) {
            Some(Job::Bronze(bronze)) => marked_in_bronze(bronze, &table.schema),
            _ => table.state.sensitive.clone(),
        }
    }

    /// Those whose values must not be shown. Until a table has been built under the present marks,
    /// that may be any.
    pub fn hidden_columns(&self, table: &Snapshot) -> BTreeSet<String> {
        let has_other_marks = self
            .pipeline
            .table(&table.name.owner())
            .is_some_and(|spec| {
                spec.follows_sensitive
                    && !matches!(spec.job, Job::Bronze(_))
                    && table.state.settings != self.settings_digest(spec)
            });
        if !has_other_marks {
            return self.sensitive_columns(table);
        }
        let names = table
            .schema
            .fields()
            .iter()
            .map(|field| field.name().clone());
        names
            .filter(|name| !is_system_column(name) || [RESCUED, REASON].contains(&name.as_str()))
            .collect()
    }

    /// Writes the rows for another table, with null in the sensitive columns.
    pub(super) fn copy_without_values(
        &self,
        rows: Files,
        to: &TableName,
        sensitive: &BTreeSet<String>,
    ) -> Result<Vec<DataFile>> {
        let destination = self
            .lake
            .destination(to, &rows.schema, &rows.partition_by)?;
        let columns = select_hiding(&rows.schema, sensitive, None);
        let session = self.session([], vec![("_rows", rows)], &RegionSets::new())?;
        let plan = session.plan(&format!("select {columns} from _rows"))?;
        session.run(&plan, WriteRows(destination))
    }

    /// A session in which these tables have `***` for the values that must not be shown.
    pub fn discreet_session<'a>(
        &self,
        tables: impl IntoIterator<Item = &'a Arc<Snapshot>>,
    ) -> Result<Session<'_>> {
        let mut session = self.session([], Vec::new(), &RegionSets::new())?;
        for table in tables {
            session.add_table(&table.name, table.contents().provider(self.pipeline.zone))?;
            let hidden = self.hidden_columns(table);
            if !hidden.is_empty() {
                let columns = select_hiding(&table.schema, &hidden, Some(HIDDEN));
                let view = session.plan(&format!("select {columns} from {}", table.name.sql()))?;
                session.replace_table(&table.name, view)?;
            }
        }
        Ok(session)
    }
}
