//! The registers of a run, and the helpers that all operators share.

use super::subquery::SubqueryState;
use super::{Environment, Spool, missing_parameter};
use crate::bind::logical::Limit;
use crate::error::{Error, Result};
use crate::expr::{Expr, Slot};
use crate::plan::Program;
use crate::value::Value;

const ROWS_BETWEEN_CHECKS: u32 = 64;
/// A buffer that one large row made larger than this is not kept for the next run.
const KEPT_BUFFER_BYTES: usize = 16 << 10;

pub(super) struct Frame {
    pub slots: Vec<Value>,
    pub parameters: Vec<Value>,
    pub once: Vec<Option<Value>>,
    /// The values of the enclosing `Kind::With` expressions.
    pub subjects: Vec<Value>,
    pub subqueries: Vec<SubqueryState>,
    /// Each WITH query's rows, after the outer values that they were computed for.
    pub shared: Vec<Option<(Vec<u8>, Spool)>>,
    pub target: StoredRow,
    ticks: u32,
}

#[derive(Default)]
pub(super) struct StoredRow {
    pub key: Vec<u8>,
    pub row: Vec<u8>,
}

impl Frame {
    pub fn new(program: &Program) -> Frame {
        Frame {
            slots: vec![Value::Null; program.slot_count],
            parameters: Vec::new(),
            once: vec![None; program.once_count],
            subjects: Vec::new(),
            subqueries: program.subqueries.iter().map(|_| SubqueryState::default()).collect(),
            shared: program.shared.iter().map(|_| None).collect(),
            target: StoredRow::default(),
            ticks: 0,
        }
    }

    /// Takes the bytes of `row`, and leaves a spare buffer in their place.
    pub fn set_target(&mut self, key: &[u8], row: &mut Vec<u8>) {
        key.clone_into(&mut self.target.key);
        std::mem::swap(&mut self.target.row, row);
    }

    pub fn clear(&mut self) {
        self.slots.fill(Value::Null);
        self.parameters.clear();
        self.once.fill(None);
        self.subjects.clear();
        self.subqueries.iter_mut().for_each(SubqueryState::clear);
        self.shared.fill_with(|| None);
        release(&mut self.target.row);
    }
}

pub(super) fn release(buffer: &mut Vec<u8>) {
    if buffer.capacity() > KEPT_BUFFER_BYTES {
        *buffer = Vec::new();
    }
}

pub(super) struct Run<'a> {
    pub program: &'a Program,
    pub frame: &'a mut Frame,
    pub environment: &'a mut dyn Environment,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(
        program: &'a Program,
        frame: &'a mut Frame,
        environment: &'a mut dyn Environment,
    ) -> Result<Run<'a>> {
        if frame.parameters.len() < program.parameters().len() {
            return Err(missing_parameter(frame.parameters.len()));
        }
        Ok(Run { program, frame, environment })
    }

    /// Call for each row that does not come straight from storage: notices a cancel or a timeout.
    #[inline]
    pub fn tick(&mut self) -> Result<()> {
        self.frame.ticks = self.frame.ticks.wrapping_add(1);
        if self.frame.ticks.is_multiple_of(ROWS_BETWEEN_CHECKS) {
            self.environment.transaction().client().check()?;
        }
        Ok(())
    }

    pub fn set_null(&mut self, slots: &[Slot]) {
        slots.iter().for_each(|slot| self.frame.slots[*slot] = Value::Null);
    }

    /// Replaces `bytes` with the slots' values, for `restore`.
    pub fn save(&self, slots: &[Slot], bytes: &mut Vec<u8>) {
        bytes.clear();
        slots.iter().for_each(|slot| self.frame.slots[*slot].encode_spill(bytes));
    }

    pub fn restore(&mut self, slots: impl IntoIterator<Item = Slot>, mut bytes: &[u8]) -> Result<()> {
        for slot in slots {
            self.frame.slots[slot] = Value::decode_spill(&mut bytes)?;
        }
        Ok(())
    }

    /// Replaces `key` with bytes that are the same exactly for equal values, NULLs being equal.
    pub fn group_key(&self, slots: impl IntoIterator<Item = Slot>, key: &mut Vec<u8>) {
        key.clear();
        slots.into_iter().for_each(|slot| self.frame.slots[slot].encode_key(false, false, key));
    }

    /// The same for expressions. False if one is NULL, which no equality holds for.
    pub fn join_key(&mut self, exprs: &[Expr], key: &mut Vec<u8>) -> Result<bool> {
        key.clear();
        for expr in exprs {
            match self.evaluate(expr)? {
                Value::Null => return Ok(false),
                value => value.encode_key(false, false, key),
            }
        }
        Ok(true)
    }

    pub fn fill(&mut self, first: Slot, exprs: &[Expr]) -> Result<()> {
        for (slot, expr) in (first..).zip(exprs) {
            self.frame.slots[slot] = self.evaluate(expr)?;
        }
        Ok(())
    }

    /// The rows to skip, and the rows to return after them.
    pub fn window(&mut self, limit: &Limit) -> Result<(u64, u64)> {
        let mut count = |expr: &Option<Expr>, code, clause| {
            let value =
                expr.as_ref().map(|expr| self.evaluate(expr)).transpose()?.and_then(|value| value.as_int());
            value
                .map(u64::try_from)
                .transpose()
                .map_err(|_| Error::new(code, format!("{clause} must not be negative")))
        };
        Ok((
            count(&limit.offset, "2201X", "OFFSET")?.unwrap_or(0),
            count(&limit.count, "2201W", "LIMIT")?.unwrap_or(u64::MAX),
        ))
    }
}
