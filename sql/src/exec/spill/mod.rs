//! Collections that keep to a memory budget by moving to temporary files.

mod key_set;
mod sorter;
mod spool;
mod tape;

use std::path::Path;
use std::sync::Arc;

pub(super) use key_set::{KeySet, KeySetBuilder};
pub use sorter::{Sorted, Sorter};
pub use spool::{Spool, SpoolReader};
pub(super) use tape::{Tape, TapeReader};

/// What one sort, hash table or spool may hold in memory, and where the rest goes.
#[derive(Clone, Debug)]
pub struct Budget {
    pub bytes: usize,
    /// The files have no names, so a crash leaves nothing behind.
    pub directory: Arc<Path>,
}

/// A hash table's key, usually without an allocation of its own.
pub(super) type HashKey = smallvec::SmallVec<[u8; 16]>;

/// Roughly what an entry takes in a hash table, with the table's spare room.
pub(super) fn entry_bytes(key: &[u8]) -> usize {
    const FIXED: usize = 64;
    FIXED + key.len()
}
