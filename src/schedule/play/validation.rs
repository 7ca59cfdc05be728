//! The protocols that keep writes private and decide at the commit: snapshot isolation and optimistic validation.
//!
//! Writes enter the history with their commit, so every write in it is a committed one.

use super::scheduler::{Decision, Scheduler, State};
use crate::schedule::operation::{Action, Operation, Txn, current_write};

/// Buffers a write, or a read of such a write.
fn buffer(operation: &Operation, state: &State) -> Option<Decision> {
    match &operation.action {
        Action::Write(_) => Some(Decision::Buffer("stays private until the commit".to_owned())),
        Action::Read(item) if state.has_buffered_write(operation.txn, item) => {
            Some(Decision::Buffer("reads its own private write".to_owned()))
        }
        _ => None,
    }
}

/// The first writer, among those that committed since `txn` began, of an item that `matters`.
fn overlapping_write(txn: Txn, state: &State, matters: impl Fn(&str) -> bool) -> Option<(Txn, &str)> {
    let (_, since) = state.split_at_start(txn);
    since.iter().find_map(|write| Some((write.txn, write.written_item().filter(|item| matters(item))?)))
}

pub struct Snapshot;

impl Scheduler for Snapshot {
    fn request(&mut self, operation: &Operation, state: &State) -> Decision {
        let txn = operation.txn;
        if let Some(decision) = buffer(operation, state) {
            return decision;
        }
        if let Some(item) = operation.read_item() {
            let (before, _) = state.split_at_start(txn);
            let writer = current_write(before, item).map(|write| before[write].txn);
            return Decision::Read { writer, reason: format!("uses the snapshot from when T{txn} began") };
        }
        match overlapping_write(txn, state, |item| state.has_buffered_write(txn, item)) {
            Some((winner, item)) => Decision::Abort {
                victim: txn,
                reason: format!(
                    "first committer wins: T{winner} wrote {item} too, and committed after T{txn} began"
                ),
            },
            None => Decision::Run("nobody that committed meanwhile wrote what it wrote".to_owned()),
        }
    }

    fn version_order(&self, state: &State) -> Option<Vec<Txn>> {
        Some(state.history.iter().filter(|end| end.action == Action::Commit).map(|end| end.txn).collect())
    }
}

pub struct Optimistic;

impl Scheduler for Optimistic {
    fn request(&mut self, operation: &Operation, state: &State) -> Decision {
        let txn = operation.txn;
        if let Some(decision) = buffer(operation, state) {
            return decision;
        }
        if let Some(item) = operation.read_item() {
            return state.run_in_place(operation, format!("adds {item} to its read set"));
        }
        let was_read = |item: &str| state.reads.iter().any(|read| read.reader == txn && read.item == item);
        match overlapping_write(txn, state, was_read) {
            Some((writer, item)) => Decision::Abort {
                victim: txn,
                reason: format!(
                    "validation fails: it read {item}, which T{writer} committed after T{txn} began"
                ),
            },
            None => Decision::Run("validated: nobody that committed meanwhile wrote what it read".to_owned()),
        }
    }
}
