//! How a tree is named: where it lives, and what the log and the lock table should call it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};

use crate::codec::{Reader, put_bytes, put_number};
use crate::ids::{Lsn, PageId, TableId};

/// Where a tree lives: keep it in the catalog. A root never moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TreeRef {
    /// The LSN of its creation, so never reused.
    pub id: u64,
    pub root: PageId,
    /// The root of the pages that hold its large values. Page 0 for an index, which has none.
    pub overflow_root: PageId,
}

impl TreeRef {
    /// The one tree that a new database has, empty: the root of the catalog.
    pub const FIRST: TreeRef = TreeRef { id: 1, root: PageId(1), overflow_root: PageId(2) };
    /// Lists dropped trees until the purge has freed their pages.
    pub(crate) const DROPPED: TreeRef = TreeRef { id: 2, root: PageId(3), overflow_root: PageId(0) };

    pub(crate) fn rows(self) -> Root {
        Root { tree: self.id, page: self.root }
    }

    pub(crate) fn overflow(self) -> Option<Root> {
        (self.overflow_root.0 != 0).then_some(Root { tree: self.id, page: self.overflow_root })
    }

    pub(crate) fn roots(self) -> impl Iterator<Item = Root> {
        [Some(self.rows()), self.overflow()].into_iter().flatten()
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        put_number(out, self.id);
        put_number(out, self.root.0.into());
        put_number(out, self.overflow_root.0.into());
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Option<TreeRef> {
        Some(TreeRef {
            id: reader.number()?,
            root: PageId(reader.small()?),
            overflow_root: PageId(reader.small()?),
        })
    }
}

/// One B+tree: that of a tree's rows, or of its large values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Root {
    pub tree: u64,
    pub page: PageId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TreeKind {
    /// Its entries count as rows changed and rows undone.
    Table,
    /// Has no large fields: key and row together take at most 4,000 bytes.
    Index,
    /// A committed write raises the schema epoch.
    Catalog,
    /// Bookkeeping, such as sequence counters.
    Internal,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TreeInfo {
    /// The parent of its locks. Never 0.
    pub table: TableId,
    /// The table's name, for an index too.
    pub name: String,
    pub kind: TreeKind,
    /// Opaque, at most 128 KiB. It goes to the log, so that keys and rows decode without a catalog.
    pub schema: Vec<u8>,
}

/// A handle, cheap to clone. Keep it: each new handle logs its [`TreeInfo`] once more.
#[derive(Clone, Debug)]
pub struct Tree(Arc<Handle>);

#[derive(Debug)]
struct Handle {
    place: TreeRef,
    info: TreeInfo,
    /// The latest record that describes this handle, and which opening of a log holds it.
    described: AtomicU64,
    described_in: AtomicU64,
}

impl Tree {
    pub fn new(place: TreeRef, info: TreeInfo) -> Tree {
        Tree(Arc::new(Handle { place, info, described: AtomicU64::new(0), described_in: AtomicU64::new(0) }))
    }

    #[inline]
    pub fn place(&self) -> TreeRef {
        self.0.place
    }

    #[inline]
    pub fn info(&self) -> &TreeInfo {
        &self.0.info
    }

    /// Call this and `set_described` with the log's tail locked.
    pub(crate) fn described(&self, opening: u64) -> Lsn {
        let current = self.0.described_in.load(Ordering::Relaxed) == opening;
        if current { Lsn(self.0.described.load(Ordering::Relaxed)) } else { Lsn::ZERO }
    }

    pub(crate) fn set_described(&self, opening: u64, lsn: Lsn) {
        self.0.described_in.store(opening, Ordering::Relaxed);
        self.0.described.store(lsn.0, Ordering::Relaxed);
    }

    /// No less than `put` appends.
    pub(crate) fn description_bytes(&self) -> usize {
        48 + self.info().name.len() + self.info().schema.len()
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        self.place().put(out);
        put_number(out, self.info().table.0.into());
        out.push(self.info().kind as u8);
        put_bytes(out, self.info().name.as_bytes());
        put_bytes(out, &self.info().schema);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Option<Tree> {
        let (place, table) = (TreeRef::read(reader)?, TableId(reader.small()?));
        let kinds = [TreeKind::Table, TreeKind::Index, TreeKind::Catalog, TreeKind::Internal];
        let kind = *kinds.get(usize::from(reader.byte()?))?;
        let (name, schema) = (reader.text()?.to_owned(), reader.bytes()?.to_vec());
        Some(Tree::new(place, TreeInfo { table, name, kind, schema }))
    }
}
