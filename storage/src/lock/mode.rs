//! The five lock modes, and what can be locked.

use std::fmt;

use smallvec::SmallVec;

use crate::tree::Tree;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LockMode {
    IS,
    IX,
    S,
    SIX,
    X,
}

use LockMode::{IS, IX, S, SIX, X};

impl LockMode {
    pub(crate) const ALL: [LockMode; 5] = [IS, IX, S, SIX, X];

    #[inline]
    pub(crate) fn conflicts_with(self, other: LockMode) -> bool {
        match (self, other) {
            (X, _) | (_, X) => true,
            (IS, _) | (_, IS) | (IX, IX) | (S, S) => false,
            _ => true,
        }
    }

    /// The weakest mode that gives all that either gives.
    #[inline]
    pub(crate) fn join(self, other: LockMode) -> LockMode {
        if matches!((self, other), (IX, S) | (S, IX)) { SIX } else { self.max(other) }
    }

    #[inline]
    pub(crate) fn covers(self, other: LockMode) -> bool {
        self.join(other) == self
    }

    /// What the parent must be held in.
    #[inline]
    pub(crate) fn intention(self) -> LockMode {
        if matches!(self, IS | S) { IS } else { IX }
    }
}

impl fmt::Display for LockMode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, formatter)
    }
}

/// What to do when a lock is held by another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Block,
    /// Fail with `Error::LockNotAvailable`.
    NoWait,
    /// Pass over a locked row. A table lock blocks.
    Skip,
}

#[derive(Clone, Debug)]
pub enum Resource {
    Database,
    Table {
        name: String,
    },
    Key {
        tree: Tree,
        key: Vec<u8>,
    },
    /// Held by a foreign key check: the key must go on existing, whatever else happens to its row.
    Presence {
        tree: Tree,
        key: Vec<u8>,
    },
    /// From `low` up to but without `high`.
    Range {
        tree: Tree,
        low: Vec<u8>,
        high: Option<Vec<u8>>,
    },
}

pub type Key = SmallVec<[u8; 16]>;

/// Keys are locked in two spaces that do not conflict with each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aspect {
    Content,
    Presence,
}

/// From `low` up to but without `high`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyRange {
    pub low: Vec<u8>,
    pub high: Option<Vec<u8>>,
}

impl KeyRange {
    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        *self.low <= *key && self.high.as_deref().is_none_or(|high| key < high)
    }

    pub fn is_empty(&self) -> bool {
        !self.contains(&self.low)
    }

    pub fn only(key: &[u8]) -> KeyRange {
        KeyRange { low: key.to_vec(), high: Some([key, &[0]].concat()) }
    }
}

/// What a request is for, within one table.
#[derive(Clone, Debug)]
pub enum Target {
    Table,
    Key(Tree, Aspect, Key),
    /// Only ever shared.
    Range(Tree, Aspect, KeyRange),
}

impl Target {
    pub(super) fn overlaps(&self, other: &Target) -> bool {
        use Target::{Key, Range, Table};
        match (self, other) {
            (Table, Table) => true,
            (Key(a, x, key), Key(b, y, other)) => (a.place().id, x, key) == (b.place().id, y, other),
            (Key(a, x, key), Range(b, y, range)) | (Range(a, x, range), Key(b, y, key)) => {
                (a.place().id, x) == (b.place().id, y) && range.contains(key)
            }
            _ => false,
        }
    }
}
