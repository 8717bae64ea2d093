//! The Parquet types that the `parquet` crate would read wrongly if left to itself.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, IntervalMonthDayNanoArray, RecordBatch};
use arrow::datatypes::{
    DataType, Field, Fields, IntervalMonthDayNano, IntervalUnit, Schema, SchemaRef,
};
use parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use parquet::schema::types::{ColumnDescPtr, SchemaDescPtr, SchemaDescriptor, Type};

use crate::base::error::{Error, Result};
use crate::base::values::{INSTANT, TEXT, with_leaves};

const INTERVAL_BYTES: i32 = 12;

/// The types to decode to, at any depth.
pub fn preferred_schema(default: &Schema, parquet: &SchemaDescriptor) -> SchemaRef {
    let mut leaves = parquet.columns().iter();
    let mut preferred_leaf = |default: &DataType| match leaves.next() {
        // Spark's INT96 is an instant, and as nanoseconds it overflows outside 1677 to 2262.
        Some(leaf) if leaf.physical_type() == PhysicalType::INT96 => INSTANT.clone(),
        Some(leaf) if is_enum(leaf) => DataType::Utf8,
        _ => default.clone(),
    };
    let fields = default.fields().iter().map(|field| {
        let data_type = match with_leaves(field.data_type(), &mut preferred_leaf) {
            DataType::Utf8 => TEXT,
            other => other,
        };
        Field::clone(field).with_data_type(data_type)
    });
    Arc::new(Schema::new(fields.collect::<Fields>()))
}

fn is_enum(leaf: &ColumnDescPtr) -> bool {
    leaf.converted_type() == ConvertedType::ENUM
        || matches!(leaf.logical_type_ref(), Some(LogicalType::Enum))
}

/// The names of a file's INTERVAL columns. The crate drops their months, so they are read as bytes and decoded here.
#[derive(Clone, Default)]
pub struct Intervals(Vec<String>);

impl Intervals {
    /// Also gives the schema in which those columns are plain bytes.
    pub fn find(schema: SchemaDescPtr) -> Result<(SchemaDescPtr, Intervals)> {
        let mut names = Vec::new();
        for leaf in schema
            .columns()
            .iter()
            .filter(|leaf| leaf.converted_type() == ConvertedType::INTERVAL)
        {
            if leaf.path().parts().len() > 1 || leaf.max_rep_level() > 0 {
                return Err(Error::input(format!(
                    "{} is an INTERVAL inside a list or struct, whose months cannot be read; write it as text",
                    leaf.path()
                )));
            }
            names.push(leaf.name().to_string());
        }
        if names.is_empty() {
            return Ok((schema, Intervals::default()));
        }

        let mut fields = schema.root_schema().get_fields().to_vec();
        for field in fields
            .iter_mut()
            .filter(|field| names.iter().any(|name| name == field.name()))
        {
            let bytes =
                Type::primitive_type_builder(field.name(), PhysicalType::FIXED_LEN_BYTE_ARRAY)
                    .with_repetition(field.get_basic_info().repetition())
                    .with_length(INTERVAL_BYTES);
            *field = Arc::new(bytes.build().map_err(Error::unreadable)?);
        }
        let root = Type::group_type_builder(schema.name())
            .with_fields(fields)
            .build()
            .map_err(Error::unreadable)?;
        Ok((
            Arc::new(SchemaDescriptor::new(Arc::new(root))),
            Intervals(names),
        ))
    }

    pub fn schema(&self, as_bytes: &Schema) -> SchemaRef {
        let fields = as_bytes
            .fields()
            .iter()
            .map(|field| match self.0.contains(field.name()) {
                true => Field::clone(field)
                    .with_data_type(DataType::Interval(IntervalUnit::MonthDayNano)),
                false => Field::clone(field),
            });
        Arc::new(Schema::new(fields.collect::<Fields>()))
    }

    pub fn decode(&self, batch: RecordBatch) -> Result<RecordBatch> {
        if self.0.is_empty() {
            return Ok(batch);
        }
        let columns =
            batch
                .schema_ref()
                .fields()
                .iter()
                .zip(batch.columns())
                .map(|(field, column)| {
                    match column
                        .as_fixed_size_binary_opt()
                        .filter(|_| self.0.contains(field.name()))
                    {
                        Some(bytes) => Arc::new(IntervalMonthDayNanoArray::from_iter(
                            bytes.iter().map(interval),
                        )) as ArrayRef,
                        None => column.clone(),
                    }
                });
        RecordBatch::try_new(self.schema(batch.schema_ref()), columns.collect())
            .map_err(Error::unreadable)
    }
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
