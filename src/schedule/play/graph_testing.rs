//! Serialization-graph testing: an operation runs unless its edges would close a cycle.

use std::collections::BTreeSet;

use super::scheduler::{Decision, Scheduler, State};
use crate::schedule::graph::Graph;
use crate::schedule::operation::{Operation, Txn, aborted, ring};

pub struct GraphTesting {
    graph: Graph<()>,
}

impl GraphTesting {
    pub fn new() -> GraphTesting {
        GraphTesting { graph: Graph::new([]) }
    }
}

impl Scheduler for GraphTesting {
    fn request(&mut self, operation: &Operation, state: &State) -> Decision {
        let txn = operation.txn;
        if operation.item().is_none() {
            return Decision::Run(String::new());
        }
        let conflicting = state.history.iter().filter(|earlier| earlier.conflicts_with(operation));
        let before: BTreeSet<Txn> = conflicting.map(|earlier| earlier.txn).collect();
        let mut edges = Vec::new();
        for earlier in before.difference(&aborted(&state.history)) {
            self.graph.add_edge(*earlier, txn, ());
            edges.push(format!("T{earlier} -> T{txn}"));
        }
        match self.graph.cycle_through(txn) {
            Some(cycle) => {
                Decision::Abort { victim: txn, reason: format!("it would close the cycle {}", ring(&cycle)) }
            }
            None if edges.is_empty() => state.run_in_place(operation, "no conflict".to_owned()),
            None => state.run_in_place(operation, format!("orders {} without a cycle", edges.join(", "))),
        }
    }

    fn end(&mut self, txn: Txn, state: &State) -> Option<String> {
        if state.aborted(txn) {
            let mut rest = Graph::new([]);
            for (from, to, ()) in self.graph.edges().filter(|(from, to, ())| *from != txn && *to != txn) {
                rest.add_edge(from, to, ());
            }
            self.graph = rest;
        }
        None
    }
}
