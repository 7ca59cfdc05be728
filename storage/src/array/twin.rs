//! A small record kept in two files, `NAME` and `NAME.copy`, that are overwritten in turn.
//!
//! Only the worse of the two is ever overwritten, and only once the better is synced, so a power cut leaves
//! the old record or the new. Writing in place means that a full disk can still take a checkpoint.
//!
//! ```text
//! 0   "KEEL"                        16  u64  sequence number
//! 4   u32  CRC-32C of bytes 8..end  24  u64  length of the content
//! 8   u64  format version           32  ...  content, then zeros to a multiple of 4096
//! ```

use std::io;
use std::path::{Path, PathBuf};

use super::codec::{FORMAT_VERSION, u32_at, u64_at};
use crate::io::{Io, OpenMode, if_found, parent_of};
use crate::{Error, Result};

const MAGIC: &[u8] = b"KEEL";
const HEADER_BYTES: usize = 32;
const PADDING_BYTES: usize = 4096;
pub(super) const MAX_CONTENT_BYTES: usize = 1 << 28;
pub(super) const COPY_SUFFIX: &str = ".copy";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Record {
    pub sequence: u64,
    pub content: Vec<u8>,
}

fn stored_bytes(content_bytes: usize) -> usize {
    (HEADER_BYTES + content_bytes).next_multiple_of(PADDING_BYTES)
}

impl Record {
    fn encode(&self) -> Vec<u8> {
        let numbers = [FORMAT_VERSION, self.sequence, self.content.len() as u64].map(u64::to_le_bytes);
        let mut bytes = [MAGIC, &[0; 4], numbers.as_flattened(), &self.content].concat();
        bytes.extend_from_slice(&[0; PADDING_BYTES][..stored_bytes(self.content.len()) - bytes.len()]);
        let checksum = crc32c::crc32c(&bytes[8..]);
        bytes[4..8].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }
}

#[derive(Debug, PartialEq, Eq)]
enum Half {
    Absent,
    Damaged,
    Unreadable(String),
    NewerFormat(u64),
    Valid(Record),
}

impl Half {
    fn read(io: &dyn Io, path: &Path) -> Half {
        // A second look tells a glitch, or a write in progress, from damage.
        match Half::read_once(io, path) {
            Ok(Half::Damaged) | Err(_) => {
                Half::read_once(io, path).unwrap_or_else(|error| Half::Unreadable(error.to_string()))
            }
            Ok(half) => half,
        }
    }

    fn read_once(io: &dyn Io, path: &Path) -> io::Result<Half> {
        let Some(file) = if_found(io.open(path, OpenMode::Read))? else { return Ok(Half::Absent) };
        let (length, mut bytes) = (file.len()?, vec![0; PADDING_BYTES]);
        if length < PADDING_BYTES as u64 {
            return Ok(Half::Damaged);
        }
        file.read_at(&mut bytes, 0)?;
        let content_bytes = u64_at(&bytes, 24).min(u64::from(u32::MAX)) as usize;
        let stored = stored_bytes(content_bytes);
        if !bytes.starts_with(MAGIC) || content_bytes > MAX_CONTENT_BYTES || stored as u64 > length {
            return Ok(Half::Damaged);
        }
        if stored > bytes.len() {
            bytes = vec![0; stored];
            file.read_at(&mut bytes, 0)?;
        }
        Ok(match u64_at(&bytes, 8) {
            _ if u32_at(&bytes, 4) != crc32c::crc32c(&bytes[8..]) => Half::Damaged,
            version if version > FORMAT_VERSION => Half::NewerFormat(version),
            _ => Half::Valid(Record {
                sequence: u64_at(&bytes, 16),
                content: bytes[HEADER_BYTES..][..content_bytes].to_vec(),
            }),
        })
    }

    fn record(&self) -> Option<&Record> {
        if let Half::Valid(record) = self { Some(record) } else { None }
    }
}

pub(super) struct Twin {
    paths: [PathBuf; 2],
    halves: [Half; 2],
}

impl Twin {
    pub fn paths(path: &Path) -> [PathBuf; 2] {
        [path.to_owned(), path.with_added_extension(&COPY_SUFFIX[1..])]
    }

    pub fn read(io: &dyn Io, path: &Path) -> Twin {
        let paths = Twin::paths(path);
        Twin { halves: [Half::read(io, &paths[0]), Half::read(io, &paths[1])], paths }
    }

    /// Makes room for content of this size, so that a later write needs none.
    pub fn reserve(io: &dyn Io, path: &Path, content_bytes: usize) -> io::Result<()> {
        for path in Twin::paths(path) {
            if let Some(file) = if_found(io.open(&path, OpenMode::Write))? {
                file.allocate(stored_bytes(content_bytes) as u64)?;
            }
        }
        Ok(())
    }

    pub fn newest(&self) -> Result<Option<&Record>> {
        for (path, half) in self.paths.iter().zip(&self.halves) {
            if let Half::NewerFormat(version) = half {
                return Err(Error::refused(
                    format!(
                        "{} has format {version}; this keel reads up to {FORMAT_VERSION}",
                        path.display()
                    ),
                    "Nothing was changed. Use the newer keel that wrote it.",
                ));
            }
        }
        Ok(self.halves.iter().filter_map(Half::record).max_by_key(|record| record.sequence))
    }

    /// Whether a first write was ever completed, whatever has become of it.
    pub fn was_written(&self) -> bool {
        !self.halves.contains(&Half::Absent)
    }

    /// How many halves are neither a record nor absent.
    pub fn damaged_halves(&self) -> u64 {
        self.halves.iter().filter(|half| matches!(half, Half::Damaged | Half::Unreadable(_))).count() as u64
    }

    pub fn read_error(&self) -> Option<&str> {
        self.halves.iter().find_map(|half| if let Half::Unreadable(why) = half { Some(&**why) } else { None })
    }

    /// Overwrites the worse half, durably.
    pub fn write_one(&mut self, io: &dyn Io, record: &Record) -> io::Result<()> {
        let rank = |half: &Half| half.record().map(|held| (held == record, held.sequence));
        let worse = usize::from(rank(&self.halves[1]) < rank(&self.halves[0]));
        if self.halves[1 - worse].record().is_some() {
            // A process that was killed may have left it unsynced.
            io.open(&self.paths[1 - worse], OpenMode::Write)?.sync()?;
        }
        self.write_half(io, worse, record)
    }

    /// Brings both halves to `record`, durably.
    pub fn write_both(&mut self, io: &dyn Io, record: &Record) -> io::Result<()> {
        let differs = |twin: &Twin| twin.halves.iter().position(|half| half.record() != Some(record));
        if differs(self).is_some() {
            self.write_one(io, record)?;
        }
        differs(self).map_or(Ok(()), |other| self.write_half(io, other, record))
    }

    fn write_half(&mut self, io: &dyn Io, index: usize, record: &Record) -> io::Result<()> {
        let file = io.open(&self.paths[index], OpenMode::Create)?;
        file.write_at(&record.encode(), 0)?;
        file.sync()?;
        if self.halves[index].record().is_none() {
            io.sync_dir(parent_of(&self.paths[index]))?;
        }
        self.halves[index] = Half::Valid(record.clone());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::SimIo;

    #[test]
    fn a_newer_format_is_refused_by_name() {
        let io = SimIo::new(1);
        let mut bytes = Record { sequence: 1, content: Vec::new() }.encode();
        bytes[8] = 9;
        let checksum = crc32c::crc32c(&bytes[8..]);
        bytes[4..8].copy_from_slice(&checksum.to_le_bytes());
        io.replace_file(Path::new("/label"), &bytes).unwrap();
        let error = Twin::read(&*io, Path::new("/label")).newest().unwrap_err();
        assert_eq!(error.to_string(), "/label has format 9; this keel reads up to 1");
    }
}
