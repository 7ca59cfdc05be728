//! Finds where a time falls in the log, although most records have no time of their own.

use std::collections::VecDeque;

use keel_storage::EventKind;

use super::entry::Followed;

/// Bounds the memory that one large transaction can take.
const MAX_HELD: usize = 100_000;

/// Lets events through from the last one that is certainly too early.
pub struct Since {
    /// None once it has been reached.
    time: Option<i64>,
    /// Those that may or may not be late enough: the next record with a time decides.
    held: VecDeque<Followed>,
}

impl Since {
    pub fn new(time: Option<i64>) -> Since {
        Since { time, held: VecDeque::new() }
    }

    /// Takes the next event, and gives those that can now be shown.
    pub fn pass(&mut self, followed: Followed) -> impl Iterator<Item = Followed> {
        use EventKind::{Checkpoint, Commit, Prepare, RestorePoint, Shutdown, Start};
        // A begin record has the time of BEGIN, which may be long before it was logged.
        let is_timed = matches!(
            followed.event.kind,
            Commit | Prepare { .. } | Checkpoint | RestorePoint { .. } | Start { .. } | Shutdown
        );
        self.time.take_if(|time| followed.event.time >= Some(*time));
        self.held.push_back(followed);
        if self.time.is_some() {
            self.held
                .drain(..if is_timed { self.held.len() } else { self.held.len().saturating_sub(MAX_HELD) });
        }
        self.held.drain(..if self.time.is_none() { self.held.len() } else { 0 })
    }
}
