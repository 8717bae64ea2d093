//! The lake as the report reads it: one snapshot of each table that exists, with sensitive values
//! hidden.

use std::sync::Arc;

use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::{HIDDEN, sql_text};
use crate::commands::query::{self, QueryRow};
use crate::engine::Session;
use crate::lake::Snapshot;
use crate::pipeline::TableSpec;
use crate::run::{Run, audit};

pub struct LakeView<'a> {
    pub run: &'a Run,
    session: Session<'a>,
    tables: Vec<Arc<Snapshot>>,
}

impl<'a> LakeView<'a> {
    pub fn open(run: &'a Run) -> Result<LakeView<'a>> {
        let mut tables = Vec::new();
        for name in run.pipeline.tables.iter().flat_map(TableSpec::family) {
            let table = run.lake.open(&name)?;
            if table.exists() {
                tables.push(table);
            }
        }
        if tables.is_empty()
            && let Some(first) = run.pipeline.tables.first()
        {
            // This fails, and says which job to run first.
            run.open_existing(&first.name)?;
        }
        tables.push(run.open_existing(&audit::runs())?);
        tables.push(run.open_existing(&audit::rule_results())?);

        let mut session = run.discreet_session(&tables)?;
        let runs = session.plan(&runs_sql(run))?;
        session.replace_table(&audit::runs(), runs)?;
        Ok(LakeView {
            run,
            session,
            tables,
        })
    }

    pub fn specs(&self) -> &[TableSpec] {
        &self.run.pipeline.tables
    }

    /// Those of the tables that exist.
    pub fn built_specs(&self) -> impl Iterator<Item = &TableSpec> {
        self.specs()
            .iter()
            .filter(|spec| self.table(&spec.name).is_some())
    }

    pub fn table(&self, name: &TableName) -> Option<&Snapshot> {
        let table = self.tables.iter().find(|table| table.name == *name)?;
        Some(table)
    }

    /// Whether the table was built with the settings that it has now.
    pub fn has_same_settings(&self, spec: &TableSpec) -> bool {
        self.table(&spec.name)
            .is_some_and(|table| table.state.settings == self.run.settings_digest(spec))
    }

    pub fn rows(&self, sql: &str) -> Result<Vec<QueryRow>> {
        query::rows(&self.session, sql)
    }
}

/// A message may quote values that were not yet marked as sensitive when its run wrote it.
fn runs_sql(run: &Run) -> String {
    let mut is_too_early = "false".to_string();
    for spec in run
        .pipeline
        .tables
        .iter()
        .filter(|spec| spec.follows_sensitive)
    {
        let marks = sql_text(&spec.settings["sensitive"].to_string());
        is_too_early += &format!(
            " or (table_name = '{}' and strpos(details, {marks}) = 0)",
            spec.name
        );
    }
    format!(
        "select * except (message),
                case when message is not null and ({is_too_early}) then '{HIDDEN}' else message end as message
         from audit.runs"
    )
}
