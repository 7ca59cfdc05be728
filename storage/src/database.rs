//! The handle to an open database.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;

use crate::array::{Access, Array, ArraySpec};
use crate::background::Background;
use crate::backup::Backup;
use crate::btree::{self, Space};
use crate::check::{self, CheckReport};
use crate::error::{Error, Result};
use crate::history::History;
use crate::ids::{Lsn, PageId, TableId, TxnId};
use crate::io::Io;
use crate::lock::{Client, Deadlock, LockInfo};
use crate::log::{FORMAT_VERSION, LogChunk, LogFormat, Moment, Record};
use crate::options::{Options, Site};
use crate::recovery::{
    self, CheckpointInfo, Condition, PageSource, Peek, Progress, Recovered, RecoveryReport, Replay,
    RestartPoint,
};
use crate::tree::Tree;
use crate::txn::{
    CommitGate, Engine, Isolation, SavedTable, TableActivity, Transaction, TransactionInfo, TxnStatus,
};

const MAX_POINT_NAME_BYTES: usize = 63;

/// Cheap to clone. Call [`close`](Database::close): dropping the last handle without it is like a crash.
#[derive(Clone)]
pub struct Database(Arc<Open>);

struct Open {
    database: Arc<Recovered>,
    background: Arc<Background>,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.background.stop();
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub rows: u64,
    pub pages: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Positions {
    /// The start of the log that is still kept.
    pub oldest: Lsn,
    pub redo: Lsn,
    pub checkpoint: Lsn,
    pub durable: Lsn,
    /// Where the next record goes.
    pub end: Lsn,
}

/// Counters since the start, and a few gauges.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Stats {
    /// Of transactions that wrote or locked.
    pub commits: u64,
    pub rollbacks: u64,
    pub commit_micros: u64,
    pub deadlocks: u64,
    pub lock_waits: u64,
    pub lock_escalations: u64,
    pub log_bytes: u64,
    pub log_syncs: u64,
    pub page_hits: u64,
    pub page_reads: u64,
    pub page_writes: u64,
    pub pages_repaired: u64,
    pub checkpoints: u64,
    pub pool_pages: u64,
    pub dirty_pages: u64,
    pub database_pages: u64,
    pub free_pages: u64,
}

impl Replay {
    /// Opens for work; redo and undo finish in the background.
    ///
    /// `timeline` is for a restore or promotion: the log from `position` on belongs to it, and is kept from
    /// `archive_hold`. Both are None for an ordinary start.
    pub fn finish(self, timeline: Option<u32>, archive_hold: Option<Lsn>) -> Result<Database> {
        let database = Arc::new(self.complete(timeline, archive_hold)?);
        if database.engine.writable {
            match database.save_reports() {
                // A start must not fail for want of room for its report. It is saved again at the end.
                Ok(()) | Err(Error::NoSpace(_)) => {}
                Err(other) => return Err(other),
            }
        }
        Ok(Database(Arc::new(Open { background: Background::start(database.clone())?, database })))
    }
}

impl Database {
    /// Makes an empty, cleanly closed database.
    pub fn create(io: Arc<dyn Io>, home: &Path, spec: &ArraySpec, options: &Options) -> Result<()> {
        let log = LogFormat { salt: io.random() as u32, segment_bytes: options.segment_bytes };
        if !log.is_sound() {
            return Err(Error::refused("a log segment must be a power of two from 64 KiB to 1 GiB", ""));
        }
        let first = Lsn(log.segment_bytes);
        let point = RestartPoint {
            version: FORMAT_VERSION,
            log,
            timeline: 1,
            // So that a database whose creation was cut short cannot be started.
            condition: Condition::Replaying,
            time: io.now_micros(),
            lsn: first,
            redo: first,
            durable: first,
            purged: first,
            archive_hold: None,
            consistent: first,
            transactions: SavedTable { next_txn: TxnId(1), ..SavedTable::default() },
        };
        let options = Options { buffer_pool_bytes: 0, ..options.clone() };
        Replay::found(io.clone(), Array::create(io, home, spec)?, &point, options)?.initialize()
    }

    /// Recovers and opens. [`Replay`] does the same with progress, and backups to repair from.
    pub fn open(site: &Site, options: Options) -> Result<Database> {
        Replay::open(site, options, None, &Progress::default())?.finish(None, None)
    }

    /// Opens without writing a byte. A crashed database is redone in memory, its losers stay invisible, and
    /// the last of its `recoveries` says what a start would do.
    pub fn open_read_only(site: &Site, options: Options) -> Result<Database> {
        Replay::open_with(site, Access::ReadOnly, options, None, &Progress::default())?.finish(None, None)
    }

    /// Takes no lock and writes nothing, so it works while a server runs.
    pub fn peek(site: &Site) -> Result<Peek> {
        recovery::peek(site)
    }

    #[inline]
    fn engine(&self) -> &Arc<Engine> {
        &self.0.database.engine
    }

    /// Finishes recovery, writes every page, marks the shutdown clean and releases the disks.
    /// End all transactions first.
    pub fn close(&self) -> Result<()> {
        let engine = self.engine();
        self.0.background.stop();
        let closed = match engine.halt.check() {
            Err(Error::Closed) => return Ok(()),
            Ok(()) if engine.writable => self.shut_down(),
            other => other,
        };
        engine.halt.set(Error::Closed);
        engine.array.close();
        closed
    }

    fn shut_down(&self) -> Result<()> {
        let database = &self.0.database;
        loop {
            match database.recover_some() {
                Ok(true) => {}
                // What is left stays open in the restart pointer.
                Ok(false) | Err(Error::Damaged { .. } | Error::NoSpace(_)) => break,
                Err(other) => return Err(other),
            }
        }
        database.engine.pool.flush_before(Lsn::MAX)?;
        database.checkpoints.take(database.context(), "shutdown", true)
    }

    /// Why the engine has stopped working, if it has.
    pub fn halted(&self) -> Option<Error> {
        self.engine()
            .halt
            .check()
            .and_then(|()| self.array().check())
            .err()
            .filter(|cause| *cause != Error::Closed)
    }

    #[inline]
    pub fn begin(&self, client: &Arc<Client>, isolation: Isolation, read_only: bool) -> Transaction {
        Transaction::new(self.engine().clone(), client, isolation, read_only)
    }

    /// Free if it is already.
    #[inline]
    pub fn wait_durable(&self, lsn: Lsn) -> Result<()> {
        self.engine().wait_durable(lsn)
    }

    /// Rises with each commit that changed a catalog tree.
    #[inline]
    pub fn schema_epoch(&self) -> u64 {
        self.engine().txns.schema_epoch()
    }

    /// For a tree whose keys are all 8-byte big-endian numbers: one that is not in use.
    pub fn next_row_number(&self, tree: &Tree) -> Result<u64> {
        self.engine().next_row_number(tree)
    }

    /// Cheap and rough.
    pub fn estimate(&self, tree: &Tree) -> Result<Estimate> {
        let (pool, place) = (&self.engine().pool, tree.place());
        let (rows, pages) = btree::estimate(pool, place.rows())?;
        let overflow = place.overflow().map_or(Ok((0, 0)), |root| btree::estimate(pool, root))?;
        Ok(Estimate { rows, pages: pages + overflow.1 })
    }

    /// Committed changes since the start.
    pub fn table_activity(&self, table: TableId) -> TableActivity {
        self.engine().txns.activity(table)
    }

    pub fn finish_prepared(&self, gid: &str, commit: bool) -> Result<()> {
        self.engine().finish_prepared(gid, commit)
    }

    pub fn txn_status(&self, txn: TxnId) -> Result<TxnStatus> {
        let (status, lsn) = self.engine().txns.status(txn);
        self.wait_durable(lsn.max(self.engine().recovered_end())).map(|()| status)
    }

    /// Returns its position, once that is durable.
    pub fn create_restore_point(&self, name: &str) -> Result<Lsn> {
        let engine = self.engine();
        if name.len() > MAX_POINT_NAME_BYTES {
            return Err(Error::TooLarge(format!(
                "the name of a restore point is limited to {MAX_POINT_NAME_BYTES} bytes"
            )));
        }
        engine.check_writable()?;
        engine.log.make_room()?;
        let record = Record::Moment { time: engine.io.now_micros(), moment: Moment::RestorePoint(name) };
        let lsn = engine.log.small_appender().push(&record);
        engine.log.flush_all().map(|_| lsn)
    }

    /// Writes all dirty pages, then a checkpoint.
    pub fn checkpoint(&self) -> Result<()> {
        let database = &self.0.database;
        database.engine.check_writable()?;
        while database.redo.step(&database.engine.pool)? {}
        database.engine.pool.flush_before(database.engine.log.end())?;
        database.checkpoints.take(database.context(), "request", false)
    }

    /// One slice of background work, where `Options::background` is off. False if there was none.
    pub fn step(&self) -> Result<bool> {
        self.0.background.step()
    }

    pub fn array(&self) -> &Arc<Array> {
        &self.engine().array
    }

    pub fn io(&self) -> &Arc<dyn Io> {
        &self.engine().io
    }

    pub fn timeline(&self) -> u32 {
        self.0.database.timeline
    }

    pub fn positions(&self) -> Positions {
        let (log, latest) = (&self.engine().log, self.0.database.checkpoints.latest());
        let durable = log.durable();
        Positions {
            oldest: log.segments().oldest(durable),
            redo: latest.redo,
            checkpoint: latest.lsn,
            durable,
            end: log.end(),
        }
    }

    pub fn stats(&self) -> Stats {
        let (database, engine) = (&self.0.database, self.engine());
        let (pool, space) = (engine.pool.counts(), Space::read(&engine.pool).ok());
        Stats {
            commits: engine.counters.commits.load(Relaxed),
            rollbacks: engine.counters.rollbacks.load(Relaxed),
            commit_micros: engine.counters.commit_micros.load(Relaxed),
            deadlocks: engine.locks.deadlock_count(),
            lock_waits: engine.locks.waits.load(Relaxed),
            lock_escalations: engine.locks.escalations.load(Relaxed),
            log_bytes: engine.log.end().0 - database.opened_at.0,
            log_syncs: engine.log.syncs(),
            page_hits: pool.hits,
            page_reads: pool.reads,
            page_writes: pool.writes,
            pages_repaired: database.redo.repair.repaired.load(Relaxed),
            checkpoints: database.checkpoints.latest().count,
            pool_pages: pool.capacity,
            dirty_pages: engine.pool.dirty_pages().count() as u64,
            database_pages: space.map_or(0, |space| space.pages.into()),
            free_pages: space.map_or(0, |space| space.free_pages.into()),
        }
    }

    /// Every open transaction, prepared and recovering ones too.
    pub fn transactions(&self) -> Vec<TransactionInfo> {
        self.engine().transactions()
    }

    /// With `contended_only`, just the waiting requests and the locks they wait for: cheap at any number of locks.
    pub fn locks(&self, contended_only: bool) -> Vec<LockInfo> {
        self.engine().locks.list(contended_only)
    }

    /// The latest, oldest first.
    pub fn deadlocks(&self) -> Vec<Deadlock> {
        self.engine().locks.deadlocks()
    }

    /// The latest since the start, oldest first.
    pub fn checkpoints(&self) -> Vec<CheckpointInfo> {
        self.0.database.checkpoints.latest().history.iter().cloned().collect()
    }

    /// Oldest first. The last is this start's, and changes until it is finished.
    pub fn recoveries(&self) -> Vec<RecoveryReport> {
        self.0.database.reports()
    }

    /// `trees`: all that the catalog lists, read in a statement that is still running. With None, only pages
    /// and free space are checked.
    pub fn check(&self, trees: Option<&[Tree]>) -> Result<CheckReport> {
        check::check(&self.0.database, trees)
    }

    /// Compares every copy of the log and mends bad ones. Returns bytes read, repairs and stretches lost.
    /// `pace` is told the bytes read so far, and may sleep or cancel.
    pub fn scrub_log(&self, pace: &dyn Fn(u64) -> Result<()>) -> Result<(u64, u64, u64)> {
        let positions = self.positions();
        self.engine().log.segments().scrub(positions.oldest, positions.durable, pace)
    }

    /// Writes a damaged page again, from memory or from the backups.
    pub fn repair_page(&self, page: PageId) -> Result<()> {
        self.engine().check_writable()?;
        self.engine().pool.rewrite(page)
    }

    /// Which of `trees` each page belongs to.
    pub fn page_owners(&self, trees: &[Tree], pages: &[PageId]) -> Vec<Option<Tree>> {
        check::page_owners(&self.0.database, trees, pages)
    }

    pub fn log_format(&self) -> LogFormat {
        self.engine().log.format()
    }

    /// Durable log from a record boundary: at least one record, about `max_bytes` at most, all in one segment.
    /// None at the durable end.
    pub fn read_log(&self, from: Lsn, max_bytes: usize) -> Result<Option<LogChunk>> {
        self.engine().log.read_chunk(from, max_bytes)
    }

    /// Makes all log so far durable, and returns its end.
    pub fn flush_log(&self) -> Result<Lsn> {
        self.engine().log.flush_all()
    }

    /// Waits until log past `from` is durable, or the time is up.
    pub fn wait_for_log(&self, from: Lsn, timeout: Duration) {
        self.engine().log.wait_for_more(from, timeout);
    }

    /// Keeps the log from here on, through restarts too. Moving the hold forward is saved by the next
    /// checkpoint; any other change is durable on return.
    pub fn set_archive_hold(&self, from: Option<Lsn>) -> Result<()> {
        self.0.database.checkpoints.set_archive_hold(self.engine(), from)
    }

    pub fn archive_hold(&self) -> Option<Lsn> {
        self.0.database.checkpoints.archive_hold()
    }

    pub fn set_page_source(&self, source: Arc<dyn PageSource>) {
        *self.0.database.redo.repair.source.write() = Some(source);
    }

    pub fn set_commit_gate(&self, gate: Option<Arc<dyn CommitGate>>) {
        self.engine().set_commit_gate(gate);
    }

    pub fn begin_backup(&self) -> Result<Backup> {
        Backup::begin(self.0.database.clone())
    }

    /// Decoded records, from a boundary at or before `from` in the log that is still kept.
    pub fn history(&self, from: Lsn) -> Result<History> {
        self.engine().halt.check().map(|()| History::new(self.engine().log.clone(), from))
    }
}
