//! The state of the disks, of an open array or from the labels alone.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use serde::Serialize;

use super::Array;
use super::disk::{DATA, ErrorCounts, JOURNAL, LOG_DIRECTORY, VERSIONS};
use super::documents::peek_document;
use super::history::{self, HISTORY, Upkeep};
use super::layout::Layout;
use super::rebuild::{RebuildProgress, progress_of};
use super::roster::{Label, Standing};
use super::survey::{Authority, Survey};
use crate::io::Io;
use crate::{Error, Result};

macro_rules! named_states {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
        pub enum $name {
            $($(#[$about])* #[serde(rename = $text)] $variant,)*
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(match self { $($name::$variant => $text,)* })
            }
        }
    };
}

named_states!(Health {
    Ok = "ok",
    /// All data is there, with less redundancy than the layout has.
    Degraded = "degraded",
    Failed = "failed",
});

named_states!(DiskState {
    Ok = "ok",
    Failed = "failed",
    Missing = "missing",
    /// It is there but has missed writes.
    Stale = "stale",
    Rebuilding = "rebuilding",
});

named_states!(
    /// The worst that is known of a disk's blocks in a run of stripes.
    RunState {
        Ok = "ok",
        Repaired = "repaired",
        Missing = "missing",
        Damaged = "damaged",
    }
);

#[derive(Clone, Debug, Serialize)]
pub struct DiskStatus {
    pub slot: usize,
    /// Empty if no path is known for a missing disk.
    pub path: PathBuf,
    pub state: DiskState,
    pub detail: Option<String>,
    /// What the database takes up.
    pub bytes: Option<u64>,
    pub free_bytes: Option<u64>,
    pub total_bytes: Option<u64>,
    #[serde(skip)]
    pub device: Option<u64>,
    /// Calls since the start.
    pub reads: u64,
    pub writes: u64,
    #[serde(flatten)]
    pub errors: ErrorCounts,
}

impl DiskStatus {
    fn new(io: &dyn Io, slot: usize, path: PathBuf, state: DiskState, detail: Option<String>) -> DiskStatus {
        let is_there = !matches!(state, DiskState::Missing | DiskState::Failed);
        let space = is_there.then(|| io.space(&path).ok()).flatten();
        let bytes = is_there.then(|| {
            let logs = io.list(&path.join(LOG_DIRECTORY)).unwrap_or_default();
            let logs = logs.iter().map(|name| path.join(LOG_DIRECTORY).join(name));
            let files = logs.chain([DATA, JOURNAL, VERSIONS].map(|name| path.join(name)));
            files.filter_map(|file| io.metadata(&file).ok()).map(|file| file.bytes).sum()
        });
        DiskStatus {
            slot,
            path,
            state,
            detail,
            bytes,
            free_bytes: space.map(|space| space.free_bytes),
            total_bytes: space.map(|space| space.total_bytes),
            device: space.map(|space| space.device),
            reads: 0,
            writes: 0,
            errors: ErrorCounts::default(),
        }
    }
}

/// One disk's part of a run of stripes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StripeRun {
    pub slot: usize,
    pub first_stripe: u64,
    pub stripes: u64,
    /// Of the first block: `copy`, `data`, `p` or `q`.
    pub role: &'static str,
    pub state: RunState,
}

/// What the labels say, read without a lock.
pub struct Peek {
    pub identity: u128,
    pub layout: Layout,
    pub health: Health,
    pub disks: Vec<DiskStatus>,
    /// Why a start would be refused.
    pub objection: Option<Error>,
    io: Arc<dyn Io>,
}

impl Peek {
    pub fn document(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let current = self.disks.iter().filter(|disk| disk.state == DiskState::Ok);
        peek_document(&*self.io, &current.map(|disk| disk.path.clone()).collect::<Vec<_>>(), name)
    }

    pub fn upkeep(&self) -> Result<Upkeep> {
        Ok(history::decode(self.document(HISTORY))?.unwrap_or_default())
    }
}

impl Array {
    /// Takes no lock and writes nothing, so it works whether or not the array is open, or can be.
    pub fn peek(io: Arc<dyn Io>, home: &Path, disks: &[PathBuf]) -> Result<Peek> {
        let take = || Survey::take(&*io, home, disks, None, Authority::Witness);
        let mut survey = take()?;
        // Labels read one by one while their owner changes them can look stale.
        if !survey.roster.members.iter().all(|member| survey.is_current(member)) {
            survey = take()?;
        }
        let (roster, objection) = (&survey.roster, survey.objection());
        let mut disks = Vec::new();
        for member in &roster.members {
            let (path, state, detail) = survey.state(member);
            disks.push(DiskStatus::new(&*io, member.slot, path, state, detail));
        }
        let is_whole = |slot| disks.iter().any(|disk| disk.slot == slot && disk.state == DiskState::Ok);
        let health = health(objection.is_some(), roster.slots().into_iter().all(is_whole));
        let (identity, layout) = (roster.identity, roster.layout);
        let mut peek = Peek { identity, layout, health, disks, objection, io };
        let errors = peek.upkeep().unwrap_or_default().errors;
        for (disk, member) in peek.disks.iter_mut().zip(&roster.members) {
            disk.errors = errors.get(&member.id).copied().unwrap_or_default();
        }
        Ok(peek)
    }

    /// The identity in the label of one disk, if it has a label.
    pub fn identity_of(io: &dyn Io, disk: &Path) -> Result<Option<u128>> {
        Ok(Label::read(io, disk)?.map(|label| label.roster.identity))
    }

    pub fn health(&self) -> Health {
        let roster = self.members.roster();
        let is_whole = |slot| roster.members.iter().any(|member| member.slot == slot && member.is_current());
        let has_failed = matches!(self.members.check(), Err(Error::TooFewDisks { .. }));
        health(has_failed, roster.slots().into_iter().all(is_whole))
    }

    /// The members in slot order.
    pub fn disks(&self) -> Vec<DiskStatus> {
        let (roster, seats) = (self.members.roster(), self.members.seats.lock().clone());
        let describe = |member: super::roster::Member| {
            let seat = seats.get(&member.id).cloned().unwrap_or_default();
            let (state, detail) = match member.standing {
                Standing::Current => (DiskState::Ok, None),
                Standing::Rebuilding { .. } => (DiskState::Rebuilding, None),
                Standing::Out { failure: None, .. } => (DiskState::Missing, seat.note),
                Standing::Out { failure, .. } => (DiskState::Failed, failure),
            };
            let (reads, writes) = (seat.counters.reads.load(Relaxed), seat.counters.writes.load(Relaxed));
            let errors = *seat.counters.errors.lock();
            DiskStatus {
                reads,
                writes,
                errors,
                ..DiskStatus::new(&*self.members.io, member.slot, seat.path, state, detail)
            }
        };
        roster.members.into_iter().map(describe).collect()
    }

    /// The disks that are being rebuilt, in the order in which they will be.
    pub fn rebuilds(&self) -> Vec<RebuildProgress> {
        let disks = self.members.active();
        disks
            .iter()
            .filter(|disk| !disk.is_current() && !disk.is_released())
            .map(|disk| progress_of(disk))
            .collect()
    }

    /// Bad copies that were rewritten since the array was opened, by a scrub or otherwise.
    pub fn repaired_since_start(&self) -> u64 {
        self.members.seats.lock().values().map(|seat| seat.counters.repaired_since_start.load(Relaxed)).sum()
    }

    /// Whether all data would still be there without the disks in this slot.
    pub fn survives_loss_of(&self, slot: usize) -> bool {
        self.members.roster().suffice(|member| member.is_current() && member.slot != slot)
    }

    /// Whether [`Array::replace`] would accept the path of a lost disk as the place for its successor.
    pub fn can_rebuild_in_place(io: &dyn Io, identity: u128, path: &Path) -> bool {
        let is_ours = Array::identity_of(io, path).is_ok_and(|found| found == Some(identity));
        !path.as_os_str().is_empty() && (is_ours || super::vacancy::check_empty(io, path).is_ok())
    }

    /// Why the witness in the database directory could not be kept up to date.
    pub fn witness_error(&self) -> Option<String> {
        self.members.witness_error.lock().clone()
    }

    /// A picture of the array: for each slot, at most `most_runs` equal runs of stripes.
    pub fn stripe_runs(&self, most_runs: u64) -> Vec<StripeRun> {
        let (geometry, total, active) =
            (self.members.geometry, self.versions.stripes(), self.members.active());
        // A length that the rotation does not divide lets the picture show it.
        let mut length = total.div_ceil(most_runs.max(1)).max(1);
        length += u64::from(geometry.parity > 0 && length.is_multiple_of(geometry.width() as u64));
        let mut members = self.members.roster().members;
        members.dedup_by_key(|member| member.slot);
        let mut runs = Vec::new();
        for member in members {
            let disk = active.iter().find(|disk| disk.id == member.id);
            let complete = disk
                .map_or(0, |disk| if disk.is_current() { total } else { disk.catchup.lock().next_stripe });
            let marks = disk.map(|disk| disk.counters.marks.lock().clone()).unwrap_or_default();
            for first_stripe in (0..total).step_by(length as usize) {
                let end = total.min(first_stripe + length);
                let marked = marks
                    .range(first_stripe..end)
                    .map(|(_, &repaired)| if repaired { RunState::Repaired } else { RunState::Damaged });
                let state =
                    marked.fold(if end > complete { RunState::Missing } else { RunState::Ok }, RunState::max);
                let role = match geometry
                    .position(first_stripe, geometry.column_of_slot(member.slot))
                    .checked_sub(geometry.data)
                {
                    None if geometry.parity == 0 => "copy",
                    None => "data",
                    Some(0) => "p",
                    Some(_) => "q",
                };
                runs.push(StripeRun {
                    slot: member.slot,
                    first_stripe,
                    stripes: end - first_stripe,
                    role,
                    state,
                });
            }
        }
        runs
    }
}

fn health(has_failed: bool, is_whole: bool) -> Health {
    match (has_failed, is_whole) {
        (true, _) => Health::Failed,
        (false, true) => Health::Ok,
        (false, false) => Health::Degraded,
    }
}
