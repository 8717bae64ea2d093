//! The Parquet types that the `parquet` crate would read wrongly if left to itself.

use std::sync::Arc;

use arrow::array::{AsArray, IntervalMonthDayNanoArray, RecordBatch};
use arrow::datatypes::{DataType, Field, IntervalMonthDayNano, IntervalUnit, Schema, SchemaRef};
use parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use parquet::schema::types::{ColumnDescPtr, SchemaDescPtr, SchemaDescriptor, Type};

use crate::base::error::{Error, Result};
use crate::base::values::{INSTANT, TEXT, with_leaves};

const INTERVAL_BYTES: i32 = 12;

/// The types to decode to, at any depth.
pub fn preferred_schema(default: &Schema, parquet: &SchemaDescriptor) -> SchemaRef {
    let mut leaves = parquet.columns().iter();
    let mut next_leaf = |default: &DataType| preferred_leaf_type(leaves.next(), default);

    let mut fields = Vec::new();
    for field in default.fields() {
        let data_type = match with_leaves(field.data_type(), &mut next_leaf) {
            DataType::Utf8 => TEXT,
            other => other,
        };
        fields.push(Field::clone(field).with_data_type(data_type));
    }
    Arc::new(Schema::new(fields))
}

fn preferred_leaf_type(leaf: Option<&ColumnDescPtr>, default: &DataType) -> DataType {
    match leaf {
        // Spark's INT96 is an instant, and as nanoseconds it overflows outside 1677 to 2262.
        Some(leaf) if leaf.physical_type() == PhysicalType::INT96 => INSTANT.clone(),
        Some(leaf) if is_enum(leaf) => DataType::Utf8,
        _ => default.clone(),
    }
}

fn is_enum(leaf: &ColumnDescPtr) -> bool {
    leaf.converted_type() == ConvertedType::ENUM
        || matches!(leaf.logical_type_ref(), Some(LogicalType::Enum))
}

/// The names of a file's INTERVAL columns. The crate drops their months, so they are read as bytes
/// and decoded here.
#[derive(Clone)]
pub struct IntervalColumns(Vec<String>);

impl IntervalColumns {
    pub fn find(schema: &SchemaDescriptor) -> Result<IntervalColumns> {
        let mut names = Vec::new();
        for leaf in schema.columns() {
            if leaf.converted_type() != ConvertedType::INTERVAL {
                continue;
            }
            let is_nested = leaf.path().parts().len() > 1 || leaf.max_rep_level() > 0;
            if is_nested {
                return Err(Error::input(format!(
                    "{} is an INTERVAL inside a list or struct, whose months cannot be read; write \
                     it as text",
                    leaf.path()
                )));
            }
            names.push(leaf.name().to_string());
        }
        Ok(IntervalColumns(names))
    }

    fn contains(&self, column: &str) -> bool {
        self.0.iter().any(|name| name == column)
    }

    /// The schema to give the crate, in which these columns are plain bytes.
    pub fn as_plain_bytes(&self, written: SchemaDescPtr) -> Result<SchemaDescPtr> {
        if self.0.is_empty() {
            return Ok(written);
        }

        let mut fields = written.root_schema().get_fields().to_vec();
        for field in &mut fields {
            if self.contains(field.name()) {
                *field = Arc::new(plain_bytes(field)?);
            }
        }
        let root = Type::group_type_builder(written.name())
            .with_fields(fields)
            .build()
            .map_err(Error::unreadable)?;
        Ok(Arc::new(SchemaDescriptor::new(Arc::new(root))))
    }

    /// The schema of what [`Self::decode`] gives.
    pub fn decoded_schema(&self, as_bytes: &Schema) -> SchemaRef {
        let mut fields = Vec::new();
        for field in as_bytes.fields() {
            let mut field = Field::clone(field);
            if self.contains(field.name()) {
                field.set_data_type(DataType::Interval(IntervalUnit::MonthDayNano));
            }
            fields.push(field);
        }
        Arc::new(Schema::new(fields))
    }

    pub fn decode(&self, batch: RecordBatch) -> Result<RecordBatch> {
        if self.0.is_empty() || batch.num_columns() == 0 {
            return Ok(batch);
        }

        let (as_bytes, mut columns, _rows) = batch.into_parts();
        for (field, column) in as_bytes.fields().iter().zip(&mut columns) {
            if self.contains(field.name())
                && let Some(bytes) = column.as_fixed_size_binary_opt()
            {
                let intervals: IntervalMonthDayNanoArray = bytes.iter().map(interval).collect();
                *column = Arc::new(intervals);
            }
        }
        RecordBatch::try_new(self.decoded_schema(&as_bytes), columns).map_err(Error::unreadable)
    }
}

fn plain_bytes(interval: &Type) -> Result<Type> {
    Type::primitive_type_builder(interval.name(), PhysicalType::FIXED_LEN_BYTE_ARRAY)
        .with_repetition(interval.get_basic_info().repetition())
        .with_length(INTERVAL_BYTES)
        .build()
        .map_err(Error::unreadable)
}

/// Months, days and milliseconds, each in four bytes.
fn interval(bytes: Option<&[u8]>) -> Option<IntervalMonthDayNano> {
    let ([months, days, milliseconds], _) = bytes?.as_chunks::<4>() else {
        return None;
    };
    let nanoseconds = i64::from(u32::from_le_bytes(*milliseconds)) * 1_000_000;
    Some(IntervalMonthDayNano::new(
        i32::from_le_bytes(*months),
        i32::from_le_bytes(*days),
        nanoseconds,
    ))
}
