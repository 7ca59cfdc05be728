//! One database on one simulated machine, with its model, through any number of starts.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use keel_storage::array::{ArraySpec, Layout};
use keel_storage::io::{Io, SimIo};
use keel_storage::{Database, Error, Options, Result, Site};

use crate::audit::{check_structure, compare_all, settle_doubts};
use crate::model::Model;
use crate::workload::Workload;

pub const LAYOUTS: [Layout; 4] = [Layout::Single, Layout::Mirror, Layout::Parity, Layout::Parity2];
const HOME: &str = "/db";
/// More background steps than this in a row means that they make no progress.
const MAX_BACKGROUND_STEPS: usize = 100_000;

pub struct World {
    pub io: Arc<SimIo>,
    earlier: Arc<SimIo>,
    pub disks: Vec<PathBuf>,
    /// How many more disks may be lost.
    pub tolerance: usize,
    pub options: Options,
    pub model: Model,
    pub random: Rng,
    /// The disks are kept nearly full, so that any call may fail.
    pub cramped: bool,
}

impl World {
    pub fn new(seed: u64, layout: Layout) -> World {
        let (io, mut random) = (SimIo::new(seed), Rng::with_seed(seed));
        let (count, tolerance) = match layout {
            Layout::Single => (1, 0),
            Layout::Mirror => (2, 1),
            Layout::Parity => (random.usize(3..=4), 1),
            Layout::Parity2 => (random.usize(4..=5), 2),
        };
        let disks: Vec<PathBuf> = (0..count).map(|slot| format!("/disk{slot}").into()).collect();
        let options = Options {
            buffer_pool_bytes: [16, 32, 256][random.usize(..3)] * 8192,
            checkpoint_interval: Duration::from_millis([20, 200, 60_000][random.usize(..3)]),
            redo_distance_bytes: [32 << 10, 1 << 20][random.usize(..2)],
            segment_bytes: 64 << 10,
            background: false,
            ..Options::default()
        };
        io.create_dir(Path::new(HOME)).unwrap();
        let spec = ArraySpec { layout, disks: disks.clone(), identity: seed.into() };
        Database::create(io.clone(), Path::new(HOME), &spec, &options).unwrap();
        World {
            earlier: io.fork(),
            io,
            disks,
            tolerance,
            options,
            model: Model::default(),
            random,
            cramped: false,
        }
    }

    pub fn site(&self) -> Site {
        Site { io: self.io.clone(), home: HOME.into(), disks: self.disks.clone() }
    }

    pub fn open(&self) -> Result<Database> {
        Database::open(&self.site(), self.options.clone())
    }

    /// Only a fault excuses an error.
    #[track_caller]
    pub fn excuse(&self, error: &Error) {
        excuse(&self.io, self.cramped, error);
    }

    /// Runs transactions until the steps are over or the engine cannot go on, and leaves the open ones
    /// to `ending`. True if the engine can go on.
    pub fn work(&mut self, database: &Database, steps: usize, ending: Ending) -> bool {
        let mut workload = Workload::new(database, &mut self.model, &mut self.random);
        let alive = (0..steps).all(|_| {
            self.io.sleep(Duration::from_millis(1));
            let Err(error) = workload.step() else { return true };
            excuse(&self.io, self.cramped, &error);
            !(self.io.is_cut() || workload.in_doubt || database.halted().is_some())
        });
        if ending == Ending::Crash {
            self.io.cut_after(0);
        }
        workload.abandon();
        alive
    }

    pub fn reboot(&mut self) {
        self.io = self.io.reboot();
    }

    /// A disk vanishes, or comes back as it was at an earlier start.
    pub fn lose_a_disk(&mut self) {
        if self.tolerance > 0 {
            self.tolerance -= 1;
            let disk = self.random.choice(&self.disks).unwrap();
            if self.random.bool() || self.io.copy_from(&self.earlier, disk, disk).is_err() {
                self.io.vanish(disk);
            }
        }
    }

    /// Starts the database, and holds it to the model. Half of the time the undo is left to go on
    /// beside new work.
    pub fn start(&mut self) -> Result<Database> {
        let database = self.open()?;
        if self.random.bool() {
            self.earlier = self.io.fork();
        }
        settle_doubts(&database, &mut self.model)?;
        if self.random.bool() {
            finish_background_work(&database)?;
        }
        compare_all(&database, &self.model.visible)?;
        check_structure(&database, &self.model.visible)?;
        Ok(database)
    }

    /// The last word on a run: all is there after recovery has ended, and after a clean stop.
    pub fn conclude(&mut self, database: Database) {
        finish_background_work(&database).unwrap();
        compare_all(&database, &self.model.visible).unwrap();
        database.close().unwrap();
        let closed = Database::open_read_only(&self.site(), self.options.clone()).unwrap();
        check_structure(&closed, &self.model.visible).unwrap();
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Crash,
    RollBack,
}

#[track_caller]
fn excuse(io: &SimIo, cramped: bool, error: &Error) {
    assert!(io.is_cut() || io.faults_struck() > 0 || cramped, "an error without a fault: {error:?}");
}

pub fn finish_background_work(database: &Database) -> Result<()> {
    for _ in 0..MAX_BACKGROUND_STEPS {
        if !database.step()? {
            assert!(database.recoveries().last().unwrap().finished, "idle before recovery has finished");
            return Ok(());
        }
    }
    panic!("the background work never ends");
}
