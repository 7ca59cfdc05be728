//! Finds deadlocks when a wait begins, and keeps the latest for the operator.
//!
//! Only a new wait can close a cycle, so searching from the new waiter finds every one. A waiter marks
//! itself before it looks at the others; so of several that close a cycle at once, at least one sees it.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::MutexGuard;
use rustc_hash::{FxHashMap, FxHashSet};

use super::listing::{Party, resource};
use super::mode::{LockMode, Resource, Target};
use super::queue::{Blocker, Owner, TableLocks, VICTIM};
use super::{Locks, SHARDS, Shard};
use crate::ids::{TableId, TxnId};

const KEPT_DEADLOCKS: usize = 100;

/// Each party waits for the next, and the last for the first.
#[derive(Clone, Debug)]
pub struct Deadlock {
    pub number: u64,
    pub time: i64,
    pub cycle: Vec<DeadlockParty>,
}

#[derive(Clone, Debug)]
pub struct DeadlockParty {
    pub party: Party,
    pub statement: Arc<str>,
    pub wants: Resource,
    pub mode: LockMode,
    pub victim: bool,
}

/// Spares the queue on a hot row a search of the whole lock table.
///
/// If all here wait for plain keys and the newest wants its key exclusively, then those ahead of it wait for
/// no holder that it does not wait for itself. If none of those holders waits, there is no cycle.
pub(super) fn cannot_close_a_cycle(locks: &TableLocks) -> bool {
    let newest = &locks.waiters[locks.waiters.len() - 1].request;
    let stop_at_waiting = |blocker: Blocker<'_>| match blocker.owner().is_waiting() {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    newest.mode == LockMode::X
        && locks.waiters.iter().all(|waiter| {
            !waiter.jumps
                && waiter.request.behind.is_none()
                && matches!(waiter.request.target, Target::Key(..))
        })
        && !locks
            .spaces
            .iter()
            .any(|space| space.ranges.iter().any(|(owner, _)| owner.txn == newest.owner.txn))
        && locks.blockers(newest, &[], stop_at_waiting).is_continue()
}

/// A waiter on a cycle.
#[derive(Clone, Copy)]
struct Link {
    table: TableId,
    index: usize,
    /// It waits for the next only because that one asked first.
    queued: bool,
}

struct Graph<'a>(Vec<MutexGuard<'a, Shard>>);

impl Graph<'_> {
    fn table(&self, table: TableId) -> &TableLocks {
        &self.0[table.0 as usize % SHARDS][&table]
    }

    fn table_mut(&mut self, table: TableId) -> &mut TableLocks {
        self.0[table.0 as usize % SHARDS].entry(table).or_default()
    }

    fn owner(&self, link: &Link) -> &Arc<Owner> {
        &self.table(link.table).waiters[link.index].request.owner
    }

    fn find_cycle(&self, start: TxnId) -> Option<Vec<Link>> {
        let mut waiting = FxHashMap::default();
        for (&table, locks) in self.0.iter().flat_map(|shard| shard.iter()) {
            let waiters = locks.waiters.iter().enumerate();
            waiting.extend(
                waiters
                    .map(|(index, waiter)| (waiter.request.owner.txn, Link { table, index, queued: false })),
            );
        }
        let visit = |link: &Link| (*link, self.table(link.table).blockers_of(link.index).into_iter());
        let (mut path, mut seen) = (vec![visit(waiting.get(&start)?)], FxHashSet::default());
        while let Some((link, blockers)) = path.last_mut() {
            let Some(blocker) = blockers.next() else {
                path.pop();
                continue;
            };
            link.queued = matches!(blocker, Blocker::Queued(_));
            let next = blocker.owner().txn;
            if next == start {
                return Some(path.into_iter().map(|(link, _)| link).collect());
            }
            path.extend(waiting.get(&next).filter(|_| seen.insert(next)).map(visit));
        }
        None
    }
}

impl Locks {
    pub(super) fn break_cycles(&self, waiter: &Arc<Owner>) {
        let mut graph = Graph(self.shards.iter().map(|shard| shard.lock()).collect());
        while let Some(cycle) = graph.find_cycle(waiter.txn) {
            // A cycle that only the order of a queue makes is undone by changing that order.
            if let Some(link) = cycle.iter().find(|link| link.queued) {
                graph.table_mut(link.table).waiters[link.index].jumps = true;
                graph.table_mut(link.table).admit();
                continue;
            }
            let cost = |link: &&Link| {
                let owner = graph.owner(link);
                (owner.rows.load(Ordering::Relaxed), std::cmp::Reverse(owner.txn))
            };
            let victim = *cycle.iter().min_by_key(cost).expect("a cycle has members");
            self.remember(&graph, &cycle, graph.owner(&victim).txn);
            let locks = graph.table_mut(victim.table);
            locks.waiters.remove(victim.index).request.owner.end_wait(VICTIM);
            locks.admit();
        }
    }

    fn remember(&self, graph: &Graph<'_>, cycle: &[Link], victim: TxnId) {
        let describe = |link: &Link| {
            let locks = graph.table(link.table);
            let request = &locks.waiters[link.index].request;
            let statement = request.owner.client.lock().statement();
            DeadlockParty {
                party: Party::of(&request.owner),
                statement,
                wants: resource(link.table, locks, &request.target),
                mode: request.mode,
                victim: request.owner.txn == victim,
            }
        };
        let mut deadlocks = self.deadlocks.lock();
        let number = deadlocks.back().map_or(1, |last| last.number + 1);
        deadlocks.push_back(Deadlock {
            number,
            time: self.io.now_micros(),
            cycle: cycle.iter().map(describe).collect(),
        });
        if deadlocks.len() > KEPT_DEADLOCKS {
            deadlocks.pop_front();
        }
    }

    /// The detail of the error that a victim gets.
    pub(super) fn explain_deadlock(&self, victim: TxnId) -> String {
        let deadlocks = self.deadlocks.lock();
        let is_victim = |party: &DeadlockParty| party.victim && party.party.txn == Some(victim);
        let Some(Deadlock { cycle, .. }) =
            deadlocks.iter().rfind(|deadlock| deadlock.cycle.iter().any(is_victim))
        else {
            return String::new();
        };
        let lines = cycle.iter().zip(cycle.iter().cycle().skip(1)).map(|(waiter, holder)| {
            let (pid, mode, wants) = (waiter.party.pid, waiter.mode, waiter.wants.summary());
            format!("Process {pid} waits for {mode} on {wants}; blocked by process {}.", holder.party.pid)
        });
        lines.collect::<Vec<_>>().join("\n")
    }

    /// The latest, oldest first.
    pub fn deadlocks(&self) -> Vec<Deadlock> {
        self.deadlocks.lock().iter().cloned().collect()
    }

    pub fn deadlock_count(&self) -> u64 {
        self.deadlocks.lock().back().map_or(0, |last| last.number)
    }
}
