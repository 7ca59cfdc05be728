//! The interface of operators, and their making from a plan.

use super::aggregate::Aggregate;
use super::combine::{Append, SetOperation};
use super::hash_join::HashJoiner;
use super::lock::Lock;
use super::run::Run;
use super::scan::Scanner;
use super::sort::Sort;
use super::sources::{Expand, SharedRows, Values, VirtualScanner};
use super::streaming::{Filter, Limiter, NestedLoop, Project, Unique};
use crate::bind::logical::SetOperator;
use crate::error::Result;
use crate::plan::physical::{Action, Plan};

pub(super) trait Operator: Send {
    /// Fills its slots with the next row. False at the end, and at every call after it.
    fn next(&mut self, run: &mut Run) -> Result<bool>;

    /// Lets go of what it holds. The next call of `next` starts again, with the outer slots of that moment.
    fn reset(&mut self);
}

pub(super) type Input = Box<dyn Operator>;

pub(super) fn instantiate(plan: &Plan) -> Input {
    let input = |position: usize| instantiate(&plan.inputs[position]);
    match &plan.action {
        Action::Unit => Box::new(Values::unit()),
        Action::Values { rows, slots } => Box::new(Values::new(rows.clone(), slots.start)),
        Action::Scan(scan) => Box::new(Scanner::new(scan.clone())),
        Action::Virtual(scan) => Box::new(VirtualScanner::new(scan.clone())),
        Action::Shared { id, slots, outer, .. } => {
            Box::new(SharedRows::new(*id, slots.clone(), outer.clone()))
        }
        Action::Expand { calls, ordinal } => Box::new(Expand::new(input(0), calls.clone(), *ordinal)),
        Action::NestedLoop { kind, inner_slots } => {
            Box::new(NestedLoop::new(input(0), input(1), *kind, inner_slots.clone()))
        }
        Action::HashJoin(join) => Box::new(HashJoiner::new(input(0), input(1), join.clone())),
        Action::Filter(conditions) => Box::new(Filter { input: input(0), conditions: conditions.clone() }),
        Action::Project(assignments) => {
            Box::new(Project { input: input(0), assignments: assignments.clone() })
        }
        Action::Aggregate(grouping) => Box::new(Aggregate::new(input(0), grouping.clone())),
        Action::Sort(sorting) => Box::new(Sort::new(input(0), sorting.clone())),
        Action::Unique(keys) => Box::new(Unique::new(input(0), keys.clone())),
        Action::Limit(limit) => Box::new(Limiter::new(input(0), limit.clone())),
        Action::Lock(locking) => Box::new(Lock::new(input(0), locking.clone())),
        Action::Combine(combination) => {
            let all = Append::new(plan.inputs.iter().map(instantiate).collect(), combination.clone());
            if combination.operator == SetOperator::UnionAll {
                Box::new(all)
            } else {
                Box::new(SetOperation::new(all))
            }
        }
    }
}
