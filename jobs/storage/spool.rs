//! Keeps what has been downloaded of the sources in a temporary file. Bronze reads each for its
//! digest, its columns and its rows, and would otherwise fetch it as often.

use std::collections::BTreeMap;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use bytes::Bytes;

use super::store::Entry;
use crate::base::error::{Error, Result};
use crate::base::runtime::lock;
use crate::formats::blob::{Blob, check_within};

const BLOCK_BYTES: u64 = 8 << 20;
/// Files there count as memory.
const ROOM_ON_TMPFS: u64 = 256 << 20;
const TMPFS_MAGIC: i128 = 0x0102_1994;

static SPOOL: OnceLock<Spool> = OnceLock::new();

struct Spool {
    file: File,
    room: u64,
    reserved: AtomicU64,
    /// By name and stamp.
    sources: Mutex<BTreeMap<(String, String), Arc<Spooled>>>,
}

/// For a process that ends with its job, as nothing is ever dropped. Without a temporary folder,
/// the sources are fetched again.
pub fn keep_downloads() {
    if let Ok(file) = tempfile::tempfile() {
        let _ = SPOOL.set(Spool {
            room: room_beside(&file).unwrap_or(0),
            file,
            reserved: AtomicU64::new(0),
            sources: Mutex::default(),
        });
    }
}

/// The other half is left for spills.
fn room_beside(file: &File) -> Option<u64> {
    let space = rustix::fs::fstatvfs(file).ok()?;
    let half = space.f_bavail.saturating_mul(space.f_frsize) / 2;
    let is_memory = i128::from(rustix::fs::fstatfs(file).ok()?.f_type) == TMPFS_MAGIC;
    Some(if is_memory {
        half.min(ROOM_ON_TMPFS)
    } else {
        half
    })
}

/// `remote` itself, if there is no room for it.
pub fn through_spool(entry: &Entry, remote: Arc<dyn Blob>) -> Arc<dyn Blob> {
    let Some(spool) = SPOOL.get() else {
        return remote;
    };
    let mut sources = lock(&spool.sources);
    let key = (entry.location.full_name(), entry.stamp.clone());
    if let Some(known) = sources.get(&key) {
        return known.clone();
    }
    if spool
        .reserved
        .load(Ordering::Relaxed)
        .saturating_add(entry.size)
        > spool.room
    {
        return remote;
    }

    let blocks = 0..entry.size.div_ceil(BLOCK_BYTES);
    let spooled = Arc::new(Spooled {
        remote,
        file: &spool.file,
        start: spool.reserved.fetch_add(entry.size, Ordering::Relaxed),
        is_block_kept: blocks.map(|_| Mutex::new(false)).collect(),
    });
    sources.insert(key, spooled.clone());
    spooled
}

struct Spooled {
    remote: Arc<dyn Blob>,
    file: &'static File,
    /// Of its copy in the file.
    start: u64,
    is_block_kept: Vec<Mutex<bool>>,
}

impl Spooled {
    /// Gives false if the disk has filled up.
    fn keep(&self, block: u64) -> Result<bool> {
        let mut is_kept = lock(&self.is_block_kept[block as usize]);
        if !*is_kept {
            let from = block * BLOCK_BYTES;
            let bytes = self
                .remote
                .read_at(from..self.size().min(from + BLOCK_BYTES))?;
            *is_kept = self.file.write_all_at(&bytes, self.start + from).is_ok();
        }
        Ok(*is_kept)
    }
}

impl Blob for Spooled {
    fn size(&self) -> u64 {
        self.remote.size()
    }

    fn read_at(&self, range: Range<u64>) -> Result<Bytes> {
        check_within(&range, self.size())?;
        for block in range.start / BLOCK_BYTES..range.end.div_ceil(BLOCK_BYTES) {
            if !self.keep(block)? {
                return self.remote.read_at(range);
            }
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let read = self
            .file
            .read_exact_at(&mut bytes, self.start + range.start);
        read.map_err(|error| Error::retry(error).at("its copy in TMPDIR"))?;
        Ok(bytes.into())
    }
}
