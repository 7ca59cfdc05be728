//! A set of keys: a hash table if it fits the budget, else a sorted file with an index of its blocks.

use keel_storage::Client;
use rustc_hash::FxHashSet;

use super::{Budget, HashKey, Sorter, Tape, entry_bytes};
use crate::error::Result;

/// A lookup reads about this much.
const LOOKUP_BYTES: u64 = 2048;

pub enum KeySet {
    Memory(FxHashSet<HashKey>),
    /// Each block's first key and position.
    File {
        tape: Tape,
        blocks: Vec<(HashKey, u64)>,
    },
}

pub struct KeySetBuilder {
    budget: Budget,
    keys: FxHashSet<HashKey>,
    bytes: usize,
    overflow: Option<Sorter>,
}

impl KeySetBuilder {
    pub fn new(budget: &Budget) -> KeySetBuilder {
        KeySetBuilder { budget: budget.clone(), keys: FxHashSet::default(), bytes: 0, overflow: None }
    }

    pub fn insert(&mut self, key: &[u8]) -> Result<()> {
        if let Some(sorter) = &mut self.overflow {
            return sorter.push(key, &[]);
        }
        if self.keys.insert(key.into()) {
            self.bytes += entry_bytes(key);
        }
        if self.bytes > self.budget.bytes {
            let sorter = self.overflow.insert(Sorter::new(&self.budget));
            std::mem::take(&mut self.keys).into_iter().try_for_each(|key| sorter.push(&key, &[]))?;
        }
        Ok(())
    }

    pub fn finish(self, client: &Client) -> Result<KeySet> {
        let Some(sorter) = self.overflow else { return Ok(KeySet::Memory(self.keys)) };
        let (mut sorted, mut tape) = (sorter.finish(client)?, Tape::on_disk(&self.budget.directory));
        let mut blocks: Vec<(HashKey, u64)> = Vec::new();
        while let Some((key, _)) = sorted.next()? {
            // Long keys get long blocks, so that the index stays a small part of the whole.
            if blocks
                .last()
                .is_none_or(|(_, start)| tape.end() - start >= LOOKUP_BYTES.max(64 * key.len() as u64))
            {
                client.check()?;
                blocks.push((key.into(), tape.end()));
            }
            tape.push(key, &[])?;
        }
        Ok(KeySet::File { tape, blocks })
    }
}

impl KeySet {
    pub fn contains(&self, key: &[u8]) -> Result<bool> {
        let (tape, blocks) = match self {
            KeySet::Memory(keys) => return Ok(keys.contains(key)),
            KeySet::File { tape, blocks } => (tape, blocks),
        };
        let after = blocks.partition_point(|(first, _)| **first <= *key);
        let Some((_, start)) = blocks[..after].last() else { return Ok(false) };
        let mut reader = tape.read(*start..blocks.get(after).map_or(tape.end(), |(_, start)| *start));
        while reader.advance()? {
            if reader.key() >= key {
                return Ok(reader.key() == key);
            }
        }
        Ok(false)
    }
}
