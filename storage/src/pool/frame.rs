//! A place for one page in memory, and the guards that latch it.

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering};

use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::ids::{Lsn, PageId};
use crate::log::{Appender, Edit, PageEdit, Record};
use crate::page::Page;

pub(super) const NO_PAGE: u32 = u32::MAX;

pub(super) struct Frame {
    /// Empty until first used, so that an idle pool takes no memory.
    pub latch: RwLock<Option<Page>>,
    pub page: AtomicU32,
    /// A pinned frame keeps its page. Pins are added only under the page table's lock.
    pub pins: AtomicU32,
    pub referenced: AtomicBool,
    /// The first change that is not on disk nor on its way there; 0 if there is none.
    pub dirty_since: AtomicU64,
    /// The same for the changes that are being written now.
    pub writing_since: AtomicU64,
    /// Changes since the last write: the length of the chain that restart would follow.
    pub changes: AtomicU32,
}

impl Frame {
    pub fn new() -> Frame {
        Frame {
            latch: RwLock::new(None),
            page: AtomicU32::new(NO_PAGE),
            pins: AtomicU32::new(0),
            referenced: AtomicBool::new(false),
            dirty_since: AtomicU64::new(0),
            writing_since: AtomicU64::new(0),
            changes: AtomicU32::new(0),
        }
    }

    pub fn is_dirty(&self) -> bool {
        self.dirty_since.load(Ordering::SeqCst) != 0
    }

    /// The first change that is not yet safe on disk.
    pub fn unwritten_since(&self) -> Option<Lsn> {
        // A flush sets `writing_since` before it clears `dirty_since`, so reading in this order misses nothing.
        let dirty = self.dirty_since.load(Ordering::SeqCst);
        let writing = self.writing_since.load(Ordering::SeqCst);
        [writing, dirty].into_iter().find(|lsn| *lsn != 0).map(Lsn)
    }

    /// Call with the latch held exclusively.
    #[inline]
    pub fn mark_dirty(&self, lsn: Lsn) {
        if !self.is_dirty() {
            self.dirty_since.store(lsn.0, Ordering::SeqCst);
        }
        self.changes.store(self.changes.load(Ordering::Relaxed).saturating_add(1), Ordering::Relaxed);
    }
}

pub(super) struct Pin<'a>(pub &'a Frame);

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.pins.fetch_sub(1, Ordering::Release);
    }
}

/// A page latched for reading.
pub struct PageRef<'a> {
    pub(super) guard: RwLockReadGuard<'a, Option<Page>>,
    pub(super) _pin: Pin<'a>,
}

/// A page latched for writing. It gives no mutable access: a page changes only through its log record.
pub struct PageMut<'a> {
    pub(super) guard: RwLockWriteGuard<'a, Option<Page>>,
    pub(super) pin: Pin<'a>,
}

impl Deref for PageRef<'_> {
    type Target = Page;

    #[inline]
    fn deref(&self) -> &Page {
        self.guard.as_ref().expect("a mapped frame has a page")
    }
}

impl Deref for PageMut<'_> {
    type Target = Page;

    #[inline]
    fn deref(&self) -> &Page {
        self.guard.as_ref().expect("a mapped frame has a page")
    }
}

impl PageMut<'_> {
    pub fn edit<'e>(&self, edit: Edit<'e>) -> PageEdit<'e> {
        PageEdit { page: self.id(), previous: self.lsn(), edit }
    }

    /// Repeats a record that is already in the log. False if it does not suit the page.
    #[must_use]
    pub fn redo(&mut self, lsn: Lsn, record: &Record<'_>, scratch: &mut Vec<u8>) -> bool {
        self.pin.0.mark_dirty(lsn);
        self.apply(lsn, record, scratch)
    }

    #[inline]
    fn apply(&mut self, lsn: Lsn, record: &Record<'_>, scratch: &mut Vec<u8>) -> bool {
        record.apply(lsn, self.guard.as_mut().expect("a mapped frame has a page"), scratch)
    }

    pub(super) fn reset(&mut self, id: PageId) -> &mut Page {
        let page = self.guard.get_or_insert_with(Page::zeroed);
        page.bytes_mut()[..64].fill(0);
        page.set_id(id);
        page
    }
}

/// The one recipe for changing pages: with all of them latched, mark them dirty, append the record, apply it.
///
/// Marking comes first and under the log's lock, so a checkpoint that starts after the record sees the pages
/// dirty. `logged` also runs under that lock.
#[inline]
pub fn log_and_apply(
    mut appender: Appender<'_>,
    record: &Record<'_>,
    pages: &mut [&mut PageMut<'_>],
    scratch: &mut Vec<u8>,
    logged: impl FnOnce(Lsn),
) {
    let lsn = appender.next_lsn();
    pages.iter().for_each(|page| page.pin.0.mark_dirty(lsn));
    appender.push(record);
    logged(lsn);
    // Applying before the lock goes means that a record that does not apply can never become durable.
    for page in pages {
        assert!(page.apply(lsn, record, scratch), "the record at {lsn} does not suit page {}", page.id());
    }
}
