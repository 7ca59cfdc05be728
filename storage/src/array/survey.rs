//! Reads the labels and the witness, and judges which disk is which and whether it is current. Writes nothing.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::disk::{DATA, DOCUMENT_DIRECTORY};
use super::documents::{document_path, peek_document};
use super::roster::{LABEL, Label, Member, MemberId, Roster, Standing, WITNESS};
use super::shell_word;
use super::status::DiskState;
use super::twin::{Record, Twin};
use super::versions::{ROOT, Root};
use crate::io::{Io, Lock, LockMode, if_found};
use crate::{Error, Result};

/// A directory with a label.
pub(super) struct Found {
    pub path: PathBuf,
    pub label: Label,
    pub damaged_labels: u64,
    /// The epoch of its version map: it has every block written before that. `None` if it has no readable map,
    /// and 0 if it has lost its pages.
    pub epoch: Option<u64>,
    pub lock: Option<Lock>,
}

impl Found {
    /// Gives the disk at `path`, or a description of what is there instead.
    pub fn read(io: &dyn Io, path: &Path) -> Result<Result<Found, String>> {
        let twin = Twin::read(io, &path.join(LABEL));
        let Some(label) = Label::from_twin(&twin)? else {
            return Ok(Err(match (twin.read_error(), if_found(io.list(path))) {
                (Some(error), _) => format!("its label cannot be read: {error}"),
                (None, Ok(None)) => "the directory does not exist".into(),
                _ if twin.damaged_halves() > 0 => "both copies of its label are damaged".into(),
                (None, Ok(Some(names))) if names.iter().all(|name| name == "lost+found") => {
                    "the directory is empty; is the disk mounted?".into()
                }
                _ => "the directory has no label".into(),
            }));
        };
        let root =
            peek_document(io, &[path.to_owned()], ROOT).ok().flatten().and_then(|bytes| Root::decode(&bytes));
        let has_no_pages = matches!(if_found(io.metadata(&path.join(DATA))), Ok(None));
        let epoch = if has_no_pages { Some(0) } else { root.map(|root| root.epoch) };
        Ok(Ok(Found {
            path: path.to_owned(),
            label,
            damaged_labels: twin.damaged_halves(),
            epoch,
            lock: None,
        }))
    }

    /// Call before a disk is opened to catch up. If it has lost its file of pages, an empty one is about to be
    /// made, and only its map's epoch can then tell a later start that the disk lacks everything.
    pub fn note_lost_pages(&self, io: &dyn Io) -> io::Result<()> {
        if self.epoch != Some(0) {
            return Ok(());
        }
        io.create_dir(&self.path.join(DOCUMENT_DIRECTORY))?;
        let mut twin = Twin::read(io, &document_path(&self.path, ROOT));
        let old = twin.newest().ok().flatten();
        let mut root = old.and_then(|old| Root::decode(&old.content)).unwrap_or_default();
        root.epoch = 0;
        let record = Record { sequence: old.map_or(1, |old| old.sequence + 1), content: root.encode() };
        twin.write_both(io, &record)
    }

    /// The first epoch of which it may lack blocks. Its map may be one epoch ahead, from a save that was cut short.
    pub fn missed_from(&self) -> u64 {
        self.epoch.unwrap_or(0).saturating_sub(1)
    }
}

pub(super) fn lock_disk(io: &dyn Io, path: &Path, mode: LockMode) -> Result<Lock> {
    io.lock(path, mode).map_err(|error| match error.kind() {
        ErrorKind::WouldBlock => Error::Busy(format!("disk {} is in use by another process", path.display())),
        _ => Error::io("lock", path, &error),
    })
}

pub(super) struct Survey {
    pub home: PathBuf,
    pub roster: Roster,
    /// The members that are there.
    pub found: BTreeMap<MemberId, Found>,
    /// For the others, where each is expected and what is there instead.
    pub absent: BTreeMap<MemberId, (PathBuf, String)>,
    /// The highest generation in any label or the witness.
    pub last_generation: u64,
    has_witness: bool,
}

/// Whom to believe about the membership.
#[derive(Clone, Copy)]
pub(super) enum Authority<'a> {
    Witness,
    /// The disks that are there, whatever the witness knows.
    Labels,
    Disk(&'a Path),
}

impl Survey {
    pub fn take(
        io: &dyn Io,
        home: &Path,
        paths: &[PathBuf],
        lock: Option<LockMode>,
        authority: Authority,
    ) -> Result<Survey> {
        let witness = Label::from_twin(&Twin::read(io, &home.join(WITNESS)))?.map(|label| label.roster);
        let (mut disks, mut others) = (Vec::new(), Vec::new());
        for (index, path) in paths.iter().enumerate().filter(|(index, path)| !paths[..*index].contains(path))
        {
            match Found::read(io, path)? {
                Ok(found) => disks.push((index, found)),
                Err(what) => others.push((index, what)),
            }
        }
        let identity = match &witness {
            Some(witness) => witness.identity,
            None => common_identity(home, paths, &disks, &others)?,
        };
        let mut ours = Vec::new();
        for (index, found) in disks {
            match (found.label.roster.identity == identity).then(|| claim(io, found, lock)).transpose()? {
                Some(Ok(found)) => ours.push((index, found)),
                Some(Err(what)) => others.push((index, what)),
                None => others.push((index, "it holds a disk of another database".into())),
            }
        }
        let rosters = ours.iter().map(|(_, found)| &found.label.roster).chain(&witness);
        let last_generation = rosters.map(|roster| roster.generation).max().unwrap_or(0);
        let has_witness = witness.is_some();
        let roster = choose_roster(home, witness, &ours, authority)?;
        // Of two copies of one disk, the newer counts.
        ours.sort_by_key(|(_, found)| std::cmp::Reverse((found.label.roster.rank(), found.epoch)));
        let mut found = BTreeMap::new();
        for (index, disk) in ours {
            if roster.member(disk.label.member).is_none() || found.contains_key(&disk.label.member) {
                others.push((index, "it holds a disk that is no longer a member".into()));
            } else {
                found.insert(disk.label.member, disk);
            }
        }
        let absent = seat_absent(&roster, &found, paths, others);
        Ok(Survey { home: home.to_owned(), roster, found, absent, last_generation, has_witness })
    }

    fn is_labelled_current(&self, member: &Member) -> bool {
        member.is_current()
            && self.found.get(&member.id).is_some_and(|f| f.label.roster.generation >= self.roster.floor)
    }

    /// Whether a member is there and has every acknowledged write.
    pub fn is_current(&self, member: &Member) -> bool {
        // A disk that was put back from a copy of itself has a fine label, but its map gives it away.
        let epoch = |member: &Member| self.found.get(&member.id).and_then(|found| found.epoch);
        let newest = self
            .roster
            .members
            .iter()
            .filter(|member| self.is_labelled_current(member))
            .filter_map(epoch)
            .max();
        let lags = |member: &Member| epoch(member).zip(newest).is_some_and(|(own, newest)| own + 1 < newest);
        let is_sound = |member: &Member| self.is_labelled_current(member) && !lags(member);
        is_sound(member) || (self.is_labelled_current(member) && !self.roster.suffice(is_sound))
    }

    pub fn state(&self, member: &Member) -> (PathBuf, DiskState, Option<String>) {
        let failure =
            if let Standing::Out { failure, .. } = &member.standing { failure.clone() } else { None };
        let Some(found) = self.found.get(&member.id) else {
            let (path, what) = self.absent[&member.id].clone();
            return (
                path,
                if failure.is_some() { DiskState::Failed } else { DiskState::Missing },
                Some(what),
            );
        };
        let (state, detail) = match member.standing {
            _ if self.roster.has_diverged(&found.label) => {
                (DiskState::Stale, Some("it has run on its own".into()))
            }
            _ if self.is_current(member) => (DiskState::Ok, None),
            Standing::Rebuilding { .. } => (DiskState::Rebuilding, None),
            _ if failure.is_some() => (DiskState::Failed, failure),
            _ => (DiskState::Stale, Some("it has missed writes".into())),
        };
        (found.path.clone(), state, detail)
    }

    pub fn diverged(&self) -> impl Iterator<Item = &Found> {
        self.found.values().filter(|found| self.roster.has_diverged(&found.label))
    }

    /// Why these disks must not be started, if so.
    pub fn objection(&self) -> Option<Error> {
        let (home, members) = (shell_word(&self.home), &self.roster.members);
        if let Some(other) = self.diverged().next() {
            let own =
                self.found.values().find(|found| !self.roster.has_diverged(&found.label)).unwrap_or(other);
            return Some(Error::TooFewDisks {
                message: format!(
                    "disk {} has run apart from the other disks, and each side may hold commits that the other lacks",
                    other.path.display()
                ),
                hint: format!(
                    "Nothing was written. Choose a side; the other stays untouched until you replace it: \
                     keel disk assemble {home} --keep {} (or --keep {})",
                    shell_word(&own.path),
                    shell_word(&other.path)
                ),
            });
        }
        let troubles = members.iter().filter(|member| !self.is_current(member)).map(|member| {
            let (path, state, detail) = self.state(member);
            let name = match path.as_os_str().is_empty() {
                true => format!("the disk in slot {}", member.slot),
                false => path.display().to_string(),
            };
            format!("{name} is {state}{}", detail.map_or(String::new(), |text| format!(" ({text})")))
        });
        let troubles = troubles.collect::<Vec<_>>().join("; ");
        // Without its witness, the directory may have lost its list of disks too.
        let disks =
            self.found.values().filter(|_| !self.has_witness).map(|found| shell_word(&found.path) + " ");
        let force = format!("keel disk assemble {home} {}--force", disks.collect::<String>());
        if !self.roster.suffice(|member| self.is_current(member)) {
            let last_resort = match self.roster.suffice(|member| self.found.contains_key(&member.id)) {
                true => format!(" To start from a stale disk and give up what it missed: {force}"),
                false => String::new(),
            };
            return Some(Error::TooFewDisks {
                message: format!("too few current disks for the {} layout: {troubles}", self.roster.layout),
                hint: format!(
                    "Nothing was written. Mount the missing disks, or correct their paths in keel.toml, and start \
                     again. If they are gone for good, restore a backup with keel restore.{last_resort}"
                ),
            });
        }
        let could_have_run =
            self.roster.suffice(|member| member.is_current() && !self.found.contains_key(&member.id));
        (could_have_run && !self.has_witness).then(|| Error::TooFewDisks {
            message: format!(
                "without the witness in {} nothing shows that these disks are the newest: {troubles}",
                self.home.display()
            ),
            hint: format!(
                "Nothing was written. Bring the other disks, or if they are gone for good: {force}"
            ),
        })
    }
}

/// Locks a disk and reads it again, since its last owner may have changed it meanwhile.
fn claim(io: &dyn Io, found: Found, mode: Option<LockMode>) -> Result<Result<Found, String>> {
    match mode.map(|mode| lock_disk(io, &found.path, mode)) {
        None => Ok(Ok(found)),
        Some(Ok(lock)) => Ok(Found::read(io, &found.path)?.map(|found| Found { lock: Some(lock), ..found })),
        Some(Err(busy @ Error::Busy(_))) => Err(busy),
        Some(Err(error)) => Ok(Err(error.to_string())),
    }
}

fn no_disks(home: &Path, what: &str) -> Error {
    Error::TooFewDisks {
        message: format!("no disk of {} was found{what}", home.display()),
        hint: "Nothing was written. Mount the disks or correct their paths, or restore a backup with keel restore.".into(),
    }
}

fn common_identity(
    home: &Path,
    paths: &[PathBuf],
    disks: &[(usize, Found)],
    others: &[(usize, String)],
) -> Result<u128> {
    let Some(((_, first), rest)) = disks.split_first() else {
        let what: String =
            others.iter().map(|(index, what)| format!("; {}: {what}", paths[*index].display())).collect();
        return Err(no_disks(home, &what));
    };
    match rest.iter().find(|(_, other)| other.label.roster.identity != first.label.roster.identity) {
        None => Ok(first.label.roster.identity),
        Some((_, other)) => Err(Error::refused(
            format!("{} and {} are disks of different databases", first.path.display(), other.path.display()),
            "Nothing was written. Name only the disks of one database.",
        )),
    }
}

fn choose_roster(
    home: &Path,
    witness: Option<Roster>,
    disks: &[(usize, Found)],
    authority: Authority,
) -> Result<Roster> {
    let labels = || disks.iter().map(|(_, found)| &found.label);
    match (authority, witness) {
        (Authority::Disk(path), _) => {
            let chosen = disks.iter().find(|(_, found)| found.path == path && found.label.claims_current());
            chosen.map(|(_, found)| found.label.roster.clone()).ok_or_else(|| {
                Error::refused(
                    format!("{} is not a complete disk of this database", path.display()),
                    "Nothing was written.",
                )
            })
        }
        (Authority::Witness, Some(mut best)) => {
            // Only members have a say, so that a disk that was dismissed cannot take over.
            let is_better = |label: &&Label, best: &Roster| {
                best.member(label.member).is_some() && label.roster.rank() > best.rank()
            };
            while let Some(label) =
                labels().filter(|label| is_better(label, &best)).max_by_key(|label| label.roster.rank())
            {
                best = label.roster.clone();
            }
            Ok(best)
        }
        _ => {
            let newest = labels().max_by_key(|label| label.roster.rank());
            newest.map(|label| label.roster.clone()).ok_or_else(|| no_disks(home, ""))
        }
    }
}

/// Gives each absent member one of the paths that hold no member: its own place in the list if that is free.
fn seat_absent(
    roster: &Roster,
    found: &BTreeMap<MemberId, Found>,
    paths: &[PathBuf],
    mut free: Vec<(usize, String)>,
) -> BTreeMap<MemberId, (PathBuf, String)> {
    free.sort();
    let mut absent = BTreeMap::new();
    for exact in [true, false] {
        for (place, member) in roster.members.iter().enumerate() {
            if found.contains_key(&member.id) || absent.contains_key(&member.id) {
                continue;
            }
            if let Some(at) = free.iter().position(|(index, _)| !exact || *index == place) {
                let (index, what) = free.remove(at);
                absent.insert(member.id, (paths[index].clone(), what));
            } else if !exact {
                absent.insert(member.id, (PathBuf::new(), "no path is known for it".into()));
            }
        }
    }
    absent
}

impl Survey {
    /// Starts a new branch of history with the disks that are there, as an operator has asked.
    pub(super) fn overrule(&mut self, io: &dyn Io, consent: &super::open::Consent) {
        let is_other_side = |found: &Found| {
            consent.keep.is_some()
                && (self.roster.has_diverged(&found.label)
                    || found.label.roster.floor > self.roster.generation)
        };
        let other_side: Vec<_> =
            self.found.values().filter(|found| is_other_side(found)).map(|f| f.label.member).collect();
        for id in other_side {
            // Under a new number the slot no longer knows that disk, so nothing overwrites it unasked.
            let (successor, since) = (io.random(), self.roster.generation + 1);
            if let Some((member, found)) =
                self.roster.members.iter_mut().find(|m| m.id == id).zip(self.found.remove(&id))
            {
                (member.id, member.standing) = (successor, Standing::Out { since, failure: None });
                self.absent.insert(successor, (found.path, "it holds the side that was not kept".into()));
            }
        }
        for member in self.roster.members.clone() {
            let lacks_disks = consent.force && !self.roster.suffice(|member| self.is_current(member));
            if let Some(found) =
                self.found.get_mut(&member.id).filter(|found| lacks_disks && found.label.claims_current())
            {
                found.label.roster.generation = self.roster.generation;
                self.roster.set_standing(member.id, Standing::Current);
            }
        }
        self.roster.branches.push(io.random());
        self.has_witness = true;
    }
}
