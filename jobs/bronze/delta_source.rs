//! Another Delta table as a source. Only delta-rs's own scan applies deletion vectors and column
//! mapping.

use std::collections::{BTreeMap, HashSet};

use arrow::datatypes::DataType;
use datafusion::error::{DataFusionError, Result as PlanResult};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::prelude::{SessionConfig, SessionContext};
use deltalake::DeltaTable;
use futures::StreamExt;

use super::source_file::{Member, MemberPart, SourceFile};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::location::Location;
use crate::base::runtime::block_on;
use crate::base::text::{fingerprint, normalise_header};
use crate::formats::{Rows, SourceColumn};
use crate::lake::open_foreign;
use crate::storage::{self, Entry};

/// The table counts as one file, which changes when its columns or data files do.
pub fn find(location: &Location, path: String) -> Result<Option<SourceFile>> {
    let Some(table) = open_latest(location)? else {
        return Ok(None);
    };
    let snapshot = table.snapshot().map_err(Error::unreadable)?;

    // The stamp is stored in lakes, so these tuples must keep their shape.
    let mut files = Vec::new();
    let mut size = 0;
    for file in snapshot.log_data().iter() {
        let deleted = file
            .deletion_vector_descriptor()
            .map(|vector| (vector.path_or_inline_dv, vector.offset));
        files.push((file.path().to_string(), file.size(), deleted));
        size += file.size() as u64;
    }
    files.sort();
    let stamp = fingerprint(&(snapshot.metadata().schema_string(), files));

    let entry = Entry {
        location: location.clone(),
        size,
        modified: chrono::Utc::now(),
        stamp,
        inode: storage::inode(location),
    };
    Ok(Some(SourceFile {
        path,
        entry,
        delta_version: table.version(),
    }))
}

/// The data files of a table's current version, relative to it. `None` when it is no Delta table.
pub fn live_files(location: &Location) -> Result<Option<HashSet<String>>> {
    let Some(table) = open_latest(location)? else {
        return Ok(None);
    };
    let snapshot = table.snapshot().map_err(Error::unreadable)?;
    let files = snapshot.log_data();

    let mapping_mode = snapshot
        .metadata()
        .configuration()
        .get("delta.columnMapping.mode");
    let maps_columns = mapping_mode.is_some_and(|mode| mode != "none");
    let has_deletions = files
        .iter()
        .any(|file| file.deletion_vector_descriptor().is_some());
    if maps_columns || has_deletions {
        return Err(Error::needs_option(format!(
            "{location} is a Delta table whose data files cannot be read on their own; give its \
             folder as `path`"
        )));
    }

    let paths = files.iter().map(|file| file.path().to_string()).collect();
    Ok(Some(paths))
}

/// The table's columns, as its one member.
pub fn member(file: &SourceFile) -> Result<Member> {
    let table = open_as_listed(file)?;
    let snapshot = table.snapshot().map_err(Error::unreadable)?;
    let schema = snapshot.snapshot().arrow_schema();

    let header: Vec<&String> = schema.fields().iter().map(|field| field.name()).collect();
    let (names, warnings) = normalise_header(&header);

    let mut columns = Vec::new();
    for (name, field) in names.into_iter().zip(schema.fields()) {
        columns.push(SourceColumn {
            name,
            header: field.name().clone(),
            points: Default::default(),
            data_type: field.data_type().clone(),
            // Knowing would take a scan, so longs are assumed not to fit a double.
            has_wide_integers: *field.data_type() == DataType::Int64,
        });
    }
    Ok(Member {
        path: None,
        columns,
        guesses: BTreeMap::new(),
        warnings,
        remarks: Vec::new(),
        skipped: Default::default(),
        parts: vec![MemberPart::DeltaTable],
    })
}

pub fn read(file: &SourceFile, sink: &mut dyn FnMut(Rows) -> Result<()>) -> Result<()> {
    let table = open_as_listed(file)?;
    // One partition, so that rows keep their numbers from load to load.
    let context = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    let mut stream = contain_panic(Kind::Input, || {
        block_on(scan(&table, &context)).map_err(unreadable)
    })?;

    while let Some(batch) = block_on(stream.next()) {
        let batch = batch.map_err(unreadable)?;
        sink(Rows {
            len: batch.num_rows(),
            columns: batch.columns().to_vec(),
            unparsed: None,
            finer: Default::default(),
        })?;
    }
    Ok(())
}

async fn scan(
    table: &DeltaTable,
    context: &SessionContext,
) -> PlanResult<SendableRecordBatchStream> {
    table.update_datafusion_session(&context.state())?;
    let provider = table.table_provider().await?;
    context.read_table(provider)?.execute_stream().await
}

fn unreadable(error: DataFusionError) -> Error {
    Error::input(format!("the Delta table cannot be read: {error}"))
}

fn open_latest(location: &Location) -> Result<Option<DeltaTable>> {
    open_foreign(location, None).map_err(|error| error.at(location))
}

fn open_as_listed(file: &SourceFile) -> Result<DeltaTable> {
    let location = &file.entry.location;
    open_foreign(location, file.delta_version)?.ok_or_else(|| storage::missing(location))
}
