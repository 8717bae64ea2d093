//! CSV copies of a gold table.

use std::sync::Arc;

use arrow::array::RecordBatch;

use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::sql_names;
use crate::base::values::in_zone;
use crate::engine::{RegionSets, Session};
use crate::lake::Snapshot;
use crate::run::{Exports, Run};

const MOST_SORT_COLUMNS: usize = 12;

pub struct CsvExport<'a> {
    pub run: &'a Run,
    pub table: Arc<Snapshot>,
    /// It has the table.
    pub session: Session<'a>,
    exports: Exports,
}

impl<'a> CsvExport<'a> {
    pub fn if_stale(run: &'a Run, name: &TableName) -> Result<Option<CsvExport<'a>>> {
        let Some(exports) = Exports::if_stale(run, name, &())? else {
            return Ok(None);
        };
        let table = run.open_existing(name)?;
        let session = run.session([&table], Vec::new(), &RegionSets::new())?;
        Ok(Some(CsvExport {
            run,
            table,
            session,
            exports,
        }))
    }

    /// Copies the table in the order of its first columns that are not nested.
    pub fn write_sorted(&mut self) -> Result<()> {
        let fields = self.table.schema.fields().iter();
        let sort_columns: Vec<&String> = fields
            .filter(|field| !field.data_type().is_nested())
            .map(|field| field.name())
            .take(MOST_SORT_COLUMNS)
            .collect();
        let mut sql = format!("select * from {}", self.table.name.sql());
        if !sort_columns.is_empty() {
            sql += &format!(" order by {}", sql_names(&sort_columns));
        }

        let plan = self.session.plan(&sql)?;
        self.exports
            .write(&self.file_name(), plan.schema().as_arrow(), |writer| {
                self.session
                    .stream(&plan, &mut |batch| writer.write(&batch))
            })
    }

    /// Copies the table in the order of its files' rows.
    pub fn write_as_stored(&mut self) -> Result<()> {
        let schema = in_zone(&self.table.schema, self.run.pipeline.zone);
        let files = self.table.contents();
        self.exports.write(&self.file_name(), &schema, |writer| {
            files.read(&schema, &mut |batch| writer.write(&batch))
        })
    }

    /// Writes another file beside the table's copy.
    pub fn write_batch(&mut self, file_name: &str, batch: &RecordBatch) -> Result<()> {
        self.exports
            .write(file_name, &batch.schema(), |writer| writer.write(batch))
    }

    pub fn finish(self) -> Result<()> {
        self.exports.finish()
    }

    fn file_name(&self) -> String {
        format!("{}.csv", self.table.name.name)
    }
}
