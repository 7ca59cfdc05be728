//! What a protocol has to decide, and what it may look at to do so.

use std::collections::{BTreeMap, VecDeque};

use crate::schedule::operation::{Action, Operation, Txn, current_write};

/// Each carries its reason.
pub enum Decision {
    Run(String),
    /// A read of the version that `writer` made; None for the initial one.
    Read {
        writer: Option<Txn>,
        reason: String,
    },
    /// It stays in the transaction's private workspace, and enters the history with the commit.
    Buffer(String),
    Wait(String),
    /// If the victim is another transaction, the request is made again.
    Abort {
        victim: Txn,
        reason: String,
    },
}

pub trait Scheduler {
    /// Decides on a read, a write or a commit. A request that waits is made again after every step.
    fn request(&mut self, operation: &Operation, state: &State) -> Decision;

    /// `txn` has committed or aborted. Returns what that frees, if it is worth telling.
    fn end(&mut self, _txn: Txn, _state: &State) -> Option<String> {
        None
    }

    /// Whether an abort takes those that read its writes with it.
    fn cascades(&self) -> bool {
        true
    }

    /// Where several versions are kept: the transactions in the order of their versions.
    fn version_order(&self, _state: &State) -> Option<Vec<Txn>> {
        None
    }
}

#[derive(Debug)]
pub struct ReadFrom {
    pub reader: Txn,
    pub item: String,
    pub writer: Option<Txn>,
}

#[derive(Debug, Default)]
pub struct State {
    /// What has taken effect, in order.
    pub history: Vec<Operation>,
    pub reads: Vec<ReadFrom>,
    /// Each transaction with the length of the history when it began, oldest first.
    pub begun: Vec<(Txn, usize)>,
    /// What each transaction has yet to do, the operation being decided included.
    pub remaining: BTreeMap<Txn, VecDeque<Operation>>,
    pub buffered: BTreeMap<Txn, Vec<Operation>>,
}

impl State {
    /// 1 for the transaction that began first.
    pub fn timestamp(&self, txn: Txn) -> usize {
        self.begun.iter().take_while(|(other, _)| *other != txn).count() + 1
    }

    /// The history before `txn` began, and since.
    pub fn split_at_start(&self, txn: Txn) -> (&[Operation], &[Operation]) {
        self.history.split_at(self.begun[self.timestamp(txn) - 1].1)
    }

    pub fn committed(&self, txn: Txn) -> bool {
        self.history.contains(&Operation { txn, action: Action::Commit })
    }

    pub fn aborted(&self, txn: Txn) -> bool {
        self.history.contains(&Operation { txn, action: Action::Abort })
    }

    pub fn has_buffered_write(&self, txn: Txn, item: &str) -> bool {
        self.buffered.get(&txn).into_iter().flatten().any(|write| write.written_item() == Some(item))
    }

    /// Runs `operation` on the one copy that there is of its item.
    pub fn run_in_place(&self, operation: &Operation, reason: String) -> Decision {
        let Some(item) = operation.read_item() else { return Decision::Run(reason) };
        let writer = current_write(&self.history, item).map(|write| self.history[write].txn);
        Decision::Read { writer, reason }
    }
}
