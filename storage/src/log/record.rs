//! The kinds of log record, and their bodies. A body starts with a tag byte; docs/formats.md lists them.

use super::change::Change;
use super::edit::{Edit, PageEdit, PageEdits, put_earlier, put_edits, read_earlier, read_edits};
use crate::codec::{Reader, put_bytes, put_number};
use crate::ids::{Lsn, PageId, TxnId};
use crate::page::Page;
use crate::tree::{Tree, TreeRef};

/// How a seal starts, from its frame's length on. It lets restart find seals beyond a damaged stretch.
pub const SEAL_PATTERN: [u8; 3] = [6, SEAL, 0xA5];
const SEAL: u8 = 3;

/// Why pages were rearranged. Such a record is redone and never undone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reshape {
    Initialize,
    Split,
    Merge,
    Purge,
    Free,
}

/// A point in time that belongs to no transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment<'a> {
    /// The purge has dealt with every record before `purged`.
    Checkpoint {
        purged: Lsn,
    },
    Shutdown,
    BackupEnd,
    RestorePoint(&'a str),
    /// Ids from the last one seen up to `next_txn` belong to transactions that left no trace.
    Start {
        timeline: u32,
        next_txn: TxnId,
    },
}

#[derive(Clone, Debug)]
pub enum Record<'a> {
    /// The first record of a segment.
    Segment {
        format_version: u8,
    },
    /// The last record of a segment.
    Switch,
    /// Ends a flush: the log was durable up to `durable` before this was written.
    Seal {
        durable: Lsn,
    },
    Describe(Tree),
    Moment {
        time: i64,
        moment: Moment<'a>,
    },
    Reshape {
        why: Reshape,
        edits: PageEdits<'a>,
    },
    Begin {
        txn: TxnId,
        time: i64,
        user: &'a str,
        application: &'a str,
    },
    Change(Change<'a>),
    CreateTree {
        txn: TxnId,
        previous: Lsn,
        place: TreeRef,
        edits: PageEdits<'a>,
    },
    /// Takes back the record at `undone`. The rollback goes on at `undo_next`.
    Compensation {
        txn: TxnId,
        undo_next: Lsn,
        undone: Lsn,
        table_row: bool,
        edits: PageEdits<'a>,
    },
    /// Some of the locks of a transaction that is about to be prepared.
    Locks {
        txn: TxnId,
        previous: Lsn,
        locks: &'a [u8],
    },
    Prepare {
        txn: TxnId,
        previous: Lsn,
        time: i64,
        gid: &'a str,
    },
    Commit {
        txn: TxnId,
        time: i64,
    },
    /// The rollback is complete.
    Abort {
        txn: TxnId,
    },
}

impl<'a> Record<'a> {
    #[inline]
    pub fn put(&self, out: &mut Vec<u8>, own: Lsn) {
        let mut head = |tag, txn: &TxnId| {
            out.push(tag);
            put_number(out, txn.0);
        };
        match self {
            Record::Change(change) => change.put(out, own),
            Record::Segment { format_version } => out.extend_from_slice(&[1, *format_version]),
            Record::Switch => out.push(2),
            Record::Seal { durable } => {
                out.extend_from_slice(&SEAL_PATTERN[1..]);
                // A longer distance claims less, which is safe.
                out.extend_from_slice(&u32::try_from(own.0 - durable.0).unwrap_or(u32::MAX).to_le_bytes());
            }
            Record::Describe(tree) => {
                out.push(4);
                tree.put(out);
            }
            Record::Moment { time, moment } => {
                out.push(5);
                put_number(out, *time as u64);
                put_moment(out, moment);
            }
            Record::Reshape { why, edits } => {
                out.extend_from_slice(&[6, *why as u8]);
                put_edits(out, own, edits);
            }
            Record::Begin { txn, time, user, application } => {
                head(7, txn);
                put_number(out, *time as u64);
                put_bytes(out, user.as_bytes());
                out.extend_from_slice(application.as_bytes());
            }
            Record::CreateTree { txn, previous, place, edits } => {
                head(8, txn);
                put_earlier(out, own, *previous);
                place.put(out);
                put_edits(out, own, edits);
            }
            Record::Compensation { txn, undo_next, undone, table_row, edits } => {
                head(9, txn);
                put_earlier(out, own, *undo_next);
                put_earlier(out, own, *undone);
                out.push(u8::from(*table_row));
                put_edits(out, own, edits);
            }
            Record::Locks { txn, previous, locks } => {
                head(10, txn);
                put_earlier(out, own, *previous);
                out.extend_from_slice(locks);
            }
            Record::Prepare { txn, previous, time, gid } => {
                head(11, txn);
                put_earlier(out, own, *previous);
                put_number(out, *time as u64);
                out.extend_from_slice(gid.as_bytes());
            }
            Record::Commit { txn, time } => {
                head(12, txn);
                put_number(out, *time as u64);
            }
            Record::Abort { txn } => head(13, txn),
        }
    }

    /// None if the body is malformed.
    #[inline]
    pub fn read(body: &'a [u8], own: Lsn) -> Option<Record<'a>> {
        let reader = &mut Reader(body);
        let tag = reader.byte()?;
        if tag & Change::TAG != 0 {
            return Change::read(tag, reader, own).map(Record::Change);
        }
        let txn = TxnId(if tag >= 7 { reader.number()? } else { 0 });
        let last_text = |reader: &mut Reader<'a>| std::str::from_utf8(reader.rest()).ok();
        Some(match tag {
            1 => Record::Segment { format_version: reader.byte()? },
            2 => Record::Switch,
            SEAL => {
                let distance = u32::from_le_bytes(*reader.take(5)?.last_chunk()?);
                let durable = if distance == u32::MAX { 0 } else { own.0.checked_sub(distance.into())? };
                Record::Seal { durable: Lsn(durable) }
            }
            4 => Record::Describe(Tree::read(reader)?),
            5 => Record::Moment { time: reader.number()? as i64, moment: read_moment(reader)? },
            6 => {
                let reasons =
                    [Reshape::Initialize, Reshape::Split, Reshape::Merge, Reshape::Purge, Reshape::Free];
                Record::Reshape {
                    why: *reasons.get(usize::from(reader.byte()?))?,
                    edits: read_edits(reader, own)?,
                }
            }
            7 => Record::Begin {
                txn,
                time: reader.number()? as i64,
                user: reader.text()?,
                application: last_text(reader)?,
            },
            8 => Record::CreateTree {
                txn,
                previous: read_earlier(reader, own)?,
                place: TreeRef::read(reader)?,
                edits: read_edits(reader, own)?,
            },
            9 => Record::Compensation {
                txn,
                undo_next: read_earlier(reader, own)?,
                undone: read_earlier(reader, own)?,
                table_row: reader.byte()? != 0,
                edits: read_edits(reader, own)?,
            },
            10 => Record::Locks { txn, previous: read_earlier(reader, own)?, locks: reader.rest() },
            11 => Record::Prepare {
                txn,
                previous: read_earlier(reader, own)?,
                time: reader.number()? as i64,
                gid: last_text(reader)?,
            },
            12 => Record::Commit { txn, time: reader.number()? as i64 },
            13 => Record::Abort { txn },
            _ => return None,
        })
    }

    pub fn txn(&self) -> Option<TxnId> {
        match self {
            Record::Change(Change { txn, .. })
            | Record::Begin { txn, .. }
            | Record::CreateTree { txn, .. }
            | Record::Compensation { txn, .. }
            | Record::Locks { txn, .. }
            | Record::Prepare { txn, .. }
            | Record::Commit { txn, .. }
            | Record::Abort { txn } => Some(*txn),
            _ => None,
        }
    }

    pub fn time(&self) -> Option<i64> {
        match self {
            Record::Moment { time, .. }
            | Record::Begin { time, .. }
            | Record::Prepare { time, .. }
            | Record::Commit { time, .. } => Some(*time),
            _ => None,
        }
    }

    fn edits(&self) -> &[PageEdit<'a>] {
        match self {
            Record::Reshape { edits, .. }
            | Record::CreateTree { edits, .. }
            | Record::Compensation { edits, .. } => edits,
            _ => &[],
        }
    }

    /// The pages that the record changes.
    #[inline]
    pub fn pages(&self) -> impl Iterator<Item = PageId> {
        let changed = if let Record::Change(change) = self { Some(change.page) } else { None };
        changed.into_iter().chain(self.edits().iter().map(|edit| edit.page))
    }

    /// What `page` must be for the record to apply to it. None if the record does not change it.
    pub fn needs(&self, page: PageId) -> Option<Base> {
        if let Record::Change(change) = self {
            return (change.page == page).then_some(Base::At(change.page_previous));
        }
        let found = self.edits().iter().find(|edit| edit.page == page)?;
        Some(if matches!(found.edit, Edit::Format { .. }) {
            Base::Anything
        } else {
            Base::At(found.previous)
        })
    }

    /// The one routine that applies a logged change to a page, at run time and in every kind of recovery.
    /// False if the page is not the one that the record was made for. `scratch` saves an allocation.
    #[must_use]
    #[inline]
    pub fn apply(&self, own: Lsn, page: &mut Page, scratch: &mut Vec<u8>) -> bool {
        let id = page.id();
        let applied = match self {
            _ if self.needs(id).is_none_or(|base| base != Base::Anything && base != Base::At(page.lsn())) => {
                false
            }
            Record::Change(change) => change.apply(own, page, scratch),
            _ => self.edits().iter().any(|edit| edit.page == id && edit.edit.apply(page)),
        };
        if applied {
            page.set_lsn(own);
        }
        applied
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    /// The record replaces the whole page.
    Anything,
    At(Lsn),
}

fn put_moment(out: &mut Vec<u8>, moment: &Moment<'_>) {
    match moment {
        Moment::Checkpoint { purged } => {
            out.push(1);
            put_number(out, purged.0);
        }
        Moment::Shutdown => out.push(2),
        Moment::BackupEnd => out.push(3),
        Moment::RestorePoint(name) => {
            out.push(4);
            put_bytes(out, name.as_bytes());
        }
        Moment::Start { timeline, next_txn } => {
            out.push(5);
            put_number(out, (*timeline).into());
            put_number(out, next_txn.0);
        }
    }
}

fn read_moment<'a>(reader: &mut Reader<'a>) -> Option<Moment<'a>> {
    Some(match reader.byte()? {
        1 => Moment::Checkpoint { purged: Lsn(reader.number()?) },
        2 => Moment::Shutdown,
        3 => Moment::BackupEnd,
        4 => Moment::RestorePoint(reader.text()?),
        5 => Moment::Start { timeline: reader.small()?, next_txn: TxnId(reader.number()?) },
        _ => return None,
    })
}
