//! Disks joining and leaving a running array. A disk that joins takes every write at once, and
//! [`Array::rebuild_step`] brings it the rest.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::disk::{Claim, Disk};
use super::layout::MAX_DISKS;
use super::members::Seat;
use super::roster::{LABEL, Label, Member, MemberId, Roster, Standing};
use super::shell_word;
use super::survey::{Found, lock_disk};
use super::twin::Twin;
use super::{Array, vacancy};
use crate::io::{Io, Lock, LockMode};
use crate::{Error, Result};

const UNCHANGED: &str = "Nothing was changed.";

impl Array {
    /// Starts to rebuild the disk `old`, a path or a slot number, at `new`. If `new` holds that very disk, it
    /// gets only what it missed. A working disk stays in use until its successor is complete.
    pub fn replace(&self, old: &Path, new: &Path) -> Result<()> {
        let _administering = self.administering.lock();
        self.members.check_writable()?;
        self.probe()?;
        let (roster, old) = (self.members.roster(), self.member_named(old)?);
        let partner = roster.partner(old.id).cloned();
        let is_at_new = |member: &Member| !member.is_out() && self.path_of(member.id) == new;
        if is_at_new(&old) || partner.as_ref().is_some_and(is_at_new) {
            return Ok(());
        }
        if let Some(found) =
            Found::read(&*self.members.io, new)?.ok().filter(|found| found.label.member == old.id)
        {
            return self.readmit(&old, found);
        }
        if partner.as_ref().is_some_and(|partner| !partner.is_out()) && !old.is_out() {
            return Err(Error::refused(
                format!("the disk in slot {} is already being replaced", old.slot),
                "Wait for that rebuild, or end it with keel disk detach.",
            ));
        }
        let spent =
            [Some(&old), partner.as_ref()].into_iter().flatten().filter(|member| !member.is_current());
        let spent: Vec<_> =
            spent.filter(|member| member.id == old.id || member.is_out()).map(|member| member.id).collect();
        self.enlist(new, old.slot, &spent)
    }

    /// Starts to make `new` one more copy of a single disk or a mirror.
    pub fn attach(&self, new: &Path) -> Result<()> {
        let _administering = self.administering.lock();
        self.members.check_writable()?;
        let roster = self.members.roster();
        if roster.geometry.parity > 0 {
            return Err(Error::refused(
                format!("a disk cannot be added to the {} layout", roster.layout),
                "To change the number of disks, restore a backup into a new layout with keel restore.",
            ));
        }
        if roster
            .members
            .iter()
            .any(|member| !member.is_current() && !member.is_out() && self.path_of(member.id) == new)
        {
            return Ok(());
        }
        let slot = (0..MAX_DISKS).find(|slot| !roster.slots().contains(slot));
        self.enlist(
            new,
            slot.ok_or_else(|| Error::refused(format!("a mirror has at most {MAX_DISKS} disks"), UNCHANGED))?,
            &[],
        )
    }

    /// Takes a disk out of a mirror for good, or ends a replacement. Its files stay as they are.
    pub fn detach(&self, disk: &Path) -> Result<PathBuf> {
        let _administering = self.administering.lock();
        self.members.check_writable()?;
        self.probe()?;
        let id = self.member_named(disk)?.id;
        self.members.change(None, |roster| {
            if roster.geometry.parity > 0 && roster.partner(id).is_none() {
                let why = format!("a disk cannot be taken out of the {} layout", roster.layout);
                return Err(Error::refused(why, "Put another in its place with keel disk replace."));
            }
            roster.dismiss(id);
            match roster.is_viable() {
                true => Ok(()),
                false => {
                    Err(Error::refused(format!("{} holds the only complete copy", disk.display()), UNCHANGED))
                }
            }
        })?;
        Ok(self.path_of(id))
    }

    /// Looks whether every disk is still there. Open files would work on for a while after one has gone.
    pub fn probe(&self) -> Result<()> {
        self.members.active().iter().try_for_each(|disk| self.members.probe(disk))
    }

    /// Takes back the disks that were missing at the start and have appeared since.
    pub fn readmit_returned(&self) -> Result<()> {
        let is_missing = |member: &Member| matches!(member.standing, Standing::Out { failure: None, .. });
        let paths: Vec<_> = self
            .members
            .roster()
            .members
            .iter()
            .filter(|m| is_missing(m))
            .map(|m| self.path_of(m.id))
            .collect();
        for path in paths.iter().filter(|path| !path.as_os_str().is_empty()) {
            let _administering = self.administering.lock();
            let (roster, Ok(found)) = (self.members.roster(), Found::read(&*self.members.io, path)?) else {
                continue;
            };
            if let Some(member) = roster.member(found.label.member).filter(|member| is_missing(member)) {
                self.readmit(member, found)?;
            }
        }
        Ok(())
    }

    /// Whether `path` could take a disk's place. It must exist, or it may be a disk that is not mounted.
    pub fn check_spare(io: &dyn Io, path: &Path) -> Result<()> {
        io.metadata(path).map_err(|error| Error::io("find the spare", path, &error))?;
        vacancy::check_empty(io, path)
    }

    pub(super) fn path_of(&self, id: MemberId) -> PathBuf {
        self.members.seats.lock().get(&id).map(|seat| seat.path.clone()).unwrap_or_default()
    }

    fn paths_except(&self, except: &[MemberId]) -> Vec<PathBuf> {
        let members = self.members.roster().members.into_iter().filter(|member| !except.contains(&member.id));
        members.map(|member| self.path_of(member.id)).filter(|path| !path.as_os_str().is_empty()).collect()
    }

    /// Goes by the label at that path first, then by where a member is expected, then by slot number.
    fn member_named(&self, name: &Path) -> Result<Member> {
        let roster = self.members.roster();
        let slot = name.to_str().and_then(|text| text.parse::<usize>().ok());
        let label = if slot.is_some() { None } else { Label::read(&*self.members.io, name)? };
        let member = (label.and_then(|label| roster.member(label.member)))
            .or_else(|| roster.members.iter().find(|member| self.path_of(member.id) == name))
            .or_else(|| roster.members.iter().find(|member| Some(member.slot) == slot));
        member.cloned().ok_or_else(|| {
            let hint =
                format!("{UNCHANGED} See the disks with: keel disk list {}", shell_word(&self.members.home));
            Error::refused(format!("{} is not a disk of this database", name.display()), hint)
        })
    }

    fn readmit(&self, member: &Member, found: Found) -> Result<()> {
        if !member.is_out() {
            let why = format!(
                "{} is a copy of the disk {}, which is in use",
                found.path.display(),
                self.path_of(member.id).display()
            );
            return Err(Error::refused(why, UNCHANGED));
        }
        if self.members.roster().has_diverged(&found.label) {
            return Err(Error::refused(
                format!(
                    "disk {} has run on its own and may hold commits that the others lack",
                    found.path.display()
                ),
                format!(
                    "{UNCHANGED} Stop the server and choose a side with: keel disk assemble {} --keep DISK",
                    shell_word(&self.members.home)
                ),
            ));
        }
        let lock = lock_disk(&*self.members.io, &found.path, LockMode::Exclusive)?;
        found
            .note_lost_pages(&*self.members.io)
            .map_err(|error| Error::io("write to", &found.path, &error))?;
        let standing = Standing::Rebuilding { next_stripe: 0 };
        let returning = Member { standing: standing.clone(), ..member.clone() };
        self.join(&returning, &found.path, lock, found.missed_from(), |roster| {
            roster.set_standing(member.id, standing)
        })
    }

    /// Makes a new member at `path`, in place of the members `spent`.
    fn enlist(&self, path: &Path, slot: usize, spent: &[MemberId]) -> Result<()> {
        let (io, mut draft) = (&*self.members.io, self.members.roster());
        let is_own_path = spent.iter().any(|&id| self.path_of(id) == path);
        vacancy::check_apart(path, &self.members.home, &self.paths_except(spent))?;
        vacancy::check_reusable(io, &draft, path, is_own_path)?;
        io.create_dir(path).map_err(|error| Error::io("create", path, &error))?;
        let lock = lock_disk(io, path, LockMode::Exclusive)?;
        let member = Member { id: io.random(), slot, standing: Standing::Rebuilding { next_stripe: 0 } };
        let edit = |roster: &mut Roster| {
            roster.add(member.id, slot);
            spent.iter().for_each(|&id| roster.dismiss(id));
        };
        // The label comes first, so that after a crash the directory is recognised as an unfinished disk of ours.
        edit(&mut draft);
        let label = Label::record(member.id, &draft);
        let labelled =
            vacancy::clear(io, path).and_then(|()| Twin::read(io, &path.join(LABEL)).write_one(io, &label));
        labelled.map_err(|error| Error::io("label", path, &error))?;
        self.join(&member, path, lock, 0, edit)
    }

    fn join(
        &self,
        member: &Member,
        path: &Path,
        lock: Lock,
        from_epoch: u64,
        edit: impl FnOnce(&mut Roster),
    ) -> Result<()> {
        let counters =
            self.members.seats.lock().get(&member.id).map(|seat| seat.counters.clone()).unwrap_or_default();
        let claim = Claim { path: path.to_owned(), lock: Some(lock), counters: Arc::clone(&counters) };
        let disk = Disk::open(&*self.members.io, self.members.geometry, member, claim, true);
        let disk = disk.map_err(|error| Error::io("open", path, &error))?;
        let _growing = self.growing.lock();
        let room = self.make_room(&disk, self.capacity.load(Relaxed).max(self.versions.stripes()));
        room.map_err(|error| Error::io("make room on", path, &error))?;
        let _no_writes = self.writer.lock();
        let mut catchup = disk.catchup.lock();
        (catchup.from_epoch, catchup.end_stripe) = (from_epoch, self.versions.stripes());
        drop(catchup);
        self.members.seats.lock().insert(member.id, Seat { path: path.to_owned(), note: None, counters });
        self.members.change(Some(Arc::new(disk)), |roster| {
            edit(roster);
            Ok(())
        })
    }
}
