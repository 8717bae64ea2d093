//! A table as Glue holds it, in Hive's terms.

use arrow::datatypes::{DataType, Fields};
use serde_json::{Value, json};

use crate::base::text::normalise;
use crate::lake::Snapshot;

const LONGEST_COMMENT: usize = 255;
const LONGEST_DESCRIPTION: usize = 2048;

/// Glue's `TableInput`. Athena goes by `table_type`, and Spark by its own parameters and the `path`.
/// Both read the columns from the log, so those here are for people and for Lake Formation.
pub fn table_input(table: &Snapshot) -> Value {
    let descriptions = &table.state.descriptions;
    let location = table.location.full_name();
    let columns = table.schema.fields().iter().map(|field| {
        let mut column = json!({"Name": field.name(), "Type": hive_type(field.data_type())});
        if let Some(text) = descriptions.columns.get(&normalise(field.name())) {
            column["Comment"] = one_line(text, LONGEST_COMMENT).into();
        }
        column
    });

    let mut input = json!({
        "Name": table.name.name,
        "TableType": "EXTERNAL_TABLE",
        "Parameters": {
            "EXTERNAL": "TRUE",
            "table_type": "DELTA",
            "spark.sql.sources.provider": "delta",
            "spark.sql.sources.schema": r#"{"type":"struct","fields":[]}"#,
            "spark.sql.partitionProvider": "catalog",
        },
        "StorageDescriptor": {
            "Columns": columns.collect::<Value>(),
            "Location": location,
            "InputFormat": "org.apache.hadoop.mapred.SequenceFileInputFormat",
            "OutputFormat": "org.apache.hadoop.hive.ql.io.HiveSequenceFileOutputFormat",
            "SerdeInfo": {
                "SerializationLibrary": "org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe",
                "Parameters": {"path": location, "serialization.format": "1"},
            },
        },
    });
    if let Some(text) = &descriptions.table {
        input["Description"] = one_line(text, LONGEST_DESCRIPTION).into();
    }
    input
}

fn one_line(text: &str, most_bytes: usize) -> String {
    let line = Vec::from_iter(text.split_whitespace()).join(" ");
    line[..line.floor_char_boundary(most_bytes)].into()
}

fn hive_type(data_type: &DataType) -> String {
    match data_type {
        DataType::Boolean => "boolean".into(),
        DataType::Int8 => "tinyint".into(),
        DataType::Int16 => "smallint".into(),
        DataType::Int32 => "int".into(),
        DataType::Int64 => "bigint".into(),
        DataType::Float32 => "float".into(),
        DataType::Float64 => "double".into(),
        DataType::Decimal128(precision, scale) => format!("decimal({precision},{scale})"),
        DataType::Date32 => "date".into(),
        DataType::Timestamp(..) => "timestamp".into(),
        DataType::List(item) => format!("array<{}>", hive_type(item.data_type())),
        // Hive cannot quote a field's name, and its clients refuse a table whose types do not parse.
        DataType::Struct(fields) if fields.iter().all(|field| is_plain(field.name())) => {
            let parts = fields.iter().zip(hive_types(fields));
            let parts = parts.map(|(field, hive_type)| format!("{}:{hive_type}", field.name()));
            format!("struct<{}>", Vec::from_iter(parts).join(","))
        }
        DataType::Map(entries, _) => match entries.data_type() {
            DataType::Struct(pair) => format!("map<{}>", hive_types(pair).join(",")),
            _ => "string".into(),
        },
        other if other.is_binary() => "binary".into(),
        _ => "string".into(),
    }
}

fn is_plain(name: &str) -> bool {
    !name.is_empty()
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

fn hive_types(fields: &Fields) -> Vec<String> {
    fields
        .iter()
        .map(|field| hive_type(field.data_type()))
        .collect()
}
