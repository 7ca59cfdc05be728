//! The buffer pool: a bounded cache of pages, with a latch for each and clock replacement.
//!
//! It steals: a page with uncommitted changes may be written to make room, once its log is durable.
//! A thread pins a frame before it waits for the latch, so the latch it gets is that of the page it asked
//! for, and the B+tree's latch order holds.

mod flush;
mod frame;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use parking_lot::{Mutex, RwLockWriteGuard};
use rustc_hash::FxHashMap;

use frame::{Frame, NO_PAGE, Pin};
pub use frame::{PageMut, PageRef, log_and_apply};

use crate::array::Array;
use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::ids::{Lsn, PageId};
use crate::log::Log;
use crate::page::Page;
use crate::signal::Signal;

const SHARDS: usize = 64;
/// Frames beyond the pool's size, used only while all others are pinned, so that a crowd cannot starve itself.
const RESERVE_FRAMES: usize = 4096;

/// Brings a page's current content into memory. Recovery stands behind this.
pub trait Loader: Send + Sync {
    /// Returns the first change that it applied beyond what the disk holds.
    fn load(&self, id: PageId, page: &mut Page) -> Result<Option<Lsn>>;
    /// The pool now answers for those changes.
    fn loaded(&self, id: PageId);
}

#[derive(Default)]
#[repr(align(64))]
struct Shard {
    frames: FxHashMap<u32, u32>,
    hits: u64,
}

pub struct Pool {
    array: Arc<Array>,
    log: Arc<Log>,
    loader: Arc<dyn Loader>,
    halt: Arc<Halt>,
    frames: Box<[Frame]>,
    capacity: usize,
    /// Frames below this have been used.
    used: AtomicUsize,
    hand: AtomicUsize,
    table: Box<[Mutex<Shard>]>,
    /// Held for a whole flush, so that two writes of a page cannot pass each other. Keeps the copies' memory.
    flushing: Mutex<Vec<Page>>,
    reads: AtomicU64,
    writes: AtomicU64,
    evictions: AtomicU64,
    pub wants_cleaning: Signal,
}

#[derive(Clone, Copy, Default)]
pub struct PoolCounts {
    pub capacity: u64,
    pub hits: u64,
    pub reads: u64,
    pub writes: u64,
    pub evictions: u64,
}

enum Found<'a> {
    Resident(Pin<'a>),
    /// Newly mapped, and latched so that others wait until it is filled.
    Claimed(PageMut<'a>),
}

impl Pool {
    pub fn new(
        array: Arc<Array>,
        log: Arc<Log>,
        loader: Arc<dyn Loader>,
        halt: Arc<Halt>,
        capacity: usize,
    ) -> Pool {
        Pool {
            array,
            log,
            loader,
            halt,
            frames: (0..capacity + RESERVE_FRAMES.min(capacity * 16)).map(|_| Frame::new()).collect(),
            capacity,
            used: AtomicUsize::new(0),
            hand: AtomicUsize::new(0),
            table: (0..SHARDS).map(|_| Mutex::default()).collect(),
            flushing: Mutex::default(),
            reads: AtomicU64::new(0),
            writes: AtomicU64::new(0),
            evictions: AtomicU64::new(0),
            wants_cleaning: Signal::default(),
        }
    }

    #[inline]
    pub fn log(&self) -> &Log {
        &self.log
    }

    pub fn array(&self) -> &Array {
        &self.array
    }

    pub fn counts(&self) -> PoolCounts {
        PoolCounts {
            capacity: self.capacity as u64,
            hits: self.table.iter().map(|shard| shard.lock().hits).sum(),
            reads: self.reads.load(Ordering::Relaxed),
            writes: self.writes.load(Ordering::Relaxed),
            evictions: self.evictions.load(Ordering::Relaxed),
        }
    }

    #[inline]
    pub fn read(&self, id: PageId) -> Result<PageRef<'_>> {
        loop {
            match self.find(id)? {
                Found::Resident(pin) => {
                    let guard = pin.0.latch.read();
                    // Otherwise another thread's load failed. Try it too, to get the error.
                    if pin.0.page.load(Ordering::Relaxed) == id.0 {
                        return Ok(PageRef { guard, _pin: pin });
                    }
                }
                Found::Claimed(page) => {
                    let PageMut { guard, pin } = self.fill(id, page)?;
                    return Ok(PageRef { guard: RwLockWriteGuard::downgrade(guard), _pin: pin });
                }
            }
        }
    }

    #[inline]
    pub fn write(&self, id: PageId) -> Result<PageMut<'_>> {
        self.latch_exclusively(id, |page| self.fill(id, page))
    }

    /// A page that has never been used, so that there is nothing to read or redo.
    pub fn create(&self, id: PageId) -> Result<PageMut<'_>> {
        self.latch_exclusively(id, |mut page| {
            page.reset(id);
            Ok(page)
        })
    }

    #[inline]
    fn latch_exclusively<'a>(
        &'a self,
        id: PageId,
        fill: impl FnOnce(PageMut<'a>) -> Result<PageMut<'a>>,
    ) -> Result<PageMut<'a>> {
        loop {
            match self.find(id)? {
                Found::Resident(pin) => {
                    let guard = pin.0.latch.write();
                    if pin.0.page.load(Ordering::Relaxed) == id.0 {
                        return Ok(PageMut { guard, pin });
                    }
                }
                Found::Claimed(page) => return fill(page),
            }
        }
    }

    /// The page if it is in memory, without making it look used.
    pub fn peek(&self, id: PageId) -> Option<PageRef<'_>> {
        let pin = self.pin(id, false)?;
        let guard = pin.0.latch.read();
        (pin.0.page.load(Ordering::Relaxed) == id.0).then_some(PageRef { guard, _pin: pin })
    }

    #[inline]
    fn shard(&self, id: u32) -> &Mutex<Shard> {
        &self.table[id as usize % SHARDS]
    }

    #[inline]
    fn pin(&self, id: PageId, is_use: bool) -> Option<Pin<'_>> {
        let mut shard = self.shard(id.0).lock();
        let frame = &self.frames[*shard.frames.get(&id.0)? as usize];
        frame.pins.fetch_add(1, Ordering::Acquire);
        if is_use {
            shard.hits += 1;
            frame.referenced.store(true, Ordering::Relaxed);
        }
        Some(Pin(frame))
    }

    #[inline]
    fn find(&self, id: PageId) -> Result<Found<'_>> {
        match self.pin(id, true) {
            Some(pin) => Ok(Found::Resident(pin)),
            None => self.claim(id),
        }
    }

    #[cold]
    fn claim(&self, id: PageId) -> Result<Found<'_>> {
        if id.0 == NO_PAGE {
            return Err(Error::TooLarge("the database has reached its limit of 32 TiB".into()));
        }
        let (index, pin) = self.take_frame()?;
        let guard = pin.0.latch.write();
        let mut shard = self.shard(id.0).lock();
        if let Some(&other) = shard.frames.get(&id.0) {
            let frame = &self.frames[other as usize];
            frame.pins.fetch_add(1, Ordering::Acquire);
            return Ok(Found::Resident(Pin(frame)));
        }
        shard.frames.insert(id.0, index as u32);
        pin.0.page.store(id.0, Ordering::SeqCst);
        Ok(Found::Claimed(PageMut { guard, pin }))
    }

    fn fill<'a>(&self, id: PageId, mut page: PageMut<'a>) -> Result<PageMut<'a>> {
        self.reads.fetch_add(1, Ordering::Relaxed);
        match self.loader.load(id, page.reset(id)) {
            Ok(redone) => {
                redone.inspect(|lsn| page.pin.0.mark_dirty(*lsn));
                self.loader.loaded(id);
                Ok(page)
            }
            Err(error) => {
                let mut shard = self.shard(id.0).lock();
                shard.frames.remove(&id.0);
                page.pin.0.page.store(NO_PAGE, Ordering::SeqCst);
                Err(if matches!(error, Error::TooFewDisks { .. }) { self.halt.set(error) } else { error })
            }
        }
    }

    fn used_frames(&self) -> &[Frame] {
        &self.frames[..self.used.load(Ordering::Acquire)]
    }

    /// A frame that holds no page, pinned.
    fn take_frame(&self) -> Result<(usize, Pin<'_>)> {
        let mut limit = self.capacity;
        loop {
            let grow = |used| (used < limit).then_some(used + 1);
            if let Ok(index) = self.used.fetch_update(Ordering::AcqRel, Ordering::Acquire, grow)
                && let Some(pin) = self.evict(&self.frames[index])
            {
                return Ok((index, pin));
            }
            match self.sweep() {
                Ok(taken) => return Ok(taken),
                Err(0) if limit == self.frames.len() => std::thread::yield_now(),
                Err(0) => limit = self.frames.len(),
                Err(_) => drop(self.clean_ahead()?),
            }
        }
    }

    /// Moves the clock's hand to a victim. On failure, says how many dirty ones it passed.
    fn sweep(&self) -> Result<(usize, Pin<'_>), usize> {
        let (frames, mut dirty) = (self.used_frames(), 0);
        for _ in 0..2 * frames.len() {
            let index = self.hand.fetch_add(1, Ordering::Relaxed) % frames.len();
            let frame = &frames[index];
            let writing = frame.writing_since.load(Ordering::Relaxed) != 0;
            if !writing
                && (frame.pins.load(Ordering::Relaxed) > 0 || frame.referenced.swap(false, Ordering::Relaxed))
            {
                continue;
            }
            if let Some(pin) = self.evict(frame) {
                self.evictions.fetch_add(1, Ordering::Relaxed);
                return Ok((index, pin));
            }
            self.wants_cleaning.raise();
            dirty += 1;
            if dirty > 2 * self.batch_pages() {
                break;
            }
        }
        Err(dirty)
    }

    /// Takes the frame if it is clean and nobody uses it.
    fn evict<'a>(&self, frame: &'a Frame) -> Option<Pin<'a>> {
        let id = frame.page.load(Ordering::SeqCst);
        let mut shard = self.shard(id).lock();
        frame.pins.compare_exchange(0, 1, Ordering::Acquire, Ordering::Relaxed).ok()?;
        let pin = Pin(frame);
        if frame.page.load(Ordering::SeqCst) != id || frame.is_dirty() {
            return None;
        }
        shard.frames.remove(&id);
        frame.page.store(NO_PAGE, Ordering::SeqCst);
        Some(pin)
    }
}
