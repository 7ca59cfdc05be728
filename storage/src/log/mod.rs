//! The write-ahead log: one stream of records, cut into segments of equal size.
//!
//! A record's LSN is its offset in the stream. Records are appended to memory under one short lock, and
//! flushed in groups with one sync each.
//!
//! Invariants:
//!
//! 1. No record spans segments, and a segment describes every tree that it changes, so it decodes alone.
//! 2. At most `WRITE_BYTES` and a block are written and not yet synced, all in one segment. Restart wipes
//!    that much past the end, so nothing left there can ever pass as valid.
//! 3. A segment is not written until the one before it is durable to its end.
//! 4. At most about `MAX_UNFLUSHED_BYTES` wait in memory. That bounds the transaction ids a crash can forget.
//! 5. A failed write or sync halts the engine. It is never retried.

mod change;
mod edit;
mod format;
mod group;
mod record;
mod scan;
mod segments;
mod tail;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

pub use change::{Action, Change, Subject};
pub use edit::{Edit, PageEdit, PageEdits, pack_cells};
pub use format::{FORMAT_VERSION, LogChunk, LogFormat, MAX_RECORD_BYTES, Mark, MarkKind, damaged_at};
use group::{Caller, Group};
pub use record::{Base, Moment, Record, Reshape};
pub use segments::Segments;
use tail::Tail;

use crate::array::Array;
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::ids::Lsn;
use crate::signal::Signal;
use crate::tree::Tree;

const WRITE_BYTES: usize = 2 << 20;
const WIPE_BYTES: u64 = WRITE_BYTES as u64 + 2 * MAX_RECORD_BYTES as u64;
const MAX_UNFLUSHED_BYTES: u64 = 8 << 20;
/// Past this much, the background flushes so that a large transaction need not.
const BACKGROUND_FLUSH_BYTES: u64 = 1 << 20;
/// Enough for most records, which are then read with one call.
const RECORD_GUESS_BYTES: usize = 160;
const SMALL_RECORD_BYTES: usize = 1024;

pub struct Log {
    format: LogFormat,
    /// Differs each time a log is opened, so that a tree handle knows whether this one has described it.
    opening: u64,
    segments: Segments,
    halt: Arc<Halt>,
    tail: Mutex<Tail>,
    end: AtomicU64,
    durable: AtomicU64,
    group: Group,
    /// What the last seal says was durable.
    sealed: AtomicU64,
    syncs: AtomicU64,
    pub wants_flush: Signal,
}

/// The locked end of the log, with room reserved in the current segment.
pub struct Appender<'a> {
    log: &'a Log,
    tail: MutexGuard<'a, Tail>,
}

impl Appender<'_> {
    #[inline]
    pub fn next_lsn(&self) -> Lsn {
        self.tail.end()
    }

    #[inline]
    pub fn push(&mut self, record: &Record<'_>) -> Lsn {
        let lsn = self.tail.push(record);
        self.log.end.store(self.tail.end().0, Ordering::Release);
        lsn
    }

    /// This segment's description of the tree. Reserve `Tree::description_bytes` for it.
    #[inline]
    pub fn describe(&mut self, tree: &Tree) -> Lsn {
        let mut lsn = tree.described(self.log.opening);
        if lsn < self.log.format.segment_start(self.next_lsn()) {
            lsn = self.push(&Record::Describe(tree.clone()));
            tree.set_described(self.log.opening, lsn);
        }
        lsn
    }
}

impl Log {
    /// Opens the files. Nothing can be appended until `resume_at`.
    pub fn open(array: Arc<Array>, format: LogFormat, writable: bool, halt: Arc<Halt>) -> Result<Log> {
        static OPENINGS: AtomicU64 = AtomicU64::new(1);
        Ok(Log {
            format,
            opening: OPENINGS.fetch_add(1, Ordering::Relaxed),
            segments: Segments::open(array, format, writable)?,
            halt,
            tail: Mutex::new(Tail::new(format, Lsn::MAX)),
            end: AtomicU64::new(u64::MAX),
            durable: AtomicU64::new(u64::MAX),
            group: Group::new(),
            sealed: AtomicU64::new(0),
            syncs: AtomicU64::new(0),
            wants_flush: Signal::default(),
        })
    }

    /// Declares the log durable up to `end`, and that it goes on there.
    pub fn resume_at(&self, end: Lsn) {
        *self.tail.lock() = Tail::new(self.format, end);
        self.end.store(end.0, Ordering::Release);
        self.durable.store(end.0, Ordering::Release);
    }

    /// After a crash: puts the log from `sealed` to `end` on every copy, and wipes what a torn flush left.
    /// `received` log may have been unsynced for a whole segment.
    pub fn settle(&self, sealed: Lsn, end: Lsn, received: bool) -> Result<()> {
        let mut sealed = sealed.max(self.format.segment_start(Lsn(end.0 - 1)));
        while sealed < end {
            let chunk = self.segments.read(sealed, end, WRITE_BYTES)?.ok_or_else(|| damaged_at(sealed))?;
            self.segments.file(sealed)?.write_and_sync(&chunk.bytes, self.segments.offset(sealed))?;
            sealed = chunk.next;
        }
        let rest = self.format.segment_end(end).0 - end.0;
        let zeros = vec![0; if received { rest } else { rest.min(WIPE_BYTES) } as usize];
        self.segments.file(end)?.write_and_sync(&zeros, self.segments.offset(end))
    }

    pub fn format(&self) -> LogFormat {
        self.format
    }

    pub fn segments(&self) -> &Segments {
        &self.segments
    }

    #[inline]
    pub fn end(&self) -> Lsn {
        Lsn(self.end.load(Ordering::Acquire))
    }

    /// Every record before this is durable.
    #[inline]
    pub fn durable(&self) -> Lsn {
        Lsn(self.durable.load(Ordering::Acquire))
    }

    pub fn syncs(&self) -> u64 {
        self.syncs.load(Ordering::Relaxed)
    }

    /// The most that one reservation may ask for.
    pub fn max_reservation(&self) -> usize {
        MAX_RECORD_BYTES.min(self.format.segment_bytes as usize / 2)
    }

    /// Locks the end of the log for records of at most `bytes` in all. Does no I/O, so latches may be held.
    #[inline]
    pub fn appender(&self, bytes: usize) -> Appender<'_> {
        let mut tail = self.tail.lock();
        tail.reserve(bytes);
        Appender { log: self, tail }
    }

    /// Appends a record that holds no rows and no more than short names.
    pub fn small_appender(&self) -> Appender<'_> {
        self.appender(SMALL_RECORD_BYTES)
    }

    /// Call before new work, with no latch held. On a full disk it fails while half a segment is still left,
    /// which rollbacks and checkpoints may use.
    #[inline]
    pub fn make_room(&self) -> Result<()> {
        let end = self.end();
        self.segments.allocate(end, Lsn(end.0 + self.format.segment_bytes / 2))?;
        self.limit_unflushed()
    }

    /// Like `make_room` for a step of a rollback, which may use most of what that keeps back.
    pub fn make_room_to_undo(&self) -> Result<()> {
        let end = self.end();
        self.segments.allocate(end, Lsn(end.0 + self.format.segment_bytes / 8))?;
        self.limit_unflushed()
    }

    #[inline]
    fn limit_unflushed(&self) -> Result<()> {
        self.halt.check()?;
        let durable = self.durable();
        let unflushed = self.end().0.saturating_sub(durable.0);
        if unflushed > MAX_UNFLUSHED_BYTES {
            self.flush(Lsn(durable.0 + 1))?;
        } else if unflushed > BACKGROUND_FLUSH_BYTES {
            self.wants_flush.raise();
        }
        Ok(())
    }

    /// Returns once every record that starts before `lsn` is durable.
    #[inline]
    pub fn flush(&self, lsn: Lsn) -> Result<()> {
        if self.durable() >= lsn { Ok(()) } else { self.lead_or_follow(lsn, Caller::Engine) }
    }

    /// Like `flush`, but may wait a moment to share the sync with other commits.
    #[inline]
    pub fn flush_commit(&self, lsn: Lsn) -> Result<()> {
        self.lead_or_follow(lsn, Caller::Commit)
    }

    /// Flushes all that has been appended, and returns the durable end.
    pub fn flush_all(&self) -> Result<Lsn> {
        self.flush(self.end())?;
        Ok(self.durable())
    }

    fn lead_or_follow(&self, lsn: Lsn, caller: Caller) -> Result<()> {
        let flush =
            |buffer: &mut _| self.halt.check().and_then(|()| self.halt.on_error(self.write_next(buffer)));
        self.group.reach(lsn.min(self.end()), caller, || self.durable(), flush)
    }

    fn write_next(&self, buffer: &mut Vec<u8>) -> Result<()> {
        let from = self.durable();
        buffer.clear();
        let next = {
            let mut appender = self.appender(16);
            appender.push(&Record::Seal { durable: from });
            appender.tail.forget_flushed(from);
            appender.tail.copy_out(from, WRITE_BYTES, buffer)
        };
        // A durable switch promises that the next segment exists.
        self.segments.allocate(from, Lsn(next.0 + 1))?;
        self.segments.file(from)?.write_and_sync(buffer, self.segments.offset(from))?;
        self.sealed.store(from.0, Ordering::Relaxed);
        self.syncs.fetch_add(1, Ordering::Relaxed);
        self.durable.store(next.0, Ordering::Release);
        Ok(())
    }

    /// Flushes, and then records in the log that the flush completed. False if there was nothing to vouch for.
    pub fn seal(&self) -> Result<bool> {
        if self.tail.lock().content_end().0 <= self.sealed.load(Ordering::Relaxed) {
            return Ok(false);
        }
        let durable = self.flush_all()?;
        self.appender(16).push(&Record::Seal { durable });
        self.flush_all()?;
        Ok(true)
    }

    /// Waits until log past `lsn` is durable, or the time is up.
    pub fn wait_for_more(&self, lsn: Lsn, timeout: Duration) {
        self.group.watch(timeout, || self.durable() > lsn);
    }

    /// The record at `lsn`, using `buffer` for its bytes.
    pub fn read<'a>(&self, lsn: Lsn, buffer: &'a mut Vec<u8>) -> Result<Record<'a>> {
        buffer.clear();
        if let Some(frame) = self.tail.lock().frame(lsn) {
            buffer.extend_from_slice(frame.body);
        }
        if buffer.is_empty() {
            let chunk = self.read_chunk(lsn, RECORD_GUESS_BYTES)?.ok_or_else(|| damaged_at(lsn))?;
            buffer.extend_from_slice(chunk.frames().next().expect("a chunk is never empty").body);
        }
        Record::read(buffer, lsn).ok_or_else(|| damaged_at(lsn))
    }

    /// The tree that a change's `description` names.
    pub fn read_description(&self, lsn: Lsn) -> Result<Tree> {
        match self.read(lsn, &mut Vec::new())? {
            Record::Describe(tree) => Ok(tree),
            _ => Err(damaged_at(lsn)),
        }
    }

    /// Durable records from the boundary `from`, about `max_bytes` of them; None at the durable end.
    pub fn read_chunk(&self, from: Lsn, max_bytes: usize) -> Result<Option<LogChunk>> {
        let durable = self.durable();
        if from >= durable {
            return Ok(None);
        }
        self.segments.read(from, durable, max_bytes)?.ok_or_else(|| damaged_at(from)).map(Some)
    }

    /// A record boundary at or shortly before `lsn`.
    pub fn boundary(&self, lsn: Lsn) -> Lsn {
        self.tail.lock().boundary(lsn)
    }

    /// Adds log that another database wrote. It is durable only after `sync_received`, or at a segment's end.
    pub fn receive(&self, chunk: &LogChunk) -> Result<()> {
        if chunk.start != self.end() {
            let message = format!("log from {} cannot follow log that ends at {}", chunk.start, self.end());
            return Err(Error::refused(message, ""));
        }
        self.format.verify(chunk)?;
        self.halt.check()?;
        self.segments.allocate(chunk.start, Lsn(chunk.next.0 + 1))?;
        let file = self.segments.file(chunk.start)?;
        self.halt.on_error(file.write_at(&chunk.bytes, self.segments.offset(chunk.start)))?;
        if chunk.next == self.format.segment_end(chunk.start) {
            self.halt.on_error(file.sync())?;
            self.resume_at(chunk.next);
        }
        self.end.store(chunk.next.0, Ordering::Release);
        Ok(())
    }

    pub fn sync_received(&self) -> Result<()> {
        let end = self.end();
        self.halt.check()?;
        if self.durable() < end {
            self.halt.on_error(self.segments.file(end).and_then(|file| file.sync()))?;
            self.resume_at(end);
        }
        Ok(())
    }
}
