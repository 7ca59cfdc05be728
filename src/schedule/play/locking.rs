//! The lock protocols: levels 1 to 3 and two-phase locking, with three ways to deal with deadlocks.

use std::collections::{BTreeMap, BTreeSet};

use super::scheduler::{Decision, Scheduler, State};
use crate::schedule::graph::Graph;
use crate::schedule::operation::{Operation, Txn, list, ring};
use crate::schedule::protocol::{Deadlocks, Discipline};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Mode {
    S,
    X,
}

#[derive(Clone)]
struct Request {
    txn: Txn,
    item: String,
    mode: Mode,
    /// Those in its way when it was last considered. Only a new one can close a cycle.
    known_blockers: BTreeSet<Txn>,
}

pub struct Locking {
    discipline: Discipline,
    deadlocks: Deadlocks,
    held: BTreeMap<String, BTreeMap<Txn, Mode>>,
    /// First come, first served; but a holder's upgrade waits only for the other holders.
    queue: Vec<Request>,
}

impl Locking {
    pub fn new(discipline: Discipline, deadlocks: Deadlocks) -> Locking {
        Locking { discipline, deadlocks, held: BTreeMap::new(), queue: Vec::new() }
    }

    fn mode_held(&self, txn: Txn, item: &str) -> Option<Mode> {
        self.held.get(item)?.get(&txn).copied()
    }

    fn mode_needed(&self, operation: &Operation, state: &State) -> Option<Mode> {
        // The three levels prevent lost updates by locking an item for its change before reading it.
        let changes_it =
            || state.remaining[&operation.txn].iter().any(|w| w.written_item() == operation.item());
        match self.discipline {
            _ if operation.written_item().is_some() => Some(Mode::X),
            Discipline::Level1 | Discipline::Level2 | Discipline::Level3 if changes_it() => Some(Mode::X),
            Discipline::Level1 => None,
            _ => Some(Mode::S),
        }
    }

    /// The holders in the way of the request at `place`, and the earlier requests in its way.
    fn blockers(&self, place: usize) -> (BTreeSet<Txn>, BTreeSet<Txn>) {
        let Request { txn, item, mode, .. } = &self.queue[place];
        let clashes = |other: Txn, theirs: Mode| other != *txn && theirs.max(*mode) == Mode::X;
        let holders = self.held.get(item).into_iter().flatten();
        let holders = holders.filter(|(other, theirs)| clashes(**other, **theirs)).map(|(other, _)| *other);
        let ahead = &self.queue[..if self.mode_held(*txn, item).is_some() { 0 } else { place }];
        let ahead = ahead.iter().filter(|other| other.item == *item && clashes(other.txn, other.mode));
        (holders.collect(), ahead.map(|other| other.txn).collect())
    }

    fn cycle_through(&self, txn: Txn) -> Option<Vec<Txn>> {
        let mut waits_for = Graph::new([]);
        for (place, request) in self.queue.iter().enumerate() {
            let (holders, ahead) = self.blockers(place);
            holders.union(&ahead).for_each(|blocker| waits_for.add_edge(request.txn, *blocker, ()));
        }
        waits_for.cycle_through(txn)
    }

    /// None if the request at `place` can be granted.
    fn resolve_conflict(&mut self, place: usize, state: &State) -> Option<Decision> {
        let (holders, ahead) = self.blockers(place);
        let blockers: BTreeSet<Txn> = holders.union(&ahead).copied().collect();
        let Request { txn, item, mode, known_blockers } = self.queue[place].clone();
        let need = match (holders.first(), ahead.is_empty()) {
            (None, true) => return None,
            (None, false) => format!("needs {mode:?}({item}), but {} asked first", list(ahead)),
            (Some(holder), _) => {
                let theirs = self.held[&item][holder];
                format!("needs {mode:?}({item}), but {theirs:?}({item}) is held by {}", list(holders))
            }
        };
        let is_older = |other: &Txn| state.timestamp(*other) < state.timestamp(txn);
        let abort = |victim, why: String| Decision::Abort { victim, reason: format!("T{txn} {need}; {why}") };
        Some(match self.deadlocks {
            Deadlocks::Detect => {
                if !blockers.is_subset(&known_blockers)
                    && let Some(cycle) = self.cycle_through(txn)
                {
                    let victim = cycle.iter().copied().max_by_key(|txn| state.timestamp(*txn)).unwrap_or(txn);
                    return Some(abort(
                        victim,
                        format!("deadlock {}, and T{victim} is youngest", ring(&cycle)),
                    ));
                }
                self.queue[place].known_blockers = blockers;
                Decision::Wait(need)
            }
            Deadlocks::WaitDie => match blockers.into_iter().find(is_older) {
                Some(older) => abort(txn, format!("it is younger than T{older}, so it dies")),
                None => Decision::Wait(format!("{need}; T{txn} is older, so it waits")),
            },
            Deadlocks::WoundWait => match blockers.into_iter().find(|other| !is_older(other)) {
                Some(younger) => abort(younger, format!("it is older, so it wounds T{younger}")),
                None => Decision::Wait(format!("{need}; T{txn} is younger, so it waits")),
            },
        })
    }

    fn release(&mut self, txn: Txn, chosen: impl Fn(&str, Mode) -> bool) -> Option<String> {
        let mut released = Vec::new();
        for (item, holders) in &mut self.held {
            if let Some(mode) = holders.get(&txn).copied().filter(|mode| chosen(item, *mode)) {
                holders.remove(&txn);
                released.push(format!("{mode:?}({item})"));
            }
        }
        (!released.is_empty()).then(|| format!("releases {}", released.join(", ")))
    }

    /// The locks that go right after an operation of `txn`.
    fn release_early(&mut self, txn: Txn, state: &State) -> Option<String> {
        let later = || state.remaining[&txn].iter().skip(1);
        match self.discipline {
            Discipline::Level2 => self.release(txn, |_, mode| mode == Mode::S),
            Discipline::TwoPhase => {
                let covered = |next: &Operation| {
                    next.item().is_none_or(|item| self.mode_held(txn, item) >= self.mode_needed(next, state))
                };
                let past_lock_point = later().all(covered);
                self.release(txn, |item, _| past_lock_point && later().all(|next| next.item() != Some(item)))
                    .map(|released| format!("needs no further lock, so {released}"))
            }
            _ => None,
        }
    }
}

impl Scheduler for Locking {
    fn request(&mut self, operation: &Operation, state: &State) -> Decision {
        let txn = operation.txn;
        let Some(item) = operation.item() else { return Decision::Run(String::new()) };
        let Some(mode) = self.mode_needed(operation, state) else {
            return state.run_in_place(operation, "takes no lock".to_owned());
        };
        let mut reason = match self.mode_held(txn, item) {
            Some(held) if held >= mode => format!("already holds {held:?}({item})"),
            held => {
                let place = self.queue.iter().position(|request| request.txn == txn).unwrap_or_else(|| {
                    self.queue.push(Request {
                        txn,
                        item: item.to_owned(),
                        mode,
                        known_blockers: BTreeSet::new(),
                    });
                    self.queue.len() - 1
                });
                if let Some(decision) = self.resolve_conflict(place, state) {
                    return decision;
                }
                self.queue.remove(place);
                self.held.entry(item.to_owned()).or_default().insert(txn, mode);
                match (held, mode, operation.read_item()) {
                    (Some(_), ..) => format!("upgrades S({item}) to X({item})"),
                    (None, Mode::X, Some(_)) => format!("takes X({item}), as it will write {item}"),
                    _ => format!("takes {mode:?}({item})"),
                }
            }
        };
        if let Some(released) = self.release_early(txn, state) {
            reason = format!("{reason}; {released}");
        }
        state.run_in_place(operation, reason)
    }

    fn end(&mut self, txn: Txn, _: &State) -> Option<String> {
        self.queue.retain(|request| request.txn != txn);
        self.release(txn, |_, _| true)
    }

    fn cascades(&self) -> bool {
        self.discipline != Discipline::Level1
    }
}
