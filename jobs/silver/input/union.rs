//! The columns of several tables as one, and the type that several columns share.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use indexmap::IndexMap;

use crate::base::error::Result;
use crate::base::table_name::{SOURCE_TABLE, is_system_column};
use crate::base::values::{TEXT, widen};

/// Whether a column holds a whole number that a double would round. Asking may read it.
pub type WideIntegers<'a> = &'a dyn Fn(&str) -> Result<bool>;

/// By name, in the order that they first appear, with the system columns last.
pub fn united_schema(schemas: &[&Schema], is_wide: WideIntegers) -> Result<SchemaRef> {
    let source_table = Field::new(SOURCE_TABLE, TEXT, true);
    let mut by_name = IndexMap::from([(source_table.name(), vec![&source_table])]);
    for field in schemas.iter().flat_map(|schema| schema.fields()) {
        by_name.entry(field.name()).or_default().push(field);
    }

    let mut fields = Vec::new();
    for (name, namesakes) in by_name {
        fields.push(Field::new(name, common_type(&namesakes, is_wide)?, true));
    }
    fields.sort_by_key(|field| is_system_column(field.name()));
    Ok(Arc::new(Schema::new(fields)))
}

/// The narrowest type that holds every value, as in bronze. It is unknown if any of theirs is.
pub fn common_type(fields: &[&Field], is_wide: WideIntegers) -> Result<DataType> {
    let mut shared = DataType::Null;
    for field in fields {
        if field.data_type().is_null() {
            return Ok(DataType::Null);
        }
        shared = widen(&shared, field.data_type(), false);
    }

    if shared.is_floating() {
        for field in fields {
            if *field.data_type() == DataType::Int64 && is_wide(field.name())? {
                return Ok(TEXT);
            }
        }
    }
    Ok(shared)
}
