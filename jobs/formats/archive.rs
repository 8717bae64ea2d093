//! Zip archives: opening one and listing its members.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use zip::ZipArchive;

use super::blob::{Blob, BlobReader};
use super::options::Limits;
use crate::base::error::{Error, Kind, Result, contain_panic};

pub type Zip = ZipArchive<BlobReader>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ZipMember {
    pub index: usize,
    pub path: String,
}

pub fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

pub fn open(blob: Arc<dyn Blob>) -> Result<Zip> {
    contain_panic(Kind::Input, || {
        ZipArchive::new(BlobReader::new(blob)).map_err(damaged)
    })
}

pub fn is_workbook(zip: &Zip) -> bool {
    zip.index_for_name("xl/workbook.xml").is_some() || is_open_document(zip)
}

/// Only a look inside tells a spreadsheet from a text or a presentation.
pub fn is_open_document(zip: &Zip) -> bool {
    ["content.xml", "META-INF/manifest.xml"]
        .iter()
        .all(|name| zip.index_for_name(name).is_some())
}

/// The container of `.xls`, and of any workbook with a password.
pub fn is_compound_file(head: &[u8]) -> bool {
    head.starts_with(b"\xd0\xcf\x11\xe0")
}

/// Whether it is a file of Microsoft Office or OpenDocument, which are both zips.
pub fn is_office_document(zip: &Zip) -> bool {
    const MANIFESTS: [&str; 2] = ["[Content_Types].xml", "META-INF/manifest.xml"];
    MANIFESTS
        .iter()
        .any(|name| zip.index_for_name(name).is_some())
}

/// Every member, once the sizes that they declare are within the limit.
pub fn members(zip: &Zip, packed_bytes: u64, limits: &Limits) -> Result<Vec<ZipMember>> {
    let mut members = Vec::new();
    let mut unpacked_bytes = 0_u64;
    for index in 0..zip.len() {
        let entry = zip.by_index_data(index).map_err(damaged)?;
        if entry.encrypted() {
            return Err(Error::input(
                "the archive is protected by a password; unpack it first",
            ));
        }

        unpacked_bytes = unpacked_bytes.saturating_add(entry.size());
        limits.check_expansion(packed_bytes, unpacked_bytes)?;

        let path = entry.name().map_err(damaged)?.into_owned();
        members.push(ZipMember { index, path });
    }
    Ok(members)
}

/// A failure to unpack, unless the storage beneath failed.
pub fn damaged(error: impl std::error::Error + 'static) -> Error {
    if let Some(from_storage) = Error::inside(&error) {
        return from_storage;
    }
    Error::input(format!(
        "the archive is damaged or cut short ({error}); fetch it again"
    ))
}
