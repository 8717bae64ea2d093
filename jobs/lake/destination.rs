//! Where a stage writes its data files, and how it names them.

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

use super::catalog::Lake;
use super::delta_types::delta_schema;
use super::{lease, partitions};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::table_name::TableName;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Destination {
    pub location: Location,
    #[serde(with = "delta_schema")]
    pub schema: SchemaRef,
    /// Each file holds the rows of one value of these columns, and its description gives the value.
    pub partition_by: Vec<String>,
    /// Whether a file's path gives that value too, as Hive's folders.
    has_partition_folders: bool,
    pub run_id: String,
    /// The driver's marker file, by which an executor knows that it sees the same local lake.
    lease: Location,
}

impl Lake {
    /// For a table's files. Other readers expect its partitions in folders.
    pub fn destination(
        &self,
        table: &TableName,
        schema: &SchemaRef,
        partition_by: &[String],
    ) -> Result<Destination> {
        Ok(Destination {
            has_partition_folders: true,
            ..self.destination_at(self.write_location(table), schema, partition_by)?
        })
    }

    /// For scratch files, which only we read. Their partitions get no folders, as a value such as
    /// a source's name would make the key longer than some stores allow.
    pub fn destination_at(
        &self,
        location: Location,
        schema: &SchemaRef,
        partition_by: &[String],
    ) -> Result<Destination> {
        self.begin_writing()?;
        Ok(Destination {
            location,
            schema: schema.clone(),
            partition_by: partition_by.to_vec(),
            has_partition_folders: false,
            run_id: self.run_id.clone(),
            lease: lease::marker(&self.write_root(), &self.run_id),
        })
    }
}

impl Destination {
    pub(super) fn is_partitioned(&self) -> bool {
        !self.partition_by.is_empty()
    }

    /// Fails on an executor whose files the driver would not find.
    pub(super) fn check_visible(&self) -> Result<()> {
        if let Location::Local(marker) = &self.lease
            && !marker.exists()
        {
            return Err(Error::usage(format!(
                "this process cannot see the driver's lake at {}; put the lake on s3://, or on a \
                 file system that the driver and all executors mount at one path",
                self.location.full_name()
            )));
        }
        Ok(())
    }

    /// A path that no other file has, relative to the location.
    pub(super) fn new_file_path(&self, partition: &[Option<String>]) -> String {
        let mut folders = String::new();
        if self.has_partition_folders {
            for (column, value) in self.partition_by.iter().zip(partition) {
                folders += &partitions::folder(column, value.as_deref());
            }
        }
        let unique: u64 = rand::random();
        format!("{folders}part-{}-{unique:016x}.parquet", self.run_id)
    }
}
