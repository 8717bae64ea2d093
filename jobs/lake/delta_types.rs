//! Arrow types in Delta's own JSON spelling, which is stable across releases of either.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef, TimeUnit};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::base::values::{ColumnType, INSTANT, TEXT, storable, type_name};

/// A storable type that is kept in a record.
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
        from_delta(&value)
            .map(|data_type| StoredType(storable(&data_type)))
            .ok_or_else(|| format!("unsupported type {value}"))
    }
}

pub fn to_delta(data_type: &DataType) -> Value {
    match data_type {
        DataType::Null => "void".into(),
        DataType::Int32 => "integer".into(),
        DataType::List(item) => {
            json!({"type": "array", "elementType": to_delta(item.data_type()), "containsNull": true})
        }
        DataType::Struct(fields) => {
            let field = |field: &Arc<Field>| json!({"name": field.name(), "type": to_delta(field.data_type()), "nullable": true, "metadata": {}});
            json!({"type": "struct", "fields": fields.iter().map(field).collect::<Vec<_>>()})
        }
        DataType::Map(entries, _) => {
            let pair = to_delta(entries.data_type());
            json!({"type": "map", "keyType": pair["fields"][0]["type"], "valueType": pair["fields"][1]["type"], "valueContainsNull": true})
        }
        other => type_name(other).into(),
    }
}

fn from_delta(value: &Value) -> Option<DataType> {
    let field = |name: &str, value: &Value| Some(Field::new(name, from_delta(value)?, true));
    Some(match value.as_str().or(value["type"].as_str())? {
        "void" => DataType::Null,
        "string" => TEXT,
        "binary" => DataType::Binary,
        "byte" => DataType::Int8,
        "short" => DataType::Int16,
        "integer" => DataType::Int32,
        "float" => DataType::Float32,
        "timestamp" => INSTANT.clone(),
        "timestamp_ntz" => DataType::Timestamp(TimeUnit::Microsecond, None),
        "array" => DataType::List(Arc::new(field("element", &value["elementType"])?)),
        "struct" => DataType::Struct(
            value["fields"]
                .as_array()?
                .iter()
                .map(|one| field(one["name"].as_str()?, &one["type"]))
                .collect::<Option<Fields>>()?,
        ),
        "map" => {
            let pair = vec![
                field("key", &value["keyType"])?,
                field("value", &value["valueType"])?,
            ];
            DataType::Map(
                Arc::new(Field::new(
                    "key_value",
                    DataType::Struct(pair.into()),
                    false,
                )),
                false,
            )
        }
        other => ColumnType::named(other).ok()?.data_type(chrono_tz::Tz::UTC),
    })
}

/// For `#[serde(with)]`, and for the log: a schema as a Delta struct.
pub mod delta_schema {
    use super::*;

    pub fn to_json(schema: &Schema) -> Value {
        to_delta(&DataType::Struct(schema.fields().clone()))
    }

    pub fn from_json(value: &Value) -> Option<SchemaRef> {
        let DataType::Struct(fields) = from_delta(value)? else {
            return None;
        };
        let fields = fields
            .iter()
            .map(|field| Field::new(field.name(), storable(field.data_type()), true));
        Some(Arc::new(Schema::new(fields.collect::<Fields>())))
    }

    pub fn serialize<S: serde::Serializer>(
        schema: &SchemaRef,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        to_json(schema).serialize(serializer)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(
        deserializer: D,
    ) -> Result<SchemaRef, D::Error> {
        from_json(&Value::deserialize(deserializer)?)
            .ok_or_else(|| serde::de::Error::custom("unsupported schema"))
    }
}
