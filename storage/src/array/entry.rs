//! What the version map knows of one block, and the test of a block against it.

use super::codec::{u32_at, u64_at};
use super::layout::Geometry;
use crate::{Lsn, PageId};

pub(super) const ENTRY_BYTES: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Entry {
    /// For a page, its LSN. For parity, a bit for each data position that went into it.
    pub version: u64,
    pub checksum: u32,
    /// The journal epoch of the latest write, capped at the largest `u32`. Zero if never written.
    pub epoch: u32,
}

impl Entry {
    /// Something was written here, but the map no longer knows what. Any intact page counts as newer.
    pub const UNKNOWN: Entry = Entry { version: 1, checksum: 0, epoch: u32::MAX };

    /// Describes a sealed page.
    pub fn of_page(block: &[u8]) -> Entry {
        Entry { version: u64_at(block, 16), checksum: u32_at(block, 0), epoch: u32::MAX }
    }

    pub fn of_parity(block: &[u8], covered: u64) -> Entry {
        Entry { version: covered, checksum: crc32c::crc32c(block), epoch: u32::MAX }
    }

    pub fn in_epoch(self, epoch: u64) -> Entry {
        Entry { epoch: u32::try_from(epoch).unwrap_or(u32::MAX), ..self }
    }

    pub fn is_written(self) -> bool {
        self.epoch != 0
    }

    pub fn written_since(self, epoch: u64) -> bool {
        self.is_written() && self.epoch >= self.in_epoch(epoch).epoch
    }

    pub fn lsn(self) -> Lsn {
        Lsn(self.version)
    }

    /// Whether `block` is exactly what was last written at this place.
    pub fn matches(self, geometry: Geometry, stripe: u64, position: usize, block: &[u8]) -> bool {
        if position >= geometry.data {
            return crc32c::crc32c(block) == self.checksum;
        }
        let found = Entry::of_page(block);
        (found.version, found.checksum) == (self.version, self.checksum)
            && is_page(block, geometry.page_at(stripe, position))
    }

    pub fn decode(bytes: &[u8]) -> Entry {
        Entry { version: u64_at(bytes, 0), checksum: u32_at(bytes, 8), epoch: u32_at(bytes, 12) }
    }

    pub fn encode(self, bytes: &mut [u8]) {
        bytes[..8].copy_from_slice(&self.version.to_le_bytes());
        bytes[8..12].copy_from_slice(&self.checksum.to_le_bytes());
        bytes[12..ENTRY_BYTES].copy_from_slice(&self.epoch.to_le_bytes());
    }
}

/// Whether `block` is some version of page `id`, undamaged.
pub(super) fn is_page(block: &[u8], id: PageId) -> bool {
    u32_at(block, 8) == id.0 && u32_at(block, 0) == crc32c::crc32c(&block[4..])
}

pub(super) fn is_blank(block: &[u8]) -> bool {
    *block == [0; crate::PAGE_BYTES]
}
