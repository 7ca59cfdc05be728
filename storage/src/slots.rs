//! The body of a page: an ordered array of cells.
//!
//! ```text
//! 24  u16  cell count        30  u8   level: 0 for a leaf
//! 26  u16  start of the heap 32  u64  owner: the tree's id, or the next free page
//! 28  u16  dead heap bytes   40  ...  slots (u16 offset, u16 length); cells grow down from the end
//! ```
//!
//! A cell is a u16 key length, the key and a value. Every change is a pure function of the page and its
//! arguments, so redo reproduces a page byte for byte.

use std::cmp::Ordering;
use std::ops::Range;

use crate::page::{PAGE_BYTES, Page};

const KIND: usize = 5;
const COUNT: usize = 24;
const HEAP: usize = 26;
const DEAD: usize = 28;
const LEVEL: usize = 30;
const OWNER: usize = 32;
const SLOTS: usize = 40;
pub const SLOT_BYTES: usize = 4;
pub const CAPACITY_BYTES: usize = PAGE_BYTES - SLOTS;
/// Two always fit a page, so a split always makes room.
pub const MAX_CELL_BYTES: usize = CAPACITY_BYTES / 2 - SLOT_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PageKind {
    Meta = 1,
    Node = 2,
    Free = 3,
}

impl PageKind {
    pub fn from_byte(byte: u8) -> Option<PageKind> {
        [PageKind::Meta, PageKind::Node, PageKind::Free].into_iter().find(|kind| *kind as u8 == byte)
    }
}

/// Starts a cell; the value is appended after it.
#[inline]
pub fn begin_cell(out: &mut Vec<u8>, key: &[u8]) {
    out.extend_from_slice(&(key.len() as u16).to_le_bytes());
    out.extend_from_slice(key);
}

#[inline]
pub fn split_cell(cell: &[u8]) -> (&[u8], &[u8]) {
    cell[2..].split_at(usize::from(u16::from_le_bytes([cell[0], cell[1]])))
}

fn is_cell(cell: &[u8]) -> bool {
    cell.len() >= 2 && usize::from(u16::from_le_bytes([cell[0], cell[1]])) <= cell.len() - 2
}

/// Most keys are short and differ early, where a call to `memcmp` costs more than the comparison.
#[inline]
fn compare(left: &[u8], right: &[u8]) -> Ordering {
    if left.len().min(right.len()) > 16 {
        return left.cmp(right);
    }
    match left.iter().zip(right).find(|(a, b)| a != b) {
        Some((a, b)) => a.cmp(b),
        None => left.len().cmp(&right.len()),
    }
}

impl Page {
    #[inline]
    fn word(&self, offset: usize) -> usize {
        usize::from(u16::from_le_bytes(self.array_at(offset)))
    }

    #[inline]
    fn set_word(&mut self, offset: usize, value: usize) {
        self.put(offset, &(value as u16).to_le_bytes());
    }

    #[inline]
    fn extent(&self, slot: usize) -> Range<usize> {
        let [a, b, c, d] = self.array_at(SLOTS + slot * SLOT_BYTES);
        let start = usize::from(u16::from_le_bytes([a, b]));
        start..start + usize::from(u16::from_le_bytes([c, d]))
    }

    fn set_extent(&mut self, slot: usize, start: usize, length: usize) {
        self.set_word(SLOTS + slot * SLOT_BYTES, start);
        self.set_word(SLOTS + slot * SLOT_BYTES + 2, length);
    }

    /// `None` for a page that was never formatted.
    pub(crate) fn kind(&self) -> Option<PageKind> {
        PageKind::from_byte(self.bytes()[KIND])
    }

    #[inline]
    pub(crate) fn is_node_of(&self, tree: u64) -> bool {
        self.bytes()[KIND] == PageKind::Node as u8 && self.owner() == tree
    }

    #[inline]
    pub(crate) fn level(&self) -> u8 {
        self.bytes()[LEVEL]
    }

    #[inline]
    pub(crate) fn owner(&self) -> u64 {
        self.u64_at(OWNER)
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.word(COUNT)
    }

    #[inline]
    pub(crate) fn cell(&self, slot: usize) -> &[u8] {
        &self.bytes()[self.extent(slot)]
    }

    #[inline]
    pub(crate) fn key(&self, slot: usize) -> &[u8] {
        split_cell(self.cell(slot)).0
    }

    #[inline]
    pub(crate) fn value(&self, slot: usize) -> &[u8] {
        split_cell(self.cell(slot)).1
    }

    /// Room for cells and their slots, counting dead bytes.
    #[inline]
    pub(crate) fn free_bytes(&self) -> usize {
        self.gap_bytes() + self.word(DEAD)
    }

    pub(crate) fn used_bytes(&self) -> usize {
        CAPACITY_BYTES - self.free_bytes()
    }

    fn gap_bytes(&self) -> usize {
        self.word(HEAP) - SLOTS - self.count() * SLOT_BYTES
    }

    /// The key's slot, or the slot where it would go.
    #[inline]
    pub(crate) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = (low + high) / 2;
            match compare(self.key(middle), key) {
                Ordering::Less => low = middle + 1,
                Ordering::Greater => high = middle,
                Ordering::Equal => return Ok(middle),
            }
        }
        Err(low)
    }

    /// Whether the methods here can work on this page without leaving its bounds.
    pub(crate) fn is_well_formed(&self) -> bool {
        let (count, heap) = (self.count(), self.word(HEAP));
        if self.kind().is_none() || heap > PAGE_BYTES || SLOTS + count * SLOT_BYTES > heap {
            return false;
        }
        let mut live = 0;
        for slot in 0..count {
            let extent = self.extent(slot);
            if extent.start < heap || extent.end > PAGE_BYTES || !is_cell(&self.bytes()[extent.clone()]) {
                return false;
            }
            live += extent.len();
        }
        live + self.word(DEAD) == PAGE_BYTES - heap
    }

    /// Empties the page, keeping its number and LSN.
    pub(crate) fn format(&mut self, kind: PageKind, level: u8, owner: u64) {
        self.bytes_mut()[COUNT..].fill(0);
        self.bytes_mut()[KIND] = kind as u8;
        self.bytes_mut()[LEVEL] = level;
        self.set_word(HEAP, PAGE_BYTES);
        self.put(OWNER, &owner.to_le_bytes());
    }

    /// False, with nothing changed, if the cell is malformed or does not fit.
    #[must_use]
    pub(crate) fn insert_cell(&mut self, slot: usize, cell: &[u8]) -> bool {
        let count = self.count();
        if slot > count || !is_cell(cell) || cell.len() + SLOT_BYTES > self.free_bytes() {
            return false;
        }
        if cell.len() + SLOT_BYTES > self.gap_bytes() {
            self.compact();
        }
        let (start, at) = (self.word(HEAP) - cell.len(), SLOTS + slot * SLOT_BYTES);
        self.put(start, cell);
        self.set_word(HEAP, start);
        self.bytes_mut().copy_within(at..SLOTS + count * SLOT_BYTES, at + SLOT_BYTES);
        self.set_extent(slot, start, cell.len());
        self.set_word(COUNT, count + 1);
        true
    }

    #[must_use]
    pub(crate) fn replace_cell(&mut self, slot: usize, cell: &[u8]) -> bool {
        if slot >= self.count() || !is_cell(cell) {
            return false;
        }
        let old = self.extent(slot);
        if cell.len() > old.len() {
            return cell.len() - old.len() <= self.free_bytes()
                && self.remove_cells(slot..slot + 1)
                && self.insert_cell(slot, cell);
        }
        self.put(old.start, cell);
        self.set_extent(slot, old.start, cell.len());
        self.set_word(DEAD, self.word(DEAD) + old.len() - cell.len());
        true
    }

    #[must_use]
    pub(crate) fn remove_cells(&mut self, slots: Range<usize>) -> bool {
        let count = self.count();
        if slots.end > count {
            return false;
        }
        let freed: usize = slots.clone().map(|slot| self.extent(slot).len()).sum();
        let at = |slot| SLOTS + slot * SLOT_BYTES;
        self.bytes_mut().copy_within(at(slots.end)..at(count), at(slots.start));
        self.set_word(COUNT, count - slots.len());
        self.set_word(DEAD, self.word(DEAD) + freed);
        true
    }

    fn compact(&mut self) {
        let old = *self.bytes();
        let mut heap = PAGE_BYTES;
        for slot in 0..self.count() {
            let extent = self.extent(slot);
            heap -= extent.len();
            self.set_extent(slot, heap, extent.len());
            self.put(heap, &old[extent]);
        }
        let slots_end = SLOTS + self.count() * SLOT_BYTES;
        self.bytes_mut()[slots_end..heap].fill(0);
        self.set_word(HEAP, heap);
        self.set_word(DEAD, 0);
    }
}
