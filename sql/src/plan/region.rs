//! Flattens a tree of joins into leaves and conditions, which may then be put in any valid order.
//!
//! The right side of a left, semi or anti join stays one leaf with its own conditions, and comes after every
//! leaf that they read. Such joins commute with inner joins on their left side, so nothing else binds the order.

use super::estimate::Estimate;
use super::rewrite::substitute;
use super::{Planner, reads_any};
use crate::bind::logical::{JoinKind, Node, Step};
use crate::error::{Error, Result};
use crate::expr::{Assignment, Expr, Kind, Slot};

/// One bit for each leaf.
pub(super) type Leaves = u128;

pub(super) struct Leaf {
    pub node: Node,
    pub kind: JoinKind,
    /// The conditions of a left, semi or anti join that are not `local`.
    pub on: Vec<Expr>,
    /// Conditions that read no other leaf.
    pub local: Vec<Expr>,
    pub slots: Vec<Slot>,
    /// The leaves that must come before it.
    pub requires: Leaves,
    /// It reads other leaves' slots itself, so it must run anew for each row.
    pub lateral: bool,
    pub volatile: bool,
    pub estimate: Estimate,
}

pub(super) struct Region {
    pub leaves: Vec<Leaf>,
    /// Each with the leaves that it reads. It is tested as soon as they are all joined.
    pub conditions: Vec<(Expr, Leaves)>,
    /// Conditions that read no leaf, which the first one tests.
    pub constant: Vec<Expr>,
    /// Computed columns of subqueries whose tables have joined the region, innermost first.
    pub projections: Vec<Vec<Assignment>>,
    /// Volatile conditions, and those that read computed columns.
    pub last: Vec<Expr>,
}

#[derive(Default)]
struct Parts {
    leaves: Vec<(Node, JoinKind, Vec<Expr>)>,
    conditions: Vec<Expr>,
    projections: Vec<Vec<Assignment>>,
    /// Slots that leaves or their own conditions read, so they must be computed where they were.
    pinned: Vec<Slot>,
}

impl Planner<'_> {
    pub(super) fn region(&mut self, node: Node, filters: Vec<Expr>) -> Result<Region> {
        let mut parts = Parts { conditions: filters.into_iter().rev().collect(), ..Parts::default() };
        parts.flatten(node);
        if parts.leaves.len() > Leaves::BITS as usize {
            return Err(Error::new("54001", format!("a join may have at most {} tables", Leaves::BITS)));
        }
        let slots: Vec<Vec<Slot>> = parts.leaves.iter().map(|(node, ..)| node.slots()).collect();
        let leaf_of = |slot: Slot| {
            slots.iter().position(|slots| slots.binary_search(&slot).is_ok()).map_or(0, |leaf| 1 << leaf)
        };
        let leaves_of = |expr: &Expr| {
            let mut leaves: Leaves = 0;
            expr.visit_slots(&mut |slot| leaves |= leaf_of(slot));
            leaves
        };
        let mut leaves = Vec::new();
        for (position, (node, kind, on)) in parts.leaves.into_iter().enumerate() {
            let others = !(1 << position);
            let (local, on): (Vec<Expr>, Vec<Expr>) =
                on.into_iter().partition(|on| leaves_of(on) & others == 0 && !on.is_volatile());
            let read_within =
                node.outer_slots(&[]).into_iter().fold(0, |leaves, slot| leaves | leaf_of(slot));
            let requires = on.iter().fold(read_within, |leaves, on| leaves | leaves_of(on)) & others;
            let (volatile, estimate) = (node.is_volatile(), Estimate { rows: 1.0, cost: 0.0 });
            leaves.push(Leaf {
                node,
                kind,
                on,
                local,
                slots: slots[position].clone(),
                requires,
                lateral: read_within != 0,
                volatile,
                estimate,
            });
        }
        let mut computed: Vec<Slot> =
            parts.projections.iter().flatten().map(|assignment| assignment.slot).collect();
        computed.sort_unstable();
        parts.projections.reverse();
        let mut region = Region {
            leaves,
            conditions: Vec::new(),
            constant: Vec::new(),
            projections: parts.projections,
            last: Vec::new(),
        };
        for condition in parts.conditions.into_iter().rev() {
            let read = leaves_of(&condition);
            let only = read.is_power_of_two().then(|| &mut region.leaves[read.trailing_zeros() as usize]);
            match only {
                _ if condition.is_volatile() || reads_any(&condition, &computed) => {
                    region.last.push(condition)
                }
                _ if read == 0 => region.constant.push(condition),
                Some(leaf) if leaf.kind == JoinKind::Inner => leaf.local.push(condition),
                _ => region.conditions.push((condition, read)),
            }
        }
        for leaf in &mut region.leaves {
            leaf.estimate = self.estimate_filtered(&leaf.node, &leaf.local);
        }
        Ok(region)
    }
}

impl Parts {
    /// Conditions are kept in reverse, so that inner ones, which may guard outer ones, end up first.
    fn flatten(&mut self, Node { step, mut inputs }: Node) {
        match step {
            Step::Filter(conditions) => {
                self.conditions.extend(conditions.into_iter().rev());
                self.flatten(inputs.swap_remove(0));
            }
            Step::Project(assignments) if self.can_lift(&assignments) => {
                for condition in &mut self.conditions {
                    if let Some(substituted) = substitute(condition, &assignments) {
                        *condition = substituted;
                    }
                }
                self.projections.push(assignments);
                self.flatten(inputs.swap_remove(0));
            }
            Step::Join { kind, on, .. } if kind != JoinKind::Full => {
                let (right, left) = (inputs.swap_remove(1), inputs.swap_remove(0));
                self.pinned.extend(right.outer_slots(&[]));
                let right_slots = if kind == JoinKind::Left { right.slots() } else { Vec::new() };
                if kind == JoinKind::Inner
                    || self.conditions.iter().any(|condition| rejects_nulls(condition, &right_slots))
                {
                    self.conditions.extend(on.into_iter().rev());
                    self.flatten(left);
                    self.flatten(right);
                } else {
                    on.iter().for_each(|condition| condition.visit_slots(&mut |slot| self.pinned.push(slot)));
                    self.flatten(left);
                    self.leaves.push((right, kind, on));
                }
            }
            step => self.leaves.push((Node { step, inputs }, JoinKind::Inner, Vec::new())),
        }
    }

    /// Whether the columns may as well be computed after all the joins.
    fn can_lift(&self, assignments: &[Assignment]) -> bool {
        assignments.iter().all(|Assignment { slot, value }| {
            !value.is_volatile() && !value.has_subquery() && !self.pinned.contains(slot)
        })
    }
}

/// Whether a condition cannot be true when all of `slots` are NULL.
fn rejects_nulls(condition: &Expr, slots: &[Slot]) -> bool {
    match (&condition.kind, condition.arguments.as_slice()) {
        (Kind::And, parts) => parts.iter().any(|part| rejects_nulls(part, slots)),
        (Kind::Or, parts) => parts.iter().all(|part| rejects_nulls(part, slots)),
        (Kind::Not, [inner]) if inner.kind == Kind::IsNull => becomes_null(&inner.arguments[0], slots),
        _ => becomes_null(condition, slots),
    }
}

fn becomes_null(expr: &Expr, slots: &[Slot]) -> bool {
    match &expr.kind {
        Kind::Column(slot) => slots.binary_search(slot).is_ok(),
        Kind::InList => becomes_null(&expr.arguments[0], slots),
        _ => expr.is_strict() && expr.arguments.iter().any(|argument| becomes_null(argument, slots)),
    }
}
