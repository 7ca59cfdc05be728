//! Commit, optimistic validation, and two-phase commit.

use std::sync::atomic::Ordering;
use std::time::Instant;

use super::cursor::{Cursor, Direction};
use super::snapshot::Statement;
use super::table::{Prepared, TableActivity};
use super::{Engine, Isolation, Transaction, Work};
use crate::error::{Error, Result};
use crate::ids::{Lsn, TableId};
use crate::log::Record;

const MAX_GID_BYTES: usize = 199;

impl Engine {
    /// Makes the work visible and frees its locks. Returns the end of the commit record.
    #[inline]
    fn publish(&self, work: Work, activity: &[(TableId, TableActivity)]) -> Lsn {
        let end = self.txns.commit(
            work.writer.id(),
            self.io.now_micros(),
            work.changed_schema,
            activity,
            self.safe(),
        );
        work.held.release_all(&self.locks);
        end
    }

    pub fn finish_prepared(&self, gid: &str, commit: bool) -> Result<()> {
        self.check_writable()?;
        if !commit {
            // Without a single step logged, a restart would find it prepared again.
            self.log.make_room_to_undo()?;
        }
        let work = self.prepared.lock().remove(gid).ok_or_else(|| Error::PreparedUnknown(gid.into()))?;
        let end = if commit {
            let _order = self.validation.read();
            self.counters.commits.fetch_add(1, Ordering::Relaxed);
            self.publish(work, &[])
        } else {
            work.writer.details.lock().prepared = None;
            self.roll_back(work)?;
            self.log.end()
        };
        self.wait_durable(end)
    }
}

impl Transaction {
    /// Returns once it is durable, along with all that it saw. After [`Error::Serialization`] it is rolled
    /// back. If the engine halts meanwhile, the outcome is unknown until restart.
    pub fn commit(mut self) -> Result<()> {
        let started = self.work.is_some().then(Instant::now);
        let lsn = self.make_visible()?;
        let engine = self.engine.clone();
        drop(self);
        engine.wait_durable(lsn)?;
        if let Some(started) = started {
            engine.counters.commits.fetch_add(1, Ordering::Relaxed);
            engine.counters.commit_micros.fetch_add(started.elapsed().as_micros() as u64, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Visible at once. Returns what must be durable before anyone is told.
    pub fn commit_lazily(mut self) -> Result<Lsn> {
        self.make_visible()
    }

    fn make_visible(&mut self) -> Result<Lsn> {
        let Some(work) = &self.work else { return Ok(self.seen) };
        let must_last = self.id_is_known || work.writer.last() > work.writer.first;
        let engine = self.engine.clone();
        engine.halt.check()?;
        let (_shared, _exclusive);
        if self.level == Some(Isolation::Optimistic) {
            _exclusive = engine.validation.write();
            self.validate()?;
        } else {
            _shared = engine.validation.read();
        }
        let end = engine.publish(self.work.take().expect("it has work"), &self.activity);
        Ok(if must_last { end } else { self.seen })
    }

    /// With all other commits held back: fails if anything that it read has been changed by a commit.
    /// What open transactions have changed does not count, since they will come later in the serial order.
    fn validate(&mut self) -> Result<()> {
        let conflict = Error::Serialization("read/write dependencies among transactions");
        let (then, now) = (self.running().snapshot.clone(), self.engine.snapshot());
        if then.schema_epoch != now.schema_epoch {
            return Err(Error::Serialization("a concurrent change of the schema"));
        }
        let committed = Statement { snapshot: now, own_before: Lsn::ZERO };
        for (tree, ranges) in std::mem::take(&mut self.reads) {
            for range in ranges.iter() {
                let mut cursor =
                    Cursor::new(tree.clone(), committed.clone(), false, Direction::Forward, range);
                while let Some((_, version, _)) = cursor.next_version(self)? {
                    if !then.sees(version.txn) {
                        return Err(conflict);
                    }
                }
            }
        }
        then.check()
    }

    /// Makes the transaction and its locks durable, undecided. On an error it is rolled back.
    pub fn prepare(mut self, gid: &str) -> Result<()> {
        if gid.len() > MAX_GID_BYTES {
            return Err(Error::TooLarge(format!(
                "a transaction identifier is limited to {MAX_GID_BYTES} bytes"
            )));
        }
        if self.level == Some(Isolation::Optimistic) {
            return Err(Error::Unsupported(
                "an optimistic transaction cannot be prepared; use SET concurrency = locking".into(),
            ));
        }
        let engine = self.engine.clone();
        let work = self.work()?;
        let (writer, txn) = (work.writer.clone(), work.writer.id());
        for locks in &work.held.save(&engine.locks) {
            engine.log.make_room()?;
            let mut appender = engine.log.appender(locks.len() + 32);
            writer.set_last(appender.push(&Record::Locks { txn, previous: writer.last(), locks }));
        }
        let mut all = engine.prepared.lock();
        if all.contains_key(gid) {
            return Err(Error::PreparedExists(gid.into()));
        }
        let (time, mut appender) = (engine.io.now_micros(), engine.log.small_appender());
        writer.set_last(appender.push(&Record::Prepare { txn, previous: writer.last(), time, gid }));
        writer.details.lock().prepared = Some(Prepared { gid: gid.into(), time });
        let end = appender.next_lsn();
        drop(appender);
        let work = self.work.take().expect("it has work");
        work.detach();
        all.insert(gid.into(), work);
        drop((all, self));
        engine.wait_durable(end)
    }
}
