//! A stable external merge sort of byte records, by the bytes of their keys.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use keel_storage::Client;

use super::tape::{BLOCK_BYTES, length};
use super::{Budget, Tape, TapeReader};
use crate::error::Result;

const LEAST_FAN_IN: usize = 4;
/// A sort for the first few records gathers at least this many more before it drops the excess.
const LEAST_EXCESS: usize = 256;

pub struct Sorter {
    budget: Budget,
    batch: Batch,
    /// Sorted runs, oldest first, and the tape that holds them.
    runs: Vec<Range<u64>>,
    tape: Option<Tape>,
    wanted: usize,
    /// Records with this key or a greater one are past the `wanted` first.
    cutoff: Option<Vec<u8>>,
}

#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
}

#[derive(Clone, Copy)]
struct Entry {
    /// The key's first bytes, which settle most comparisons without a look at the rest.
    prefix: u64,
    start: usize,
    key_bytes: u32,
    payload_bytes: u32,
}

impl Entry {
    fn record(self, bytes: &[u8]) -> (&[u8], &[u8]) {
        let (key, rest) = bytes[self.start..].split_at(self.key_bytes as usize);
        (key, &rest[..self.payload_bytes as usize])
    }
}

impl Batch {
    fn push(&mut self, key: &[u8], payload: &[u8]) -> Result<()> {
        let mut prefix = [0; 8];
        let shared = key.len().min(prefix.len());
        prefix[..shared].copy_from_slice(&key[..shared]);
        let (prefix, start) = (u64::from_be_bytes(prefix), self.bytes.len());
        self.entries.push(Entry { prefix, start, key_bytes: length(key)?, payload_bytes: length(payload)? });
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(payload);
        Ok(())
    }

    fn sort(&mut self) {
        let bytes = &self.bytes;
        self.entries.sort_unstable_by(|a, b| {
            a.prefix
                .cmp(&b.prefix)
                .then_with(|| a.record(bytes).0.cmp(b.record(bytes).0))
                .then(a.start.cmp(&b.start))
        });
    }
}

impl Sorter {
    pub fn new(budget: &Budget) -> Sorter {
        Sorter::for_first(budget, usize::MAX)
    }

    /// What follows the first `wanted` records may be missing.
    pub(crate) fn for_first(budget: &Budget, wanted: usize) -> Sorter {
        Sorter {
            budget: budget.clone(),
            batch: Batch::default(),
            runs: Vec::new(),
            tape: None,
            wanted,
            cutoff: None,
        }
    }

    /// False if a record with this key need not be pushed.
    pub(crate) fn wants(&self, key: &[u8]) -> bool {
        self.cutoff.as_deref().is_none_or(|cutoff| key < cutoff)
    }

    pub fn push(&mut self, key: &[u8], payload: &[u8]) -> Result<()> {
        self.batch.push(key, payload)?;
        if self.batch.entries.len().saturating_sub(self.wanted) > self.wanted.max(LEAST_EXCESS) {
            self.drop_excess()?;
        }
        if self.batch.bytes.len() + size_of_val(&self.batch.entries[..]) > self.budget.bytes {
            self.write_run()?;
        }
        Ok(())
    }

    fn drop_excess(&mut self) -> Result<()> {
        let mut all = std::mem::take(&mut self.batch);
        all.sort();
        self.cutoff = Some(all.entries[self.wanted.saturating_sub(1)].record(&all.bytes).0.to_vec());
        all.entries[..self.wanted]
            .iter()
            .map(|entry| entry.record(&all.bytes))
            .try_for_each(|(key, payload)| self.batch.push(key, payload))
    }

    fn write_run(&mut self) -> Result<()> {
        self.batch.sort();
        let tape = self.tape.get_or_insert_with(|| Tape::on_disk(&self.budget.directory));
        let start = tape.end();
        for entry in self.batch.entries.drain(..).take(self.wanted) {
            let (key, payload) = entry.record(&self.batch.bytes);
            tape.push(key, payload)?;
        }
        self.batch.bytes.clear();
        self.runs.push(start..tape.end());
        Ok(())
    }

    /// `client` can interrupt the merging.
    pub fn finish(mut self, client: &Client) -> Result<Sorted> {
        if self.tape.is_some() {
            self.write_run()?;
        }
        let Some(mut tape) = self.tape else {
            self.batch.sort();
            return Ok(Sorted(Source::Memory { batch: self.batch, position: 0 }));
        };
        drop(self.batch);
        let fan_in = (self.budget.bytes / BLOCK_BYTES).max(LEAST_FAN_IN);
        while self.runs.len() > fan_in {
            let mut merged = Tape::on_disk(&self.budget.directory);
            let merge_group = |group: &[Range<u64>]| {
                let (mut merge, start) = (Merge::new(&tape, group)?, merged.end());
                while let Some((key, payload)) = merge.next()? {
                    client.check()?;
                    merged.push(key, payload)?;
                }
                Ok(start..merged.end())
            };
            self.runs = self.runs.chunks(fan_in).map(merge_group).collect::<Result<_>>()?;
            tape = merged;
        }
        Ok(Sorted(Source::Runs(Merge::new(&tape, &self.runs)?)))
    }
}

pub struct Sorted(Source);

enum Source {
    Memory { batch: Batch, position: usize },
    Runs(Merge),
}

impl Sorted {
    /// The next key and payload.
    pub fn next(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        match &mut self.0 {
            Source::Memory { batch, position } => {
                *position += 1;
                Ok(batch.entries.get(*position - 1).map(|entry| entry.record(&batch.bytes)))
            }
            Source::Runs(merge) => merge.next(),
        }
    }
}

struct Merge {
    heads: BinaryHeap<Head>,
    started: bool,
}

/// A run at its next record. The heap's greatest is the least key, of the oldest run.
struct Head {
    reader: Box<TapeReader>,
    run: usize,
}

impl Merge {
    fn new(tape: &Tape, runs: &[Range<u64>]) -> Result<Merge> {
        let mut heads = BinaryHeap::new();
        for (run, range) in runs.iter().enumerate() {
            let mut reader = Box::new(tape.read(range.clone()));
            if reader.advance()? {
                heads.push(Head { reader, run });
            }
        }
        Ok(Merge { heads, started: false })
    }

    fn next(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        if std::mem::replace(&mut self.started, true)
            && let Some(mut head) = self.heads.peek_mut()
            && !head.reader.advance()?
        {
            PeekMut::pop(head);
        }
        Ok(self.heads.peek().map(|head| (head.reader.key(), head.reader.payload())))
    }
}

impl Ord for Head {
    fn cmp(&self, other: &Head) -> Ordering {
        (other.reader.key(), other.run).cmp(&(self.reader.key(), self.run))
    }
}

impl PartialOrd for Head {
    fn partial_cmp(&self, other: &Head) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Head {
    fn eq(&self, other: &Head) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Head {}

#[cfg(test)]
mod tests {
    use super::*;

    fn sorted(records: &[(Vec<u8>, Vec<u8>)], bytes: usize, wanted: usize) -> Vec<(Vec<u8>, Vec<u8>)> {
        let mut sorter = Sorter::for_first(&Budget { bytes, directory: std::env::temp_dir().into() }, wanted);
        for (key, payload) in records {
            if sorter.wants(key) {
                sorter.push(key, payload).unwrap();
            }
        }
        let mut sorted = sorter.finish(&Client::new(1, "test", "test")).unwrap();
        std::iter::from_fn(|| sorted.next().unwrap().map(|(key, payload)| (key.to_vec(), payload.to_vec())))
            .take(wanted)
            .collect()
    }

    #[test]
    fn any_budget_and_any_limit_give_the_stable_order() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut record = |number: u32| {
            let key = (0..random.usize(..11)).map(|_| random.u8(..2)).collect();
            let copies = if number.is_multiple_of(1000) { BLOCK_BYTES } else { 1 };
            (key, number.to_le_bytes().repeat(copies))
        };
        let records: Vec<(Vec<u8>, Vec<u8>)> = (0..5000).map(&mut record).collect();
        let mut expected = records.clone();
        expected.sort_by(|a, b| a.0.cmp(&b.0));
        for bytes in [1000, 100_000, 10_000_000] {
            for wanted in [0, 1, 300, usize::MAX] {
                assert!(
                    sorted(&records, bytes, wanted) == expected[..wanted.min(5000)],
                    "{bytes} bytes, {wanted} wanted"
                );
            }
        }
    }

    #[test]
    fn an_unusable_directory_is_an_error() {
        let mut sorter =
            Sorter::new(&Budget { bytes: 10, directory: std::path::Path::new("/dev/null/tmp").into() });
        let error = sorter.push(&[1; BLOCK_BYTES], &[]).unwrap_err();
        assert!(error.message.starts_with("could not write a temporary file in /dev/null/tmp"), "{error}");
    }
}
