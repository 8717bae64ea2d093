//! A gold table that is being exported, and its copies as CSV.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::logical_expr::LogicalPlan;

use crate::base::error::Result;
use crate::base::table_name::TableName;
use crate::base::text::sql_names;
use crate::base::values::in_zone;
use crate::engine::Session;
use crate::lake::Snapshot;
use crate::pipeline::GoldExport;
use crate::run::{Exports, Run};

const MOST_SORT_COLUMNS: usize = 12;

pub struct TableExport<'a> {
    pub run: &'a Run,
    pub table: Arc<Snapshot>,
    /// It has the table, with its sensitive values hidden.
    pub session: Session<'a>,
    pub(super) exports: Exports,
}

impl<'a> TableExport<'a> {
    pub fn if_stale(
        run: &'a Run,
        name: &TableName,
        settings: &GoldExport,
    ) -> Result<Option<TableExport<'a>>> {
        let layers = Vec::from_iter(settings.geojson.iter().map(|it| it.layer.clone()));
        let is_csv_alone = settings.fixed_width.is_none() && layers.is_empty() && settings.csv;
        // CSV alone has the marker that it has in released lakes.
        let wanted = Some((settings, run.region_set_digests(&layers)?)).filter(|_| !is_csv_alone);
        let Some(exports) = Exports::if_stale(run, name, &wanted)? else {
            return Ok(None);
        };
        let table = run.open_existing(name)?;
        let session = run.discreet_session([&table])?;
        Ok(Some(TableExport {
            run,
            table,
            session,
            exports,
        }))
    }

    /// The rows that meet a SQL condition, in the order of the first columns that are not nested.
    pub(super) fn sorted(&self, condition: &str) -> Result<LogicalPlan> {
        let fields = self.table.schema.fields().iter();
        let sort_columns: Vec<&String> = fields
            .filter(|field| !field.data_type().is_nested())
            .map(|field| field.name())
            .take(MOST_SORT_COLUMNS)
            .collect();
        let mut sql = format!("select * from {} where {condition}", self.table.name.sql());
        if !sort_columns.is_empty() {
            sql += &format!(" order by {}", sql_names(&sort_columns));
        }

        Ok(self.session.plan(&sql)?)
    }

    pub fn write_sorted(&mut self) -> Result<()> {
        let plan = self.sorted("true")?;
        self.exports
            .write(&self.file_name("csv"), plan.schema().as_arrow(), |writer| {
                self.session
                    .stream(&plan, &mut |batch| writer.write(&batch))
            })
    }

    /// Copies the table in the order of its files' rows.
    pub fn write_as_stored(&mut self) -> Result<()> {
        let schema = in_zone(&self.table.schema, self.run.pipeline.zone);
        let files = self.table.contents();
        self.exports
            .write(&self.file_name("csv"), &schema, |writer| {
                files.read(&schema, &mut |batch| writer.write(&batch))
            })
    }

    /// Writes another file beside the table's copy.
    pub fn write_batch(&mut self, file_name: &str, batch: &RecordBatch) -> Result<()> {
        self.exports
            .write(file_name, &batch.schema(), |writer| writer.write(batch))
    }

    pub fn finish(self) -> Result<()> {
        let copies = ["csv", "txt", "layout.csv", "geojson"].map(|ending| self.file_name(ending));
        self.exports.finish(&copies)
    }

    pub(super) fn file_name(&self, ending: &str) -> String {
        format!("{}.{ending}", self.table.name.name)
    }
}
