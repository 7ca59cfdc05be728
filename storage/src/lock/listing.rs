//! The lock table as the operator sees it.

use std::sync::Arc;

use super::mode::{Aspect, LockMode, Resource, Target};
use super::queue::{Blocker, Owner, TableLocks};
use super::{DATABASE, Locks};
use crate::ids::{TableId, TxnId};

#[derive(Clone, Debug)]
pub struct Party {
    pub txn: Option<TxnId>,
    /// 0 for a prepared transaction, or one that a restart is undoing.
    pub pid: u32,
    pub application: String,
}

#[derive(Clone, Debug)]
pub struct LockInfo {
    pub owner: Party,
    pub resource: Resource,
    pub mode: LockMode,
    pub granted: bool,
    pub waiting_since: Option<i64>,
    pub blocked_by: Vec<Party>,
}

impl Party {
    pub(super) fn of(owner: &Owner) -> Party {
        let client = owner.client.lock();
        Party { txn: Some(owner.txn), pid: client.pid(), application: client.application() }
    }
}

impl Resource {
    /// Names it without its key, which only the owner of the schema can decode.
    pub(super) fn summary(&self) -> String {
        match self {
            Resource::Database => "the database".into(),
            Resource::Table { name } => format!("relation \"{name}\""),
            Resource::Key { tree, .. } | Resource::Presence { tree, .. } => {
                format!("row in relation \"{}\"", tree.info().name)
            }
            Resource::Range { tree, .. } => format!("a range of relation \"{}\"", tree.info().name),
        }
    }
}

pub(super) fn resource(table: TableId, locks: &TableLocks, target: &Target) -> Resource {
    match target.clone() {
        Target::Table if table == DATABASE => Resource::Database,
        Target::Table => Resource::Table { name: locks.name.clone() },
        Target::Key(tree, Aspect::Content, key) => Resource::Key { tree, key: key.into_vec() },
        Target::Key(tree, Aspect::Presence, key) => Resource::Presence { tree, key: key.into_vec() },
        Target::Range(tree, _, range) => Resource::Range { tree, low: range.low, high: range.high },
    }
}

type Granted = (Arc<Owner>, Target, LockMode);

fn all_granted(locks: &TableLocks) -> Vec<Granted> {
    let mut granted: Vec<Granted> =
        locks.holders.iter().map(|(owner, mode)| (owner.clone(), Target::Table, *mode)).collect();
    for space in &locks.spaces {
        for (key, holders) in &space.keys {
            let target = Target::Key(space.tree.clone(), space.aspect, key.clone());
            granted.extend(holders.iter().map(|(owner, mode)| (owner.clone(), target.clone(), *mode)));
        }
        for (owner, set) in &space.ranges {
            let targets = set.iter().map(|range| Target::Range(space.tree.clone(), space.aspect, range));
            granted.extend(targets.map(|target| (owner.clone(), target, LockMode::S)));
        }
    }
    granted
}

/// What each waiter waits for, as a lock on the waiter's own target.
fn contended(locks: &TableLocks) -> Vec<Granted> {
    let mut granted: Vec<Granted> = Vec::new();
    for (index, waiter) in locks.waiters.iter().enumerate() {
        let request = &waiter.request;
        for blocker in locks.blockers_of(index) {
            let Blocker::Holds(owner) = blocker else { continue };
            let is_writer = request.behind.as_ref().is_some_and(|writer| writer.txn == owner.txn);
            let implied = if is_writer || request.mode == LockMode::S { LockMode::X } else { LockMode::S };
            let is_range = matches!(request.target, Target::Range(..));
            if !granted.iter().any(|(other, target, _)| {
                other.txn == owner.txn && (is_range || target.overlaps(&request.target))
            }) {
                granted.push((
                    owner.clone(),
                    request.target.clone(),
                    locks.held(owner.txn, &request.target).unwrap_or(implied),
                ));
            }
        }
    }
    granted
}

impl Locks {
    /// With `contended_only`, just the waiting requests and the locks they wait for.
    pub fn list(&self, contended_only: bool) -> Vec<LockInfo> {
        let mut list = Vec::new();
        for shard in &self.shards {
            for (&table, locks) in shard.lock().iter() {
                let granted = if contended_only { contended(locks) } else { all_granted(locks) };
                list.extend(granted.into_iter().map(|(owner, target, mode)| LockInfo {
                    owner: Party::of(&owner),
                    resource: resource(table, locks, &target),
                    mode,
                    granted: true,
                    waiting_since: None,
                    blocked_by: Vec::new(),
                }));
                for (index, waiter) in locks.waiters.iter().enumerate() {
                    let mut blockers: Vec<_> = locks.blockers_of(index).iter().map(Blocker::owner).collect();
                    let mut seen = rustc_hash::FxHashSet::default();
                    blockers.retain(|owner| seen.insert(owner.txn));
                    list.push(LockInfo {
                        owner: Party::of(&waiter.request.owner),
                        resource: resource(table, locks, &waiter.request.target),
                        mode: waiter.request.mode,
                        granted: false,
                        waiting_since: Some(waiter.since),
                        blocked_by: blockers.into_iter().map(|owner| Party::of(owner)).collect(),
                    });
                }
            }
        }
        list
    }

    /// Each table that a transaction has locked, by name.
    pub fn locked_tables(&self) -> Vec<(TxnId, String)> {
        let mut list = Vec::new();
        for shard in &self.shards {
            for (_, locks) in shard.lock().iter().filter(|(table, _)| **table != DATABASE) {
                list.extend(locks.holders.iter().map(|(owner, _)| (owner.txn, locks.name.clone())));
            }
        }
        list.sort();
        list
    }
}
