//! Reading one key, and the rules that scans share with it.

use super::row_lock::not_available;
use super::snapshot::{Statement, step_back};
use super::table::Fate;
use super::{Isolation, Transaction};
use crate::btree;
use crate::error::Result;
use crate::ids::TxnId;
use crate::lock::{Aspect, KeyRange, LockMode, Owner, RangeSet, RowLock};
use crate::page::Page;
use crate::row::Version;
use crate::tree::Tree;

use std::sync::Arc;

/// Which version of the data a read sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// What the isolation level prescribes, with its read locks; without the running statement's changes.
    Statement,
    /// The statement's snapshot with all own changes, never locked nor validated: for the catalog.
    Unlocked,
    /// All that is committed now, with all own changes. Never locks.
    Latest,
    /// Like `Latest`, but waits for each entry's open writer.
    Settled,
}

/// Copies the entry at `key` out of a leaf.
#[inline]
pub(super) fn copy_entry(leaf: &Page, key: &[u8], row: &mut Vec<u8>) -> Option<Version> {
    let (version, bytes) = Version::split(leaf.value(leaf.search(key).ok()?));
    row.clear();
    row.extend_from_slice(bytes);
    Some(version)
}

impl Transaction {
    /// Copies the row into `row`; false if there is none.
    pub fn get(&mut self, tree: &Tree, key: &[u8], view: View, row: &mut Vec<u8>) -> Result<bool> {
        self.ensure_statement()?;
        let sight = self.start_read(view);
        let newest = self.reads_newest(view);
        let version = if newest {
            self.prepare_rows(tree, LockMode::S, self.read_wait, false)?;
            self.lock_and_read(tree, key, LockMode::S, self.read_wait, row)?
                .ok_or_else(|| not_available(tree))?
        } else {
            copy_entry(&*btree::read_leaf(&self.engine.pool, tree.place().rows(), key)?, key, row)
        };
        if view == View::Statement {
            self.note_read(tree, || KeyRange::only(key));
        }
        let found = self.resolve(&sight, newest, version, row)?.is_some_and(|version| !version.is_deleted());
        sight.snapshot.check()?;
        Ok(found)
    }

    #[inline]
    pub(super) fn sight(&self, view: View) -> Statement {
        let own_before = self.engine.log.end();
        match view {
            View::Statement => self.running().clone(),
            View::Unlocked => Statement { snapshot: self.running().snapshot.clone(), own_before },
            View::Latest | View::Settled => Statement { snapshot: self.engine.snapshot(), own_before },
        }
    }

    /// The catalog is exempt from the wait after a restart, so that the server's state can still be read.
    #[inline]
    pub(super) fn start_read(&mut self, view: View) -> Statement {
        if view != View::Unlocked {
            self.seen = self.seen.max(self.engine.recovered_end());
        }
        self.sight(view)
    }

    /// Whether the view waits for writers and then reads what they left, whatever the snapshot says.
    #[inline]
    pub(super) fn reads_newest(&self, view: View) -> bool {
        view == View::Settled || view == View::Statement && self.locks_reads()
    }

    /// Whether the sight shows this version, noting the commit if so.
    #[inline]
    pub(super) fn admits(&mut self, sight: &Statement, newest: bool, version: Version) -> bool {
        if version.txn < sight.snapshot.settled_below {
            return true;
        }
        if Some(version.txn) == self.id() {
            return version.lsn < sight.own_before;
        }
        let seen = sight.snapshot.sees(version.txn);
        if seen {
            self.seen = self.seen.max(sight.snapshot.commit_of(version.txn));
        }
        seen || newest
    }

    /// Steps back from a version and its row to the ones that the sight shows, which may be a tombstone.
    #[inline]
    pub(super) fn resolve(
        &mut self,
        sight: &Statement,
        newest: bool,
        mut version: Option<Version>,
        row: &mut Vec<u8>,
    ) -> Result<Option<Version>> {
        while let Some(hidden) = version.filter(|version| !self.admits(sight, newest, *version)) {
            let older = step_back(&self.engine.log, hidden, row, &mut self.scratch);
            sight.snapshot.check()?;
            self.client().check()?;
            version = older?;
        }
        Ok(version)
    }

    /// The writer of an entry, if that is another transaction and still open; else notes its commit.
    /// Call it with the entry's page latched: a rollback cannot then end in between.
    #[inline]
    pub(super) fn open_writer(&mut self, txn: TxnId) -> Option<Arc<Owner>> {
        let fate = match &self.statement {
            Some(Statement { snapshot, .. }) if snapshot.sees(txn) => Fate::Ended(snapshot.commit_of(txn)),
            _ if Some(txn) == self.id() => return None,
            _ => self.engine.txns.fate(txn),
        };
        match fate {
            Fate::Open(owner) => Some(owner),
            Fate::Ended(commit) => {
                self.seen = self.seen.max(commit);
                None
            }
        }
    }

    #[inline]
    pub(super) fn owns(&self, tree: &Tree) -> bool {
        self.created.binary_search(&tree.place().id).is_ok()
    }

    pub(super) fn wait_for_key(
        &mut self,
        tree: &Tree,
        key: &[u8],
        mode: LockMode,
        writer: Option<Arc<Owner>>,
    ) -> Result<()> {
        let (held, locks) = self.locking()?;
        held.wait_for_row(
            locks,
            RowLock { tree, aspect: Aspect::Content, key, mode, writer, for_write: false },
        )
    }

    /// Keeps what an optimistic transaction must validate. Past the lock limit, that is the whole tree.
    #[inline]
    pub(super) fn note_read(&mut self, tree: &Tree, range: impl FnOnce() -> KeyRange) {
        if self.level != Some(Isolation::Optimistic) {
            return;
        }
        let index =
            self.reads.iter().position(|(read, _)| read.place() == tree.place()).unwrap_or_else(|| {
                self.reads.push((tree.clone(), RangeSet::default()));
                self.reads.len() - 1
            });
        let ranges = &mut self.reads[index].1;
        let range =
            if ranges.len() < self.engine.options.lock_escalation { range() } else { KeyRange::default() };
        if !range.is_empty() {
            ranges.insert(range);
        }
    }
}
