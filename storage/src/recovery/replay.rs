//! A database in recovery: from its own log after a start, and then from log that it is fed.

use std::sync::Arc;

use parking_lot::Mutex;

use super::analysis::{Analysis, Progress};
use super::checkpoint::{Checkpoints, recycle, redo_point};
use super::redo::{Redo, misfit};
use super::repair::PageSource;
use super::report::{self, Cause, Phase, RecoveryReport};
use super::restart::{Condition, RestartPoint};
use super::{Recovered, undo};
use crate::array::{Access, Array};
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::ids::{Lsn, TxnId};
use crate::io::Io;
use crate::log::{Log, LogChunk, Moment, Record, damaged_at};
use crate::options::{Options, Site};
use crate::txn::{Engine, Parts, Purge};

/// More ids than the log that a crash can lose has room for.
const FORGOTTEN_IDS: u64 = 1_000_000;
const CHUNK_BYTES: usize = 1 << 20;

pub struct Replay {
    engine: Arc<Engine>,
    redo: Arc<Redo>,
    /// As it is on disk, but for the archive hold.
    point: RestartPoint,
    analysis: Analysis,
    /// The records before this have been analysed, and are redone or pending.
    applied: Lsn,
    report: RecoveryReport,
}

impl Replay {
    /// Locks the disks and goes through the local log.
    pub fn open(
        site: &Site,
        options: Options,
        source: Option<Arc<dyn PageSource>>,
        progress: &Progress,
    ) -> Result<Replay> {
        Replay::open_with(site, Access::ReadWrite, options, source, progress)
    }

    pub(crate) fn open_with(
        site: &Site,
        access: Access,
        options: Options,
        source: Option<Arc<dyn PageSource>>,
        progress: &Progress,
    ) -> Result<Replay> {
        let started = site.io.now_micros();
        let array = Arc::new(Array::open(site.io.clone(), &site.home, &site.disks, access)?);
        let replay =
            Replay::start(site.io.clone(), array, access == Access::ReadWrite, options, started, progress)?;
        *replay.redo.repair.source.write() = source;
        Ok(replay)
    }

    /// Makes the first segment of a new database's log, and its restart pointer.
    pub(crate) fn found(
        io: Arc<dyn Io>,
        array: Array,
        point: &RestartPoint,
        options: Options,
    ) -> Result<Replay> {
        let (array, started) = (Arc::new(array), io.now_micros());
        Log::open(array.clone(), point.log, true, Arc::default())?
            .segments()
            .allocate(point.durable, Lsn(point.durable.0 + 1))?;
        array.sync()?;
        point.save(&array)?;
        Replay::start(io, array, true, options, started, &Progress::default())
    }

    fn start(
        io: Arc<dyn Io>,
        array: Arc<Array>,
        writable: bool,
        options: Options,
        started: i64,
        progress: &Progress,
    ) -> Result<Replay> {
        let (opened, point, halt) = (io.now_micros(), RestartPoint::load(&array)?, Arc::new(Halt::default()));
        let log = Arc::new(Log::open(array.clone(), point.log, writable, halt.clone())?);
        let mut analysis = Analysis::new(&point);
        let survey = analysis.survey(&log, &point, array.durable_log(), progress)?;
        let (clean, received) = (
            point.condition == Condition::Clean && survey.end == point.durable,
            point.condition == Condition::Replaying,
        );
        if writable && !clean {
            log.settle(if received { point.durable } else { analysis.sealed }, survey.end, received)?;
        }
        log.resume_at(survey.end);

        let mut stale_pages = 0;
        for (page, latest) in survey.pages.iter().filter(|_| !writable) {
            stale_pages += u64::from(array.version(*page)? < *latest);
        }
        let journal = array.opened();
        let phase = |name: &str, from, records, pages, micros, finished| Phase {
            name: name.into(),
            from,
            to: survey.end,
            records,
            pages,
            micros,
            finished,
        };
        let report = RecoveryReport {
            number: 0,
            cause: if clean { Cause::Clean } else { Cause::Crash },
            finished: false,
            started,
            open_micros: 0,
            last_sign_of_life: None,
            last_commit: None,
            checkpoint: point.lsn,
            checkpoint_time: point.time,
            log_end: survey.end,
            phases: vec![
                Phase {
                    to: Lsn::ZERO,
                    ..phase(
                        "journal",
                        Lsn::ZERO,
                        journal.journal_batches,
                        journal.journal_pages,
                        opened.abs_diff(started),
                        true,
                    )
                },
                phase(
                    "analysis",
                    survey.from,
                    0,
                    survey.pages.len() as u64,
                    io.now_micros().abs_diff(opened),
                    true,
                ),
                phase("redo", point.redo, 0, stale_pages, 0, false),
                phase("undo", survey.end, 0, 0, 0, false),
            ],
            torn_pages_repaired: journal.torn_pages_repaired,
            torn_tail_bytes: survey.torn_bytes,
            log_repairs: log.segments().repairs(),
            losers: Vec::new(),
            in_doubt: Vec::new(),
        };
        let redo = Arc::new(Redo::new(array.clone(), log.clone(), writable));
        redo.expect(survey.pages, point.redo);
        let engine =
            Arc::new(Engine::new(Parts { io, array, log, loader: redo.clone(), halt }, options, writable));
        Ok(Replay { engine, redo, applied: survey.end.max(point.redo), point, analysis, report })
    }

    /// The next chunk must start here.
    pub fn position(&self) -> Lsn {
        self.engine.log.end()
    }

    /// The log before this is durable here.
    pub fn durable(&self) -> Lsn {
        self.engine.log.durable()
    }

    /// Fails once a write, a sync or an apply has. Only a new start can go on from there.
    pub fn check(&self) -> Result<()> {
        self.engine.halt.check().and_then(|()| self.engine.array.check())
    }

    pub fn last_commit(&self) -> Option<(TxnId, i64)> {
        self.analysis.transactions.last_commit
    }

    pub fn array(&self) -> &Arc<Array> {
        &self.engine.array
    }

    /// Fed log is kept from here on. Saved with the next restart point.
    pub fn set_archive_hold(&mut self, from: Lsn) {
        self.point.archive_hold = Some(from);
    }

    /// Verifies the chunk, makes it durable and applies it.
    pub fn feed(&mut self, chunk: &LogChunk) -> Result<()> {
        self.feed_lazily(chunk)?;
        self.catch_up()
    }

    /// Like `feed`, but durable and applied only by the next `feed`, `finish` or `close`.
    pub fn feed_lazily(&mut self, chunk: &LogChunk) -> Result<()> {
        if self.point.condition != Condition::Replaying {
            return Err(Error::refused("this database writes its own log, so it cannot follow another", ""));
        }
        self.engine.log.receive(chunk)?;
        // A segment is synced when it is complete.
        if self.engine.log.durable() == chunk.next { self.catch_up() } else { Ok(()) }
    }

    /// A chunk that is half applied cannot be taken up again, so a failure halts.
    fn catch_up(&mut self) -> Result<()> {
        let applied = self.apply_received();
        self.engine.halt.on_error(applied)
    }

    fn apply_received(&mut self) -> Result<()> {
        let (engine, mut scratch) = (self.engine.clone(), Vec::new());
        engine.log.sync_received()?;
        let started = engine.io.now_micros();
        while self.applied < engine.log.durable() && self.redo.step(&engine.pool)? {}
        while let Some(chunk) = engine.log.read_chunk(self.applied, CHUNK_BYTES)? {
            let mut records = 0;
            for frame in chunk.frames() {
                let record = frame.record()?;
                for id in record.pages() {
                    let mut page = engine.pool.write(id)?;
                    if page.lsn() < frame.lsn && !page.redo(frame.lsn, &record, &mut scratch) {
                        return Err(misfit(id, frame.lsn));
                    }
                }
                self.analysis.observe(frame.lsn, &record)?;
                records += u64::from(record.pages().next().is_some());
            }
            self.redo.records_redone.fetch_add(records, std::sync::atomic::Ordering::Relaxed);
            self.applied = chunk.next;
        }
        let (now, distance) = (engine.io.now_micros(), engine.options.redo_distance_bytes);
        if !self.report.phase("redo").finished {
            self.report.phase("redo").micros += now.abs_diff(started);
        }
        if self.applied.0 >= self.point.lsn.0 + distance / 2 {
            engine.pool.flush_before(Lsn(self.applied.0 - distance / 2))?;
            self.save_point(Condition::Replaying)?;
        }
        Ok(())
    }

    /// A checkpoint that adds nothing to the log.
    fn save_point(&mut self, condition: Condition) -> Result<()> {
        let engine = &self.engine;
        let point = RestartPoint {
            condition,
            time: self.analysis.last_time,
            lsn: self.applied,
            redo: redo_point(engine, &self.redo, self.applied).0,
            durable: engine.log.durable(),
            purged: self.analysis.purged,
            transactions: self.analysis.transactions.clone(),
            ..self.point
        };
        engine.array.sync()?;
        point.save(&engine.array)?;
        self.point = point;
        recycle(engine, &self.point, None, true)
    }

    /// Writes the first pages of an empty database, and closes it.
    pub(crate) fn initialize(mut self) -> Result<()> {
        crate::btree::initialize(&self.engine.pool)?;
        self.engine.pool.flush_before(Lsn::MAX)?;
        self.applied = self.engine.log.flush_all()?;
        self.save_point(Condition::Clean)?;
        self.close()
    }

    /// Stops a standby so that it can go on later.
    pub fn close(mut self) -> Result<()> {
        if self.point.condition == Condition::Replaying {
            self.catch_up()?;
            self.engine.pool.flush_before(Lsn::MAX)?;
            self.save_point(Condition::Replaying)?;
        }
        self.engine.array.close();
        Ok(())
    }

    /// Ends the replay. With a timeline, the log from here on belongs to it.
    pub(crate) fn complete(mut self, timeline: Option<u32>, archive_hold: Option<Lsn>) -> Result<Recovered> {
        let engine = self.engine.clone();
        if self.point.condition == Condition::Replaying && timeline.is_none() {
            return Err(Error::refused(
                "this database is a standby, or a restore that did not finish",
                "Run keel standby or keel promote on a standby. Remove an unfinished restore and run it again.",
            ));
        }
        if self.point.condition == Condition::Replaying {
            self.catch_up()?;
        }
        let (end, needed) = (self.position(), self.point.consistent.max(self.point.lsn));
        if end < needed {
            let message = format!("the log ends at {end}, but the backup is consistent only from {needed}");
            return Err(Error::damaged(message, damaged_at(end).hint().unwrap_or_default()));
        }
        if let Some(timeline) = timeline {
            (self.point.timeline, self.point.archive_hold, self.report.cause) =
                (timeline, archive_hold, Cause::Restore);
        }
        if engine.writable {
            self.begin_own_log(timeline.is_some())?;
        }
        let (losers, in_doubt) = undo::reopen(&engine, &self.analysis.transactions)?;
        engine.open_for_work();

        let Replay { redo, point, analysis, mut report, .. } = self;
        let mut reports = report::decode(engine.array.load_document(report::DOCUMENT));
        report.phases[1..].iter_mut().for_each(|phase| phase.to = end);
        report.phase("analysis").records = analysis.records;
        report.phase("undo").from = losers.iter().map(|loser| loser.first_lsn).min().unwrap_or(end);
        let finished = losers.is_empty() && redo.floor().is_none() && report.cause == Cause::Clean;
        report.phases.iter_mut().for_each(|phase| phase.finished |= finished);
        reports.push(RecoveryReport {
            number: reports.last().map_or(1, |last| last.number + 1),
            finished,
            open_micros: engine.io.now_micros().abs_diff(report.started),
            last_sign_of_life: Some(analysis.last_time),
            last_commit: analysis.transactions.last_commit,
            log_end: end,
            losers,
            in_doubt,
            ..report
        });
        report::trim(&mut reports);
        Ok(Recovered {
            purge: Purge::new(analysis.purged),
            timeline: point.timeline,
            opened_at: end,
            checkpoints: Checkpoints::new(point, engine.io.now_micros()),
            engine,
            redo,
            reports: Mutex::new(reports),
            recovering: Mutex::new(()),
        })
    }

    fn begin_own_log(&mut self, new_timeline: bool) -> Result<()> {
        // The restart pointer must say that the database runs before the log shows it.
        if new_timeline {
            self.save_point(Condition::Running)?;
        } else if self.point.condition == Condition::Clean {
            self.point.condition = Condition::Running;
            self.point.save(&self.engine.array)?;
        }
        if self.report.cause != Cause::Clean {
            self.analysis.skip_ids(TxnId(self.analysis.transactions.next_txn.0 + FORGOTTEN_IDS));
        }
        let moment =
            Moment::Start { timeline: self.point.timeline, next_txn: self.analysis.transactions.next_txn };
        self.engine.log.small_appender().push(&Record::Moment { time: self.engine.io.now_micros(), moment });
        self.engine.log.flush_all().map(drop)
    }
}
