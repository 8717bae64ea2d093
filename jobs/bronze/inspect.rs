//! The two looks at a file before it is loaded: what its content is, and what columns it holds.

use std::collections::BTreeMap;
use std::io::{BufRead, Write};

use serde::{Deserialize, Serialize};

use super::delta_source;
use super::listing::SourceFile;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::runtime::check_not_stopped;
use crate::engine::{Input, Output, Stage};
use crate::formats::blob::BlobReader;
use crate::formats::{self, Column, Piece, ReadOptions, Reading};
use crate::run::Run;
use crate::storage;

#[derive(Serialize, Deserialize)]
pub struct Inspect {
    options: ReadOptions,
    /// Where files from the web are kept for the rest of the run, so that each is fetched once.
    downloads: Option<Location>,
}

#[derive(Serialize, Deserialize)]
pub enum Look {
    Content,
    Columns,
}

#[derive(Serialize, Deserialize)]
pub struct Hashed {
    pub file: SourceFile,
    pub stamp: String,
    pub content: Result<String>,
}

/// What each file holds: one member, or several for a zip.
pub type Examined = BTreeMap<String, Result<Vec<Member>>>;

/// Each look is a task of its own, so the two looks at one large file run side by side.
pub fn inspect(
    run: &Run,
    options: &ReadOptions,
    looks: Vec<(Look, &SourceFile)>,
) -> Result<(Vec<Hashed>, Examined)> {
    let has_downloads = looks
        .iter()
        .any(|(_, file)| matches!(file.entry.location, Location::Web(_)));
    let stage = Inspect {
        options: options.clone(),
        downloads: has_downloads.then(|| run.lake.scratch()).transpose()?,
    };
    let reports: Vec<(Option<Hashed>, Examined)> = run.engine.run(
        stage,
        looks
            .into_iter()
            .map(|look| (look.1.entry.size, look))
            .collect(),
    )?;
    let (hashed, examined): (Vec<_>, Vec<_>) = reports.into_iter().unzip();
    Ok((
        hashed.into_iter().flatten().collect(),
        examined.into_iter().flatten().collect(),
    ))
}

impl Stage for Inspect {
    const NAME: &'static str = "inspect";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        input
            .items::<(Look, SourceFile)>()?
            .into_iter()
            .try_for_each(|(look, mut file)| {
                check_not_stopped()?;
                output.report(match look {
                    Look::Columns => (
                        None,
                        Examined::from([(file.name.clone(), self.members(&file))]),
                    ),
                    Look::Content => {
                        let stamp = file.entry.stamp.clone();
                        let content = if file.delta_version.is_some() {
                            Ok(stamp.clone())
                        } else {
                            self.digest(&mut file)
                        };
                        (
                            Some(Hashed {
                                file,
                                stamp,
                                content,
                            }),
                            Examined::new(),
                        )
                    }
                })
            })
    }
}

impl Inspect {
    fn digest(&self, file: &mut SourceFile) -> Result<String> {
        let is_download = matches!(file.entry.location, Location::Web(_));
        let copy = self
            .downloads
            .as_ref()
            .filter(|_| is_download)
            .map(|folder| folder.join(&uuid::Uuid::new_v4().to_string()));
        let (mut reader, mut hasher) = (
            BlobReader::new(storage::open_entry(&file.entry)?),
            blake3::Hasher::new(),
        );
        let mut upload = copy.as_ref().map(storage::create).transpose()?;
        while let block @ [_, ..] = reader.fill_buf().map_err(Error::unreadable)? {
            check_not_stopped()?;
            hasher.update(block);
            upload
                .as_mut()
                .map_or(Ok(()), |upload| upload.write_all(block))
                .map_err(Error::unreadable)?;
            let length = block.len();
            reader.consume(length);
        }
        if let Some((copy, mut upload)) = copy.zip(upload) {
            upload.finish()?;
            file.entry = storage::stat(&copy)?.ok_or_else(|| storage::missing(&copy))?;
        }
        Ok(hasher.finalize().to_string())
    }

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
        let surveys =
            formats::survey(storage::open_entry(&file.entry)?, &file.name, &self.options)?;
        let member = |survey: formats::Survey| Member {
            parts: survey
                .pieces
                .into_iter()
                .map(|piece| Part::File(Box::new(survey.reading.clone()), piece))
                .collect(),
            path: survey.member,
            columns: survey.columns,
            guesses: survey.guesses,
            warnings: survey.warnings,
        };
        Ok(surveys.into_iter().map(member).collect())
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
