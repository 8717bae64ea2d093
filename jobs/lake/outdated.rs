//! Finds the data files of release 0.1 that should be written again.

use arrow::datatypes::{DataType, Field};

use super::data_file::DataFile;
use super::file_stats::INDEXED_COLUMNS;
use super::snapshot::Snapshot;
use crate::base::table_name::{Layer, SOURCE_ROW};

impl Snapshot {
    /// The files of release 0.1 whose statistics or folders could mislead another reader.
    pub fn misleading_files(&self) -> Vec<&DataFile> {
        let fields = self.schema.fields();
        let layer = self.name.layer;
        let was_safe = self.partition_by.is_empty()
            && fields.len() <= INDEXED_COLUMNS
            && fields.iter().all(|field| had_safe_bounds(layer, field));
        if was_safe {
            return Vec::new();
        }
        self.files
            .iter()
            .filter(|file| file.is_outdated())
            .collect()
    }
}

fn had_safe_bounds(layer: Layer, field: &Field) -> bool {
    let data_type = field.data_type();
    if layer == Layer::Bronze {
        // Bronze copied the bounds of all typed columns from their files.
        return data_type.is_string() || field.name() == SOURCE_ROW;
    }
    !data_type.is_floating() && !data_type.is_decimal() && !matches!(data_type, DataType::Struct(_))
}
