//! Faults that a test plans for a simulated machine.

use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Any call fails with EIO. A failed write may be partly done; a failed sync may lose unsynced data.
    Error,
    /// A call that changes something fails with ENOSPC.
    NoSpace,
    /// A write is acknowledged and not done.
    DropWrite,
    /// A write is acknowledged and lands elsewhere in its file.
    MisdirectWrite,
    /// A write lands with one bit flipped.
    CorruptWrite,
    /// A read returns one bit flipped; the medium is intact.
    CorruptRead,
    /// A sync of a file or directory is acknowledged and not done.
    DropSync,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Call {
    Inspect,
    Read,
    Write,
    Sync,
    Change,
}

/// For example `Fault::once(Effect::Error).on("/disk1/log").after(20)`.
#[derive(Clone, Debug)]
pub struct Fault {
    pub(super) effect: Effect,
    path_part: String,
    skip: u64,
    remaining: u64,
}

impl Fault {
    pub fn once(effect: Effect) -> Fault {
        Fault { effect, path_part: String::new(), skip: 0, remaining: 1 }
    }

    pub fn always(effect: Effect) -> Fault {
        Fault { remaining: u64::MAX, ..Fault::once(effect) }
    }

    /// Only paths that contain this text.
    pub fn on(self, path_part: &str) -> Fault {
        Fault { path_part: path_part.to_owned(), ..self }
    }

    /// Lets this many calls pass first. Only calls that the fault could strike count.
    pub fn after(self, calls: u64) -> Fault {
        Fault { skip: calls, ..self }
    }

    pub(super) fn strikes(&mut self, call: Call, path: &Path) -> bool {
        let applies = match self.effect {
            Effect::Error => true,
            Effect::NoSpace => matches!(call, Call::Write | Call::Sync | Call::Change),
            Effect::DropWrite | Effect::MisdirectWrite | Effect::CorruptWrite => call == Call::Write,
            Effect::CorruptRead => call == Call::Read,
            Effect::DropSync => call == Call::Sync,
        };
        if !applies || self.remaining == 0 || !path.to_string_lossy().contains(&self.path_part) {
            return false;
        }
        if self.skip > 0 {
            self.skip -= 1;
            return false;
        }
        self.remaining -= 1;
        true
    }
}
