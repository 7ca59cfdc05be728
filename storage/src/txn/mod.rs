//! Transactions over many trees.
//!
//! Entries change in place, under an exclusive lock that is held to the end. Each names its writer and the
//! log record that made it, from which the version before can be rebuilt: the log is the version store.
//!
//! | Level | Reads | A write over a version that it did not see |
//! |---|---|---|
//! | Read committed | a snapshot for each statement | goes ahead, after the caller's second look |
//! | Repeatable read | one snapshot | fails |
//! | Serializable | the newest, under shared key and range locks | cannot happen |
//! | Optimistic | one snapshot, validated at commit | fails |
//!
//! At both serializable levels the serial order is the commit order. A snapshot is a prefix of that order,
//! so a read-only serializable transaction needs nothing more than one.
//!
//! A commit is visible, and its locks are free, before it is durable. Each transaction therefore tracks the
//! latest commit that it has `seen`, and nothing that depends on it may be told until that is durable.

mod commit;
mod cursor;
mod engine;
mod large;
mod listing;
mod outcomes;
mod purge;
mod read;
mod rollback;
mod row_lock;
mod snapshot;
mod table;
mod write;

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use smallvec::SmallVec;

pub use cursor::{Cursor, Direction};
pub use engine::{CommitGate, Engine, Parts, Work};
use listing::Listed;
pub use listing::{TransactionInfo, TxnState};
pub use outcomes::TxnStatus;
pub use purge::{Purge, dropped_trees};
pub use read::View;
pub use rollback::{Rollback, Savepoint};
pub use row_lock::Locked;
use snapshot::Statement;
pub use table::{Details, Prepared, SavedTable, SavedTxn, TableActivity, Writer};

use crate::btree::End;
use crate::error::{Error, Result};
use crate::ids::{Lsn, TableId, TxnId};
use crate::lock::{Client, Held, LockMode, Locks, RangeSet, Wait};
use crate::tree::Tree;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Isolation {
    #[default]
    ReadCommitted,
    RepeatableRead,
    Serializable,
    /// Serializable by validation at commit.
    Optimistic,
}

/// Dropping it rolls it back.
pub struct Transaction {
    engine: Arc<Engine>,
    listed: Arc<Listed>,
    isolation: Isolation,
    read_only: bool,
    /// How it reads, fixed by its first statement.
    level: Option<Isolation>,
    statement: Option<Statement>,
    read_wait: Wait,
    work: Option<Work>,
    seen: Lsn,
    /// Its id was told, so even a commit that changed nothing must be durable.
    id_is_known: bool,
    activity: SmallVec<[(TableId, TableActivity); 4]>,
    /// Ids of the trees that it made, ascending. Nobody else can reach them.
    created: Vec<u64>,
    /// By tree id, for those where its latest write was an append.
    ends: SmallVec<[(u64, End); 2]>,
    /// What an optimistic transaction has read.
    reads: Vec<(Tree, RangeSet)>,
    scratch: Vec<u8>,
    delta: Vec<u8>,
}

impl Transaction {
    pub(crate) fn new(
        engine: Arc<Engine>,
        client: &Arc<Client>,
        isolation: Isolation,
        read_only: bool,
    ) -> Transaction {
        let read_only = read_only || !engine.writable;
        let (started, mode) = (engine.io.now_micros(), Mutex::new((isolation, read_only)));
        let listed = Arc::new(Listed { client: client.clone(), started, mode, writer: OnceLock::new() });
        engine.listed.lock().insert(Arc::as_ptr(&listed).addr(), listed.clone());
        Transaction {
            engine,
            listed,
            isolation,
            read_only,
            level: None,
            statement: None,
            read_wait: Wait::Block,
            work: None,
            seen: Lsn::ZERO,
            id_is_known: false,
            activity: SmallVec::new(),
            created: Vec::new(),
            ends: SmallVec::new(),
            reads: Vec::new(),
            scratch: Vec::new(),
            delta: Vec::new(),
        }
    }

    #[inline]
    pub fn client(&self) -> &Arc<Client> {
        &self.listed.client
    }

    pub fn isolation(&self) -> Isolation {
        self.isolation
    }

    pub fn read_only(&self) -> bool {
        self.read_only
    }

    /// After the first statement, all that may change is to become read-only.
    pub fn set_mode(&mut self, isolation: Isolation, read_only: bool) -> Result<()> {
        let read_only = read_only || !self.engine.writable;
        if self.level.is_some() && (isolation != self.isolation || self.read_only && !read_only) {
            return Err(Error::refused("a transaction's mode must be set before any query", ""));
        }
        (self.isolation, self.read_only) = (isolation, read_only);
        *self.listed.mode.lock() = (isolation, read_only);
        Ok(())
    }

    /// Call before each statement, and again to restart one or for a nested step such as a cascade.
    /// Takes the snapshot that the level asks for, and makes the transaction's earlier changes visible.
    #[inline]
    pub fn begin_statement(&mut self) -> Result<()> {
        self.engine.halt.check()?;
        self.level.get_or_insert(match self.isolation {
            Isolation::Serializable | Isolation::Optimistic if self.read_only => Isolation::RepeatableRead,
            other => other,
        });
        self.read_wait = Wait::Block;
        let kept = self.statement.take().filter(|_| self.keeps_snapshot());
        let snapshot = kept.map_or_else(|| self.engine.snapshot(), |statement| statement.snapshot);
        self.seen = self.seen.max(snapshot.schema_commit);
        self.statement = Some(Statement { snapshot, own_before: self.engine.log.end() });
        Ok(())
    }

    /// Lets go of a statement's own snapshot, so that an idle transaction holds back no purge.
    #[inline]
    pub fn end_statement(&mut self) {
        if !self.keeps_snapshot() {
            self.statement = None;
        }
    }

    #[inline]
    fn keeps_snapshot(&self) -> bool {
        matches!(self.level, Some(Isolation::RepeatableRead | Isolation::Optimistic))
    }

    #[inline]
    fn locks_reads(&self) -> bool {
        self.level == Some(Isolation::Serializable)
    }

    #[inline]
    fn is_serializable(&self) -> bool {
        matches!(self.isolation, Isolation::Serializable | Isolation::Optimistic)
    }

    /// Until the next statement, a read that must lock fails rather than waits.
    pub fn refuse_to_wait(&mut self) {
        self.read_wait = Wait::NoWait;
    }

    /// Begins a statement if none is running.
    #[inline]
    fn ensure_statement(&mut self) -> Result<()> {
        if self.statement.is_none() { self.begin_statement() } else { Ok(()) }
    }

    #[inline]
    fn running(&self) -> &Statement {
        self.statement.as_ref().expect("a statement is running")
    }

    /// Of the statement's snapshot. Equal epochs see equal committed catalogs.
    #[inline]
    pub fn schema_epoch(&self) -> u64 {
        self.statement
            .as_ref()
            .map_or_else(|| self.engine.txns.schema_epoch(), |statement| statement.snapshot.schema_epoch)
    }

    #[inline]
    pub fn id(&self) -> Option<TxnId> {
        self.work.as_ref().map(|work| work.writer.id())
    }

    /// Gives the transaction its id now, for a client that wants to ask for its outcome later.
    pub fn assign_id(&mut self) -> Result<TxnId> {
        self.id_is_known = true;
        Ok(self.work()?.writer.id())
    }

    /// Must be durable before rows, or an error that depends on data, leave the server.
    #[inline]
    pub fn seen(&self) -> Lsn {
        self.seen
    }

    /// Logs the transaction's first record if it has none. Call it with no latch held.
    #[inline]
    fn work(&mut self) -> Result<&mut Work> {
        if self.work.is_none() {
            self.engine.check_writable()?;
            self.engine.log.make_room()?;
            let writer = self.engine.txns.begin(&self.listed.client, self.listed.started);
            self.listed.writer.get_or_init(|| writer.clone());
            self.seen = self.seen.max(self.engine.recovered_end());
            self.work = Some(Work { held: Held::new(writer.owner.clone()), writer, changed_schema: false });
        }
        Ok(self.work.as_mut().expect("it was just made"))
    }

    #[inline]
    fn locking(&mut self) -> Result<(&mut Held, &Locks)> {
        self.work()?;
        Ok((&mut self.work.as_mut().expect("it was just made").held, &self.engine.locks))
    }

    #[inline]
    pub fn holds_table(&self, table: TableId, mode: LockMode) -> bool {
        self.work.as_ref().is_some_and(|work| work.held.holds_table(table, mode))
    }

    /// Cheap when already held. Table 0 is the database.
    #[inline]
    pub fn lock_table(&mut self, table: TableId, name: &str, mode: LockMode, wait: Wait) -> Result<()> {
        let (held, locks) = self.locking()?;
        held.lock_table(locks, table, name, mode, wait)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if let Some(work) = self.work.take() {
            // A rollback that fails is handed to the background, which reports it.
            drop(self.engine.roll_back(work));
        }
        self.engine.listed.lock().remove(&Arc::as_ptr(&self.listed).addr());
    }
}
