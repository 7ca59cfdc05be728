//! A graph of "must come before" between transactions, and the search for a serial order or a cycle.
//!
//! It depends on nothing else, so that the tests can judge the engine's real histories with it too.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Nodes are transaction numbers. An edge keeps the first `Reason` given for it.
#[derive(Clone, Debug)]
pub struct Graph<Reason> {
    successors: BTreeMap<u32, BTreeMap<u32, Reason>>,
}

impl<Reason> Graph<Reason> {
    pub fn new(nodes: impl IntoIterator<Item = u32>) -> Self {
        Graph { successors: nodes.into_iter().map(|node| (node, BTreeMap::new())).collect() }
    }

    /// A transaction never has to precede itself, so a loop is ignored.
    pub fn add_edge(&mut self, from: u32, to: u32, reason: Reason) {
        if from != to {
            self.successors.entry(to).or_default();
            self.successors.entry(from).or_default().entry(to).or_insert(reason);
        }
    }

    pub fn edges(&self) -> impl Iterator<Item = (u32, u32, &Reason)> {
        let from_each = self.successors.iter();
        from_each.flat_map(|(&from, edges)| edges.iter().map(move |(&to, reason)| (from, to, reason)))
    }

    /// The first order, by number, that respects every edge. If there is none: a cycle, in which
    /// each node precedes the next and the last precedes the first.
    pub fn serial_order(&self) -> Result<Vec<u32>, Vec<u32>> {
        let mut unplaced: BTreeMap<u32, usize> = self.successors.keys().map(|&node| (node, 0)).collect();
        for (_, to, _) in self.edges() {
            *unplaced.entry(to).or_default() += 1;
        }
        let mut ready: BTreeSet<u32> =
            unplaced.iter().filter(|(_, before)| **before == 0).map(|(&node, _)| node).collect();
        let mut order = Vec::new();
        while let Some(node) = ready.pop_first() {
            unplaced.remove(&node);
            order.push(node);
            for &next in self.successors[&node].keys() {
                let before = unplaced.get_mut(&next).expect("a node is placed after all that precede it");
                *before -= 1;
                if *before == 0 {
                    ready.insert(next);
                }
            }
        }
        unplaced.keys().find_map(|&node| self.cycle_through(node)).map_or(Ok(order), Err)
    }

    /// The shortest cycle that starts at `start`.
    pub fn cycle_through(&self, start: u32) -> Option<Vec<u32>> {
        let mut reached_from = BTreeMap::new();
        let mut frontier = VecDeque::from([start]);
        while let Some(node) = frontier.pop_front() {
            for &next in self.successors.get(&node)?.keys() {
                if next == start {
                    let back = std::iter::successors(Some(node), |node| reached_from.get(node).copied());
                    let mut cycle: Vec<u32> = back.collect();
                    cycle.reverse();
                    return Some(cycle);
                }
                reached_from.entry(next).or_insert_with(|| {
                    frontier.push_back(next);
                    node
                });
            }
        }
        None
    }
}
