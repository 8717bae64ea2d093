//! Tells the formats of region files apart.

mod archive;
mod builder;
mod dbf;
mod geojson;
mod polygon_text;
mod projection;
mod shapefile;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::RegionSetOptions;
use super::regions::Regions;
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::text::unknown;
use builder::Builder;
pub use builder::is_degrees;

/// Fetches the file beside a `.shp` that has this extension.
type Sibling<'a> = &'a dyn Fn(&str) -> Result<Option<Vec<u8>>>;

const SHAPEFILE_MAGIC: &[u8] = &[0, 0, 0x27, 0x0a];
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";

pub fn regions(
    name: &str,
    bytes: &[u8],
    sibling: Sibling,
    options: &RegionSetOptions,
) -> Result<Regions> {
    let extension = name
        .rsplit_once('.')
        .map(|(_, extension)| extension.to_lowercase())
        .unwrap_or_default();
    let id = options.id.as_deref();
    let mut builder = Builder::default();
    contain_panic(Kind::Input, || match extension.as_str() {
        "dbf" | "shx" | "prj" | "cpg" => Err(Error::usage(
            "this is a side file of a shapefile; name the .shp",
        )),
        _ if bytes.starts_with(ZIP_MAGIC) || extension == "zip" => {
            archive::read(bytes, id, &mut builder)
        }
        _ if bytes.starts_with(SHAPEFILE_MAGIC) || extension == "shp" => {
            shapefile::read(bytes, sibling, id, &mut builder)
        }
        _ => {
            let text = decode(bytes);
            if text.trim_start().starts_with('{') || extension.ends_with("json") {
                geojson::read(&text, id, &mut builder)
            } else {
                polygon_text::read(&text, &mut builder)
            }
        }
    })?;
    builder.finish(options.overlap)
}

/// Text by its byte-order mark, or else as UTF-16, UTF-8 or Windows-1252, whichever fits.
fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let encoding: &Encoding = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    encoding.decode(bytes).0
}

/// The position among `names` of the one that holds the ids. `what` is the format's word for such a name.
fn id_position(what: &str, names: &[&str], wanted: Option<&str>) -> Result<usize> {
    const LISTED: usize = 30;
    let find = |wanted: &str| {
        let exact = names.iter().position(|name| *name == wanted);
        exact.or_else(|| {
            names
                .iter()
                .position(|name| name.to_lowercase() == wanted.to_lowercase())
        })
    };
    match (wanted, names) {
        (Some(wanted), _) => find(wanted).ok_or_else(|| Error::usage(unknown(what, wanted, names))),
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

/// A number as an id: `56.000` is `56`. Whole numbers keep all their digits, however many.
fn number_id(number: &str) -> String {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    match (whole.parse::<i128>(), number.parse::<f64>()) {
        (Ok(whole), _) if fraction.bytes().all(|digit| digit == b'0') => whole.to_string(),
        (_, Ok(value)) => value.to_string(),
        _ => number.to_string(),
    }
}
