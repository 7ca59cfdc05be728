//! Group commit: decides who flushes the log, and when.
//!
//! Whoever needs the log durable and finds no flush running does the flush itself, for all that has gathered.
//! So a lone commit involves no other thread. The others sleep until their record is durable, or until they
//! are to lead the next flush.
//!
//! Busy clients would settle into small groups that take turns, each paying for a sync. So after a flush the
//! next one briefly waits for as many commits as were just under way. The last to arrive starts it.

use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::error::Result;
use crate::ids::Lsn;

/// About what a sync costs in processor time, which is worth waiting for even on a fast disk.
const PATIENCE_PER_COMMIT: Duration = Duration::from_micros(64);
const MOST_PATIENCE: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// Its client is likely to come back with another.
    Commit,
    /// Never waits for company, and is not counted on as any.
    Engine,
}

pub struct Group {
    state: Mutex<State>,
    flushed: Condvar,
}

struct Waiter {
    lsn: Lsn,
    caller: Caller,
    thread: Thread,
    /// It wakes by itself when the gathering is over.
    keeps_time: bool,
}

struct State {
    /// The buffer of the flush; taken while one runs.
    buffer: Option<Vec<u8>>,
    waiters: Vec<Waiter>,
    /// The commits that the last flush served or left waiting.
    expected: u32,
    ended: Instant,
    flush_time: Duration,
}

impl State {
    fn commits(&self, caller: Caller) -> u32 {
        let callers = self.waiters.iter().map(|waiter| waiter.caller).chain([caller]);
        callers.filter(|caller| *caller == Caller::Commit).count() as u32
    }

    /// How much longer to wait for company. Past this, those who are here lose more than the missing would gain.
    fn gathering(&self, caller: Caller) -> Option<Duration> {
        let missing = self.expected.checked_sub(self.commits(caller)).filter(|missing| *missing > 0)?;
        let whole = self.flush_time + (PATIENCE_PER_COMMIT * self.expected).min(MOST_PATIENCE);
        (whole * missing / self.expected)
            .checked_sub(self.ended.elapsed())
            .filter(|_| caller == Caller::Commit)
    }

    /// A single stall of the disk must not make the next gatherings long, so the time rises only slowly.
    fn note_flush(&mut self, leader: Caller, started: Instant) {
        (self.ended, self.expected) = (Instant::now(), self.commits(leader));
        let taken = (self.ended - started).min(2 * self.flush_time + MOST_PATIENCE);
        self.flush_time = (3 * self.flush_time + taken) / 4;
    }
}

impl Group {
    pub fn new() -> Group {
        let (buffer, waiters) = (Some(Vec::new()), Vec::new());
        let state = State { buffer, waiters, expected: 0, ended: Instant::now(), flush_time: Duration::ZERO };
        Group { state: Mutex::new(state), flushed: Condvar::new() }
    }

    /// Returns once `durable` has reached `lsn`. `flush` moves it on, and fails for good once it has failed.
    pub fn reach(
        &self,
        lsn: Lsn,
        caller: Caller,
        durable: impl Fn() -> Lsn,
        flush: impl Fn(&mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        while durable() < lsn {
            let (mut state, thread) = (self.state.lock(), thread::current());
            if durable() >= lsn {
                break;
            }
            state.waiters.retain(|waiter| waiter.thread.id() != thread.id());
            let gathering = state.buffer.as_ref().and_then(|_| state.gathering(caller));
            let Some(mut buffer) = state.buffer.take_if(|_| gathering.is_none()) else {
                let timeout = gathering.filter(|_| !state.waiters.iter().any(|waiter| waiter.keeps_time));
                state.waiters.push(Waiter { lsn, caller, thread, keeps_time: timeout.is_some() });
                drop(state);
                timeout.map_or_else(thread::park, thread::park_timeout);
                continue;
            };
            let started = Instant::now();
            let outcome = MutexGuard::unlocked(&mut state, || flush(&mut buffer));
            state.buffer = Some(buffer);
            state.note_flush(caller, started);
            let reached = if outcome.is_ok() { durable() } else { Lsn::MAX };
            let served: Vec<_> = state.waiters.extract_if(.., |waiter| waiter.lsn <= reached).collect();
            // Somebody must be awake to lead or to keep time, and best one who will not wait for company.
            let hurried = state.waiters.iter().position(|waiter| waiter.caller == Caller::Engine);
            let successor =
                (!state.waiters.is_empty()).then(|| state.waiters.swap_remove(hurried.unwrap_or(0)));
            drop(state);
            successor.iter().chain(&served).for_each(|waiter| waiter.thread.unpark());
            self.flushed.notify_all();
            outcome?;
        }
        Ok(())
    }

    /// Waits, without flushing, until `is_reached` after a flush or the time is up.
    pub fn watch(&self, timeout: Duration, is_reached: impl Fn() -> bool) {
        let deadline = Instant::now() + timeout;
        let mut state = self.state.lock();
        while !is_reached() && !self.flushed.wait_until(&mut state, deadline).timed_out() {}
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

    use super::*;
    use crate::error::Error;

    /// Each flush takes only a few records, and threads leave at different times, so any lost wake-up hangs.
    #[test]
    fn every_caller_returns_with_its_record_durable_or_with_the_failure() {
        const FAILS_AT: u64 = 3000;
        let (group, end, durable) = (Group::new(), AtomicU64::new(0), AtomicU64::new(0));
        let flush = |_: &mut Vec<u8>| {
            let next = end.load(SeqCst).min(durable.load(SeqCst) + 5);
            thread::yield_now();
            (next < FAILS_AT).then(|| durable.store(next, SeqCst)).ok_or(Error::Closed)
        };
        let client = |number: u64| {
            for _ in 0..number * 80 {
                let caller = if number.is_multiple_of(4) { Caller::Engine } else { Caller::Commit };
                let lsn = end.fetch_add(1, SeqCst) + 1;
                let outcome = group.reach(Lsn(lsn), caller, || Lsn(durable.load(SeqCst)), flush);
                assert_eq!(outcome.is_ok(), durable.load(SeqCst) >= lsn);
            }
        };
        thread::scope(|scope| (1..=9).for_each(|number| drop(scope.spawn(move || client(number)))));
        assert!((FAILS_AT - 5..FAILS_AT).contains(&durable.load(SeqCst)));
    }
}
