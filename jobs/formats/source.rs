//! The bytes of one data file, out of whatever zip and compression they are packed in.

use std::cell::Cell;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Limits;
use super::archive::{self, Zip};
use super::blob::{Blob, BlobReader, FileBlob};
use crate::base::error::{Error, Kind, Result, contain_panic};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Packing {
    /// The index and path in a zip.
    member: Option<(usize, String)>,
    /// From the outside in.
    codecs: Vec<Codec>,
}

impl Packing {
    pub fn is_plain(&self) -> bool {
        self.member.is_none() && self.codecs.is_empty()
    }

    pub fn member_name(&self) -> Option<&str> {
        self.member.as_ref().map(|(_, name)| name.as_str())
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
enum Codec {
    Gzip,
    Zstd,
    Bzip2,
}

impl Codec {
    fn of(head: &[u8]) -> Option<Codec> {
        match head {
            [0x1f, 0x8b, ..] => Some(Codec::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Codec::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..]
            | [b'B', b'Z', b'h', _, 0x17, ..] => Some(Codec::Bzip2),
            _ => None,
        }
    }

    fn decoder<'a>(self, packed: Box<dyn Read + 'a>) -> Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Codec::Gzip => Box::new(flate2::read::MultiGzDecoder::new(packed)),
            Codec::Zstd => Box::new(zstd::Decoder::new(packed).map_err(damaged)?),
            Codec::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(packed)),
        })
    }
}

pub struct Source {
    blob: Arc<dyn Blob>,
    zip: Option<Zip>,
    packing: Packing,
    pub limits: Limits,
}

impl Source {
    pub fn whole(blob: Arc<dyn Blob>, limits: &Limits) -> Source {
        Source {
            blob,
            zip: None,
            packing: Packing::default(),
            limits: limits.clone(),
        }
    }

    pub fn member(&self, zip: &Zip, index: usize, path: String) -> Source {
        let packing = Packing {
            member: Some((index, path)),
            codecs: Vec::new(),
        };
        Source {
            blob: self.blob.clone(),
            zip: Some(zip.clone()),
            packing,
            limits: self.limits.clone(),
        }
    }

    pub fn reopen(blob: Arc<dyn Blob>, packing: &Packing, limits: &Limits) -> Result<Source> {
        let zip = packing
            .member
            .as_ref()
            .map(|_| archive::open(blob.clone()))
            .transpose()?;
        Ok(Source {
            blob,
            zip,
            packing: packing.clone(),
            limits: limits.clone(),
        })
    }

    pub fn packing(&self) -> &Packing {
        &self.packing
    }

    /// Finds the layers of compression by their magic bytes, and returns the start of what they hold.
    pub fn peel(&mut self) -> Result<Vec<u8>> {
        const HEAD_BYTES: u64 = 4096;
        const MOST_LAYERS: usize = 3;
        loop {
            let mut head = Vec::new();
            if self.packing.is_plain() {
                head.extend(self.blob.read_at(0..self.blob.size().min(HEAD_BYTES))?);
            } else {
                self.stream(0, |stream| {
                    stream
                        .take(HEAD_BYTES)
                        .read_to_end(&mut head)
                        .map_err(Error::unreadable)
                })?;
            }
            match Codec::of(&head) {
                None => return Ok(head),
                Some(codec) if self.packing.codecs.len() < MOST_LAYERS => {
                    self.packing.codecs.push(codec)
                }
                Some(_) => {
                    return Err(Error::input(
                        "the file is compressed over and over; unpack it first",
                    ));
                }
            }
        }
    }

    /// Lends `read` the unpacked bytes from `offset` on.
    pub fn stream<T>(
        &self,
        offset: u64,
        read: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let mut file = BlobReader::new(self.blob.clone());
        if self.packing.is_plain() {
            file.seek(SeekFrom::Start(offset))
                .map_err(Error::unreadable)?;
            return read(&mut file);
        }
        let (mut zip, taken) = (self.zip.clone(), Cell::new(0));
        let (packed, outer): (u64, Box<dyn Read + '_>) = match (&mut zip, &self.packing.member) {
            (Some(zip), Some((index, _))) => {
                let member = contain_panic(Kind::Input, || zip.by_index(*index).map_err(damaged))?;
                (
                    member.compressed_size().min(self.blob.size()),
                    Box::new(member),
                )
            }
            _ => (self.blob.size(), Box::new(file)),
        };
        let counted: Box<dyn Read + '_> = Box::new(Counted {
            stream: outer,
            taken: &taken,
        });
        let stream = self
            .packing
            .codecs
            .iter()
            .try_fold(counted, |stream, codec| codec.decoder(stream))?;
        let mut stream = Guarded {
            stream,
            packed,
            taken: &taken,
            unpacked: 0,
            limits: &self.limits,
        };
        io::copy(&mut stream.by_ref().take(offset), &mut io::sink()).map_err(Error::unreadable)?;
        read(&mut stream)
    }

    /// The unpacked bytes, for a format that must seek.
    pub fn seekable(&self) -> Result<Arc<dyn Blob>> {
        if self.packing.is_plain() {
            Ok(self.blob.clone())
        } else {
            self.spooled()
        }
    }

    /// The unpacked bytes as a file on this machine.
    pub fn local(&self) -> Result<Arc<dyn Blob>> {
        if self.blob.local_path().is_some() {
            self.seekable()
        } else {
            self.spooled()
        }
    }

    fn spooled(&self) -> Result<Arc<dyn Blob>> {
        Ok(Arc::new(self.stream(0, FileBlob::spool)?))
    }
}

/// A failure to unpack, unless the storage beneath failed.
pub fn damaged(error: impl std::error::Error + 'static) -> Error {
    Error::inside(&error).unwrap_or_else(|| {
        Error::input(format!(
            "the archive is damaged or cut short ({error}); fetch it again"
        ))
    })
}

struct Counted<'a> {
    stream: Box<dyn Read + 'a>,
    taken: &'a Cell<u64>,
}

impl Read for Counted<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(into)?;
        self.taken.set(self.taken.get() + length as u64);
        Ok(length)
    }
}

/// Holds the output against the input taken so far, so that a bomb is refused at its start.
struct Guarded<'a> {
    stream: Box<dyn Read + 'a>,
    packed: u64,
    taken: &'a Cell<u64>,
    unpacked: u64,
    limits: &'a Limits,
}

impl Read for Guarded<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if into.is_empty() {
            return Ok(0);
        }
        let length = contain_panic(Kind::Input, || self.stream.read(into).map_err(damaged))?;
        self.unpacked += length as u64;
        self.limits
            .check_expansion(self.packed.min(self.taken.get()), self.unpacked)?;
        Ok(length)
    }
}
