//! `measures: auto`: which columns are averaged, and which are codes whose distinct values are counted.

use arrow::datatypes::{DataType, Field};

use crate::pipeline::AutoChoice;

/// Last words that make a number a code.
const CODE_WORDS: [&str; 24] = [
    "id", "ids", "code", "key", "type", "kind", "category", "class", "status", "flag", "mode",
    "zip", "zipcode", "postcode", "fips", "geoid", "gender", "sex", "no", "number", "sku", "zone",
    "precinct", "district",
];

/// Words and endings that only look like `...id`.
const WORDS_IN_ID: [&str; 16] = [
    "bid", "aid", "mid", "lid", "kid", "grid", "acid", "void", "said", "laid", "arid", "skid",
    "solid", "rapid", "rigid", "humid",
];
const ENDINGS_IN_ID: [&str; 9] = [
    "paid", "valid", "liquid", "fluid", "hybrid", "covid", "lipid", "medicaid", "pyramid",
];

pub fn choose(field: &Field) -> AutoChoice {
    match field.data_type() {
        DataType::Utf8View => AutoChoice::Distinct,
        DataType::Boolean => AutoChoice::Mean,
        data_type if data_type.is_numeric() && is_code(field.name()) => AutoChoice::Distinct,
        data_type if data_type.is_numeric() => AutoChoice::Mean,
        _ => AutoChoice::Skip,
    }
}

/// Goes by the name alone, so that the columns of the result do not change with the data.
fn is_code(name: &str) -> bool {
    let lowered = name.to_lowercase();
    let mut words = lowered
        .split('_')
        .filter(|word| !word.chars().all(|c| c.is_ascii_digit()));
    let last = words.next_back().unwrap_or_default();
    let ends_in_id = last.ends_with("id")
        && !WORDS_IN_ID.contains(&last)
        && !ENDINGS_IN_ID.iter().any(|ending| last.ends_with(ending));
    CODE_WORDS.contains(&last)
        || ends_in_id
        || last.ends_with("code")
        || last.ends_with("type")
        || matches!(words.next(), Some("id" | "code"))
}
