//! The files in `DISK/log/`, kept alike on the disks that hold the log. What is in them is the caller's business.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::{Arc, Weak};

use parking_lot::RwLock;

use super::Array;
use super::disk::{Disk, LOG_DIRECTORY, LOG_DRAFT};
use super::replicated::{Replica, Replicated};
use crate::io::{File, OpenMode, if_found};
use crate::{Error, Result};

const COPY_BYTES: u64 = 1 << 18;
/// The kernel caches a file in pieces as large as the writes that made it, and syncs whole pieces.
const FILL_BYTES: usize = 1 << 14;

/// The open files by name. Its lock is held for every change of names.
pub(super) type OpenLogs = BTreeMap<String, Weak<Replicated>>;

fn write_in_pieces(file: &dyn File, bytes: &[u8], offset: u64) -> io::Result<()> {
    let mut pieces = bytes.chunks(FILL_BYTES).zip((offset..).step_by(FILL_BYTES));
    pieces.try_for_each(|(piece, offset)| file.write_at(piece, offset))
}

impl Array {
    fn log_disks(&self) -> Vec<Arc<Disk>> {
        let geometry = self.members.geometry;
        self.members.current().into_iter().filter(|disk| geometry.holds_log(disk.column)).collect()
    }

    /// The disks that have this file: the current ones, and those to which a rebuild has copied it.
    fn disks_with(&self, name: &str) -> Vec<Arc<Disk>> {
        let has_it = |disk: &&Arc<Disk>| disk.is_current() || disk.catchup.lock().log_files.contains(name);
        let geometry = self.members.geometry;
        self.members
            .active()
            .iter()
            .filter(|disk| geometry.holds_log(disk.column))
            .filter(has_it)
            .cloned()
            .collect()
    }

    fn sync_log_directory(&self, disk: &Disk) -> io::Result<()> {
        self.members.io.sync_dir(&disk.path.join(LOG_DIRECTORY))
    }

    /// The names that any current disk has, sorted.
    pub fn log_files(&self) -> Result<Vec<String>> {
        let mut names = BTreeSet::new();
        for disk in self.log_disks() {
            names.extend(self.members.list(&disk, LOG_DIRECTORY)?);
        }
        self.members.check().map(|()| names.into_iter().collect())
    }

    /// Makes a file of zeros that appears under its name whole or not at all. It replaces one of that name.
    pub fn create_log_file(&self, name: &str, bytes: u64) -> Result<Arc<Replicated>> {
        self.members.check_writable()?;
        let _drafting = self.drafting.lock();
        let (io, disks) = (&*self.members.io, self.log_disks());
        let zeros = vec![0; COPY_BYTES as usize];
        let filled = self.members.together(&disks, "create a log file", |disk| {
            disk.probe(io)?;
            let draft = disk.path.join(LOG_DRAFT);
            if_found(io.remove(&draft))?;
            let file = io.open(&draft, OpenMode::CreateNew)?;
            file.allocate(bytes)?;
            for offset in (0..bytes).step_by(zeros.len()) {
                write_in_pieces(&*file, &zeros[..COPY_BYTES.min(bytes - offset) as usize], offset)?;
            }
            file.sync()
        });
        if let Err(Error::NoSpace(_)) = filled {
            self.members.each(&disks, "remove a draft", |disk| io.remove_all(&disk.path.join(LOG_DRAFT)))?;
        }
        filled?;
        let mut open = self.open_logs.lock();
        self.forget_log(&mut open, name);
        let disks: Vec<_> = disks.into_iter().filter(|disk| disk.is_current()).collect();
        self.members.together(&disks, "name a log file", |disk| {
            io.rename(&disk.path.join(LOG_DRAFT), &disk.log_path(name))?;
            self.sync_log_directory(disk)
        })?;
        self.open_log(&mut open, name)
    }

    /// A copy that is missing or short is first completed from the others.
    pub fn open_log_file(&self, name: &str) -> Result<Arc<Replicated>> {
        self.members.check()?;
        self.open_log(&mut self.open_logs.lock(), name)
    }

    fn open_log(&self, open: &mut OpenLogs, name: &str) -> Result<Arc<Replicated>> {
        if let Some(file) = open.get(name).and_then(Weak::upgrade) {
            return Ok(file);
        }
        let (io, writable) = (&*self.members.io, self.members.writable);
        let (mut found, mut lacking) = (Vec::new(), Vec::new());
        for disk in self.disks_with(name) {
            let opened = disk.open_log(io, name, if writable { OpenMode::Write } else { OpenMode::Read });
            let measured = if_found(opened.and_then(|file| Ok((file.len()?, file))));
            match self.members.absorb(&disk, "open a log file", measured)? {
                Some(Some((length, file))) => found.push((length, Replica { disk, file })),
                Some(None) => self.members.probe(&disk).map(|()| lacking.push(disk))?,
                None => {}
            }
        }
        let longest =
            found.iter().filter(|(_, replica)| replica.disk.is_current()).map(|(length, _)| *length).max();
        let bytes = longest.ok_or_else(|| {
            Error::damaged(
                format!("the log file {name} is on none of the disks"),
                "Restore from a backup with keel restore.",
            )
        })?;
        for disk in lacking.into_iter().filter(|disk| writable && !disk.is_released()) {
            let created =
                self.members.absorb(&disk, "create a log file", disk.open_log(io, name, OpenMode::Create))?;
            found.extend(created.map(|file| (0, Replica { disk, file })));
        }
        let (whole, short): (Vec<_>, Vec<_>) = found.iter().partition(|(length, _)| *length >= bytes);
        let sources: Vec<_> = whole.into_iter().map(|(_, replica)| replica.clone()).collect();
        for (length, target) in short.into_iter().filter(|_| writable) {
            self.copy_log(&sources, target, *length..bytes)?;
            self.sync_copied_log(target)?;
            target.disk.counters.note_bad(1, true);
        }
        let file = Arc::new(Replicated {
            members: self.members.clone(),
            syncers: self.syncers.clone(),
            bytes,
            replicas: RwLock::new(found.into_iter().map(|(_, replica)| replica).collect()),
        });
        open.retain(|_, file| file.strong_count() > 0);
        open.insert(name.to_owned(), Arc::downgrade(&file));
        self.members.check().map(|()| file)
    }

    /// Copies a range from the first source that can be read. Writes only what differs.
    fn copy_log(&self, sources: &[Replica], target: &Replica, range: Range<u64>) -> Result<()> {
        let (mut wanted, mut held) = (vec![0; COPY_BYTES as usize], vec![0; COPY_BYTES as usize]);
        for offset in range.clone().step_by(COPY_BYTES as usize) {
            let length = COPY_BYTES.min(range.end - offset) as usize;
            let (wanted, held) = (&mut wanted[..length], &mut held[..length]);
            let mut current = sources.iter().filter(|source| source.disk.is_current());
            if !current.any(|source| source.file.read_at(wanted, offset).is_ok()) {
                sources.iter().try_for_each(|source| self.members.probe(&source.disk))?;
                return Err(Error::Io(format!("no copy of a log file can be read at byte {offset}")));
            }
            if target.file.read_at(held, offset).is_err() || held != wanted {
                self.members.absorb(
                    &target.disk,
                    "copy the log",
                    write_in_pieces(&*target.file, wanted, offset),
                )?;
            }
        }
        Ok(())
    }

    fn sync_copied_log(&self, target: &Replica) -> Result<()> {
        let synced = target.file.sync().and_then(|()| self.sync_log_directory(&target.disk));
        self.members.absorb(&target.disk, "sync the log", synced).map(drop)
    }

    fn forget_log(&self, open: &mut OpenLogs, name: &str) {
        open.remove(name);
        for disk in self.members.active().iter() {
            disk.catchup.lock().log_files.remove(name);
        }
    }

    /// Open handles stay valid. After a crash either name, or both, may be listed.
    pub fn rename_log_file(&self, old: &str, new: &str) -> Result<()> {
        self.members.check_writable()?;
        let mut open = self.open_logs.lock();
        let (file, disks) = (self.open_log(&mut open, old)?, self.disks_with(old));
        self.members.together(&disks, "rename a log file", |disk| {
            self.members.io.rename(&disk.log_path(old), &disk.log_path(new))?;
            self.sync_log_directory(disk)
        })?;
        self.forget_log(&mut open, old);
        self.forget_log(&mut open, new);
        for disk in disks.iter().filter(|disk| !disk.is_current()) {
            disk.catchup.lock().log_files.insert(new.to_owned());
        }
        open.insert(new.to_owned(), Arc::downgrade(&file));
        Ok(())
    }

    pub fn remove_log_file(&self, name: &str) -> Result<()> {
        self.members.check_writable()?;
        let mut open = self.open_logs.lock();
        let disks = self.disks_with(name);
        self.forget_log(&mut open, name);
        self.members.each(&disks, "remove a log file", |disk| {
            if_found(self.members.io.remove(&disk.log_path(name)))?;
            self.sync_log_directory(disk)
        })
    }

    /// Brings one more log file to a disk that is being rebuilt. False when its log is complete.
    pub(super) fn rebuild_log_file(&self, open: &mut OpenLogs, disk: &Arc<Disk>) -> Result<bool> {
        if !self.members.geometry.holds_log(disk.column) || disk.is_released() {
            return Ok(false);
        }
        let (io, names) = (&*self.members.io, self.log_files()?);
        let cleared = io.list(&disk.path.join(LOG_DIRECTORY)).and_then(|held| {
            let mut obsolete = held.iter().filter(|name| !names.contains(name));
            obsolete.try_for_each(|name| io.remove_all(&disk.log_path(name)))?;
            self.sync_log_directory(disk)
        });
        self.members.absorb(disk, "clear the log", cleared)?;
        let Some(name) = names.iter().find(|name| !disk.catchup.lock().log_files.contains(*name)) else {
            return Ok(false);
        };
        let log = self.open_log(open, name)?;
        let opened =
            disk.open_log(io, name, OpenMode::Create).and_then(|file| file.set_len(log.bytes).map(|()| file));
        let Some(file) = self.members.absorb(disk, "create a log file", opened)? else { return Ok(false) };
        let target = Replica { disk: disk.clone(), file };
        // The first pass does the bulk, so that writers wait only for the second, which compares.
        let sources = log.replicas.read().clone();
        self.copy_log(&sources, &target, 0..log.bytes)?;
        self.sync_copied_log(&target)?;
        let mut replicas = log.replicas.write();
        let lengths = replicas
            .iter()
            .filter(|source| source.disk.is_current())
            .filter_map(|source| source.file.len().ok());
        self.copy_log(&replicas, &target, 0..lengths.fold(log.bytes, u64::max))?;
        *replicas =
            replicas.iter().filter(|replica| !replica.disk.is_released()).chain([&target]).cloned().collect();
        drop(replicas);
        disk.catchup.lock().log_files.insert(name.clone());
        self.sync_copied_log(&target).map(|()| true)
    }
}
