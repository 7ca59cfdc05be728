//! Rollback, for a live transaction and for the losers of a crash alike.
//!
//! Undo is logical: the entry is found again by its key, since splits may have moved it. Each step logs a
//! compensation record that says where to go on, so no change is undone twice.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::table::Writer;
use super::write::cell_bytes;
use super::{Engine, Transaction, Work};
use crate::btree::{self, Seek};
use crate::error::{Error, Result};
use crate::ids::Lsn;
use crate::lock::Client;
use crate::log::{Change, Edit, Record, Reshape, Subject, damaged_at, pack_cells};
use crate::pool::PageMut;
use crate::row::{RowBuf, Version};
use crate::slots::{SLOT_BYTES, begin_cell};
use crate::tree::{Root, TreeRef};

const KEPT_DESCRIPTIONS: usize = 64;

/// A point to roll back to. Free to take, and needs no release.
#[derive(Clone, Copy, Debug)]
pub struct Savepoint {
    last: Lsn,
    locks: usize,
}

/// Undoes one transaction's records, newest first.
pub struct Rollback<'a> {
    engine: &'a Engine,
    writer: &'a Writer,
    next: Lsn,
    places: Vec<(Lsn, TreeRef)>,
}

/// The record being undone.
#[derive(Clone, Copy)]
struct Undone {
    lsn: Lsn,
    previous: Lsn,
    table_row: bool,
}

impl<'a> Rollback<'a> {
    pub fn new(engine: &'a Engine, writer: &'a Writer) -> Rollback<'a> {
        Rollback { engine, writer, next: writer.last(), places: Vec::new() }
    }

    /// Undoes the records after `stop`, but no more than `limit` of them. Returns how many it looked at.
    pub fn run(&mut self, stop: Lsn, limit: u64) -> Result<u64> {
        let (mut buffer, mut records) = (Vec::new(), 0);
        while self.next > stop.max(self.writer.first) && records < limit {
            self.engine.log.make_room_to_undo()?;
            let lsn = self.next;
            self.next = match self.engine.log.read(lsn, &mut buffer)? {
                record if record.txn() != Some(self.writer.id()) => return Err(damaged_at(lsn)),
                Record::Change(change) => self.undo_change(lsn, &change).map(|()| change.previous)?,
                Record::CreateTree { previous, place, .. } => self
                    .undo_creation(Undone { lsn, previous, table_row: false }, place)
                    .map(|()| previous)?,
                Record::Locks { previous, .. } | Record::Prepare { previous, .. } => previous,
                _ => return Err(damaged_at(lsn)),
            };
            records += 1;
        }
        Ok(records)
    }

    pub fn is_done(&self) -> bool {
        self.next <= self.writer.first
    }

    fn place(&mut self, description: Lsn) -> Result<TreeRef> {
        if let Some((_, place)) = self.places.iter().rfind(|(lsn, _)| *lsn == description) {
            return Ok(*place);
        }
        if self.places.len() == KEPT_DESCRIPTIONS {
            self.places.clear();
        }
        let place = self.engine.log.read_description(description)?.place();
        self.places.push((description, place));
        Ok(place)
    }

    fn undo_change(&mut self, lsn: Lsn, change: &Change<'_>) -> Result<()> {
        let root = change.root(self.place(change.description)?).ok_or_else(|| damaged_at(lsn))?;
        let undone =
            Undone { lsn, previous: change.previous, table_row: change.subject == Subject::TableRow };
        let (pool, key) = (&self.engine.pool, change.key);
        loop {
            let mut leaf = btree::write_node(pool, root, Seek::Key(key), 0)?.page;
            let entry = leaf.search(key).ok().map(|slot| (slot, Version::split(leaf.value(slot))));
            let Some((slot, (_, row))) = entry.filter(|(_, (version, _))| version.lsn == lsn) else {
                return Err(mismatch(lsn, root));
            };
            let Some(prior) = change.prior else {
                self.compensate(&mut leaf, Edit::Splice { slot, remove: 1, cells: &[] }, undone);
                let emptied = leaf.count() == 0;
                drop(leaf);
                return if emptied { btree::merge(pool, root, key) } else { Ok(()) };
            };
            let mut cell = Vec::with_capacity(leaf.cell(slot).len());
            begin_cell(&mut cell, key);
            prior.put(&mut cell);
            if !change.put_old_row(&mut cell, row) {
                return Err(mismatch(lsn, root));
            }
            let growth = cell.len().saturating_sub(leaf.cell(slot).len());
            if growth <= leaf.free_bytes() {
                self.compensate(
                    &mut leaf,
                    Edit::Splice { slot, remove: 1, cells: &pack_cells([&cell[..]]) },
                    undone,
                );
                return Ok(());
            }
            drop(leaf);
            btree::split(pool, root, key, growth)?;
        }
    }

    /// Lists the tree as dropped. The purge frees it once this transaction has ended.
    fn undo_creation(&self, undone: Undone, place: TreeRef) -> Result<()> {
        let (pool, root, key) = (&self.engine.pool, TreeRef::DROPPED.rows(), &place.id.to_be_bytes());
        let mut row = RowBuf::new();
        row.push_with(|out| place.put(out));
        let mut cell = Vec::with_capacity(cell_bytes(key, row.bytes()));
        begin_cell(&mut cell, key);
        Version { flags: 0, txn: self.writer.id(), lsn: undone.lsn }.put(&mut cell);
        cell.extend_from_slice(row.bytes());
        loop {
            let mut leaf = btree::write_node(pool, root, Seek::Key(key), 0)?.page;
            let Err(slot) = leaf.search(key) else { return Err(mismatch(undone.lsn, root)) };
            if cell.len() + SLOT_BYTES <= leaf.free_bytes() {
                self.compensate(
                    &mut leaf,
                    Edit::Splice { slot, remove: 0, cells: &pack_cells([&cell[..]]) },
                    undone,
                );
                return Ok(());
            }
            drop(leaf);
            btree::split(pool, root, key, cell.len() + SLOT_BYTES)?;
        }
    }

    fn compensate(
        &self,
        leaf: &mut PageMut<'_>,
        edit: Edit<'_>,
        Undone { lsn, previous, table_row }: Undone,
    ) {
        let record = |edits| match self.engine.options.skip_compensation {
            true => Record::Reshape { why: Reshape::Purge, edits },
            false => Record::Compensation {
                txn: self.writer.id(),
                undo_next: previous,
                undone: lsn,
                table_row,
                edits,
            },
        };
        btree::edit_pages(&self.engine.pool, vec![(leaf, edit)], record, |_| {
            self.writer.set_last(previous);
            self.writer.owner.rows.fetch_sub(u64::from(table_row), Ordering::Relaxed);
        });
    }
}

fn mismatch(lsn: Lsn, root: Root) -> Error {
    Error::damaged(
        format!("the change at {lsn} cannot be undone: the tree at page {} does not hold it", root.page),
        "Run keel check, and restore from a backup if it confirms the damage.",
    )
}

impl Work {
    /// Parts the transaction from its connection.
    pub(super) fn detach(&self) {
        let mut client = self.writer.owner.client.lock();
        let detached: Arc<Client> = Client::new(0, &client.user(), &client.application());
        *client = detached;
    }
}

impl Engine {
    /// On an error the transaction stays invisible and locked, and the background tries again.
    pub(super) fn roll_back(&self, work: Work) -> Result<()> {
        match self.halt.check().and_then(|()| Rollback::new(self, &work.writer).run(Lsn::ZERO, u64::MAX)) {
            Ok(_) => {
                self.end_rollback(work);
                Ok(())
            }
            Err(error) => {
                self.abandon(work);
                Err(error)
            }
        }
    }

    pub(super) fn abandon(&self, work: Work) {
        work.detach();
        work.writer.details.lock().is_loser = true;
        if self.halt.cause().is_some() {
            // Nothing more can be written, and those who wait should learn that.
            return work.held.release_all(&self.locks);
        }
        self.losers.lock().push(work);
        self.wants_tidying.raise();
    }

    /// Call once every change is undone.
    pub fn end_rollback(&self, work: Work) {
        self.txns.abort(work.writer.id());
        work.held.release_all(&self.locks);
        self.counters.rollbacks.fetch_add(1, Ordering::Relaxed);
    }
}

impl Transaction {
    pub fn savepoint(&mut self) -> Savepoint {
        let (last, locks) =
            self.work.as_mut().map_or((Lsn::ZERO, 0), |work| (work.writer.last(), work.held.mark()));
        Savepoint { last, locks }
    }

    /// Undoes the later changes and releases the later locks, except at serializable, where what was read
    /// must stay true. A write that failed may be half done: roll back to a savepoint, or wholly.
    pub fn rollback_to(&mut self, savepoint: Savepoint) -> Result<()> {
        let keeps_locks = self.is_serializable();
        let Some(work) = &mut self.work else { return Ok(()) };
        Rollback::new(&self.engine, &work.writer).run(savepoint.last, u64::MAX)?;
        if !keeps_locks {
            work.held.release_to(&self.engine.locks, savepoint.locks);
        }
        Ok(())
    }

    pub fn rollback(mut self) -> Result<()> {
        self.work.take().map_or(Ok(()), |work| self.engine.roll_back(work))
    }
}
