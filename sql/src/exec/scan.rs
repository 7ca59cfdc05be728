//! Reads a table, directly or through an index.

use std::ops::Bound;
use std::sync::Arc;

use keel_storage::{Cursor, Locked, MAX_KEY_BYTES, View};

use super::key_ranges::{Span, Spans};
use super::lock::{key_value, lock_row};
use super::operator::Operator;
use super::run::{Run, release};
use crate::catalog::Index;
use crate::error::{Error, Result};
use crate::plan::physical::Scan;

pub(super) struct Scanner {
    scan: Arc<Scan>,
    started: bool,
    spans: Spans,
    cursor: Option<Cursor>,
    /// What was found under one exact key.
    entry: Vec<u8>,
    /// The table's row for an index entry.
    row: Vec<u8>,
}

impl Scanner {
    pub fn new(scan: Arc<Scan>) -> Scanner {
        Scanner {
            scan,
            started: false,
            spans: Spans::default(),
            cursor: None,
            entry: Vec::new(),
            row: Vec::new(),
        }
    }

    fn read_exact(&mut self, key: &[u8], run: &mut Run) -> Result<bool> {
        let scan = &*self.scan;
        if key.len() > MAX_KEY_BYTES {
            return Ok(false);
        }
        let found = match &scan.lock {
            Some(lock) => {
                matches!(lock_row(lock, key, &mut self.entry, run)?, Locked::Current | Locked::Changed)
            }
            None => run.environment.transaction().get(
                scan.path.tree(&scan.source).0,
                key,
                View::Statement,
                &mut self.entry,
            )?,
        };
        let accepted = found && accept(scan, key, &self.entry, &mut self.row, run)?;
        if accepted && scan.lock.as_ref().is_some_and(|lock| lock.target) {
            run.frame.set_target(key, &mut self.entry);
        }
        Ok(accepted)
    }

    fn open(&self, span: &Span, run: &mut Run) -> Result<Cursor> {
        let Scan { source, path, .. } = &*self.scan;
        let low = if span.low.is_empty() { Bound::Unbounded } else { Bound::Included(&span.low[..]) };
        let high = span.high.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        Ok(run.environment.transaction().scan(
            path.tree(source).0,
            low,
            high,
            path.direction,
            View::Statement,
        )?)
    }
}

impl Operator for Scanner {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        if !std::mem::replace(&mut self.started, true) {
            self.spans.compute(&self.scan, run)?;
        }
        loop {
            if let Some(cursor) = &mut self.cursor {
                while let Some((key, entry)) = cursor.next(run.environment.transaction())? {
                    if accept(&self.scan, key, entry, &mut self.row, run)? {
                        return Ok(true);
                    }
                }
                self.cursor = None;
            }
            let Some(span) = self.spans.pending.pop() else { return Ok(false) };
            run.tick()?;
            if !span.exact {
                self.cursor = Some(self.open(&span, run)?);
            } else if self.read_exact(&span.low, run)? {
                return Ok(true);
            }
        }
    }

    fn reset(&mut self) {
        const KEPT_SPANS: usize = 64;
        self.started = false;
        self.cursor = None;
        self.spans.pending.clear();
        self.spans.pending.shrink_to(KEPT_SPANS);
        release(&mut self.entry);
        release(&mut self.row);
    }
}

/// Fills the table's slots from an entry of the scanned tree. False if the filters reject it.
#[inline]
fn accept(scan: &Scan, key: &[u8], entry: &[u8], buffer: &mut Vec<u8>, run: &mut Run) -> Result<bool> {
    let (source, table) = (&scan.source, &*scan.source.table);
    let (key, row) = match scan.path.index {
        None => (key, entry),
        Some(_) if scan.early.is_empty() && scan.late.is_empty() => (Index::table_key(key, entry), &[][..]),
        Some(_) => {
            let key = Index::table_key(key, entry);
            if !run.environment.transaction().get(table.tree(), key, View::Statement, buffer)? {
                return Err(dangling_entry(scan));
            }
            (key, &buffer[..])
        }
    };
    if scan.needs_key {
        run.frame.slots[source.key()] = key_value(table, key);
    }
    if !scan.early.is_empty() {
        table.decode(
            run.environment.transaction(),
            row,
            &scan.early,
            &mut run.frame.slots[source.columns()],
        )?;
    }
    if !run.passes(&scan.filters)? {
        return Ok(false);
    }
    if !scan.late.is_empty() {
        table.decode(
            run.environment.transaction(),
            row,
            &scan.late,
            &mut run.frame.slots[source.columns()],
        )?;
    }
    Ok(true)
}

#[cold]
fn dangling_entry(scan: &Scan) -> Error {
    let (index, table) =
        (scan.path.index(&scan.source).map_or("", |index| &index.name), &scan.source.table.name);
    Error::damaged(format!("index \"{index}\" has an entry for a row that table \"{table}\" lacks"))
        .with_hint("Run `keel check`, then drop the index and create it again.")
}
