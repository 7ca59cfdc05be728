//! UNION ALL, and by sorting it, INTERSECT and EXCEPT.

use std::sync::Arc;

use super::Sorter;
use super::operator::{Input, Operator};
use super::run::Run;
use super::sort::SortedGroups;
use crate::bind::logical::SetOperator;
use crate::error::Result;
use crate::plan::physical::Combination;

pub(super) struct Append {
    inputs: Vec<Input>,
    combination: Arc<Combination>,
    current: usize,
}

impl Append {
    pub fn new(inputs: Vec<Input>, combination: Arc<Combination>) -> Append {
        Append { inputs, combination, current: 0 }
    }
}

impl Operator for Append {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        while let Some(input) = self.inputs.get_mut(self.current) {
            if input.next(run)? {
                return run
                    .fill(self.combination.slots.start, &self.combination.columns[self.current])
                    .map(|()| true);
            }
            input.reset();
            self.current += 1;
        }
        Ok(false)
    }

    fn reset(&mut self) {
        self.inputs.iter_mut().for_each(|input| input.reset());
        self.current = 0;
    }
}

pub(super) struct SetOperation {
    both: Append,
    groups: Option<SortedGroups>,
    /// A row of the left input, and how often it is still to be returned.
    row: Vec<u8>,
    copies: u64,
}

/// The last byte of a payload says which input it came from.
const LEFT: u8 = 0;
const RIGHT: u8 = 1;

impl SetOperation {
    pub fn new(both: Append) -> SetOperation {
        SetOperation { both, groups: None, row: Vec::new(), copies: 0 }
    }

    fn sort(&mut self, run: &mut Run) -> Result<SortedGroups> {
        let slots: Vec<_> = self.both.combination.slots.clone().collect();
        let (mut sorter, mut key, mut payload) =
            (Sorter::new(run.environment.budget()), Vec::new(), Vec::new());
        while self.both.next(run)? {
            let is_left = self.both.current == 0;
            run.group_key(slots.iter().copied(), &mut key);
            run.save(if is_left { &slots } else { &[] }, &mut payload);
            payload.push(if is_left { LEFT } else { RIGHT });
            sorter.push(&key, &payload)?;
        }
        SortedGroups::new(sorter, run)
    }
}

impl Operator for SetOperation {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        if self.groups.is_none() {
            self.groups = Some(self.sort(run)?);
        }
        while self.copies == 0
            && let Some(groups) = &mut self.groups
        {
            let (mut left, mut right): (u64, u64) = (0, 0);
            let count = |_: &mut Run, payload: &[u8]| {
                *if payload.last() == Some(&LEFT) { &mut left } else { &mut right } += 1;
                Ok(())
            };
            // The sort is stable, so a group begins with a left row if it has one.
            let Some(first) = groups.next_group(run, count)? else { return Ok(false) };
            self.row = first;
            self.copies = match self.both.combination.operator {
                SetOperator::Intersect { all: true } => left.min(right),
                SetOperator::Intersect { all: false } => left.min(right).min(1),
                SetOperator::Except { all: true } => left.saturating_sub(right),
                SetOperator::Except { all: false } => u64::from(right == 0),
                SetOperator::UnionAll => unreachable!("`Append` does that alone"),
            };
        }
        self.copies -= 1;
        run.tick()?;
        run.restore(self.both.combination.slots.clone(), &self.row).map(|()| true)
    }

    fn reset(&mut self) {
        self.both.reset();
        (self.groups, self.row, self.copies) = (None, Vec::new(), 0);
    }
}
