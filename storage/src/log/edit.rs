//! What a record does to one page. Each edit needs nothing but that page, so a page can be redone alone.

use smallvec::SmallVec;

use crate::codec::{Reader, put_bytes, put_number};
use crate::ids::{Lsn, PageId};
use crate::page::Page;
use crate::slots::PageKind;

/// `cells` is a run of byte strings, each led by its length.
#[derive(Clone, Copy, Debug)]
pub enum Edit<'a> {
    /// Replaces the whole page, whatever it held.
    Format { kind: PageKind, level: u8, owner: u64, cells: &'a [u8] },
    /// Replaces `remove` cells from `slot` on.
    Splice { slot: usize, remove: usize, cells: &'a [u8] },
    /// Removes the cells at these slots: a run of numbers, descending.
    Remove { slots: &'a [u8] },
}

#[derive(Clone, Copy, Debug)]
pub struct PageEdit<'a> {
    pub page: PageId,
    /// The page's LSN before the edit. It chains a page's records together.
    pub previous: Lsn,
    pub edit: Edit<'a>,
}

/// No page appears twice.
pub type PageEdits<'a> = SmallVec<[PageEdit<'a>; 4]>;

/// Packs cells for an [`Edit`].
pub fn pack_cells<'a>(cells: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut packed = Vec::new();
    cells.into_iter().for_each(|cell| put_bytes(&mut packed, cell));
    packed
}

/// Stores an earlier LSN as its distance from the record's own; 0 stands for none.
#[inline]
pub fn put_earlier(out: &mut Vec<u8>, own: Lsn, earlier: Lsn) {
    put_number(out, if earlier == Lsn::ZERO { 0 } else { own.0 - earlier.0 });
}

#[inline]
pub fn read_earlier(reader: &mut Reader<'_>, own: Lsn) -> Option<Lsn> {
    let distance = reader.number()?;
    if distance == 0 { Some(Lsn::ZERO) } else { own.0.checked_sub(distance).map(Lsn) }
}

impl Edit<'_> {
    /// No less than the edit takes in a record.
    pub fn max_bytes(&self) -> usize {
        let (Edit::Format { cells: bytes, .. }
        | Edit::Splice { cells: bytes, .. }
        | Edit::Remove { slots: bytes }) = self;
        40 + bytes.len()
    }

    /// False if the edit does not suit the page.
    #[must_use]
    pub fn apply(&self, page: &mut Page) -> bool {
        match *self {
            Edit::Format { kind, level, owner, cells } => {
                page.format(kind, level, owner);
                insert_all(page, 0, cells)
            }
            _ if page.kind().is_none() => false,
            Edit::Splice { slot, remove, cells } => {
                let mut reader = Reader(cells);
                match reader.bytes() {
                    Some(cell) if remove == 1 && reader.is_empty() => page.replace_cell(slot, cell),
                    _ => page.remove_cells(slot..slot + remove) && insert_all(page, slot, cells),
                }
            }
            Edit::Remove { slots } => {
                let mut reader = Reader(slots);
                std::iter::from_fn(|| reader.small::<u16>().map(usize::from))
                    .all(|slot| page.remove_cells(slot..slot + 1))
            }
        }
    }
}

fn insert_all(page: &mut Page, first_slot: usize, cells: &[u8]) -> bool {
    let mut reader = Reader(cells);
    std::iter::from_fn(|| reader.bytes()).zip(first_slot..).all(|(cell, slot)| page.insert_cell(slot, cell))
}

pub fn put_edits(out: &mut Vec<u8>, own: Lsn, edits: &[PageEdit<'_>]) {
    for PageEdit { page, previous, edit } in edits {
        put_number(out, page.0.into());
        put_earlier(out, own, *previous);
        match *edit {
            Edit::Format { kind, level, owner, cells } => {
                out.extend_from_slice(&[1, kind as u8, level]);
                put_number(out, owner);
                put_bytes(out, cells);
            }
            Edit::Splice { slot, remove, cells } => {
                out.push(2);
                put_number(out, slot as u64);
                put_number(out, remove as u64);
                put_bytes(out, cells);
            }
            Edit::Remove { slots } => {
                out.push(3);
                put_bytes(out, slots);
            }
        }
    }
}

/// Reads edits up to the end of the record.
pub fn read_edits<'a>(reader: &mut Reader<'a>, own: Lsn) -> Option<PageEdits<'a>> {
    let mut edits = PageEdits::new();
    while !reader.is_empty() {
        let (page, previous) = (PageId(reader.small()?), read_earlier(reader, own)?);
        let edit = match reader.byte()? {
            1 => Edit::Format {
                kind: PageKind::from_byte(reader.byte()?)?,
                level: reader.byte()?,
                owner: reader.number()?,
                cells: reader.bytes()?,
            },
            2 => Edit::Splice {
                slot: reader.small::<u16>()?.into(),
                remove: reader.small::<u16>()?.into(),
                cells: reader.bytes()?,
            },
            3 => Edit::Remove { slots: reader.bytes()? },
            _ => return None,
        };
        edits.push(PageEdit { page, previous, edit });
    }
    Some(edits)
}
