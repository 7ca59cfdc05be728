//! The bytes of one simulated file, and what a power cut may leave of them.

use std::io;
use std::sync::Arc;

use fastrand::Rng;
use rustc_hash::FxHashSet;

use crate::io::SECTOR_BYTES;

const BLOCK_BYTES: usize = 4096;
const ZEROS: [u8; BLOCK_BYTES] = [0; BLOCK_BYTES];

/// Shared until written, which makes copies of a machine cheap. `None` reads as zeros.
type Block = Option<Arc<[u8; BLOCK_BYTES]>>;

#[derive(Clone, Default)]
pub(super) struct Content {
    blocks: Vec<Block>,
    length: usize,
    synced_length: usize,
    /// What each unsynced change replaced, oldest first.
    undo: Vec<(usize, Block)>,
}

impl Content {
    pub fn length(&self) -> usize {
        self.length
    }

    pub fn read(&self, buffer: &mut [u8], offset: usize) -> io::Result<()> {
        if !buffer.is_empty() && offset.saturating_add(buffer.len()) > self.length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut done = 0;
        while done < buffer.len() {
            let (index, within) = ((offset + done) / BLOCK_BYTES, (offset + done) % BLOCK_BYTES);
            let count = (BLOCK_BYTES - within).min(buffer.len() - done);
            let block = self.blocks.get(index).and_then(Option::as_deref).unwrap_or(&ZEROS);
            buffer[done..done + count].copy_from_slice(&block[within..within + count]);
            done += count;
        }
        Ok(())
    }

    pub fn write(&mut self, bytes: &[u8], offset: usize) {
        let mut done = 0;
        while done < bytes.len() {
            let (index, within) = ((offset + done) / BLOCK_BYTES, (offset + done) % BLOCK_BYTES);
            let count = (BLOCK_BYTES - within).min(bytes.len() - done);
            let (old, new) = (self.blocks.get(index).cloned().flatten(), &bytes[done..done + count]);
            if old.as_deref().unwrap_or(&ZEROS)[within..within + count] != *new {
                self.undo.push((index, old));
                self.block_mut(index)[within..within + count].copy_from_slice(new);
            }
            done += count;
            self.length = self.length.max(offset + done);
        }
    }

    pub fn set_length(&mut self, length: usize) {
        let stored = self.length.min(self.blocks.len() * BLOCK_BYTES);
        if length < stored {
            self.write(&vec![0; stored - length], length);
        }
        self.length = length;
    }

    pub fn sync(&mut self) {
        self.undo.clear();
        self.synced_length = self.length;
    }

    /// Damages the medium itself: no sync or power cut brings the bit back.
    pub fn flip_bit(&mut self, offset: usize, bit: u8) {
        let (index, within) = (offset / BLOCK_BYTES, offset % BLOCK_BYTES);
        self.block_mut(index)[within] ^= 1 << bit;
    }

    /// Leaves each unsynced sector in any state that it has had since the last sync.
    pub fn lose_unsynced(&mut self, random: &mut Rng) {
        if self.undo.is_empty() && self.length == self.synced_length {
            return;
        }
        let kept_percent = [0, 10, 50, 90, 99, 100][random.usize(..6)];
        let mut settled = FxHashSet::default();
        for (index, old) in std::mem::take(&mut self.undo).into_iter().rev() {
            let old = old.as_deref().unwrap_or(&ZEROS);
            for start in (0..BLOCK_BYTES).step_by(SECTOR_BYTES) {
                if random.u32(..100) < kept_percent {
                    settled.insert((index, start));
                } else if !settled.contains(&(index, start)) {
                    let sector = start..start + SECTOR_BYTES;
                    self.block_mut(index)[sector.clone()].copy_from_slice(&old[sector]);
                }
            }
        }
        let (new, old) = (self.length, self.synced_length);
        self.length = new.max(old);
        let between = random.usize(new.min(old)..=new.max(old));
        self.set_length([new, new, old, between][random.usize(..4)]);
        if self.length > old && kept_percent < 100 && random.bool() {
            self.fill_with_garbage(old, random);
        }
        self.sync();
    }

    fn fill_with_garbage(&mut self, from: usize, random: &mut Rng) {
        let mut garbage = [0; BLOCK_BYTES];
        random.fill(&mut garbage);
        for attempt in 0..16 {
            let anywhere = random.usize(from..self.length) / SECTOR_BYTES * SECTOR_BYTES;
            let start = if attempt == 0 { from } else { anywhere.max(from) };
            self.write(&garbage[..BLOCK_BYTES.min(self.length - start)], start);
        }
    }

    fn block_mut(&mut self, index: usize) -> &mut [u8; BLOCK_BYTES] {
        if self.blocks.len() <= index {
            self.blocks.resize(index + 1, None);
        }
        Arc::make_mut(self.blocks[index].get_or_insert_with(|| Arc::new(ZEROS)))
    }
}
