//! Reading pages. The common case takes no lock: a block that matches the version map is the right one.

use std::path::PathBuf;

use super::Array;
use super::disk::DATA;
use super::layout::offset_of;
use super::shell_word;
use super::stripe::{Content, Plan, RUN_STRIPES};
use crate::{Error, Lsn, PAGE_BYTES, Page, PageId, Result};

impl Array {
    /// Reads the version of a page that was last written, healing bad copies. One never written is all zeros.
    pub fn read(&self, id: PageId, page: &mut Page) -> Result<()> {
        self.members.check()?;
        let (stripe, position) = self.members.geometry.place(id);
        if self.read_directly(stripe, position, page.bytes_mut())? {
            return Ok(());
        }
        let findings = self.mend(stripe..stripe + 1, Plan::default(), |contents: &[Content]| {
            page.bytes_mut().copy_from_slice(contents[position].bytes().unwrap_or(&[0; PAGE_BYTES]));
        })?;
        self.settle(&findings.unsettled)?;
        if findings.lost.contains(&id) { Err(self.damaged(id)) } else { Ok(()) }
    }

    /// Tries one disk. A write under way makes it fail too, so failure says nothing about the disk.
    pub(super) fn read_directly(&self, stripe: u64, position: usize, block: &mut [u8]) -> Result<bool> {
        let (geometry, entry) = (self.members.geometry, self.versions.get(stripe, position)?);
        if !entry.is_written() {
            block.copy_from_slice(&[0; PAGE_BYTES]);
            return Ok(true);
        }
        let disk = self.members.reader(geometry.column(stripe, position), stripe / RUN_STRIPES);
        Ok(disk.is_some_and(|disk| self.read_blocks(&disk, stripe, block).is_ok())
            && entry.matches(geometry, stripe, position, block))
    }

    /// Reads consecutive pages with large calls. Gives the outcome for each, as [`Array::read`] would.
    pub fn read_run(&self, first: PageId, pages: &mut [Page]) -> Vec<Result<()>> {
        let geometry = self.members.geometry;
        let (mut outcomes, mut buffer) = (Vec::with_capacity(pages.len()), Vec::new());
        for pages in pages.chunks_mut(RUN_STRIPES as usize * geometry.data) {
            let first = first.0 + outcomes.len() as u32;
            let place = |index: usize| geometry.place(PageId(first + index as u32));
            let (start, last) = (place(0).0, place(pages.len() - 1).0);
            let length = offset_of((last + 1).min(self.versions.stripes()).saturating_sub(start)) as usize;
            if buffer.len() < length {
                buffer = vec![0; length];
            }
            let mut is_read = vec![false; pages.len()];
            for column in 0..geometry.width() {
                let Some(disk) = self.members.reader(column, 0) else { continue };
                if length == 0 || self.read_blocks(&disk, start, &mut buffer[..length]).is_err() {
                    continue;
                }
                for (index, page) in pages.iter_mut().enumerate() {
                    let (stripe, position) = place(index);
                    let Some(block) = buffer[..length].chunks(PAGE_BYTES).nth((stripe - start) as usize)
                    else {
                        break;
                    };
                    let is_right = |entry: super::entry::Entry| {
                        entry.is_written() && entry.matches(geometry, stripe, position, block)
                    };
                    if geometry.column(stripe, position) == column
                        && self.versions.get(stripe, position).is_ok_and(is_right)
                    {
                        page.bytes_mut().copy_from_slice(block);
                        is_read[index] = true;
                    }
                }
            }
            for ((page, is_read), id) in pages.iter_mut().zip(is_read).zip(first..=u32::MAX) {
                outcomes.push(if is_read { self.members.check() } else { self.read(PageId(id), page) });
            }
        }
        outcomes
    }

    /// The LSN of the page as last written; zero if it never was.
    pub fn version(&self, id: PageId) -> Result<Lsn> {
        let (stripe, position) = self.members.geometry.place(id);
        Ok(self.versions.get(stripe, position)?.lsn())
    }

    /// False if both the page and its entry in the version map were lost.
    pub fn knows_version(&self, id: PageId) -> Result<bool> {
        let (stripe, position) = self.members.geometry.place(id);
        Ok(self.versions.get(stripe, position)? != super::entry::Entry::UNKNOWN)
    }

    /// The written pages whose version is `lsn` or higher, or is not known, in order. Among the first `allocated`
    /// pages, also those that seem never written: they are in memory, or were lost along with their version.
    pub fn changed_since(&self, lsn: Lsn, allocated: u32) -> Result<Vec<PageId>> {
        let (geometry, mut pages) = (self.members.geometry, Vec::new());
        for stripe in 0..self.versions.stripes().max(u64::from(allocated).div_ceil(geometry.data as u64)) {
            for position in 0..geometry.data {
                let (entry, id) = (self.versions.get(stripe, position)?, geometry.page_at(stripe, position));
                let is_changed = entry.lsn() >= lsn || entry == super::entry::Entry::UNKNOWN;
                if if entry.is_written() { is_changed } else { id.0 < allocated } {
                    pages.push(id);
                }
            }
        }
        Ok(pages)
    }

    /// The file and offset from which [`Array::read`] would take a page first, if its disk is there.
    pub fn locate(&self, id: PageId) -> Option<(PathBuf, u64)> {
        let (stripe, position) = self.members.geometry.place(id);
        let disk =
            self.members.reader(self.members.geometry.column(stripe, position), stripe / RUN_STRIPES)?;
        Some((disk.path.join(DATA), offset_of(stripe)))
    }

    fn damaged(&self, id: PageId) -> Error {
        let geometry = self.members.geometry;
        let (stripe, position) = geometry.place(id);
        let holders = self
            .disks()
            .into_iter()
            .filter(|disk| geometry.column_of_slot(disk.slot) == geometry.column(stripe, position));
        let paths: Vec<_> = holders.map(|disk| disk.path.display().to_string()).collect();
        Error::damaged(
            format!(
                "page {id} on {} is damaged or out of date, and no disk has a good copy",
                paths.join(" and ")
            ),
            format!(
                "Other pages are not affected. keel disk scrub {} repairs it from a backup if there is one, \
                 and lists the tables concerned; otherwise use keel restore.",
                shell_word(&self.members.home)
            ),
        )
    }
}
