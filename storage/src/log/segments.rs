//! The log's files: preallocated, named by their first LSN, and reused once nothing needs them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};

use super::format::{LogChunk, LogFormat, damaged_at};
use super::scan::{self, Beyond, parse_segment_name, segment_name};
use crate::array::{Array, Replicated};
use crate::error::Result;
use crate::ids::Lsn;

const MAX_OPEN_FILES: usize = 32;
/// Old segments are kept for reuse up to this many ahead of the log's end.
const MAX_SPARE_SEGMENTS: u64 = 8;
const SCRUB_CHUNK_BYTES: usize = 1 << 20;

pub struct Segments {
    array: Arc<Array>,
    format: LogFormat,
    writable: bool,
    /// Every segment that exists, with its handle if it is open.
    files: RwLock<BTreeMap<Lsn, Option<Arc<Replicated>>>>,
    /// Serializes making, renaming and removing files.
    changing: Mutex<()>,
    /// Segments exist without a gap from the log's end up to here.
    allocated_end: AtomicU64,
    repairs: AtomicU64,
}

impl Segments {
    pub fn open(array: Arc<Array>, format: LogFormat, writable: bool) -> Result<Segments> {
        let files =
            array.log_files()?.iter().filter_map(|name| Some((parse_segment_name(name)?, None))).collect();
        Ok(Segments {
            array,
            format,
            writable,
            files: RwLock::new(files),
            changing: Mutex::new(()),
            allocated_end: AtomicU64::new(0),
            repairs: AtomicU64::new(0),
        })
    }

    pub fn exists(&self, lsn: Lsn) -> bool {
        self.files.read().contains_key(&self.format.segment_start(lsn))
    }

    /// Where the unbroken run of segments that holds `lsn` starts.
    pub fn oldest(&self, lsn: Lsn) -> Lsn {
        let (files, mut oldest) = (self.files.read(), self.format.segment_start(lsn));
        while oldest.0 > 0 && files.contains_key(&Lsn(oldest.0 - self.format.segment_bytes)) {
            oldest.0 -= self.format.segment_bytes;
        }
        oldest
    }

    /// How often one copy was mended from another.
    pub fn repairs(&self) -> u64 {
        self.repairs.load(Ordering::Relaxed)
    }

    /// The segment that holds `lsn`.
    pub fn file(&self, lsn: Lsn) -> Result<Arc<Replicated>> {
        let start = self.format.segment_start(lsn);
        if let Some(Some(file)) = self.files.read().get(&start) {
            return Ok(file.clone());
        }
        let mut files = self.files.write();
        let idle =
            |slot: &Option<Arc<Replicated>>| slot.as_ref().is_some_and(|file| Arc::strong_count(file) == 1);
        if files.values().flatten().count() >= MAX_OPEN_FILES {
            files
                .values_mut()
                .rev()
                .skip(2 * MAX_SPARE_SEGMENTS as usize)
                .filter(|slot| idle(slot))
                .for_each(|slot| *slot = None);
        }
        let slot = files.get_mut(&start).ok_or_else(|| damaged_at(lsn))?;
        if let Some(file) = slot {
            return Ok(file.clone());
        }
        let file = self.array.open_log_file(&segment_name(start))?;
        if file.bytes() < self.format.segment_bytes {
            return Err(damaged_at(Lsn(start.0 + file.bytes())));
        }
        Ok(slot.insert(file).clone())
    }

    /// Makes sure that segments exist for the log from `from` up to `to`.
    #[inline]
    pub fn allocate(&self, from: Lsn, to: Lsn) -> Result<()> {
        if to.0 <= self.allocated_end.load(Ordering::Acquire) {
            Ok(())
        } else {
            self.create_missing(from, to)
        }
    }

    fn create_missing(&self, from: Lsn, to: Lsn) -> Result<()> {
        let _changing = self.changing.lock();
        let mut start = self.format.segment_start(from).max(Lsn(self.allocated_end.load(Ordering::Acquire)));
        while start < to {
            if !self.exists(start) {
                let file = self.array.create_log_file(&segment_name(start), self.format.segment_bytes)?;
                self.files.write().insert(start, Some(file));
            }
            start = self.format.segment_end(start);
            self.allocated_end.store(start.0, Ordering::Release);
        }
        Ok(())
    }

    /// Gives up the segments that lie wholly before `keep`.
    pub fn recycle(&self, keep: Lsn, end: Lsn, spares: bool) -> Result<()> {
        let keep = self.format.segment_start(keep);
        loop {
            let _changing = self.changing.lock();
            let Some(old) = self.files.read().keys().next().copied().filter(|old| *old < keep) else {
                return Ok(());
            };
            // Whoever still reads through an old handle finds records that are not valid there.
            let whole = self.file(old).is_ok();
            self.files.write().remove(&old);
            let ahead = |count| Lsn(self.format.segment_start(end).0 + count * self.format.segment_bytes);
            match (1..=MAX_SPARE_SEGMENTS)
                .map(ahead)
                .find(|spare| !self.exists(*spare))
                .filter(|_| spares && whole)
            {
                Some(spare) => {
                    self.array.rename_log_file(&segment_name(old), &segment_name(spare))?;
                    self.files.write().insert(spare, None);
                }
                None => self.array.remove_log_file(&segment_name(old))?,
            }
        }
    }

    /// Valid records at `from` from the first copy that has them, which also mends the copies before it.
    pub fn read(&self, from: Lsn, limit: Lsn, max_bytes: usize) -> Result<Option<LogChunk>> {
        let file = self.file(from)?;
        let Some((chunk, copy)) = scan::read_any(&self.format, &*file, from, limit, max_bytes)? else {
            return Ok(None);
        };
        if copy > 0 {
            self.mend(&file, &chunk, 0..copy)?;
        }
        Ok(Some(chunk))
    }

    fn mend(
        &self,
        file: &Replicated,
        chunk: &LogChunk,
        bad_copies: impl Iterator<Item = usize>,
    ) -> Result<()> {
        self.repairs.fetch_add(1, Ordering::Relaxed);
        let _changing = self.changing.lock();
        // A recycled file holds other log by now.
        if self.writable && self.exists(chunk.start) {
            file.write_and_sync(&chunk.bytes, self.offset(chunk.start))?;
            bad_copies.for_each(|copy| file.note_healed(copy));
        }
        Ok(())
    }

    pub fn offset(&self, lsn: Lsn) -> u64 {
        lsn.0 - self.format.segment_start(lsn).0
    }

    /// Looks for proof that the log went on past `end`, the end of its valid records.
    pub fn look_beyond(&self, end: Lsn) -> Result<Beyond> {
        let mut beyond = scan::look_beyond(&self.format, &*self.file(end)?, end)?;
        let later: Vec<Lsn> =
            self.files.read().range(self.format.segment_end(end)..).map(|(start, _)| *start).collect();
        for start in later {
            if scan::is_begun(&self.format, &*self.array.open_log_file(&segment_name(start))?, start)? {
                beyond.vouched = beyond.vouched.max(start);
            }
        }
        Ok(beyond)
    }

    /// Compares every copy of the log from `from` up to `to`. Returns bytes read, repairs and stretches lost.
    pub fn scrub(&self, mut from: Lsn, to: Lsn, pace: &dyn Fn(u64) -> Result<()>) -> Result<(u64, u64, u64)> {
        let (mut bytes_read, repairs_before, mut lost) = (0, self.repairs(), 0);
        while from < to {
            let found = self.file(from).and_then(|file| Ok((self.read(from, to, SCRUB_CHUNK_BYTES)?, file)));
            let Ok((Some(chunk), file)) = found else {
                // Past damage the record boundaries are unknown until the next segment.
                lost += u64::from(self.exists(from));
                from = self.format.segment_end(from);
                continue;
            };
            let mut other = vec![0; chunk.bytes.len()];
            let differs = |copy: &usize| {
                file.read_copy(*copy, &mut other, self.offset(from)).is_err() || other != chunk.bytes
            };
            let bad: Vec<usize> = (1..file.copies()).filter(differs).collect();
            if !bad.is_empty() {
                self.mend(&file, &chunk, bad.into_iter())?;
            }
            bytes_read += (chunk.bytes.len() * file.copies()) as u64;
            from = chunk.next;
            pace(bytes_read)?;
        }
        Ok((bytes_read, self.repairs() - repairs_before, lost))
    }
}
