//! Gives pages back: joins sparse neighbours, and takes a dropped tree apart.

use super::{Allocator, Seek, read_root, reshape, write_child, write_node};
use crate::error::Result;
use crate::log::{Edit, Reshape, pack_cells};
use crate::pool::{PageMut, Pool};
use crate::slots::{CAPACITY_BYTES, PageKind};
use crate::tree::Root;

/// A node this empty looks for a neighbour to join.
const SPARSE_BYTES: usize = CAPACITY_BYTES / 3;
/// A joined node keeps some room, so that it does not split again at once.
const JOINED_BYTES: usize = CAPACITY_BYTES * 3 / 4;

/// Joins the leaf that covers `key` to a neighbour if it is sparse, and so on up the tree.
pub fn merge(pool: &Pool, root: Root, key: &[u8]) -> Result<()> {
    let mut level = 0;
    loop {
        let mut parent = write_node(pool, root, Seek::Key(key), level + 1)?.page;
        if parent.level() <= level {
            return Ok(());
        }
        if parent.count() == 1 && parent.id() == root.page {
            pull_up(pool, root, &mut parent)?;
            level = 0;
            continue;
        }
        let (slot, count) = (Seek::Key(key).child_slot(&parent), parent.count());
        if write_child(pool, root, &parent, slot)?.used_bytes() > SPARSE_BYTES {
            return Ok(());
        }
        let joined = slot > 0 && join(pool, root, &mut parent, slot)?
            || slot + 1 < count && join(pool, root, &mut parent, slot + 1)?;
        // An only child has no neighbour until its parent has joined one. So go up, and then start again.
        match (joined, parent.used_bytes() <= SPARSE_BYTES) {
            (true, _) => level = 0,
            (false, true) => level += 1,
            (false, false) => return Ok(()),
        }
    }
}

/// Moves the child at `slot` into its left neighbour, if both fit.
fn join<'a>(pool: &'a Pool, root: Root, parent: &mut PageMut<'a>, slot: usize) -> Result<bool> {
    let mut left = write_child(pool, root, parent, slot - 1)?;
    let mut right = write_child(pool, root, parent, slot)?;
    let nearly_empty = |node: &PageMut<'_>| node.count() <= usize::from(node.level() > 0);
    let limit = if nearly_empty(&left) || nearly_empty(&right) { CAPACITY_BYTES } else { JOINED_BYTES };
    if left.used_bytes() + right.used_bytes() > limit {
        return Ok(false);
    }
    let mut allocator = Allocator::new(pool)?;
    let (free, end) = (allocator.give(&right), left.count());
    let cells = pack_cells((0..right.count()).map(|slot| right.cell(slot)));
    let steps = vec![
        (&mut left, Edit::Splice { slot: end, remove: 0, cells: &cells }),
        (&mut right, free),
        (parent, Edit::Splice { slot, remove: 1, cells: &[] }),
        allocator.finish(),
    ];
    reshape(pool, Reshape::Merge, steps);
    Ok(true)
}

/// Replaces the root by its only child.
fn pull_up<'a>(pool: &'a Pool, root: Root, top: &mut PageMut<'a>) -> Result<()> {
    let mut below = write_child(pool, root, top, 0)?;
    let mut allocator = Allocator::new(pool)?;
    let (free, level) = (allocator.give(&below), below.level());
    let cells = pack_cells((0..below.count()).map(|slot| below.cell(slot)));
    let steps = vec![
        (top, Edit::Format { kind: PageKind::Node, level, owner: root.tree, cells: &cells }),
        (&mut below, free),
        allocator.finish(),
    ];
    reshape(pool, Reshape::Merge, steps);
    Ok(())
}

/// Frees the rightmost page of a tree that nobody uses. False once only the root is left.
///
/// The tree stays valid after each step, so a crash needs no record of how far this got.
pub fn free_last_page(pool: &Pool, root: Root) -> Result<bool> {
    if read_root(pool, root)?.level() == 0 {
        return Ok(false);
    }
    let mut parent = write_node(pool, root, Seek::Last, 1)?.page;
    let (slot, level) = (parent.count() - 1, parent.level());
    let mut last = write_child(pool, root, &parent, slot)?;
    if slot > 0 {
        let mut allocator = Allocator::new(pool)?;
        let free = allocator.give(&last);
        let steps = vec![
            (&mut last, free),
            (&mut parent, Edit::Splice { slot, remove: 1, cells: &[] }),
            allocator.finish(),
        ];
        reshape(pool, Reshape::Free, steps);
        return Ok(true);
    }
    drop((last, parent));
    free_last_branch(pool, root, level + 1).map(|()| true)
}

/// Frees the rightmost chain of only children, which reaches up to just below `level` at least.
fn free_last_branch(pool: &Pool, root: Root, mut level: u8) -> Result<()> {
    let mut parent = loop {
        let node = write_node(pool, root, Seek::Last, level)?.page;
        if node.count() > 1 || node.id() == root.page {
            break node;
        }
        level += 1;
    };
    let slot = parent.count() - 1;
    let mut branch = vec![write_child(pool, root, &parent, slot)?];
    while let Some(node) = branch.last().filter(|node| node.level() > 0) {
        branch.push(write_child(pool, root, node, 0)?);
    }
    let mut allocator = Allocator::new(pool)?;
    let cut = match slot {
        0 => Edit::Format { kind: PageKind::Node, level: 0, owner: root.tree, cells: &[] },
        _ => Edit::Splice { slot, remove: 1, cells: &[] },
    };
    let frees: Vec<_> = branch.iter().map(|node| allocator.give(node)).collect();
    let mut steps: Vec<_> = branch.iter_mut().zip(frees).collect();
    steps.extend([(&mut parent, cut), allocator.finish()]);
    reshape(pool, Reshape::Free, steps);
    Ok(())
}
