//! Values inside values. Structs, lists, maps and JSON text all answer to the same paths.

mod explode;
mod json;
mod path;
mod pick;
mod replace;
mod scan;
mod template;

pub use self::explode::{ExplodedColumn, ListPath};
pub use self::json::{JsonKind, for_each_part, json_items, json_size, json_text, unescaped};
pub use self::path::{PathStep, ValuePath};
pub use self::pick::{first_steps, pick};
pub use self::template::{TemplateMatcher, TemplateSpan};
