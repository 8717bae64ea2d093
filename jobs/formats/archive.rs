//! Zip archives: which members hold data.

use std::sync::Arc;

use zip::ZipArchive;

use super::Limits;
use super::blob::{Blob, BlobReader};
use super::clutter::{is_clutter, is_document};
use super::source::{Source, damaged};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::text::shown;

pub type Zip = ZipArchive<BlobReader>;

pub fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

pub fn open(blob: Arc<dyn Blob>) -> Result<Zip> {
    contain_panic(Kind::Input, || {
        ZipArchive::new(BlobReader::new(blob)).map_err(damaged)
    })
}

pub fn is_workbook(zip: &Zip) -> bool {
    zip.index_for_name("xl/workbook.xml").is_some()
}

/// The data members of a zip, with a warning for each document left out. Any other file is its own one source.
pub fn unpack(blob: Arc<dyn Blob>, limits: &Limits) -> Result<(Vec<Source>, Vec<String>)> {
    let whole = Source::whole(blob.clone(), limits);
    if !is_zip(&blob.read_at(0..blob.size().min(4))?) {
        return Ok((vec![whole], Vec::new()));
    }
    let zip = open(blob.clone())?;
    if is_workbook(&zip) {
        return Ok((vec![whole], Vec::new()));
    }
    if ["[Content_Types].xml", "META-INF/manifest.xml"]
        .iter()
        .any(|name| zip.index_for_name(name).is_some())
    {
        return Err(Error::input(
            "this is an office document, but not an .xlsx workbook; save it as .xlsx or CSV",
        ));
    }
    let (mut sources, mut warnings) = (Vec::new(), Vec::new());
    for (index, path) in members(&zip, blob.size(), limits)? {
        let mut parts = path
            .split(['/', '\\'])
            .filter(|part| !matches!(*part, "." | ".."));
        let file_name = parts.clone().next_back().unwrap_or_default();
        if file_name.is_empty() || parts.any(is_clutter) {
            continue;
        }
        if is_document(file_name) {
            warnings.push(format!(
                "{} in the archive is not data, and is skipped",
                shown(&path)
            ));
        } else {
            sources.push(whole.member(&zip, index, path));
        }
    }
    if sources.is_empty() {
        return Err(Error::input(
            "the archive holds no data file; leave it out of `path`",
        ));
    }
    Ok((sources, warnings))
}

/// The index and path of each member, once the sizes they declare are within the limit.
pub fn members(zip: &Zip, packed: u64, limits: &Limits) -> Result<Vec<(usize, String)>> {
    let mut unpacked = 0_u64;
    let members = (0..zip.len()).map(|index| {
        let entry = zip.by_index_data(index).map_err(damaged)?;
        if entry.encrypted() {
            return Err(Error::input(
                "the archive is protected by a password; unpack it first",
            ));
        }
        unpacked = unpacked.saturating_add(entry.size());
        limits.check_expansion(packed, unpacked)?;
        Ok((index, entry.name().map_err(damaged)?.into_owned()))
    });
    members.collect()
}
