//! Seeded runs of all that an operator does to two repositories over the years, in any order.
//!
//! `SEED` and `ROUNDS` choose other runs. A failure prints its seed and the steps that led to it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use keel_backups::*;
use keel_storage::io::Io;
use keel_storage::{Replay, Result, Transaction};

use crate::standby::{make_standby, promote, resume};
use crate::world::*;

const STEPS: usize = 40;
const HOUR: Duration = Duration::from_secs(3600);
const FIRST: &str = "/repo";
const SECOND: &str = "/second";

#[derive(Clone, Copy, Debug)]
enum Step {
    Write,
    Churn,
    /// Begins a long transaction, or rolls it back.
    Linger,
    Archive,
    GiveUp,
    Backup(BackupKind),
    Copy,
    Expire(&'static str),
    RemoveOne(&'static str),
    SucceedAtTheEnd,
    SucceedAtABackup,
    SucceedWithTheDisk,
    /// Makes a standby, or brings it up to date from the archive and perhaps the primary.
    Follow,
    Promote,
    /// In the middle of a backup, an expiry or a copy.
    PowerCut,
    BadPages,
}

const CHOICES: [(Step, usize); 20] = [
    (Step::Write, 3),
    (Step::Churn, 3),
    (Step::Linger, 1),
    (Step::Archive, 2),
    (Step::GiveUp, 1),
    (Step::Backup(BackupKind::Full), 3),
    (Step::Backup(BackupKind::Differential), 1),
    (Step::Backup(BackupKind::Incremental), 2),
    (Step::Copy, 3),
    (Step::Expire(FIRST), 3),
    (Step::Expire(SECOND), 1),
    (Step::RemoveOne(FIRST), 1),
    (Step::RemoveOne(SECOND), 1),
    (Step::SucceedAtTheEnd, 1),
    (Step::SucceedAtABackup, 1),
    (Step::SucceedWithTheDisk, 1),
    (Step::Follow, 3),
    (Step::Promote, 2),
    (Step::PowerCut, 2),
    (Step::BadPages, 1),
];

struct Run {
    world: World,
    random: fastrand::Rng,
    lingering: Option<Transaction>,
    /// What each backup must restore to.
    backed_up: BTreeMap<String, Rows>,
    /// A time after each step, with the timeline and the rows as they were then.
    moments: Vec<(i64, u32, Rows)>,
    home: String,
    /// Its directory. It is stopped between steps.
    standby: Option<String>,
    directories: usize,
}

/// Retention may refuse, but nothing here is ever damaged.
#[track_caller]
fn done_or_refused<T>(outcome: Result<T>) {
    if let Err(error) = outcome {
        assert_eq!(error.exit_code(), 1, "{error}");
    }
}

fn end_of(id: &str) -> Request {
    Request { backup: Some(id.to_owned()), ..to(Target::EndOfBackup) }
}

impl Run {
    fn repository(&self, address: &str) -> Repository {
        location(&self.world.sim, address).open().unwrap()
    }

    fn any_backup(&mut self, address: &str) -> String {
        let backups = self.repository(address).inventory().unwrap().backups;
        self.random.choice(backups).unwrap().id
    }

    fn is_given_up(&self) -> bool {
        self.world.archiver.state().unwrap().given_up
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::Write => _ = self.world.write(3),
            Step::Churn => self.world.churn(),
            Step::Linger => self.lingering = self.lingering.take().is_none().then(|| self.world.leave_open()),
            Step::Archive
            | Step::GiveUp
            | Step::SucceedWithTheDisk
            | Step::Follow
            | Step::Promote
            | Step::BadPages
                if self.is_given_up() => {}
            Step::Archive => self.world.assert_protected(),
            Step::GiveUp => self.world.archiver.give_up().unwrap(),
            Step::Backup(kind) => {
                let id = self.world.try_backup(kind).unwrap().id;
                assert!(self.backed_up.insert(id.clone(), self.world.rows.clone()).is_none(), "{id} again");
            }
            Step::Copy => {
                copy(&self.repository(FIRST), &location(&self.world.sim, SECOND), false, QUIET).unwrap();
                let newest = |address| restored(&self.world.sim, address, &Request::default()).unwrap();
                assert!(newest(SECOND) == newest(FIRST));
            }
            Step::Expire(address) => {
                let rule = Retention::Keep {
                    full: Some(self.random.u32(1..3)),
                    days: self.random.bool().then_some(1),
                };
                done_or_refused(expire(&self.repository(address), &rule, false, false, QUIET));
            }
            Step::RemoveOne(address) => {
                let rule = Retention::Remove(self.any_backup(address));
                done_or_refused(expire(&self.repository(address), &rule, false, false, QUIET));
            }
            Step::SucceedAtTheEnd => self.succeed(&Request::default()),
            Step::SucceedWithTheDisk => {
                let rows = self.world.rows.clone();
                self.succeed(&Request {
                    log_from: Some(Path::new(&self.home).join("disk")),
                    ..Request::default()
                });
                assert!(self.world.rows == rows);
            }
            Step::Follow => {
                let streams = self.random.bool();
                self.standby =
                    self.follow(streams).map(|(follower, home)| follower.close().map(|()| home).unwrap());
            }
            Step::Promote => {
                let Some((follower, home)) = self.follow(true) else { return };
                let world = World::around(&self.world.sim, &home, promote(follower).unwrap());
                assert!(world.rows == self.world.rows);
                world.archive().unwrap();
                self.go_on_with(world, home);
            }
            Step::PowerCut => self.cut_power(),
            Step::BadPages => self.damage_pages(),
            Step::SucceedAtABackup => {
                let id = self.any_backup(FIRST);
                self.succeed(&end_of(&id));
            }
        }
    }

    fn new_directory(&mut self) -> String {
        self.directories += 1;
        format!("/db{}", self.directories)
    }

    fn go_on_with(&mut self, world: World, home: String) {
        while world.database.step().unwrap() {}
        (self.lingering, self.world, self.home) = (None, world, home);
    }

    fn succeed(&mut self, request: &Request) {
        let home = self.new_directory();
        self.go_on_with(self.world.succeed(&home, request), home);
    }

    /// None if it has fallen behind the log that is kept, or is past a fork.
    fn follow(&mut self, streams: bool) -> Option<(Follower, String)> {
        let home = self.standby.take().unwrap_or_else(|| {
            let home = self.new_directory();
            make_standby(&self.world, &home);
            home
        });
        let mut follower = resume(&self.world.sim, &home);
        follower.catch_up(QUIET).ok()?;
        while streams && let Some(chunk) = self.world.database.read_log(follower.position(), 10_000).ok()? {
            follower.feed(&chunk).unwrap();
        }
        Some((follower, home))
    }

    fn cut_power(&mut self) {
        let (first, second) = (self.repository(FIRST), location(&self.world.sim, SECOND));
        let World { sim, rows, .. } = &self.world;
        sim.cut_after(self.random.u64(..150));
        match self.random.u8(..3) {
            0 => drop(self.world.try_backup(BackupKind::Incremental)),
            1 => drop(expire(&first, &Retention::Keep { full: Some(1), days: None }, false, false, QUIET)),
            _ => drop(copy(&first, &second, false, QUIET)),
        }
        let world = World::open(&sim.reboot(), &self.home);
        assert!(world.rows == *rows);
        for id in world.ids() {
            self.backed_up.entry(id).or_insert_with(|| rows.clone());
        }
        self.go_on_with(world, self.home.clone());
    }

    fn damage_pages(&mut self) {
        self.lingering = None;
        self.world.database.close().unwrap();
        let (sim, source) = (&self.world.sim, Repairer::new(setup(&self.world.sim, &self.home)));
        sim.flip_bits(&Path::new(&self.home).join("disk/data"), 10);
        let replay =
            Replay::open(&site(sim, &self.home), options(), Some(Arc::new(source)), &Default::default());
        let world = World::around(sim, &self.home, replay.unwrap().finish(None, None).unwrap());
        assert!(world.rows == self.world.rows);
        world.full();
        self.backed_up.insert(world.ids().pop().unwrap(), world.rows.clone());
        self.go_on_with(world, self.home.clone());
    }

    fn note_moment(&mut self) {
        let World { sim, database, rows, .. } = &self.world;
        sim.sleep(HOUR);
        self.moments.push((sim.now_micros(), database.timeline(), rows.clone()));
        sim.sleep(HOUR);
    }

    /// A time gives the rows as they were or is refused, and is not refused within a listed window.
    fn assert_exact(&mut self, address: &str) {
        let (time, timeline, rows) = self.random.choice(&self.moments).unwrap();
        let windows = self.repository(address).inventory().unwrap().windows().unwrap();
        let offers = |window: &Window| {
            (window.kind, window.timeline) == (WindowKind::Window, *timeline)
                && (window.from_at..=window.to_at).contains(time)
        };
        match restored(&self.world.sim, address, &to(Target::Time(*time))) {
            Ok(found) => assert!(found == *rows, "{address} at {time}"),
            Err(error) => {
                assert!(error.exit_code() == 1 && !windows.iter().any(offers), "{address} at {time}: {error}")
            }
        }
    }

    /// Every backup that is listed restores to the rows that it was taken of.
    fn assert_sound(&mut self, address: &str) {
        let report = verify(&self.repository(address), QUIET).unwrap();
        assert_eq!((report.problems, report.restorable.len()), (vec![], report.backups), "{address}");
        let id = self.any_backup(address);
        assert!(restored(&self.world.sim, address, &end_of(&id)).unwrap() == self.backed_up[&id], "{id}");
    }
}

#[test]
fn both_repositories_stay_sound_whatever_the_order_of_the_jobs() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let steps: Vec<Step> = CHOICES.iter().flat_map(|(step, weight)| vec![*step; *weight]).collect();
    for seed in (number("SEED", 1)..).take(number("ROUNDS", 4) as usize) {
        let (world, random) = (World::new(seed), fastrand::Rng::with_seed(seed));
        let mut run = Run {
            world,
            random,
            lingering: None,
            backed_up: BTreeMap::new(),
            moments: Vec::new(),
            home: "/db".into(),
            standby: None,
            directories: 0,
        };
        print!("\nSEED={seed}");
        [Step::Backup(BackupKind::Full), Step::Copy].into_iter().for_each(|step| run.take(step));
        for _ in 0..STEPS {
            let step = *run.random.choice(&steps).unwrap();
            print!(" {step:?}");
            run.take(step);
            run.note_moment();
            for address in [FIRST, SECOND] {
                run.assert_sound(address);
                run.assert_exact(address);
            }
        }
    }
}
