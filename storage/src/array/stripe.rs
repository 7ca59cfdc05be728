//! Examines whole stripes: verifies every block, reconstructs what it can and rewrites what is bad.
//!
//! Self-healing reads, degraded reads and writes, scrub and rebuild all come here. It writes only bytes that
//! the version map vouches for, so it needs no journal, and any number of threads may do it at once.

use std::borrow::Cow;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::disk::Disk;
use super::entry::{Entry, is_page};
use super::layout::{Geometry, offset_of};
use super::{Array, parity};
use crate::io::File;
use crate::{PAGE_BYTES, PageId, Result};

/// How many stripes bulk work takes at a time.
pub(super) const RUN_STRIPES: u64 = 64;

/// What belongs at one position of a stripe.
pub(super) enum Content<'a> {
    Unwritten,
    /// What the version map describes.
    Exact(Cow<'a, [u8]>),
    /// An intact page with a higher LSN than the map's: the map's record of that write was lost.
    Newer(Cow<'a, [u8]>),
    Lost,
}

impl Content<'_> {
    pub fn bytes(&self) -> Option<&[u8]> {
        match self {
            Content::Exact(bytes) | Content::Newer(bytes) => Some(bytes),
            Content::Unwritten | Content::Lost => None,
        }
    }

    fn is_lost(&self) -> bool {
        matches!(self, Content::Lost)
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Plan<'a> {
    /// Computes parity afresh even where its checksum holds.
    pub recompute_parity: bool,
    /// Changes nothing, not even the counters.
    pub count_only: bool,
    /// A disk that is known to hold nothing yet.
    pub blank: Option<&'a Disk>,
    /// Pages of the only stripe, by position, that are at hand from elsewhere.
    pub at_hand: &'a [(usize, &'a [u8])],
}

#[derive(Default)]
pub(super) struct Findings {
    pub bytes_read: u64,
    pub bytes_written: u64,
    /// Bad blocks of current disks for which a good copy was found.
    pub repaired: u64,
    pub bad_disks: Vec<PathBuf>,
    pub lost: Vec<PageId>,
    /// Stripes whose parity or map entries need a journalled write.
    pub unsettled: Vec<u64>,
}

/// One disk's part of a run of stripes.
struct Sheet {
    disk: Arc<Disk>,
    bytes: Vec<u8>,
    readable: Vec<bool>,
}

impl Sheet {
    fn block(&self, index: usize) -> Option<&[u8]> {
        self.readable[index].then(|| &self.bytes[index * PAGE_BYTES..][..PAGE_BYTES])
    }
}

struct Examined<'a> {
    geometry: Geometry,
    stripe: u64,
    entries: &'a [Entry],
    contents: Vec<Content<'a>>,
    /// Indexes of the sheets whose block is not what it should be.
    bad_sheets: Vec<usize>,
    is_unsettled: bool,
}

impl<'a> Examined<'a> {
    fn new(
        geometry: Geometry,
        stripe: u64,
        entries: &'a [Entry],
        sheets: &'a [Sheet],
        index: usize,
        plan: Plan<'a>,
    ) -> Self {
        let start = |entry: &Entry| if entry.is_written() { Content::Lost } else { Content::Unwritten };
        let contents = entries.iter().map(start).collect();
        let mut this =
            Examined { geometry, stripe, entries, contents, bad_sheets: Vec::new(), is_unsettled: false };
        for (number, sheet) in sheets.iter().enumerate() {
            let position = geometry.position(stripe, sheet.disk.column);
            if entries[position].is_written() && !sheet.block(index).is_some_and(|b| this.offer(position, b))
            {
                this.bad_sheets.push(number);
            }
        }
        for &(position, block) in plan.at_hand {
            this.offer(position, block);
        }
        this.reconstruct();
        for sheet in this.bad_sheets.clone().into_iter().map(|number| &sheets[number]) {
            if let Some(block) = sheet.block(index).filter(|_| sheet.disk.is_current()) {
                this.offer_newer(geometry.position(stripe, sheet.disk.column), block.into());
            }
        }
        let wanted = |position| {
            this.bad_sheets.iter().any(|&n| sheets[n].disk.column == geometry.column(stripe, position))
        };
        let parities =
            (geometry.data..geometry.width()).filter(|&position| plan.recompute_parity || wanted(position));
        parities.collect::<Vec<_>>().into_iter().for_each(|position| this.compute_parity(position));
        this
    }

    fn offer(&mut self, position: usize, block: &'a [u8]) -> bool {
        let entry = self.entries[position];
        let matches = entry.is_written() && entry.matches(self.geometry, self.stripe, position, block);
        if matches {
            self.contents[position] = Content::Exact(block.into());
        }
        matches
    }

    fn offer_newer(&mut self, position: usize, block: Cow<'a, [u8]>) {
        let known = match &self.contents[position] {
            Content::Lost if position < self.geometry.data => self.entries[position],
            Content::Newer(best) => Entry::of_page(best),
            _ => return,
        };
        if is_page(&block, self.geometry.page_at(self.stripe, position))
            && Entry::of_page(&block).lsn() > known.lsn()
        {
            self.contents[position] = Content::Newer(block);
            self.is_unsettled = true;
        }
    }

    fn is_covered(&self, position: usize) -> bool {
        self.entries.get(self.geometry.data).is_some_and(|parity| parity.version >> position & 1 == 1)
    }

    /// The data blocks as parity counts them, and the positions that it counts but are not at hand.
    fn operands(&self) -> (Vec<Option<&[u8]>>, Vec<usize>) {
        let data = self.contents[..self.geometry.data].iter().enumerate();
        let blocks =
            data.clone().map(|(position, content)| content.bytes().filter(|_| self.is_covered(position)));
        let lost = data.filter(|(position, content)| content.is_lost() && self.is_covered(*position));
        (blocks.collect(), lost.map(|(position, _)| position).collect())
    }

    fn reconstruct(&mut self) {
        if !self.has_lost_pages() {
            return;
        }
        let (data, lost) = self.operands();
        let [p, q] =
            [0, 1].map(|which| self.contents.get(self.geometry.data + which).and_then(Content::bytes));
        for (position, block) in
            lost.iter().copied().zip(parity::reconstruct(&data, &lost, p, q).unwrap_or_default())
        {
            if self.entries[position].matches(self.geometry, self.stripe, position, &block) {
                self.contents[position] = Content::Exact(block.into());
            } else {
                self.offer_newer(position, block.into());
            }
        }
    }

    /// Parity comes only from verified pages: with one of them lost, the block on disk stays as it is.
    fn compute_parity(&mut self, position: usize) {
        let (data, lost) = self.operands();
        if !lost.is_empty() || self.is_unsettled {
            return;
        }
        let is_left_out = |page: usize| self.contents[page].bytes().is_some() && !self.is_covered(page);
        self.is_unsettled = (0..self.geometry.data).any(is_left_out) || {
            let (block, entry) =
                (parity::encode(&data, position - self.geometry.data), self.entries[position]);
            match self.contents[position].bytes() {
                Some(stored) => *stored != *block,
                None if entry.matches(self.geometry, self.stripe, position, &block) => {
                    self.contents[position] = Content::Exact(block.into());
                    false
                }
                None => entry.is_written(),
            }
        };
    }

    fn has_lost_pages(&self) -> bool {
        self.contents[..self.geometry.data].iter().any(Content::is_lost)
    }
}

impl Array {
    /// Reads blocks of one disk, as a replay of the journal would leave them.
    pub(super) fn read_blocks(&self, disk: &Disk, first: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        if self.overlay.is_empty() {
            return disk.data.read_at(buffer, offset_of(first));
        }
        let end = first + (buffer.len() / PAGE_BYTES) as u64;
        let replayed = self.overlay.range((disk.column, first)..(disk.column, end));
        if replayed.clone().count() as u64 != end - first {
            disk.data.read_at(buffer, offset_of(first))?;
        }
        for ((_, stripe), block) in replayed {
            buffer[offset_of(stripe - first) as usize..][..PAGE_BYTES].copy_from_slice(block);
        }
        Ok(())
    }

    fn read_sheets(&self, stripes: &Range<u64>, plan: Plan) -> Result<Vec<Sheet>> {
        let (count, mut sheets) = ((stripes.end - stripes.start) as usize, Vec::new());
        for disk in self.members.active().iter() {
            let mut sheet = Sheet { disk: disk.clone(), bytes: Vec::new(), readable: vec![false; count] };
            if plan.blank.is_none_or(|blank| blank.id != disk.id) {
                sheet.bytes = vec![0; count * PAGE_BYTES];
                match self.read_blocks(disk, stripes.start, &mut sheet.bytes) {
                    Ok(()) => sheet.readable.fill(true),
                    Err(error) => {
                        if error.kind() != ErrorKind::UnexpectedEof {
                            self.members.probe(disk)?;
                        }
                        let blocks = sheet.bytes.chunks_mut(PAGE_BYTES).zip(stripes.clone());
                        sheet.readable =
                            blocks.map(|(block, at)| self.read_blocks(disk, at, block).is_ok()).collect();
                    }
                }
            }
            sheets.push(sheet);
        }
        sheets.retain(|sheet| !sheet.disk.is_released());
        self.members.check().map(|()| sheets)
    }

    /// Examines and heals a run of stripes, and shows each one's contents to `visit`.
    pub(super) fn mend(
        &self,
        stripes: Range<u64>,
        plan: Plan,
        mut visit: impl FnMut(&[Content]),
    ) -> Result<Findings> {
        let _stable = self.stripe_lock.read();
        let geometry = self.members.geometry;
        let entries =
            stripes.clone().map(|stripe| self.versions.stripe(stripe)).collect::<Result<Vec<_>>>()?;
        let mut may_retry = true;
        loop {
            let sheets = self.read_sheets(&stripes, plan)?;
            let examine = |(index, stripe): (usize, u64)| {
                Examined::new(geometry, stripe, &entries[index], &sheets, index, plan)
            };
            let examined: Vec<_> = stripes.clone().enumerate().map(examine).collect();
            // Before a page is given up, a second read rules out a glitch on the way from the disk.
            if std::mem::take(&mut may_retry) && examined.iter().any(Examined::has_lost_pages) {
                continue;
            }
            let mut findings = Findings::default();
            for (number, sheet) in sheets.iter().enumerate() {
                findings.bytes_read += sheet.bytes.len() as u64;
                let bad = examined.iter().filter(|stripe| stripe.bad_sheets.contains(&number));
                self.heal_sheet(&sheet.disk, bad, plan, &mut findings)?;
            }
            for stripe in &examined {
                let lost = (0..geometry.data).filter(|&position| stripe.contents[position].is_lost());
                findings.lost.extend(lost.map(|position| geometry.page_at(stripe.stripe, position)));
                findings.unsettled.extend(stripe.is_unsettled.then_some(stripe.stripe));
                visit(&stripe.contents);
            }
            let pages =
                geometry.page_at(stripes.start, 0)..=geometry.page_at(stripes.end - 1, geometry.data - 1);
            self.history.lock().note_examined(pages, &findings.lost);
            return Ok(findings);
        }
    }

    fn heal_sheet<'a>(
        &self,
        disk: &Disk,
        bad: impl Iterator<Item = &'a Examined<'a>>,
        plan: Plan,
        findings: &mut Findings,
    ) -> Result<()> {
        let mut runs: Vec<(u64, Vec<u8>)> = Vec::new();
        for examined in bad {
            let (stripe, position) =
                (examined.stripe, examined.geometry.position(examined.stripe, disk.column));
            let good = match &examined.contents[position] {
                Content::Exact(block) => Some(block),
                _ if examined.is_unsettled => continue,
                _ => None,
            };
            let repair = good.filter(|_| self.members.writable && !plan.count_only);
            if disk.is_current() {
                findings.repaired += u64::from(good.is_some());
                findings.bad_disks.push(disk.path.clone());
                if !plan.count_only {
                    disk.counters.mark(stripe, repair.is_some());
                    disk.counters.note_bad(1, repair.is_some());
                }
            }
            match (repair, runs.last_mut()) {
                (Some(block), Some((first, run))) if offset_of(stripe - *first) == run.len() as u64 => {
                    run.extend_from_slice(block);
                }
                (Some(block), _) => runs.push((stripe, block.to_vec())),
                (None, _) => {}
            }
        }
        for (first, run) in &runs {
            findings.bytes_written += run.len() as u64;
            self.members.absorb(disk, "repair a block", disk.data.write_at(run, offset_of(*first)))?;
        }
        // No journal would bring a repair back after a power cut. A rebuild syncs in its own time.
        if disk.is_current() && !runs.is_empty() {
            self.members.absorb(disk, "sync a repair", disk.data.sync())?;
        }
        Ok(())
    }
}
