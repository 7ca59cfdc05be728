//! One member disk in use: its open files, its lock and its counters.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use super::layout::Geometry;
use super::roster::{LABEL, Member, MemberId};
use super::twin::Twin;
use crate::io::{File, Io, Lock, OpenMode, if_found};

pub(super) const DATA_DIRECTORY: &str = "data";
pub(super) const DATA: &str = "data/pages";
pub(super) const LOG_DIRECTORY: &str = "log";
pub(super) const LOG_DRAFT: &str = "log.new";
pub(super) const DOCUMENT_DIRECTORY: &str = "documents";
pub(super) const JOURNAL: &str = "journal";
pub(super) const VERSIONS: &str = "versions";
const MARKS_KEPT: usize = 4096;

/// What has gone wrong on a disk since it joined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ErrorCounts {
    pub read_errors: u64,
    pub write_errors: u64,
    /// Blocks that failed their checksum, number or version.
    pub checksum_errors: u64,
    pub repaired: u64,
}

#[derive(Default)]
pub(super) struct Counters {
    pub reads: AtomicU64,
    pub writes: AtomicU64,
    pub errors: Mutex<ErrorCounts>,
    pub repaired_since_start: AtomicU64,
    /// Stripes found bad since the start, and whether each was repaired.
    pub marks: Mutex<BTreeMap<u64, bool>>,
}

impl Counters {
    pub fn note_bad(&self, blocks: u64, repaired: bool) {
        let mut errors = self.errors.lock();
        errors.checksum_errors += blocks;
        if repaired {
            errors.repaired += blocks;
            self.repaired_since_start.fetch_add(blocks, Relaxed);
        }
    }

    pub fn mark(&self, stripe: u64, repaired: bool) {
        let mut marks = self.marks.lock();
        if marks.len() < MARKS_KEPT || marks.contains_key(&stripe) {
            marks.insert(stripe, repaired);
        }
    }
}

/// Whether the process, not the disk, is at fault.
pub(super) fn is_exhaustion(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM))
}

/// An open file that counts its calls, never retries a failed sync, and closes when its disk leaves.
pub(super) struct DiskFile {
    file: RwLock<Option<Arc<dyn File>>>,
    /// Held while syncing, because the kernel reports a lost write to one caller only.
    failed_sync: Mutex<Option<ErrorKind>>,
    counters: Arc<Counters>,
}

impl DiskFile {
    fn new(file: Arc<dyn File>, counters: &Arc<Counters>) -> Arc<DiskFile> {
        let file = RwLock::new(Some(file));
        Arc::new(DiskFile { file, failed_sync: Mutex::new(None), counters: counters.clone() })
    }

    fn file(&self) -> io::Result<Arc<dyn File>> {
        self.file.read().clone().ok_or_else(|| io::Error::other("the disk has left the array"))
    }

    fn count_failure(&self, result: io::Result<()>) -> io::Result<()> {
        if result.as_ref().is_err_and(|error| !crate::io::is_full(error)) {
            self.counters.errors.lock().write_errors += 1;
        }
        result
    }
}

impl File for DiskFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let file = self.file()?;
        self.counters.reads.fetch_add(1, Relaxed);
        match file.read_at(buffer, offset) {
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
                self.counters.errors.lock().read_errors += 1;
                file.read_at(buffer, offset)
            }
            result => result,
        }
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.counters.writes.fetch_add(1, Relaxed);
        self.count_failure(self.file()?.write_at(bytes, offset))
    }

    fn sync(&self) -> io::Result<()> {
        let mut failed = self.failed_sync.lock();
        if let Some(kind) = *failed {
            return Err(io::Error::new(kind, "an earlier sync failed"));
        }
        self.count_failure(self.file()?.sync()).inspect_err(|error| *failed = Some(error.kind()))
    }

    fn len(&self) -> io::Result<u64> {
        self.file()?.len()
    }

    fn set_len(&self, bytes: u64) -> io::Result<()> {
        self.count_failure(self.file()?.set_len(bytes))
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.count_failure(self.file()?.allocate(bytes))
    }

    fn evict(&self, offset: u64, bytes: u64) {
        if let Ok(file) = self.file() {
            file.evict(offset, bytes);
        }
    }
}

/// How far a disk that is not yet current has come.
#[derive(Default)]
pub(super) struct Catchup {
    /// Blocks last written before this epoch are already there. Zero for a new disk.
    pub from_epoch: u64,
    pub next_stripe: u64,
    /// What the labels say of `next_stripe`.
    pub saved_stripe: u64,
    /// Stripes from here on were first written while the disk was taking writes.
    pub end_stripe: u64,
    /// Log files that are complete on this disk, and that it takes writes for.
    pub log_files: BTreeSet<String>,
    pub copied_bytes: u64,
    pub busy_micros: u64,
}

pub(super) struct Disk {
    pub id: MemberId,
    pub column: usize,
    pub path: PathBuf,
    pub data: Arc<DiskFile>,
    pub versions: Arc<DiskFile>,
    pub journal: Option<Arc<DiskFile>>,
    pub counters: Arc<Counters>,
    pub catchup: Mutex<Catchup>,
    data_identity: Option<(u64, u64)>,
    current: AtomicBool,
    released: AtomicBool,
    log_files: Mutex<Vec<Weak<DiskFile>>>,
    lock: Mutex<Option<Lock>>,
}

/// Stands in for a file that is gone, where it may not be created again.
struct Nothing;

impl File for Nothing {
    fn read_at(&self, _: &mut [u8], _: u64) -> io::Result<()> {
        Err(ErrorKind::UnexpectedEof.into())
    }

    fn write_at(&self, _: &[u8], _: u64) -> io::Result<()> {
        self.sync()
    }

    fn sync(&self) -> io::Result<()> {
        Err(ErrorKind::ReadOnlyFilesystem.into())
    }

    fn len(&self) -> io::Result<u64> {
        Ok(0)
    }

    fn set_len(&self, _: u64) -> io::Result<()> {
        self.sync()
    }

    fn allocate(&self, _: u64) -> io::Result<()> {
        self.sync()
    }
}

/// Where a disk is, with the lock that makes it ours.
pub(super) struct Claim {
    pub path: PathBuf,
    pub lock: Option<Lock>,
    pub counters: Arc<Counters>,
}

fn data_identity(io: &dyn Io, disk: &Path) -> io::Result<Option<(u64, u64)>> {
    Ok(if_found(io.metadata(&disk.join(DATA)))?.map(|file| file.identity))
}

impl Disk {
    /// When `writable`, whatever is missing is created empty, to be healed like any other damage.
    pub fn open(
        io: &dyn Io,
        geometry: Geometry,
        member: &Member,
        claim: Claim,
        writable: bool,
    ) -> io::Result<Disk> {
        let Claim { path, lock, counters } = claim;
        let directories = [DATA_DIRECTORY, LOG_DIRECTORY, DOCUMENT_DIRECTORY].map(|name| path.join(name));
        if writable {
            directories.iter().try_for_each(|directory| io.create_dir(directory))?;
        }
        let open = |name| {
            let file = match writable {
                true => io.open(&path.join(name), OpenMode::Create)?,
                false => if_found(io.open(&path.join(name), OpenMode::Read))?.unwrap_or(Arc::new(Nothing)),
            };
            io::Result::Ok(DiskFile::new(file, &counters))
        };
        let column = geometry.column_of_slot(member.slot);
        let (data, versions) = (open(DATA)?, open(VERSIONS)?);
        let journal = geometry.holds_journal(column).then(|| open(JOURNAL)).transpose()?;
        if writable {
            // This also covers names that a killed process left unsynced.
            directories.iter().chain([&path]).try_for_each(|directory| io.sync_dir(directory))?;
        }
        Ok(Disk {
            data_identity: data_identity(io, &path)?,
            id: member.id,
            column,
            path,
            data,
            versions,
            journal,
            counters,
            catchup: Mutex::default(),
            current: AtomicBool::new(member.is_current()),
            released: AtomicBool::new(false),
            log_files: Mutex::default(),
            lock: Mutex::new(lock),
        })
    }

    pub fn is_current(&self) -> bool {
        self.current.load(Relaxed)
    }

    pub fn set_current(&self, current: bool) {
        self.current.store(current, Relaxed);
    }

    pub fn is_released(&self) -> bool {
        self.released.load(Relaxed)
    }

    pub fn log_path(&self, name: &str) -> PathBuf {
        self.path.join(LOG_DIRECTORY).join(name)
    }

    pub fn open_log(&self, io: &dyn Io, name: &str, mode: OpenMode) -> io::Result<Arc<DiskFile>> {
        let file = DiskFile::new(io.open(&self.log_path(name), mode)?, &self.counters);
        let mut files = self.log_files.lock();
        if self.is_released() {
            *file.file.write() = None;
        }
        files.retain(|file| file.strong_count() > 0);
        files.push(Arc::downgrade(&file));
        Ok(file)
    }

    /// Tells a bad sector from a disk that is gone. Open files outlive their directory, so it goes by path,
    /// and whatever else is there now (an empty mount point, another disk) must not be written to.
    pub fn probe(&self, io: &dyn Io) -> io::Result<()> {
        let read =
            |path: &Path| match io.open(path, OpenMode::Read).and_then(|file| file.read_at(&mut [0], 0)) {
                Err(error) if is_exhaustion(&error) || error.kind() == ErrorKind::UnexpectedEof => Ok(()),
                result => result,
            };
        let [label, copy] = Twin::paths(&self.path.join(LABEL));
        read(&label).or_else(|_| read(&copy))?;
        let found = || data_identity(io, &self.path);
        match found().or_else(|_| found())? == self.data_identity {
            true => Ok(()),
            false => Err(io::Error::other("its files were removed or exchanged")),
        }
    }

    /// Closes every file and drops the lock, so that the device can be unmounted.
    pub fn release(&self) {
        self.set_current(false);
        self.released.store(true, Relaxed);
        let logs: Vec<_> = self.log_files.lock().iter().filter_map(Weak::upgrade).collect();
        for file in logs.iter().chain([&self.data, &self.versions]).chain(&self.journal) {
            *file.file.write() = None;
        }
        *self.lock.lock() = None;
    }
}
