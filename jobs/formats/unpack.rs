//! Which data files a blob holds: some members of a zip, or else itself.

use std::sync::Arc;

use super::archive;
use super::blob::Blob;
use super::clutter::{is_clutter, is_document};
use super::options::Limits;
use super::packed::PackedFile;
use crate::base::error::{Error, Result};
use crate::base::text::shown;

pub struct UnpackedFiles {
    /// At least one.
    pub files: Vec<PackedFile>,
    /// One for each document that is left out.
    pub warnings: Vec<String>,
}

impl UnpackedFiles {
    fn only(file: PackedFile) -> Self {
        UnpackedFiles {
            files: vec![file],
            warnings: Vec::new(),
        }
    }
}

pub fn unpack(blob: Arc<dyn Blob>, limits: &Limits) -> Result<UnpackedFiles> {
    let whole = PackedFile::whole(blob.clone(), limits);
    let magic = blob.read_at(0..blob.size().min(4))?;
    if !archive::is_zip(&magic) {
        return Ok(UnpackedFiles::only(whole));
    }

    let zip = archive::open(blob.clone())?;
    if archive::is_workbook(&zip) {
        return Ok(UnpackedFiles::only(whole));
    }
    if archive::is_office_document(&zip) {
        return Err(Error::input(
            "this is an office document, but not an .xlsx workbook; save it as .xlsx or CSV",
        ));
    }

    let mut files = Vec::new();
    let mut warnings = Vec::new();
    for member in archive::members(&zip, blob.size(), limits)? {
        let Some(file_name) = file_name_unless_clutter(&member.path) else {
            continue;
        };
        if is_document(file_name) {
            let path = shown(&member.path);
            warnings.push(format!("{path} in the archive is not data, and is skipped"));
        } else {
            files.push(whole.member(&zip, member));
        }
    }

    if files.is_empty() {
        return Err(Error::needs_option(
            "the archive holds no data file; leave it out of `path`",
        ));
    }
    Ok(UnpackedFiles { files, warnings })
}

/// Nothing for a folder, for clutter, or for a file in a folder of clutter.
fn file_name_unless_clutter(path: &str) -> Option<&str> {
    let mut parts = path
        .split(['/', '\\'])
        .filter(|part| !matches!(*part, "." | ".."));
    let file_name = parts.clone().next_back()?;
    if file_name.is_empty() || parts.any(is_clutter) {
        return None;
    }
    Some(file_name)
}
