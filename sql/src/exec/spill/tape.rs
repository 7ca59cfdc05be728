//! An append-only sequence of records: the older ones in a temporary file, the rest in memory.
//!
//! A record is the length of its key and of its payload (4 bytes each, little-endian), then both.
//! The file lives only as long as this process holds it, so it needs no version.

use std::fs::{DirBuilder, File};
use std::io::ErrorKind;
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result};

const HEADER_BYTES: usize = 8;
pub(super) const BLOCK_BYTES: usize = 32 << 10;

#[derive(Clone)]
pub struct Tape {
    directory: Arc<Path>,
    memory_bytes: usize,
    file: Option<Arc<File>>,
    file_bytes: u64,
    tail: Arc<Vec<u8>>,
}

impl Tape {
    pub fn new(directory: &Arc<Path>, memory_bytes: usize) -> Tape {
        Tape { directory: directory.clone(), memory_bytes, file: None, file_bytes: 0, tail: Arc::default() }
    }

    /// A tape that holds only a block in memory.
    pub fn on_disk(directory: &Arc<Path>) -> Tape {
        Tape::new(directory, BLOCK_BYTES)
    }

    /// The position after the last record.
    pub fn end(&self) -> u64 {
        self.file_bytes + self.tail.len() as u64
    }

    pub fn push(&mut self, key: &[u8], payload: &[u8]) -> Result<()> {
        let tail = Arc::make_mut(&mut self.tail);
        tail.extend_from_slice(&length(key)?.to_le_bytes());
        tail.extend_from_slice(&length(payload)?.to_le_bytes());
        tail.extend_from_slice(key);
        tail.extend_from_slice(payload);
        if tail.len() < self.memory_bytes {
            return Ok(());
        }
        let failed = |error| failure("write", &self.directory, &error);
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(Arc::new(create_in(&self.directory).map_err(failed)?)),
        };
        file.write_all_at(tail, self.file_bytes).map_err(failed)?;
        self.file_bytes += tail.len() as u64;
        self.memory_bytes = self.memory_bytes.min(BLOCK_BYTES);
        tail.clear();
        tail.shrink_to(2 * BLOCK_BYTES);
        Ok(())
    }

    /// Reads the records between two positions that `end` has given.
    pub fn read(&self, range: Range<u64>) -> TapeReader {
        TapeReader { tape: self.clone(), unread: range, buffer: Vec::new(), key: 0..0, payload: 0..0 }
    }

    pub fn read_all(&self) -> TapeReader {
        self.read(0..self.end())
    }

    fn copy(&self, position: u64, buffer: &mut [u8]) -> Result<()> {
        let in_file = self.file_bytes.saturating_sub(position).min(buffer.len() as u64) as usize;
        let (older, newer) = buffer.split_at_mut(in_file);
        if let Some(file) = &self.file {
            file.read_exact_at(older, position).map_err(|error| failure("read", &self.directory, &error))?;
        }
        let start = position.saturating_sub(self.file_bytes) as usize;
        newer.copy_from_slice(&self.tail[start..start + newer.len()]);
        Ok(())
    }
}

pub struct TapeReader {
    tape: Tape,
    unread: Range<u64>,
    buffer: Vec<u8>,
    key: Range<usize>,
    payload: Range<usize>,
}

impl TapeReader {
    /// Moves to the next record. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        if self.payload.end == self.buffer.len() && self.unread.is_empty() {
            return Ok(false);
        }
        let start = self.fill(HEADER_BYTES)?;
        let field =
            |at: usize| u32::from_le_bytes([0, 1, 2, 3].map(|byte| self.buffer[start + at + byte])) as usize;
        let (key_bytes, payload_bytes) = (field(0), field(4));
        let start = self.fill(HEADER_BYTES + key_bytes + payload_bytes)? + HEADER_BYTES;
        self.key = start..start + key_bytes;
        self.payload = self.key.end..self.key.end + payload_bytes;
        Ok(true)
    }

    pub fn key(&self) -> &[u8] {
        &self.buffer[self.key.clone()]
    }

    pub fn payload(&self) -> &[u8] {
        &self.buffer[self.payload.clone()]
    }

    /// Makes sure that `bytes` follow the current record in the buffer, and returns where they start.
    fn fill(&mut self, bytes: usize) -> Result<usize> {
        if self.buffer.len() - self.payload.end >= bytes {
            return Ok(self.payload.end);
        }
        self.buffer.drain(..self.payload.end);
        (self.key, self.payload) = (0..0, 0..0);
        let (held, left) = (self.buffer.len(), self.unread.end - self.unread.start);
        if left < (bytes - held) as u64 {
            return Err(Error::new("58030", "a temporary file did not read back as it was written"));
        }
        let added = left.min((bytes - held).max(BLOCK_BYTES) as u64) as usize;
        self.buffer.resize(held + added, 0);
        self.tape.copy(self.unread.start, &mut self.buffer[held..])?;
        self.unread.start += added as u64;
        Ok(0)
    }
}

fn create_in(directory: &Path) -> std::io::Result<File> {
    match DirBuilder::new().mode(0o700).create(directory) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => tempfile::tempfile_in(directory),
    }
}

pub(super) fn length(bytes: &[u8]) -> Result<u32> {
    u32::try_from(bytes.len())
        .map_err(|_| Error::new("54000", "a row of 4 GiB or more cannot be sorted or hashed"))
}

fn failure(action: &str, directory: &Path, error: &std::io::Error) -> Error {
    keel_storage::Error::io(&format!("{action} a temporary file in"), directory, error).into()
}
