//! The end of the log in memory: records not yet flushed, and recent ones for rollbacks and snapshots.

use std::collections::VecDeque;

use super::format::{FORMAT_VERSION, Frame, LogFormat};
use super::record::Record;
use crate::ids::Lsn;

const BLOCK_BYTES: usize = 64 << 10;
/// Flushed blocks kept in memory.
const KEPT_BLOCKS: usize = 64;
const KEPT_BOUNDARIES: usize = 16 << 10;
/// Every segment keeps room for a seal and the switch to the next.
const TRAILER_BYTES: u64 = 32;

/// Whole records, all in one segment.
struct Block {
    start: Lsn,
    bytes: Vec<u8>,
}

pub struct Tail {
    format: LogFormat,
    blocks: VecDeque<Block>,
    spare: Vec<u8>,
    /// Record boundaries about a block apart, for reading the log from near any recent position.
    boundaries: VecDeque<Lsn>,
    end: Lsn,
    /// Where the last record other than a seal ends.
    content_end: Lsn,
}

impl Tail {
    pub fn new(format: LogFormat, end: Lsn) -> Tail {
        Tail {
            format,
            blocks: VecDeque::new(),
            spare: Vec::new(),
            boundaries: VecDeque::new(),
            end,
            content_end: end,
        }
    }

    /// Where the next record goes.
    #[inline]
    pub fn end(&self) -> Lsn {
        self.end
    }

    pub fn content_end(&self) -> Lsn {
        self.content_end
    }

    /// Makes sure that the next `bytes` go to one segment.
    #[inline]
    pub fn reserve(&mut self, bytes: usize) {
        let segment_end = self.format.segment_end(self.end);
        if self.end.0 + bytes as u64 + TRAILER_BYTES > segment_end.0 {
            self.push(&Record::Switch);
            self.end = segment_end;
        }
        if self.end == self.format.segment_start(self.end) {
            self.push(&Record::Segment { format_version: FORMAT_VERSION });
        }
    }

    #[inline]
    pub fn push(&mut self, record: &Record<'_>) -> Lsn {
        let lsn = self.end;
        let continues = |block: &Block| {
            block.bytes.len() < BLOCK_BYTES && block.start.0 + block.bytes.len() as u64 == lsn.0
        };
        if !self.blocks.back().is_some_and(continues) {
            self.start_block();
        }
        let block = self.blocks.back_mut().expect("a block was just made");
        self.format.put_frame(&mut block.bytes, lsn, record);
        self.end = Lsn(block.start.0 + block.bytes.len() as u64);
        assert!(self.end < self.format.segment_end(lsn), "a record outgrew its reservation");
        if !matches!(record, Record::Seal { .. }) {
            self.content_end = self.end;
        }
        lsn
    }

    fn start_block(&mut self) {
        let mut bytes = std::mem::take(&mut self.spare);
        bytes.clear();
        bytes.reserve(BLOCK_BYTES + BLOCK_BYTES / 4);
        self.blocks.push_back(Block { start: self.end, bytes });
        if self.boundaries.len() == KEPT_BOUNDARIES {
            self.boundaries.pop_front();
        }
        self.boundaries.push_back(self.end);
    }

    fn block_of(&self, lsn: Lsn) -> Option<usize> {
        self.blocks.partition_point(|block| block.start <= lsn).checked_sub(1)
    }

    /// The record at `lsn`, if it is still in memory.
    pub fn frame(&self, lsn: Lsn) -> Option<Frame<'_>> {
        let block = &self.blocks[self.block_of(lsn)?];
        Frame::at(lsn, block.bytes.get((lsn.0 - block.start.0) as usize..)?)
    }

    /// Copies the log from `from` on, within its segment and in whole blocks up to about `max_bytes`.
    /// Returns where the log goes on.
    pub fn copy_out(&self, from: Lsn, max_bytes: usize, out: &mut Vec<u8>) -> Lsn {
        let first = self.block_of(from).expect("unflushed log is in memory");
        for block in self.blocks.range(first..) {
            if block.start >= self.format.segment_end(from) || out.len() >= max_bytes {
                return block.start;
            }
            out.extend_from_slice(&block.bytes[from.0.saturating_sub(block.start.0) as usize..]);
        }
        self.end
    }

    pub fn forget_flushed(&mut self, durable: Lsn) {
        while self.blocks.len() > KEPT_BLOCKS && self.blocks[KEPT_BLOCKS].start <= durable {
            self.spare = self.blocks.pop_front().expect("there are many blocks").bytes;
        }
    }

    /// A record boundary at or before `lsn`, in its segment.
    pub fn boundary(&self, lsn: Lsn) -> Lsn {
        let known = self.boundaries.partition_point(|boundary| *boundary <= lsn).checked_sub(1);
        known.map_or(Lsn::ZERO, |index| self.boundaries[index]).max(self.format.segment_start(lsn))
    }
}
