//! The version map: for every block, what was last written there.
//!
//! The file `versions` holds 8 KiB chunks of entries, each with two places that are used in turn. The root,
//! a document, names the valid place and the checksum of every chunk. So a save is atomic, and a lost write
//! to the map is found like one to a page. Chunks are read on first use.
//!
//! ```text
//! root:  u64 epoch, u64 durable log, u64 stripes, then for each chunk: u8 place, u32 CRC-32C
//! ```

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::{Mutex, RwLock};

use super::codec::{u32_at, u64_at};
use super::documents::Documents;
use super::entry::{ENTRY_BYTES, Entry, is_blank, is_page};
use super::layout::offset_of;
use super::members::Members;
use crate::io::File;
use crate::{Lsn, PAGE_BYTES, Result};

pub(super) const ROOT: &str = "versions";
const CHUNK_BYTES: usize = 8192;
const ROOT_HEADER_BYTES: usize = 24;
const ROOT_CHUNK_BYTES: usize = 5;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Saved {
    #[default]
    Never,
    At {
        side: u8,
        checksum: u32,
    },
    /// To be rebuilt from the blocks.
    Lost,
}

#[derive(Clone, Default)]
pub(super) struct Root {
    /// The journal's batches of this epoch come on top of the map.
    pub epoch: u64,
    pub durable_log: Lsn,
    /// No stripe from here on was ever written.
    pub stripes: u64,
    chunks: Vec<Saved>,
}

impl Root {
    pub fn first() -> Root {
        Root { epoch: 1, ..Root::default() }
    }

    /// A map of which nothing is known but its extent.
    pub fn lost(members: &Members, epoch: u64, stripes: u64) -> Root {
        let chunks = vec![Saved::Lost; stripes.div_ceil(stripes_per_chunk(members)) as usize];
        Root { epoch, durable_log: Lsn::ZERO, stripes, chunks }
    }

    pub fn decode(bytes: &[u8]) -> Option<Root> {
        let chunks =
            bytes.get(ROOT_HEADER_BYTES..)?.chunks_exact(ROOT_CHUNK_BYTES).map(|chunk| match chunk[0] {
                0 => Saved::Never,
                place @ (1 | 2) => Saved::At { side: place - 1, checksum: u32_at(chunk, 1) },
                _ => Saved::Lost,
            });
        let (epoch, durable_log, stripes) = (u64_at(bytes, 0), Lsn(u64_at(bytes, 8)), u64_at(bytes, 16));
        Some(Root { epoch, durable_log, stripes, chunks: chunks.collect() })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = [self.epoch, self.durable_log.0, self.stripes].map(u64::to_le_bytes).concat();
        for chunk in &self.chunks {
            let (place, checksum) = match *chunk {
                Saved::Never => (0, 0),
                Saved::At { side, checksum } => (side + 1, checksum),
                Saved::Lost => (3, 0),
            };
            bytes.push(place);
            bytes.extend(checksum.to_le_bytes());
        }
        bytes
    }
}

#[derive(Default)]
struct Chunk {
    saved: Saved,
    entries: Option<Vec<u8>>,
    dirty: bool,
}

/// `set`, `save` and `verify` need the journal's lock.
pub(super) struct Versions {
    members: Arc<Members>,
    chunks: RwLock<Vec<Chunk>>,
    loading: Mutex<()>,
    stripes: AtomicU64,
    /// Set when a chunk had to be rebuilt from the blocks.
    pub was_scanned: AtomicBool,
}

fn stripes_per_chunk(members: &Members) -> u64 {
    (CHUNK_BYTES / ENTRY_BYTES / members.geometry.width()) as u64
}

fn chunk_offset(index: usize, side: u8) -> u64 {
    ((2 * index + usize::from(side)) * CHUNK_BYTES) as u64
}

impl Versions {
    pub fn new(members: &Arc<Members>, root: &Root) -> Versions {
        Versions {
            members: members.clone(),
            chunks: RwLock::new(
                root.chunks.iter().map(|&saved| Chunk { saved, ..Chunk::default() }).collect(),
            ),
            loading: Mutex::new(()),
            stripes: AtomicU64::new(root.stripes),
            was_scanned: AtomicBool::new(false),
        }
    }

    /// One more than the last stripe ever written.
    pub fn stripes(&self) -> u64 {
        self.stripes.load(Relaxed)
    }

    /// The sizes of the file and of the root for a map of this many stripes.
    pub fn bytes_for(&self, stripes: u64) -> (u64, usize) {
        let chunks = stripes.div_ceil(stripes_per_chunk(&self.members)) as usize;
        (chunk_offset(chunks, 0), ROOT_HEADER_BYTES + chunks * ROOT_CHUNK_BYTES)
    }

    fn locate(&self, stripe: u64, position: usize) -> (usize, usize) {
        let per_chunk = stripes_per_chunk(&self.members);
        let entry = (stripe % per_chunk) as usize * self.members.geometry.width() + position;
        ((stripe / per_chunk) as usize, entry * ENTRY_BYTES)
    }

    pub fn get(&self, stripe: u64, position: usize) -> Result<Entry> {
        let (index, offset) = self.locate(stripe, position);
        loop {
            match self.chunks.read().get(index) {
                Some(Chunk { entries: Some(entries), .. }) => return Ok(Entry::decode(&entries[offset..])),
                None | Some(Chunk { saved: Saved::Never, .. }) => return Ok(Entry::default()),
                Some(_) => {}
            }
            self.load(index, false)?;
        }
    }

    pub fn stripe(&self, stripe: u64) -> Result<Vec<Entry>> {
        (0..self.members.geometry.width()).map(|position| self.get(stripe, position)).collect()
    }

    pub fn set(&self, stripe: u64, position: usize, entry: Entry) -> Result<()> {
        self.get(stripe, position)?;
        let (index, offset) = self.locate(stripe, position);
        let mut chunks = self.chunks.write();
        if chunks.len() <= index {
            chunks.resize_with(index + 1, Chunk::default);
        }
        entry.encode(&mut chunks[index].entries.get_or_insert_with(|| vec![0; CHUNK_BYTES])[offset..]);
        chunks[index].dirty = true;
        self.stripes.fetch_max(stripe + 1, Relaxed);
        Ok(())
    }

    pub fn is_dirty(&self) -> bool {
        self.chunks.read().iter().any(|chunk| chunk.dirty)
    }

    /// Saves the map as the start of `epoch`. The blocks that it describes must be synced.
    pub fn save(&self, documents: &Documents, epoch: u64, durable_log: Lsn) -> Result<()> {
        let disks = self.members.active();
        let mut places: Vec<_> = self.chunks.read().iter().map(|chunk| chunk.saved).collect();
        let mut written = Vec::new();
        for (index, place) in places.iter_mut().enumerate() {
            let changed = self
                .chunks
                .read()
                .get(index)
                .filter(|chunk| chunk.dirty)
                .and_then(|chunk| chunk.entries.clone());
            let Some(entries) = changed else { continue };
            let side = u8::from(matches!(place, Saved::At { side: 0, .. }));
            let write = |file: &dyn File| file.write_at(&entries, chunk_offset(index, side));
            self.members.each(&disks, "write the version map", |disk| write(&*disk.versions))?;
            *place = Saved::At { side, checksum: crc32c::crc32c(&entries) };
            written.push(index);
        }
        if !written.is_empty() {
            self.members.together(&disks, "sync the version map", |disk| disk.versions.sync())?;
        }
        let root = Root { epoch, durable_log, stripes: self.stripes(), chunks: places };
        documents.save(ROOT, &root.encode())?;
        let mut chunks = self.chunks.write();
        for index in written {
            (chunks[index].saved, chunks[index].dirty) = (root.chunks[index], false);
        }
        Ok(())
    }

    /// Checks and heals every copy of the chunks that begin in this range of stripes. Returns how many were bad.
    pub fn verify(&self, stripes: std::ops::Range<u64>) -> Result<u64> {
        let [first, end] =
            [stripes.start, stripes.end].map(|at| at.div_ceil(stripes_per_chunk(&self.members)));
        let end = (end as usize).min(self.chunks.read().len());
        (first as usize..end).map(|index| self.load(index, true)).sum()
    }

    fn load(&self, index: usize, every_copy: bool) -> Result<u64> {
        let _loading = self.loading.lock();
        let chunks = self.chunks.read();
        let (saved, is_loaded) = (chunks[index].saved, chunks[index].entries.is_some());
        drop(chunks);
        let (found, bad_copies) = match saved {
            _ if is_loaded && !every_copy => return Ok(0),
            Saved::At { side, checksum } => self.read(chunk_offset(index, side), checksum, every_copy)?,
            Saved::Lost => (None, 0),
            Saved::Never => return Ok(0),
        };
        let is_lost = found.is_none();
        let entries = match found {
            _ if is_loaded => None,
            None => Some(self.scan(index)?),
            found => found,
        };
        let chunk = &mut self.chunks.write()[index];
        chunk.entries = chunk.entries.take().or(entries);
        chunk.dirty |= is_lost;
        Ok(bad_copies)
    }

    /// Finds a good copy of a chunk and writes it over the bad ones met on the way.
    fn read(&self, offset: u64, checksum: u32, every_copy: bool) -> Result<(Option<Vec<u8>>, u64)> {
        let (mut good, mut bad) = (None, Vec::new());
        for disk in self.members.active().iter() {
            let mut bytes = vec![0; CHUNK_BYTES];
            let mut is_good =
                || disk.versions.read_at(&mut bytes, offset).is_ok() && crc32c::crc32c(&bytes) == checksum;
            if (0..2).any(|_| is_good()) {
                good = Some(bytes);
                if !every_copy {
                    break;
                }
            } else {
                self.members.probe(disk)?;
                bad.push(disk.clone());
            }
        }
        if let Some(bytes) = good.as_ref().filter(|_| self.members.writable) {
            self.members
                .each(&bad, "repair the version map", |disk| disk.versions.write_at(bytes, offset))?;
        }
        bad.retain(|disk| disk.is_current());
        bad.iter().for_each(|disk| disk.counters.note_bad(1, self.members.writable));
        Ok((good, bad.len() as u64))
    }

    /// The last resort: describes the blocks as they are. A lost write among them goes unnoticed.
    fn scan(&self, index: usize) -> Result<Vec<u8>> {
        let (geometry, per_chunk) = (self.members.geometry, stripes_per_chunk(&self.members));
        let (mut chunk, mut block) = (vec![0; CHUNK_BYTES], vec![0; PAGE_BYTES]);
        let first = index as u64 * per_chunk;
        for stripe in first..(first + per_chunk).min(self.stripes()) {
            let mut covered = 0;
            for position in 0..geometry.width() {
                let (mut best, mut was_seen) = (Entry::default(), false);
                let column = geometry.column(stripe, position);
                for disk in self.members.current().iter().filter(|disk| disk.column == column) {
                    let found = match disk.data.read_at(&mut block, offset_of(stripe)) {
                        Err(_) => self.members.probe(disk).map(|()| Entry::UNKNOWN)?,
                        Ok(()) if is_blank(&block) => Entry::default(),
                        Ok(()) if position >= geometry.data => Entry::of_parity(&block, covered),
                        Ok(()) if is_page(&block, geometry.page_at(stripe, position)) => {
                            Entry::of_page(&block)
                        }
                        Ok(()) => Entry::UNKNOWN,
                    };
                    best = std::cmp::max_by_key(best, found, |entry| (entry.epoch, entry.version));
                    was_seen = true;
                }
                let mut entry = if was_seen { best } else { Entry::UNKNOWN };
                if position < geometry.data {
                    covered |= u64::from(entry.is_written()) << position;
                } else {
                    entry = if covered == 0 {
                        Entry::default()
                    } else {
                        Entry { version: covered, epoch: u32::MAX, ..entry }
                    };
                }
                entry.encode(&mut chunk[self.locate(stripe, position).1..]);
            }
        }
        self.members.check()?;
        self.was_scanned.store(true, Relaxed);
        Ok(chunk)
    }
}
