//! Locking a row and finding out what became of it meanwhile.

use std::sync::atomic::Ordering;

use super::Transaction;
use super::read::{View, copy_entry};
use super::snapshot::step_back;
use crate::btree;
use crate::error::{Error, Result};
use crate::lock::{Aspect, KeyRange, LockMode, RowLock, Wait};
use crate::row::Version;
use crate::tree::Tree;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Locked {
    /// Locked, and the row is the version that the statement sees.
    Current,
    /// Read committed only. Locked, and the row is a newer version: check the filter again.
    Changed,
    /// Not there for this statement, or deleted meanwhile.
    Gone,
    /// This statement has already written the row.
    Own,
    Skipped,
}

pub(super) fn not_available(tree: &Tree) -> Error {
    Error::LockNotAvailable(format!("row in relation \"{}\"", tree.info().name))
}

impl Transaction {
    /// Locks a row in S or X, with the intention locks, and reads it. Needs no read before it.
    ///
    /// Fails with [`Error::Serialization`] if the row changed since a snapshot that the transaction keeps,
    /// and at read committed with [`Error::RowMoved`] if its key did.
    pub fn lock_row(
        &mut self,
        tree: &Tree,
        key: &[u8],
        mode: LockMode,
        wait: Wait,
        row: &mut Vec<u8>,
    ) -> Result<Locked> {
        self.ensure_statement()?;
        self.prepare_rows(tree, mode, wait, false)?;
        self.lock_visible(tree, key, mode, wait, row)
    }

    /// Like `lock_row` in X, for a row that is written next. Any number of these never waits for the table.
    #[inline]
    pub fn lock_target(&mut self, tree: &Tree, key: &[u8], row: &mut Vec<u8>) -> Result<Locked> {
        self.lock_to_write(tree, |txn| txn.lock_visible(tree, key, LockMode::X, Wait::Block, row))
    }

    #[inline]
    fn lock_to_write(
        &mut self,
        tree: &Tree,
        lock: impl FnOnce(&mut Self) -> Result<Locked>,
    ) -> Result<Locked> {
        self.ensure_statement()?;
        // At serializable the lock also covers the read, which outlives a rollback of the write.
        let may_pass = !self.is_serializable();
        self.prepare_rows(tree, LockMode::X, Wait::Block, may_pass)?;
        let mark = self.locking()?.0.mark();
        let locked = lock(self)?;
        if may_pass {
            let (held, locks) = self.locking()?;
            held.expect_write(locks, tree, mark);
        }
        Ok(locked)
    }

    #[inline]
    fn lock_visible(
        &mut self,
        tree: &Tree,
        key: &[u8],
        mode: LockMode,
        wait: Wait,
        row: &mut Vec<u8>,
    ) -> Result<Locked> {
        self.note_read(tree, || KeyRange::only(key));
        if !self.locks_reads() {
            let engine = self.engine.clone();
            let leaf = btree::read_leaf(&engine.pool, tree.place().rows(), key)?;
            let version = copy_entry(&leaf, key, row);
            // The usual case: nobody has touched the row since the snapshot, and nobody holds it.
            if let Some(version) =
                version.filter(|version| !version.is_deleted() && self.running().snapshot.sees(version.txn))
            {
                let (held, locks) = self.locking()?;
                if held.try_row(
                    locks,
                    RowLock { tree, aspect: Aspect::Content, key, mode, writer: None, for_write: false },
                )? {
                    self.open_writer(version.txn);
                    return Ok(Locked::Current);
                }
            }
            drop(leaf);
            let sight = self.sight(View::Statement);
            let is_own = version.is_some_and(|version| Some(version.txn) == self.id());
            if !is_own && self.resolve(&sight, false, version, row)?.is_none_or(Version::is_deleted) {
                return sight.snapshot.check().map(|()| Locked::Gone);
            }
        }
        match self.lock_and_read(tree, key, mode, wait, row)? {
            Some(version) => {
                let locked = self.judge(version)?;
                if matches!(locked, Locked::Changed | Locked::Gone) && self.has_moved(version, row)? {
                    return Err(Error::RowMoved);
                }
                Ok(locked)
            }
            None if wait == Wait::Skip => Ok(Locked::Skipped),
            None => Err(not_available(tree)),
        }
    }

    /// Whether the row that the snapshot sees went to another key, whatever has taken this one since.
    fn has_moved(&mut self, mut version: Option<Version>, row: &[u8]) -> Result<bool> {
        let snapshot = self.running().snapshot.clone();
        if self.locks_reads() || self.engine.last_garbage.load(Ordering::Relaxed) < snapshot.horizon.0 {
            return Ok(false);
        }
        let (mut row, own) = (row.to_vec(), self.id());
        while let Some(unseen) =
            version.filter(|version| !snapshot.sees(version.txn) && Some(version.txn) != own)
        {
            if unseen.flags & Version::MOVED != 0 {
                return Ok(true);
            }
            let older = step_back(&self.engine.log, unseen, &mut row, &mut self.scratch);
            version = snapshot.check().and(older)?;
        }
        Ok(false)
    }

    /// Like `lock_target`, but a row that the snapshot cannot see counts too: for ON CONFLICT DO UPDATE.
    pub fn lock_newest(&mut self, tree: &Tree, key: &[u8], row: &mut Vec<u8>) -> Result<Locked> {
        self.lock_to_write(tree, |txn| {
            let version = txn.lock_and_read(tree, key, LockMode::X, Wait::Block, row)?.flatten();
            txn.judge(version)
        })
    }

    /// What the newest version of a locked key means to the statement.
    fn judge(&self, version: Option<Version>) -> Result<Locked> {
        let statement = self.running();
        statement.snapshot.check()?;
        let Some(version) = version else { return Ok(Locked::Gone) };
        let is_own = Some(version.txn) == self.id();
        let is_new = !is_own && !self.locks_reads() && !statement.snapshot.sees(version.txn);
        match (version.is_deleted(), is_new) {
            (true, true) if self.keeps_snapshot() => Err(Error::Serialization("concurrent delete")),
            (false, true) if self.keeps_snapshot() => Err(Error::Serialization("concurrent update")),
            (true, true) if version.flags & Version::MOVED != 0 => Err(Error::RowMoved),
            (true, _) => Ok(Locked::Gone),
            (false, true) => Ok(Locked::Changed),
            (false, false) if is_own && version.lsn >= statement.own_before => Ok(Locked::Own),
            (false, false) => Ok(Locked::Current),
        }
    }

    #[inline]
    pub(super) fn prepare_rows(
        &mut self,
        tree: &Tree,
        mode: LockMode,
        wait: Wait,
        optional: bool,
    ) -> Result<()> {
        let (held, locks) = self.locking()?;
        held.prepare_rows(locks, tree, mode, wait, optional)
    }

    /// Locks a key, present or not, and copies its newest version. None if it would have to wait and may not.
    /// Call `prepare_rows` first.
    pub(super) fn lock_and_read(
        &mut self,
        tree: &Tree,
        key: &[u8],
        mode: LockMode,
        wait: Wait,
        row: &mut Vec<u8>,
    ) -> Result<Option<Option<Version>>> {
        let engine = self.engine.clone();
        loop {
            let leaf = btree::read_leaf(&engine.pool, tree.place().rows(), key)?;
            let version = copy_entry(&leaf, key, row);
            if self.owns(tree) || version.is_some_and(|version| Some(version.txn) == self.id()) {
                return Ok(Some(version));
            }
            let writer = version.and_then(|version| self.open_writer(version.txn));
            let (held, locks) = self.locking()?;
            let lock = RowLock {
                tree,
                aspect: Aspect::Content,
                key,
                mode,
                writer: writer.clone(),
                for_write: false,
            };
            if held.try_row(locks, lock)? {
                return Ok(Some(version));
            }
            drop(leaf);
            if wait != Wait::Block {
                return Ok(None);
            }
            self.wait_for_key(tree, key, mode, writer)?;
        }
    }

    /// For a foreign key: whether the parent key exists, and if so keeps others from deleting it.
    /// It does not wait for an update of the row.
    pub fn lock_presence(&mut self, tree: &Tree, key: &[u8]) -> Result<bool> {
        self.ensure_statement()?;
        let owns = self.owns(tree);
        let (held, locks) = self.locking()?;
        let covered = owns || held.prepare_presence(locks, tree)?;
        let (engine, mut row) = (self.engine.clone(), Vec::new());
        let lock = || RowLock {
            tree,
            aspect: Aspect::Presence,
            key,
            mode: LockMode::S,
            writer: None,
            for_write: false,
        };
        loop {
            let leaf = btree::read_leaf(&engine.pool, tree.place().rows(), key)?;
            let mut version = copy_entry(&leaf, key, &mut row);
            if let Some(writer) = version.and_then(|version| self.open_writer(version.txn)) {
                // The key must exist however much of the writer's work is rolled back.
                while let Some(own) =
                    version.filter(|version| version.txn == writer.txn && !version.is_deleted())
                {
                    version = step_back(&engine.log, own, &mut row, &mut self.scratch)?;
                }
                if version.is_some_and(|version| version.txn == writer.txn) {
                    drop(leaf);
                    // Only the wait is wanted: keeping this lock would block updates of the parent.
                    let mark = self.locking()?.0.mark();
                    self.wait_for_key(tree, key, LockMode::S, Some(writer))?;
                    let (held, locks) = self.locking()?;
                    held.release_to(locks, mark);
                    continue;
                }
                version.map(|committed| self.open_writer(committed.txn));
            }
            if version.is_none_or(Version::is_deleted) {
                return Ok(false);
            }
            let is_own = version.is_some_and(|version| Some(version.txn) == self.id());
            let (held, locks) = self.locking()?;
            if covered || is_own || held.try_row(locks, lock())? {
                return Ok(true);
            }
            drop(leaf);
            held.wait_for_row(locks, lock())?;
        }
    }
}
