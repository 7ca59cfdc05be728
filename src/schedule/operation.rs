//! The operations that a schedule is made of, and the questions that everything here asks of them.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Serialize, Serializer};

/// The 1 of `r1(x)`.
pub type Txn = u32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Begin,
    Read(String),
    Write(String),
    Commit,
    Abort,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operation {
    pub txn: Txn,
    pub action: Action,
}

impl Operation {
    pub fn item(&self) -> Option<&str> {
        match &self.action {
            Action::Read(item) | Action::Write(item) => Some(item),
            _ => None,
        }
    }

    pub fn read_item(&self) -> Option<&str> {
        self.item().filter(|_| matches!(self.action, Action::Read(_)))
    }

    pub fn written_item(&self) -> Option<&str> {
        self.item().filter(|_| matches!(self.action, Action::Write(_)))
    }

    pub fn ends(&self) -> bool {
        matches!(self.action, Action::Commit | Action::Abort)
    }

    /// Two transactions touch one item, and at least one of them writes it.
    pub fn conflicts_with(&self, other: &Operation) -> bool {
        self.txn != other.txn
            && self.item() == other.item()
            && self.written_item().or(other.written_item()).is_some()
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let txn = self.txn;
        match &self.action {
            Action::Begin => write!(formatter, "b{txn}"),
            Action::Read(item) => write!(formatter, "r{txn}({item})"),
            Action::Write(item) => write!(formatter, "w{txn}({item})"),
            Action::Commit => write!(formatter, "c{txn}"),
            Action::Abort => write!(formatter, "a{txn}"),
        }
    }
}

impl Serialize for Operation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

pub fn transactions(schedule: &[Operation]) -> BTreeSet<Txn> {
    schedule.iter().map(|operation| operation.txn).collect()
}

pub fn aborted(schedule: &[Operation]) -> BTreeSet<Txn> {
    schedule.iter().filter(|operation| operation.action == Action::Abort).map(|abort| abort.txn).collect()
}

/// Those that neither commit nor abort, in the order of their last operations.
pub fn unfinished(schedule: &[Operation]) -> Vec<Txn> {
    let mut seen = BTreeSet::new();
    let last_of_each = schedule.iter().rev().filter(|operation| seen.insert(operation.txn));
    let mut open: Vec<Txn> = last_of_each.filter(|last| !last.ends()).map(|last| last.txn).collect();
    open.reverse();
    open
}

pub fn without_aborted(schedule: &[Operation]) -> Vec<Operation> {
    let aborted = aborted(schedule);
    schedule.iter().filter(|operation| !aborted.contains(&operation.txn)).cloned().collect()
}

/// The position of the write whose value `item` has after `past`. An abort takes its writes back.
pub fn current_write(past: &[Operation], item: &str) -> Option<usize> {
    let aborted = aborted(past);
    past.iter().rposition(|write| write.written_item() == Some(item) && !aborted.contains(&write.txn))
}

/// `T1, T2`.
pub fn list(transactions: impl IntoIterator<Item = Txn>) -> String {
    transactions.into_iter().map(|txn| format!("T{txn}")).collect::<Vec<_>>().join(", ")
}

/// `T1 -> T2 -> T1`.
pub fn ring(cycle: &[Txn]) -> String {
    cycle.iter().chain(cycle.first()).map(|txn| format!("T{txn}")).collect::<Vec<_>>().join(" -> ")
}
