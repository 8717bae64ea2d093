//! Spark's functions and operators, one file a family.
//!
//! To add one, give it a line in its family's `FUNCTIONS`: a kernel, a definition in Spark SQL, or
//! a function that plans it. Then add cases to `tests/spark/cases`, and record Spark's answers.

mod aggregates;
mod arithmetic;
mod arrays;
mod conditionals;
mod conversions;
mod dates;
mod encodings;
mod from_json;
mod generators;
mod hashes;
mod higher_order;
mod intervals;
mod json;
mod json_options;
mod logic;
mod maps;
mod maths;
mod number_formats;
mod printf;
mod refusals;
mod regexes;
mod rounding;
mod sequences;
mod statistics;
mod structs;
mod text;
mod time_text;
mod timestamps;
mod to_json;
mod urls;
mod windows;

use std::sync::LazyLock;

pub use self::refusals::REFUSALS;
use super::planner::function::{Family, Function, Functions, Role};

const fn scalar(title: &'static str, functions: &'static [Function]) -> Family {
    Family {
        title,
        role: Role::Scalar,
        functions,
    }
}

/// Those of one title stand together.
pub const FAMILIES: &[Family] = &[
    scalar("Conditions", logic::FUNCTIONS),
    scalar("Conditions", conditionals::FUNCTIONS),
    scalar("Numbers", arithmetic::FUNCTIONS),
    scalar("Numbers", maths::FUNCTIONS),
    scalar("Numbers", rounding::FUNCTIONS),
    scalar("Text", text::FUNCTIONS),
    scalar("Text", regexes::FUNCTIONS),
    scalar("Text", printf::FUNCTIONS),
    scalar("Text", urls::FUNCTIONS),
    scalar("Conversions", conversions::FUNCTIONS),
    scalar("Conversions", number_formats::FUNCTIONS),
    scalar("Conversions", encodings::FUNCTIONS),
    scalar("Hashes", hashes::FUNCTIONS),
    scalar("Dates and times", dates::FUNCTIONS),
    scalar("Dates and times", timestamps::FUNCTIONS),
    scalar("Dates and times", time_text::FUNCTIONS),
    scalar("Dates and times", intervals::FUNCTIONS),
    scalar("Arrays, maps and structs", arrays::FUNCTIONS),
    scalar("Arrays, maps and structs", sequences::FUNCTIONS),
    scalar("Arrays, maps and structs", structs::FUNCTIONS),
    scalar("Arrays, maps and structs", maps::FUNCTIONS),
    scalar("Arrays, maps and structs", higher_order::FUNCTIONS),
    scalar("JSON", json::FUNCTIONS),
    scalar("JSON", from_json::FUNCTIONS),
    scalar("JSON", to_json::FUNCTIONS),
    Family {
        title: "Aggregates",
        role: Role::Aggregate,
        functions: aggregates::FUNCTIONS,
    },
    Family {
        title: "Aggregates",
        role: Role::Aggregate,
        functions: statistics::FUNCTIONS,
    },
    Family {
        title: "Windows",
        role: Role::Window,
        functions: windows::FUNCTIONS,
    },
    Family {
        title: "Generators",
        role: Role::Generator,
        functions: generators::FUNCTIONS,
    },
];

pub static FUNCTIONS: LazyLock<Functions> = LazyLock::new(|| Functions::new(FAMILIES, REFUSALS));

/// What each family's file starts with.
mod prelude {
    pub use arrow::array::{Array, ArrayRef, AsArray};
    pub use datafusion::error::Result as PlanResult;

    pub use crate::base::error::{Error, Result};
    pub use crate::base::spark_sql::SparkType;
    pub use crate::base::text::shown;
    pub use crate::engine::spark::kernels::batch::{Batch, Remembered};
    pub use crate::engine::spark::kernels::columns::overflow;
    pub use crate::engine::spark::planner::function::{
        Function, alias, from_syntax, kernel, planned, sql, trying,
    };
    pub use crate::engine::spark::planner::{Planner, Typed, mistyped, refused};
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::spark_sql::parse_expression;
    use crate::engine::spark::planner::function::Definition;

    #[test]
    fn each_function_of_spark_is_defined_or_refused_by_name() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/spark/functions.txt");
        let listed = std::fs::read_to_string(path).unwrap();
        let are_syntax = ["cast", "extract", "when"];

        let mut names: Vec<&str> = listed.split_whitespace().collect();
        assert!(names.len() > 400);
        names.retain(|name| FUNCTIONS.role(name).is_none() && FUNCTIONS.refusal(name).is_none());
        assert_eq!(names, are_syntax);
    }

    #[test]
    fn every_definition_can_be_read_and_none_is_also_refused() {
        for Function(text, definition) in FAMILIES.iter().flat_map(|family| family.functions) {
            let name = match text.split('(').next().unwrap() {
                "" => text,
                name => name,
            };
            let overloads = FUNCTIONS.overloads(name);
            assert!(FUNCTIONS.refusal(name).is_none(), "{text}");
            match definition {
                Definition::Alias(_) => assert!(!overloads.is_empty(), "{text}"),
                _ => assert!(
                    overloads.iter().any(|own| own.signature.text == *text),
                    "{text}"
                ),
            }
            if let Definition::Sql(body) = definition {
                assert_eq!(parse_expression(body).err(), None, "{text}");
            }
        }
    }
}
