//! The lock manager: database, table, key and key-range locks, granted first come, first served.
//!
//! All locks under one table live in one shard, so a range sees the keys in it. The database is table 0.
//!
//! An entry's writer id is a lock too. It is the only one that a transaction found open at a crash has, or
//! one that has passed its limit and could not take the whole table. Whoever meets such an entry, under its
//! page's latch, asks for the key `behind` the writer. Writers in turn ask under the latch, so a reader
//! either has its lock in place before the writer looks, or finds the entry written.

mod client;
mod deadlock;
mod held;
mod listing;
mod mode;
mod queue;
mod ranges;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

pub use client::Client;
pub use deadlock::{Deadlock, DeadlockParty};
pub use held::{Held, RowLock};
pub use listing::{LockInfo, Party};
use mode::Target;
pub use mode::{Aspect, KeyRange, LockMode, Resource, Wait};
pub use queue::Owner;
use queue::{RUNNING, Request, TableLocks, VICTIM, WAITING, Waiter};
pub use ranges::RangeSet;

use crate::error::{Error, Result};
use crate::halt::Halt;
use crate::ids::TableId;
use crate::io::Io;

const SHARDS: usize = 16;
const DATABASE: TableId = TableId(0);
/// Past this many tables in a shard, unused entries are removed instead of kept for next time.
const KEPT_TABLES: usize = 64;

type Shard = FxHashMap<TableId, TableLocks>;

pub struct Locks {
    io: Arc<dyn Io>,
    halt: Arc<Halt>,
    /// Row locks on one table at which a transaction tries to take the table instead.
    escalation: usize,
    shards: [Mutex<Shard>; SHARDS],
    deadlocks: Mutex<VecDeque<Deadlock>>,
    pub waits: AtomicU64,
    pub escalations: AtomicU64,
}

/// How far a request goes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effort {
    /// Only find out whether it could be granted.
    Look,
    Try,
    Wait,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Refused,
    /// Nothing new is held.
    Unchanged,
    /// With the mode held before.
    Granted(Option<LockMode>),
}

impl Locks {
    pub fn new(io: Arc<dyn Io>, halt: Arc<Halt>, escalation: usize) -> Locks {
        Locks {
            io,
            halt,
            escalation: escalation.max(1),
            shards: std::array::from_fn(|_| Mutex::default()),
            deadlocks: Mutex::default(),
            waits: AtomicU64::new(0),
            escalations: AtomicU64::new(0),
        }
    }

    fn shard(&self, table: TableId) -> &Mutex<Shard> {
        &self.shards[table.0 as usize % SHARDS]
    }

    fn request(&self, table: TableId, name: &str, request: &mut Request, effort: Effort) -> Result<Outcome> {
        let mut shard = self.shard(table).lock();
        // After a halt, transactions let go of their locks without being rolled back.
        self.halt.check()?;
        let locks = shard.entry(table).or_default();
        if locks.name != name {
            name.clone_into(&mut locks.name);
        }
        let held = locks.held(request.owner.txn, &request.target);
        // A writer that holds the key in the table is waited for there, and so only until it lets go of it.
        request.behind.take_if(|writer| locks.held(writer.txn, &request.target) == Some(LockMode::X));
        if held.is_some_and(|held| held.covers(request.mode)) && request.behind.is_none() {
            return Ok(Outcome::Unchanged);
        }
        request.mode = held.map_or(request.mode, |held| held.join(request.mode));
        let jumps = held.is_some();
        if !locks.is_blocked(request, if jumps { &[] } else { &locks.waiters }) {
            if effort == Effort::Look {
                return Ok(Outcome::Unchanged);
            }
            locks.grant(request);
            return Ok(Outcome::Granted(held));
        }
        if effort != Effort::Wait {
            return Ok(Outcome::Refused);
        }
        if !self.io.threaded() {
            // Nobody else could ever end the wait.
            return Err(Error::LockTimeout);
        }
        let owner = &request.owner;
        owner.state.store(WAITING, Ordering::SeqCst);
        locks.waiters.push(Waiter { request: request.clone(), since: self.io.now_micros(), jumps });
        let harmless = deadlock::cannot_close_a_cycle(locks);
        drop(shard);
        self.waits.fetch_add(1, Ordering::Relaxed);
        if !harmless {
            self.break_cycles(owner);
        }
        self.sleep(table, owner).map(|()| Outcome::Granted(held))
    }

    fn sleep(&self, table: TableId, owner: &Arc<Owner>) -> Result<()> {
        let client = owner.client.lock().clone();
        if let Err(interrupt) = client.wait_until(|| !owner.is_waiting()) {
            let mut shard = self.shard(table).lock();
            if let Some(locks) = shard.get_mut(&table).filter(|_| owner.is_waiting()) {
                locks.waiters.retain(|waiter| waiter.request.owner.txn != owner.txn);
                owner.state.store(RUNNING, Ordering::SeqCst);
                locks.admit();
                return Err(interrupt);
            }
        }
        if owner.state.swap(RUNNING, Ordering::SeqCst) == VICTIM {
            return Err(Error::Deadlock { detail: self.explain_deadlock(owner.txn) });
        }
        Ok(())
    }

    /// Sets an owner's locks back to these modes, in this order, and admits whoever can then go on.
    fn restore(
        &self,
        owner: &Arc<Owner>,
        entries: impl Iterator<Item = (TableId, Target, Option<LockMode>)>,
    ) {
        /// Others get a turn at the shard this often.
        const ENTRIES_AT_ONCE: usize = 1024;
        let mut entries = entries.peekable();
        while let Some(table) = entries.peek().map(|entry| entry.0) {
            let mut shard = self.shard(table).lock();
            let crowded = shard.len() > KEPT_TABLES;
            let locks = shard.entry(table).or_default();
            for (_, target, mode) in
                std::iter::from_fn(|| entries.next_if(|entry| entry.0 == table)).take(ENTRIES_AT_ONCE)
            {
                locks.set(owner, &target, mode);
            }
            locks.admit();
            if crowded && locks.holders.is_empty() && locks.waiters.is_empty() && locks.spaces.is_empty() {
                shard.remove(&table);
            }
        }
    }
}
