//! A backup's page files: frames of whole pages, each of which carries its own number and checksum.

use keel_storage::{PAGE_BYTES, Page, PageId, Result};

use super::manifest::Part;
use super::open::Repository;
use crate::object::Flaw;

/// A megabyte: large enough to compress well, small enough to stay in the processor's cache.
const FRAME_PAGES: usize = 128;
/// Sixteen megabytes, which bounds what a worker holds and what a page repair reads.
pub(crate) const PART_PAGES: usize = 2048;

impl Repository {
    /// Stores the ascending pages `ids`, which `fetch` supplies a frame at a time.
    pub(crate) fn write_part(
        &self,
        backup: &str,
        ids: &[PageId],
        fetch: impl Fn(&[PageId], &mut [Page]) -> Result<()>,
    ) -> Result<Part> {
        let name = Part::name(backup, ids[0]);
        let mut writer = self.codec.writer(&*self.io, &name);
        let mut pages = vec![Page::zeroed(); ids.len().min(FRAME_PAGES)];
        let mut plain = Vec::with_capacity(pages.len() * PAGE_BYTES);
        for ids in ids.chunks(FRAME_PAGES) {
            let pages = &mut pages[..ids.len()];
            fetch(ids, pages)?;
            plain.clear();
            pages.iter().for_each(|page| plain.extend_from_slice(page.bytes()));
            writer.frame(&plain);
        }
        let bytes = writer.finish();
        let part = Part {
            first: ids[0],
            last: ids[ids.len() - 1],
            pages: ids.len() as u32,
            bytes: bytes.len() as u32,
        };
        self.create_new(&name, bytes).map(|()| part)
    }

    /// Gives `visit` the part's verified pages, a frame at a time. Restore, verify and repair all read so.
    pub(crate) fn read_part(
        &self,
        backup: &str,
        part: &Part,
        visit: impl FnMut(&mut [Page]) -> Result<()>,
    ) -> Result<()> {
        self.decode_part(backup, part, &self.read_required(&Part::name(backup, part.first))?, visit)
    }

    pub(crate) fn decode_part(
        &self,
        backup: &str,
        part: &Part,
        bytes: &[u8],
        mut visit: impl FnMut(&mut [Page]) -> Result<()>,
    ) -> Result<()> {
        let name = Part::name(backup, part.first);
        let flawed = |flaw| self.flawed(&name, flaw);
        let mut reader = self.codec.reader(&name, bytes).map_err(flawed)?;
        let (mut pages, mut count, mut previous) = (Vec::new(), 0, None);
        while let Some(frame) = reader.frame().map_err(flawed)? {
            let (images, odd_bytes) = frame.as_chunks::<PAGE_BYTES>();
            if !odd_bytes.is_empty() || images.len() > FRAME_PAGES {
                return Err(flawed(Flaw::Damaged("it does not hold pages")));
            }
            pages.resize_with(images.len(), Page::zeroed);
            for (page, image) in pages.iter_mut().zip(images) {
                page.bytes_mut().copy_from_slice(image);
                if !page.verify()
                    || !(part.first..=part.last).contains(&page.id())
                    || Some(page.id()) <= previous
                {
                    return Err(flawed(Flaw::Damaged("a page in it is not what the manifest says")));
                }
                previous = Some(page.id());
            }
            count += images.len();
            visit(&mut pages)?;
        }
        if count == part.pages as usize { Ok(()) } else { Err(flawed(Flaw::Damaged("it lacks pages"))) }
    }
}
