//! YAML as a tree that knows its lines, and a reader that gathers every mistake before it gives up.

mod fields;
mod node;
mod parser;
mod problems;
mod reader;
mod shape;
mod sql_quoting;
mod vars;

pub use fields::Fields;
pub use node::{Node, Place, Placed, Value};
pub use parser::parse;
pub use problems::Problems;
pub use reader::Reader;
pub use shape::{Key, Shape, key};

#[cfg(test)]
mod tests;
