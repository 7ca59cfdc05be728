//! Plans each kind of step, passing filters and order down as far as they keep their meaning.

use std::mem::take;
use std::sync::Arc;

use super::physical::{Action, Combination, Grouping, Locking, Plan, Recheck, Sorting, VirtualScan};
use super::rewrite::substitute;
use super::{Planned, Planner, Request};
use crate::bind::logical::{JoinKind, Limit, Node, RowLock, SetOperator, Step};
use crate::error::Result;
use crate::expr::{AggregateCall, Assignment, Expr, Slot, SortKey};

impl Planner<'_> {
    pub(super) fn plan(&mut self, mut node: Node, mut request: Request) -> Result<Planned> {
        let kept = match &mut node.step {
            Step::Filter(own) => {
                // Its own come first, as they may guard the others against errors.
                own.append(&mut request.filters);
                request.filters = take(own);
                return self.plan(node.inputs.swap_remove(0), request);
            }
            Step::Table(source) => return self.scan(source.clone(), request, None),
            Step::Join { kind, .. } if *kind != JoinKind::Full => return self.join(node, request),

            _ => split_filters(&node, &mut request.filters),
        };
        if !kept.is_empty() {
            request.limit = None;
            self.need_all(&kept)?;
        }
        let Planned { plan, ordered } = self.step(node, request)?;
        Ok(Planned { plan: plan.filter(kept), ordered })
    }

    /// The request's filters are those that the step can pass to its input.
    fn step(&mut self, Node { step, mut inputs }: Node, request: Request) -> Result<Planned> {
        if !matches!(
            step,
            Step::Project(_) | Step::Aggregate { .. } | Step::Join { .. } | Step::Combine { .. }
        ) {
            let mut exprs = Vec::new();
            step.visit_expressions(&mut |expr| exprs.push(expr));
            self.need_all(exprs)?;
        }
        let plan = match step {
            Step::Project(assignments) => return self.project(inputs.swap_remove(0), assignments, request),
            Step::Sort(keys) => return self.sort(inputs.swap_remove(0), keys, request),
            Step::Unit => return Ok(Planned { plan: Plan::leaf(Action::Unit), ordered: true }),
            Step::Virtual { table, alias, first } => {
                Plan::leaf(Action::Virtual(Arc::new(VirtualScan { table, alias, first })))
            }
            Step::Values { rows, slots } => Plan::leaf(Action::Values { rows, slots }),
            Step::Shared { id, alias, slots, outer, .. } => {
                self.plan_shared(id)?;
                self.need_slots(outer.iter().copied());
                let labels = self.shared[id].names.iter().map(|name| format!("{alias}.{name}")).collect();
                Plan::leaf(Action::Shared { id, slots, outer: outer.into(), labels })
            }
            Step::Expand { calls, ordinal } => self
                .plan(inputs.swap_remove(0), Request::default())?
                .plan
                .then(Action::Expand { calls: calls.into(), ordinal }),
            Step::Unique(keys) => {
                self.need_slots(keys.iter().copied());
                self.plan(inputs.swap_remove(0), Request::default())?.plan.then(Action::Unique(keys.into()))
            }
            Step::Aggregate { keys, calls } => {
                self.aggregate(inputs.swap_remove(0), keys, calls, request.filters)?
            }
            Step::Limit(limit) => self.limit(inputs.swap_remove(0), limit)?,
            Step::Lock(locks) => self.lock(inputs.swap_remove(0), locks, request.few)?,
            Step::Combine { operator, columns, slots } => {
                self.combine(inputs, Combination { operator, columns, slots }, &request.filters)?
            }
            Step::Join { on, .. } => self.full_join(inputs, on)?,
            Step::Table(_) | Step::Filter(_) => {
                unreachable!("`plan` takes these itself")
            }
        };
        Ok(Planned::unordered(plan))
    }

    fn plan_shared(&mut self, id: usize) -> Result<()> {
        if self.shared_plans[id].is_none() {
            let routine = self.routine(self.shared[id].query.clone())?;
            self.shared_plans[id] = Some((self.shared[id].name.clone(), routine));
        }
        Ok(())
    }

    fn project(
        &mut self,
        input: Node,
        mut assignments: Vec<Assignment>,
        mut request: Request,
    ) -> Result<Planned> {
        let input_key =
            |key: &SortKey| match assignments.iter().find(|assignment| assignment.slot == key.slot) {
                Some(assignment) => Some(SortKey { slot: assignment.value.as_slot()?, ..*key }),
                None => Some(*key),
            };
        let order: Option<Vec<SortKey>> = request.order.iter().map(input_key).collect();
        let passes_order = order.is_some();
        request = match order {
            Some(order) => Request { order, ..request },
            None => Request::filtered(request.filters),
        };
        assignments.retain(|assignment| self.needed[assignment.slot] || assignment.value.is_volatile());
        self.need_all(assignments.iter().map(|assignment| &assignment.value))?;
        let Planned { plan, ordered } = self.plan(input, request)?;
        let plan = if assignments.is_empty() { plan } else { plan.then(Action::Project(assignments.into())) };
        Ok(Planned { plan, ordered: ordered && passes_order })
    }

    fn sort(&mut self, input: Node, keys: Vec<SortKey>, request: Request) -> Result<Planned> {
        let ordered = keys.starts_with(&request.order);
        let limit = request.limit.filter(|_| ordered);
        let carried = self.outputs(&input);
        self.need_slots(keys.iter().map(|key| key.slot));
        let below = Request {
            filters: request.filters,
            order: keys.clone(),
            limit: limit.clone(),
            few: request.few && ordered,
        };
        let input = self.plan(input, below)?;
        let plan = if input.ordered {
            input.plan
        } else {
            input.plan.then(Action::Sort(Arc::new(Sorting { keys, carried, limit })))
        };
        Ok(Planned { plan, ordered })
    }

    fn aggregate(
        &mut self,
        input: Node,
        keys: Vec<Slot>,
        mut calls: Vec<AggregateCall>,
        filters: Vec<Expr>,
    ) -> Result<Plan> {
        let kept = self.outputs(&input);
        calls.retain(|call| self.needed[call.slot] || call.expressions().any(Expr::is_volatile));
        self.need_all(calls.iter().flat_map(AggregateCall::expressions))?;
        let spilled = self.outputs(&input);
        self.need_slots(keys.iter().copied());
        let input = self.plan(input, Request::filtered(filters))?.plan;
        Ok(input.then(Action::Aggregate(Arc::new(Grouping { keys, kept, calls, spilled }))))
    }

    fn limit(&mut self, input: Node, limit: Limit) -> Result<Plan> {
        self.need_slots(limit.ties.iter().copied());
        let few = limit.count.is_some();
        let repeatable = !limit.count.iter().chain(&limit.offset).any(Expr::is_volatile);
        let bound = (few && repeatable && limit.ties.is_empty()).then(|| limit.clone());
        let input = self.plan(input, Request { limit: bound, few, ..Request::default() })?.plan;
        Ok(input.then(Action::Limit(Arc::new(limit))))
    }

    fn lock(&mut self, input: Node, mut locks: Vec<RowLock>, few: bool) -> Result<Plan> {
        if let (Step::Filter(filters), [lock]) = (&input.step, locks.as_slice())
            && let Step::Table(source) = &input.inputs[0].step
            && super::access::names_one_row(source, filters)
        {
            let lock = lock.clone();
            return Ok(self.scan(source.clone(), Request::filtered(filters.clone()), Some(lock))?.plan);
        }
        let mut recheck = Vec::new();
        collect_recheck(&input, &locks, &mut recheck);
        for step in &recheck {
            match step {
                Recheck::Require(value) | Recheck::Compute(Assignment { value, .. }) => self.need(value)?,
                Recheck::NullUnless(conditions, _) => self.need_all(conditions)?,
            }
        }
        // A fixed order among the tables keeps two runs of one statement from deadlocking over it.
        locks.sort_by_key(|lock| lock.source.first);
        self.need_slots(locks.iter().map(|lock| lock.source.key()));
        let locks = locks.into_iter().map(|lock| {
            let columns = self.needed_columns(&lock.source);
            (lock, columns)
        });
        let locking = Locking { locks: locks.collect(), recheck };
        Ok(self
            .plan(input, Request { few, ..Request::default() })?
            .plan
            .then(Action::Lock(Arc::new(locking))))
    }

    fn combine(&mut self, inputs: Vec<Node>, combination: Combination, filters: &[Expr]) -> Result<Plan> {
        let mut plans = Vec::new();
        for (input, columns) in inputs.into_iter().zip(&combination.columns) {
            self.need_all(columns)?;
            let filters = filters.iter().map(|filter| {
                into_branch(filter, combination.slots.start, columns)
                    .expect("`split_filters` has tried each branch")
            });
            plans.push(self.plan(input, Request::filtered(filters.collect()))?.plan);
        }
        Ok(Plan { action: Action::Combine(Arc::new(combination)), inputs: plans })
    }
}

/// Leaves in `filters` those that can go beneath `node`, rewritten for its input, and returns the others.
fn split_filters(node: &Node, filters: &mut Vec<Expr>) -> Vec<Expr> {
    let mut kept = Vec::new();
    for filter in take(filters) {
        let pushed = match &node.step {
            _ if filter.is_volatile() => None,
            Step::Sort(_) => Some(filter.clone()),
            Step::Project(assignments)
                if !assignments.iter().any(|assignment| assignment.value.is_volatile()) =>
            {
                substitute(&filter, assignments)
            }
            Step::Aggregate { keys, .. } if !keys.is_empty() => {
                let own = node.slots();
                (!filter.reads(|slot| own.binary_search(&slot).is_ok() && !keys.contains(&slot)))
                    .then(|| filter.clone())
            }
            Step::Combine { operator: SetOperator::UnionAll, columns, slots } => columns
                .iter()
                .all(|branch| into_branch(&filter, slots.start, branch).is_some())
                .then(|| filter.clone()),
            _ => None,
        };
        match pushed {
            Some(pushed) => filters.push(pushed),
            None => kept.push(filter),
        }
    }
    kept
}

fn into_branch(filter: &Expr, first: Slot, columns: &[Expr]) -> Option<Expr> {
    let read = (first..).zip(columns).filter(|(slot, _)| filter.reads(|read| read == *slot));
    substitute(
        filter,
        &read.map(|(slot, value)| Assignment { slot, value: value.clone() }).collect::<Vec<_>>(),
    )
}

/// Lists, from the bottom up, all that lies between the locked tables and the lock. False if `node` has none of them.
fn collect_recheck(node: &Node, locks: &[RowLock], recheck: &mut Vec<Recheck>) -> bool {
    if let Step::Table(source) = &node.step {
        return locks.iter().any(|lock| lock.source.first == source.first);
    }
    if node.inputs.iter().filter(|input| collect_recheck(input, locks, recheck)).count() == 0 {
        return false;
    }
    match &node.step {
        Step::Join { origin: Some(condition), .. } => recheck.push(Recheck::Require(condition.clone())),
        Step::Join { kind: JoinKind::Left, on, .. } => {
            recheck.push(Recheck::NullUnless(on.clone(), node.inputs[1].slots()))
        }
        Step::Join { on: conditions, .. } | Step::Filter(conditions) => {
            recheck.extend(conditions.iter().cloned().map(Recheck::Require));
        }
        Step::Project(assignments) => recheck.extend(assignments.iter().cloned().map(Recheck::Compute)),
        _ => {}
    }
    true
}
