//! The one door to files, the clock and randomness, so that every fault can be simulated.
//!
//! What callers may assume, and nothing more:
//!
//! 1. A write is durable once [`File::sync`] has returned. Until then each 512-byte sector may be old or
//!    new after a power cut, and a newly grown region may hold zeros or garbage.
//! 2. A create, rename or remove is durable once [`Io::sync_dir`] has returned for its directory.
//!    A rename is atomic.
//! 3. After a failed sync the unsynced data may be gone, even if a later sync succeeds.

mod drill;
mod real;
mod sim;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use drill::DrillIo;
pub use real::RealIo;
pub use sim::{Effect, Fault, SimIo};

/// The unit that a disk writes atomically.
pub const SECTOR_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMode {
    /// An existing file, for reading.
    Read,
    /// An existing file, for reading and writing.
    Write,
    /// Like `Write`, but a missing file is created. Existing content is kept.
    Create,
    /// Like `Create`, but fails with `AlreadyExists` if the file is there.
    CreateNew,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockMode {
    Shared,
    Exclusive,
}

/// Holds a lock until it is dropped or the process ends.
pub type Lock = Box<dyn Send + Sync>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metadata {
    pub is_dir: bool,
    pub bytes: u64,
    /// Device and inode: they change when another file takes the name.
    pub identity: (u64, u64),
}

/// The file system that holds a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Space {
    pub free_bytes: u64,
    pub total_bytes: u64,
    /// Equal for two paths on one file system.
    pub device: u64,
}

pub trait File: Send + Sync {
    /// Fills all of `buffer`, or fails with `UnexpectedEof`.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    /// Writes all of `bytes`, growing the file if needed.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
    /// Makes the content and length durable. Never retry a failure.
    fn sync(&self) -> io::Result<()>;
    fn len(&self) -> io::Result<u64>;
    fn set_len(&self, bytes: u64) -> io::Result<()>;
    /// Reserves room so that the file is at least `bytes` long and writes below that find space.
    fn allocate(&self, bytes: u64) -> io::Result<()>;

    fn is_empty(&self) -> io::Result<bool> {
        Ok(self.len()? == 0)
    }

    /// A hint: start writing this range out and drop it from the cache, so that the next read is the disk's.
    /// Zero bytes mean all the rest.
    fn evict(&self, _offset: u64, _bytes: u64) {}
}

pub trait Io: Send + Sync {
    /// New files are private to their owner.
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Arc<dyn File>>;
    /// Creates a private directory and its missing parents, durably. An existing one is left alone.
    fn create_dir(&self, path: &Path) -> io::Result<()>;
    /// The names in a directory, sorted.
    fn list(&self, directory: &Path) -> io::Result<Vec<String>>;
    fn metadata(&self, path: &Path) -> io::Result<Metadata>;
    /// Replaces `to` if it exists.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Fails with `AlreadyExists` if `to` exists: of two racing callers exactly one wins.
    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Removes a file or an empty directory.
    fn remove(&self, path: &Path) -> io::Result<()>;
    fn sync_dir(&self, directory: &Path) -> io::Result<()>;
    /// Locks an existing file or directory without writing, or fails with `WouldBlock`.
    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Lock>;
    fn space(&self, path: &Path) -> io::Result<Space>;
    /// Microseconds since 1970, UTC. It may jump either way.
    fn now_micros(&self) -> i64;
    fn random(&self) -> u64;
    /// False in the simulator, where nothing may spawn a thread, so that a seed replays exactly.
    fn threaded(&self) -> bool;
    /// In the simulator this only advances the clock.
    fn sleep(&self, duration: Duration);

    /// Whether someone holds the exclusive lock on `path`.
    fn is_locked(&self, path: &Path) -> io::Result<bool> {
        match self.lock(path, LockMode::Shared) {
            Ok(_) => Ok(false),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(true),
            Err(error) => Err(error),
        }
    }

    fn exists(&self, path: &Path) -> io::Result<bool> {
        Ok(if_found(self.metadata(path))?.is_some())
    }

    fn read_file(&self, path: &Path) -> io::Result<Vec<u8>> {
        let file = self.open(path, OpenMode::Read)?;
        let mut bytes = vec![0; file.len()? as usize];
        file.read_at(&mut bytes, 0)?;
        Ok(bytes)
    }

    /// Replaces a file atomically and durably, by way of `PATH.new`.
    fn replace_file(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let draft = path.with_added_extension("new");
        let file = self.open(&draft, OpenMode::Create)?;
        file.write_at(bytes, 0)?;
        file.set_len(bytes.len() as u64)?;
        file.sync()?;
        self.rename(&draft, path)?;
        self.sync_dir(parent_of(path))
    }

    /// Removes a file, or a directory with all that is in it. A missing path is fine.
    fn remove_all(&self, path: &Path) -> io::Result<()> {
        // Trying the plain removal first means that a symbolic link is never followed.
        match if_found(self.remove(path)) {
            Err(error) if error.kind() == io::ErrorKind::DirectoryNotEmpty => {
                self.list(path)?.iter().try_for_each(|name| self.remove_all(&path.join(name)))?;
                self.remove(path)
            }
            other => other.map(drop),
        }
    }
}

/// Turns "no such file" into `None`.
pub fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// Whether the disk is full rather than broken.
pub fn is_full(error: &io::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

/// The directory that holds `path`.
pub fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn device_error() -> io::Error {
    rustix::io::Errno::IO.into()
}
