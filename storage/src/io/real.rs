//! The operating system's files and clock.

use std::fs::{self, DirBuilder, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::fs::{Advice, CWD, FallocateFlags, OFlags, RenameFlags};
use rustix::io::Errno;

use super::{File, Io, Lock, LockMode, Metadata, OpenMode, Space, parent_of};

/// A probe or a short inspection holds a shared lock, which must not turn an owner away: it waits ten seconds.
const READER_WAITS: u32 = 2500;
const READER_WAIT: Duration = Duration::from_millis(4);

#[derive(Clone, Copy, Debug, Default)]
pub struct RealIo;

impl RealIo {
    pub fn shared() -> Arc<dyn Io> {
        Arc::new(RealIo)
    }
}

struct RealFile(fs::File);

impl File for RealFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.0.write_all_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn set_len(&self, bytes: u64) -> io::Result<()> {
        self.0.set_len(bytes)
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        let length = self.len()?;
        if bytes <= length {
            return Ok(());
        }
        match rustix::fs::fallocate(&self.0, FallocateFlags::empty(), length, bytes - length) {
            Err(Errno::OPNOTSUPP) => self.0.set_len(bytes),
            other => Ok(other?),
        }
    }

    fn evict(&self, offset: u64, bytes: u64) {
        // Only a hint: a real write error is reported by the next sync.
        rustix::fs::fadvise(&self.0, offset, std::num::NonZeroU64::new(bytes), Advice::DontNeed).ok();
    }
}

/// Unlocks explicitly, because a child process between fork and exec shares the descriptor.
struct HeldLock(fs::File);

impl Drop for HeldLock {
    fn drop(&mut self) {
        // Closing the descriptor releases the lock if this fails.
        self.0.unlock().ok();
    }
}

/// Opening a named pipe must not wait for its other end.
fn options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).mode(0o600).custom_flags(OFlags::NONBLOCK.bits() as i32);
    options
}

impl Io for RealIo {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Arc<dyn File>> {
        let file = options()
            .write(mode != OpenMode::Read)
            .create(mode == OpenMode::Create)
            .create_new(mode == OpenMode::CreateNew)
            .open(path)?;
        Ok(Arc::new(RealFile(file)))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        if path.is_dir() {
            return Ok(());
        }
        let parent = parent_of(path);
        if parent != path {
            self.create_dir(parent)?;
        }
        match DirBuilder::new().mode(0o700).create(path) {
            Err(error) if !path.is_dir() => Err(error),
            _ => self.sync_dir(parent),
        }
    }

    fn list(&self, directory: &Path) -> io::Result<Vec<String>> {
        let mut names = fs::read_dir(directory)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    }

    fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        fs::metadata(path).map(|found| Metadata {
            is_dir: found.is_dir(),
            bytes: found.len(),
            identity: (found.dev(), found.ino()),
        })
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<()> {
        match rustix::fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
            // Network file systems lack the flag, but their links are exclusive too.
            Err(Errno::INVAL | Errno::NOSYS | Errno::OPNOTSUPP) => {
                fs::hard_link(from, to)?;
                fs::remove_file(from)
            }
            other => Ok(other?),
        }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        if fs::symlink_metadata(path)?.is_dir() { fs::remove_dir(path) } else { fs::remove_file(path) }
    }

    fn sync_dir(&self, directory: &Path) -> io::Result<()> {
        options().open(directory)?.sync_all()
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Lock> {
        let file = options().open(path)?;
        if mode == LockMode::Shared {
            file.try_lock_shared()?;
            return Ok(Box::new(HeldLock(file)));
        }
        for _ in 0..READER_WAITS {
            match file.try_lock() {
                Ok(()) => return Ok(Box::new(HeldLock(file))),
                Err(TryLockError::Error(error)) => return Err(error),
                Err(TryLockError::WouldBlock) => {
                    // If not even a shared lock can be had, there is a real owner.
                    file.try_lock_shared()?;
                    file.unlock()?;
                    self.sleep(READER_WAIT);
                }
            }
        }
        Err(io::ErrorKind::WouldBlock.into())
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        let system = rustix::fs::statvfs(path)?;
        Ok(Space {
            free_bytes: system.f_bavail.saturating_mul(system.f_frsize),
            total_bytes: system.f_blocks.saturating_mul(system.f_frsize),
            device: fs::metadata(path)?.dev(),
        })
    }

    fn now_micros(&self) -> i64 {
        SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64)
    }

    fn random(&self) -> u64 {
        getrandom::u64().expect("the operating system supplies random numbers")
    }

    fn threaded(&self) -> bool {
        true
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }
}
