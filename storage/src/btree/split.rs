//! Makes room in a tree, one atomic step at a time.

use super::{Allocator, Node, Seek, inner_cell, reshape, write_child, write_node};
use crate::error::Result;
use crate::log::{Edit, Reshape, pack_cells};
use crate::page::Page;
use crate::pool::{PageMut, Pool};
use crate::slots::{PageKind, SLOT_BYTES};
use crate::tree::Root;

/// Takes one step towards `bytes` of free space in the leaf that covers `key`. The caller then tries again.
pub fn split(pool: &Pool, root: Root, key: &[u8], bytes: usize) -> Result<()> {
    let (mut level, mut bytes) = (0, bytes);
    loop {
        let Node { page: mut parent, is_last } = write_node(pool, root, Seek::Key(key), level + 1)?;
        if parent.level() <= level {
            return if parent.free_bytes() < bytes { push_down(pool, root, &mut parent) } else { Ok(()) };
        }
        let slot = Seek::Key(key).child_slot(&parent);
        let mut left = write_child(pool, root, &parent, slot)?;
        if left.free_bytes() >= bytes {
            return Ok(());
        }
        let (at, separator) = choose(&left, key, is_last && slot + 1 == parent.count());
        let needed = inner_cell(&separator, left.id()).len() + SLOT_BYTES;
        if parent.free_bytes() < needed {
            (level, bytes) = (level + 1, needed);
            continue;
        }
        let mut allocator = Allocator::new(pool)?;
        let mut right = allocator.take()?;
        let moved = pack_cells((at..left.count()).map(|slot| left.cell(slot)));
        let link = pack_cells([&inner_cell(&separator, right.id())[..]]);
        let remove = left.count() - at;
        let steps = vec![
            (&mut right, Edit::Format { kind: PageKind::Node, level, owner: root.tree, cells: &moved }),
            (&mut parent, Edit::Splice { slot: slot + 1, remove: 0, cells: &link }),
            allocator.finish(),
            (&mut left, Edit::Splice { slot: at, remove, cells: &[] }),
        ];
        reshape(pool, Reshape::Split, steps);
        return Ok(());
    }
}

/// Where to cut a node, and the lowest key of its right part.
fn choose(node: &Page, key: &[u8], is_last: bool) -> (usize, Vec<u8>) {
    let count = node.count();
    // Keys that arrive in order leave full pages behind them, and move nothing.
    let appending = is_last && key > node.key(count - 1);
    if node.level() == 0 && appending {
        return (count, shortest_separator(node.key(count - 1), key));
    }
    let mut bytes = 0;
    let half = (0..count).position(|slot| {
        bytes += node.cell(slot).len() + SLOT_BYTES;
        2 * bytes >= node.used_bytes()
    });
    let at = if appending { count - 1 } else { half.map_or(1, |slot| slot + 1).min(count - 1) };
    let separator = match node.level() {
        0 => shortest_separator(node.key(at - 1), node.key(at)),
        _ => node.key(at).to_vec(),
    };
    (at, separator)
}

/// The shortest key above `left` and not above `right`.
fn shortest_separator(left: &[u8], right: &[u8]) -> Vec<u8> {
    let common = left.iter().zip(right).take_while(|(a, b)| a == b).count();
    right[..=common].to_vec()
}

fn push_down<'a>(pool: &'a Pool, root: Root, top: &mut PageMut<'a>) -> Result<()> {
    let mut allocator = Allocator::new(pool)?;
    let mut below = allocator.take()?;
    let (level, cells) = (top.level(), pack_cells((0..top.count()).map(|slot| top.cell(slot))));
    let link = pack_cells([&inner_cell(&[], below.id())[..]]);
    let steps = vec![
        (&mut below, Edit::Format { kind: PageKind::Node, level, owner: root.tree, cells: &cells }),
        (top, Edit::Format { kind: PageKind::Node, level: level + 1, owner: root.tree, cells: &link }),
        allocator.finish(),
    ];
    reshape(pool, Reshape::Split, steps);
    Ok(())
}
