//! The I/O interface as the simulated machine answers it.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use rustix::io::Errno;

use super::content::Content;
use super::fault::{Call, Effect};
use super::tree::{NodeId, device_of};
use super::{DEFAULT_CAPACITY_BYTES, Machine, SimIo};
use crate::io::{File, Io, Lock, LockMode, Metadata, OpenMode, SECTOR_BYTES, Space, device_error};

fn outcome(effect: Option<Effect>) -> io::Result<()> {
    match effect {
        Some(Effect::Error) => Err(device_error()),
        Some(Effect::NoSpace) => Err(Errno::NOSPC.into()),
        _ => Ok(()),
    }
}

struct SimFile {
    machine: Arc<Mutex<Machine>>,
    node: NodeId,
    writable: bool,
}

impl SimFile {
    /// Runs one call that leaves the file at least `grows_to` bytes long.
    fn call<T>(
        &self,
        call: Call,
        grows_to: u64,
        body: impl FnOnce(&mut Content, Option<Effect>, &mut fastrand::Rng) -> io::Result<T>,
    ) -> io::Result<T> {
        if !self.writable && matches!(call, Call::Write | Call::Change) {
            return Err(Errno::BADF.into());
        }
        let machine = &mut *self.machine.lock();
        let path = machine.tree.nodes[self.node].path.clone();
        let effect = machine.begin(call, &path)?;
        let room = machine.capacity(&path).map(|limit| limit.saturating_sub(machine.tree.used_bytes(&path)));
        let content = machine.tree.nodes[self.node].content.as_mut().ok_or_else(device_error)?;
        if room.is_some_and(|room| grows_to.saturating_sub(content.length() as u64) > room) {
            return Err(Errno::NOSPC.into());
        }
        body(content, effect, &mut machine.random)
    }
}

impl File for SimFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.call(Call::Read, 0, |content, effect, random| {
            outcome(effect)?;
            content.read(buffer, offset as usize)?;
            if effect == Some(Effect::CorruptRead) && !buffer.is_empty() {
                buffer[random.usize(..buffer.len())] ^= 1 << random.u8(..8);
            }
            Ok(())
        })
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.call(Call::Write, offset + bytes.len() as u64, |content, effect, random| {
            let offset = offset as usize;
            match effect {
                Some(Effect::DropWrite) => {}
                Some(Effect::MisdirectWrite) => {
                    let last = content.length().saturating_sub(bytes.len());
                    let unit = if bytes.len().is_multiple_of(8192) { 8192 } else { SECTOR_BYTES };
                    content.write(bytes, random.usize(..=last) / unit * unit);
                }
                Some(Effect::CorruptWrite) if !bytes.is_empty() => {
                    content.write(bytes, offset);
                    content.flip_bit(offset + random.usize(..bytes.len()), random.u8(..8));
                }
                Some(Effect::Error | Effect::NoSpace) => {
                    let done = random.usize(..=bytes.len()) / SECTOR_BYTES * SECTOR_BYTES;
                    content.write(&bytes[..done], offset);
                }
                _ => content.write(bytes, offset),
            }
            outcome(effect)
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.call(Call::Sync, 0, |content, effect, random| {
            match effect {
                None => content.sync(),
                Some(Effect::DropSync) => {}
                Some(_) => content.lose_unsynced(random),
            }
            outcome(effect)
        })
    }

    fn len(&self) -> io::Result<u64> {
        self.call(Call::Inspect, 0, |content, effect, _| outcome(effect).map(|()| content.length() as u64))
    }

    fn set_len(&self, bytes: u64) -> io::Result<()> {
        self.call(Call::Change, bytes, |content, effect, _| {
            outcome(effect).map(|()| content.set_length(bytes as usize))
        })
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.call(Call::Change, bytes, |content, effect, _| {
            outcome(effect).map(|()| content.set_length(content.length().max(bytes as usize)))
        })
    }
}

struct SimLock {
    machine: Arc<Mutex<Machine>>,
    node: NodeId,
}

impl Drop for SimLock {
    fn drop(&mut self) {
        let locks = &mut self.machine.lock().locks;
        if let Some(index) = locks.iter().position(|(node, _)| *node == self.node) {
            locks.swap_remove(index);
        }
    }
}

impl SimIo {
    fn call(&self, call: Call, path: &Path) -> io::Result<MutexGuard<'_, Machine>> {
        let mut machine = self.machine.lock();
        outcome(machine.begin(call, path)?)?;
        Ok(machine)
    }
}

impl Io for SimIo {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Arc<dyn File>> {
        let creates = matches!(mode, OpenMode::Create | OpenMode::CreateNew);
        let tree = &mut self.call(if creates { Call::Change } else { Call::Inspect }, path)?.tree;
        let node = match tree.find(path) {
            Ok(_) if mode == OpenMode::CreateNew => return Err(ErrorKind::AlreadyExists.into()),
            Ok(node) if tree.nodes[node].content.is_none() => return Err(ErrorKind::IsADirectory.into()),
            Err(_) if creates => tree.create(path, Some(Content::default()))?,
            found => found?,
        };
        Ok(Arc::new(SimFile { machine: self.machine.clone(), node, writable: mode != OpenMode::Read }))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.call(Call::Change, path)?.tree.create_directories(path)
    }

    fn list(&self, directory: &Path) -> io::Result<Vec<String>> {
        let tree = &self.call(Call::Inspect, directory)?.tree;
        let node = tree.find(directory)?;
        if tree.nodes[node].content.is_some() {
            return Err(ErrorKind::NotADirectory.into());
        }
        Ok(tree.children(node).map(|(name, _)| name.clone()).collect())
    }

    fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        let tree = &self.call(Call::Inspect, path)?.tree;
        let node = tree.find(path)?;
        let (content, identity) = (tree.nodes[node].content.as_ref(), (device_of(path), node as u64));
        Ok(Metadata { is_dir: content.is_none(), bytes: content.map_or(0, Content::length) as u64, identity })
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(Call::Change, to)?.tree.rename(from, to)
    }

    fn rename_new(&self, from: &Path, to: &Path) -> io::Result<()> {
        let tree = &mut self.call(Call::Change, to)?.tree;
        if tree.find(to).is_ok() { Err(ErrorKind::AlreadyExists.into()) } else { tree.rename(from, to) }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let tree = &mut self.call(Call::Inspect, path)?.tree;
        if tree.children(tree.find(path)?).next().is_some() {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        tree.unlink(path)
    }

    fn sync_dir(&self, directory: &Path) -> io::Result<()> {
        let mut machine = self.machine.lock();
        let effect = machine.begin(Call::Sync, directory)?;
        let node = machine.tree.find(directory)?;
        if effect.is_none() {
            machine.tree.sync_directory(node);
        }
        outcome(effect)
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Lock> {
        let mut machine = self.call(Call::Inspect, path)?;
        let node = machine.tree.find(path)?;
        let conflicts = |held: LockMode| held == LockMode::Exclusive || mode == LockMode::Exclusive;
        if machine.locks.iter().any(|&(locked, held)| locked == node && conflicts(held)) {
            return Err(ErrorKind::WouldBlock.into());
        }
        machine.locks.push((node, mode));
        Ok(Box::new(SimLock { machine: self.machine.clone(), node }))
    }

    fn space(&self, path: &Path) -> io::Result<Space> {
        let machine = self.call(Call::Inspect, path)?;
        machine.tree.find(path)?;
        let total_bytes = machine.capacity(path).unwrap_or(DEFAULT_CAPACITY_BYTES);
        let free_bytes = total_bytes.saturating_sub(machine.tree.used_bytes(path));
        Ok(Space { free_bytes, total_bytes, device: device_of(path) })
    }

    fn now_micros(&self) -> i64 {
        let mut machine = self.machine.lock();
        machine.clock_micros += 1;
        machine.clock_micros
    }

    fn random(&self) -> u64 {
        self.machine.lock().random.u64(..)
    }

    fn threaded(&self) -> bool {
        false
    }

    fn sleep(&self, duration: Duration) {
        self.machine.lock().clock_micros += duration.as_micros() as i64;
    }
}
