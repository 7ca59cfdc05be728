//! A log file that is the same on several disks.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use parking_lot::{Mutex, RwLock};

use super::disk::{Disk, DiskFile};
use super::members::Members;
use crate::io::File;
use crate::{Error, Result};

#[derive(Clone)]
pub(super) struct Replica {
    pub disk: Arc<Disk>,
    pub file: Arc<DiskFile>,
}

/// A thread that syncs one file at a time, so that a commit waits for all its disks at once.
struct Syncer {
    requests: Sender<Arc<DiskFile>>,
    outcomes: Receiver<io::Result<()>>,
}

/// The syncers that are idle. Each ends when it is dropped.
#[derive(Default)]
pub(super) struct Syncers(Mutex<Vec<Syncer>>);

impl Syncers {
    /// `None` if no thread can be had, and the caller must do it.
    fn start(&self, file: &Arc<DiskFile>) -> Option<Syncer> {
        let idle = self.0.lock().pop();
        let syncer = idle.or_else(|| {
            let ((requests, files), (replies, outcomes)) =
                (mpsc::channel::<Arc<DiskFile>>(), mpsc::channel());
            let serve = move || files.iter().try_for_each(|file| replies.send(file.sync()));
            std::thread::Builder::new().name("log sync".into()).spawn(serve).ok()?;
            Some(Syncer { requests, outcomes })
        })?;
        syncer.requests.send(file.clone()).ok().map(|()| syncer)
    }

    fn finish(&self, syncer: Syncer) -> io::Result<()> {
        let outcome = syncer.outcomes.recv().expect("a syncer answers every request");
        self.0.lock().push(syncer);
        outcome
    }
}

/// A disk that fails a write or a sync is out, durably, before the call returns `Ok`.
pub struct Replicated {
    pub(super) members: Arc<Members>,
    pub(super) syncers: Arc<Syncers>,
    pub(super) bytes: u64,
    /// Writers share this lock; a rebuild takes it to copy the file.
    pub(super) replicas: RwLock<Arc<[Replica]>>,
}

impl Replicated {
    /// The length when it was opened.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.members.check_writable()?;
        for Replica { disk, file } in
            self.replicas.read().iter().filter(|replica| !replica.disk.is_released())
        {
            self.members.absorb(disk, "write the log", file.write_at(bytes, offset))?;
        }
        self.members.check()
    }

    pub fn sync(&self) -> Result<()> {
        self.members.check_writable()?;
        let replicas = self.replicas.read().clone();
        let mut live = replicas.iter().filter(|replica| !replica.disk.is_released());
        let own = live.next();
        let hand_over =
            |replica: &Replica| self.members.io.threaded().then(|| self.syncers.start(&replica.file))?;
        let others: Vec<_> = live.map(|replica| (replica, hand_over(replica))).collect();
        let mut outcome = Ok(());
        for (Replica { disk, file }, syncer) in own.map(|replica| (replica, None)).into_iter().chain(others) {
            let synced = syncer.map_or_else(|| file.sync(), |syncer| self.syncers.finish(syncer));
            outcome = outcome.and(self.members.absorb(disk, "sync the log", synced).map(drop));
        }
        outcome.and_then(|()| self.members.check())
    }

    /// The commit path.
    pub fn write_and_sync(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.write_at(bytes, offset)?;
        self.sync()
    }

    /// How many copies can be read. A disk that is not current is never among them.
    pub fn copies(&self) -> usize {
        self.replicas.read().iter().filter(|replica| replica.disk.is_current()).count()
    }

    fn replica(&self, copy: usize) -> Option<Replica> {
        self.replicas.read().iter().filter(|replica| replica.disk.is_current()).take(copy + 1).last().cloned()
    }

    /// An error concerns this copy only, so try the next. If its disk has gone meanwhile, another copy
    /// is read in its place.
    pub fn read_copy(&self, copy: usize, buffer: &mut [u8], offset: u64) -> Result<()> {
        loop {
            self.members.check()?;
            let gone = || Error::Io("the log file is on none of the remaining disks".into());
            let Replica { disk, file } = self.replica(copy).ok_or_else(gone)?;
            let Err(error) = file.read_at(buffer, offset) else { return Ok(()) };
            self.members.probe(&disk)?;
            if !disk.is_released() {
                return Err(Error::io("read the log on", &disk.path, &error));
            }
        }
    }

    /// Counts damage in this copy, which the caller has overwritten, against its disk.
    pub fn note_healed(&self, copy: usize) {
        if let Some(replica) = self.replica(copy) {
            replica.disk.counters.note_bad(1, self.members.writable);
        }
    }
}
