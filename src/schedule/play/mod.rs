//! Plays a schedule under a protocol: its operations arrive in order, and the protocol decides on each.

mod graph_testing;
mod locking;
mod scheduler;
mod timestamp;
mod validation;

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use self::scheduler::{Decision, ReadFrom, Scheduler, State};
use super::classify::precedence_graph;
use super::graph::Graph;
use super::operation::{self, Action, Operation, Txn};
use super::protocol::{Method, Protocol};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Begin,
    Grant,
    Wait,
    Commit,
    Abort,
    /// Its transaction was aborted earlier.
    Skip,
}

#[derive(Debug, Serialize)]
pub struct Step {
    pub operation: Operation,
    pub outcome: Outcome,
    /// Whom the outcome befalls: for an abort, not always the one that asked.
    pub txn: Txn,
    pub reason: String,
    /// For a read, whose write it saw.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reads_from: Option<Txn>,
}

#[derive(Debug, Serialize)]
pub struct Play {
    pub protocol: &'static str,
    pub title: &'static str,
    /// Oldest first. A transaction's timestamp is its place here, from 1.
    pub start_order: Vec<Txn>,
    pub steps: Vec<Step>,
    /// The operations in the order in which they took effect.
    pub history: Vec<Operation>,
    pub committed: Vec<Txn>,
    pub aborted: Vec<Txn>,
    /// Of the committed transactions, by the versions that they really read.
    pub serializable: bool,
    pub serial_order: Option<Vec<Txn>>,
    pub cycle: Option<Vec<Txn>>,
    /// Those that committed although they had read from one that aborted.
    pub unrecoverable: Vec<Txn>,
}

pub fn play(schedule: &[Operation], protocol: &'static Protocol) -> Play {
    let commits = operation::unfinished(schedule).into_iter();
    let commits = commits.map(|txn| Operation { txn, action: Action::Commit });
    let schedule: Vec<Operation> = schedule.iter().cloned().chain(commits).collect();
    let scheduler: Box<dyn Scheduler> = match protocol.method {
        Method::Locking(discipline, deadlocks) => Box::new(locking::Locking::new(discipline, deadlocks)),
        Method::Timestamp => Box::<timestamp::SingleVersion>::default(),
        Method::Multiversion => Box::<timestamp::Multiversion>::default(),
        Method::Snapshot => Box::new(validation::Snapshot),
        Method::Optimistic => Box::new(validation::Optimistic),
        Method::GraphTesting => Box::new(graph_testing::GraphTesting::new()),
    };
    let mut player = Player {
        scheduler,
        state: State::default(),
        steps: Vec::new(),
        waiting: Vec::new(),
        due: BTreeMap::new(),
    };
    for operation in &schedule {
        player.state.remaining.entry(operation.txn).or_default().push_back(operation.clone());
    }
    for operation in &schedule {
        player.arrive(operation);
    }
    player.finish(protocol)
}

struct Player {
    scheduler: Box<dyn Scheduler>,
    state: State,
    steps: Vec<Step>,
    /// The longest waiter first.
    waiting: Vec<Txn>,
    /// How many of each transaction's remaining operations have arrived.
    due: BTreeMap<Txn, usize>,
}

impl Player {
    fn tell(&mut self, operation: &Operation, outcome: Outcome, txn: Txn, reason: String) {
        self.steps.push(Step { operation: operation.clone(), outcome, txn, reason, reads_from: None });
    }

    fn arrive(&mut self, operation: &Operation) {
        let txn = operation.txn;
        if self.state.aborted(txn) {
            return self.tell(operation, Outcome::Skip, txn, format!("T{txn} was aborted"));
        }
        if !self.due.contains_key(&txn) {
            self.state.begun.push((txn, self.state.history.len()));
        }
        *self.due.entry(txn).or_default() += 1;
        if self.waiting.contains(&txn) {
            let reason = format!("T{txn} is still waiting at {}", self.state.remaining[&txn][0]);
            return self.tell(operation, Outcome::Wait, txn, reason);
        }
        self.advance(txn);
        while self.waiting.clone().into_iter().any(|waiter| self.advance(waiter)) {}
    }

    /// Runs what has arrived of `txn` until it has to wait. False if that changed nothing.
    fn advance(&mut self, txn: Txn) -> bool {
        let told = self.steps.len();
        while self.due[&txn] > 0 {
            let operation = self.state.remaining[&txn][0].clone();
            let decision = match operation.action {
                Action::Begin => Decision::Run(format!("timestamp {}", self.state.timestamp(txn))),
                Action::Abort => Decision::Abort { victim: txn, reason: "by its own choice".to_owned() },
                _ => self.scheduler.request(&operation, &self.state),
            };
            match decision {
                Decision::Run(reason) => self.run(operation, reason),
                Decision::Read { writer, reason } => self.read(operation, writer, reason),
                Decision::Buffer(reason) => {
                    self.take_next(txn);
                    self.tell(&operation, Outcome::Grant, txn, reason);
                    self.state.buffered.entry(txn).or_default().push(operation);
                }
                Decision::Abort { victim, reason } => self.abort(&operation, victim, reason),
                Decision::Wait(reason) => {
                    if !self.waiting.contains(&txn) {
                        self.waiting.push(txn);
                        self.tell(&operation, Outcome::Wait, txn, reason);
                    }
                    break;
                }
            }
        }
        self.steps.len() > told
    }

    fn take_next(&mut self, txn: Txn) {
        self.waiting.retain(|waiter| *waiter != txn);
        self.due.entry(txn).and_modify(|due| *due -= 1);
        self.state.remaining.entry(txn).or_default().pop_front();
    }

    fn run(&mut self, operation: Operation, reason: String) {
        let txn = operation.txn;
        self.take_next(txn);
        match operation.action {
            Action::Commit => {
                self.state.history.extend(self.state.buffered.remove(&txn).unwrap_or_default());
                let reason = self.end(operation.clone(), reason);
                self.tell(&operation, Outcome::Commit, txn, reason);
            }
            Action::Begin => self.tell(&operation, Outcome::Begin, txn, reason),
            _ => {
                self.tell(&operation, Outcome::Grant, txn, reason);
                self.state.history.push(operation);
            }
        }
    }

    fn read(&mut self, operation: Operation, writer: Option<Txn>, reason: String) {
        let reader = operation.txn;
        let source = match writer {
            None => "the initial value".to_owned(),
            Some(writer) if writer == reader => "its own write".to_owned(),
            Some(writer) if self.state.committed(writer) => format!("from T{writer}"),
            Some(writer) => format!("from T{writer}, which has not committed"),
        };
        let item = operation.item().unwrap_or_default().to_owned();
        self.state.reads.push(ReadFrom { reader, item, writer });
        self.run(operation, format!("{reason}; reads {source}"));
        self.steps.last_mut().expect("the read was told").reads_from = writer;
    }

    /// Records a commit or an abort, and adds to `reason` what it frees.
    fn end(&mut self, ending: Operation, reason: String) -> String {
        let txn = ending.txn;
        self.state.history.push(ending);
        let freed = self.scheduler.end(txn, &self.state);
        [reason].into_iter().filter(|reason| !reason.is_empty()).chain(freed).collect::<Vec<_>>().join("; ")
    }

    fn abort(&mut self, cause: &Operation, victim: Txn, reason: String) {
        self.waiting.retain(|waiter| *waiter != victim);
        self.due.insert(victim, 0);
        let reason = self.end(Operation { txn: victim, action: Action::Abort }, reason);
        self.tell(cause, Outcome::Abort, victim, reason);
        while self.scheduler.cascades()
            && let Some(read) = self.state.reads.iter().find(|read| {
                read.writer == Some(victim)
                    && !self.state.aborted(read.reader)
                    && !self.state.committed(read.reader)
            })
        {
            let reason = format!("cascade: it read {} from T{victim}", read.item);
            self.abort(cause, read.reader, reason);
        }
    }

    fn finish(self, protocol: &'static Protocol) -> Play {
        let Player { scheduler, state, steps, .. } = self;
        let ended_by = |action: Action| -> Vec<Txn> {
            state.history.iter().filter(|end| end.action == action).map(|end| end.txn).collect()
        };
        let (committed, aborted) = (ended_by(Action::Commit), ended_by(Action::Abort));
        let surviving = operation::without_aborted(&state.history);
        let order = match scheduler.version_order(&state) {
            Some(order) => version_graph(&surviving, &state.reads, &order).serial_order(),
            None => precedence_graph(&surviving).serial_order(),
        };
        let lost = state.reads.iter().filter(|read| read.writer.is_some_and(|txn| aborted.contains(&txn)));
        let unrecoverable: BTreeSet<Txn> =
            lost.map(|read| read.reader).filter(|reader| committed.contains(reader)).collect();
        Play {
            protocol: protocol.name,
            title: protocol.title,
            start_order: state.begun.iter().map(|(txn, _)| *txn).collect(),
            steps,
            history: state.history,
            committed,
            aborted,
            serializable: order.is_ok(),
            serial_order: order.clone().ok(),
            cycle: order.err(),
            unrecoverable: unrecoverable.into_iter().collect(),
        }
    }
}

/// A version's writer precedes its readers, and both precede the writer of the next version.
fn version_graph(surviving: &[Operation], reads: &[ReadFrom], version_order: &[Txn]) -> Graph<()> {
    let committed = operation::transactions(surviving);
    let mut graph = Graph::new(committed.iter().copied());
    for item in surviving.iter().filter_map(Operation::item).collect::<BTreeSet<_>>() {
        let writes = surviving.iter().filter(|write| write.written_item() == Some(item));
        let writers: BTreeSet<Txn> = writes.map(|write| write.txn).collect();
        let writers: Vec<Txn> = version_order.iter().copied().filter(|txn| writers.contains(txn)).collect();
        for pair in writers.windows(2) {
            graph.add_edge(pair[0], pair[1], ());
        }
        for read in reads.iter().filter(|read| read.item == item && committed.contains(&read.reader)) {
            let version = writers.iter().position(|writer| Some(*writer) == read.writer);
            if let Some(writer) = read.writer {
                graph.add_edge(writer, read.reader, ());
            }
            if let Some(next) = writers.get(version.map_or(0, |version| version + 1)) {
                graph.add_edge(read.reader, *next, ());
            }
        }
    }
    graph
}
