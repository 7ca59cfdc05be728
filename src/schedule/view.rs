//! Decides view-serializability, which is NP-complete, by a search over sets of transactions.
//!
//! A serial order is built from the front. Whether a transaction may come next depends only on
//! which ones are placed, not on their order, so each set is tried once: 2^n steps and not n!.

use super::operation::{Operation, Txn, current_write, transactions};

pub const MAX_TRANSACTIONS: usize = 16;

pub enum Verdict {
    Equivalent(Vec<Txn>),
    Impossible(String),
    TooLarge,
}

/// A bit for each transaction.
type Set = usize;

/// When one transaction may be placed.
#[derive(Clone, Default)]
struct Rule {
    after: Set,
    /// By writer: those that read from it an item which this transaction would overwrite.
    not_between: [Set; MAX_TRANSACTIONS],
}

impl Rule {
    fn allows(&self, placed: Set) -> bool {
        let all_placed = |set: Set| set & !placed == 0;
        let mut writers = self.not_between.iter().enumerate();
        all_placed(self.after) && writers.all(|(writer, set)| placed & 1 << writer == 0 || all_placed(*set))
    }
}

/// `schedule` has no aborted transaction.
pub fn search(schedule: &[Operation]) -> Verdict {
    if let Some(reason) = impossible_read(schedule) {
        return Verdict::Impossible(reason);
    }
    let numbers: Vec<Txn> = transactions(schedule).into_iter().collect();
    if numbers.len() > MAX_TRANSACTIONS {
        return Verdict::TooLarge;
    }
    let mut order = Vec::new();
    if extend(&rules(schedule, &numbers), 0, &mut vec![false; 1 << numbers.len()], &mut order) {
        return Verdict::Equivalent(order.into_iter().map(|index| numbers[index]).collect());
    }
    Verdict::Impossible("no serial order gives the same reads and final writes".to_owned())
}

/// A read that no serial order can repeat, whatever the other transactions do.
fn impossible_read(schedule: &[Operation]) -> Option<String> {
    schedule.iter().enumerate().find_map(|(position, read)| {
        let item = read.read_item()?;
        let write = current_write(&schedule[..position], item)?;
        let writer = schedule[write].txn;
        let writes = |txn, part: &[Operation]| {
            part.iter().any(|operation| operation.txn == txn && operation.written_item() == Some(item))
        };
        if writer == read.txn {
            None
        } else if writes(read.txn, &schedule[..position]) {
            Some(format!("{read} reads the write of T{writer} in place of its own"))
        } else {
            let reason = || format!("{read} reads a value that T{writer} later writes again");
            writes(writer, &schedule[position..]).then(reason)
        }
    })
}

fn rules(schedule: &[Operation], numbers: &[Txn]) -> Vec<Rule> {
    let index = |operation: &Operation| numbers.partition_point(|txn| *txn < operation.txn);
    let mut rules = vec![Rule::default(); numbers.len()];
    for (position, operation) in schedule.iter().enumerate() {
        let Some(item) = operation.item() else { continue };
        let this = index(operation);
        if operation.written_item().is_some() {
            let last = current_write(schedule, item).map_or(this, |write| index(&schedule[write]));
            rules[last].after |= 1 << this & !(1 << last);
            continue;
        }
        let source = current_write(&schedule[..position], item).map(|write| index(&schedule[write]));
        if source == Some(this) {
            continue;
        }
        rules[this].after |= source.map_or(0, |source| 1 << source);
        let writers = schedule.iter().filter(|write| write.written_item() == Some(item)).map(index);
        for other in writers.filter(|other| *other != this && Some(*other) != source) {
            match source {
                Some(source) => rules[other].not_between[source] |= 1 << this,
                None => rules[other].after |= 1 << this,
            }
        }
    }
    rules
}

fn extend(rules: &[Rule], placed: Set, tried: &mut [bool], order: &mut Vec<usize>) -> bool {
    if order.len() == rules.len() {
        return true;
    }
    if std::mem::replace(&mut tried[placed], true) {
        return false;
    }
    for (next, rule) in rules.iter().enumerate() {
        if placed & 1 << next == 0 && rule.allows(placed) {
            order.push(next);
            if extend(rules, placed | 1 << next, tried, order) {
                return true;
            }
            order.pop();
        }
    }
    false
}
