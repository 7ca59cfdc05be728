//! The engine's side of backups: copying pages while writers go on, and filling a new array from them.
//!
//! Each page is copied under its latch, from memory if it is there. So every copy holds all changes before
//! the backup's first record, and a restore redoes from there: no page has to be flushed for a backup.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::array::{Array, ArraySpec};
use crate::btree::Space;
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::io::Io;
use crate::log::{Moment, Record};
use crate::options::Options;
use crate::page::Page;
use crate::recovery::{Condition, Recovered, Replay, RestartPoint};

/// Holds the log that it needs until it is dropped.
pub struct Backup {
    database: Arc<Recovered>,
    point: RestartPoint,
}

impl Backup {
    pub(crate) fn begin(database: Arc<Recovered>) -> Result<Backup> {
        let engine = &database.engine;
        engine.halt.check()?;
        let saved = database.checkpoints.saved();
        database.purge.skip_ahead(engine);
        let (time, purged) = (engine.io.now_micros(), database.purge.position());
        let (lsn, transactions) =
            engine.txns.save(engine.writable.then_some((time, Moment::Checkpoint { purged })));
        let (condition, archive_hold) = (Condition::Replaying, None);
        let mut point = RestartPoint {
            condition,
            time,
            lsn,
            redo: lsn,
            purged,
            archive_hold,
            consistent: lsn,
            transactions,
            ..*saved
        };
        point.durable = point.log.segment_start(point.oldest_needed());
        database.checkpoints.backup_holds.lock().push(point.durable);
        drop(saved);
        Ok(Backup { database, point })
    }

    /// Every page read holds all changes before this. Pass it to a later backup's `changed_since`.
    pub fn begin_lsn(&self) -> Lsn {
        self.point.lsn
    }

    /// The repository needs the log from here, the start of a segment, up to what `finish` returns.
    pub fn log_start(&self) -> Lsn {
        self.point.durable
    }

    /// For the manifest, and later for [`Restore::finish`].
    pub fn restart_state(&self) -> Vec<u8> {
        self.point.encode()
    }

    /// Ascending. `Lsn::ZERO` gives every page.
    pub fn changed_since(&self, parent_begin: Lsn) -> Result<Vec<PageId>> {
        let allocated = Space::read(&self.database.engine.pool)?.pages;
        // A change travels from the log to the pool to the disks, so looking in that order misses none.
        let (engine, pending) = (&self.database.engine, self.database.redo.pending_pages());
        let mut ids: Vec<PageId> =
            pending.into_iter().filter(|(_, latest)| *latest >= parent_begin).map(|(id, _)| id).collect();
        let is_newer = |id: &PageId| engine.pool.peek(*id).is_some_and(|page| page.lsn() >= parent_begin);
        ids.extend(engine.pool.dirty_pages().map(|page| page.id).filter(is_newer));
        // A page that is only in memory may be in the parent all the same.
        let is_older = |id: &PageId| {
            engine.pool.peek(*id).is_some_and(|page| (Lsn(1)..parent_begin).contains(&page.lsn()))
        };
        let on_disk = engine.array.changed_since(parent_begin.max(Lsn(1)), allocated)?;
        ids.extend(on_disk.into_iter().filter(|id| !is_older(id)));
        ids.sort_unstable();
        ids.dedup();
        Ok(ids)
    }

    /// Fills `pages` with sealed, verified images of `ids`, which ascend. May be called from several threads.
    pub fn read_pages(&self, ids: &[PageId], pages: &mut [Page]) -> Result<()> {
        let (pool, array) = (&self.database.engine.pool, &self.database.engine.array);
        let copy = |image: &Page, page: &mut Page| {
            page.bytes_mut().copy_from_slice(image.bytes());
            page.seal();
        };
        let mut on_disk = Vec::new();
        for (index, (id, page)) in ids.iter().zip(pages.iter_mut()).enumerate() {
            match if self.database.redo.latest(*id).is_some() {
                Some(pool.read(*id)?)
            } else {
                pool.peek(*id)
            } {
                Some(image) => copy(&image, page),
                None => on_disk.push(index),
            }
        }
        for run in on_disk.chunk_by(|a, b| a + 1 == *b && ids[*a].0 + 1 == ids[*b].0) {
            let results = array.read_run(ids[run[0]], &mut pages[run[0]..][..run.len()]);
            for (index, result) in run.iter().zip(results) {
                match result {
                    Err(Error::Damaged { .. }) => copy(&*pool.read(ids[*index])?, &mut pages[*index]),
                    other => other?,
                }
            }
        }
        match ids.iter().zip(pages).find(|(_, page)| page.lsn() == Lsn::ZERO) {
            Some((id, _)) => Err(Error::damaged(
                format!("page {id} is blank, and its entry in the version map is lost"),
                "The earlier backups and the archive have it: restore with keel restore.",
            )),
            None => Ok(()),
        }
    }

    /// Call after the last page. Returns the durable end of the log, up to which a restore must replay.
    pub fn finish(&self) -> Result<Lsn> {
        let engine = &self.database.engine;
        if engine.writable {
            engine
                .log
                .small_appender()
                .push(&Record::Moment { time: engine.io.now_micros(), moment: Moment::BackupEnd });
        }
        engine.log.flush_all()
    }
}

impl Drop for Backup {
    fn drop(&mut self) {
        let mut holds = self.database.checkpoints.backup_holds.lock();
        if let Some(index) = holds.iter().position(|hold| *hold == self.point.durable) {
            holds.swap_remove(index);
        }
    }
}

/// A new array being filled. It cannot be started until [`Replay::finish`].
pub struct Restore {
    io: Arc<dyn Io>,
    array: Array,
    newest: AtomicU64,
}

impl Restore {
    pub fn create(io: Arc<dyn Io>, home: &Path, spec: &ArraySpec) -> Result<Restore> {
        Ok(Restore { array: Array::create(io.clone(), home, spec)?, io, newest: AtomicU64::new(0) })
    }

    /// Give each page once, from the newest backup of the chain that has it. May be called from several threads.
    pub fn load(&self, pages: &mut [Page]) -> Result<()> {
        self.newest.fetch_max(pages.iter().map(|page| page.lsn().0).max().unwrap_or(0), Ordering::Relaxed);
        self.array.grow(pages.iter().map(|page| page.id().0.saturating_add(1)).max().unwrap_or(0))?;
        self.array.load(pages)
    }

    /// Takes the restart state of the chain's newest backup. Then feed the log from that backup's `log_start`.
    pub fn finish(self, restart_state: &[u8], options: Options) -> Result<Replay> {
        let mut point = RestartPoint::decode(restart_state)?;
        point.consistent = point.consistent.max(Lsn(self.newest.into_inner().saturating_add(1)));
        Replay::found(self.io, self.array, &point, options)
    }
}
