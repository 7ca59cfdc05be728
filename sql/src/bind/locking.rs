//! FOR UPDATE and FOR SHARE: which tables they reach.

use std::ops::Range;

use keel_storage::{LockMode, Wait};
use sqlparser::ast::{self, LockType, NonBlock};

use super::Binder;
use super::logical::{JoinKind, Node, RowLock, Source, Step};
use super::naming::{qualified, start_of_name};
use crate::error::{Error, Result};
use crate::expr::Slot;

impl Binder<'_> {
    pub(super) fn lock_rows(&mut self, node: Node, clauses: &[ast::LockClause]) -> Result<Node> {
        let mut locks: Vec<RowLock> = Vec::new();
        for ast::LockClause { lock_type, of, nonblock } in clauses {
            let mode = if *lock_type == LockType::Update { LockMode::X } else { LockMode::S };
            let wait = match nonblock {
                None => Wait::Block,
                Some(NonBlock::SkipLocked) => Wait::Skip,
                Some(NonBlock::Nowait) => Wait::NoWait,
            };
            let within = of.as_ref().map_or(Ok(0..Slot::MAX), |name| self.locked_item(name))?;
            let mut sources = Vec::new();
            reach(&node, &within, None, &mut sources).map_err(|obstacle| {
                Error::new("0A000", format!("FOR {lock_type} cannot be applied to {obstacle}"))
            })?;
            for source in sources {
                // Where clauses overlap, the stronger lock and the less patient wait hold.
                match locks.iter_mut().find(|lock| lock.source.first == source.first) {
                    Some(lock) => {
                        lock.mode = lock.mode.max(mode);
                        if wait == Wait::NoWait || lock.wait == Wait::Block {
                            lock.wait = wait;
                        }
                    }
                    None => locks.push(RowLock { source: source.clone(), mode, wait, target: false }),
                }
            }
        }
        self.bound.locked_tables.extend(locks.iter().map(|lock| (lock.source.table.clone(), lock.wait)));
        Ok(if locks.is_empty() { node } else { node.then(Step::Lock(locks)) })
    }

    fn locked_item(&mut self, syntax: &ast::ObjectName) -> Result<Range<Slot>> {
        let (schema, name) = qualified(syntax)?;
        let item =
            self.level().items.iter().find(|item| schema.is_none() && item.name.as_ref() == Some(&name));
        item.map(|item| item.slots.clone()).ok_or_else(|| {
            let message = format!("relation \"{syntax}\" in FOR UPDATE clause not found in FROM clause");
            Error::new("42P01", message).at(start_of_name(syntax))
        })
    }
}

/// Collects the tables `within` a range of slots. `obstacle` is what keeps a result row from being one of theirs.
fn reach<'a>(
    node: &'a Node,
    within: &Range<Slot>,
    obstacle: Option<&'static str>,
    sources: &mut Vec<&'a Source>,
) -> Result<(), &'static str> {
    let own = match &node.step {
        Step::Table(source) if within.contains(&source.first) => {
            sources.push(source);
            return obstacle.map_or(Ok(()), Err);
        }
        Step::Virtual { first, .. } if within.contains(first) => return Err("a system view"),
        Step::Aggregate { .. } | Step::Unique(_) => Some("a query with DISTINCT, GROUP BY or aggregates"),
        Step::Combine { .. } => Some("UNION, INTERSECT or EXCEPT"),
        Step::Expand { .. } => Some("a query with set-returning functions in its output"),
        Step::Limit(_) | Step::Lock(_) => Some("a subquery with its own LIMIT or locking clause"),
        _ => None,
    };
    node.inputs.iter().enumerate().try_for_each(|(side, input)| {
        let nullable = matches!(
            (&node.step, side),
            (Step::Join { kind: JoinKind::Full, .. }, _) | (Step::Join { kind: JoinKind::Left, .. }, 1)
        );
        reach(
            input,
            within,
            obstacle.or(own).or(nullable.then_some("the nullable side of an outer join")),
            sources,
        )
    })
}
