//! The sample bank: a database with drills allowed, clients that keep it busy, and an auditor.

mod clients;
mod setup;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use keel_ui::client::{ClientError, Connection, Endpoint};
use keel_ui::{Audit, Demo};
use parking_lot::Mutex;

use crate::door::Door;
use crate::failure::{Failure, Result};

const SETTINGS: &[&str] =
    &["drills=on", "buffer_pool=32MB", "checkpoint_interval=15s", "archive_interval=5s"];
/// Long enough to see that the server is down.
const DOWNTIME: Duration = Duration::from_secs(2);

pub struct Bank {
    endpoint: Endpoint,
    closing: AtomicBool,
    audit: Mutex<Audit>,
}

impl Bank {
    /// Keeps the bank in `directory` busy, and its server up, for as long as `watch` runs.
    pub fn run(directory: &Path, watch: impl FnOnce(Arc<Bank>) -> Result<()>) -> Result<()> {
        setup::make_database(directory)?;
        let door = Door::open_with(directory, SETTINGS)?;
        setup::fill(&door)?;
        let audit = Audit {
            expected: setup::TOTAL.to_owned(),
            total: setup::TOTAL.to_owned(),
            checks: 0,
            failures: 0,
        };
        let bank = Arc::new(Bank {
            endpoint: door.endpoint(),
            closing: AtomicBool::new(false),
            audit: Mutex::new(audit),
        });
        thread::scope(|scope| {
            let keeper = scope.spawn(|| bank.keep_serving(directory, door));
            for (application, work) in clients::ALL {
                scope.spawn(|| bank.employ(application, *work));
            }
            let watched = watch(bank.clone());
            bank.closing.store(true, Relaxed);
            watched.and(keeper.join().expect("the keeper does not panic"))
        })
    }

    /// Restarts the server whenever it dies. Letting go of the door at the end disconnects every client.
    fn keep_serving(&self, directory: &Path, door: Door) -> Result<()> {
        let mut door = Ok(door);
        while self.rest(Duration::from_millis(100)) {
            if door.as_ref().map_or(true, Door::is_dead) && self.rest(DOWNTIME) {
                door = Door::open_with(directory, SETTINGS);
            }
        }
        door.map(drop)
    }

    /// Repeats `work`. An error is part of the show: a deadlock, a terminated connection, a pulled plug.
    fn employ(&self, application: &str, work: clients::Work) {
        while self.rest(Duration::from_millis(fastrand::u64(50..500))) {
            if let Ok(mut client) = Connection::open(&self.endpoint, application) {
                while work(self, &mut client).is_ok() {
                    if self.closing.load(Relaxed) {
                        return;
                    }
                }
            }
        }
    }

    /// Sleeps. False, and early, once the bank is closing.
    fn rest(&self, time: Duration) -> bool {
        let end = Instant::now() + time;
        while !self.closing.load(Relaxed) && Instant::now() < end {
            thread::sleep(end.saturating_duration_since(Instant::now()).min(Duration::from_millis(100)));
        }
        !self.closing.load(Relaxed)
    }

    /// Takes 5 from one account, waits until the other party has done the same, and pays it into the other's.
    fn cross_transfer(
        &self,
        application: &str,
        [from, to]: [u32; 2],
        both: &Barrier,
    ) -> Result<(), ClientError> {
        let begun = Connection::open(&self.endpoint, application).and_then(|mut client| {
            client.query("BEGIN; SET LOCAL lock_timeout = '5s'")?;
            client.query(&clients::credit(from, -500)).map(|_| client)
        });
        both.wait();
        let mut client = begun?;
        client.query(&clients::credit(to, 500))?;
        client.query(&format!("{}; COMMIT", clients::record(from, to, 500))).map(drop)
    }
}

impl Demo for Bank {
    fn cause_deadlock(&self) -> Result<String, String> {
        let (both, [first, second]) = (Barrier::new(2), setup::QUIET_ACCOUNTS);
        let outcomes = thread::scope(|scope| {
            let north = scope.spawn(|| self.cross_transfer("atm-north", [first, second], &both));
            let south = self.cross_transfer("atm-south", [second, first], &both);
            [("atm-north", north.join().expect("a transfer does not panic")), ("atm-south", south)]
        });
        match outcomes.into_iter().find_map(|(application, outcome)| Some((application, outcome.err()?))) {
            Some((victim, error)) if error.sqlstate() == Some("40P01") => Ok(format!(
                "Two cash machines each waited for the other's account. Keel rolled {victim} back, and the other committed."
            )),
            Some((_, error)) => Err(Failure::from(error).message),
            None => Err("both transfers went through".to_owned()),
        }
    }

    fn audit(&self) -> Audit {
        self.audit.lock().clone()
    }
}
