//! Which versions a reader sees, and how it reaches older ones.
//!
//! A rollback restores every entry before its transaction ends. So an entry whose writer had ended when the
//! snapshot was taken is committed, and needs no lookup.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, Result};
use crate::ids::{Lsn, TxnId};
use crate::log::{Log, Record, damaged_at};
use crate::row::Version;

pub struct Snapshot {
    /// This id and all above had not begun.
    pub(super) next_txn: TxnId,
    /// Ascending.
    pub(super) open: Vec<TxnId>,
    /// Commits that it sees but that were not yet durable, each with the end of its record.
    pub(super) fresh: Vec<(TxnId, Lsn)>,
    /// Every id below this is seen and durable.
    pub(super) settled_below: TxnId,
    /// It needs no record before this, and sees every change before it.
    pub(super) horizon: Lsn,
    pub(super) schema_epoch: u64,
    pub(super) schema_commit: Lsn,
    pub(super) expired: AtomicBool,
}

impl Snapshot {
    #[inline]
    pub(super) fn sees(&self, txn: TxnId) -> bool {
        txn < self.settled_below || txn < self.next_txn && self.open.binary_search(&txn).is_err()
    }

    /// What must be durable before anything that `txn` wrote may be told.
    #[inline]
    pub(super) fn commit_of(&self, txn: TxnId) -> Lsn {
        if txn < self.settled_below {
            return Lsn::ZERO;
        }
        self.fresh.iter().find(|(fresh, _)| *fresh == txn).map_or(Lsn::ZERO, |(_, end)| *end)
    }

    /// Call after reading: once expired, the purge may have removed what the snapshot should have seen.
    #[inline]
    pub(super) fn check(&self) -> Result<()> {
        if self.expired.load(Ordering::SeqCst) { Err(Error::SnapshotTooOld) } else { Ok(()) }
    }
}

/// What one statement sees: a snapshot, and its own transaction's changes up to a point.
#[derive(Clone)]
pub struct Statement {
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) own_before: Lsn,
}

/// Replaces a version and its row by the ones before. None if the key was not there.
pub(super) fn step_back(
    log: &Log,
    version: Version,
    row: &mut Vec<u8>,
    buffer: &mut Vec<u8>,
) -> Result<Option<Version>> {
    let Record::Change(change) = log.read(version.lsn, buffer)? else { return Err(damaged_at(version.lsn)) };
    let mut old = Vec::with_capacity(row.len());
    if change.txn != version.txn || !change.put_old_row(&mut old, row) {
        return Err(damaged_at(version.lsn));
    }
    row.clear();
    row.extend_from_slice(&old);
    Ok(change.prior)
}
