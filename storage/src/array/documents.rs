//! Small named documents, kept twice on every current disk. The highest sequence number wins.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::{DOCUMENT_DIRECTORY, Disk};
use super::members::Members;
use super::twin::{COPY_SUFFIX, MAX_CONTENT_BYTES, Record, Twin};
use crate::io::Io;
use crate::{Error, Result};

pub(super) fn document_path(disk: &Path, name: &str) -> PathBuf {
    disk.join(DOCUMENT_DIRECTORY).join(name)
}

fn newest<'a>(name: &str, twins: impl Iterator<Item = &'a Twin>) -> Result<Option<Record>> {
    let (mut best, mut was_written, mut read_error) = (None::<&Record>, false, None);
    for twin in twins {
        best = best.into_iter().chain(twin.newest()?).max_by_key(|record| record.sequence);
        was_written |= twin.was_written();
        read_error = read_error.or(twin.read_error());
    }
    match (best, read_error) {
        (None, Some(error)) => Err(Error::Io(format!("could not read the {name} record: {error}"))),
        (None, None) if was_written => Err(Error::damaged(
            format!("every copy of the {name} record is damaged"),
            "Restore from a backup with keel restore; --log-from adds the log that is still on a disk.",
        )),
        _ => Ok(best.cloned()),
    }
}

/// Reads without a lock and heals nothing.
pub(super) fn peek_document(io: &dyn Io, disks: &[PathBuf], name: &str) -> Result<Option<Vec<u8>>> {
    let twins: Vec<_> = disks.iter().map(|disk| Twin::read(io, &document_path(disk, name))).collect();
    Ok(newest(name, twins.iter())?.map(|record| record.content))
}

pub(super) struct Documents {
    members: Arc<Members>,
    exclusive: Mutex<()>,
}

type Copies = Vec<(Arc<Disk>, Twin)>;

impl Documents {
    pub fn new(members: &Arc<Members>) -> Documents {
        Documents { members: members.clone(), exclusive: Mutex::new(()) }
    }

    fn read(&self, name: &str) -> Result<Copies> {
        let mut copies = Vec::new();
        for disk in self.members.current() {
            let twin = Twin::read(&*self.members.io, &document_path(&disk.path, name));
            self.members.probe(&disk)?;
            copies.push((disk, twin));
        }
        copies.retain(|(disk, _)| disk.is_current());
        self.members.check().map(|()| copies)
    }

    fn write(&self, name: &str, copies: Copies, record: &Record) -> Result<()> {
        for (disk, mut twin) in copies {
            let written = twin.write_both(&*self.members.io, record);
            self.members.absorb(&disk, &format!("write the {name} record"), written)?;
        }
        self.members.check()
    }

    pub fn save(&self, name: &str, content: &[u8]) -> Result<()> {
        self.members.check_writable()?;
        if content.len() > MAX_CONTENT_BYTES {
            return Err(Error::TooLarge(format!("the {name} record is over {MAX_CONTENT_BYTES} bytes")));
        }
        let _exclusive = self.exclusive.lock();
        let copies = self.read(name)?;
        let mut sequence = 1;
        for (_, twin) in &copies {
            sequence = sequence.max(twin.newest()?.map_or(0, |record| record.sequence + 1));
        }
        self.write(name, copies, &Record { sequence, content: content.to_vec() })
    }

    /// Brings all copies up to the newest first, so that what was once seen is never lost.
    pub fn load(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let _exclusive = self.exclusive.lock();
        Ok(self.heal(name)?.0.map(|record| record.content))
    }

    /// Returns the document and how many of its copies were damaged.
    fn heal(&self, name: &str) -> Result<(Option<Record>, u64)> {
        let copies = self.read(name)?;
        let Some(record) = newest(name, copies.iter().map(|(_, twin)| twin))? else { return Ok((None, 0)) };
        let mut damaged = 0;
        for (disk, twin) in &copies {
            disk.counters.note_bad(twin.damaged_halves(), self.members.writable);
            damaged += twin.damaged_halves();
        }
        match self.members.writable.then(|| self.write(name, copies, &record)) {
            // A full disk must not keep the database from starting.
            None | Some(Ok(()) | Err(Error::NoSpace(_))) => Ok((Some(record), damaged)),
            Some(Err(error)) => Err(error),
        }
    }

    fn names(&self) -> Result<BTreeSet<String>> {
        let mut names = BTreeSet::new();
        for disk in self.members.current() {
            let listed = self.members.list(&disk, DOCUMENT_DIRECTORY)?;
            names.extend(listed.iter().map(|name| name.trim_end_matches(COPY_SUFFIX).to_owned()));
        }
        self.members.check().map(|()| names)
    }

    /// Returns how many copies were damaged, and the documents that have no good copy.
    pub fn scrub(&self) -> Result<(u64, Vec<String>)> {
        let _exclusive = self.exclusive.lock();
        let (mut damaged, mut lost) = (0, Vec::new());
        for name in self.names()? {
            match self.heal(&name) {
                Ok((_, copies)) => damaged += copies,
                Err(Error::Damaged { .. }) => lost.push(name),
                Err(error) => return Err(error),
            }
        }
        Ok((damaged, lost))
    }

    /// Gives a disk exactly the current documents, and runs `then` before any of them can change.
    pub fn copy_to(&self, disk: &Arc<Disk>, then: impl FnOnce() -> Result<()>) -> Result<()> {
        let _exclusive = self.exclusive.lock();
        let (io, directory) = (&*self.members.io, disk.path.join(DOCUMENT_DIRECTORY));
        let emptied = io.list(&directory).and_then(|names| {
            names.iter().try_for_each(|name| io.remove_all(&directory.join(name)))?;
            io.sync_dir(&directory)
        });
        self.members.absorb(disk, "clear the documents", emptied)?;
        for name in self.names()? {
            match self.heal(&name) {
                Ok((Some(record), _)) if !disk.is_released() => {
                    self.write(&name, vec![(disk.clone(), Twin::read(io, &directory.join(&name)))], &record)?;
                }
                Ok(_) | Err(Error::Damaged { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        then()
    }
}
