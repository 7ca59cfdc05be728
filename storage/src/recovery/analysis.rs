//! Analysis: one pass over the log that finds its end, the open transactions and the pages that need redo.

use std::sync::atomic::{AtomicU64, Ordering};

use rustc_hash::FxHashMap;

use super::restart::{Condition, RestartPoint};
use crate::error::{Error, Result};
use crate::ids::{Lsn, PageId, TxnId};
use crate::log::{FORMAT_VERSION, Log, Moment, Record, Subject, damaged_at};
use crate::txn::{Prepared, SavedTable, SavedTxn};

const CHUNK_BYTES: usize = 256 << 10;
/// Log that only undo will read is verified before the database opens, up to this much of it.
const MAX_VERIFIED_UNDO_BYTES: u64 = 256 << 20;

/// How far analysis is, for whoever waits.
#[derive(Debug, Default)]
pub struct Progress {
    pub done_bytes: AtomicU64,
    /// A lower bound, which rises as the pass finds more.
    pub total_bytes: AtomicU64,
}

/// What the log has said so far.
pub struct Analysis {
    /// Transactions are followed from here on.
    from: Lsn,
    pub transactions: SavedTable,
    pub purged: Lsn,
    pub last_time: i64,
    /// The most that a seal says was durable.
    pub sealed: Lsn,
    pub records: u64,
}

/// What the pass over the local log found.
pub struct Survey {
    pub from: Lsn,
    pub end: Lsn,
    pub torn_bytes: u64,
    /// Each page changed since the redo point, with its latest record.
    pub pages: FxHashMap<PageId, Lsn>,
}

impl Analysis {
    pub fn new(point: &RestartPoint) -> Analysis {
        Analysis {
            from: point.lsn,
            transactions: point.transactions.clone(),
            purged: point.purged,
            last_time: point.time,
            sealed: point.durable,
            records: 0,
        }
    }

    /// `written` is how far the journal says the log was durable.
    pub fn survey(
        &mut self,
        log: &Log,
        point: &RestartPoint,
        written: Lsn,
        progress: &Progress,
    ) -> Result<Survey> {
        let start = point.redo.min(point.durable);
        let losers = point.transactions.open.iter().filter(|txn| txn.prepared.is_none()).map(|txn| txn.first);
        let from = losers.filter(|first| first.0 + MAX_VERIFIED_UNDO_BYTES >= start.0).fold(start, Lsn::min);
        let (mut end, mut pages, mut known) = (from, FxHashMap::default(), point.durable.max(written));
        while let Some(chunk) = log.segments().read(end, Lsn::MAX, CHUNK_BYTES)? {
            for frame in
                chunk.frames().take_while(|_| chunk.next > point.redo).filter(|frame| frame.lsn >= point.redo)
            {
                let record = frame.record()?;
                for page in record.pages() {
                    pages.insert(page, frame.lsn);
                }
                self.observe(frame.lsn, &record)?;
            }
            end = chunk.next;
            progress.done_bytes.store(end.0 - from.0, Ordering::Relaxed);
            progress.total_bytes.store(known.max(end).0 - from.0, Ordering::Relaxed);
        }
        let mut torn_bytes = 0;
        // Received log carries the seals of the database that wrote it, which say nothing about this copy.
        if point.condition == Condition::Running
            || point.condition == Condition::Clean && end != point.durable
        {
            let beyond = log.segments().look_beyond(end)?;
            (known, torn_bytes) = (known.max(beyond.vouched), beyond.torn_bytes);
        }
        if end < known {
            return Err(Error::damaged(
                format!("the log is damaged at {end}: it is known to have been durable up to {known}"),
                damaged_at(end).hint().unwrap_or_default(),
            ));
        }
        Ok(Survey { from, end, torn_bytes, pages })
    }

    #[inline]
    fn open(&mut self, txn: TxnId, lsn: Lsn) -> Result<usize> {
        self.transactions.open.binary_search_by_key(&txn, |open| open.txn).map_err(|_| damaged_at(lsn))
    }

    #[inline]
    pub fn observe(&mut self, lsn: Lsn, record: &Record<'_>) -> Result<()> {
        self.records += 1;
        if lsn < self.from {
            return Ok(());
        }
        self.last_time = record.time().map_or(self.last_time, |time| time.max(self.last_time));
        match (record, record.txn()) {
            (Record::Begin { .. }, Some(txn)) if txn >= self.transactions.next_txn => {
                let descriptions = Default::default();
                self.transactions.open.push(SavedTxn {
                    txn,
                    first: lsn,
                    last: lsn,
                    rows: 0,
                    descriptions,
                    prepared: None,
                });
                self.transactions.next_txn = TxnId(txn.0.saturating_add(1));
            }
            (_, Some(txn)) => {
                let index = self.open(txn, lsn)?;
                self.follow(index, lsn, record);
            }
            (Record::Seal { durable }, _) => self.sealed = self.sealed.max(*durable),
            (Record::Moment { moment: Moment::Checkpoint { purged }, .. }, _) => {
                self.purged = self.purged.max(*purged)
            }
            (Record::Moment { moment: Moment::Start { next_txn, .. }, .. }, _) => self.skip_ids(*next_txn),
            (Record::Segment { format_version }, _) if *format_version > FORMAT_VERSION => {
                let message = format!(
                    "the log at {lsn} has format version {format_version}, which is newer than this Keel"
                );
                return Err(Error::refused(message, "Use a newer Keel."));
            }
            _ => {}
        }
        Ok(())
    }

    /// Ids up to `next_txn` may have been given out, but left no trace.
    pub fn skip_ids(&mut self, next_txn: TxnId) {
        self.transactions.outcomes.abort_all(self.transactions.next_txn.0..next_txn.0);
        self.transactions.next_txn = self.transactions.next_txn.max(next_txn);
    }

    #[inline]
    fn follow(&mut self, index: usize, lsn: Lsn, record: &Record<'_>) {
        let table = &mut self.transactions;
        let open = &mut table.open[index];
        open.last = lsn;
        match *record {
            Record::Change(ref change) => {
                open.rows += u64::from(change.subject == Subject::TableRow);
                if !open.descriptions.iter().rev().take(32).any(|known| *known == change.description) {
                    open.descriptions.push(change.description);
                }
            }
            Record::Compensation { undo_next, table_row, .. } => {
                (open.last, open.prepared) = (undo_next, None);
                open.rows = open.rows.saturating_sub(table_row.into());
            }
            Record::Prepare { time, gid, .. } => open.prepared = Some(Prepared { gid: gid.into(), time }),
            Record::Commit { txn, time } => {
                table.open.remove(index);
                table.last_commit = Some((txn, time));
            }
            Record::Abort { txn } => {
                table.open.remove(index);
                table.outcomes.abort(txn);
            }
            _ => {}
        }
    }
}
