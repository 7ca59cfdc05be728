//! Concurrent B+trees of cells.
//!
//! An inner cell is the lowest key of a child and the child's page number; the first cell's key equals the
//! node's own lower bound. There are no sibling links: a scan goes on from the bound that its descent found.
//!
//! Why it is correct:
//!
//! 1. Latches are taken from the root down, and between siblings only under their parent's exclusive latch.
//!    The allocator's pages come last. So latches cannot deadlock.
//! 2. A descent holds the parent until it has the child, and a split or merge holds the parent exclusively.
//!    So a descent always reaches the leaf that covers its key.
//! 3. Each split or merge is one log record that leaves a valid tree. It is never undone: rollback finds its
//!    entry again by key.
//! 4. The root never moves. A tree grows by pushing the root's cells down into a new child.
//! 5. The last leaf stays the last for as long as its LSN stays: a split logs an edit of it even if it moves
//!    nothing. So a run of appends needs no descent.

mod merge;
mod space;
mod split;

pub use merge::{free_last_page, merge};
pub use space::{Allocator, Space, initialize};
pub use split::split;

use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId};
use crate::log::{Edit, PageEdits, Record, Reshape};
use crate::page::Page;
use crate::pool::{PageMut, PageRef, Pool, log_and_apply};
use crate::slots::begin_cell;
use crate::tree::Root;

/// Which leaf a descent looks for.
#[derive(Clone, Copy)]
pub enum Seek<'a> {
    /// The one that covers this key.
    Key(&'a [u8]),
    /// The one that covers what comes just before this key.
    Before(&'a [u8]),
    Last,
}

/// The keys that a node covers: from `low` up to but without `high`.
#[derive(Clone, Default)]
pub struct Bounds {
    pub low: Vec<u8>,
    pub high: Option<Vec<u8>>,
}

impl Seek<'_> {
    #[inline]
    pub fn child_slot(self, node: &Page) -> usize {
        match self {
            Seek::Key(key) => node.search(key).unwrap_or_else(|slot| slot.saturating_sub(1)),
            Seek::Before(key) => node.search(key).unwrap_or_else(|slot| slot).saturating_sub(1),
            Seek::Last => node.count() - 1,
        }
    }
}

impl Bounds {
    /// From a node's bounds to those of its child at `slot`.
    pub fn narrow(&mut self, node: &Page, slot: usize) {
        self.low.clear();
        self.low.extend_from_slice(node.key(slot));
        if slot + 1 < node.count() {
            self.high = Some(node.key(slot + 1).to_vec());
        }
    }
}

#[inline]
pub fn child(node: &Page, slot: usize) -> PageId {
    PageId(u32::from_le_bytes(*node.value(slot).first_chunk().expect("an inner cell names its child")))
}

fn inner_cell(key: &[u8], child: PageId) -> Vec<u8> {
    let mut cell = Vec::with_capacity(key.len() + 6);
    begin_cell(&mut cell, key);
    cell.extend_from_slice(&child.0.to_le_bytes());
    cell
}

#[cold]
fn misplaced(page: &Page, root: Root) -> Error {
    if page.id() == root.page {
        return Error::refused("the table or index was dropped meanwhile", "");
    }
    Error::damaged(
        format!("page {} does not belong in the tree at page {}", page.id(), root.page),
        "Run keel check, and restore from a backup if it confirms the damage.",
    )
}

/// `level`: None for the root.
#[inline]
fn expect_node(page: &Page, root: Root, level: Option<u8>) -> Result<()> {
    let fits = page.is_node_of(root.tree) && level.is_none_or(|level| page.level() == level);
    if fits { Ok(()) } else { Err(misplaced(page, root)) }
}

#[inline]
pub fn read_root(pool: &Pool, root: Root) -> Result<PageRef<'_>> {
    let node = pool.read(root.page)?;
    expect_node(&node, root, None)?;
    Ok(node)
}

#[inline]
pub fn read_child<'a>(pool: &'a Pool, root: Root, node: &Page, slot: usize) -> Result<PageRef<'a>> {
    let below = pool.read(child(node, slot))?;
    expect_node(&below, root, Some(node.level() - 1))?;
    Ok(below)
}

#[inline]
fn write_child<'a>(pool: &'a Pool, root: Root, node: &Page, slot: usize) -> Result<PageMut<'a>> {
    let below = pool.write(child(node, slot))?;
    expect_node(&below, root, Some(node.level() - 1))?;
    Ok(below)
}

/// Descends to a leaf, showing `visit` each inner node and the slot taken.
#[inline]
pub fn descend<'a>(
    pool: &'a Pool,
    root: Root,
    seek: Seek<'_>,
    mut visit: impl FnMut(&Page, usize),
) -> Result<PageRef<'a>> {
    let mut node = read_root(pool, root)?;
    while node.level() > 0 {
        let slot = seek.child_slot(&node);
        visit(&node, slot);
        node = read_child(pool, root, &node, slot)?;
    }
    Ok(node)
}

#[inline]
pub fn read_leaf<'a>(pool: &'a Pool, root: Root, key: &[u8]) -> Result<PageRef<'a>> {
    descend(pool, root, Seek::Key(key), |_, _| {})
}

/// A node latched for writing.
pub struct Node<'a> {
    pub page: PageMut<'a>,
    /// Nothing lies to its right.
    pub is_last: bool,
}

/// The node at `level` on the way to `seek`, or the root if the tree is not that tall.
#[inline]
pub fn write_node<'a>(pool: &'a Pool, root: Root, seek: Seek<'_>, level: u8) -> Result<Node<'a>> {
    loop {
        let (mut node, mut is_last) = (read_root(pool, root)?, true);
        while node.level() > level {
            let slot = seek.child_slot(&node);
            is_last &= slot + 1 == node.count();
            if node.level() == level + 1 {
                return Ok(Node { page: write_child(pool, root, &node, slot)?, is_last });
            }
            node = read_child(pool, root, &node, slot)?;
        }
        drop(node);
        let page = pool.write(root.page)?;
        expect_node(&page, root, None)?;
        if page.level() <= level {
            return Ok(Node { page, is_last });
        }
    }
}

/// A tree's last leaf, as an append left it.
#[derive(Clone, Copy)]
pub struct End {
    pub page: PageId,
    pub lsn: Lsn,
}

/// The leaf for `key`, with the key's slot or the one where it would go.
#[inline]
pub fn write_leaf<'a>(
    pool: &'a Pool,
    root: Root,
    key: &[u8],
    end: Option<End>,
) -> Result<(Node<'a>, Result<usize, usize>)> {
    if let Some(end) = end {
        let page = pool.write(end.page)?;
        if page.lsn() == end.lsn && key > page.key(page.count() - 1) {
            let slot = page.count();
            return Ok((Node { page, is_last: true }, Err(slot)));
        }
    }
    let leaf = write_node(pool, root, Seek::Key(key), 0)?;
    let found = leaf.page.search(key);
    Ok((leaf, found))
}

/// Logs and applies edits to several pages as one record, which `record` makes from them.
pub fn edit_pages<'e>(
    pool: &Pool,
    steps: Vec<(&mut PageMut<'_>, Edit<'e>)>,
    record: impl FnOnce(PageEdits<'e>) -> Record<'e>,
    logged: impl FnOnce(Lsn),
) {
    let bytes = 64 + steps.iter().map(|(_, edit)| edit.max_bytes()).sum::<usize>();
    let record = record(steps.iter().map(|(page, edit)| page.edit(*edit)).collect());
    let mut pages: Vec<_> = steps.into_iter().map(|(page, _)| page).collect();
    log_and_apply(pool.log().appender(bytes), &record, &mut pages, &mut Vec::new(), logged);
}

pub fn reshape(pool: &Pool, why: Reshape, steps: Vec<(&mut PageMut<'_>, Edit<'_>)>) {
    edit_pages(pool, steps, |edits| Record::Reshape { why, edits }, |_| {});
}

/// Rough counts of a tree's entries and pages, from a few descents.
pub fn estimate(pool: &Pool, root: Root) -> Result<(u64, u64)> {
    const SAMPLES: u64 = 4;
    let (mut entries, mut pages) = (0, 0);
    for sample in 0..SAMPLES {
        let (mut node, mut width) = (read_root(pool, root)?, 1);
        pages += 1;
        while node.level() > 0 {
            width *= node.count() as u64;
            pages += width;
            node = read_child(
                pool,
                root,
                &node,
                node.count() * (2 * sample as usize + 1) / (2 * SAMPLES as usize),
            )?;
        }
        entries += width * node.count() as u64;
    }
    Ok((entries / SAMPLES, pages / SAMPLES))
}
