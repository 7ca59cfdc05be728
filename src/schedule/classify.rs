//! Says which of the textbook classes a schedule belongs to, and why.

use std::collections::BTreeMap;

use serde::Serialize;

use super::graph::Graph;
use super::operation::{self, Action, Operation, Txn, current_write, list, ring};
use super::view;

/// Two conflicting operations, in the order in which they ran.
pub type Conflict = (Operation, Operation);

#[derive(Debug, Serialize)]
pub struct Edge {
    pub from: Txn,
    pub to: Txn,
    /// The first conflict that orders the two.
    pub first: Operation,
    pub second: Operation,
}

#[derive(Debug, Serialize)]
pub struct Classes {
    /// The nodes of the precedence graph: all that do not abort.
    pub transactions: Vec<Txn>,
    pub edges: Vec<Edge>,
    pub conflict_serializable: bool,
    pub serial_order: Option<Vec<Txn>>,
    pub cycle: Option<Vec<Txn>>,
    /// None if the schedule is too large to decide.
    pub view_serializable: Option<bool>,
    pub view_order: Option<Vec<Txn>>,
    pub recoverable: bool,
    pub cascadeless: bool,
    pub strict: bool,
    pub reasons: Reasons,
}

#[derive(Debug, Serialize)]
pub struct Reasons {
    pub conflict_serializable: String,
    pub view_serializable: String,
    pub recoverable: String,
    pub cascadeless: String,
    pub strict: String,
}

pub fn classify(schedule: &[Operation]) -> Classes {
    let surviving = operation::without_aborted(schedule);
    let graph = precedence_graph(&surviving);
    let order = graph.serial_order();
    let view = match &order {
        Ok(order) => view::Verdict::Equivalent(order.clone()),
        Err(_) => view::search(&surviving),
    };
    let (view_serializable, view_order, view_reason) = match view {
        view::Verdict::Equivalent(order) => {
            (Some(true), Some(order.clone()), format!("same reads and final writes as {}", sequence(&order)))
        }
        view::Verdict::Impossible(reason) => (Some(false), None, reason),
        view::Verdict::TooLarge => {
            (None, None, format!("decided only up to {} transactions", view::MAX_TRANSACTIONS))
        }
    };
    let Breaches { recoverable, cascadeless, strict } = breaches(schedule);
    let edge = |(from, to, (first, second)): (Txn, Txn, &Conflict)| Edge {
        from,
        to,
        first: first.clone(),
        second: second.clone(),
    };
    Classes {
        transactions: operation::transactions(&surviving).into_iter().collect(),
        edges: graph.edges().map(edge).collect(),
        conflict_serializable: order.is_ok(),
        view_serializable,
        view_order,
        recoverable: recoverable.is_none(),
        cascadeless: cascadeless.is_none(),
        strict: strict.is_none(),
        reasons: Reasons {
            conflict_serializable: order_or_cycle(&order),
            view_serializable: view_reason,
            recoverable: recoverable.unwrap_or("nobody commits before those it read from".to_owned()),
            cascadeless: cascadeless.unwrap_or("nobody reads an uncommitted write".to_owned()),
            strict: strict.unwrap_or("nobody reads or overwrites an uncommitted write".to_owned()),
        },
        serial_order: order.clone().ok(),
        cycle: order.err(),
    }
}

pub fn order_or_cycle(order: &Result<Vec<Txn>, Vec<Txn>>) -> String {
    match order {
        Ok(order) => format!("equivalent to {}", sequence(order)),
        Err(cycle) => format!("cycle {}", ring(cycle)),
    }
}

fn sequence(order: &[Txn]) -> String {
    match order {
        [] => "the empty schedule".to_owned(),
        _ => format!("the serial order {}", list(order.iter().copied())),
    }
}

pub fn precedence_graph(schedule: &[Operation]) -> Graph<Conflict> {
    let mut graph = Graph::new(operation::transactions(schedule));
    for (position, second) in schedule.iter().enumerate() {
        for first in schedule[..position].iter().filter(|first| first.conflicts_with(second)) {
            graph.add_edge(first.txn, second.txn, (first.clone(), second.clone()));
        }
    }
    graph
}

/// The first breach of each rule about aborts.
#[derive(Default)]
struct Breaches {
    recoverable: Option<String>,
    cascadeless: Option<String>,
    strict: Option<String>,
}

fn breaches(schedule: &[Operation]) -> Breaches {
    let commits = schedule.iter().enumerate().filter(|(_, operation)| operation.action == Action::Commit);
    let commits: BTreeMap<Txn, usize> = commits.map(|(position, commit)| (commit.txn, position)).collect();
    let committed_before = |txn, position| commits.get(&txn).is_some_and(|commit| *commit < position);
    let mut found = Breaches::default();
    for (position, operation) in schedule.iter().enumerate() {
        let Some(item) = operation.item() else { continue };
        let Some(write) = current_write(&schedule[..position], item) else { continue };
        let (txn, writer) = (operation.txn, schedule[write].txn);
        if writer == txn || committed_before(writer, position) {
            continue;
        }
        let verb = if operation.read_item().is_some() { "reads" } else { "overwrites" };
        let breach = format!("{operation} {verb} the write of T{writer}, which has not committed");
        found.strict.get_or_insert(breach.clone());
        if operation.read_item().is_some() {
            found.cascadeless.get_or_insert(breach);
            if commits.get(&txn).is_some_and(|commit| !committed_before(writer, *commit)) {
                let breach =
                    format!("T{txn} reads {item} from T{writer} and commits while T{writer} has not");
                found.recoverable.get_or_insert(breach);
            }
        }
    }
    found
}
