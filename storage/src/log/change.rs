//! The record of one entry's insert, update or delete.
//!
//! It serves four readers: redo (page and slot), rollback (tree and key), snapshots (the version before)
//! and the operator (old and new values).

use super::edit::{put_earlier, read_earlier};
use crate::codec::{Reader, put_bytes, put_number};
use crate::ids::{Lsn, PageId, TxnId};
use crate::page::Page;
use crate::row::{VERSION_BYTES, Version, apply_delta};
use crate::slots::begin_cell;
use crate::tree::{Root, TreeRef};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Insert,
    Update,
    Delete,
}

/// What kind of entry a change is to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    TableRow,
    /// Of an index, the catalog or an internal tree.
    Entry,
    /// A piece of a large value.
    Piece,
}

#[derive(Clone, Copy, Debug)]
pub struct Change<'a> {
    pub action: Action,
    pub subject: Subject,
    /// For a delete: the row goes on under another key.
    pub moved: bool,
    pub txn: TxnId,
    /// The transaction's record before this one.
    pub previous: Lsn,
    /// The record, in the same segment, that describes the tree.
    pub description: Lsn,
    pub page: PageId,
    pub page_previous: Lsn,
    pub slot: usize,
    pub key: &'a [u8],
    /// The version that was replaced; a tombstone for an insert. None if the key was not there.
    pub prior: Option<Version>,
    /// The new row of an insert, the delta of an update, the old row of a delete.
    pub data: &'a [u8],
}

impl<'a> Change<'a> {
    /// The first byte of a change has this bit, then the action (2 bits), subject (2) and `moved` (1).
    pub(super) const TAG: u8 = 0x80;
    /// No less than a change takes beside its key and data.
    pub const OVERHEAD_BYTES: usize = 96;

    #[inline]
    pub(super) fn put(&self, out: &mut Vec<u8>, own: Lsn) {
        out.push(Change::TAG | self.action as u8 | (self.subject as u8) << 2 | u8::from(self.moved) << 4);
        put_number(out, self.txn.0);
        put_earlier(out, own, self.previous);
        put_earlier(out, own, self.description);
        put_number(out, self.page.0.into());
        put_earlier(out, own, self.page_previous);
        put_number(out, self.slot as u64);
        put_bytes(out, self.key);
        put_earlier(out, own, self.prior.map_or(Lsn::ZERO, |prior| prior.lsn));
        if let Some(prior) = self.prior {
            // The two ids are usually close, on either side.
            let distance = self.txn.0 as i64 - prior.txn.0 as i64;
            put_number(out, (((distance << 1) ^ (distance >> 63)) as u64) << 2 | u64::from(prior.flags));
        }
        out.extend_from_slice(self.data);
    }

    #[inline]
    pub(super) fn read(tag: u8, reader: &mut Reader<'a>, own: Lsn) -> Option<Change<'a>> {
        let action = *[Action::Insert, Action::Update, Action::Delete].get(usize::from(tag & 3))?;
        let subject = *[Subject::TableRow, Subject::Entry, Subject::Piece].get(usize::from(tag >> 2 & 3))?;
        let txn = TxnId(reader.number()?);
        let (previous, description) = (read_earlier(reader, own)?, read_earlier(reader, own)?);
        let (page, page_previous) = (PageId(reader.small()?), read_earlier(reader, own)?);
        let (slot, key) = (reader.small::<u16>()?.into(), reader.bytes()?);
        let prior = match read_earlier(reader, own)? {
            Lsn::ZERO if action == Action::Insert => None,
            Lsn::ZERO => return None,
            lsn => {
                let packed = reader.number()?;
                let distance = (packed >> 3) as i64 ^ -((packed >> 2 & 1) as i64);
                Some(Version {
                    flags: packed as u8 & 3,
                    txn: TxnId(txn.0.checked_add_signed(-distance)?),
                    lsn,
                })
            }
        };
        let (moved, data) = (tag & 0x10 != 0, reader.rest());
        Some(Change {
            action,
            subject,
            moved,
            txn,
            previous,
            description,
            page,
            page_previous,
            slot,
            key,
            prior,
            data,
        })
    }

    /// The B+tree of `place` that holds the entry.
    pub fn root(&self, place: TreeRef) -> Option<Root> {
        if self.subject == Subject::Piece { place.overflow() } else { Some(place.rows()) }
    }

    /// Whether a tombstone may be left once the transaction has ended, either way.
    pub fn may_leave_tombstone(&self) -> bool {
        self.action == Action::Delete || self.prior.is_some_and(Version::is_deleted)
    }

    /// False if the change does not suit the page. `cell` is scratch space.
    #[must_use]
    #[inline]
    pub fn apply(&self, own: Lsn, page: &mut Page, cell: &mut Vec<u8>) -> bool {
        let replaces = self.prior.is_some();
        if page.kind().is_none()
            || replaces
                && (self.slot >= page.count()
                    || page.key(self.slot) != self.key
                    || page.value(self.slot).len() < VERSION_BYTES)
        {
            return false;
        }
        let flags = match self.action {
            Action::Delete if self.moved => Version::DELETED | Version::MOVED,
            Action::Delete => Version::DELETED,
            _ => 0,
        };
        cell.clear();
        begin_cell(cell, self.key);
        Version { flags, txn: self.txn, lsn: own }.put(cell);
        match self.action {
            Action::Insert => cell.extend_from_slice(self.data),
            Action::Update
                if !apply_delta(cell, &page.value(self.slot)[VERSION_BYTES..], self.data, true) =>
            {
                return false;
            }
            _ => {}
        }
        if replaces { page.replace_cell(self.slot, cell) } else { page.insert_cell(self.slot, cell) }
    }

    /// Appends the row as it was before, given the row as this change left it.
    #[must_use]
    pub fn put_old_row(&self, out: &mut Vec<u8>, row: &[u8]) -> bool {
        match self.action {
            Action::Insert => {}
            Action::Update => return apply_delta(out, row, self.data, false),
            Action::Delete => out.extend_from_slice(self.data),
        }
        true
    }
}
