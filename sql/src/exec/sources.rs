//! Rows from elsewhere than tables: VALUES, system views, WITH queries and functions.

use std::ops::Range;
use std::sync::Arc;

use super::operator::{Input, Operator, instantiate};
use super::run::Run;
use super::{Spool, SpoolReader, VirtualRows};
use crate::error::Result;
use crate::expr::{Expr, SetCall, Slot};
use crate::function::Series;
use crate::plan::physical::VirtualScan;
use crate::value::Value;

pub(super) struct Values {
    rows: Arc<[Vec<Expr>]>,
    first: Slot,
    position: usize,
}

impl Values {
    pub fn new(rows: Arc<[Vec<Expr>]>, first: Slot) -> Values {
        Values { rows, first, position: 0 }
    }

    pub fn unit() -> Values {
        Values::new(Arc::new([Vec::new()]), 0)
    }
}

impl Operator for Values {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        let Some(row) = self.rows.get(self.position) else { return Ok(false) };
        self.position += 1;
        run.tick()?;
        run.fill(self.first, row).map(|()| true)
    }

    fn reset(&mut self) {
        self.position = 0;
    }
}

pub(super) struct VirtualScanner {
    scan: Arc<VirtualScan>,
    rows: Option<VirtualRows>,
}

impl VirtualScanner {
    pub fn new(scan: Arc<VirtualScan>) -> VirtualScanner {
        VirtualScanner { scan, rows: None }
    }
}

impl Operator for VirtualScanner {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        let rows = match &mut self.rows {
            Some(rows) => rows,
            None => self.rows.insert(Box::new(run.environment.scan(&self.scan.table)?.fuse())),
        };
        run.tick()?;
        let Some(row) = rows.next().transpose()? else { return Ok(false) };
        let slots = &mut run.frame.slots[self.scan.first..][..self.scan.table.columns.len()];
        slots.iter_mut().zip(row).for_each(|(slot, value)| *slot = value);
        Ok(true)
    }

    fn reset(&mut self) {
        self.rows = None;
    }
}

/// Reads a WITH query, which its first reader computes for all.
pub(super) struct SharedRows {
    id: usize,
    slots: Range<Slot>,
    outer: Arc<[Slot]>,
    reader: Option<SpoolReader>,
    row: Vec<Value>,
}

impl SharedRows {
    pub fn new(id: usize, slots: Range<Slot>, outer: Arc<[Slot]>) -> SharedRows {
        SharedRows { id, slots, outer, reader: None, row: Vec::new() }
    }

    fn open(&self, run: &mut Run) -> Result<SpoolReader> {
        let mut outer_values = Vec::new();
        run.save(&self.outer, &mut outer_values);
        if let Some((computed_for, spool)) = &run.frame.shared[self.id]
            && *computed_for == outer_values
        {
            return spool.reader();
        }
        let (_, routine) =
            run.program.shared[self.id].as_ref().expect("a WITH query that is read has been planned");
        let (mut rows, mut spool) = (instantiate(&routine.plan), Spool::new(run.environment.budget()));
        while rows.next(run)? {
            spool.push(&run.evaluate_all(&routine.columns)?)?;
        }
        run.frame.shared[self.id].insert((outer_values, spool)).1.reader()
    }
}

impl Operator for SharedRows {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        let reader = match &mut self.reader {
            Some(reader) => reader,
            None => self.reader.insert(self.open(run)?),
        };
        run.tick()?;
        let found = reader.next(&mut self.row)?;
        self.slots.clone().zip(self.row.drain(..)).for_each(|(slot, value)| run.frame.slots[slot] = value);
        Ok(found)
    }

    fn reset(&mut self) {
        self.reader = None;
    }
}

/// Runs functions that return rows side by side, padding the shorter with NULLs.
pub(super) struct Expand {
    input: Input,
    calls: Arc<[SetCall]>,
    ordinal: Option<Slot>,
    /// For the input's current row. Empty before the first.
    series: Vec<std::iter::Fuse<Series>>,
    count: i64,
}

impl Expand {
    pub fn new(input: Input, calls: Arc<[SetCall]>, ordinal: Option<Slot>) -> Expand {
        Expand { input, calls, ordinal, series: Vec::new(), count: 0 }
    }
}

impl Operator for Expand {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        loop {
            run.tick()?;
            let mut any = false;
            for (series, call) in self.series.iter_mut().zip(&*self.calls) {
                let value = series.next().transpose()?;
                any |= value.is_some();
                run.frame.slots[call.slot] = value.unwrap_or_default();
            }
            if any {
                self.count += 1;
                self.ordinal.inspect(|slot| run.frame.slots[*slot] = Value::Int(self.count));
                return Ok(true);
            }
            self.series.clear();
            self.count = 0;
            if !self.input.next(run)? {
                return Ok(false);
            }
            for call in &*self.calls {
                let arguments = run.evaluate_all(&call.arguments)?;
                let series: Series = match arguments.iter().any(Value::is_null) {
                    true => Box::new(std::iter::empty()),
                    false => (call.function.call)(&arguments, run.environment.context())?,
                };
                self.series.push(series.fuse());
            }
        }
    }

    fn reset(&mut self) {
        self.input.reset();
        self.series.clear();
    }
}
