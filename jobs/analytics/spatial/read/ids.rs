//! Finds and spells the ids of regions.

use crate::base::error::{Error, Result};
use crate::base::text::{printable, unknown};

/// The position among `names` of the one that holds the ids. `what` is the format's word for such a
/// name.
pub fn id_position(what: &str, names: &[&str], wanted: Option<&str>) -> Result<usize> {
    const LISTED: usize = 30;
    match (wanted, names) {
        (Some(wanted), _) => position_in_any_case(names, wanted)
            .ok_or_else(|| Error::usage(unknown(what, wanted, names))),
        (None, []) => Err(Error::input(format!(
            "the regions have no ids; give each a {what} that names it"
        ))),
        (None, [_]) => Ok(0),
        (None, _) => {
            let listed = names[..names.len().min(LISTED)].join(", ");
            Err(Error::usage(format!(
                "set `id` to the {what} that names each region, one of: {listed}"
            )))
        }
    }
}

/// An exact match comes first.
fn position_in_any_case(names: &[&str], wanted: &str) -> Option<usize> {
    let lowered = wanted.to_lowercase();
    let exact = names.iter().position(|name| *name == wanted);
    exact.or_else(|| names.iter().position(|name| name.to_lowercase() == lowered))
}

/// A number as an id: `56.000` is `56`. Whole numbers keep all their digits, however many.
pub fn number_id(number: &str) -> String {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    match (whole.parse::<i128>(), number.parse::<f64>()) {
        (Ok(whole), _) if fraction.bytes().all(|digit| digit == b'0') => whole.to_string(),
        (_, Ok(value)) => value.to_string(),
        _ => number.to_string(),
    }
}

/// The position of the layer to read, among those of a file that may have several.
pub fn chosen_layer(names: &[&str], wanted: Option<&str>) -> Result<usize> {
    match (wanted, names) {
        (Some(wanted), _) => position_in_any_case(names, wanted)
            .ok_or_else(|| Error::usage(unknown("layer", wanted, names))),
        (None, []) => Err(Error::input("it has no layer of polygons")),
        (None, [_]) => Ok(0),
        (None, _) => Err(Error::usage(format!(
            "set `layer` to the one that holds the regions, one of: {}",
            printable(&names.join(", "))
        ))),
    }
}
