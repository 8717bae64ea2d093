//! The stage that decodes source files and writes bronze's data files.

use std::ops::Range;

use arrow::array::{ArrayRef, RecordBatch};
use parquet::file::metadata::ColumnChunkMetaData;
use serde::{Deserialize, Serialize};

use super::delta_source;
use super::inspect::Part;
use super::listing::SourceFile;
use super::rows::{Fitter, Mapping};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::engine::{Input, Output, Stage};
use crate::formats::parquet::ParquetFile;
use crate::formats::{self, Rows};
use crate::lake::{ColumnData, DataFile, Destination, Extremes, TableWriter};
use crate::storage;

/// Smaller row groups are better merged. For larger ones, the columns that we add would take too much memory.
const COPIED_ROWS: Range<i64> = 10_000..2_200_000;

#[derive(Serialize, Deserialize)]
pub struct Task {
    pub file: SourceFile,
    pub part: Part,
    pub mapping: Mapping,
    pub rows: Option<u64>,
    pub bytes: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Loaded {
    pub file: String,
    pub source: String,
    pub files: Vec<DataFile>,
    pub rows: u64,
    pub unparsed: u64,
    pub nulls: Vec<u64>,
    pub error: Option<Error>,
}

#[derive(Serialize, Deserialize)]
pub struct Load(pub Destination);

impl Stage for Load {
    const NAME: &'static str = "load";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        for task in input.items::<Task>()? {
            let first_row = if let Part::File(_, piece) = &task.part {
                piece.first_row
            } else {
                0
            };
            let mut fitter = Fitter::new(&task.mapping, &self.0, first_row);
            let loaded = self.load(&task, &mut fitter);
            let (files, error) = match check_unchanged(&task.file).and(loaded) {
                Ok(files) => (files, None),
                Err(error) if error.kind == crate::base::error::Kind::Input => {
                    (Vec::new(), Some(error))
                }
                Err(error) => return Err(error.at(&task.file.name)),
            };
            let Fitter {
                rows,
                unparsed,
                nulls,
                ..
            } = fitter;
            output.report(Loaded {
                file: task.file.name,
                source: task.mapping.source.clone(),
                files,
                rows,
                unparsed,
                nulls,
                error,
            })?;
        }
        Ok(())
    }
}

/// The rows must belong to the content that was hashed. On S3, each read already insists on that.
fn check_unchanged(file: &SourceFile) -> Result<()> {
    let is_plain_local =
        matches!(file.entry.location, Location::Local(_)) && file.delta_version.is_none();
    match is_plain_local
        && storage::stat(&file.entry.location)?.is_some_and(|now| now.stamp != file.entry.stamp)
    {
        true => Err(Error::retry(
            "it changed while it was being read; run again",
        )),
        false => Ok(()),
    }
}

impl Load {
    fn load(&self, task: &Task, fitter: &mut Fitter) -> Result<Vec<DataFile>> {
        let mut writer = TableWriter::new(&self.0, Some(task.mapping.source.clone()))?;
        let mut write = |rows: Rows| writer.write_columns(&fitter.fit(&rows)?);
        match &task.part {
            Part::DeltaTable => delta_source::read(&task.file, &mut write)?,
            Part::File(reading, piece) => {
                match (
                    storage::open_entry(&task.file.entry)?,
                    reading.plain_row_groups(piece),
                ) {
                    (blob, None) => formats::read(blob, reading, piece, &mut write)?,
                    (blob, Some(groups)) => {
                        let parquet = ParquetFile::open(blob)?;
                        groups.into_iter().try_for_each(|group| {
                            self.load_row_group(&parquet, group, fitter, &mut writer)
                        })?;
                    }
                }
            }
        }
        let files = writer.finish()?;
        let written: u64 = files.iter().map(|file| file.rows).sum();
        if written != fitter.rows || task.rows.is_some_and(|expected| expected != written) {
            return Err(Error::input(format!(
                "it should hold {} rows, and {written} were loaded",
                task.rows.unwrap_or(fitter.rows)
            )));
        }
        Ok(files)
    }

    /// Copies the columns that already have the table's type. They are still decoded, to notice damage and to
    /// find their bounds, which the file may state wrongly.
    fn load_row_group(
        &self,
        parquet: &ParquetFile,
        index: usize,
        fitter: &mut Fitter,
        writer: &mut TableWriter,
    ) -> Result<()> {
        let (own, table) = (parquet.schema(), &self.0.schema);
        let group = parquet.fetch(index, &(0..own.fields().len()).collect::<Vec<_>>())?;
        let (metadata, leaves) = (group.metadata(), group.metadata().schema_descr());
        let mut chunks: Vec<Option<&ColumnChunkMetaData>> = vec![None; own.fields().len()];
        metadata
            .columns()
            .iter()
            .enumerate()
            .for_each(|(leaf, chunk)| chunks[leaves.get_column_root_idx(leaf)] = Some(chunk));
        let copyable = |position: usize| {
            let (source, data_type) = (
                fitter.source_position(position)?,
                table.field(position).data_type(),
            );
            chunks[source].filter(|chunk| {
                own.field(source).data_type() == data_type
                    && chunk.num_values() == metadata.num_rows()
                    && ColumnData::can_copy(chunk, data_type)
            })
        };
        let copied: Vec<Option<&ColumnChunkMetaData>> =
            (0..table.fields().len()).map(copyable).collect();
        let all_rows = 0..metadata.num_rows().max(0) as u64;
        let mut fit = |batch: RecordBatch| {
            fitter.fit(&Rows {
                len: batch.num_rows(),
                columns: batch.columns().to_vec(),
                unparsed: None,
            })
        };
        let rewritten = own.fields().len() - copied.iter().flatten().count();
        if !COPIED_ROWS.contains(&metadata.num_rows())
            || rewritten as i64 * metadata.num_rows() > 8_000_000
            || rewritten == own.fields().len()
        {
            return group.decode(all_rows, &mut |batch| writer.write_columns(&fit(batch)?));
        }

        let mut columns: Vec<(Vec<ArrayRef>, Extremes)> = vec![Default::default(); copied.len()];
        group.decode(all_rows, &mut |batch| {
            for ((array, chunk), (arrays, extremes)) in
                fit(batch)?.into_iter().zip(&copied).zip(&mut columns)
            {
                match chunk {
                    Some(_) => extremes.observe(&array),
                    None => arrays.push(array),
                }
            }
            Ok(())
        })?;
        let data = |(chunk, (arrays, extremes)): (Option<&ColumnChunkMetaData>, _)| match chunk {
            Some(chunk) => ColumnData::Encoded {
                bytes: group.bytes().clone(),
                chunk: Box::new(chunk.clone()),
                extremes,
            },
            None => ColumnData::Arrays(arrays),
        };
        writer.write_row_group(copied.into_iter().zip(columns).map(data).collect())
    }
}
