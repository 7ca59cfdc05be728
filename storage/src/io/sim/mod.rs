//! A machine in memory whose disks misbehave on request. The same seed and calls give the same outcome.
//!
//! Use absolute paths. Each top-level directory (`/db`, `/disk0`, `/repo`) stands for a device.

mod calls;
mod content;
mod fault;
mod tree;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use fault::Call;
pub use fault::{Effect, Fault};
use tree::{NodeId, Tree, device_of};

use super::{LockMode, device_error};

const START_MICROS: i64 = 1_767_225_600_000_000;
const DEFAULT_CAPACITY_BYTES: u64 = 1 << 40;

pub struct SimIo {
    machine: Arc<Mutex<Machine>>,
}

struct Machine {
    tree: Tree,
    random: Rng,
    clock_micros: i64,
    calls: u64,
    /// The number of the first call that finds the power off.
    cut_at: u64,
    /// The number of the first call that finds this path gone.
    vanishing: Option<(u64, PathBuf)>,
    faults: Vec<Fault>,
    faults_struck: u64,
    capacities: BTreeMap<u64, u64>,
    locks: Vec<(NodeId, LockMode)>,
}

impl Machine {
    fn new(tree: Tree, random: Rng, clock_micros: i64, capacities: BTreeMap<u64, u64>) -> Machine {
        let (faults, locks) = (Vec::new(), Vec::new());
        Machine {
            tree,
            random,
            clock_micros,
            calls: 0,
            cut_at: u64::MAX,
            vanishing: None,
            faults,
            faults_struck: 0,
            capacities,
            locks,
        }
    }

    /// Counts a call and tells which fault strikes it, if any. Fails if the power is off.
    fn begin(&mut self, call: Call, path: &Path) -> io::Result<Option<Effect>> {
        self.calls += 1;
        self.clock_micros += 10;
        if self.calls > self.cut_at {
            return Err(device_error());
        }
        if let Some((_, gone)) = self.vanishing.take_if(|(call, _)| *call <= self.calls) {
            self.vanish(&gone);
        }
        let effect =
            self.faults.iter_mut().find_map(|fault| fault.strikes(call, path).then_some(fault.effect));
        self.faults_struck += u64::from(effect.is_some());
        Ok(effect)
    }

    fn vanish(&mut self, path: &Path) {
        let tree = &mut self.tree;
        for node in tree.find(path).map(|node| tree.descendants(node)).unwrap_or_default() {
            tree.nodes[node].content = None;
        }
        if tree.unlink(path).is_ok() {
            tree.settle_last();
        }
    }

    fn capacity(&self, path: &Path) -> Option<u64> {
        if self.capacities.is_empty() { None } else { self.capacities.get(&device_of(path)).copied() }
    }
}

impl SimIo {
    pub fn new(seed: u64) -> Arc<SimIo> {
        SimIo::running(Machine::new(Tree::new(), Rng::with_seed(seed), START_MICROS, BTreeMap::new()))
    }

    fn running(machine: Machine) -> Arc<SimIo> {
        Arc::new(SimIo { machine: Arc::new(Mutex::new(machine)) })
    }

    /// How many calls this machine has seen since it started.
    pub fn calls(&self) -> u64 {
        self.machine.lock().calls
    }

    /// Lets `calls` more calls through; then the power is off and every call fails.
    pub fn cut_after(&self, calls: u64) {
        let mut machine = self.machine.lock();
        machine.cut_at = machine.calls.saturating_add(calls);
    }

    /// Whether a call has found the power off.
    pub fn is_cut(&self) -> bool {
        let machine = self.machine.lock();
        machine.calls > machine.cut_at
    }

    /// Cuts the power for good and returns the machine as it comes up again: unsynced changes are kept or
    /// lost at random, and no faults are planned. Each call draws another outcome of the same cut.
    pub fn reboot(&self) -> Arc<SimIo> {
        let next = self.restart_process();
        let machine = &mut *next.machine.lock();
        machine.tree.lose_unsynced(&mut machine.random);
        next.clone()
    }

    /// Like [`SimIo::reboot`], but only the process dies: unsynced changes stay visible, and unsynced.
    pub fn restart_process(&self) -> Arc<SimIo> {
        let next = self.fork();
        let mut machine = self.machine.lock();
        machine.cut_at = machine.cut_at.min(machine.calls);
        next
    }

    /// A cheap, independent copy of the disks, without locks or planned faults. This machine runs on.
    pub fn fork(&self) -> Arc<SimIo> {
        let mut machine = self.machine.lock();
        let (random, clock) = (machine.random.fork(), machine.clock_micros + 1_000_000);
        SimIo::running(Machine::new(machine.tree.clone(), random, clock, machine.capacities.clone()))
    }

    /// Makes the clock jump, either way.
    pub fn set_clock(&self, micros: i64) {
        self.machine.lock().clock_micros = micros;
    }

    pub fn inject(&self, fault: Fault) {
        self.machine.lock().faults.push(fault);
    }

    /// How many calls a planned fault has struck.
    pub fn faults_struck(&self) -> u64 {
        self.machine.lock().faults_struck
    }

    /// Limits the summed length of the files on the device of `path`; `None` lifts the limit.
    pub fn set_capacity(&self, path: &Path, bytes: Option<u64>) {
        let capacities = &mut self.machine.lock().capacities;
        match bytes {
            Some(bytes) => capacities.insert(device_of(path), bytes),
            None => capacities.remove(&device_of(path)),
        };
    }

    /// The summed length of the files on the device of `path`.
    pub fn used_bytes(&self, path: &Path) -> u64 {
        self.machine.lock().tree.used_bytes(path)
    }

    /// Every file at or under `path`.
    pub fn files(&self, path: &Path) -> Vec<PathBuf> {
        let tree = &self.machine.lock().tree;
        let nodes = tree.find(path).map(|node| tree.descendants(node)).unwrap_or_default();
        let files = nodes.into_iter().map(|node| &tree.nodes[node]).filter(|node| node.content.is_some());
        files.map(|node| node.path.clone()).collect()
    }

    /// Flips `count` random bits in each file at or under `path`.
    pub fn flip_bits(&self, path: &Path, count: usize) {
        let Machine { tree, random, .. } = &mut *self.machine.lock();
        for node in tree.find(path).map(|node| tree.descendants(node)).unwrap_or_default() {
            if let Some(content) = tree.nodes[node].content.as_mut().filter(|content| content.length() > 0) {
                (0..count).for_each(|_| content.flip_bit(random.usize(..content.length()), random.u8(..8)));
            }
        }
    }

    /// The file or directory is gone for good, and its open files fail.
    pub fn vanish(&self, path: &Path) {
        self.machine.lock().vanish(path);
    }

    /// Like `vanish`, once `calls` more calls have passed.
    pub fn vanish_after(&self, calls: u64, path: &Path) {
        let mut machine = self.machine.lock();
        machine.vanishing = Some((machine.calls + calls + 1, path.to_owned()));
    }

    /// Puts `from` as it is on `earlier` (a [`SimIo::fork`]) in the place of `to`: a disk returns stale.
    pub fn copy_from(&self, earlier: &SimIo, from: &Path, to: &Path) -> io::Result<()> {
        let source = earlier.machine.lock().tree.clone();
        let top = source.find(from)?;
        self.vanish(to);
        let tree = &mut self.machine.lock().tree;
        tree.create_directories(super::parent_of(to))?;
        let depth = source.nodes[top].path.components().count();
        for node in source.descendants(top).into_iter().map(|node| &source.nodes[node]) {
            let path: PathBuf = to.components().chain(node.path.components().skip(depth)).collect();
            tree.create(&path, node.content.clone())?;
            tree.settle_last();
        }
        Ok(())
    }
}
