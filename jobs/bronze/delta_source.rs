//! Another Delta table as a source. Only delta-rs's own scan applies deletion vectors and column mapping.

use std::collections::HashSet;

use arrow::datatypes::DataType;
use datafusion::prelude::{SessionConfig, SessionContext};
use deltalake::DeltaTable;
use futures::StreamExt;

use super::listing::SourceFile;
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::location::Location;
use crate::base::runtime::block_on;
use crate::base::text::{fingerprint, normalise_header};
use crate::formats::{Column, Rows};
use crate::lake::open_foreign;
use crate::storage::Entry;

/// The table counts as one file, which changes when its columns or data files do.
pub fn find(location: &Location, name: String) -> Result<Option<SourceFile>> {
    let Some(table) = open_foreign(location, None).map_err(|error| error.at(location))? else {
        return Ok(None);
    };
    let state = table.snapshot().map_err(Error::unreadable)?;
    let mut files: Vec<_> = state
        .log_data()
        .iter()
        .map(|file| {
            let deleted = file
                .deletion_vector_descriptor()
                .map(|vector| (vector.path_or_inline_dv, vector.offset));
            (file.path().to_string(), file.size(), deleted)
        })
        .collect();
    files.sort();
    let (size, stamp) = (
        files.iter().map(|(_, size, _)| *size as u64).sum(),
        fingerprint(&(state.metadata().schema_string(), files)),
    );
    let entry = Entry {
        location: location.clone(),
        size,
        modified: chrono::Utc::now(),
        stamp,
    };
    Ok(Some(SourceFile {
        name,
        entry,
        delta_version: table.version(),
    }))
}

/// The data files of a table's current version, relative to it. `None` when it is no Delta table.
pub fn live_files(location: &Location) -> Result<Option<HashSet<String>>> {
    let Some(table) = open_foreign(location, None).map_err(|error| error.at(location))? else {
        return Ok(None);
    };
    let state = table.snapshot().map_err(Error::unreadable)?;
    let files = state.log_data();
    let is_mapped = state
        .metadata()
        .configuration()
        .get("delta.columnMapping.mode")
        .is_some_and(|mode| mode != "none");
    if is_mapped
        || files
            .iter()
            .any(|file| file.deletion_vector_descriptor().is_some())
    {
        return Err(Error::input(format!(
            "{location} is a Delta table whose data files cannot be read on their own; give its folder as `path`"
        )));
    }
    Ok(Some(
        files.iter().map(|file| file.path().to_string()).collect(),
    ))
}

fn open(file: &SourceFile) -> Result<DeltaTable> {
    open_foreign(&file.entry.location, file.delta_version)?
        .ok_or_else(|| crate::storage::missing(&file.entry.location))
}

pub fn columns(file: &SourceFile) -> Result<(Vec<Column>, Vec<String>)> {
    let schema = open(file)?
        .snapshot()
        .map_err(Error::unreadable)?
        .snapshot()
        .arrow_schema();
    let (names, warnings) = normalise_header(
        &schema
            .fields()
            .iter()
            .map(|field| field.name())
            .collect::<Vec<_>>(),
    );
    // Knowing would take a scan, so longs are assumed not to fit a double.
    let column = |(name, field): (String, &arrow::datatypes::FieldRef)| Column {
        name,
        data_type: field.data_type().clone(),
        has_wide_integers: *field.data_type() == DataType::Int64,
    };
    Ok((
        names.into_iter().zip(schema.fields()).map(column).collect(),
        warnings,
    ))
}

pub fn read(file: &SourceFile, sink: &mut dyn FnMut(Rows) -> Result<()>) -> Result<()> {
    let (table, unreadable) = (open(file)?, |error| {
        Error::input(format!("the Delta table cannot be read: {error}"))
    });
    // One partition, so that rows keep their numbers from load to load.
    let context = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    let scan = async {
        table.update_datafusion_session(&context.state())?;
        context
            .read_table(table.table_provider().await?)?
            .execute_stream()
            .await
    };
    let mut stream = contain_panic(Kind::Input, || block_on(scan).map_err(unreadable))?;
    while let Some(batch) = block_on(stream.next()).transpose().map_err(unreadable)? {
        sink(Rows {
            len: batch.num_rows(),
            columns: batch.columns().to_vec(),
            unparsed: None,
        })?;
    }
    Ok(())
}
