//! Scans. A cursor copies a few entries out of a leaf at a time, so it holds no latch between calls.

use std::ops::{Bound, Range};

use super::Transaction;
use super::read::View;
use super::snapshot::Statement;
use crate::btree::{self, Bounds, Seek};
use crate::error::{Error, Result};
use crate::lock::{Aspect, KeyRange, LockMode};
use crate::row::Version;
use crate::slots::split_cell;
use crate::tree::Tree;

/// Many scans want only a row or two. Each later batch is larger.
const FIRST_BATCH_ENTRIES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// A position in a scan. It keeps its snapshot alive, so it may outlive its statement.
pub struct Cursor {
    tree: Tree,
    sight: Statement,
    newest: bool,
    direction: Direction,
    /// What has not been copied yet.
    remaining: Option<KeyRange>,
    cells: Vec<u8>,
    /// The cells not yet returned, the next one last.
    pending: Vec<Range<usize>>,
    batch_entries: usize,
    old_row: Vec<u8>,
}

impl Transaction {
    pub fn scan(
        &mut self,
        tree: &Tree,
        low: Bound<&[u8]>,
        high: Bound<&[u8]>,
        direction: Direction,
        view: View,
    ) -> Result<Cursor> {
        let after = |key: &[u8]| [key, &[0]].concat();
        let low = match low {
            Bound::Included(key) => key.to_vec(),
            Bound::Excluded(key) => after(key),
            Bound::Unbounded => Vec::new(),
        };
        let high = match high {
            Bound::Included(key) => Some(after(key)),
            Bound::Excluded(key) => Some(key.to_vec()),
            Bound::Unbounded => None,
        };
        let range = KeyRange { low, high };
        self.ensure_statement()?;
        let newest = self.reads_newest(view);
        if newest && !self.owns(tree) {
            let wait = self.read_wait;
            let (held, locks) = self.locking()?;
            held.prepare_rows(locks, tree, LockMode::S, wait, false)?;
            if view == View::Statement {
                held.lock_range(locks, tree, Aspect::Content, range.clone(), wait)?;
            }
        }
        if view == View::Statement {
            self.note_read(tree, || range.clone());
        }
        Ok(Cursor::new(tree.clone(), self.start_read(view), newest, direction, range))
    }
}

impl Cursor {
    pub(super) fn new(
        tree: Tree,
        sight: Statement,
        newest: bool,
        direction: Direction,
        range: KeyRange,
    ) -> Cursor {
        let remaining = Some(range).filter(|range| !range.is_empty());
        let (cells, pending, old_row) = (Vec::new(), Vec::new(), Vec::new());
        Cursor {
            tree,
            sight,
            newest,
            direction,
            remaining,
            cells,
            pending,
            batch_entries: FIRST_BATCH_ENTRIES,
            old_row,
        }
    }

    /// The next key and row. Read the row with [`Fields`](crate::Fields).
    #[inline]
    pub fn next(&mut self, txn: &mut Transaction) -> Result<Option<(&[u8], &[u8])>> {
        loop {
            let Some((cell, version, is_old)) = self.next_version(txn)? else { return Ok(None) };
            if !version.is_deleted() {
                let (key, value) = split_cell(&self.cells[cell]);
                return Ok(Some((key, if is_old { &self.old_row } else { Version::split(value).1 })));
            }
        }
    }

    /// The next entry's visible version, tombstones too, and whether its row is in `old_row`.
    #[inline]
    pub(super) fn next_version(
        &mut self,
        txn: &mut Transaction,
    ) -> Result<Option<(Range<usize>, Version, bool)>> {
        loop {
            let Some(cell) = self.pending.pop() else {
                if self.remaining.is_none() {
                    return Ok(None);
                }
                self.refill(txn)?;
                continue;
            };
            let (version, row) = Version::split(split_cell(&self.cells[cell.clone()]).1);
            if txn.admits(&self.sight, self.newest, version) {
                return Ok(Some((cell, version, false)));
            }
            self.old_row.clear();
            self.old_row.extend_from_slice(row);
            if let Some(version) = txn.resolve(&self.sight, self.newest, Some(version), &mut self.old_row)? {
                return Ok(Some((cell, version, true)));
            }
        }
    }

    fn refill(&mut self, txn: &mut Transaction) -> Result<()> {
        txn.client().check()?;
        let Some(range) = &mut self.remaining else { return Ok(()) };
        let forward = self.direction == Direction::Forward;
        let seek = if forward {
            Seek::Key(&range.low)
        } else {
            range.high.as_deref().map_or(Seek::Last, Seek::Before)
        };
        let (engine, mut bounds) = (txn.engine.clone(), Bounds::default());
        let leaf = btree::descend(&engine.pool, self.tree.place().rows(), seek, |node, slot| {
            bounds.narrow(node, slot)
        })?;
        let place = |key: &[u8]| leaf.search(key).unwrap_or_else(|slot| slot);
        let mut slots = place(&range.low)..range.high.as_deref().map_or(leaf.count(), place);

        self.cells.clear();
        let mut blocked = None;
        while self.pending.len() < self.batch_entries && !slots.is_empty() {
            let slot = if forward { slots.start } else { slots.end - 1 };
            if self.newest
                && let Some(writer) = txn.open_writer(Version::split(leaf.value(slot)).0.txn)
            {
                // Entries before it go out first, as the caller may want no more.
                blocked = self.pending.is_empty().then(|| (leaf.key(slot).to_vec(), writer));
                break;
            }
            let start = self.cells.len();
            self.cells.extend_from_slice(leaf.cell(slot));
            self.pending.push(start..self.cells.len());
            slots = if forward { slot + 1..slots.end } else { slots.start..slot };
        }
        self.pending.reverse();
        self.batch_entries = self.batch_entries.saturating_mul(8);

        let advanced = if forward {
            let next = if slots.is_empty() { bounds.high } else { Some(leaf.key(slots.start).to_vec()) };
            match next {
                Some(low) => std::mem::replace(&mut range.low, low) < range.low,
                None => {
                    range.high = Some(Vec::new());
                    true
                }
            }
        } else {
            let next = if slots.is_empty() {
                Some(bounds.low)
            } else {
                KeyRange::only(leaf.key(slots.end - 1)).high
            };
            let before = std::mem::replace(&mut range.high, next);
            before.is_none() || range.high < before
        };
        // Otherwise the scan would go round for ever.
        if !advanced && blocked.is_none() {
            self.pending.clear();
            return Err(Error::damaged(
                format!("page {} has keys out of order", leaf.id()),
                "Run keel check.",
            ));
        }
        drop(leaf);
        self.remaining.take_if(|range| range.is_empty());
        self.sight.snapshot.check().inspect_err(|_| self.pending.clear())?;
        blocked.map_or(Ok(()), |(key, writer)| txn.wait_for_key(&self.tree, &key, LockMode::S, Some(writer)))
    }
}
