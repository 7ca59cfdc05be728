//! Operators that hold no more than the current row.

use std::sync::Arc;

use super::operator::{Input, Operator};
use super::run::Run;
use crate::bind::logical::{JoinKind, Limit};
use crate::error::Result;
use crate::expr::{Assignment, Expr, Slot};
use crate::value::Value;

pub(super) struct Filter {
    pub input: Input,
    pub conditions: Arc<[Expr]>,
}

impl Operator for Filter {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        while self.input.next(run)? {
            if run.passes(&self.conditions)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn reset(&mut self) {
        self.input.reset();
    }
}

pub(super) struct Project {
    pub input: Input,
    pub assignments: Arc<[Assignment]>,
}

impl Operator for Project {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        if !self.input.next(run)? {
            return Ok(false);
        }
        for Assignment { slot, value } in &*self.assignments {
            run.frame.slots[*slot] = run.evaluate(value)?;
        }
        Ok(true)
    }

    fn reset(&mut self) {
        self.input.reset();
    }
}

pub(super) struct NestedLoop {
    outer: Input,
    inner: Input,
    kind: JoinKind,
    inner_slots: Arc<[Slot]>,
    /// The current outer row has matched, and may again.
    matching: bool,
}

impl NestedLoop {
    pub fn new(outer: Input, inner: Input, kind: JoinKind, inner_slots: Arc<[Slot]>) -> NestedLoop {
        NestedLoop { outer, inner, kind, inner_slots, matching: false }
    }
}

impl Operator for NestedLoop {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        if self.matching && self.inner.next(run)? {
            return Ok(true);
        }
        self.matching = false;
        while self.outer.next(run)? {
            self.inner.reset();
            match (self.kind, self.inner.next(run)?) {
                (JoinKind::Inner | JoinKind::Left, true) => self.matching = true,
                (JoinKind::Left, false) => run.set_null(&self.inner_slots),
                (JoinKind::Semi, true) | (JoinKind::Anti, false) => {}
                _ => continue,
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn reset(&mut self) {
        self.outer.reset();
        self.inner.reset();
        self.matching = false;
    }
}

/// The values of some slots in the previous row.
#[derive(Default)]
struct Previous(Option<Vec<Value>>);

impl Previous {
    /// Whether the current row has the same, and keeps the current row's.
    fn repeats(&mut self, slots: &[Slot], run: &Run) -> bool {
        let current = slots.iter().map(|slot| &run.frame.slots[*slot]);
        let same = self.0.as_ref().is_some_and(|previous| previous.iter().eq(current.clone()));
        if !same {
            self.0 = Some(current.cloned().collect());
        }
        same
    }
}

pub(super) struct Unique {
    input: Input,
    keys: Arc<[Slot]>,
    previous: Previous,
}

impl Unique {
    pub fn new(input: Input, keys: Arc<[Slot]>) -> Unique {
        Unique { input, keys, previous: Previous::default() }
    }
}

impl Operator for Unique {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        while self.input.next(run)? {
            if !self.previous.repeats(&self.keys, run) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn reset(&mut self) {
        self.input.reset();
        self.previous.0 = None;
    }
}

pub(super) struct Limiter {
    input: Input,
    limit: Arc<Limit>,
    /// None before the first row.
    remaining: Option<u64>,
    /// The last row within the count, as long as ties may follow it.
    last: Previous,
}

impl Limiter {
    pub fn new(input: Input, limit: Arc<Limit>) -> Limiter {
        Limiter { input, limit, remaining: None, last: Previous::default() }
    }

    fn start(&mut self, run: &mut Run) -> Result<u64> {
        let (skipped, returned) = run.window(&self.limit)?;
        for _ in 0..skipped {
            if returned == 0 || !self.input.next(run)? {
                break;
            }
        }
        Ok(returned)
    }
}

impl Operator for Limiter {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        let remaining = match self.remaining {
            Some(remaining) => remaining,
            None => self.start(run)?,
        };
        self.remaining = Some(remaining.saturating_sub(1));
        if remaining == 0 && self.last.0.is_none() || !self.input.next(run)? {
            return Ok(false);
        }
        if remaining <= 1
            && !self.limit.ties.is_empty()
            && !self.last.repeats(&self.limit.ties, run)
            && remaining == 0
        {
            self.last.0 = None;
            return Ok(false);
        }
        Ok(true)
    }

    fn reset(&mut self) {
        self.input.reset();
        self.remaining = None;
        self.last.0 = None;
    }
}
