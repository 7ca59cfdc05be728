//! The table of open transactions. It gives out ids and snapshots, and decides the order of commits.
//!
//! A transaction enters and leaves under the table's lock, together with its first and last record. So
//! commits become visible in log order, and a checkpoint's copy of the table matches its place in the log.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::outcomes::{Outcomes, TxnStatus};
use super::snapshot::Snapshot;
use crate::ids::{Lsn, TableId, TxnId};
use crate::lock::{Client, Owner};
use crate::log::{Log, Moment, Record};

/// An open transaction that has an id. What a checkpoint saves of it changes only under the log's lock.
pub struct Writer {
    pub owner: Arc<Owner>,
    pub started: i64,
    pub first: Lsn,
    /// The latest record that a rollback would have to look at.
    pub last: AtomicU64,
    pub details: Mutex<Details>,
}

#[derive(Default)]
pub struct Details {
    /// A record that describes each table it has changed.
    pub descriptions: SmallVec<[Lsn; 4]>,
    pub prepared: Option<Prepared>,
    /// It can only end by rollback, which the background is doing.
    pub is_loser: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Prepared {
    pub gid: String,
    pub time: i64,
}

impl Writer {
    #[inline]
    pub fn id(&self) -> TxnId {
        self.owner.txn
    }

    #[inline]
    pub fn last(&self) -> Lsn {
        Lsn(self.last.load(Ordering::Relaxed))
    }

    #[inline]
    pub fn set_last(&self, lsn: Lsn) {
        self.last.store(lsn.0, Ordering::Relaxed);
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedTxn {
    pub txn: TxnId,
    pub first: Lsn,
    pub last: Lsn,
    pub rows: u64,
    pub descriptions: SmallVec<[Lsn; 4]>,
    pub prepared: Option<Prepared>,
}

/// The table as of one place in the log.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SavedTable {
    pub next_txn: TxnId,
    /// Ascending by id.
    pub open: Vec<SavedTxn>,
    pub outcomes: Outcomes,
    pub last_commit: Option<(TxnId, i64)>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct TableActivity {
    pub inserted: u64,
    pub updated: u64,
    pub deleted: u64,
}

struct Fresh {
    txn: TxnId,
    first: Lsn,
    /// The end of its commit record.
    end: Lsn,
}

#[derive(Default)]
struct State {
    next_txn: TxnId,
    /// Ascending by id, and so by first record.
    open: Vec<Arc<Writer>>,
    /// Commits that may not be durable yet, in log order.
    fresh: VecDeque<Fresh>,
    /// Shared by all readers until a transaction ends.
    current: Option<Arc<Snapshot>>,
    /// Earlier snapshots that may still be in use, oldest first.
    retired: VecDeque<Arc<Snapshot>>,
    schema_commit: Lsn,
    outcomes: Outcomes,
    last_commit: Option<(TxnId, i64)>,
    activity: FxHashMap<TableId, TableActivity>,
}

pub enum Fate {
    Open(Arc<Owner>),
    /// With what must be durable before its changes may be told.
    Ended(Lsn),
}

pub struct TxnTable {
    log: Arc<Log>,
    state: Mutex<State>,
    schema_epoch: AtomicU64,
}

fn is_in_use(snapshot: &Arc<Snapshot>) -> bool {
    Arc::strong_count(snapshot) > 1 && !snapshot.expired.load(Ordering::Relaxed)
}

impl State {
    fn position(&self, txn: TxnId) -> Option<usize> {
        self.open.binary_search_by_key(&txn, |writer| writer.id()).ok()
    }

    /// Returns its first record.
    fn remove(&mut self, txn: TxnId) -> Lsn {
        let first = self.open.remove(self.position(txn).expect("a transaction ends once")).first;
        if let Some(snapshot) = self.current.take().filter(is_in_use) {
            if self.retired.len() == self.retired.capacity() {
                self.retired.retain(is_in_use);
                self.retired.reserve(self.retired.len() + 8);
            }
            self.retired.push_back(snapshot);
        }
        first
    }

    fn forget_durable(&mut self, safe: Lsn) {
        while self.fresh.pop_front_if(|fresh| fresh.end <= safe).is_some() {}
    }
}

impl TxnTable {
    pub fn new(log: Arc<Log>) -> TxnTable {
        TxnTable { log, state: Mutex::default(), schema_epoch: AtomicU64::new(1) }
    }

    /// Fills the table at restart.
    pub fn resume(&self, saved: &SavedTable, open: Vec<Arc<Writer>>) {
        let (next_txn, outcomes, last_commit) = (saved.next_txn, saved.outcomes.clone(), saved.last_commit);
        *self.state.lock() = State { next_txn, open, outcomes, last_commit, ..State::default() };
    }

    pub fn schema_epoch(&self) -> u64 {
        self.schema_epoch.load(Ordering::Acquire)
    }

    pub fn begin(&self, client: &Arc<Client>, started: i64) -> Arc<Writer> {
        let (user, application) = client.names();
        let mut state = self.state.lock();
        let txn = state.next_txn;
        state.next_txn.0 += 1;
        let first = self.log.small_appender().push(&Record::Begin {
            txn,
            time: started,
            user,
            application: &application,
        });
        let (owner, last) = (Owner::new(txn, client.clone()), AtomicU64::new(first.0));
        let writer = Arc::new(Writer { owner, started, first, last, details: Mutex::default() });
        state.open.push(writer.clone());
        writer
    }

    /// Logs the commit and makes it visible. Returns the end of its record.
    pub fn commit(
        &self,
        txn: TxnId,
        time: i64,
        changed_schema: bool,
        activity: &[(TableId, TableActivity)],
        safe: Lsn,
    ) -> Lsn {
        let mut state = self.state.lock();
        let mut appender = self.log.small_appender();
        appender.push(&Record::Commit { txn, time });
        let end = appender.next_lsn();
        drop(appender);
        let first = state.remove(txn);
        state.forget_durable(safe);
        state.fresh.push_back(Fresh { txn, first, end });
        state.last_commit = Some((txn, time));
        if changed_schema {
            state.schema_commit = end;
            self.schema_epoch.fetch_add(1, Ordering::Release);
        }
        for (table, added) in activity {
            let total = state.activity.entry(*table).or_default();
            total.inserted += added.inserted;
            total.updated += added.updated;
            total.deleted += added.deleted;
        }
        end
    }

    /// Call once all its changes are undone.
    pub fn abort(&self, txn: TxnId) {
        let mut state = self.state.lock();
        self.log.small_appender().push(&Record::Abort { txn });
        state.remove(txn);
        state.outcomes.abort(txn);
    }

    /// Log before `safe` needs no more waiting for.
    #[inline]
    pub fn snapshot(&self, safe: Lsn) -> Arc<Snapshot> {
        let mut state = self.state.lock();
        if let Some(current) = &state.current {
            return current.clone();
        }
        state.forget_durable(safe);
        let open: Vec<TxnId> = state.open.iter().map(|writer| writer.id()).collect();
        let unsettled = state.fresh.iter().map(|fresh| &fresh.txn).chain(open.first());
        let snapshot = Arc::new(Snapshot {
            next_txn: state.next_txn,
            settled_below: unsettled.copied().min().unwrap_or(state.next_txn),
            open,
            fresh: state.fresh.iter().map(|fresh| (fresh.txn, fresh.end)).collect(),
            horizon: state.open.first().map_or(self.log.end(), |oldest| oldest.first),
            schema_epoch: self.schema_epoch(),
            schema_commit: state.schema_commit,
            expired: AtomicBool::new(false),
        });
        state.current.insert(snapshot).clone()
    }

    pub fn fate(&self, txn: TxnId) -> Fate {
        let state = self.state.lock();
        match state.position(txn) {
            Some(index) => Fate::Open(state.open[index].owner.clone()),
            None => Fate::Ended(
                state.fresh.iter().rfind(|fresh| fresh.txn == txn).map_or(Lsn::ZERO, |fresh| fresh.end),
            ),
        }
    }

    /// With what must be durable before the answer may be given.
    pub fn status(&self, txn: TxnId) -> (TxnStatus, Lsn) {
        let state = self.state.lock();
        match state.position(txn) {
            Some(index) if state.open[index].details.lock().is_loser => (TxnStatus::Aborted, Lsn::ZERO),
            Some(_) => (TxnStatus::InProgress, Lsn::ZERO),
            None if txn >= state.next_txn => (TxnStatus::Future, Lsn::ZERO),
            None => (state.outcomes.status(txn), state.fresh.back().map_or(Lsn::ZERO, |fresh| fresh.end)),
        }
    }

    /// Every record before this belongs to a transaction that has ended and that every snapshot sees.
    /// Snapshots that alone hold it back by more than `limit_bytes` expire.
    pub fn horizon(&self, limit_bytes: u64) -> Lsn {
        let mut state = self.state.lock();
        let needed = state.open.first().map_or(self.log.end(), |oldest| oldest.first);
        // A snapshot taken later from the cache would claim an older horizon than it needs.
        state.current.take_if(|current| !is_in_use(current));
        for snapshot in
            state.retired.iter().filter(|snapshot| snapshot.horizon.0.saturating_add(limit_bytes) < needed.0)
        {
            snapshot.expired.store(true, Ordering::SeqCst);
        }
        state.retired.retain(is_in_use);
        state.retired.iter().chain(&state.current).map(|snapshot| snapshot.horizon).fold(needed, Lsn::min)
    }

    /// The first record of any transaction whose commit ends after `safe`.
    pub fn first_unsafe(&self, safe: Lsn) -> Option<Lsn> {
        self.state.lock().fresh.iter().filter(|fresh| fresh.end > safe).map(|fresh| fresh.first).min()
    }

    /// The table as of the returned position, where `moment` is logged if there is one.
    pub fn save(&self, moment: Option<(i64, Moment<'_>)>) -> (Lsn, SavedTable) {
        let state = self.state.lock();
        let mut appender = moment.is_some().then(|| self.log.small_appender());
        let lsn = match (&mut appender, moment) {
            (Some(appender), Some((time, moment))) => appender.push(&Record::Moment { time, moment }),
            _ => self.log.end(),
        };
        let save = |writer: &Arc<Writer>| {
            let details = writer.details.lock();
            SavedTxn {
                txn: writer.id(),
                first: writer.first,
                last: writer.last(),
                rows: writer.owner.rows.load(Ordering::Relaxed),
                descriptions: details.descriptions.clone(),
                prepared: details.prepared.clone(),
            }
        };
        let open = state.open.iter().map(save).collect();
        drop(appender);
        (
            lsn,
            SavedTable {
                next_txn: state.next_txn,
                open,
                outcomes: state.outcomes.clone(),
                last_commit: state.last_commit,
            },
        )
    }

    pub fn writers(&self) -> Vec<Arc<Writer>> {
        self.state.lock().open.clone()
    }

    pub fn activity(&self, table: TableId) -> TableActivity {
        self.state.lock().activity.get(&table).copied().unwrap_or_default()
    }
}
