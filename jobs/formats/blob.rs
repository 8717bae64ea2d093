//! Bytes that can be read at any offset, wherever they are kept.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::{Buf, Bytes};
use tempfile::TempPath;

use crate::base::error::{Error, Result};

pub trait Blob: Send + Sync {
    fn size(&self) -> u64;

    /// Exactly the bytes of `range`, which lies within the size.
    fn read_at(&self, range: Range<u64>) -> Result<Bytes>;

    /// Set when the bytes are a file on this machine.
    fn local_path(&self) -> Option<&Path> {
        None
    }
}

impl Blob for Bytes {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read_at(&self, range: Range<u64>) -> Result<Bytes> {
        check_within(&range, self.size())?;
        Ok(self.slice(range.start as usize..range.end as usize))
    }
}

/// Offsets come from the files themselves, so a damaged one can point anywhere.
pub fn check_within(range: &Range<u64>, size: u64) -> Result<()> {
    if range.start > range.end || range.end > size {
        return Err(Error::input(format!(
            "the file is damaged or cut short: it points past its end, to byte {}",
            range.end
        )));
    }
    Ok(())
}

pub struct FileBlob {
    file: File,
    path: PathBuf,
    size: u64,
    _removed_on_drop: Option<TempPath>,
}

impl FileBlob {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        Ok(FileBlob {
            size: file.metadata()?.len(),
            file,
            path: path.into(),
            _removed_on_drop: None,
        })
    }

    /// Copies a stream to a temporary file, for formats that must seek.
    pub fn spool(stream: &mut dyn Read) -> Result<Self> {
        let no_room = |error: io::Error| {
            Error::retry(format!(
                "cannot write a temporary file (see TMPDIR): {error}"
            ))
        };
        let (mut file, path) = tempfile::NamedTempFile::new()
            .map_err(no_room)?
            .into_parts();
        let (mut block, mut size) = (vec![0; 1 << 18], 0);
        loop {
            let length = stream.read(&mut block).map_err(Error::unreadable)?;
            if length == 0 {
                return Ok(FileBlob {
                    file,
                    path: path.to_path_buf(),
                    size,
                    _removed_on_drop: Some(path),
                });
            }
            io::Write::write_all(&mut file, &block[..length]).map_err(no_room)?;
            size += length as u64;
        }
    }
}

impl Blob for FileBlob {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, range: Range<u64>) -> Result<Bytes> {
        check_within(&range, self.size)?;
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.file
            .read_exact_at(&mut bytes, range.start)
            .map_err(Error::input)?;
        Ok(bytes.into())
    }

    fn local_path(&self) -> Option<&Path> {
        Some(&self.path)
    }
}

/// A blob as a buffered stream.
#[derive(Clone)]
pub struct BlobReader {
    blob: Arc<dyn Blob>,
    /// The offset of the first byte of `block`.
    position: u64,
    block: Bytes,
}

impl BlobReader {
    pub fn new(blob: Arc<dyn Blob>) -> Self {
        BlobReader {
            blob,
            position: 0,
            block: Bytes::new(),
        }
    }
}

impl io::BufRead for BlobReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.block.is_empty() && self.position < self.blob.size() {
            // Local blocks stay in the processor's cache; remote ones must be worth a request.
            let length = if self.blob.local_path().is_some() {
                256 << 10
            } else {
                8 << 20
            };
            self.block = self
                .blob
                .read_at(self.position..self.blob.size().min(self.position + length))?;
        }
        Ok(&self.block)
    }

    fn consume(&mut self, length: usize) {
        self.block.advance(length);
        self.position += length as u64;
    }
}

impl Read for BlobReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let length = io::BufRead::fill_buf(self)?.read(into)?;
        io::BufRead::consume(self, length);
        Ok(length)
    }
}

impl Seek for BlobReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let target = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.blob.size().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        let target = target.ok_or(io::ErrorKind::InvalidInput)?;
        match target.checked_sub(self.position) {
            Some(ahead) if ahead <= self.block.len() as u64 => self.block.advance(ahead as usize),
            _ => self.block.clear(),
        }
        self.position = target;
        Ok(target)
    }
}
