//! Logical rewrites: WITH queries used once, IN and EXISTS as joins, and min and max from an index.

use std::mem::take;

use super::{Planner, access, constants, reads_any};
use crate::bind::logical::{JoinKind, Limit, Node, Query, Step};
use crate::expr::{AggregateCall, Assignment, Comparison, Expr, Kind, Slot, SortKey, Subquery, SubqueryMode};

/// Of one WHERE clause. Further subqueries stay as they are.
const MAX_JOINED_SUBQUERIES: usize = 8;

impl Planner<'_> {
    pub(super) fn rewrite(&mut self, node: &mut Node) {
        if let Step::Shared { id, slots, .. } = &node.step
            && let shared = &self.shared[*id]
            && shared.uses == 1
            && !shared.materialized
        {
            let Query { node: body, columns } = shared.query.clone();
            let assignments =
                slots.clone().zip(columns).map(|(slot, value)| Assignment { slot, value }).collect();
            *node = body.project(assignments);
            return self.rewrite(node);
        }
        for input in &mut node.inputs {
            self.rewrite(input);
        }
        constants::fold_step(&mut node.step);
        match &mut node.step {
            Step::Filter(conditions) if conditions.iter().any(Expr::has_subquery) => {
                let conditions = take(conditions);
                *node = self.join_subqueries(node.inputs[0].take(), conditions);
            }
            Step::Aggregate { keys, calls } if keys.is_empty() => {
                if let Some(from_index) = extremes_from_index(&node.inputs[0], calls) {
                    *node = from_index;
                }
            }
            _ => {}
        }
    }

    fn join_subqueries(&mut self, mut node: Node, conditions: Vec<Expr>) -> Node {
        let (slots, mut kept, mut joined) = (node.slots(), Vec::new(), 0);
        for condition in conditions {
            match (joined < MAX_JOINED_SUBQUERIES).then(|| self.as_join(&node, &slots, &condition)).flatten()
            {
                Some((kind, right, on)) => {
                    let origin = (kind != JoinKind::Inner).then_some(condition);
                    node = Node { step: Step::Join { kind, on, origin }, inputs: vec![node, right] };
                    joined += 1;
                }
                None => kept.push(condition),
            }
        }
        node.filter(kept)
    }

    /// The join that does the work of a condition on `left`, which fills `slots`.
    fn as_join(
        &mut self,
        left: &Node,
        slots: &[Slot],
        condition: &Expr,
    ) -> Option<(JoinKind, Node, Vec<Expr>)> {
        let (kind, test) = match condition.kind {
            Kind::Not => (JoinKind::Anti, &condition.arguments[0]),
            _ => (JoinKind::Semi, condition),
        };
        let Kind::Subquery(subquery) = &test.kind else { return None };
        // NOT IN is no anti join: one NULL makes it unknown for every row.
        let comparison = match subquery.mode {
            SubqueryMode::Exists => None,
            SubqueryMode::Any(comparison) if kind == JoinKind::Semi => Some(comparison),
            _ => return None,
        };
        if !reads_any(test, slots) || test.is_volatile() {
            return None;
        }
        let Query { node, columns } = self.subqueries[subquery.id].clone();
        let correlated = subquery.outer.iter().any(|slot| slots.binary_search(slot).is_ok());
        if !correlated {
            return self.uncorrelated_join(left, test, subquery, Query { node, columns });
        }
        let mut on: Vec<Expr> =
            comparison.map_or(Vec::new(), |comparison| compare_each(comparison, &test.arguments, columns));
        let mut right = if comparison.is_none() { without_shaping(node) } else { node };
        if let Step::Filter(conditions) = &mut right.step {
            let (outer, own): (Vec<Expr>, _) =
                take(conditions).into_iter().partition(|condition| reads_any(condition, slots));
            on.extend(outer);
            right = right.inputs[0].take().filter(own);
        }
        self.rewrite(&mut right);
        Some((kind, right, on))
    }

    fn uncorrelated_join(
        &mut self,
        left: &Node,
        test: &Expr,
        subquery: &Subquery,
        query: Query,
    ) -> Option<(JoinKind, Node, Vec<Expr>)> {
        let (SubqueryMode::Any(Comparison::Equal), Query { mut node, columns }) = (subquery.mode, query)
        else {
            return None;
        };
        self.rewrite(&mut node);
        if !subquery.volatile && self.estimate(&node).rows >= self.estimate(left).rows {
            return Some((JoinKind::Semi, node, compare_each(Comparison::Equal, &test.arguments, columns)));
        }
        // Its distinct values are computed once, and may then lead the join.
        let first = self.needed.len();
        self.needed.resize(first + columns.len(), false);
        let keys: Vec<Expr> =
            (first..).zip(&columns).map(|(slot, value)| Expr::column(slot, value.ty)).collect();
        let assignments = (first..).zip(columns).map(|(slot, value)| Assignment { slot, value }).collect();
        let distinct = Step::Aggregate { keys: (first..self.needed.len()).collect(), calls: Vec::new() };
        Some((
            JoinKind::Inner,
            node.project(assignments).then(distinct),
            compare_each(Comparison::Equal, &test.arguments, keys),
        ))
    }
}

fn compare_each(comparison: Comparison, operands: &[Expr], columns: Vec<Expr>) -> Vec<Expr> {
    let compare = |(operand, column): (&Expr, Expr)| {
        Expr::boolean(Kind::Compare(comparison), vec![operand.clone(), column])
    };
    operands.iter().zip(columns).map(compare).collect()
}

/// Drops the top steps that cannot change whether there is a row.
fn without_shaping(mut node: Node) -> Node {
    let is_positive =
        |count: &Expr| count.as_constant().and_then(|count| count.as_int()).is_some_and(|count| count > 0);
    loop {
        match &node.step {
            Step::Project(_) | Step::Sort(_) | Step::Unique(_) => {}
            Step::Aggregate { keys, .. } if !keys.is_empty() => {}
            Step::Limit(Limit { count: Some(count), offset: None, .. }) if is_positive(count) => {}
            _ => return node,
        }
        node = node.inputs[0].take();
    }
}

/// If all calls are min or max of columns that an index can give in order, each reads one row.
fn extremes_from_index(input: &Node, calls: &[AggregateCall]) -> Option<Node> {
    const MAX_CALLS: usize = 16;
    let (table, filters) = match &input.step {
        Step::Filter(filters) => (&input.inputs[0], filters.as_slice()),
        _ => (input, &[][..]),
    };
    let Step::Table(source) = &table.step else { return None };
    if calls.len() > MAX_CALLS || filters.iter().any(Expr::is_volatile) {
        return None;
    }
    let extreme = |call: &AggregateCall| {
        let (descending, [column]) = (call.name == "max", call.arguments.as_slice()) else { return None };
        let slot =
            column.as_slot().filter(|_| (descending || call.name == "min") && call.filter.is_none())?;
        let mut filters = filters.to_vec();
        filters.push(Expr::boolean(Kind::IsNull, vec![column.clone()]).negate());
        let key = SortKey { slot, descending, nulls_first: descending };
        access::choose(source, &filters, &[key], true).ordered.then(|| {
            let first =
                table.clone().filter(filters).then(Step::Sort(vec![key])).then(Step::Limit(Limit::first(1)));
            first.then(Step::Aggregate { keys: Vec::new(), calls: vec![call.clone()] })
        })
    };
    let extremes: Vec<Node> = calls.iter().map(extreme).collect::<Option<_>>()?;
    extremes.into_iter().reduce(|left, right| left.join(JoinKind::Inner, right, Vec::new()))
}

/// `expr` with the assigned slots replaced by their values. None where that would change its meaning or
/// make it much larger, as views over views could without bound.
pub(super) fn substitute(expr: &Expr, assignments: &[Assignment]) -> Option<Expr> {
    const MAX_GROWN_SIZE: usize = 200;
    fn replace(expr: &mut Expr, assignments: &[Assignment], size: &mut usize) -> Option<()> {
        let value_of = |slot: Slot| {
            assignments.iter().find(|assignment| assignment.slot == slot).map(|found| &found.value)
        };
        match &expr.kind {
            Kind::Column(slot) if let Some(value) = value_of(*slot) => {
                *size += value.size() - 1;
                if value.is_volatile()
                    || value.has_subquery()
                    || !value.is_trivial() && *size > MAX_GROWN_SIZE
                {
                    return None;
                }
                (expr.kind, expr.arguments) = (value.kind.clone(), value.arguments.clone());
                Some(())
            }
            Kind::Subquery(subquery) if subquery.outer.iter().any(|slot| value_of(*slot).is_some()) => None,
            _ => expr.arguments.iter_mut().try_for_each(|argument| replace(argument, assignments, size)),
        }
    }
    let mut result = expr.clone();
    replace(&mut result, assignments, &mut expr.size()).map(|()| result)
}
