//! Grouping, aggregates and DISTINCT.
//!
//! Groups are hashed until the budget is used up. Rows of any further group are sorted instead, and those
//! groups are then added up one at a time. If an aggregate must see its input sorted, or grows with it,
//! all groups go that way.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Sorter;
use super::operator::{Input, Operator};
use super::run::Run;
use super::sort::SortedGroups;
use super::spill::{HashKey, entry_bytes};
use crate::error::Result;
use crate::expr::AggregateCall;
use crate::function::Accumulator;
use crate::plan::physical::Grouping;
use crate::value::Value;

pub(super) struct Aggregate {
    input: Input,
    grouping: Arc<Grouping>,
    started: bool,
    hashed: HashedGroups,
    sorted: Option<SortedGroups>,
}

/// In the order of their first rows.
#[derive(Default)]
struct HashedGroups {
    kept: Vec<Value>,
    accumulators: Vec<Accumulator>,
    count: usize,
    returned: usize,
}

impl Aggregate {
    pub fn new(input: Input, grouping: Arc<Grouping>) -> Aggregate {
        Aggregate { input, grouping, started: false, hashed: HashedGroups::default(), sorted: None }
    }

    fn add_up_all(&mut self, run: &mut Run) -> Result<()> {
        let mut group = Group::new(&self.grouping.calls);
        while self.input.next(run)? {
            group.add(run)?;
        }
        group.finish(run)
    }

    fn read_groups(&mut self, run: &mut Run) -> Result<()> {
        let (grouping, groups) = (&*self.grouping, &mut self.hashed);
        let room = if grouping.is_sorted() { 0 } else { run.environment.budget().bytes };
        let mut numbers: FxHashMap<HashKey, usize> = FxHashMap::default();
        let (mut bytes, mut key, mut payload, mut overflow) = (0, Vec::new(), Vec::new(), None);
        while self.input.next(run)? {
            run.group_key(grouping.keys.iter().copied(), &mut key);
            let known = groups.count;
            let number = match numbers.get(&key[..]) {
                Some(number) => *number,
                None if bytes >= room => {
                    run.save(&grouping.spilled, &mut payload);
                    overflow
                        .get_or_insert_with(|| Sorter::new(run.environment.budget()))
                        .push(&key, &payload)?;
                    continue;
                }
                None => {
                    numbers.insert(key[..].into(), groups.count);
                    let kept = grouping.kept.iter().map(|slot| &run.frame.slots[*slot]);
                    bytes += entry_bytes(&key) + grouping.calls.len() * size_of::<Accumulator>();
                    bytes += kept.clone().map(|value| size_of::<Value>() + value.heap_bytes()).sum::<usize>();
                    groups.kept.extend(kept.cloned());
                    groups.accumulators.extend(grouping.calls.iter().map(|call| call.aggregate.start()));
                    groups.count += 1;
                    groups.count - 1
                }
            };
            for (call, accumulator) in
                grouping.calls.iter().zip(&mut groups.accumulators[number * grouping.calls.len()..])
            {
                if run.passes(call.filter.as_slice())? {
                    accumulator.add(&run.evaluate_all(&call.arguments)?, run.environment.context())?;
                }
                // `bytes` never falls: a group that has been turned away must not be let in later.
                if number == known {
                    bytes += accumulator.heap_bytes();
                }
            }
        }
        self.input.reset();
        self.sorted = overflow.map(|sorter| SortedGroups::new(sorter, run)).transpose()?;
        Ok(())
    }

    fn next_hashed(&mut self, run: &mut Run) -> Result<()> {
        let (Grouping { kept, calls, .. }, groups) = (&*self.grouping, &mut self.hashed);
        for (slot, value) in kept.iter().zip(&mut groups.kept[groups.returned * kept.len()..]) {
            run.frame.slots[*slot] = std::mem::take(value);
        }
        for (call, accumulator) in calls.iter().zip(&groups.accumulators[groups.returned * calls.len()..]) {
            run.frame.slots[call.slot] = accumulator.finish()?;
        }
        groups.returned += 1;
        run.tick()
    }

    fn next_sorted(&mut self, run: &mut Run) -> Result<bool> {
        let Some(groups) = &mut self.sorted else { return Ok(false) };
        let slots = self.grouping.spilled.iter().copied();
        let mut group = Group::new(&self.grouping.calls);
        let add =
            |run: &mut Run, payload: &[u8]| run.restore(slots.clone(), payload).and_then(|()| group.add(run));
        let Some(first) = groups.next_group(run, add)? else { return Ok(false) };
        run.restore(slots, &first)?;
        group.finish(run).map(|()| true)
    }
}

impl Operator for Aggregate {
    fn next(&mut self, run: &mut Run) -> Result<bool> {
        if !std::mem::replace(&mut self.started, true) {
            if self.grouping.keys.is_empty() {
                return self.add_up_all(run).map(|()| true);
            }
            self.read_groups(run)?;
        }
        if self.hashed.returned < self.hashed.count {
            self.next_hashed(run).map(|()| true)
        } else {
            self.next_sorted(run)
        }
    }

    fn reset(&mut self) {
        self.input.reset();
        (self.started, self.hashed, self.sorted) = (false, HashedGroups::default(), None);
    }
}

/// The aggregates of one group, whose rows come one after another.
struct Group<'a> {
    calls: &'a [AggregateCall],
    /// With the inputs that wait to be sorted.
    states: Vec<(Accumulator, Option<Sorter>)>,
    key: Vec<u8>,
    payload: Vec<u8>,
}

impl<'a> Group<'a> {
    fn new(calls: &'a [AggregateCall]) -> Group<'a> {
        let states = calls.iter().map(|call| (call.aggregate.start(), None)).collect();
        Group { calls, states, key: Vec::new(), payload: Vec::new() }
    }

    fn add(&mut self, run: &mut Run) -> Result<()> {
        for (call, (accumulator, waiting)) in self.calls.iter().zip(&mut self.states) {
            if !run.passes(call.filter.as_slice())? {
                continue;
            }
            let arguments = run.evaluate_all(&call.arguments)?;
            if !call.sorts() {
                accumulator.add(&arguments, run.environment.context())?;
                continue;
            }
            self.key.clear();
            self.payload.clear();
            for (key, descending, nulls_first) in &call.order {
                run.evaluate(key)?.encode_key(*descending, *nulls_first, &mut self.key);
            }
            for argument in &arguments {
                argument.encode_spill(&mut self.payload);
                if call.distinct {
                    argument.encode_key(false, false, &mut self.key);
                }
            }
            waiting
                .get_or_insert_with(|| Sorter::new(run.environment.budget()))
                .push(&self.key, &self.payload)?;
        }
        Ok(())
    }

    fn finish(self, run: &mut Run) -> Result<()> {
        for (call, (mut accumulator, waiting)) in self.calls.iter().zip(self.states) {
            if let Some(sorter) = waiting {
                add_sorted(call, sorter, &mut accumulator, run)?;
            }
            run.frame.slots[call.slot] = accumulator.finish()?;
        }
        Ok(())
    }
}

fn add_sorted(
    call: &AggregateCall,
    sorter: Sorter,
    accumulator: &mut Accumulator,
    run: &mut Run,
) -> Result<()> {
    let mut sorted = sorter.finish(run.environment.transaction().client())?;
    let (mut previous, mut arguments) = (Vec::new(), Vec::new());
    while let Some((key, mut payload)) = sorted.next()? {
        run.tick()?;
        if call.distinct && key == previous {
            continue;
        }
        key.clone_into(&mut previous);
        arguments.clear();
        while !payload.is_empty() {
            arguments.push(Value::decode_spill(&mut payload)?);
        }
        accumulator.add(&arguments, run.environment.context())?;
    }
    Ok(())
}
