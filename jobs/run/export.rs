//! A table's folder of exported copies.
//!
//! A marker, written last, names the version that they show. So a rerun rewrites nothing, and an
//! interrupted export is finished.

use std::collections::HashSet;
use std::io::Write;

use arrow::datatypes::Schema;
use serde::Serialize;

use super::Run;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::render::{RowWriter, Style};
use crate::base::table_name::TableName;
use crate::base::text::fingerprint;
use crate::storage;

const MARKER: &str = ".exported";

/// How the names start of the copies that one version may have and the next not.
const OPTIONAL_COPIES: [&str; 4] = ["rejects_", "matrix_", "adjusted_matrix_", "sample."];

type CsvWriter<'a> = RowWriter<&'a mut dyn Write>;

pub struct Exports {
    folder: Location,
    marker: String,
    written: HashSet<String>,
}

impl Exports {
    /// `None` in a dry run, or when the folder already shows this version with these settings.
    pub fn if_stale(
        run: &Run,
        name: &TableName,
        settings: &impl Serialize,
    ) -> Result<Option<Exports>> {
        let table = run.lake.open(name)?;
        if run.options.dry_run || !table.exists() {
            return Ok(None);
        }

        let folder = Self::folder(run, name);
        let marker = fingerprint(&(&table.state.revision, settings));
        if storage::read(&folder.join(MARKER))?.is_some_and(|stored| stored == marker) {
            return Ok(None);
        }
        Ok(Some(Exports {
            folder,
            marker,
            written: HashSet::new(),
        }))
    }

    pub fn folder(run: &Run, table: &TableName) -> Location {
        let exports = run.lake.location.join("exports");
        exports.join(table.layer.name()).join(&table.name)
    }

    /// As CSV.
    pub fn write(
        &mut self,
        name: &str,
        schema: &Schema,
        fill: impl FnOnce(&mut CsvWriter) -> Result<()>,
    ) -> Result<()> {
        self.write_bytes(name, |file| {
            let mut writer = RowWriter::new(file, Style::Csv, schema, false)?;
            fill(&mut writer)?;
            writer.finish().map(drop)
        })
    }

    /// Readers never see half a file: an upload appears whole, and a local file is renamed.
    pub fn write_bytes(
        &mut self,
        name: &str,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        self.written.insert(name.into());
        let file = self.folder.join(name);
        if !matches!(file, Location::Local(_)) {
            return write_file(&file, fill);
        }

        let temporary = self.folder.join(&format!(".{}.tmp", uuid::Uuid::new_v4()));
        let result = write_file(&temporary, fill).and_then(|()| storage::rename(&temporary, &file));
        if result.is_err() {
            let _ = storage::delete(&temporary);
        }
        result
    }

    /// Removes the copies of an earlier version that this one has no counterpart for. `optional`
    /// names more that it may have had.
    pub fn finish(self, optional: &[String]) -> Result<()> {
        for entry in storage::list(&self.folder, &|_| false)? {
            let name = entry.location.relative_to(&self.folder);
            let is_ours = name.ends_with(".csv")
                && OPTIONAL_COPIES.iter().any(|start| name.starts_with(start));
            if (is_ours || optional.contains(&name)) && !self.written.contains(&name) {
                storage::delete(&entry.location)?;
            }
        }
        storage::put(&self.folder.join(MARKER), self.marker)
    }
}

fn write_file(file: &Location, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let mut upload = storage::create(file)?;
    fill(&mut upload)?;
    upload.finish()
}
