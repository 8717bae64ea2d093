//! Values and their types: what a table can store, how types widen, and how text becomes a typed
//! value.

mod casts;
mod clean;
mod column_type;
mod convert;
pub mod dictionary;
mod grain;
mod infer;
pub mod nested;
mod null_words;
mod numbers;
mod points;
mod rescued;
mod slots;
mod sort_keys;
mod spelling;
mod storage_types;
mod times;
mod zone;

pub use casts::{conform, conform_entries, narrow_to, repeated, widen_to, without_negative_zero};
pub use clean::{Failures, clean_text, decode_bytes};
pub use column_type::ColumnType;
pub use convert::Typing;
pub use grain::Grain;
pub use infer::{Evidence, Inferred};
pub use null_words::is_null_word;
pub use numbers::{parse_double, plain_number, symbol_of, without_symbol};
pub use points::{Points, StoredNumbers};
pub use rescued::{raw_text, rescued_texts};
pub use slots::{slot_of, slot_of_view};
pub use sort_keys::{SortColumn, SortKeys, TextOrder};
pub use spelling::{text_at, to_text};
pub use storage_types::{
    INSTANT, TEXT, in_zone, is_stored_as_it_is, renames_fields, storable, type_name, widen,
    with_leaves,
};
pub use times::{
    DayOrder, Moment, OrderEvidence, TimeFormat, TimeSpelling, java_pattern, java_reading,
};
pub use zone::{DAY, HOUR, IfAmbiguous, IfNonexistent, MINUTE, SECOND, Zone, zone_name};

#[cfg(test)]
mod tests;
