//! Builds the plan of a join from the chosen order.

use std::mem::take;
use std::sync::Arc;

use super::join_order::{Method, completes};
use super::physical::{Action, HashJoin, Plan};
use super::region::{Leaf, Leaves};
use super::{Planned, Planner, Request, reads_any};
use crate::bind::logical::{JoinKind, Node};
use crate::error::Result;
use crate::expr::{Comparison, Expr, Kind, Slot};

/// One side of a join.
struct Side {
    plan: Plan,
    /// Its slots that are read above it, ascending.
    outputs: Vec<Slot>,
}

impl Planner<'_> {
    pub(super) fn join(&mut self, node: Node, mut request: Request) -> Result<Planned> {
        let mut region = self.region(node, take(&mut request.filters))?;
        let order = self.order_joins(&region, &request);
        self.need_all(&region.last)?;
        for assignments in region.projections.iter_mut().rev() {
            assignments.retain(|assignment| self.needed[assignment.slot]);
            self.need_all(assignments.iter().map(|assignment| &assignment.value))?;
        }
        self.need_all(region.conditions.iter().map(|(condition, _)| condition))?;
        for leaf in &region.leaves {
            self.need_all(&leaf.on)?;
            self.need_slots(leaf.node.outer_slots(&[]));
        }
        let first = &mut region.leaves[order.first];
        first.local.splice(..0, region.constant);
        let request = if order.ordered { Request { limit: None, ..request } } else { Request::default() };
        let (mut left, ordered) = self.side(first, request)?;
        let mut joined: Leaves = 1 << order.first;
        for (position, method) in order.rest {
            let ready = region.conditions.extract_if(.., |(_, read)| completes(*read, joined, position));
            let ready: Vec<Expr> = ready.map(|(condition, _)| condition).collect();
            let leaf = &mut region.leaves[position];
            let (on, after) =
                if leaf.kind == JoinKind::Inner { (ready, Vec::new()) } else { (take(&mut leaf.on), ready) };
            left = self.add_leaf(left, leaf, method, on)?;
            left.plan = left.plan.filter(after);
            joined |= 1 << position;
        }
        let projections = region.projections.into_iter().filter(|assignments| !assignments.is_empty());
        let plan =
            projections.fold(left.plan, |plan, assignments| plan.then(Action::Project(assignments.into())));
        Ok(Planned { plan: plan.filter(region.last), ordered: order.ordered && ordered })
    }

    fn side(&mut self, leaf: &mut Leaf, mut request: Request) -> Result<(Side, bool)> {
        let outputs = leaf.slots.iter().copied().filter(|slot| self.needed[*slot]).collect();
        request.filters.splice(..0, take(&mut leaf.local));
        let Planned { plan, ordered } = self.plan(leaf.node.take(), request)?;
        Ok((Side { plan, outputs }, ordered))
    }

    fn add_leaf(&mut self, left: Side, leaf: &mut Leaf, method: Method, mut on: Vec<Expr>) -> Result<Side> {
        let pushed = if method == Method::Loop { take(&mut on) } else { Vec::new() };
        let (right, _) = self.side(leaf, Request::filtered(pushed))?;
        let mut outputs = left.outputs.clone();
        if matches!(leaf.kind, JoinKind::Inner | JoinKind::Left) {
            outputs.extend(&right.outputs);
            outputs.sort_unstable();
        }
        let plan = match method {
            Method::Loop => {
                let action = Action::NestedLoop { kind: leaf.kind, inner_slots: right.outputs.into() };
                Plan { action, inputs: vec![left.plan, right.plan] }
            }
            Method::Hash => hash_join(leaf.kind, left, right, on),
            Method::HashEarlier if leaf.kind == JoinKind::Left => hash_join(JoinKind::Right, right, left, on),
            Method::HashEarlier => hash_join(leaf.kind, right, left, on),
        };
        Ok(Side { plan, outputs })
    }

    pub(super) fn full_join(&mut self, mut inputs: Vec<Node>, on: Vec<Expr>) -> Result<Plan> {
        self.need_all(&on)?;
        if self.estimate(&inputs[0]).rows < self.estimate(&inputs[1]).rows {
            inputs.swap(0, 1);
        }
        let mut side = |node: Node| -> Result<Side> {
            let outputs = self.outputs(&node);
            Ok(Side { plan: self.plan(node, Request::default())?.plan, outputs })
        };
        Ok(hash_join(JoinKind::Full, side(inputs[0].take())?, side(inputs[1].take())?, on))
    }
}

fn hash_join(kind: JoinKind, probe: Side, build: Side, on: Vec<Expr>) -> Plan {
    let (mut probe_keys, mut build_keys, mut residual) = (Vec::new(), Vec::new(), Vec::new());
    let only = |expr: &Expr, side: &Side, other: &Side| {
        reads_any(expr, &side.outputs) && !reads_any(expr, &other.outputs)
    };
    for mut condition in on {
        let is_key = |first: usize| {
            let sides = &condition.arguments;
            only(&sides[first], &probe, &build) && only(&sides[1 - first], &build, &probe)
        };
        let is_equality = condition.kind == Kind::Compare(Comparison::Equal) && !condition.is_volatile();
        match (0..2).find(|first| is_equality && is_key(*first)) {
            Some(first) => {
                probe_keys.push(condition.arguments.remove(first));
                build_keys.append(&mut condition.arguments);
            }
            None => residual.push(condition),
        }
    }
    let join = HashJoin {
        kind,
        probe_keys,
        build_keys,
        residual,
        probe_slots: probe.outputs,
        build_slots: build.outputs,
    };
    Plan { action: Action::HashJoin(Arc::new(join)), inputs: vec![probe.plan, build.plan] }
}
