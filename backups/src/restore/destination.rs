//! The directories that a restore fills. It overwrites nothing but the remains of an unfinished restore.
//!
//! The settings file is written last, so a directory without it is no database and cannot be started.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use keel_storage::array::ArraySpec;
use keel_storage::io::{Io, Lock, LockMode, OpenMode, if_found};
use keel_storage::{Error, Restore, Result};

use crate::SETTINGS_FILE;

/// An empty file in each directory of a restore that has not finished.
pub const UNFINISHED_RESTORE: &str = "unfinished-restore";
/// What a file system keeps in the root of a disk that is otherwise empty.
const LOST_AND_FOUND: &str = "lost+found";

pub struct Destination {
    io: Arc<dyn Io>,
    /// The database's directory, then its disks outside it, each with whether it was there before.
    directories: Vec<(PathBuf, bool)>,
    _locks: Vec<Lock>,
}

impl Destination {
    /// Fails as `prepare` would, without writing.
    pub fn check(io: &dyn Io, home: &Path, disks: &[PathBuf]) -> Result<()> {
        let mut places = [home].into_iter().chain(disks.iter().map(PathBuf::as_path));
        if let Some(place) = places.find(|place| io.is_locked(place).unwrap_or(false)) {
            return Err(in_use(place));
        }
        directories(home, disks).into_iter().try_for_each(|directory| check_empty(io, directory))
    }

    pub fn prepare(io: Arc<dyn Io>, home: &Path, disks: &[PathBuf]) -> Result<Destination> {
        Destination::check(&*io, home, disks)?;
        let mut destination = Destination { io: io.clone(), directories: Vec::new(), _locks: Vec::new() };
        for directory in directories(home, disks) {
            if let Err(error) = destination.add(directory, directory == home) {
                return Err(destination.abandon(error));
            }
        }
        Ok(destination)
    }

    fn add(&mut self, directory: &Path, is_home: bool) -> Result<()> {
        let io = &*self.io;
        let failed = |error: io::Error| match error.kind() {
            ErrorKind::WouldBlock => in_use(directory),
            _ => Error::io("prepare", directory, &error),
        };
        let existed = io.exists(directory).map_err(failed)?;
        io.create_dir(directory).map_err(failed)?;
        // The array locks its disks itself.
        let lock = io.lock(directory, LockMode::Exclusive).map_err(failed)?;
        check_empty(io, directory)?;
        self._locks.extend(is_home.then_some(lock));
        self.directories.push((directory.to_owned(), existed));
        self.mark(directory)?;
        clear(io, directory).map_err(failed)
    }

    /// Makes the empty array. Its disks must be empty for that, so they go unmarked for a moment.
    pub fn create_array(&self, spec: &ArraySpec) -> Result<Restore> {
        self.disks().try_for_each(|disk| self.unmark(disk))?;
        let restore = Restore::create(self.io.clone(), &self.directories[0].0, spec)?;
        self.disks().try_for_each(|disk| self.mark(disk)).map(|()| restore)
    }

    /// Call when the database is whole. `write_settings` makes it one that can be started.
    pub fn finish(&self, write_settings: impl FnOnce() -> Result<()>) -> Result<()> {
        // A disk must never carry the mark while it is part of a database. The directory may: its settings count.
        self.disks().try_for_each(|disk| self.unmark(disk))?;
        write_settings()?;
        self.unmark(&self.directories[0].0)
    }

    fn disks(&self) -> impl Iterator<Item = &Path> {
        self.directories.iter().skip(1).map(|(disk, _)| disk.as_path())
    }

    fn mark(&self, directory: &Path) -> Result<()> {
        let created = self.io.open(&directory.join(UNFINISHED_RESTORE), OpenMode::Create);
        created
            .and_then(|_| self.io.sync_dir(directory))
            .map_err(|error| Error::io("write to", directory, &error))
    }

    fn unmark(&self, directory: &Path) -> Result<()> {
        let removed = self.io.remove_all(&directory.join(UNFINISHED_RESTORE));
        removed
            .and_then(|()| self.io.sync_dir(directory))
            .map_err(|error| Error::io("write to", directory, &error))
    }

    /// Removes all that the restore wrote, and returns `cause` with what became of that.
    pub fn abandon(self, cause: Error) -> Error {
        let io = &*self.io;
        let remove = |(directory, existed): &(PathBuf, bool)| {
            io.remove_all(&directory.join(SETTINGS_FILE))?;
            clear(io, directory)?;
            io.remove_all(&if *existed { directory.join(UNFINISHED_RESTORE) } else { directory.clone() })
        };
        let note = match self.directories.iter().try_for_each(remove) {
            Ok(()) => "Nothing is left of the restore.".to_owned(),
            Err(error) => format!("What is left cannot be started, and could not be removed: {error}."),
        };
        match cause {
            Error::Damaged { message, hint } => Error::damaged(format!("{message}\n{note}"), hint),
            Error::Refused { message, hint } => Error::refused(format!("{message}\n{note}"), hint),
            Error::Io(message) => Error::Io(format!("{message}\n{note}")),
            Error::NoSpace(message) => Error::NoSpace(format!("{message}\n{note}")),
            other => other,
        }
    }
}

fn directories<'a>(home: &'a Path, disks: &'a [PathBuf]) -> Vec<&'a Path> {
    [home]
        .into_iter()
        .chain(disks.iter().map(PathBuf::as_path).filter(|disk| !disk.starts_with(home)))
        .collect()
}

fn check_empty(io: &dyn Io, directory: &Path) -> Result<()> {
    let names = if_found(io.list(directory)).map_err(|error| Error::io("restore into", directory, &error))?;
    let names = names.unwrap_or_default();
    let has = |wanted: &str| names.iter().any(|name| name == wanted);
    let what = match has(SETTINGS_FILE) {
        true => "holds a database",
        false if has(UNFINISHED_RESTORE) || names.iter().all(|name| name == LOST_AND_FOUND) => return Ok(()),
        false => "is not empty",
    };
    Err(Error::refused(
        format!("{} {what}\nNothing was written.", directory.display()),
        "restore into a new or empty directory, or move this one aside first",
    ))
}

/// Leaves the mark, so that being cut off here still leaves remains that are known as such.
fn clear(io: &dyn Io, directory: &Path) -> io::Result<()> {
    let names = io.list(directory)?;
    let mut remains =
        names.iter().filter(|name| ![UNFINISHED_RESTORE, LOST_AND_FOUND].contains(&name.as_str()));
    remains.try_for_each(|name| io.remove_all(&directory.join(name)))?;
    io.sync_dir(directory)
}

fn in_use(directory: &Path) -> Error {
    Error::Busy(format!(
        "{} is in use by a running database or another restore\nNothing was written.",
        directory.display()
    ))
}
