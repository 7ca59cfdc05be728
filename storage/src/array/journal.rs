//! The flush journal: every block goes here, with its stripe's new parity, before it is written in place.
//!
//! That repairs torn pages and closes the write hole, under three rules:
//!
//! 1. A batch is synced on every copy before any of its blocks is written in place.
//! 2. Its room is reused only in a later epoch, which begins once those writes are synced.
//! 3. After a start or a failed append, the next batch opens a new epoch. So an epoch and an offset name
//!    one batch, and nothing left over can pass as new.
//!
//! ```text
//! 0   "KJNL"                               16  u64  epoch
//! 4   u32  CRC-32C of the rest of the head 24  u64  offset of this batch
//! 8   u32  format version                  32  u64  how far the log was durable
//! 12  u32  blocks                          40  for each block: u32 stripe, u32 position, version map entry
//! then zeros to a multiple of 4096, then the blocks
//! ```

use std::borrow::Cow;
use std::sync::Arc;

use super::codec::{FORMAT_VERSION, u32_at, u64_at};
use super::disk::Disk;
use super::entry::{ENTRY_BYTES, Entry};
use super::members::Members;
use crate::io::File;
use crate::{Lsn, PAGE_BYTES, Result};

const MAGIC: &[u8] = b"KJNL";
const FIXED_BYTES: usize = 40;
const PLACE_BYTES: usize = 8 + ENTRY_BYTES;
const ALIGN_BYTES: usize = 4096;
pub(super) const MAX_BATCH_BLOCKS: usize = 1024;

#[derive(Clone, Copy)]
pub(super) struct Placed {
    pub stripe: u64,
    pub position: usize,
    pub entry: Entry,
}

/// A batch as it is stored. Blocks that are neighbours on a disk are neighbours here.
#[derive(Default)]
pub(super) struct Batch {
    pub places: Vec<Placed>,
    bytes: Vec<u8>,
}

fn head_bytes(blocks: usize) -> usize {
    (FIXED_BYTES + blocks * PLACE_BYTES).next_multiple_of(ALIGN_BYTES)
}

impl Batch {
    pub fn fill(&mut self, blocks: &[(Placed, Cow<[u8]>)]) {
        self.places.clear();
        self.bytes.clear();
        self.bytes.extend_from_slice(&vec![0; head_bytes(blocks.len())]);
        for (index, (place, block)) in blocks.iter().enumerate() {
            let field = &mut self.bytes[FIXED_BYTES + index * PLACE_BYTES..];
            field[..4].copy_from_slice(&(place.stripe as u32).to_le_bytes());
            field[4..8].copy_from_slice(&(place.position as u32).to_le_bytes());
            place.entry.encode(&mut field[8..]);
            self.places.push(*place);
            self.bytes.extend_from_slice(block);
        }
    }

    fn seal(&mut self, epoch: u64, offset: u64, durable_log: Lsn) {
        let counts = [FORMAT_VERSION as u32, self.places.len() as u32].map(u32::to_le_bytes);
        let numbers = [epoch, offset, durable_log.0].map(u64::to_le_bytes);
        let fixed = [MAGIC, &[0; 4], counts.as_flattened(), numbers.as_flattened()].concat();
        self.bytes[..FIXED_BYTES].copy_from_slice(&fixed);
        let checksum = crc32c::crc32c(&self.bytes[8..head_bytes(self.places.len())]);
        self.bytes[4..8].copy_from_slice(&checksum.to_le_bytes());
    }

    fn span(&self, blocks: std::ops::Range<usize>) -> std::ops::Range<usize> {
        let head = head_bytes(self.places.len());
        head + blocks.start * PAGE_BYTES..head + blocks.end * PAGE_BYTES
    }

    pub fn blocks(&self, blocks: std::ops::Range<usize>) -> &[u8] {
        &self.bytes[self.span(blocks)]
    }

    pub fn stored_bytes(&self) -> u64 {
        self.bytes.len() as u64
    }

    pub fn epoch(&self) -> u64 {
        u64_at(&self.bytes, 16)
    }

    pub fn durable_log(&self) -> Lsn {
        Lsn(u64_at(&self.bytes, 32))
    }

    /// The head of the batch at `offset`, if an intact one is there.
    fn read_head(file: &dyn File, offset: u64) -> std::io::Result<Option<Batch>> {
        let mut bytes = vec![0; ALIGN_BYTES];
        file.read_at(&mut bytes, offset)?;
        let blocks = u32_at(&bytes, 12) as usize;
        if !bytes.starts_with(MAGIC) || blocks > MAX_BATCH_BLOCKS || u64_at(&bytes, 24) != offset {
            return Ok(None);
        }
        if head_bytes(blocks) > bytes.len() {
            bytes = vec![0; head_bytes(blocks)];
            file.read_at(&mut bytes, offset)?;
        }
        let places = bytes[FIXED_BYTES..].chunks_exact(PLACE_BYTES).take(blocks).map(|field| Placed {
            stripe: u64::from(u32_at(field, 0)),
            position: u32_at(field, 4) as usize,
            entry: Entry::decode(&field[8..]),
        });
        let places = places.collect();
        Ok((u32_at(&bytes, 4) == crc32c::crc32c(&bytes[8..])).then_some(Batch { places, bytes }))
    }
}

pub(super) struct Journal {
    members: Arc<Members>,
    pub epoch: u64,
    /// Where the next batch goes. `None` if it must open a new epoch.
    pub end: Option<u64>,
}

fn file_of(disk: &Disk) -> &dyn File {
    &**disk.journal.as_ref().expect("only disks that hold the journal are asked for it")
}

impl Journal {
    pub fn new(members: &Arc<Members>, epoch: u64) -> Journal {
        Journal { members: members.clone(), epoch, end: None }
    }

    /// A disk that is being rebuilt needs no journal: it becomes current at the start of an epoch.
    fn holders(&self) -> Vec<Arc<Disk>> {
        self.members.current().into_iter().filter(|disk| disk.journal.is_some()).collect()
    }

    pub fn append(&mut self, batch: &mut Batch, durable_log: Lsn) -> Result<()> {
        let offset = self.end.take().expect("the caller opens an epoch first");
        batch.seal(self.epoch, offset, durable_log);
        self.members.together(&self.holders(), "write the journal", |disk| {
            file_of(disk).write_at(&batch.bytes, offset)?;
            file_of(disk).sync()
        })?;
        self.end = Some(offset + batch.stored_bytes());
        Ok(())
    }

    /// Reads twice before giving up, and puts the disk out if it is gone.
    fn attempt<T>(
        &self,
        disk: &Disk,
        mut read: impl FnMut() -> std::io::Result<Option<T>>,
    ) -> Result<Option<T>> {
        match read().ok().flatten().map_or_else(read, |found| Ok(Some(found))) {
            Ok(found) => Ok(found),
            Err(_) => self.members.probe(disk).map(|()| None),
        }
    }

    fn heads(&self, offset: u64) -> Result<Vec<Batch>> {
        let head_on =
            |disk: &Arc<Disk>| self.attempt(disk, || Batch::read_head(file_of(disk), offset)).transpose();
        self.holders().iter().filter_map(head_on).collect()
    }

    /// The newest epoch in which any batch was written.
    pub fn last_epoch(&self) -> Result<Option<u64>> {
        Ok(self.heads(0)?.iter().map(Batch::epoch).max())
    }

    /// Pieces together the batch at `offset` from all copies, and tells on which disks it is not whole.
    fn read(&self, offset: u64) -> Result<Option<(Batch, Vec<Arc<Disk>>)>> {
        let Some(mut batch) = self.heads(offset)?.into_iter().find(|head| head.epoch() == self.epoch) else {
            return Ok(None);
        };
        let (geometry, count) = (self.members.geometry, batch.places.len());
        let head = batch.bytes.len();
        batch.bytes.extend_from_slice(&vec![0; count * PAGE_BYTES]);
        let (mut found, mut copy, mut flawed) = (vec![false; count], vec![0; batch.bytes.len()], Vec::new());
        for disk in self.holders() {
            let is_whole = self.attempt(&disk, || {
                file_of(&disk).read_at(&mut copy, offset)?;
                let mut is_whole = copy[..head] == batch.bytes[..head];
                for (index, found) in found.iter_mut().enumerate() {
                    let (Placed { stripe, position, entry }, span) =
                        (batch.places[index], batch.span(index..index + 1));
                    if !entry.matches(geometry, stripe, position, &copy[span.clone()]) {
                        is_whole = false;
                    } else if !std::mem::replace(found, true) {
                        batch.bytes[span.clone()].copy_from_slice(&copy[span]);
                    }
                }
                Ok(is_whole.then_some(()))
            })?;
            flawed.extend(is_whole.is_none().then_some(disk));
        }
        Ok((!found.contains(&false)).then_some((batch, flawed)))
    }

    /// Reads this epoch's batches and makes every copy of them whole and durable. Also returns how many
    /// copies were damaged: a flaw in the last batch is not counted, being what a power cut leaves.
    pub fn recover(&self) -> Result<(Vec<Batch>, u64)> {
        let (mut batches, mut offset, mut damaged, mut last_flawed) = (Vec::new(), 0, Vec::new(), Vec::new());
        while let Some((batch, flawed)) = self.read(offset)? {
            if self.members.writable {
                self.members.each(&flawed, "repair the journal", |disk| {
                    file_of(disk).write_at(&batch.bytes, offset)
                })?;
            }
            damaged.extend(std::mem::replace(&mut last_flawed, flawed));
            offset += batch.stored_bytes();
            batches.push(batch);
        }
        if self.end.is_some() {
            damaged.extend(last_flawed);
        }
        damaged.iter().for_each(|disk| disk.counters.note_bad(1, self.members.writable));
        if self.members.writable && !batches.is_empty() {
            self.members.together(&self.holders(), "sync the journal", |disk| file_of(disk).sync())?;
        }
        Ok((batches, damaged.len() as u64))
    }
}
