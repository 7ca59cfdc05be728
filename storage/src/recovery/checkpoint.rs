//! Fuzzy checkpoints, the background writer that moves the redo point on, and recycling the log.
//!
//! A checkpoint stops nobody and writes no page. It notes the open transactions and the oldest change that
//! is not on disk, syncs what has been written, and replaces the restart pointer.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, MutexGuard};

use super::redo::Redo;
use super::restart::{Condition, RestartPoint};
use crate::error::{Error, Result};
use crate::ids::Lsn;
use crate::log::Moment;
use crate::txn::{Engine, Purge};

const KEPT_CHECKPOINTS: usize = 100;
/// This much log stays even when nothing needs it, for the operator to read.
const KEPT_SEGMENTS: u64 = 4;
/// A page with a longer chain of unwritten changes would keep the first transaction after a crash waiting.
const HOT_PAGE_CHANGES: u32 = 8192;
const NO_HOLD: u64 = u64::MAX;

#[derive(Clone, Debug)]
pub struct CheckpointInfo {
    pub lsn: Lsn,
    pub redo: Lsn,
    pub time: i64,
    pub micros: u64,
    /// time, log, request or shutdown.
    pub reason: &'static str,
    pub active_transactions: u64,
    pub dirty_pages: u64,
    /// Since the checkpoint before.
    pub pages_written: u64,
}

pub struct Checkpoints {
    /// The restart pointer on disk. Held while it is replaced and while log is recycled.
    saved: Mutex<RestartPoint>,
    latest: Mutex<Latest>,
    archive_hold: AtomicU64,
    /// Where running backups need the log from.
    pub backup_holds: Mutex<Vec<Lsn>>,
}

#[derive(Default)]
pub struct Latest {
    pub lsn: Lsn,
    pub redo: Lsn,
    pub count: u64,
    pub history: VecDeque<CheckpointInfo>,
    time: i64,
    /// The log's end just after it, to tell whether anything has happened since.
    end: Lsn,
    pages_written: u64,
}

/// What a checkpoint looks at.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub engine: &'a Engine,
    pub redo: &'a Redo,
    pub purge: &'a Purge,
}

/// The oldest change that is not on disk, and the number of dirty pages. All before `lsn` are logged.
pub fn redo_point(engine: &Engine, redo: &Redo, lsn: Lsn) -> (Lsn, u64) {
    let floor = redo.floor().map_or(lsn, |floor| floor.min(lsn));
    engine.pool.dirty_pages().fold((floor, 0), |(oldest, count), page| (oldest.min(page.since), count + 1))
}

impl Checkpoints {
    pub fn new(point: RestartPoint, now: i64) -> Checkpoints {
        Checkpoints {
            latest: Mutex::new(Latest {
                lsn: point.lsn,
                redo: point.redo,
                time: now,
                end: point.durable,
                ..Latest::default()
            }),
            archive_hold: AtomicU64::new(point.archive_hold.map_or(NO_HOLD, |lsn| lsn.0)),
            backup_holds: Mutex::default(),
            saved: Mutex::new(point),
        }
    }

    /// While this is held, no log is recycled.
    pub fn saved(&self) -> MutexGuard<'_, RestartPoint> {
        self.saved.lock()
    }

    pub fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock()
    }

    pub fn archive_hold(&self) -> Option<Lsn> {
        Some(self.archive_hold.load(Ordering::Acquire)).filter(|lsn| *lsn != NO_HOLD).map(Lsn)
    }

    /// Moving it forward is saved by the next checkpoint. Any other change is durable on return.
    pub fn set_archive_hold(&self, engine: &Engine, from: Option<Lsn>) -> Result<()> {
        let forward = |held| from.map(|from| from.0).filter(|from| held <= *from);
        if self.archive_hold.fetch_update(Ordering::AcqRel, Ordering::Acquire, forward).is_ok() {
            return Ok(());
        }
        engine.check_writable()?;
        let mut saved = self.saved.lock();
        if let Some(from) = from.filter(|from| *from < engine.log.segments().oldest(engine.log.durable())) {
            return Err(Error::refused(format!("the log at {from} is no longer kept"), ""));
        }
        let point = RestartPoint { archive_hold: from, ..saved.clone() };
        point.save(&engine.array)?;
        *saved = point;
        self.archive_hold.store(from.map_or(NO_HOLD, |lsn| lsn.0), Ordering::Release);
        Ok(())
    }

    /// With `closing`, marks the database clean if all is on disk and only prepared transactions are open.
    pub fn take(
        &self,
        Context { engine, redo, purge }: Context<'_>,
        reason: &'static str,
        closing: bool,
    ) -> Result<()> {
        let mut saved = self.saved.lock();
        engine.check_writable()?;
        purge.skip_ahead(engine);
        let (time, purged) = (engine.io.now_micros(), purge.position());
        let (lsn, transactions) = engine
            .txns
            .save(Some((time, if closing { Moment::Shutdown } else { Moment::Checkpoint { purged } })));
        let (redo, dirty_pages) = redo_point(engine, redo, lsn);
        // All before the last redo point is on disk, and its log may be gone.
        let redo = redo.max(saved.redo);
        let clean = closing && redo == lsn && transactions.open.iter().all(|txn| txn.prepared.is_some());
        let active_transactions = transactions.open.len() as u64;
        let point = RestartPoint {
            condition: if clean { Condition::Clean } else { Condition::Running },
            durable: engine.log.flush_all()?,
            archive_hold: self.archive_hold(),
            transactions,
            time,
            lsn,
            redo,
            purged,
            ..*saved
        };
        engine.array.sync()?;
        point.save(&engine.array)?;
        *saved = point;

        let (now, written) = (engine.io.now_micros(), engine.pool.counts().writes);
        let mut latest = self.latest.lock();
        let (micros, pages_written) = (now.abs_diff(time), written - latest.pages_written);
        let mut history = std::mem::take(&mut latest.history);
        history.drain(..(history.len() + 1).saturating_sub(KEPT_CHECKPOINTS));
        history.push_back(CheckpointInfo {
            lsn,
            redo,
            time,
            micros,
            reason,
            active_transactions,
            dirty_pages,
            pages_written,
        });
        *latest = Latest {
            lsn,
            redo,
            count: latest.count + 1,
            history,
            time: now,
            end: saved.durable,
            pages_written: written,
        };
        drop(latest);
        recycle(engine, &saved, self.backup_hold(), !closing)
    }

    /// Writes the pages that hold the redo point back, and takes a checkpoint if one is due.
    pub fn maintain(&self, context: Context<'_>, go_on: &dyn Fn() -> bool) -> Result<bool> {
        /// What seals add to the log while nothing happens.
        const IDLE_BYTES: u64 = 64;
        let (engine, options) = (context.engine, &context.engine.options);
        let (end, now) = (engine.log.end(), engine.io.now_micros());
        let (last_lsn, last_redo, last_time, last_end) = {
            let latest = self.latest.lock();
            (latest.lsn, latest.redo, latest.time, latest.end)
        };
        let segment = |lsn| engine.log.format().segment_start(lsn);
        let held_back = self.saved.try_lock().is_some_and(|saved| {
            if segment(saved.purged) == segment(context.purge.position()) {
                self.relieve_full_disk(context);
            }
            saved.archive_hold.map(segment) < self.archive_hold().map(segment)
                || segment(saved.purged) < segment(context.purge.position())
        });
        if end.0 <= last_end.0 + IDLE_BYTES && last_redo == last_lsn && !held_back {
            return Ok(false);
        }
        // A page that cannot be redone pins the redo point, and more checkpoints would only use up the reserve.
        let redo_lags =
            last_redo < segment(last_lsn) && context.redo.floor().is_none_or(|floor| floor > last_redo);
        // A full disk does not wait for the interval to get its log back.
        let timed = u128::from(now.abs_diff(last_time)) >= options.checkpoint_interval.as_micros()
            || (held_back || redo_lags) && is_full(engine);
        // A timed checkpoint writes what has been dirty since before the last one.
        let too_old = Lsn(end.0.saturating_sub(options.redo_distance_bytes / 4 * 3)).max(if timed {
            last_lsn
        } else {
            Lsn::ZERO
        });
        let due = || engine.log.end().0.saturating_sub(last_lsn.0) >= options.redo_distance_bytes / 4;
        let written =
            engine.pool.flush_some(|page| page.since < too_old || page.changes >= HOT_PAGE_CHANGES, go_on)?;
        if !timed && !due() {
            return Ok(written > 0 && !options.background);
        }
        self.take(context, if timed { "time" } else { "log" }, false).map(|()| true)
    }

    /// The purge needs room to work. On a full disk it gives up its oldest segment, if nothing else keeps that.
    fn relieve_full_disk(&self, Context { engine, redo, purge }: Context<'_>) {
        let (format, end) = (engine.log.format(), engine.log.end());
        let next = format.segment_end(purge.position());
        let recent = Lsn(end.0.saturating_sub(KEPT_SEGMENTS * format.segment_bytes));
        let holds = [Some(recent), self.archive_hold(), self.backup_hold(), redo.floor()];
        if holds.into_iter().flatten().all(|hold| next <= hold) && is_full(engine) {
            purge.give_up_before(engine, next);
        }
    }

    fn backup_hold(&self) -> Option<Lsn> {
        self.backup_holds.lock().iter().copied().min()
    }
}

fn is_full(engine: &Engine) -> bool {
    matches!(engine.log.make_room(), Err(Error::NoSpace(_)))
}

/// Gives up the log that neither the restart pointer on disk nor a running backup needs.
pub fn recycle(engine: &Engine, saved: &RestartPoint, held: Option<Lsn>, keep_spares: bool) -> Result<()> {
    let recent = Lsn(saved.durable.0.saturating_sub(KEPT_SEGMENTS * saved.log.segment_bytes));
    let keep =
        [saved.archive_hold, held].into_iter().flatten().fold(saved.oldest_needed().min(recent), Lsn::min);
    engine.log.segments().recycle(keep, engine.log.end(), keep_spares)
}
