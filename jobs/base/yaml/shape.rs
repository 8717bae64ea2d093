//! The keys that a mapping may have. The reader, the JSON Schemas and the reference pages all use
//! these tables.

use serde_json::{Value, json};

#[derive(Clone, Copy)]
pub struct Key {
    pub name: &'static str,
    pub shape: Shape,
    pub doc: &'static str,
    conflict_hint: Option<ConflictHint>,
}

/// What to tell a user who gives a key together with another that excludes it.
#[derive(Clone, Copy)]
struct ConflictHint {
    other_key: &'static str,
    advice: &'static str,
}

pub const fn key(name: &'static str, shape: Shape, doc: &'static str) -> Key {
    Key {
        name,
        shape,
        doc,
        conflict_hint: None,
    }
}

impl Key {
    /// Adds `advice` to the refusal of a mapping that has both this key and `other_key`. One key of
    /// the two is enough to carry it.
    pub const fn with_conflict_hint(
        mut self,
        other_key: &'static str,
        advice: &'static str,
    ) -> Key {
        self.conflict_hint = Some(ConflictHint { other_key, advice });
        self
    }

    pub(super) fn advice_on_conflict_with(&self, other: &Key) -> Option<&'static str> {
        let hint = self.conflict_hint?;
        (hint.other_key == other.name).then_some(hint.advice)
    }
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
                let schemas: Vec<Value> = shapes.iter().map(Shape::json_schema).collect();
                json!({"anyOf": schemas})
            }
            Shape::Rules => json!({"$ref": "#/definitions/rules"}),
        }
    }

    pub fn section_schema(keys: &[Key]) -> Value {
        let mut properties = serde_json::Map::new();
        for key in keys {
            let mut schema = key.shape.json_schema();
            schema["description"] = key.doc.into();
            properties.insert(key.name.to_string(), schema);
        }
        json!({"type": "object", "additionalProperties": false, "properties": properties})
    }
}
