//! The locks on one table and its keys: who holds them, who waits, and for whom.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::client::Client;
use super::mode::{Aspect, Key, LockMode, Target};
use super::ranges::RangeSet;
use crate::ids::TxnId;
use crate::tree::Tree;

/// A transaction, as the lock table knows it.
#[derive(Debug)]
pub struct Owner {
    pub txn: TxnId,
    pub client: Mutex<Arc<Client>>,
    /// Table rows changed: what it costs to make this the victim of a deadlock.
    pub rows: AtomicU64,
    pub locks: AtomicU64,
    pub(super) state: AtomicU8,
}

pub(super) const RUNNING: u8 = 0;
pub(super) const WAITING: u8 = 1;
pub(super) const VICTIM: u8 = 2;

impl Owner {
    pub fn new(txn: TxnId, client: Arc<Client>) -> Arc<Owner> {
        let (rows, locks, state) = (AtomicU64::new(0), AtomicU64::new(0), AtomicU8::new(RUNNING));
        Arc::new(Owner { txn, client: Mutex::new(client), rows, locks, state })
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.state.load(Ordering::SeqCst) == WAITING
    }

    pub(super) fn end_wait(&self, state: u8) {
        self.state.store(state, Ordering::SeqCst);
        self.client.lock().wake();
    }
}

#[derive(Clone)]
pub struct Request {
    pub owner: Arc<Owner>,
    pub target: Target,
    pub mode: LockMode,
    /// The open writer of the entry, whose id there is its lock. It is waited for until it leaves the table.
    pub behind: Option<Arc<Owner>>,
}

pub(super) struct Waiter {
    pub request: Request,
    pub since: i64,
    /// Waits for holders only: it converts a lock, or its place in the queue would close a cycle.
    pub jumps: bool,
}

pub(super) type Holders = SmallVec<[(Arc<Owner>, LockMode); 1]>;

pub(super) struct Space {
    pub tree: Tree,
    pub aspect: Aspect,
    pub keys: BTreeMap<Key, Holders>,
    pub ranges: Vec<(Arc<Owner>, RangeSet)>,
}

#[derive(Default)]
pub(super) struct TableLocks {
    pub name: String,
    pub holders: Holders,
    pub spaces: Vec<Space>,
    /// First come, first served.
    pub waiters: Vec<Waiter>,
}

/// One reason why a request must wait.
pub(super) enum Blocker<'a> {
    Holds(&'a Arc<Owner>),
    /// It asked first.
    Queued(&'a Arc<Owner>),
}

impl<'a> Blocker<'a> {
    pub fn owner(&self) -> &'a Arc<Owner> {
        let (Blocker::Holds(owner) | Blocker::Queued(owner)) = self;
        owner
    }
}

fn mode_of(holders: &Holders, txn: TxnId) -> Option<LockMode> {
    holders.iter().find(|(owner, _)| owner.txn == txn).map(|(_, mode)| *mode)
}

/// Sets an owner's mode among the holders; None takes it out.
fn set_mode(holders: &mut Holders, owner: &Arc<Owner>, mode: Option<LockMode>) {
    match (holders.iter().position(|(holder, _)| holder.txn == owner.txn), mode) {
        (Some(index), Some(mode)) => holders[index].1 = mode,
        (Some(index), None) => drop(holders.swap_remove(index)),
        (None, Some(mode)) => holders.push((owner.clone(), mode)),
        (None, None) => {}
    }
}

impl TableLocks {
    fn space_index(&self, tree: &Tree, aspect: Aspect) -> Option<usize> {
        self.spaces
            .iter()
            .position(|space| space.tree.place().id == tree.place().id && space.aspect == aspect)
    }

    fn space(&self, tree: &Tree, aspect: Aspect) -> Option<&Space> {
        self.space_index(tree, aspect).map(|index| &self.spaces[index])
    }

    fn space_mut(&mut self, tree: &Tree, aspect: Aspect) -> &mut Space {
        let index = self.space_index(tree, aspect).unwrap_or_else(|| {
            self.spaces.push(Space { tree: tree.clone(), aspect, keys: BTreeMap::new(), ranges: Vec::new() });
            self.spaces.len() - 1
        });
        &mut self.spaces[index]
    }

    /// The mode in which `txn` holds exactly this table or key.
    pub fn held(&self, txn: TxnId, target: &Target) -> Option<LockMode> {
        match target {
            Target::Table => mode_of(&self.holders, txn),
            Target::Key(tree, aspect, key) => mode_of(self.space(tree, *aspect)?.keys.get(key)?, txn),
            Target::Range(..) => None,
        }
    }

    /// Shows `visit` what the request waits for, given the waiters that are `ahead` of it.
    pub fn blockers<'a>(
        &'a self,
        request: &'a Request,
        ahead: &'a [Waiter],
        mut visit: impl FnMut(Blocker<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let (txn, mode) = (request.owner.txn, request.mode);
        let mut conflicts =
            |owner: &'a Arc<Owner>, held: LockMode| match owner.txn != txn && held.conflicts_with(mode) {
                true => visit(Blocker::Holds(owner)),
                false => ControlFlow::Continue(()),
            };
        let mut among =
            |holders: &'a Holders| holders.iter().try_for_each(|(owner, held)| conflicts(owner, *held));
        match &request.target {
            Target::Table => among(&self.holders)?,
            Target::Key(tree, aspect, key) => {
                if let Some(space) = self.space(tree, *aspect) {
                    space.keys.get(key).map_or(ControlFlow::Continue(()), among)?;
                    let mut covering =
                        space.ranges.iter().filter(|(owner, set)| owner.txn != txn && set.contains(key));
                    covering.try_for_each(|(owner, _)| conflicts(owner, LockMode::S))?;
                }
            }
            Target::Range(tree, aspect, range) => {
                let high = range.high.as_deref().map_or(Unbounded, Excluded);
                if let Some(space) = self.space(tree, *aspect) {
                    space
                        .keys
                        .range::<[u8], _>((Included(&range.low[..]), high))
                        .try_for_each(|(_, holders)| among(holders))?;
                }
            }
        }
        if let Some(writer) =
            request.behind.as_ref().filter(|writer| mode_of(&self.holders, writer.txn).is_some())
        {
            visit(Blocker::Holds(writer))?;
        }
        let earlier = ahead.iter().map(|waiter| &waiter.request);
        earlier
            .filter(|other| other.mode.conflicts_with(mode) && other.target.overlaps(&request.target))
            .try_for_each(|other| visit(Blocker::Queued(&other.owner)))
    }

    pub fn is_blocked(&self, request: &Request, ahead: &[Waiter]) -> bool {
        self.blockers(request, ahead, |_| ControlFlow::Break(())).is_break()
    }

    /// The waiters that the one at `index` must let go first.
    pub fn ahead_of(&self, index: usize) -> &[Waiter] {
        &self.waiters[..if self.waiters[index].jumps { 0 } else { index }]
    }

    pub fn blockers_of(&self, index: usize) -> Vec<Blocker<'_>> {
        let mut found = Vec::new();
        let complete = self.blockers(&self.waiters[index].request, self.ahead_of(index), |blocker| {
            found.push(blocker);
            ControlFlow::Continue(())
        });
        debug_assert!(complete.is_continue());
        found
    }

    pub fn grant(&mut self, request: &Request) {
        let owner = &request.owner;
        let Target::Range(tree, aspect, range) = &request.target else {
            return self.set(owner, &request.target, Some(request.mode));
        };
        let ranges = &mut self.space_mut(tree, *aspect).ranges;
        let index = ranges.iter().position(|(holder, _)| holder.txn == owner.txn).unwrap_or_else(|| {
            ranges.push((owner.clone(), RangeSet::default()));
            ranges.len() - 1
        });
        ranges[index].1.insert(range.clone());
    }

    /// Sets the mode in which an owner holds a table or key. Leaving the table also drops its ranges.
    pub fn set(&mut self, owner: &Arc<Owner>, target: &Target, mode: Option<LockMode>) {
        match target {
            Target::Table => {
                set_mode(&mut self.holders, owner, mode);
                if mode.is_none() {
                    self.drop_ranges(owner.txn);
                }
                if self.holders.is_empty() {
                    self.spaces.retain(|space| !space.keys.is_empty());
                }
            }
            Target::Key(tree, aspect, key) => match self.space_mut(tree, *aspect).keys.entry(key.clone()) {
                Entry::Vacant(entry) => {
                    if let Some(mode) = mode {
                        entry.insert(Holders::from_buf([(owner.clone(), mode)]));
                    }
                }
                Entry::Occupied(mut entry) => {
                    set_mode(entry.get_mut(), owner, mode);
                    if entry.get().is_empty() {
                        entry.remove();
                    }
                }
            },
            Target::Range(..) => {}
        }
    }

    fn drop_ranges(&mut self, txn: TxnId) {
        self.spaces.iter_mut().for_each(|space| space.ranges.retain(|(holder, _)| holder.txn != txn));
    }

    /// Grants, in order, what can now be granted.
    pub fn admit(&mut self) {
        let mut index = 0;
        while index < self.waiters.len() {
            if self.is_blocked(&self.waiters[index].request, self.ahead_of(index)) {
                index += 1;
            } else {
                let waiter = self.waiters.remove(index);
                self.grant(&waiter.request);
                waiter.request.owner.end_wait(RUNNING);
            }
        }
    }
}
