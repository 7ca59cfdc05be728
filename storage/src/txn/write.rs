//! Inserts, updates and deletes, and making and dropping trees.

use std::sync::atomic::Ordering;

use super::table::TableActivity;
use super::{Transaction, View, large};
use crate::btree::{self, Allocator, End, Node};
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::lock::{Aspect, LockMode, RowLock, Wait};
use crate::log::{Action, Change, Edit, Record, Subject};
use crate::page::Page;
use crate::pool::{PageMut, log_and_apply};
use crate::row::{MAX_KEY_BYTES, RowBuf, VERSION_BYTES, Version, put_delta};
use crate::slots::{CAPACITY_BYTES, PageKind, SLOT_BYTES};
use crate::tree::{Root, Tree, TreeKind, TreeRef};

/// Rows that arrive in key order leave this much of each page for later growth.
const GROWTH_BYTES: usize = CAPACITY_BYTES / 12;
/// No less than a change of one entry takes in the log: a key, and two rows with their field numbers.
const MAX_CHANGE_BYTES: usize = Change::OVERHEAD_BYTES + 5 * CAPACITY_BYTES / 2;

const KEPT_ENDS: usize = 256;

/// One change to one entry.
#[derive(Clone, Copy)]
pub(super) struct Write<'a> {
    pub action: Action,
    pub subject: Subject,
    pub key: &'a [u8],
    /// Empty for a delete.
    pub row: &'a [u8],
    pub moved: bool,
}

pub(super) fn cell_bytes(key: &[u8], row: &[u8]) -> usize {
    2 + key.len() + VERSION_BYTES + row.len()
}

fn entry_at(leaf: &Page, found: Result<usize, usize>) -> Option<(Version, &[u8])> {
    found.ok().map(|slot| Version::split(leaf.value(slot)))
}

impl Write<'_> {
    /// An insert needs the key free; the others need it taken.
    fn suits(&self, entry: Option<(Version, &[u8])>) -> bool {
        entry.is_none_or(|(version, _)| version.is_deleted()) == (self.action == Action::Insert)
    }
}

impl Transaction {
    /// False, with nothing changed, if the key is taken. It waits for the key's open writer first.
    pub fn insert(&mut self, tree: &Tree, key: &[u8], row: &RowBuf) -> Result<bool> {
        self.write(tree, Action::Insert, key, row, false)
    }

    /// Replaces the newest version; only the changed fields are logged. False if there is none.
    /// For a table's row, call `lock_target` first.
    pub fn update(&mut self, tree: &Tree, key: &[u8], row: &RowBuf) -> Result<bool> {
        self.write(tree, Action::Update, key, row, false)
    }

    /// Deletes the newest version. `moved`: the row goes on under another key.
    pub fn delete(&mut self, tree: &Tree, key: &[u8], moved: bool) -> Result<bool> {
        self.write(tree, Action::Delete, key, &RowBuf::new(), moved)
    }

    fn begin_write(&mut self) -> Result<()> {
        if self.read_only {
            return Err(Error::ReadOnly);
        }
        self.work()?;
        self.engine.log.make_room()
    }

    fn write(&mut self, tree: &Tree, action: Action, key: &[u8], row: &RowBuf, moved: bool) -> Result<bool> {
        self.check_sizes(tree, key)?;
        self.begin_write()?;
        let shared = !self.owns(tree);
        self.prepare_rows(tree, LockMode::X, Wait::Block, true)?;
        let (engine, root) = (self.engine.clone(), tree.place().rows());
        let subject = if tree.info().kind == TreeKind::Table { Subject::TableRow } else { Subject::Entry };
        // The row to store, once large values have been moved in and out.
        let mut stored: Option<RowBuf> = None;
        let known = self.ends.iter().position(|(id, _)| *id == root.tree);
        let mut end = known.map(|index| self.ends.swap_remove(index).1);
        loop {
            let write = Write { action, subject, key, row: stored.as_ref().unwrap_or(row).bytes(), moved };
            let (mut leaf, found) = btree::write_leaf(&engine.pool, root, key, end.take())?;
            let entry = entry_at(&leaf.page, found);
            let (suits, old) = (write.suits(entry), entry.map_or(&[][..], |(_, old)| old));
            let moves_values = suits && stored.is_none() && large::is_involved(key, old, row);
            if shared
                && let Some(blocked) =
                    self.lock_for(tree, &write, entry.map(|(version, _)| version), suits, moves_values)?
            {
                drop(leaf);
                let (held, locks) = self.locking()?;
                held.wait_for_row(locks, blocked)?;
            } else if !suits {
                return Ok(false);
            } else if action == Action::Insert && self.hides_a_visible_row(tree, entry)? {
                return Err(Error::Serialization("concurrent delete"));
            } else if moves_values {
                let old = old.to_vec();
                drop(leaf);
                stored = Some(self.move_large_values(tree, key, &old, row)?);
            } else if let Err(bytes) = self.change(tree, &mut leaf, found, &write) {
                drop(leaf);
                btree::split(&engine.pool, root, key, bytes)?;
            } else {
                if leaf.is_last && found == Err(leaf.page.count() - 1) && self.ends.len() < KEPT_ENDS {
                    self.ends.push((root.tree, End { page: leaf.page.id(), lsn: leaf.page.lsn() }));
                }
                drop(leaf);
                let (held, locks) = self.locking()?;
                held.note_written(locks, tree, key);
                return Ok(true);
            }
        }
    }

    /// Whether a kept snapshot still sees the row behind this tombstone. An own entry in its place would
    /// hide it in this tree, while the table's other trees still lead to it.
    #[inline]
    fn hides_a_visible_row(&mut self, tree: &Tree, entry: Option<(Version, &[u8])>) -> Result<bool> {
        let is_users = matches!(tree.info().kind, TreeKind::Table | TreeKind::Index);
        let Some((tombstone, _)) = entry.filter(|_| is_users && self.keeps_snapshot()) else {
            return Ok(false);
        };
        let seen = self.resolve(&self.sight(View::Unlocked), false, Some(tombstone), &mut Vec::new())?;
        Ok(seen.is_some_and(|version| !version.is_deleted()))
    }

    #[inline]
    fn check_sizes(&self, tree: &Tree, key: &[u8]) -> Result<()> {
        let name = &tree.info().name;
        if key.len() > MAX_KEY_BYTES {
            return Err(Error::TooLarge(format!(
                "a key of {} bytes in \"{name}\" exceeds the limit of {MAX_KEY_BYTES}",
                key.len()
            )));
        }
        if tree.description_bytes() + MAX_CHANGE_BYTES > self.engine.log.max_reservation() {
            return Err(Error::TooLarge(format!("the definition of \"{name}\" is too large")));
        }
        Ok(())
    }

    /// Takes a write's locks under the leaf's latch, or says which one to wait for.
    #[inline]
    fn lock_for<'a>(
        &mut self,
        tree: &'a Tree,
        write: &Write<'a>,
        version: Option<Version>,
        suits: bool,
        unlatches: bool,
    ) -> Result<Option<RowLock<'a>>> {
        let lock = |aspect, writer, for_write| RowLock {
            tree,
            aspect,
            key: write.key,
            mode: LockMode::X,
            writer,
            for_write,
        };
        if version.is_none_or(|version| Some(version.txn) != self.id()) {
            let writer = version.and_then(|version| self.open_writer(version.txn));
            // A refusal is a read, which only the serializable levels must keep true.
            if !suits && writer.is_none() && !self.is_serializable() {
                return Ok(None);
            }
            let (held, locks) = self.locking()?;
            if !held.try_row(locks, lock(Aspect::Content, writer.clone(), suits && !unlatches))? {
                return Ok(Some(lock(Aspect::Content, writer, false)));
            }
        }
        let (held, locks) = self.locking()?;
        let is_free = write.action != Action::Delete
            || !suits
            || held.try_row(locks, lock(Aspect::Presence, None, true))?;
        Ok((!is_free).then(|| lock(Aspect::Presence, None, false)))
    }

    /// Writes an entry that no other transaction can reach.
    pub(super) fn write_unlocked(&mut self, tree: &Tree, root: Root, write: &Write<'_>) -> Result<bool> {
        self.begin_write()?;
        let engine = self.engine.clone();
        loop {
            let (mut leaf, found) = btree::write_leaf(&engine.pool, root, write.key, None)?;
            if !write.suits(entry_at(&leaf.page, found)) {
                return Ok(false);
            }
            let Err(bytes) = self.change(tree, &mut leaf, found, write) else { return Ok(true) };
            drop(leaf);
            btree::split(&engine.pool, root, write.key, bytes)?;
        }
    }

    /// Logs and applies a write, or says how much free space the leaf needs first.
    #[inline]
    fn change(
        &mut self,
        tree: &Tree,
        leaf: &mut Node<'_>,
        found: Result<usize, usize>,
        write: &Write<'_>,
    ) -> Result<(), usize> {
        let (page, bytes) = (&mut leaf.page, cell_bytes(write.key, write.row));
        let needed = match found {
            Ok(slot) => bytes.saturating_sub(page.cell(slot).len()),
            Err(slot)
                if leaf.is_last
                    && slot == page.count()
                    && write.subject == Subject::TableRow
                    && bytes < GROWTH_BYTES =>
            {
                bytes + SLOT_BYTES + GROWTH_BYTES
            }
            Err(_) => bytes + SLOT_BYTES,
        };
        if needed > page.free_bytes() {
            return Err(needed);
        }
        let entry = entry_at(page, found);
        let (prior, old) = (entry.map(|(version, _)| version), entry.map_or(&[][..], |(_, old)| old));
        self.delta.clear();
        match write.action {
            Action::Insert => {}
            Action::Update => put_delta(&mut self.delta, old, write.row),
            Action::Delete => self.delta.extend_from_slice(old),
        }
        self.log_change(tree, page, found.unwrap_or_else(|slot| slot), prior, write);
        Ok(())
    }

    #[inline]
    fn log_change(
        &mut self,
        tree: &Tree,
        page: &mut PageMut<'_>,
        slot: usize,
        prior: Option<Version>,
        write: &Write<'_>,
    ) {
        let is_first_in_table = self.count(tree, write);
        let (engine, writer) = (&self.engine, &self.work.as_ref().expect("a write has begun").writer);
        let data = if write.action == Action::Insert { write.row } else { &self.delta };
        let bytes = Change::OVERHEAD_BYTES + write.key.len() + data.len() + tree.description_bytes();
        let mut appender = engine.log.appender(bytes);
        let change = Change {
            action: write.action,
            subject: write.subject,
            moved: write.moved,
            txn: writer.id(),
            previous: writer.last(),
            description: appender.describe(tree),
            page: page.id(),
            page_previous: page.lsn(),
            slot,
            key: write.key,
            prior,
            data,
        };
        log_and_apply(appender, &Record::Change(change), &mut [page], &mut self.scratch, |lsn: Lsn| {
            writer.set_last(lsn);
            if write.subject == Subject::TableRow {
                writer.owner.rows.store(writer.owner.rows.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
            }
            if is_first_in_table {
                writer.details.lock().descriptions.push(change.description);
            }
            if change.may_leave_tombstone() {
                engine.last_garbage.store(lsn.0, Ordering::Relaxed);
            }
        });
    }

    /// Adds a write to the table's activity. True if it is the transaction's first there.
    #[inline]
    fn count(&mut self, tree: &Tree, write: &Write<'_>) -> bool {
        let info = tree.info();
        let changed_schema = &mut self.work.as_mut().expect("a write has begun").changed_schema;
        let first_in_catalog = info.kind == TreeKind::Catalog && !std::mem::replace(changed_schema, true);
        let known = self.activity.iter().rposition(|(table, _)| *table == info.table);
        if known.is_none() {
            self.activity.push((info.table, TableActivity::default()));
        }
        let index = known.unwrap_or(self.activity.len() - 1);
        let activity = &mut self.activity[index].1;
        *match write.action {
            Action::Insert => &mut activity.inserted,
            Action::Update => &mut activity.updated,
            Action::Delete => &mut activity.deleted,
        } += u64::from(write.subject == Subject::TableRow);
        known.is_none() || first_in_catalog
    }

    /// A rollback takes it back. Until the commit, writes to it take no row locks.
    pub fn create_tree(&mut self, kind: TreeKind) -> Result<TreeRef> {
        self.begin_write()?;
        let (engine, writer) = (&self.engine, &self.work.as_ref().expect("a write has begun").writer);
        let mut allocator = Allocator::new(&engine.pool)?;
        let mut roots = vec![allocator.take()?];
        if kind != TreeKind::Index {
            roots.push(allocator.take()?);
        }
        // Page 0 is held from here until its record is logged, so the next tree finds a later end.
        let id = engine.log.end().0;
        let place = TreeRef {
            id,
            root: roots[0].id(),
            overflow_root: roots.get(1).map_or(PageId(0), |page| page.id()),
        };
        let empty = Edit::Format { kind: PageKind::Node, level: 0, owner: id, cells: &[] };
        let steps = roots.iter_mut().map(|page| (page, empty)).chain([allocator.finish()]).collect();
        let record = |edits| Record::CreateTree { txn: writer.id(), previous: writer.last(), place, edits };
        btree::edit_pages(&engine.pool, steps, record, |lsn| writer.set_last(lsn));
        self.created.push(id);
        Ok(place)
    }

    /// Its pages are freed after the commit, once no snapshot sees it. Hold its table in X.
    pub fn drop_tree(&mut self, place: TreeRef) -> Result<()> {
        let mut row = RowBuf::new();
        row.push_with(|out| place.put(out));
        let key = &place.id.to_be_bytes();
        let write =
            Write { action: Action::Insert, subject: Subject::Entry, key, row: row.bytes(), moved: false };
        let (engine, list) = (self.engine.clone(), TreeRef::DROPPED.rows());
        // A crash's loser has lost its X lock, and its own drop of this tree stays listed until it is undone.
        while !self.write_unlocked(&engine.dropped, list, &write)? {
            let leaf = btree::read_leaf(&engine.pool, list, key)?;
            let Some((version, _)) = entry_at(&leaf, leaf.search(key)) else { continue };
            let Some(loser) = self.open_writer(version.txn) else { break };
            drop(leaf);
            self.wait_for_key(&engine.dropped, key, LockMode::X, Some(loser))?;
        }
        Ok(())
    }
}
