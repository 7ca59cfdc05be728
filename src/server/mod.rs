//! The server: the one process that owns a database, and all that its threads share.

mod control;
mod feature;
mod host;
mod jobs;
mod listener;
mod lobby;
mod peers;
mod protocol;
mod rows;
mod run;
mod socket;
pub mod users;
mod watchdog;
mod words;

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

pub use feature::{Access, Call, Feature, Function, Statement, Task, View};
pub use host::denied;
pub use jobs::{JOB_COLUMNS, Job, Jobs};
use keel_sql::Engine;
use keel_storage::io::{DrillIo, Io, RealIo};
use keel_storage::{Database, PageSource, Progress, Replay, Site};
use parking_lot::{Condvar, Mutex};
pub use peers::{Activity, Peer, Peers};
pub use rows::{Cell, Row, Rows, columns, rows};
pub use run::serve;
pub use words::Words;

use crate::failure::{Failure, Result};
use crate::settings::Settings;
use crate::status::{State, Status};

pub struct Server {
    /// As they were at the start. To change `keel.toml`, load it afresh and save that.
    pub settings: Settings,
    /// All file access of the engine and of backups goes through this.
    pub io: Arc<dyn Io>,
    /// The same as `io`, on a server started with `drills=on`.
    pub drill: Option<Arc<DrillIo>>,
    pub jobs: Jobs,
    pub peers: Peers,
    /// How far recovery is, for `SHOW STARTUP`.
    pub progress: Progress,
    pub started_at: i64,
    started: Instant,
    /// The TCP address that is being served.
    pub address: Option<SocketAddr>,
    features: &'static [&'static Feature],
    /// Started by a command for its own use, and so to stop with its last client.
    hosted: bool,
    engine: OnceLock<Arc<Engine>>,
    parts: Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>,
    life: Mutex<Life>,
    life_changed: Condvar,
}

#[derive(Default)]
struct Life {
    /// Clients may use the database.
    open: bool,
    /// Set once the server is to stop: to why, if that is a failure.
    ending: Option<Result<()>>,
}

/// Microseconds since the Unix epoch.
pub fn now() -> i64 {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64)
}

impl Server {
    fn new(
        settings: Settings,
        features: &'static [&'static Feature],
        address: Option<SocketAddr>,
        hosted: bool,
    ) -> Server {
        let drill = settings.drills.then(DrillIo::new);
        Server {
            io: drill.clone().map_or(Arc::new(RealIo), |drill| drill as Arc<dyn Io>),
            drill,
            settings,
            features,
            address,
            hosted,
            started_at: now(),
            started: Instant::now(),
            jobs: Jobs::default(),
            peers: Peers::default(),
            progress: Progress::default(),
            engine: OnceLock::new(),
            parts: Mutex::default(),
            life: Mutex::default(),
            life_changed: Condvar::new(),
        }
    }

    /// Always there for views, tasks and statements, except the early ones.
    pub fn engine(&self) -> Result<&Arc<Engine>> {
        self.engine.get().ok_or_else(|| Failure::sql("57P03", "the database is not open yet"))
    }

    pub fn database(&self) -> Result<&Database> {
        Ok(self.engine()?.database())
    }

    pub fn views(&self) -> impl Iterator<Item = &'static View> {
        self.features.iter().flat_map(|feature| feature.views)
    }

    pub fn statements(&self) -> impl Iterator<Item = &'static Statement> {
        self.features.iter().flat_map(|feature| feature.statements)
    }

    /// A feature's own state: this server's one `T`, made at first use.
    pub fn part<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let part =
            self.parts.lock().entry(TypeId::of::<T>()).or_insert_with(|| Arc::new(T::default())).clone();
        part.downcast().expect("parts are filed under their own type")
    }

    /// Sleeps. False, and early, once the server is stopping.
    pub fn pause(&self, time: Duration) -> bool {
        let mut life = self.life.lock();
        self.life_changed.wait_while_for(&mut life, |life| life.ending.is_none(), time);
        life.ending.is_none()
    }

    pub fn is_stopping(&self) -> bool {
        self.life.lock().ending.is_some()
    }

    /// Begins an orderly stop. The first `outcome` given becomes the process's exit.
    pub fn stop(&self, outcome: Result<()>) {
        self.life.lock().ending.get_or_insert(outcome);
        self.jobs.cancel_all();
        self.life_changed.notify_all();
    }

    /// Waits for at most `time` until clients may use the database, and says whether they may.
    pub fn wait_until_open(&self, time: Duration) -> Result<bool> {
        let mut life = self.life.lock();
        self.life_changed.wait_while_for(&mut life, |life| !life.open && life.ending.is_none(), time);
        match &life.ending {
            None => Ok(life.open),
            Some(Err(failure)) => Err(failure.clone()),
            Some(Ok(())) => Err(keel_storage::Error::Closed.into()),
        }
    }

    fn wait_for_ending(&self) -> Result<()> {
        let mut life = self.life.lock();
        self.life_changed.wait_while(&mut life, |life| life.ending.is_none());
        life.ending.clone().unwrap_or(Ok(()))
    }

    pub fn status(&self) -> Status {
        let mut status = Status {
            state: State::Running,
            recovering: !self.life.lock().open,
            pid: Some(std::process::id()),
            listen: self.address.map(|address| address.to_string()),
            started_at: Some(self.started_at),
            ..Status::of(&self.settings)
        };
        self.features.iter().for_each(|feature| (feature.status)(self, &mut status));
        status
    }

    /// Locks the disks and replays the local log, with the features' help for bad pages.
    pub fn replay(self: &Arc<Self>) -> Result<Replay> {
        let site = Site { io: self.io.clone(), ..self.settings.site() };
        Ok(Replay::open(&site, self.settings.engine_options(), self.page_source(), &self.progress)?)
    }

    fn page_source(self: &Arc<Self>) -> Option<Arc<dyn PageSource>> {
        self.features.iter().find_map(|feature| (feature.page_source)(self))
    }
}
