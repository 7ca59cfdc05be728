//! Writing pages: parity, then the journal, then in place; and the sync that retires the journal.

use std::borrow::Cow;
use std::io;
use std::sync::atomic::Ordering::Relaxed;

use super::disk::Disk;
use super::documents::document_path;
use super::entry::Entry;
use super::journal::{Batch, Journal, MAX_BATCH_BLOCKS, Placed};
use super::layout::offset_of;
use super::stripe::{Content, Plan};
use super::twin::Twin;
use super::versions::ROOT;
use super::{Array, parity};
use crate::io::File;
use crate::{Lsn, PAGE_BYTES, Page, Result};

/// The journal grows with the database between these sizes. The upper one bounds the replay at a start.
const MIN_JOURNAL_BYTES: u64 = 1 << 20;
const MAX_JOURNAL_BYTES: u64 = 32 << 20;
const MIN_GROWTH_STRIPES: u64 = 32;
const MAX_GROWTH_STRIPES: u64 = 8192;

type Blocks<'a> = Vec<(Placed, Cow<'a, [u8]>)>;

/// The new pages of one stripe, by position.
struct Update<'a> {
    stripe: u64,
    pages: Vec<(usize, &'a [u8])>,
}

/// Whoever holds this is the only one to change what the disks should contain.
pub(super) struct Writer {
    pub journal: Journal,
    pub batch: Batch,
}

impl Array {
    /// Seals the pages and writes them, in any number and order. They are durable on return.
    /// `durable_log` is how far the log is durable, which must cover every page.
    pub fn write(&self, pages: &mut [Page], durable_log: Lsn) -> Result<()> {
        self.store(pages, Some(durable_log))
    }

    /// Like [`Array::write`] without the journal, to fill a new array. Durable after [`Array::sync`].
    pub fn load(&self, pages: &mut [Page]) -> Result<()> {
        self.store(pages, None)
    }

    fn store(&self, pages: &mut [Page], durable_log: Option<Lsn>) -> Result<()> {
        self.members.check_writable()?;
        let geometry = self.members.geometry;
        pages.iter_mut().for_each(Page::seal);
        // Of two images of one page, the later wins.
        let mut pages: Vec<&Page> = pages.iter().rev().collect();
        pages.sort_by_key(|page| page.id());
        pages.dedup_by_key(|page| page.id());
        let Some(last) = pages.last() else { return Ok(()) };
        self.reserve_stripes(geometry.place(last.id()).0 + 1)?;
        let stripes =
            pages.chunk_by(|left, right| geometry.place(left.id()).0 == geometry.place(right.id()).0);
        let updates: Vec<_> = stripes
            .map(|pages| Update {
                stripe: geometry.place(pages[0].id()).0,
                pages: pages.iter().map(|page| (geometry.place(page.id()).1, &page.bytes()[..])).collect(),
            })
            .collect();
        let most_blocks =
            (self.journal_bytes(self.capacity.load(Relaxed)) as usize / PAGE_BYTES / 2).min(MAX_BATCH_BLOCKS);
        for updates in updates.chunks(most_blocks / geometry.width()) {
            self.flush(&mut self.writer.lock(), updates, durable_log)?;
        }
        self.history.lock().note_mended(pages.iter().map(|page| page.id()));
        Ok(())
    }

    /// Rewrites stripes as they are found, so that parity and the version map agree with the pages again.
    pub(super) fn settle(&self, stripes: &[u64]) -> Result<()> {
        for &stripe in stripes.iter().filter(|_| self.members.writable) {
            self.flush(&mut self.writer.lock(), &[Update { stripe, pages: Vec::new() }], Some(Lsn::ZERO))?;
        }
        Ok(())
    }

    fn flush(&self, writer: &mut Writer, updates: &[Update], durable_log: Option<Lsn>) -> Result<()> {
        let (geometry, mut blocks) = (self.members.geometry, Vec::new());
        updates.iter().try_for_each(|update| self.plan_stripe(update, &mut blocks))?;
        blocks.sort_by_key(|(place, _)| (geometry.column(place.stripe, place.position), place.stripe));
        writer.batch.fill(&blocks);
        if let Some(durable_log) = durable_log {
            let room = self.journal_bytes(self.capacity.load(Relaxed));
            if writer.journal.end.is_none_or(|end| end + writer.batch.stored_bytes() > room) {
                self.retire(&mut writer.journal)?;
            }
            writer.journal.append(&mut writer.batch, durable_log)?;
            self.durable_log.fetch_max(durable_log.0, Relaxed);
        }
        // Half a batch in place is put right only by a replay, so a failure from here on is final.
        self.apply(&writer.batch, writer.journal.epoch, durable_log.is_none())
            .map_err(|error| self.members.halt(error))
    }

    /// Adds the blocks that an update changes: its pages, and parity over them and their verified neighbours.
    fn plan_stripe<'a>(&self, update: &Update<'a>, blocks: &mut Blocks<'a>) -> Result<()> {
        let (geometry, stripe) = (self.members.geometry, update.stripe);
        let entries = self.versions.stripe(stripe)?;
        let mut data: Vec<Option<Cow<[u8]>>> = vec![None; geometry.data];
        let mut changed: Vec<usize> = update.pages.iter().map(|(position, _)| *position).collect();
        update.pages.iter().for_each(|&(position, page)| data[position] = Some(page.into()));
        let mut is_complete = !update.pages.is_empty();
        for (position, slot) in data.iter_mut().enumerate() {
            if is_complete && slot.is_none() && entries[position].is_written() {
                let mut block = vec![0; PAGE_BYTES];
                is_complete = self.read_directly(stripe, position, &mut block)?;
                *slot = is_complete.then(|| block.into());
            }
        }
        if !is_complete {
            // A neighbour that cannot be had is left out of the parity, so that it pollutes nothing.
            self.mend(stripe..stripe + 1, Plan { at_hand: &update.pages, ..Plan::default() }, |contents| {
                for (position, slot) in data.iter_mut().enumerate().filter(|(_, slot)| slot.is_none()) {
                    *slot = contents[position].bytes().map(|block| block.to_vec().into());
                    changed.extend(matches!(contents[position], Content::Newer(_)).then_some(position));
                }
            })?;
        }
        let operands: Vec<_> = data.iter().map(Option::as_deref).collect();
        let covered = operands.iter().rev().fold(0, |mask, block| mask << 1 | u64::from(block.is_some()));
        for which in 0..geometry.parity {
            let block = parity::encode(&operands, which);
            let entry = Entry::of_parity(&block, covered);
            blocks.push((Placed { stripe, position: geometry.data + which, entry }, block.into()));
        }
        for position in changed {
            let block = data[position].take().expect("a changed page is at hand");
            blocks.push((Placed { stripe, position, entry: Entry::of_page(&block) }, block));
        }
        Ok(())
    }

    /// Writes a batch in place and records it in the version map.
    pub(super) fn apply(&self, batch: &Batch, epoch: u64, start_writeback: bool) -> Result<()> {
        let _exclusive = self.stripe_lock.write();
        let (geometry, disks) = (self.members.geometry, self.members.active());
        let column_of = |place: &Placed| geometry.column(place.stripe, place.position);
        let mut first = 0;
        for run in batch
            .places
            .chunk_by(|left, right| column_of(left) == column_of(right) && left.stripe + 1 == right.stripe)
        {
            let (bytes, offset) = (batch.blocks(first..first + run.len()), offset_of(run[0].stripe));
            for disk in disks.iter().filter(|disk| disk.column == column_of(&run[0])) {
                self.members.absorb(disk, "write a page", disk.data.write_at(bytes, offset))?;
                if start_writeback {
                    disk.data.evict(offset, bytes.len() as u64);
                }
            }
            run.iter().try_for_each(|place| {
                self.versions.set(place.stripe, place.position, place.entry.in_epoch(epoch))
            })?;
            first += run.len();
        }
        self.members.check()
    }

    /// Syncs what was written in place, saves the version map and retires the journal.
    pub fn sync(&self) -> Result<()> {
        self.members.check_writable()?;
        // The long wait comes first, while others may still write.
        if self.versions.is_dirty() {
            self.sync_pages()?;
            self.retire(&mut self.writer.lock().journal)?;
            // A new generation, so that a disk put back from a copy made before now is known to be stale.
            self.members.change(None, |_| Ok(()))?;
        }
        self.save_history()
    }

    pub(super) fn sync_pages(&self) -> Result<()> {
        let synced = self.members.together(&self.members.active(), "sync the pages", |disk| disk.data.sync());
        synced.map_err(|error| self.members.halt(error))
    }

    /// Opens a new epoch. If that fails, nobody knows which epoch the disks are in, so all stops.
    pub(super) fn retire(&self, journal: &mut Journal) -> Result<()> {
        self.sync_pages()?;
        let saved = self.versions.save(&self.documents, journal.epoch + 1, self.durable_log());
        saved.map_err(|error| self.members.halt(error))?;
        (journal.epoch, journal.end) = (journal.epoch + 1, Some(0));
        Ok(())
    }

    /// The highest position given to any write that has survived.
    pub fn durable_log(&self) -> Lsn {
        Lsn(self.durable_log.load(Relaxed))
    }

    /// Reserves all the room that writing and syncing this many pages takes. A full disk stays healthy.
    pub fn grow(&self, page_count: u32) -> Result<()> {
        self.reserve_stripes(u64::from(page_count).div_ceil(self.members.geometry.data as u64))
    }

    fn reserve_stripes(&self, stripes: u64) -> Result<()> {
        if stripes <= self.capacity.load(Relaxed) {
            return Ok(());
        }
        self.members.check_writable()?;
        let _growing = self.growing.lock();
        if stripes > self.capacity.load(Relaxed) {
            let target = stripes + (stripes / 16).clamp(MIN_GROWTH_STRIPES, MAX_GROWTH_STRIPES);
            self.members
                .each(&self.members.active(), "make room for pages", |disk| self.make_room(disk, target))?;
            self.capacity.store(target, Relaxed);
        }
        Ok(())
    }

    /// The data file goes last, because at a start its length is taken as the capacity.
    pub(super) fn make_room(&self, disk: &Disk, stripes: u64) -> io::Result<()> {
        let (map_bytes, root_bytes) = self.versions.bytes_for(stripes);
        disk.journal.iter().try_for_each(|journal| journal.allocate(self.journal_bytes(stripes)))?;
        disk.versions.allocate(map_bytes)?;
        Twin::reserve(&*self.members.io, &document_path(&disk.path, ROOT), root_bytes)?;
        disk.data.allocate(offset_of(stripes))
    }

    fn journal_bytes(&self, stripes: u64) -> u64 {
        (offset_of(stripes) * self.members.geometry.data as u64 / 2)
            .clamp(MIN_JOURNAL_BYTES, MAX_JOURNAL_BYTES)
    }
}
