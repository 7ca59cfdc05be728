//! Chooses the order of a region's leaves and the method of each join: greedily, from several first leaves.

use super::access::{self, INDEX_WEIGHT, SORT_WEIGHT};
use super::estimate::joined_rows;
use super::region::{Leaves, Region};
use super::{Planner, Request};
use crate::bind::logical::{JoinKind, Step};
use crate::expr::{Comparison, Expr, Kind};

/// How many of the smallest leaves are tried as the first.
const MAX_STARTS: usize = 8;
const BUILD_WEIGHT: f64 = 2.0;
const PAIR_WEIGHT: f64 = 0.3;
/// What a LIMIT is taken to ask for.
const FEW_ROWS: f64 = 50.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Loop,
    /// Hashes the new leaf.
    Hash,
    /// Hashes the rows so far, which are fewer.
    HashEarlier,
}

pub(super) struct JoinOrder {
    pub first: usize,
    pub rest: Vec<(usize, Method)>,
    /// The first leaf gives the requested order, and every join keeps it.
    pub ordered: bool,
    cost: f64,
}

struct Move {
    leaf: usize,
    method: Method,
    rows: f64,
    cost: f64,
    connected: bool,
}

impl Planner<'_> {
    pub(super) fn order_joins(&mut self, region: &Region, request: &Request) -> JoinOrder {
        let leaves = &region.leaves;
        let mut starts: Vec<usize> = (0..leaves.len())
            .filter(|leaf| leaves[*leaf].kind == JoinKind::Inner && leaves[*leaf].requires == 0)
            .collect();
        let ordered_start = starts.iter().copied().find(|start| match &leaves[*start].node.step {
            Step::Table(source) if request.order.iter().all(|key| source.columns().contains(&key.slot)) => {
                !request.order.is_empty()
                    && access::choose(source, &leaves[*start].local, &request.order, request.few).ordered
            }
            _ => false,
        });
        starts.sort_by(|a, b| leaves[*a].estimate.rows.total_cmp(&leaves[*b].estimate.rows));
        let attempts = starts
            .into_iter()
            .take(MAX_STARTS)
            .map(|start| (start, false))
            .chain(ordered_start.map(|start| (start, true)));
        let orders = attempts.filter_map(|(start, ordered)| self.extend(region, request, start, ordered));
        orders.min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("the order as written is always possible")
    }

    /// None if it must be `ordered` and some leaf cannot be joined in a loop.
    fn extend(
        &mut self,
        region: &Region,
        request: &Request,
        first: usize,
        ordered: bool,
    ) -> Option<JoinOrder> {
        let start = region.leaves[first].estimate;
        let (mut joined, mut rows): (Leaves, f64) = (1 << first, start.rows);
        let mut order = JoinOrder {
            first,
            rest: Vec::new(),
            ordered,
            cost: start.cost * if ordered { INDEX_WEIGHT } else { 1.0 },
        };
        while order.rest.len() + 1 < region.leaves.len() {
            let ready = (0..region.leaves.len())
                .filter(|leaf| joined & 1 << leaf == 0 && region.leaves[*leaf].requires & !joined == 0);
            let moves = ready.filter_map(|leaf| self.consider(region, joined, rows, leaf, ordered));
            let best = moves.min_by(|a, b| {
                b.connected.cmp(&a.connected).then((a.rows + a.cost).total_cmp(&(b.rows + b.cost)))
            })?;
            order.rest.push((best.leaf, best.method));
            order.cost += best.cost + best.rows;
            (joined, rows) = (joined | 1 << best.leaf, best.rows);
        }
        if ordered && request.few {
            order.cost *= (FEW_ROWS / rows).min(1.0);
        } else if !ordered && !request.order.is_empty() {
            order.cost += rows * SORT_WEIGHT;
        }
        Some(order)
    }

    fn consider(
        &mut self,
        region: &Region,
        joined: Leaves,
        rows: f64,
        position: usize,
        loops_only: bool,
    ) -> Option<Move> {
        let leaf = &region.leaves[position];
        let conditions: Vec<&Expr> = match leaf.kind {
            JoinKind::Inner => region
                .conditions
                .iter()
                .filter(|(_, read)| completes(*read, joined, position))
                .map(|(expr, _)| expr)
                .collect(),
            _ => leaf.on.iter().collect(),
        };
        let own = leaf.estimate;
        let probe = match conditions.is_empty() || leaf.volatile {
            true => None,
            false => {
                let filters: Vec<Expr> = conditions.iter().copied().chain(&leaf.local).cloned().collect();
                self.probe_cost(&leaf.node, &filters, conditions.len())
            }
        };
        let looping = probe.or(leaf.lateral.then_some(own.cost)).map(|each| (Method::Loop, rows * each));
        let hashing = (!leaf.lateral && !loops_only).then(|| {
            let swap = rows < own.rows && matches!(leaf.kind, JoinKind::Inner | JoinKind::Left);
            let (method, build, probe) =
                if swap { (Method::HashEarlier, rows, own.rows) } else { (Method::Hash, own.rows, rows) };
            let keyed = conditions.iter().any(|condition| condition.kind == Kind::Compare(Comparison::Equal));
            (
                method,
                own.cost + build * BUILD_WEIGHT + if keyed { probe } else { probe * build * PAIR_WEIGHT },
            )
        });
        let (method, cost) = looping.into_iter().chain(hashing).min_by(|a, b| a.1.total_cmp(&b.1))?;
        let connected = !conditions.is_empty() || leaf.lateral || own.rows <= 1.0;
        let rows = joined_rows(leaf.kind, rows, own.rows, self.selectivity_of(conditions));
        Some(Move { leaf: position, method, rows, cost, connected })
    }
}

/// Whether joining `leaf` to `joined` is what brings all of `read` together.
pub(super) fn completes(read: Leaves, joined: Leaves, leaf: usize) -> bool {
    read & !joined == 1 << leaf
}
