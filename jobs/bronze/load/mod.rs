//! The stage that decodes source files and writes bronze's data files.

mod fit;
mod rescue;
mod row_group;

use std::cell::OnceCell;
use std::collections::BTreeMap;

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

pub use self::fit::ColumnMapping;
use self::fit::{FittedCounts, Fitter};
use super::delta_source;
use super::source_file::{MemberPart, SourceFile};
use crate::base::error::{Error, Kind, Result};
use crate::base::identity::SourceId;
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::engine::{Input, Output, Stage};
use crate::formats::parquet::ParquetFile;
use crate::formats::{self, Container, Rows};
use crate::lake::{DataFile, Destination, Sieve, TableWriter};
use crate::run::Run;
use crate::storage;

/// One part of one source, to be loaded.
#[derive(Serialize, Deserialize)]
pub struct LoadTask {
    file: SourceFile,
    part: MemberPart,
    pub mapping: ColumnMapping,
    /// The rows that it should hold, where that is known.
    pub rows: Option<u64>,
}

impl LoadTask {
    pub fn new(file: &SourceFile, part: &MemberPart, mapping: &ColumnMapping) -> LoadTask {
        let rows = match part {
            MemberPart::File(_, piece) => piece.rows,
            MemberPart::DeltaTable => None,
        };
        LoadTask {
            file: file.clone(),
            part: part.clone(),
            mapping: mapping.clone(),
            rows,
        }
    }

    /// A rough size, for balancing.
    fn bytes(&self) -> u64 {
        match &self.part {
            MemberPart::File(_, piece) => piece.bytes,
            MemberPart::DeltaTable => self.file.entry.size,
        }
    }

    /// The rows of its source that come before it.
    fn first_row(&self) -> u64 {
        match &self.part {
            MemberPart::File(_, piece) => piece.first_row,
            MemberPart::DeltaTable => 0,
        }
    }
}

/// What one task wrote.
#[derive(Serialize, Deserialize)]
pub struct TaskReport {
    /// Of the file that it read.
    pub path: String,
    pub source: SourceId,
    pub data_files: Vec<DataFile>,
    pub counts: FittedCounts,
    /// What is wrong with the file. Any other error fails the stage.
    pub error: Option<Error>,
}

pub fn run_tasks(
    run: &Run,
    table: &TableName,
    schema: &SchemaRef,
    erased: Sieve,
    tasks: &[LoadTask],
) -> Result<Vec<TaskReport>> {
    let destination = run.lake.destination(table, schema, &[])?;
    let sized_tasks = tasks.iter().map(|task| (task.bytes(), task)).collect();
    run.engine.run(
        LoadFiles {
            destination,
            erased,
        },
        sized_tasks,
    )
}

/// The files that could not be loaded, by path.
pub fn failures(reports: &[TaskReport]) -> BTreeMap<String, Error> {
    let mut failures = BTreeMap::new();
    for report in reports {
        if let Some(error) = &report.error {
            failures.insert(report.path.clone(), error.clone());
        }
    }
    failures
}

#[derive(Serialize, Deserialize)]
pub struct LoadFiles {
    destination: Destination,
    erased: Sieve,
}

impl Stage for LoadFiles {
    const NAME: &'static str = "load";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let mut tasks = input.items::<LoadTask>()?;
        tasks.sort_by(|one, other| one.file.path.cmp(&other.file.path));
        for of_one_file in tasks.chunk_by(|one, other| one.file.path == other.file.path) {
            let container = OnceCell::new();
            for task in of_one_file {
                output.report(self.run_task(task, &container)?)?;
            }
        }
        Ok(())
    }
}

/// The first of a file's tasks opens it for all, as an archive may have to be unpacked.
type SharedContainer = OnceCell<Result<Container>>;

impl LoadFiles {
    fn run_task(&self, task: &LoadTask, container: &SharedContainer) -> Result<TaskReport> {
        let mut fitter = Fitter::new(
            &task.mapping,
            &self.destination,
            &self.erased,
            task.first_row(),
        );
        let written = self.write(task, container, &mut fitter);

        let mut report = TaskReport {
            path: task.file.path.clone(),
            source: task.mapping.source.clone(),
            data_files: Vec::new(),
            counts: fitter.counts,
            error: None,
        };
        // A file that changed meanwhile may look damaged, so the change is the error that counts.
        match check_unchanged(&task.file).and(written) {
            Ok(data_files) => report.data_files = data_files,
            Err(error) if error.kind == Kind::Input => report.error = Some(error),
            Err(error) => return Err(error.at(&task.file.path)),
        }
        Ok(report)
    }

    fn write(
        &self,
        task: &LoadTask,
        container: &SharedContainer,
        fitter: &mut Fitter,
    ) -> Result<Vec<DataFile>> {
        let mut writer = TableWriter::new(&self.destination, Some(task.mapping.source.clone()))?;
        transfer_rows(task, container, fitter, &mut writer)?;
        let data_files = writer.finish()?;

        let written = data_files.iter().map(|file| file.rows).sum::<u64>() + fitter.counts.erased;
        let read = fitter.counts.rows;
        let expected = task.rows.unwrap_or(read);
        if written != read || written != expected {
            return Err(Error::input(format!(
                "it should hold {expected} rows, and {written} were loaded"
            )));
        }
        Ok(data_files)
    }
}

fn transfer_rows(
    task: &LoadTask,
    container: &SharedContainer,
    fitter: &mut Fitter,
    writer: &mut TableWriter,
) -> Result<()> {
    let mut write_rows = |rows: Rows| writer.write_columns(&fitter.fit(&rows)?);
    let MemberPart::File(reading, piece) = &task.part else {
        return delta_source::read(&task.file, &mut write_rows);
    };

    let open = || storage::open_entry(&task.file.entry);
    let Some(row_groups) = reading.plain_row_groups(piece) else {
        let opened = container.get_or_init(|| reading.open(open()?));
        let container = opened.as_ref().map_err(Error::clone)?;
        return formats::read(container, reading, piece, &mut write_rows);
    };

    let parquet = ParquetFile::open(open()?)?;
    for index in row_groups {
        row_group::load(&parquet, index, fitter, writer)?;
    }
    Ok(())
}

/// The rows must belong to the content that was digested. On S3, each read already insists on that.
fn check_unchanged(file: &SourceFile) -> Result<()> {
    let location = &file.entry.location;
    if !matches!(location, Location::Local(_)) || file.is_delta_table() {
        return Ok(());
    }

    if storage::stat(location)?.is_some_and(|now| now.stamp != file.entry.stamp) {
        return Err(Error::retry(
            "it changed while it was being read; run again",
        ));
    }
    Ok(())
}
