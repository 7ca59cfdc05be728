//! Writes dirty pages, in batches and behind their log.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::Pool;
use super::frame::NO_PAGE;
use crate::error::Result;
use crate::ids::{Lsn, PageId};
use crate::page::Page;

const MAX_BATCH_PAGES: usize = 256;
/// A page is never waited for longer: its holder may itself be waiting for this flush to end.
const LATCH_PATIENCE: Duration = Duration::from_micros(200);

/// A page whose changes are not all on disk.
#[derive(Clone, Copy)]
pub struct DirtyPage {
    pub id: PageId,
    pub since: Lsn,
    pub changes: u32,
}

impl Pool {
    pub(super) fn batch_pages(&self) -> usize {
        (self.capacity / 4).clamp(1, MAX_BATCH_PAGES)
    }

    /// Includes every page changed before the call whose write has not completed.
    pub fn dirty_pages(&self) -> impl Iterator<Item = DirtyPage> {
        self.used_frames().iter().filter_map(|frame| {
            let since = frame.unwritten_since()?;
            let id = Some(frame.page.load(Ordering::SeqCst)).filter(|id| *id != NO_PAGE)?;
            Some(DirtyPage { id: PageId(id), since, changes: frame.changes.load(Ordering::Relaxed) })
        })
    }

    /// Writes the pages that `wanted` picks, skipping any that stay latched, until `go_on` says to stop.
    pub fn flush_some(
        &self,
        wanted: impl Fn(&DirtyPage) -> bool,
        mut go_on: impl FnMut() -> bool,
    ) -> Result<u64> {
        let mut ids: Vec<PageId> = self.dirty_pages().filter(wanted).map(|page| page.id).collect();
        ids.sort_unstable();
        let mut written = 0;
        for batch in ids.chunks(self.batch_pages()) {
            written += self.flush(batch)?;
            if !go_on() {
                break;
            }
        }
        Ok(written)
    }

    /// Returns once every change before `lsn` is on disk. Call it with no latch held.
    pub fn flush_before(&self, lsn: Lsn) -> Result<u64> {
        let mut written = 0;
        while self.dirty_pages().any(|page| page.since < lsn) {
            written += self.flush_some(|page| page.since < lsn, || true)?;
        }
        Ok(written)
    }

    /// Writes a batch of the dirty pages that the clock's hand will reach next.
    pub fn clean_ahead(&self) -> Result<u64> {
        let (frames, hand) = (self.used_frames(), self.hand.load(Ordering::Relaxed));
        let ahead =
            (0..frames.len().min(16 * self.batch_pages())).map(|step| &frames[(hand + step) % frames.len()]);
        let mut ids: Vec<PageId> = ahead
            .filter(|frame| frame.is_dirty() && frame.pins.load(Ordering::Relaxed) == 0)
            .filter(|frame| !frame.referenced.load(Ordering::Relaxed))
            .map(|frame| PageId(frame.page.load(Ordering::Relaxed)))
            .take(self.batch_pages())
            .collect();
        ids.sort_unstable();
        ids.dedup();
        self.flush(&ids)
    }

    fn flush(&self, ids: &[PageId]) -> Result<u64> {
        let mut copies = self.flushing.lock();
        self.halt.check()?;
        // The pins keep the pages in memory until the disk has them.
        let mut pins = Vec::with_capacity(ids.len());
        for pin in ids.iter().filter_map(|id| self.pin(*id, false)) {
            let frame = pin.0;
            let Some(guard) = frame.latch.try_read_for(LATCH_PATIENCE).filter(|_| frame.is_dirty()) else {
                continue;
            };
            let page = guard.as_ref().expect("a dirty frame has a page");
            match copies.get_mut(pins.len()) {
                Some(copy) => copy.bytes_mut().copy_from_slice(page.bytes()),
                None => copies.push(page.clone()),
            }
            frame.writing_since.store(frame.dirty_since.load(Ordering::SeqCst), Ordering::SeqCst);
            frame.dirty_since.store(0, Ordering::SeqCst);
            frame.changes.store(0, Ordering::Relaxed);
            pins.push(pin);
        }
        if let Err(error) = self.write_copies(&mut copies[..pins.len()]) {
            // Nothing may read the disk's older pages in their place.
            let error = self.halt.set(error);
            pins.into_iter().for_each(std::mem::forget);
            return Err(error);
        }
        pins.iter().for_each(|pin| pin.0.writing_since.store(0, Ordering::SeqCst));
        self.writes.fetch_add(pins.len() as u64, Ordering::Relaxed);
        Ok(pins.len() as u64)
    }

    fn write_copies(&self, pages: &mut [Page]) -> Result<()> {
        let Some(newest) = pages.iter().map(Page::lsn).max() else { return Ok(()) };
        self.log.flush(Lsn(newest.0 + 1))?;
        // Redo makes pages without asking the allocator.
        self.array.grow(pages.iter().map(|page| page.id().0 + 1).max().unwrap_or(0))?;
        self.array.write(pages, self.log.durable())
    }

    /// Puts a good image of a page on disk in place of a damaged one.
    pub fn rewrite(&self, id: PageId) -> Result<()> {
        loop {
            let page = self.write(id)?;
            if page.lsn() == Lsn::ZERO {
                return Ok(());
            }
            // Its own LSN may lie in log that is long gone, where no checkpoint must point.
            page.pin.0.mark_dirty(self.log.end());
            drop(page);
            if self.flush(&[id])? > 0 {
                return Ok(());
            }
        }
    }
}
