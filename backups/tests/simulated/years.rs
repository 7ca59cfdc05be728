//! Seeded runs of all that an operator does to two repositories over the years, in any order.
//!
//! `SEED` and `ROUNDS` choose other runs. A failure prints its seed and the steps that led to it.

use std::collections::BTreeMap;
use std::time::Duration;

use keel_backups::*;
use keel_storage::io::Io;
use keel_storage::{Result, Transaction};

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
}

const CHOICES: [(Step, usize); 15] = [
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
];

struct Run {
    world: World,
    random: fastrand::Rng,
    lingering: Option<Transaction>,
    /// What each backup must restore to.
    backed_up: BTreeMap<String, Rows>,
    /// A time after each step, with the timeline and the rows as they were then.
    moments: Vec<(i64, u32, Rows)>,
    successors: usize,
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
            Step::Archive | Step::GiveUp if self.is_given_up() => {}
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
            Step::SucceedAtABackup => {
                let id = self.any_backup(FIRST);
                self.succeed(&end_of(&id));
            }
        }
    }

    fn succeed(&mut self, request: &Request) {
        (self.lingering, self.successors) = (None, self.successors + 1);
        self.world = self.world.succeed(&format!("/successor{}", self.successors), request);
        while self.world.database.step().unwrap() {}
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
            successors: 0,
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
