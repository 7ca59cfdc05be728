//! Real files with a plug to pull: remembers what each unsynced write replaced, so that it can take it back.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::{File, Io, Lock, LockMode, Metadata, OpenMode, RealIo, Space, device_error};

#[derive(Default)]
pub struct DrillIo {
    power: Arc<RwLock<Power>>,
    files: Mutex<HashMap<PathBuf, Arc<Tracked>>>,
}

#[derive(Default)]
struct Power {
    off: bool,
    dead_disks: Vec<PathBuf>,
}

/// Held across a call, so that the plug is pulled between calls and none lands afterwards.
fn powered<'a>(power: &'a RwLock<Power>, path: &Path) -> io::Result<RwLockReadGuard<'a, Power>> {
    let power = power.read();
    if power.off || power.dead_disks.iter().any(|disk| path.starts_with(disk)) {
        return Err(device_error());
    }
    Ok(power)
}

/// What one unsynced change replaced.
struct Undo {
    length: u64,
    offset: u64,
    bytes: Vec<u8>,
}

struct Tracked {
    file: Arc<dyn File>,
    unsynced: Mutex<Vec<Undo>>,
    syncing: Mutex<()>,
}

struct DrillFile {
    power: Arc<RwLock<Power>>,
    path: PathBuf,
    tracked: Arc<Tracked>,
}

impl DrillFile {
    fn change(&self, from: u64, to: u64, change: impl FnOnce(&dyn File) -> io::Result<()>) -> io::Result<()> {
        let _power = powered(&self.power, &self.path)?;
        let file = &*self.tracked.file;
        let mut unsynced = self.tracked.unsynced.lock();
        let length = file.len()?;
        let mut bytes = vec![0; to.min(length).saturating_sub(from) as usize];
        file.read_at(&mut bytes, from.min(length))?;
        unsynced.push(Undo { length, offset: from, bytes });
        change(file)
    }
}

impl File for DrillFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let _power = powered(&self.power, &self.path)?;
        self.tracked.file.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.change(offset, offset + bytes.len() as u64, |file| file.write_at(bytes, offset))
    }

    fn sync(&self) -> io::Result<()> {
        let _power = powered(&self.power, &self.path)?;
        let _alone = self.tracked.syncing.lock();
        let covered = self.tracked.unsynced.lock().len();
        self.tracked.file.sync()?;
        self.tracked.unsynced.lock().drain(..covered);
        Ok(())
    }

    fn len(&self) -> io::Result<u64> {
        let _power = powered(&self.power, &self.path)?;
        self.tracked.file.len()
    }

    fn set_len(&self, bytes: u64) -> io::Result<()> {
        self.change(bytes, u64::MAX, |file| file.set_len(bytes))
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.change(0, 0, |file| file.allocate(bytes))
    }
}

impl DrillIo {
    pub fn new() -> Arc<DrillIo> {
        Arc::default()
    }

    /// Takes back every unsynced write and fails all later calls. Returns the number of writes discarded.
    /// Creates, renames and removals stand, which is one of the outcomes that a power cut may have.
    pub fn pull_plug(&self) -> io::Result<usize> {
        self.power.write().off = true;
        let mut discarded = 0;
        for (_, tracked) in self.files.lock().drain() {
            for undo in tracked.unsynced.lock().drain(..).rev() {
                tracked.file.write_at(&undo.bytes, undo.offset)?;
                tracked.file.set_len(undo.length)?;
                discarded += 1;
            }
        }
        Ok(discarded)
    }

    /// Fails every call under `disk` until [`DrillIo::revive_disk`].
    pub fn kill_disk(&self, disk: &Path) {
        self.power.write().dead_disks.push(disk.to_owned());
    }

    pub fn revive_disk(&self, disk: &Path) {
        self.power.write().dead_disks.retain(|dead| dead != disk);
    }

    /// Inverts 64 bytes behind the engine's back. `Array::locate` tells where a page is.
    pub fn corrupt(&self, path: &Path, offset: u64) -> io::Result<()> {
        let file = RealIo.open(path, OpenMode::Write)?;
        let mut bytes = [0; 64];
        file.read_at(&mut bytes, offset)?;
        file.write_at(&bytes.map(|byte| !byte), offset)?;
        file.sync()
    }

    fn call<T>(&self, path: &Path, call: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let _power = powered(&self.power, path)?;
        call()
    }

    fn moved(&self, from: &Path, to: &Path) {
        let mut files = self.files.lock();
        files.remove(to);
        let paths: Vec<_> = files.keys().filter(|path| path.starts_with(from)).cloned().collect();
        for path in paths {
            if let (Some(tracked), Ok(rest)) = (files.remove(&path), path.strip_prefix(from)) {
                files.insert(to.join(rest), tracked);
            }
        }
    }
}

impl Io for DrillIo {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Arc<dyn File>> {
        let _power = powered(&self.power, path)?;
        let file = RealIo.open(path, mode)?;
        let mut tracked = Arc::new(Tracked { file, unsynced: Mutex::default(), syncing: Mutex::default() });
        if mode != OpenMode::Read {
            let mut files = self.files.lock();
            files.retain(|_, known| Arc::strong_count(known) > 1 || !known.unsynced.lock().is_empty());
            tracked = files.entry(path.to_owned()).or_insert(tracked).clone();
        }
        Ok(Arc::new(DrillFile { power: self.power.clone(), path: path.to_owned(), tracked }))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.call(path, || RealIo.create_dir(path))
    }

    fn list(&self, directory: &Path) -> io::Result<Vec<String>> {
        self.call(directory, || RealIo.list(directory))
    }

    fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        self.call(path, || RealIo.metadata(path))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(from, || RealIo.rename(from, to).map(|()| self.moved(from, to)))
    }

    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(from, || RealIo.rename_new(from, to).map(|()| self.moved(from, to)))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.call(path, || RealIo.remove(path).map(|()| drop(self.files.lock().remove(path))))
    }

    fn sync_dir(&self, directory: &Path) -> io::Result<()> {
        self.call(directory, || RealIo.sync_dir(directory))
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Lock> {
        self.call(path, || RealIo.lock(path, mode))
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        self.call(path, || RealIo.space(path))
    }

    fn now_micros(&self) -> i64 {
        RealIo.now_micros()
    }

    fn random(&self) -> u64 {
        RealIo.random()
    }

    fn threaded(&self) -> bool {
        true
    }

    fn sleep(&self, duration: Duration) {
        RealIo.sleep(duration);
    }
}
