//! A table for SQL. It is DataFusion's stock Parquet scan, which Ballista can ship and slice; Delta's own cannot be.

use std::sync::Arc;

use arrow::array::BooleanArray;
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use chrono_tz::Tz;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{DFSchema, ScalarValue, Statistics};
use datafusion::config::TableParquetOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result as PlanResult;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::expr_rewriter::unnormalize_cols;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_optimizer::pruning::PruningPredicateBuilder;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use super::partitions;
use super::read::Files;
use super::skipping::FileBounds;
use super::snapshot::DataFile;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::values::in_zone;
use crate::storage;

impl Files {
    pub fn provider(self, zone: Tz) -> Arc<dyn TableProvider> {
        Arc::new(Scan {
            schema: in_zone(&self.schema, zone),
            table: self,
        })
    }

    /// A table with no rows, for planning before there is data.
    pub fn empty(schema: SchemaRef) -> Files {
        Files {
            location: Location::Local("/".into()),
            schema,
            partition_by: Vec::new(),
            files: Vec::new(),
        }
    }
}

#[derive(Debug)]
struct Scan {
    table: Files,
    schema: SchemaRef,
}

impl Scan {
    /// Which files may hold a row that passes the filters.
    fn may_match(
        &self,
        session: &dyn Session,
        filters: &[Expr],
        bounds: &FileBounds,
    ) -> BooleanArray {
        let pruned = conjunction(unnormalize_cols(filters.iter().cloned())).and_then(|filter| {
            let schema = DFSchema::try_from(self.schema.clone()).ok()?;
            let filter = session.create_physical_expr(filter, &schema).ok()?;
            PruningPredicateBuilder::new()
                .with_file_schema(self.schema.clone())
                .build(filter)?
                .prune(bounds)
                .ok()
        });
        pruned
            .unwrap_or_else(|| vec![true; self.table.files.len()])
            .into()
    }

    fn file_groups(
        &self,
        files: &[&DataFile],
        partition_fields: &[FieldRef],
        groups: usize,
    ) -> Result<Vec<FileGroup>> {
        let files = files.iter().map(|file| {
            let mut scanned = PartitionedFile::new("", file.size);
            scanned.object_meta.location =
                storage::object_path(&self.table.location.join(&file.path))?;
            for field in partition_fields {
                let value = partitions::from_log(
                    file.partition.get(field.name()).unwrap_or(&None),
                    field.data_type(),
                )?;
                scanned
                    .partition_values
                    .push(ScalarValue::try_from_array(&value, 0)?);
            }
            Ok(scanned)
        });
        Ok(FileGroup::new(files.collect::<Result<_>>()?).split_files(groups))
    }
}

#[async_trait::async_trait]
impl TableProvider for Scan {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// Filters only skip files here; the plan still applies them to the rows.
    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> PlanResult<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        columns: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let columns = columns
            .cloned()
            .unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let wanted = Arc::new(self.schema.project(&columns)?);
        let bounds = FileBounds::new(&self.schema, &self.table.partition_by, &self.table.files);
        let kept = self.may_match(session, filters, &bounds);
        let files: Vec<&DataFile> = kept
            .values()
            .set_indices()
            .map(|index| &self.table.files[index])
            .collect();
        if files.is_empty() {
            return Ok(Arc::new(EmptyExec::new(wanted)));
        }

        let (partition_fields, stored): (Vec<_>, Vec<_>) = self
            .schema
            .fields()
            .iter()
            .cloned()
            .partition(|field| self.table.partition_by.contains(field.name()));
        let groups = self.file_groups(
            &files,
            &partition_fields,
            session.config().target_partitions(),
        )?;
        // The scan puts partition columns last.
        let layout = TableSchema::builder(Arc::new(Schema::new(stored)))
            .with_table_partition_cols(partition_fields)
            .build();
        let positions = wanted
            .fields()
            .iter()
            .map(|field| layout.table_schema().index_of(field.name()))
            .collect::<Result<Vec<_>, _>>()?;

        let mut statistics = Statistics::new_unknown(layout.table_schema());
        statistics.num_rows = Precision::Inexact(files.iter().map(|file| file.rows as usize).sum());
        statistics.total_byte_size =
            Precision::Inexact(files.iter().map(|file| file.size as usize * 4).sum());
        for (field, position) in wanted.fields().iter().zip(&positions) {
            statistics.column_statistics[*position] = bounds.estimate(field.name(), &kept);
        }

        // Spark's OPTIMIZE rewrites instants as INT96, which would read as zone-less nanoseconds.
        let mut options = TableParquetOptions::default();
        options.global.coerce_int96 = Some("us".into());
        options.global.coerce_int96_tz = Some("UTC".into());
        let source = ParquetSource::new(layout).with_table_parquet_options(options);

        let store = match &self.table.location {
            Location::S3 { bucket, .. } => ObjectStoreUrl::parse(format!("s3://{bucket}"))?,
            _ => ObjectStoreUrl::local_filesystem(),
        };
        let scan = FileScanConfigBuilder::new(store, Arc::new(source))
            .with_file_groups(groups)
            .with_statistics(statistics);
        Ok(DataSourceExec::from_data_source(
            scan.with_projection_indices(Some(positions))?
                .with_limit(limit)
                .build(),
        ))
    }
}
