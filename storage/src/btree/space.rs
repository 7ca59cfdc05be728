//! Hands out pages and takes them back.
//!
//! Page 0 has one cell, whose value is three u32: the number of pages, the first free page (0 for none) and
//! the number of free pages. Each free page names the next. Page 0 changes in the same record as the pages
//! it hands out, so no crash can leak one.

use super::reshape;
use crate::error::{Error, Result};
use crate::ids::PageId;
use crate::log::{Edit, Reshape, pack_cells};
use crate::page::Page;
use crate::pool::{PageMut, Pool};
use crate::slots::{PageKind, begin_cell};
use crate::tree::TreeRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Space {
    pub pages: u32,
    pub first_free: PageId,
    pub free_pages: u32,
}

impl Space {
    pub const PAGE: PageId = PageId(0);

    pub fn read(pool: &Pool) -> Result<Space> {
        Space::of(&*pool.read(Space::PAGE)?)
    }

    pub fn of(page: &Page) -> Result<Space> {
        let words = (page.kind() == Some(PageKind::Meta) && page.count() == 1)
            .then(|| page.value(0).as_chunks::<4>().0);
        let Some(&[pages, first_free, free_pages]) = words else { return Err(broken(page.id())) };
        let [pages, first_free, free_pages] = [pages, first_free, free_pages].map(u32::from_le_bytes);
        // Handing out a page takes more than a byte of log.
        if u64::from(pages) > page.lsn().0 || free_pages >= pages {
            return Err(broken(page.id()));
        }
        Ok(Space { pages, first_free: PageId(first_free), free_pages })
    }

    fn cells(self) -> Vec<u8> {
        let mut cell = Vec::new();
        begin_cell(&mut cell, &[]);
        cell.extend(
            [self.pages, self.first_free.0, self.free_pages].iter().flat_map(|word| word.to_le_bytes()),
        );
        pack_cells([&cell[..]])
    }
}

fn broken(page: PageId) -> Error {
    Error::damaged(format!("the list of free pages is broken at page {page}"), "Run keel check.")
}

/// Holds page 0. Nothing changes unless the edit from `finish` is logged.
pub struct Allocator<'a> {
    pool: &'a Pool,
    page: PageMut<'a>,
    space: Space,
    cells: Vec<u8>,
}

impl<'a> Allocator<'a> {
    pub fn new(pool: &'a Pool) -> Result<Allocator<'a>> {
        let page = pool.write(Space::PAGE)?;
        Ok(Allocator { pool, space: Space::of(&page)?, page, cells: Vec::new() })
    }

    /// A page for the caller to format.
    pub fn take(&mut self) -> Result<PageMut<'a>> {
        if self.space.free_pages == 0 {
            let page = self.pool.create(PageId(self.space.pages))?;
            self.pool.array().grow(self.space.pages + 1)?;
            self.space.pages += 1;
            return Ok(page);
        }
        let id = self.space.first_free;
        let page = if id == Space::PAGE { return Err(broken(id)) } else { self.pool.write(id)? };
        let next = u32::try_from(page.owner()).ok().filter(|_| page.kind() == Some(PageKind::Free));
        self.space.first_free = PageId(next.ok_or_else(|| broken(id))?);
        self.space.free_pages -= 1;
        Ok(page)
    }

    /// The edit that frees `page`.
    pub fn give(&mut self, page: &Page) -> Edit<'static> {
        let next = std::mem::replace(&mut self.space.first_free, page.id());
        self.space.free_pages += 1;
        Edit::Format { kind: PageKind::Free, level: 0, owner: next.0.into(), cells: &[] }
    }

    pub fn finish(&mut self) -> (&mut PageMut<'a>, Edit<'_>) {
        self.cells = self.space.cells();
        (&mut self.page, Edit::Format { kind: PageKind::Meta, level: 0, owner: 0, cells: &self.cells })
    }
}

/// Lays out a new database: page 0 and the roots of its two fixed trees.
pub fn initialize(pool: &Pool) -> Result<()> {
    let roots: Vec<_> = TreeRef::FIRST.roots().chain(TreeRef::DROPPED.roots()).collect();
    let space = Space { pages: roots.len() as u32 + 1, first_free: PageId(0), free_pages: 0 };
    pool.array().grow(space.pages)?;
    let (mut first, cells) = (pool.create(Space::PAGE)?, space.cells());
    let mut pages = roots.iter().map(|root| pool.create(root.page)).collect::<Result<Vec<_>>>()?;
    let mut steps =
        vec![(&mut first, Edit::Format { kind: PageKind::Meta, level: 0, owner: 0, cells: &cells })];
    let leaves = roots.iter().map(|root| Edit::Format {
        kind: PageKind::Node,
        level: 0,
        owner: root.tree,
        cells: &[],
    });
    steps.extend(pages.iter_mut().zip(leaves));
    reshape(pool, Reshape::Initialize, steps);
    Ok(())
}
