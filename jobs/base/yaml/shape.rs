//! The keys that a mapping may have. The reader, the JSON Schemas and the reference pages all use these tables.

use serde_json::{Value, json};

#[derive(Clone, Copy)]
pub struct Key {
    pub name: &'static str,
    pub shape: Shape,
    pub doc: &'static str,
}

pub const fn key(name: &'static str, shape: Shape, doc: &'static str) -> Key {
    Key { name, shape, doc }
}

#[derive(Clone, Copy)]
pub enum Shape {
    Scalar,
    /// One scalar, or a list of them.
    Scalars,
    Flag,
    Choice(&'static [&'static str]),
    Section(&'static [Key]),
    /// A mapping whose keys the user chooses.
    Named(&'static Shape),
    List(&'static Shape),
    Either(&'static [Shape]),
    /// A list of rules and includes, which the schema defines once.
    Rules,
}

impl Shape {
    pub fn json_schema(&self) -> Value {
        // Any scalar may be written as `${var}`.
        let var = json!({"type": "string", "pattern": "\\$\\{"});
        match self {
            Shape::Scalar => json!({"type": ["string", "number", "boolean", "null"]}),
            Shape::Scalars => {
                Shape::Either(&[Shape::Scalar, Shape::List(&Shape::Scalar)]).json_schema()
            }
            Shape::Flag => json!({"anyOf": [{"type": "boolean"}, var]}),
            Shape::Choice(choices) => json!({"anyOf": [{"enum": choices}, var]}),
            Shape::Section(keys) => Shape::section_schema(keys),
            Shape::Named(shape) => {
                json!({"type": "object", "additionalProperties": shape.json_schema()})
            }
            Shape::List(shape) => json!({"type": "array", "items": shape.json_schema()}),
            Shape::Either(shapes) => {
                json!({"anyOf": shapes.iter().map(Shape::json_schema).collect::<Vec<_>>()})
            }
            Shape::Rules => json!({"$ref": "#/definitions/rules"}),
        }
    }

    pub fn section_schema(keys: &[Key]) -> Value {
        let described = |key: &Key| {
            let mut schema = key.shape.json_schema();
            schema["description"] = key.doc.into();
            (key.name.to_string(), schema)
        };
        let properties: serde_json::Map<String, Value> = keys.iter().map(described).collect();
        json!({"type": "object", "additionalProperties": false, "properties": properties})
    }
}
