//! Values and their types: what a table can store, how types widen, and how text becomes a typed value.

mod convert;
mod infer;
mod json_path;
mod numbers;
mod slots;
mod spelling;
mod storage_types;
mod times;
mod zone;

pub use convert::{ColumnType, Failures, Typing, clean_text, decode_bytes};
pub use infer::{Evidence, Inferred};
pub use json_path::JsonPath;
pub use slots::{slot_of, slot_of_view};
pub use spelling::to_text;
pub use storage_types::{
    INSTANT, TEXT, conform, in_zone, narrow_to, renames_fields, repeated, storable, type_name,
    widen, widen_to, with_leaves, without_negative_zero,
};
pub use times::{DayOrder, Moment, TimeFormat};
pub use zone::{DAY, Grain, IfAmbiguous, IfNonexistent, SECOND, Zone, zone_name};

#[cfg(test)]
mod tests;
