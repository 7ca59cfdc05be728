//! The engine's public interface. Temporary: the bodies are landing in their own modules, with these signatures.
//! Times are microseconds since the Unix epoch.
#![allow(unused)]
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::array::{Array, ArraySpec};
use crate::io::Io;
use crate::*;

// ---------------------------------------------------------------- rows and trees
pub const MAX_KEY_BYTES: usize = 2700;
/// A field of a stored row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field<'a> { Null, Inline(&'a [u8]), /** Read it with `Transaction::read_large` while the statement lasts. */ Large(Large) }
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Large { id: u64, pub bytes: u64 }
/// Iterates over the fields of a stored row (`Fields::new(bytes)`). A row may have fewer fields than its table has columns now.
#[derive(Clone)]
pub struct Fields<'a>(&'a [u8]);
impl<'a> Fields<'a> { pub fn new(row: &'a [u8]) -> Self { Self(row) } }
impl<'a> Iterator for Fields<'a> { type Item = Field<'a>; fn next(&mut self) -> Option<Field<'a>> { todo!() } }
/// Builds a row to write, of any size (a field up to 1 GiB). Reuse it with `clear`.
#[derive(Clone, Default)]
pub struct RowBuf(Vec<u8>);
impl RowBuf {
    pub fn new() -> Self { todo!() }
    pub fn clear(&mut self) { todo!() }
    pub fn push(&mut self, field: Option<&[u8]>) { todo!() }
    /// Adds a non-null field that `write` appends to the buffer.
    pub fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) { todo!() }
    /// For `update` only: copies a field of the row being replaced. A large one is kept without being read.
    pub fn push_field(&mut self, field: Field<'_>) { todo!() }
    pub fn bytes(&self) -> &[u8] { todo!() }
}
/// Where a tree lives: keep it in the catalog. `id` is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TreeRef { pub id: u64, pub root: PageId, pub overflow_root: PageId }
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TreeKind { /** Rows count as `rows_changed`/`rows_undone`. */ Table, /** No large fields: key and row together at most 4,000 bytes. */ Index,
    /** A committed write raises `schema_epoch`. */ Catalog, /** Bookkeeping such as sequence counters. */ Internal }
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TreeInfo {
    /// Lock parent. Never 0.
    pub table: TableId,
    /// The table's name, for reports (for an index too).
    pub name: String,
    pub kind: TreeKind,
    /// Opaque, at most 128 KiB; goes to the log so that keys and rows decode without a catalog.
    pub schema: Vec<u8>,
}
/// A handle, cheap to clone. Keep it in the cached catalog: each new handle logs its `TreeInfo` once more.
#[derive(Clone, Debug)]
pub struct Tree(Arc<(TreeRef, TreeInfo)>);
impl Tree {
    pub fn new(place: TreeRef, info: TreeInfo) -> Tree { Tree(Arc::new((place, info))) }
    pub fn place(&self) -> TreeRef { self.0.0 }
    pub fn info(&self) -> &TreeInfo { &self.0.1 }
}
impl TreeRef { /** The one tree that exists, empty, in a new database: the root of the catalog. */ pub const FIRST: TreeRef = TreeRef { id: 1, root: PageId(1), overflow_root: PageId(2) }; }

// ---------------------------------------------------------------- transactions
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Isolation { #[default] ReadCommitted, RepeatableRead, Serializable, /** Serializable by validation at commit. */ Optimistic }
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LockMode { IS, IX, S, SIX, X }
impl std::fmt::Display for LockMode { fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result { write!(f, "{self:?}") } }
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait { Block, /** Error::LockNotAvailable */ NoWait, /** Locked::Skipped (rows only; a table lock blocks) */ Skip }
/// Which version of the data a read sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// What the isolation level prescribes, with its read locks; without the running statement's own changes.
    Statement,
    /// The statement's snapshot, never locking nor validated, with all own changes: for the catalog.
    Unlocked,
    /// All that is committed now, plus all own changes; never locks: for DDL under a table lock.
    Latest,
    /// Like `Latest`, but waits for each row's open writer: for finding the children of a deleted parent.
    Settled,
}
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction { Forward, Backward }
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Locked {
    /// Locked; `row` holds the version that the statement sees.
    Current,
    /// Read committed only. Locked; `row` holds a newer version: check the filter again.
    Changed,
    /// Not there for this statement, or deleted meanwhile.
    Gone,
    /// This statement has already written the row (`row` holds it, unless deleted: then `Gone`).
    Own,
    Skipped,
}
/// One connection's identity and interrupt line, shared by its transactions.
#[derive(Debug)]
pub struct Client {}
impl Client {
    pub fn new(pid: u32, user: &str, application: &str) -> Arc<Client> { todo!() }
    pub fn pid(&self) -> u32 { todo!() }
    pub fn user(&self) -> String { todo!() }
    pub fn application(&self) -> String { todo!() }
    pub fn set_application(&self, application: &str) { todo!() }
    /// The text shown in sys.transactions and sys.deadlocks.
    pub fn set_statement(&self, text: Arc<str>) { todo!() }
    pub fn statement(&self) -> Arc<str> { todo!() }
    /// Call at the start of each statement: forgets an old cancel and sets its time limits.
    pub fn arm(&self, statement_timeout: Option<Duration>, lock_timeout: Option<Duration>) { todo!() }
    /// From any thread. Ends a lock wait or scan with Error::Canceled / Error::Terminated (which is permanent).
    pub fn cancel(&self) { todo!() }
    pub fn terminate(&self) { todo!() }
    /// Cheap; call it in long loops. Scans and lock waits do so themselves.
    pub fn check(&self) -> Result<()> { todo!() }
}
#[derive(Clone, Copy, Debug)]
pub struct Savepoint {}
#[derive(Clone)]
pub struct Statement {}
/// Owns no borrow, is Send. Dropping it rolls back.
pub struct Transaction {}
/// A position in a scan. Holds no latch and no borrow; keeps its snapshot alive, so it may outlive its statement (a portal).
pub struct Cursor {}
impl Cursor {
    /// The next (key, row). Read the row with `Fields::new`.
    pub fn next(&mut self, txn: &mut Transaction) -> Result<Option<(&[u8], &[u8])>> { todo!() }
}
impl Transaction {
    pub fn database(&self) -> &Database { todo!() }
    pub fn client(&self) -> &Arc<Client> { todo!() }
    pub fn isolation(&self) -> Isolation { todo!() }
    pub fn read_only(&self) -> bool { todo!() }
    /// Error::Refused after the first `begin_statement`, except for turning read-only on.
    pub fn set_mode(&mut self, isolation: Isolation, read_only: bool) -> Result<()> { todo!() }
    /// Call before each statement that touches data (and again to restart one, or for a nested step such as a cascade):
    /// takes the snapshot that the level asks for and makes earlier own changes visible.
    pub fn begin_statement(&mut self) -> Result<()> { todo!() }
    /// The running statement's view, for a suspended portal; `resume` makes it the running one again.
    pub fn statement(&self) -> Statement { todo!() }
    pub fn resume(&mut self, statement: &Statement) { todo!() }
    /// Lets go of a per-statement snapshot, so that an idle transaction holds back no purge.
    pub fn end_statement(&mut self) { todo!() }
    /// Of the statement's snapshot: equal epochs see equal committed catalogs. Compare with `Database::schema_epoch` after taking a table lock.
    pub fn schema_epoch(&self) -> u64 { todo!() }
    pub fn id(&self) -> Option<TxnId> { todo!() }
    /// Gives the transaction its id now (txid_current).
    pub fn assign_id(&mut self) -> Result<TxnId> { todo!() }
    /// Must be durable before rows, or an error that depends on data, leave the server.
    pub fn seen(&self) -> Lsn { todo!() }
    /// Copies the row into `row`; false if there is none.
    pub fn get(&mut self, tree: &Tree, key: &[u8], view: View, row: &mut Vec<u8>) -> Result<bool> { todo!() }
    pub fn scan(&mut self, tree: &Tree, low: Bound<&[u8]>, high: Bound<&[u8]>, direction: Direction, view: View) -> Result<Cursor> { todo!() }
    /// Replaces `bytes` with the value.
    pub fn read_large(&mut self, tree: &Tree, large: Large, bytes: &mut Vec<u8>) -> Result<()> { todo!() }
    /// Locks a row S or X (with the intention locks) and reads it. Needs no read before it. Error::Serialization at repeatable read if it changed since the snapshot; Error::RowMoved at read committed if its key did.
    pub fn lock_row(&mut self, tree: &Tree, key: &[u8], mode: LockMode, wait: Wait, row: &mut Vec<u8>) -> Result<Locked> { todo!() }
    /// For ON CONFLICT DO UPDATE: like `lock_row` in X, but a row that the snapshot cannot see counts (`Changed` at read committed, else Error::Serialization).
    pub fn lock_newest(&mut self, tree: &Tree, key: &[u8], row: &mut Vec<u8>) -> Result<Locked> { todo!() }
    /// For a foreign key: whether the parent key exists, and if so keeps others from deleting it. Does not wait for updates of the row.
    pub fn lock_presence(&mut self, tree: &Tree, key: &[u8]) -> Result<bool> { todo!() }
    /// Cheap when already held.
    pub fn lock_table(&mut self, table: TableId, name: &str, mode: LockMode, wait: Wait) -> Result<()> { todo!() }
    pub fn lock_database(&mut self, mode: LockMode, wait: Wait) -> Result<()> { todo!() }
    /// False, with nothing changed, if the key is taken (after waiting for its open writer). Writes take their own locks (IX, X).
    pub fn insert(&mut self, tree: &Tree, key: &[u8], row: &RowBuf) -> Result<bool> { todo!() }
    /// Replaces the newest version with the whole new row; only changed fields are logged. False if there is none. Call `lock_row` first for table rows.
    pub fn update(&mut self, tree: &Tree, key: &[u8], row: &RowBuf) -> Result<bool> { todo!() }
    /// Deletes the newest version. `moved`: the row goes on under another key.
    pub fn delete(&mut self, tree: &Tree, key: &[u8], moved: bool) -> Result<bool> { todo!() }
    /// Undone by rollback. Writes to a tree that this transaction made take no row locks, so loads are fast.
    pub fn create_tree(&mut self, kind: TreeKind) -> Result<TreeRef> { todo!() }
    /// Freed after commit, once no snapshot sees it. Hold the table in X.
    pub fn drop_tree(&mut self, place: TreeRef) -> Result<()> { todo!() }
    /// Free to take.
    pub fn savepoint(&mut self) -> Savepoint { todo!() }
    /// Undoes later changes and releases later locks. A failed write may be half done: roll back to a savepoint or wholly.
    pub fn rollback_to(&mut self, savepoint: Savepoint) -> Result<()> { todo!() }
    /// Returns when durable (also what it saw). On Error::Serialization it was rolled back; any other error means the engine halted and the outcome is unknown.
    pub fn commit(self) -> Result<()> { todo!() }
    /// Visible at once; returns the LSN to wait for before telling anyone. For sequences.
    pub fn commit_lazily(self) -> Result<Lsn> { todo!() }
    pub fn rollback(self) -> Result<()> { todo!() }
    /// Rolls back on error.
    pub fn prepare(self, gid: &str) -> Result<()> { todo!() }
}

// ---------------------------------------------------------------- the database
#[derive(Clone, Debug)]
pub struct Options {
    pub buffer_pool_bytes: u64,
    pub checkpoint_interval: Duration,
    /// The background writer keeps restart's redo within this much log.
    pub redo_distance_bytes: u64,
    /// Snapshots that hold back more log than this fail.
    pub snapshot_log_bytes: u64,
    pub lock_escalation: usize,
    /// False: no threads; the caller drives `Database::step`.
    pub background: bool,
    /// Used by `create` only. A power of two, 512 KiB up (64 KiB up if every schema blob is small).
    pub segment_bytes: u64,
    /// For proving that tests bite: leave out compensation records.
    pub skip_compensation: bool,
}
impl Default for Options { fn default() -> Self { todo!() } }
/// Where a database is.
#[derive(Clone)]
pub struct Site { pub io: Arc<dyn Io>, pub home: PathBuf, pub disks: Vec<PathBuf> }
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TxnStatus { InProgress, Committed, Aborted, /** Too old to tell. */ Forgotten, Future }
/// Cheap to clone. Call `close`; dropping the last handle without it is like a crash.
#[derive(Clone)]
pub struct Database {}
impl Database {
    /// Makes an empty, cleanly closed database.
    pub fn create(io: Arc<dyn Io>, home: &Path, spec: &ArraySpec, options: &Options) -> Result<()> { todo!() }
    /// Recovers and opens; redo and undo finish in the background. `Replay::open` + `finish` is the same with progress and a `PageSource`.
    pub fn open(site: &Site, options: Options) -> Result<Database> { todo!() }
    /// Finishes recovery, flushes, marks the shutdown clean and releases the disks. End all transactions first.
    pub fn close(&self) -> Result<()> { todo!() }
    /// Why the engine stopped working, if it has. Then stop the server with `exit_code`.
    pub fn halted(&self) -> Option<Error> { todo!() }
    pub fn begin(&self, client: &Arc<Client>, isolation: Isolation, read_only: bool) -> Transaction { todo!() }
    /// Free if it is already.
    pub fn wait_durable(&self, lsn: Lsn) -> Result<()> { todo!() }
    pub fn schema_epoch(&self) -> u64 { todo!() }
    /// For a table without a primary key, whose keys are all 8-byte big-endian numbers: one that is not in use.
    pub fn next_row_number(&self, tree: &Tree) -> Result<u64> { todo!() }
    /// From the path down the tree: cheap, rough. For the planner and sys.tables.
    pub fn estimate(&self, tree: &Tree) -> Result<Estimate> { todo!() }
    /// Activity since the start, by table.
    pub fn table_activity(&self, table: TableId) -> TableActivity { todo!() }
    pub fn finish_prepared(&self, gid: &str, commit: bool) -> Result<()> { todo!() }
    pub fn txn_status(&self, txn: TxnId) -> Result<TxnStatus> { todo!() }
    /// Returns its (durable) position.
    pub fn create_restore_point(&self, name: &str) -> Result<Lsn> { todo!() }
    /// Writes all dirty pages, then a checkpoint.
    pub fn checkpoint(&self) -> Result<()> { todo!() }
    /// One slice of background work (redo, undo, purge, writer, checkpoint when due). False if there was none.
    pub fn step(&self) -> Result<bool> { todo!() }
    pub fn array(&self) -> &Arc<Array> { todo!() }
    pub fn io(&self) -> &Arc<dyn Io> { todo!() }
    pub fn timeline(&self) -> u32 { todo!() }
    pub fn positions(&self) -> Positions { todo!() }
    pub fn stats(&self) -> Stats { todo!() }
    /// Every open transaction, prepared and recovering ones too.
    pub fn transactions(&self) -> Vec<TransactionInfo> { todo!() }
    /// `contended_only`: just the waiting requests and the locks they wait for, cheap at any number of locks.
    pub fn locks(&self, contended_only: bool) -> Vec<LockInfo> { todo!() }
    pub fn deadlocks(&self) -> Vec<Deadlock> { todo!() }
    pub fn checkpoints(&self) -> Vec<CheckpointInfo> { todo!() }
    /// Oldest first; the last is this start's, live.
    pub fn recoveries(&self) -> Vec<RecoveryReport> { todo!() }
    /// `trees` from the catalog as `txn` sees it (call `begin_statement` first); None to skip the search for trees that nobody owns.
    pub fn check(&self, trees: Option<&[Tree]>) -> Result<CheckReport> { todo!() }
    /// Opens a cleanly stopped database without writing a byte: read-only transactions, `check`, `begin_backup` (cold), `history`, `read_log`.
    /// A crashed one opens too (redo in memory, losers invisible), with `recoveries().last()` as the dry run's report.
    pub fn open_read_only(site: &Site, options: Options) -> Result<Database> { todo!() }
    /// Takes no lock and writes nothing; works while a server runs.
    pub fn peek(site: &Site) -> Result<Peek> { todo!() }
    /// Verifies every copy of the log and heals bad ones. Returns (bytes read, repaired, unrepairable).
    pub fn scrub_log(&self) -> Result<(u64, u64, u64)> { todo!() }
    /// Rebuilds a damaged page from the `PageSource` (or from memory) and writes it.
    pub fn repair_page(&self, page: PageId) -> Result<()> { todo!() }
    /// Which of `trees` each page belongs to, by walking their inner pages.
    pub fn page_owners(&self, trees: &[Tree], pages: &[PageId]) -> Vec<Option<Tree>> { todo!() }

    // ------------------------------------------------------------ backups
    pub fn log_format(&self) -> LogFormat { todo!() }
    /// Durable log from a record boundary; None at the durable end. At least one record, about `max_bytes` at most, within one segment.
    pub fn read_log(&self, from: Lsn, max_bytes: usize) -> Result<Option<LogChunk>> { todo!() }
    /// Makes all log so far durable and returns its end.
    pub fn flush_log(&self) -> Result<Lsn> { todo!() }
    /// Waits until log past `from` is durable, or the time is up.
    pub fn wait_for_log(&self, from: Lsn, timeout: Duration) { todo!() }
    /// Log from here on is kept, through restarts too. Setting it from None, or to None, is durable on return; moving it forward is saved by the next checkpoint.
    pub fn set_archive_hold(&self, from: Option<Lsn>) -> Result<()> { todo!() }
    pub fn archive_hold(&self) -> Option<Lsn> { todo!() }
    pub fn set_page_source(&self, source: Arc<dyn PageSource>) { todo!() }
    pub fn set_commit_gate(&self, gate: Option<Arc<dyn CommitGate>>) { todo!() }
    pub fn begin_backup(&self) -> Result<Backup> { todo!() }
    /// Decoded records, from the first record boundary at or (by up to 64 KiB) before `from`, clamped to the kept log, to the durable end. Call `next` again later to follow.
    pub fn history(&self, from: Lsn) -> Result<History> { todo!() }
}
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate { pub rows: u64, pub pages: u64 }
#[derive(Clone, Copy, Debug, Default)]
pub struct TableActivity { pub inserted: u64, pub updated: u64, pub deleted: u64 }
#[derive(Clone, Copy, Debug, Default)]
pub struct Positions { pub oldest: Lsn, pub redo: Lsn, pub checkpoint: Lsn, pub durable: Lsn, /** Where the next record goes. */ pub end: Lsn }
/// Counters since the start, and a few gauges.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Stats {
    pub commits: u64, pub rollbacks: u64, pub commit_micros: u64, pub deadlocks: u64, pub lock_waits: u64, pub lock_escalations: u64,
    pub log_bytes: u64, pub log_syncs: u64, pub page_hits: u64, pub page_reads: u64, pub page_writes: u64, pub pages_repaired: u64, pub checkpoints: u64,
    pub pool_pages: u64, pub dirty_pages: u64, pub database_pages: u64, pub free_pages: u64,
}
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TxnState { Active, Prepared, /** A loser of the last crash. */ Undoing }
#[derive(Clone, Debug)]
pub struct TransactionInfo {
    /// None until it writes or locks.
    pub txn: Option<TxnId>, /** 0 if prepared or undoing. */ pub pid: u32, pub user: String, pub application: String, pub statement: Arc<str>,
    pub state: TxnState, pub isolation: Isolation, pub read_only: bool, pub started: i64, pub rows_changed: u64, pub locks: u64,
    /// (gid, when)
    pub prepared: Option<(String, i64)>,
}
#[derive(Clone, Debug)]
pub enum Resource { Database, Table { name: String }, Key { tree: Tree, key: Vec<u8> },
    /** Held by a foreign key check: the key must go on existing. */ Presence { tree: Tree, key: Vec<u8> },
    /** From `low` up to but without `high`. */ Range { tree: Tree, low: Vec<u8>, high: Option<Vec<u8>> } }
#[derive(Clone, Debug)]
pub struct Party { pub txn: Option<TxnId>, pub pid: u32, pub application: String }
#[derive(Clone, Debug)]
pub struct LockInfo { pub owner: Party, pub resource: Resource, pub mode: LockMode, pub granted: bool, pub waiting_since: Option<i64>, pub blocked_by: Vec<Party> }
/// Each party waits for the next, the last for the first.
#[derive(Clone, Debug)]
pub struct Deadlock { pub number: u64, pub time: i64, pub cycle: Vec<DeadlockParty> }
#[derive(Clone, Debug)]
pub struct DeadlockParty { pub party: Party, pub statement: Arc<str>, pub wants: Resource, pub mode: LockMode, pub victim: bool }
#[derive(Clone, Debug)]
pub struct CheckpointInfo { pub lsn: Lsn, pub redo: Lsn, pub time: i64, pub micros: u64, pub reason: &'static str, pub active_transactions: u64, pub dirty_pages: u64, pub pages_written: u64 }
#[derive(Clone, Debug)]
pub struct Peek { /** Closed cleanly and not opened since. */ pub clean: bool, pub timeline: u32, pub checkpoint: Lsn, pub checkpoint_time: i64, pub archive_hold: Option<Lsn>,
    /** A `Restore` or `Replay` that never finished, or a standby. `Database::open` refuses it. */ pub replaying: bool, pub prepared: Vec<(String, i64)>, pub recoveries: Vec<RecoveryReport> }
#[derive(Clone, Debug, Default)]
pub struct CheckReport { pub pages: u64, pub free_pages: u64, pub entries: u64, pub problems: Vec<Problem> }
#[derive(Clone, Debug)]
pub struct Problem { pub page: Option<PageId>, pub table: Option<String>, pub message: String, /** The `PageSource` can rebuild it. */ pub covered: bool }

// ---------------------------------------------------------------- recovery
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cause { Clean, Crash, Restore }
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryReport {
    pub number: u64, pub cause: Cause, pub finished: bool, pub started: i64, /** From the start until open for work. */ pub open_micros: u64,
    pub last_sign_of_life: Option<i64>, pub last_commit: Option<(TxnId, i64)>, pub checkpoint: Lsn, pub checkpoint_time: i64, pub log_end: Lsn,
    pub phases: Vec<Phase>, pub torn_pages_repaired: u64, pub torn_tail_bytes: u64, pub log_repairs: u64, pub losers: Vec<Loser>, pub in_doubt: Vec<InDoubt>,
}
impl RecoveryReport { /** One or two plain sentences. */ pub fn verdict(&self) -> String { todo!() } }
/// `name`: journal, analysis, redo or undo.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Phase { pub name: String, pub from: Lsn, pub to: Lsn, pub records: u64, pub pages: u64, pub micros: u64, pub finished: bool }
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Loser { pub txn: TxnId, pub user: String, pub application: String, pub started: i64, pub tables: Vec<String>, pub rows_undone: u64, pub first_lsn: Lsn, pub last_lsn: Lsn }
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InDoubt { pub txn: TxnId, pub gid: String, pub application: String, pub prepared: i64 }
/// Shared with `Replay::open`, to show how far analysis is.
#[derive(Debug, Default)]
pub struct Progress { pub done_bytes: std::sync::atomic::AtomicU64, pub total_bytes: std::sync::atomic::AtomicU64 }

/// What is needed to verify a database's raw log. Restores keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogFormat { pub salt: u32, pub segment_bytes: u64 }
/// Whole records of one segment, starting at `start`. The log goes on at `next`: `start + bytes.len()`, or the next segment's start.
#[derive(Clone, Debug)]
pub struct LogChunk { pub start: Lsn, pub next: Lsn, pub bytes: Vec<u8> }
impl LogChunk {
    /// Keeps the records before `lsn`, which must be a record boundary (a `Mark`'s `lsn` or `next`, or from `boundary`).
    pub fn truncate(&mut self, lsn: Lsn) { todo!() }
    /// Drops the records before the boundary `lsn`.
    pub fn skip_to(&mut self, lsn: Lsn) { todo!() }
}
#[derive(Clone, Debug)]
pub struct Mark { pub lsn: Lsn, pub next: Lsn, pub time: i64, pub kind: MarkKind }
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MarkKind { Commit(TxnId), RestorePoint(String), /** Any other record with a time: a checkpoint, a start, a backup's end. */ Time }
impl LogFormat {
    pub fn segment_start(&self, lsn: Lsn) -> Lsn { todo!() }
    /// Verifies every record (Error::Damaged) and lists those that can be a target.
    pub fn marks(&self, chunk: &LogChunk) -> Result<Vec<Mark>> { todo!() }
    /// The last record boundary at or before `lsn` in a verified chunk.
    pub fn boundary(&self, chunk: &LogChunk, lsn: Lsn) -> Lsn { todo!() }
    /// For `--log-from`: valid log from the boundary `from` in DISK/log. None at its end; Error::Damaged where log is missing in the middle.
    pub fn read_disk(&self, io: &dyn Io, disk: &Path, from: Lsn) -> Result<Option<LogChunk>> { todo!() }
}
/// Holds the log that it needs until dropped. Sync: read pages from several threads.
pub struct Backup {}
impl Backup {
    /// Every page read holds all changes before this. Pass it to a later backup's `changed_since`.
    pub fn begin_lsn(&self) -> Lsn { todo!() }
    /// The repository needs the log from here (a segment's start) to `finish`'s result.
    pub fn log_start(&self) -> Lsn { todo!() }
    /// For the manifest, and then `Restore::finish`.
    pub fn restart_state(&self) -> Vec<u8> { todo!() }
    /// Ascending. `Lsn::ZERO` for a full backup.
    pub fn changed_since(&self, parent_begin: Lsn) -> Result<Vec<PageId>> { todo!() }
    /// Sealed, verified images of ascending `ids`, one for each, into `pages` (same length).
    pub fn read_pages(&self, ids: &[PageId], pages: &mut [Page]) -> Result<()> { todo!() }
    /// After the last page: the durable end LSN. A restore must replay at least to there.
    pub fn finish(&self) -> Result<Lsn> { todo!() }
}
/// A new array being filled. Until `Replay::finish` it cannot be started.
pub struct Restore {}
impl Restore {
    pub fn create(io: Arc<dyn Io>, home: &Path, spec: &ArraySpec) -> Result<Restore> { todo!() }
    /// From several threads. Give each page once: its image from the newest backup of the chain that has it.
    pub fn load(&self, pages: &mut [Page]) -> Result<()> { todo!() }
    /// `restart_state` of the newest backup in the chain. Then feed the log from its `log_start`.
    pub fn finish(self, restart_state: &[u8], options: Options) -> Result<Replay> { todo!() }
}
/// A database in recovery.
pub struct Replay {}
impl Replay {
    /// Locks the disks and replays the local log.
    pub fn open(site: &Site, options: Options, source: Option<Arc<dyn PageSource>>, progress: &Progress) -> Result<Replay> { todo!() }
    /// The next chunk must start here.
    pub fn position(&self) -> Lsn { todo!() }
    pub fn log_format(&self) -> LogFormat { todo!() }
    pub fn last_commit(&self) -> Option<(TxnId, i64)> { todo!() }
    pub fn array(&self) -> &Arc<Array> { todo!() }
    /// Verifies, makes durable (before returning) and applies.
    pub fn feed(&mut self, chunk: &LogChunk) -> Result<()> { todo!() }
    /// Like `feed`, but durable only by the next `feed`, `finish` or `close`.
    pub fn feed_lazily(&mut self, chunk: &LogChunk) -> Result<()> { todo!() }
    /// Fed log is kept from here; saved with the next restart point.
    pub fn set_archive_hold(&mut self, from: Lsn) { todo!() }
    /// Opens for work. `timeline`: Some for a restore or promotion (cause Restore; log from `position()` on belongs to it), None for an ordinary start.
    /// `archive_hold` is set with a timeline, before anything can be recycled.
    pub fn finish(self, timeline: Option<u32>, archive_hold: Option<Lsn>) -> Result<Database> { todo!() }
    /// Stops a standby so that it can go on later.
    pub fn close(self) -> Result<()> { todo!() }
}
/// Backups, as single-page repair sees them.
pub trait PageSource: Send + Sync {
    /// The page's newest image in this timeline's ancestry (zeroed if the newest backup does not have it yet), and that backup's begin LSN. None without a backup.
    fn image(&self, page: PageId) -> Result<Option<(Page, Lsn)>>;
    /// Gives archived log, in order, covering the boundary `from` up to at least `to` (chunks may start earlier).
    fn log(&self, from: Lsn, to: Lsn, visit: &mut dyn FnMut(&LogChunk) -> Result<()>) -> Result<()>;
}
/// Consulted by `wait_durable`, after the local sync: a synchronous standby.
pub trait CommitGate: Send + Sync { /** Returns once the log before `lsn` is safe elsewhere; must be cheap if it is already. */ fn wait(&self, lsn: Lsn) -> Result<()>; }

// ---------------------------------------------------------------- decoded log
pub struct History {}
impl History { pub fn next_event(&mut self) -> Result<Option<Event>> { todo!() } }
/// The same for archived log: feed it consecutive chunks from a segment's start.
pub struct Decoder {}
impl Decoder {
    pub fn new(format: LogFormat) -> Decoder { todo!() }
    pub fn feed(&mut self, chunk: &LogChunk, visit: &mut dyn FnMut(Event)) -> Result<()> { todo!() }
}
#[derive(Clone, Debug)]
pub struct Event { pub lsn: Lsn, pub bytes: u32, pub txn: Option<TxnId>, /** The record's own, or else the latest seen before it. */ pub time: Option<i64>, pub kind: EventKind }
#[derive(Clone, Debug)]
pub enum EventKind {
    Begin { user: String, application: String },
    /// Index, catalog and table entries alike: see `tree.info().kind`. `fields`: all for an insert or delete, the changed ones for an update.
    Change { action: Action, tree: Tree, key: Vec<u8>, fields: Vec<FieldChange> },
    /// A rollback (also to a savepoint) took back the change at `undone`.
    Compensation { undone: Lsn },
    Prepare { gid: String }, Commit, /** Rollback finished. */ Abort,
    RestorePoint { name: String }, Checkpoint, Start { timeline: u32 }, Shutdown,
    /// Splits, merges, purge, overflow pieces, tree creation and drop, flush marks.
    Internal(&'static str),
}
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action { Insert, Update, Delete }
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldChange { pub field: usize, pub old: Logged, pub new: Logged }
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Logged { /** The row did not exist, or had fewer fields. */ Absent, Null, Bytes(Vec<u8>), /** A large value whose pieces lie before where decoding began. */ Unavailable }
