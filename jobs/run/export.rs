//! A table's folder of CSV copies. A marker names the version they show, so a rerun rewrites nothing
//! and an interrupted export is finished.

use std::collections::HashSet;

use arrow::datatypes::Schema;

use super::Run;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::render::{RowWriter, Style};
use crate::base::table_name::TableName;
use crate::storage::{self, Upload};

const MARKER: &str = ".exported";

pub struct Exports {
    folder: Location,
    state: String,
    written: HashSet<String>,
}

impl Exports {
    /// `None` when the folder already shows `settings` of the table's current version, or in a dry run.
    pub fn if_stale(
        run: &Run,
        table: &TableName,
        settings: &impl serde::Serialize,
    ) -> Result<Option<Exports>> {
        let (folder, current) = (Self::folder(run, table), run.lake.open(table)?);
        let state = crate::base::text::fingerprint(&(&current.state.revision, settings));
        let is_due = !run.options.dry_run
            && current.exists()
            && storage::read(&folder.join(MARKER))?.is_none_or(|marker| marker != state);
        Ok(is_due.then(|| Exports {
            folder,
            state,
            written: HashSet::new(),
        }))
    }

    pub fn folder(run: &Run, table: &TableName) -> Location {
        run.lake
            .location
            .join("exports")
            .join(table.layer.name())
            .join(&table.name)
    }

    /// Readers never see half a file: an upload appears whole, and a local file is renamed into place.
    pub fn write(
        &mut self,
        name: &str,
        schema: &Schema,
        fill: impl FnOnce(&mut RowWriter<Box<dyn Upload>>) -> Result<()>,
    ) -> Result<()> {
        let place = self.folder.join(name);
        let draft = if matches!(place, Location::Local(_)) {
            self.folder.join(&format!(".{}.tmp", uuid::Uuid::new_v4()))
        } else {
            place.clone()
        };
        let mut writer = RowWriter::new(storage::create(&draft)?, Style::Csv, schema, false)?;
        let written = fill(&mut writer).and_then(|()| writer.finish()?.finish());
        if draft != place {
            written
                .clone()
                .and_then(|()| storage::rename(&draft, &place))
                .inspect_err(|_| drop(storage::delete(&draft)))?;
        }
        self.written.insert(name.into());
        written
    }

    /// Removes the copies of an earlier version that this one has no counterpart for.
    pub fn finish(self) -> Result<()> {
        let is_stale = |name: &str| {
            ["rejects_", "matrix_", "sample."]
                .iter()
                .any(|ours| name.starts_with(ours))
                && name.ends_with(".csv")
                && !self.written.contains(name)
        };
        let listed = storage::list(&self.folder, &|_| false)?;
        listed
            .iter()
            .filter(|entry| is_stale(&entry.location.relative_to(&self.folder)))
            .try_for_each(|entry| storage::delete(&entry.location))?;
        storage::put(&self.folder.join(MARKER), self.state)
    }
}
