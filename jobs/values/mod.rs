//! Values and their types: what a table can store, how types widen, and how text becomes a typed value.

mod convert;
mod infer;
mod json_path;
mod numbers;
mod slots;
mod storage_types;
mod times;
mod zone;

pub use convert::{Target, Typing, clean_text};
pub use infer::{Evidence, Inferred};
pub use json_path::JsonPath;
pub use slots::{slot_of, slot_of_view};
pub use storage_types::{INSTANT, TEXT, conform, in_zone, repeated, storable, to_text, type_name, widen};
pub use times::{DayOrder, TimeFormat};
pub use zone::{DAY, Grain, IfAmbiguous, IfNonexistent, SECOND, Zone, zone_name};

#[cfg(test)]
mod tests;
