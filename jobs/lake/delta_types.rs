//! Arrow types in Delta's own JSON spelling, which is stable across releases of either.
//!
//! The Delta kernel spells and reads the plain types, with `Null` as `void`. The nested ones are
//! put together here, as the kernel's conversions of them would not give the same:
//! - It writes a field's Arrow metadata and nullability. We write every field bare and nullable.
//! - It refuses fields whose names differ only in case. We rename them as we read, and it is for
//!   the commit to refuse such a schema, in words for the user.
//! - It reads a variant as a struct, which we would then write back as one.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields};
use deltalake::kernel::engine::arrow_conversion::{TryFromArrow, TryFromKernel};
use deltalake::kernel::{DataType as KernelType, PrimitiveType};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::base::values::{storable, type_name};

/// A storable type that is kept in a table's state.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(into = "Value", try_from = "Value")]
pub struct StoredType(pub DataType);

impl From<StoredType> for Value {
    fn from(stored: StoredType) -> Value {
        to_delta(&stored.0)
    }
}

impl TryFrom<Value> for StoredType {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match from_delta(&value) {
            Some(data_type) => Ok(StoredType(storable(&data_type))),
            None => Err(format!("unsupported type {value}")),
        }
    }
}

fn to_delta(data_type: &DataType) -> Value {
    match data_type {
        DataType::List(item) => json!({
            "type": "array",
            "elementType": to_delta(item.data_type()),
            "containsNull": true,
        }),
        DataType::Struct(fields) => {
            let fields: Vec<Value> = fields.iter().map(field_to_delta).collect();
            json!({"type": "struct", "fields": fields})
        }
        DataType::Map(entries, _) => {
            let pair = &to_delta(entries.data_type())["fields"];
            json!({
                "type": "map",
                "keyType": pair[0]["type"],
                "valueType": pair[1]["type"],
                "valueContainsNull": true,
            })
        }
        plain => plain_to_delta(plain),
    }
}

fn field_to_delta(field: &FieldRef) -> Value {
    json!({
        "name": field.name(),
        "type": to_delta(field.data_type()),
        "nullable": true,
        "metadata": {},
    })
}

fn plain_to_delta(data_type: &DataType) -> Value {
    match KernelType::try_from_arrow(&storable(data_type)) {
        Ok(kernel_type) => json!(kernel_type),
        // A decimal that Delta cannot hold, which the commit refuses by this name.
        Err(_) => type_name(data_type).into(),
    }
}

/// The result is not yet [`storable`].
fn from_delta(value: &Value) -> Option<DataType> {
    match value["type"].as_str() {
        Some("array") => {
            let item = field_from_delta("element", &value["elementType"])?;
            Some(DataType::List(Arc::new(item)))
        }
        Some("struct") => {
            let mut fields = Vec::new();
            for field in value["fields"].as_array()? {
                fields.push(field_from_delta(field["name"].as_str()?, &field["type"])?);
            }
            Some(DataType::Struct(fields.into()))
        }
        Some("map") => {
            let pair = Fields::from(vec![
                field_from_delta("key", &value["keyType"])?,
                field_from_delta("value", &value["valueType"])?,
            ]);
            let entries = Field::new_struct("key_value", pair, false);
            Some(DataType::Map(Arc::new(entries), false))
        }
        _ => plain_from_delta(value),
    }
}

fn field_from_delta(name: &str, data_type: &Value) -> Option<Field> {
    Some(Field::new(name, from_delta(data_type)?, true))
}

fn plain_from_delta(value: &Value) -> Option<DataType> {
    let kernel_type = KernelType::Primitive(PrimitiveType::deserialize(value).ok()?);
    let data_type = DataType::try_from_kernel(&kernel_type).ok()?;

    // The kernel reads an interval as an integer. We take only what we would write back the same.
    let written_back = KernelType::try_from_arrow(&storable(&data_type)).ok()?;
    (written_back == kernel_type).then_some(data_type)
}

/// For `#[serde(with)]`, and for the log: a schema as a Delta struct.
pub mod delta_schema {
    use std::sync::Arc;

    use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};
    use serde_json::Value;

    use super::{from_delta, to_delta};
    use crate::base::values::storable;

    pub fn to_json(schema: &Schema) -> Value {
        to_delta(&DataType::Struct(schema.fields().clone()))
    }

    pub fn from_json(value: &Value) -> Option<SchemaRef> {
        let DataType::Struct(fields) = from_delta(value)? else {
            return None;
        };
        let fields: Fields = fields
            .iter()
            .map(|field| Field::new(field.name(), storable(field.data_type()), true))
            .collect();
        Some(Arc::new(Schema::new(fields)))
    }

    pub fn serialize<S: Serializer>(schema: &SchemaRef, serializer: S) -> Result<S::Ok, S::Error> {
        to_json(schema).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SchemaRef, D::Error> {
        from_json(&Value::deserialize(deserializer)?)
            .ok_or_else(|| serde::de::Error::custom("unsupported schema"))
    }
}

#[cfg(test)]
mod tests {
    use arrow::datatypes::TimeUnit;

    use super::*;
    use crate::base::values::{INSTANT, TEXT};

    /// These spellings are in lakes and in fingerprints, so no release of the kernel may move them.
    #[test]
    fn each_plain_type_keeps_its_spelling() {
        let spellings = [
            ("void", DataType::Null),
            ("string", TEXT),
            ("binary", DataType::Binary),
            ("boolean", DataType::Boolean),
            ("byte", DataType::Int8),
            ("short", DataType::Int16),
            ("integer", DataType::Int32),
            ("long", DataType::Int64),
            ("float", DataType::Float32),
            ("double", DataType::Float64),
            ("decimal(38,2)", DataType::Decimal128(38, 2)),
            ("date", DataType::Date32),
            ("timestamp", INSTANT.clone()),
            (
                "timestamp_ntz",
                DataType::Timestamp(TimeUnit::Microsecond, None),
            ),
        ];
        for (spelling, data_type) in spellings {
            assert_eq!(to_delta(&data_type), spelling);
            assert_eq!(json!(spelling).try_into(), Ok(StoredType(data_type)));
        }
    }

    #[test]
    fn nested_types_come_back_as_they_were_spelled() {
        let list = json!({"type": "array", "elementType": "string", "containsNull": true});
        let map = json!({
            "type": "map", "keyType": "long", "valueType": list, "valueContainsNull": true,
        });
        let field = json!({"name": "m", "type": map, "nullable": true, "metadata": {}});
        let spelling = json!({"type": "struct", "fields": [field]});

        let stored = StoredType::try_from(spelling.clone()).unwrap();
        assert_eq!(Value::from(stored).to_string(), spelling.to_string());
    }

    #[test]
    fn types_that_we_could_not_write_back_are_refused() {
        for spelling in ["variant", "interval day to second", "timestamp_nanos"] {
            assert_eq!(from_delta(&json!(spelling)), None);
        }
    }
}
