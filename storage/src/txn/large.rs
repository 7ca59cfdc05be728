//! Values too large for their row.
//!
//! Such a value is cut into pieces, two to a page, that are kept in the tree's overflow B+tree under the
//! value's id. A value never changes: an update makes a new one. Pieces are logged, rolled back and purged as
//! any entry is, and the row's lock covers them.

use std::sync::atomic::Ordering;

use super::Transaction;
use super::read::copy_entry;
use super::snapshot::step_back;
use super::write::{Write, cell_bytes};
use crate::btree;
use crate::error::{Error, Result};
use crate::lock::LockMode;
use crate::log::{Action, Subject};
use crate::row::{Field, Fields, Large, RowBuf};
use crate::slots::MAX_CELL_BYTES;
use crate::tree::Tree;

const MAX_VALUE_BYTES: usize = 1 << 30;
/// A larger entry has its largest values moved out, so that a page holds four or more.
const COMFORTABLE_CELL_BYTES: usize = MAX_CELL_BYTES / 2;
/// A shorter value takes hardly more room than the reference to it would.
const MIN_LARGE_BYTES: usize = 24;

/// Whether replacing `old` by `new` may move a value in or out.
#[inline]
pub(super) fn is_involved(key: &[u8], old: &[u8], new: &RowBuf) -> bool {
    new.has_large()
        || cell_bytes(key, new.bytes()) > COMFORTABLE_CELL_BYTES
        || Fields::new(old).larges().next().is_some()
}

impl Transaction {
    /// Deletes the large values that `new` no longer has, and stores those that do not fit it.
    pub(super) fn move_large_values(
        &mut self,
        tree: &Tree,
        key: &[u8],
        old: &[u8],
        new: &RowBuf,
    ) -> Result<RowBuf> {
        let mut dropped: Vec<Large> = Fields::new(old).larges().collect();
        for kept in Fields::new(new.bytes()).larges() {
            let index = dropped.iter().position(|large| *large == kept);
            dropped.swap_remove(
                index.ok_or_else(|| {
                    Error::refused("a large value can be kept only once, in its own row", "")
                })?,
            );
        }
        let mut fields: Vec<Field<'_>> = Fields::new(new.bytes()).collect();
        let moving = self.choose_large(tree, key, &mut fields)?;
        let mut stored = RowBuf::new();
        fields.iter().for_each(|field| stored.push_field(*field));
        let bytes = cell_bytes(key, stored.bytes());
        if bytes > MAX_CELL_BYTES {
            let name = &tree.info().name;
            return Err(Error::TooLarge(format!(
                "a row of \"{name}\" is too big: size {bytes}, maximum size {MAX_CELL_BYTES}"
            )));
        }
        let mut piece = RowBuf::new();
        for large in dropped {
            (0..large.pieces())
                .try_for_each(|index| self.delete_piece(tree, key, &large.piece_key(index)))?;
        }
        for (large, value) in moving {
            for (bytes, index) in value.chunks(Large::PIECE_BYTES).zip(0..) {
                piece.clear();
                piece.push(Some(bytes));
                if !self.write_piece(tree, Action::Insert, &large.piece_key(index), piece.bytes())? {
                    return Err(lost(tree));
                }
            }
        }
        Ok(stored)
    }

    /// Replaces the largest fields by references until the row is small enough.
    fn choose_large<'a>(
        &self,
        tree: &Tree,
        key: &[u8],
        fields: &mut [Field<'a>],
    ) -> Result<Vec<(Large, &'a [u8])>> {
        const REFERENCE_BYTES: usize = 14;
        let inline = |(index, field): (usize, &Field<'a>)| {
            if let Field::Inline(value) = *field { Some((index, value)) } else { None }
        };
        let mut candidates: Vec<(usize, &[u8])> = fields.iter().enumerate().filter_map(inline).collect();
        let others = REFERENCE_BYTES * fields.iter().filter(|field| matches!(field, Field::Large(_))).count()
            + 2 * fields.len();
        let mut bytes =
            cell_bytes(key, &[]) + others + candidates.iter().map(|(_, value)| value.len()).sum::<usize>();
        candidates.sort_by_key(|(_, value)| value.len());
        let mut moving = Vec::new();
        while tree.place().overflow().is_some()
            && bytes > COMFORTABLE_CELL_BYTES
            && let Some((index, value)) = candidates.pop()
            && value.len()
                >= if bytes > MAX_CELL_BYTES { MIN_LARGE_BYTES } else { COMFORTABLE_CELL_BYTES / 8 }
        {
            if value.len() > MAX_VALUE_BYTES {
                return Err(Error::TooLarge(format!(
                    "a value of {} bytes exceeds the limit of 1 GiB",
                    value.len()
                )));
            }
            let large = Large {
                id: self.engine.next_large.fetch_add(1, Ordering::Relaxed),
                bytes: value.len() as u64,
            };
            fields[index] = Field::Large(large);
            bytes -= value.len() - REFERENCE_BYTES;
            moving.push((large, value));
        }
        Ok(moving)
    }

    fn write_piece(&mut self, tree: &Tree, action: Action, key: &[u8], row: &[u8]) -> Result<bool> {
        self.client().check()?;
        let root = tree.place().overflow().ok_or_else(|| lost(tree))?;
        self.write_unlocked(tree, root, &Write { action, subject: Subject::Piece, key, row, moved: false })
    }

    /// A rollback restores a row before its pieces. If the row's writer id was its only lock, it is free by then,
    /// so the writer is waited for here.
    fn delete_piece(&mut self, tree: &Tree, row_key: &[u8], key: &[u8]) -> Result<()> {
        while !self.write_piece(tree, Action::Delete, key, &[])? {
            let (engine, root) = (self.engine.clone(), tree.place().overflow().ok_or_else(|| lost(tree))?);
            let leaf = btree::read_leaf(&engine.pool, root, key)?;
            let version = copy_entry(&leaf, key, &mut Vec::new()).ok_or_else(|| lost(tree))?;
            if version.is_deleted() {
                let writer = self.open_writer(version.txn).ok_or_else(|| lost(tree))?;
                drop(leaf);
                self.wait_for_key(tree, row_key, LockMode::X, Some(writer))?;
            }
        }
        Ok(())
    }

    /// Replaces `bytes` with the value.
    pub fn read_large(&mut self, tree: &Tree, large: Large, bytes: &mut Vec<u8>) -> Result<()> {
        let read = self.read_pieces(tree, large, bytes);
        self.statement.iter().try_for_each(|statement| statement.snapshot.check())?;
        read
    }

    fn read_pieces(&mut self, tree: &Tree, large: Large, bytes: &mut Vec<u8>) -> Result<()> {
        let (root, mut row) = (tree.place().overflow().ok_or_else(|| lost(tree))?, Vec::new());
        bytes.clear();
        bytes.reserve((large.bytes as usize).min(MAX_VALUE_BYTES));
        for index in 0..large.pieces() {
            self.client().check()?;
            let key = &large.piece_key(index);
            let version = copy_entry(&*btree::read_leaf(&self.engine.pool, root, key)?, key, &mut row)
                .ok_or_else(|| lost(tree))?;
            if version.is_deleted() {
                step_back(&self.engine.log, version, &mut row, &mut self.scratch)?;
            }
            let Some(Field::Inline(piece)) = Fields::new(&row).next() else { return Err(lost(tree)) };
            bytes.extend_from_slice(piece);
        }
        if bytes.len() as u64 == large.bytes { Ok(()) } else { Err(lost(tree)) }
    }
}

fn lost(tree: &Tree) -> Error {
    Error::damaged(format!("part of a large value in \"{}\" is missing", tree.info().name), "Run keel check.")
}
