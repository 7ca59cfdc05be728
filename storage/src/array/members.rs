//! The disks in use, and what happens when one of them fails.
//!
//! A disk stays in the list until the labels say that it is out. So whoever finds it gone from the list may
//! acknowledge a write without it, and whoever still finds it there meets its failure and waits here.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use super::disk::{Counters, Disk, is_exhaustion};
use super::layout::Geometry;
use super::roster::{LABEL, Label, MemberId, Roster, WITNESS};
use super::shell_word;
use super::twin::Twin;
use crate::io::{Io, if_found, is_full};
use crate::{Error, Result};

pub(super) type Disks = Arc<[Arc<Disk>]>;

/// What is known of a member beyond the roster, whether or not it is in use.
#[derive(Clone, Default)]
pub(super) struct Seat {
    pub path: PathBuf,
    /// What was found at the path instead of the disk.
    pub note: Option<String>,
    pub counters: Arc<Counters>,
}

pub(super) struct Members {
    pub io: Arc<dyn Io>,
    pub home: PathBuf,
    pub geometry: Geometry,
    pub writable: bool,
    pub seats: Mutex<BTreeMap<MemberId, Seat>>,
    /// Why the witness is behind, if it is.
    pub witness_error: Mutex<Option<String>>,
    changing: Mutex<()>,
    roster: Mutex<Roster>,
    disks: RwLock<Disks>,
    halted: OnceLock<Error>,
}

impl Members {
    pub fn new(
        io: Arc<dyn Io>,
        home: &Path,
        roster: Roster,
        disks: Vec<Arc<Disk>>,
        writable: bool,
    ) -> Members {
        Members {
            io,
            home: home.to_owned(),
            geometry: roster.geometry,
            writable,
            seats: Mutex::default(),
            witness_error: Mutex::default(),
            changing: Mutex::default(),
            roster: Mutex::new(roster),
            disks: RwLock::new(disks.into()),
            halted: OnceLock::new(),
        }
    }

    pub fn roster(&self) -> Roster {
        self.roster.lock().clone()
    }

    /// Every disk that takes writes.
    pub fn active(&self) -> Disks {
        self.disks.read().clone()
    }

    pub fn current(&self) -> Vec<Arc<Disk>> {
        self.disks.read().iter().filter(|disk| disk.is_current()).cloned().collect()
    }

    /// A current disk of the column. Successive values of `turn` take a mirror's disks in turn.
    pub fn reader(&self, column: usize, turn: u64) -> Option<Arc<Disk>> {
        let disks = self.disks.read();
        let (early, late) = disks.split_at(turn as usize % disks.len().max(1));
        late.iter().chain(early).find(|disk| disk.column == column && disk.is_current()).cloned()
    }

    pub fn check(&self) -> Result<()> {
        self.halted.get().map_or(Ok(()), |error| Err(error.clone()))
    }

    pub fn check_writable(&self) -> Result<()> {
        self.check()?;
        if self.writable { Ok(()) } else { Err(Error::ReadOnly) }
    }

    /// From now on every call fails. Returns the first reason that was given.
    pub fn halt(&self, reason: Error) -> Error {
        self.halted.get_or_init(|| reason).clone()
    }

    pub fn close(&self) {
        self.halt(Error::Closed);
        let _changing = self.changing.lock();
        self.active().iter().for_each(|disk| disk.release());
    }

    /// Deals with the outcome of a call on one disk. `Ok` means that it worked, or that the disk is now out.
    pub fn absorb<T>(&self, disk: &Disk, action: &str, result: io::Result<T>) -> Result<Option<T>> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) if disk.is_current() && (is_full(&error) || is_exhaustion(&error)) => {
                Err(not_the_disks_fault(action, &disk.path, &error))
            }
            Err(error) => self.fail(disk, &format!("could not {action}: {error}")).map(|()| None),
        }
    }

    /// Does the same on each of `disks`, one after the other.
    pub fn each(
        &self,
        disks: &[Arc<Disk>],
        action: &str,
        call: impl Fn(&Disk) -> io::Result<()>,
    ) -> Result<()> {
        disks.iter().try_for_each(|disk| self.absorb(disk, action, call(disk)).map(drop))?;
        self.check()
    }

    /// Does the same on all of `disks` at once: for calls that wait for the device.
    pub fn together(
        &self,
        disks: &[Arc<Disk>],
        action: &str,
        call: impl Fn(&Disk) -> io::Result<()> + Sync,
    ) -> Result<()> {
        let [first, others @ ..] = disks else { return self.check() };
        if others.is_empty() || !self.io.threaded() {
            return self.each(disks, action, call);
        }
        let results: Vec<_> = std::thread::scope(|scope| {
            let call = &call;
            let start = |disk| std::thread::Builder::new().spawn_scoped(scope, move || call(disk));
            let threads: Vec<_> = others.iter().map(|disk| (disk, start(disk))).collect();
            let own = call(first);
            let rest = threads.into_iter().map(|(disk, thread)| match thread {
                Ok(thread) => thread.join().expect("a call on a disk does not panic"),
                Err(_) => call(disk),
            });
            std::iter::once(own).chain(rest).collect()
        });
        let outcomes =
            disks.iter().zip(results).map(|(disk, result)| self.absorb(disk, action, result).map(drop));
        outcomes.fold(Ok(()), Result::and).and_then(|()| self.check())
    }

    /// After a failed read: puts the disk out if it is gone altogether.
    pub fn probe(&self, disk: &Disk) -> Result<()> {
        self.absorb(disk, "reach it", disk.probe(&*self.io)).map(drop)
    }

    /// The names in a directory of a disk. One that has vanished is put out, and not taken to hold nothing.
    pub fn list(&self, disk: &Disk, directory: &str) -> Result<Vec<String>> {
        let listed = if_found(self.io.list(&disk.path.join(directory)));
        let names =
            self.absorb(disk, &format!("list its {directory}"), listed)?.flatten().unwrap_or_default();
        if names.is_empty() {
            self.probe(disk)?;
        }
        Ok(names)
    }

    pub fn fail(&self, disk: &Disk, failure: &str) -> Result<()> {
        let _changing = self.changing.lock();
        if disk.is_released() {
            return self.check();
        }
        let mut next = self.roster();
        self.put_out(&mut next, disk, failure)?;
        self.commit(next, None)
    }

    /// Changes the roster durably. `joining` starts to take writes.
    pub fn change(
        &self,
        joining: Option<Arc<Disk>>,
        edit: impl FnOnce(&mut Roster) -> Result<()>,
    ) -> Result<()> {
        let _changing = self.changing.lock();
        let mut next = self.roster();
        edit(&mut next)?;
        self.commit(next, joining)
    }

    /// The failure that goes past the tolerance is not recorded, so that the disk is welcome at the next start.
    fn put_out(&self, roster: &mut Roster, disk: &Disk, failure: &str) -> Result<()> {
        roster.put_out(disk.id, Some(failure));
        if roster.is_viable() {
            return Ok(());
        }
        Err(self.halt(Error::TooFewDisks {
            message: format!("disk {} failed ({failure}), and too few disks are left", disk.path.display()),
            hint: format!(
                "Nothing more is written, and all that was acknowledged is on the disks. \
                 Bring the disk back and start again, or see: keel doctor {}",
                shell_word(&self.home)
            ),
        }))
    }

    fn commit(&self, mut next: Roster, joining: Option<Arc<Disk>>) -> Result<()> {
        self.check()?;
        let before: Vec<_> = self.active().iter().cloned().chain(joining).collect();
        let takes_writes = |roster: &Roster, disk: &Disk| roster.member(disk.id).is_some_and(|m| !m.is_out());
        let mut rounds_done = 0;
        while self.writable && rounds_done < 2 {
            if rounds_done == 1 {
                next.floor = next.generation;
            }
            next.generation += 1;
            let mut disks = before.iter().filter(|disk| takes_writes(&next, disk));
            match disks.find_map(|disk| self.label(disk, &next).err().zip(Some(disk))) {
                None => {
                    // The database directory often shares a device with a disk, and must not take the others along.
                    let witnessed = self.publish(&self.home.join(WITNESS), 0, &next);
                    *self.witness_error.lock() = witnessed.err().map(|error| error.to_string());
                    rounds_done += 1;
                }
                Some((error, disk)) if disk.is_current() && (is_full(&error) || is_exhaustion(&error)) => {
                    return Err(self.halt(not_the_disks_fault("write the label", &disk.path, &error)));
                }
                Some((error, disk)) => {
                    self.put_out(&mut next, disk, &format!("could not write the label: {error}"))?;
                    rounds_done = 0;
                }
            }
        }
        let (staying, leaving): (Vec<_>, Vec<_>) =
            before.into_iter().partition(|disk| takes_writes(&next, disk));
        // Whoever sees that a rebuild is over must also find that in the roster.
        let mut roster = self.roster.lock();
        for disk in &staying {
            disk.set_current(next.member(disk.id).is_some_and(|member| member.is_current()));
        }
        *self.disks.write() = staying.into();
        *roster = next;
        drop(roster);
        leaving.iter().for_each(|disk| disk.release());
        Ok(())
    }

    fn label(&self, disk: &Disk, roster: &Roster) -> io::Result<()> {
        disk.probe(&*self.io)?;
        self.publish(&disk.path.join(LABEL), disk.id, roster)
    }

    fn publish(&self, path: &Path, member: MemberId, roster: &Roster) -> io::Result<()> {
        Twin::read(&*self.io, path).write_one(&*self.io, &Label::record(member, roster))
    }

    /// Verifies every label and the witness, and writes them all anew if one is bad. Returns how many were.
    pub fn scrub_labels(&self) -> Result<u64> {
        let _changing = self.changing.lock();
        let roster = self.roster();
        let bad_halves = |path: &Path| {
            let twin = Twin::read(&*self.io, path);
            let is_behind =
                Label::from_twin(&twin)?.is_none_or(|label| label.roster.generation < roster.floor);
            Ok(twin.damaged_halves().max(u64::from(is_behind || !twin.was_written())))
        };
        let mut bad: u64 = bad_halves(&self.home.join(WITNESS))?;
        for disk in self.current() {
            let halves = bad_halves(&disk.path.join(LABEL))?;
            disk.counters.note_bad(halves, self.writable);
            bad += halves;
        }
        if bad > 0 {
            self.commit(roster, None)?;
        }
        Ok(bad)
    }
}

fn not_the_disks_fault(action: &str, disk: &Path, error: &io::Error) -> Error {
    let message = format!("could not {action} on {}: {error}", disk.display());
    if is_full(error) { Error::NoSpace(message) } else { Error::Io(message) }
}
