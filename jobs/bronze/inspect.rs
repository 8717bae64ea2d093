//! The two looks at a file before it is loaded: what its content is, and what columns it holds.

use std::collections::BTreeMap;
use std::io::{BufRead, Write};

use serde::{Deserialize, Serialize};

use super::delta_source;
use super::listing::SourceFile;
use crate::engine::{Input, Output, Stage};
use crate::error::{Error, Result};
use crate::formats::blob::BlobReader;
use crate::formats::{self, Column, Piece, ReadOptions, Reading};
use crate::location::Location;
use crate::runtime::check_not_stopped;
use crate::storage;

#[derive(Serialize, Deserialize)]
pub struct Hash {
    /// Where files from the web are kept for the rest of the run, so that each is fetched once.
    pub downloads: Option<Location>,
}

#[derive(Serialize, Deserialize)]
pub struct Hashed {
    pub file: SourceFile,
    pub stamp: String,
    pub content: Result<String>,
}

impl Stage for Hash {
    const NAME: &'static str = "hash";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        input.items::<SourceFile>()?.into_iter().try_for_each(|mut file| {
            let stamp = file.entry.stamp.clone();
            let content = if file.delta_version.is_some() { Ok(stamp.clone()) } else { self.digest(&mut file) };
            output.report(Hashed { file, stamp, content })
        })
    }
}

impl Hash {
    fn digest(&self, file: &mut SourceFile) -> Result<String> {
        let is_download = matches!(file.entry.location, Location::Web(_));
        let copy = self
            .downloads
            .as_ref()
            .filter(|_| is_download)
            .map(|folder| folder.join(&uuid::Uuid::new_v4().to_string()));
        let (mut reader, mut hasher) = (BlobReader::new(storage::open_entry(&file.entry)?), blake3::Hasher::new());
        let mut upload = copy.as_ref().map(storage::create).transpose()?;
        while let block @ [_, ..] = reader.fill_buf().map_err(Error::unreadable)? {
            check_not_stopped()?;
            hasher.update(block);
            upload.as_mut().map_or(Ok(()), |upload| upload.write_all(block)).map_err(Error::unreadable)?;
            let length = block.len();
            reader.consume(length);
        }
        if let Some((copy, mut upload)) = copy.zip(upload) {
            upload.finish()?;
            file.entry = storage::stat(&copy)?.ok_or_else(|| storage::missing(&copy))?;
        }
        Ok(hasher.finalize().to_string())
    }
}

/// One set of rows with its own columns: a file, or a member of a zip.
#[derive(Serialize, Deserialize)]
pub struct Member {
    pub path: Option<String>,
    pub columns: Vec<Column>,
    pub guesses: BTreeMap<String, String>,
    pub warnings: Vec<String>,
    pub parts: Vec<Part>,
}

/// What one task reads.
#[derive(Clone, Serialize, Deserialize)]
pub enum Part {
    File(Box<Reading>, Piece),
    DeltaTable,
}

#[derive(Serialize, Deserialize)]
pub struct Examine {
    pub options: ReadOptions,
}

impl Stage for Examine {
    const NAME: &'static str = "examine";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        input.items::<SourceFile>()?.into_iter().try_for_each(|file| {
            check_not_stopped()?;
            output.report((&file.name, self.members(&file)))
        })
    }
}

impl Examine {
    fn members(&self, file: &SourceFile) -> Result<Vec<Member>> {
        if file.delta_version.is_some() {
            let (columns, warnings) = delta_source::columns(file)?;
            return Ok(vec![Member {
                path: None,
                columns,
                guesses: BTreeMap::new(),
                warnings,
                parts: vec![Part::DeltaTable],
            }]);
        }
        let surveys = formats::survey(storage::open_entry(&file.entry)?, &file.name, &self.options)?;
        let member = |survey: formats::Survey| Member {
            parts: survey.pieces.into_iter().map(|piece| Part::File(Box::new(survey.reading.clone()), piece)).collect(),
            path: survey.member,
            columns: survey.columns,
            guesses: survey.guesses,
            warnings: survey.warnings,
        };
        Ok(surveys.into_iter().map(member).collect())
    }
}
