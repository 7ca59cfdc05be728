//! Remembers which transactions aborted. Any other that has ended, committed.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::ids::TxnId;

/// Past this many runs of aborted ids, the oldest are forgotten.
const KEPT_RUNS: usize = 50_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TxnStatus {
    InProgress,
    Committed,
    Aborted,
    /// Too old to tell.
    Forgotten,
    /// Not yet given out.
    Future,
}

/// Stored as a list: `forgotten_below`, then each run's distance from the one before and its length.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<u64>", into = "Vec<u64>")]
pub struct Outcomes {
    forgotten_below: u64,
    aborted: BTreeMap<u64, u64>,
}

impl Outcomes {
    pub fn abort(&mut self, txn: TxnId) {
        self.abort_all(txn.0..txn.0 + 1);
    }

    pub fn abort_all(&mut self, ids: Range<u64>) {
        if ids.is_empty() || ids.start < self.forgotten_below {
            return;
        }
        let end = self.aborted.remove(&ids.end).unwrap_or(ids.end);
        match self.aborted.range_mut(..ids.start).next_back() {
            Some((_, before)) if *before == ids.start => *before = end,
            _ => drop(self.aborted.insert(ids.start, end)),
        }
        if self.aborted.len() > KEPT_RUNS {
            self.forgotten_below = self.aborted.pop_first().map_or(0, |(_, end)| end);
        }
    }

    /// Of a transaction that has ended.
    pub fn status(&self, txn: TxnId) -> TxnStatus {
        match self.aborted.range(..=txn.0).next_back() {
            _ if txn.0 < self.forgotten_below.max(1) => TxnStatus::Forgotten,
            Some((_, end)) if txn.0 < *end => TxnStatus::Aborted,
            _ => TxnStatus::Committed,
        }
    }
}

impl From<Outcomes> for Vec<u64> {
    fn from(outcomes: Outcomes) -> Vec<u64> {
        let (mut numbers, mut last) = (vec![outcomes.forgotten_below], 0);
        for (start, end) in outcomes.aborted {
            numbers.extend([start - last, end - start]);
            last = end;
        }
        numbers
    }
}

impl From<Vec<u64>> for Outcomes {
    fn from(numbers: Vec<u64>) -> Outcomes {
        let Some((&forgotten_below, runs)) = numbers.split_first() else { return Outcomes::default() };
        let runs = runs.as_chunks().0.iter().scan(0u64, |last, [distance, length]| {
            let start = last.saturating_add(*distance);
            *last = start.saturating_add(*length);
            Some((start, *last))
        });
        Outcomes { forgotten_below, aborted: runs.collect() }
    }
}
