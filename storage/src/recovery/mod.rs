//! Recovery after ARIES: analysis, redo that repeats history, and undo of the losers.
//!
//! Only analysis stands between a start and the first commit. Redo happens as pages are touched, and undo in
//! the background. A restart, a restore and a standby all go through [`Replay`].

mod analysis;
mod checkpoint;
mod redo;
mod repair;
mod replay;
mod report;
mod restart;
mod undo;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;

pub use analysis::Progress;
pub use checkpoint::{CheckpointInfo, Checkpoints, Context};
pub use redo::Redo;
pub use repair::PageSource;
pub use replay::Replay;
pub use report::{Cause, InDoubt, Loser, Phase, RecoveryReport};
pub use restart::{Condition, RestartPoint};

use crate::array::Array;
use crate::error::Result;
use crate::ids::Lsn;
use crate::options::Site;
use crate::txn::{Engine, Purge};

/// A database that is open for work, with what recovery has left to do.
pub struct Recovered {
    pub engine: Arc<Engine>,
    pub redo: Arc<Redo>,
    pub purge: Purge,
    pub checkpoints: Checkpoints,
    pub timeline: u32,
    /// The end of the log that this start found.
    pub opened_at: Lsn,
    /// Oldest first; the last is this start's.
    reports: Mutex<Vec<RecoveryReport>>,
    /// Held for a slice of redo or undo.
    recovering: Mutex<()>,
}

/// What can be told of a database without opening it.
#[derive(Clone, Debug)]
pub struct Peek {
    /// Closed cleanly, and not opened since.
    pub clean: bool,
    pub timeline: u32,
    pub checkpoint: Lsn,
    pub checkpoint_time: i64,
    pub archive_hold: Option<Lsn>,
    /// A restore that never finished, or a standby.
    pub replaying: bool,
    /// Global ids and times, as of the checkpoint.
    pub prepared: Vec<(String, i64)>,
    pub recoveries: Vec<RecoveryReport>,
}

pub fn peek(site: &Site) -> Result<Peek> {
    let array = Array::peek(site.io.clone(), &site.home, &site.disks)?;
    let point = RestartPoint::from_document(array.document(restart::DOCUMENT)?)?;
    let prepared = point.transactions.open.into_iter().filter_map(|txn| txn.prepared);
    Ok(Peek {
        clean: point.condition == Condition::Clean,
        timeline: point.timeline,
        checkpoint: point.lsn,
        checkpoint_time: point.time,
        archive_hold: point.archive_hold,
        replaying: point.condition == Condition::Replaying,
        prepared: prepared.map(|prepared| (prepared.gid, prepared.time)).collect(),
        recoveries: report::decode(array.document(report::DOCUMENT)),
    })
}

impl Recovered {
    pub fn context(&self) -> Context<'_> {
        Context { engine: &self.engine, redo: &self.redo, purge: &self.purge }
    }

    pub fn reports(&self) -> Vec<RecoveryReport> {
        self.reports.lock().clone()
    }

    pub fn save_reports(&self) -> Result<()> {
        let document = report::encode(&self.reports.lock());
        self.engine.array.save_document(report::DOCUMENT, &document)
    }

    /// A slice of undo, or else of redo. False if there was none.
    pub fn recover_some(&self) -> Result<bool> {
        let _recovering = self.recovering.lock();
        let started = self.engine.io.now_micros();
        let undone = undo::step(&self.engine);
        let undoing = matches!(undone, Ok(Some(_)));
        let redoing = !undoing && self.redo.step(&self.engine.pool)?;

        let mut reports = self.reports.lock();
        let Some(report) = reports.last_mut().filter(|report| !report.finished) else {
            return undone.map(|_| undoing);
        };
        report.phase(if undoing { "undo" } else { "redo" }).micros +=
            self.engine.io.now_micros().abs_diff(started);
        let (undo, all_undone) = (report.phase("undo"), matches!(undone, Ok(None)));
        undo.records += undone.clone().ok().flatten().unwrap_or(0);
        undo.finished = all_undone;
        let redo = report.phase("redo");
        if !redo.finished {
            redo.pages = self.redo.pages_redone.load(Ordering::Relaxed);
            redo.records = self.redo.records_redone.load(Ordering::Relaxed);
            redo.finished = !undoing && !redoing;
        }
        report.finished = all_undone && !redoing;
        let finished = report.finished;
        drop(reports);
        if finished {
            self.save_reports()?;
        }
        if redoing { Ok(true) } else { undone.map(|_| undoing) }
    }
}
