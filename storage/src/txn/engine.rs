//! What all transactions share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashMap;

use super::listing::Listed;
use super::snapshot::Snapshot;
use super::table::{TxnTable, Writer};
use crate::array::Array;
use crate::btree::{self, Bounds, Seek};
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::ids::{Lsn, TableId};
use crate::io::Io;
use crate::lock::{Held, Locks};
use crate::log::Log;
use crate::options::Options;
use crate::page::PAGE_BYTES;
use crate::pool::{Loader, Pool};
use crate::signal::Signal;
use crate::tree::{Tree, TreeInfo, TreeKind, TreeRef};

const MIN_POOL_PAGES: usize = 8;

/// Consulted after the local sync by whoever waits for durability: a synchronous standby.
pub trait CommitGate: Send + Sync {
    /// Returns once the log before `lsn` is safe elsewhere. Must be cheap if it is already.
    fn wait(&self, lsn: Lsn) -> Result<()>;

    /// The log before this is safe elsewhere. Never waits.
    fn confirmed(&self) -> Lsn;
}

/// What a transaction with an id owns, whether or not a connection drives it.
pub struct Work {
    pub writer: Arc<Writer>,
    pub held: Held,
    pub changed_schema: bool,
}

#[derive(Default)]
pub struct Counters {
    pub commits: AtomicU64,
    pub rollbacks: AtomicU64,
    pub commit_micros: AtomicU64,
}

pub struct Engine {
    pub io: Arc<dyn Io>,
    pub array: Arc<Array>,
    pub log: Arc<Log>,
    pub pool: Pool,
    pub locks: Locks,
    pub txns: TxnTable,
    pub halt: Arc<Halt>,
    pub options: Options,
    pub writable: bool,
    pub counters: Counters,
    pub prepared: Mutex<BTreeMap<String, Work>>,
    /// To be rolled back in the background: those of a crash, and any whose own rollback met an error.
    pub losers: Mutex<Vec<Work>>,
    pub wants_tidying: Signal,
    pub(super) listed: Mutex<FxHashMap<usize, Arc<Listed>>>,
    /// Shared by commits, and exclusive while an optimistic transaction validates and commits.
    pub(super) validation: RwLock<()>,
    pub(super) dropped: Tree,
    /// The latest record that may have left a tombstone.
    pub(super) last_garbage: AtomicU64,
    pub(super) next_large: AtomicU64,
    pub(super) row_numbers: Mutex<FxHashMap<u64, u64>>,
    gate: RwLock<Option<Arc<dyn CommitGate>>>,
    gated: AtomicBool,
    /// How far the gate has let commits through.
    acknowledged: AtomicU64,
    recovered_end: AtomicU64,
}

pub struct Parts {
    pub io: Arc<dyn Io>,
    pub array: Arc<Array>,
    pub log: Arc<Log>,
    pub loader: Arc<dyn Loader>,
    pub halt: Arc<Halt>,
}

impl Engine {
    pub fn new(Parts { io, array, log, loader, halt }: Parts, options: Options, writable: bool) -> Engine {
        let pages = (options.buffer_pool_bytes as usize / PAGE_BYTES).max(MIN_POOL_PAGES);
        let dropped = TreeInfo {
            table: TableId(0),
            name: "dropped trees".into(),
            kind: TreeKind::Internal,
            schema: Vec::new(),
        };
        Engine {
            pool: Pool::new(array.clone(), log.clone(), loader, halt.clone(), pages),
            locks: Locks::new(io.clone(), halt.clone(), options.lock_escalation),
            txns: TxnTable::new(log.clone()),
            io,
            array,
            log,
            halt,
            options,
            writable,
            counters: Counters::default(),
            prepared: Mutex::default(),
            losers: Mutex::default(),
            wants_tidying: Signal::default(),
            listed: Mutex::default(),
            validation: RwLock::default(),
            dropped: Tree::new(TreeRef::DROPPED, dropped),
            last_garbage: AtomicU64::new(0),
            next_large: AtomicU64::new(0),
            row_numbers: Mutex::default(),
            gate: RwLock::default(),
            gated: AtomicBool::new(false),
            acknowledged: AtomicU64::new(0),
            recovered_end: AtomicU64::new(0),
        }
    }

    /// Call once the end of the log is known.
    pub fn open_for_work(&self) {
        let end = self.log.end().0;
        self.last_garbage.store(end - 1, Ordering::Relaxed);
        // Each large value takes more than a byte of log, so no earlier one has an id this high.
        self.next_large.store(end, Ordering::Relaxed);
        self.recovered_end.store(self.log.durable().0, Ordering::Relaxed);
    }

    /// Restart cannot tell which commits had passed the gate, so whatever reads their rows depends on them all.
    #[inline]
    pub fn recovered_end(&self) -> Lsn {
        Lsn(self.recovered_end.load(Ordering::Relaxed))
    }

    /// The first record of any commit that the gate holds back.
    pub(super) fn first_held_back(&self) -> Option<Lsn> {
        let confirmed = self.gate.read().as_ref()?.confirmed();
        self.txns.first_unsafe(confirmed)
    }

    pub fn check_writable(&self) -> Result<()> {
        if self.writable { self.halt.check() } else { Err(Error::ReadOnly) }
    }

    /// Commits before this need no waiting for.
    #[inline]
    pub(super) fn safe(&self) -> Lsn {
        if self.gated.load(Ordering::Acquire) {
            Lsn(self.acknowledged.load(Ordering::Acquire))
        } else {
            self.log.durable()
        }
    }

    #[inline]
    pub(super) fn snapshot(&self) -> Arc<Snapshot> {
        self.txns.snapshot(self.safe())
    }

    #[inline]
    pub fn wait_durable(&self, lsn: Lsn) -> Result<()> {
        if lsn <= self.safe() {
            return Ok(());
        }
        self.log.flush_commit(lsn)?;
        if self.gated.load(Ordering::Acquire) {
            let gate = self.gate.read().clone();
            gate.map_or(Ok(()), |gate| gate.wait(lsn))?;
            self.acknowledged.fetch_max(lsn.0, Ordering::Release);
        }
        Ok(())
    }

    pub fn set_commit_gate(&self, gate: Option<Arc<dyn CommitGate>>) {
        let mut slot = self.gate.write();
        self.gated.store(gate.is_some(), Ordering::Release);
        *slot = gate;
    }

    pub fn next_row_number(&self, tree: &Tree) -> Result<u64> {
        let id = tree.place().id;
        let take = |next: &mut u64| std::mem::replace(next, *next + 1);
        if let Some(next) = self.row_numbers.lock().get_mut(&id) {
            return Ok(take(next));
        }
        let first = self.last_row_number(tree)? + 1;
        Ok(take(self.row_numbers.lock().entry(id).or_insert(first)))
    }

    /// Tombstones and uncommitted rows count too.
    fn last_row_number(&self, tree: &Tree) -> Result<u64> {
        let mut before: Option<Vec<u8>> = None;
        loop {
            let (seek, mut bounds) = (before.as_deref().map_or(Seek::Last, Seek::Before), Bounds::default());
            let leaf = btree::descend(&self.pool, tree.place().rows(), seek, |node, slot| {
                bounds.narrow(node, slot)
            })?;
            if let Some(slot) = leaf.count().checked_sub(1) {
                return Ok(leaf.key(slot).first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes)));
            }
            if bounds.low.is_empty() {
                return Ok(0);
            }
            before = Some(bounds.low);
        }
    }
}
