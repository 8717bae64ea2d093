//! YAML as a tree that knows its lines, and a reader that gathers every mistake before it gives up.

mod reader;
mod shape;
mod tree;
mod vars;

pub use reader::{Fields, Problems, Reader};
pub use shape::{Key, Shape, key};
pub use tree::{Node, Place, Placed, Value, parse};
pub use vars::Vars;

#[cfg(test)]
mod tests;
