//! The options of `from_json` and `to_json`, which are a constant map.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::lit;

use super::prelude::*;

/// Each of `known` as constant text, which is null where it is not given. `fixed` are options that
/// may be given, but only as what we do anyway.
pub fn json_options(
    map: Option<&Typed>,
    known: &[&str],
    fixed: &[(&str, &str)],
) -> PlanResult<Vec<Typed>> {
    let absent = Typed::new(lit(ScalarValue::Utf8View(None)), SparkType::Text);
    let mut values = vec![absent; known.len()];
    let pairs = match map.map(Typed::constant) {
        None => return Ok(values),
        Some(Some(ScalarValue::Map(map))) => map.entries(),
        Some(_) => {
            return refused("the options must be constant, as in map('dateFormat', 'dd/MM/yyyy')");
        }
    };

    let side = |index: usize| {
        pairs
            .column(index)
            .as_string_view()
            .iter()
            .map(Option::unwrap_or_default)
    };
    for (name, value) in side(0).zip(side(1)) {
        let is_fixed = |own: &(&str, &str)| {
            own.0.eq_ignore_ascii_case(name) && own.1.eq_ignore_ascii_case(value)
        };
        match known.iter().position(|own| own.eq_ignore_ascii_case(name)) {
            Some(index) => values[index] = Typed::text(value),
            None if fixed.iter().any(is_fixed) => {}
            None => {
                return refused(format!(
                    "Spark's JSON option {} is not supported as {}; these are: {}",
                    shown(name),
                    shown(value),
                    known.join(", ")
                ));
            }
        }
    }
    Ok(values)
}
