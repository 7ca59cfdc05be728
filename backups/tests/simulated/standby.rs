//! A standby that follows the archive and the primary, loses power, and is promoted.

use std::path::Path;
use std::sync::Arc;

use keel_backups::*;
use keel_storage::io::{Effect, Fault, SimIo};
use keel_storage::{Database, Replay, Result};

use crate::world::*;

const HOME: &str = "/standby";

pub fn make_standby(world: &World, home: &str) {
    let plan = world.repository().inventory().unwrap().plan(&Request::default()).unwrap();
    let (spec, home) = (spec(home, IDENTITY), Path::new(home));
    let destination = Destination::prepare(world.sim.clone(), home, &spec.disks).unwrap();
    let replay = replay_plan(&plan, destination.create_array(&spec).unwrap(), options(), QUIET).unwrap();
    Follower::settle(&plan, replay, home).unwrap();
    destination.finish(|| Ok(())).unwrap();
}

pub fn resume(sim: &Arc<SimIo>, home: &str) -> Follower {
    let replay = Replay::open(&site(sim, home), options(), None, &Default::default()).unwrap();
    Follower::resume(setup(sim, home), replay).unwrap()
}

pub fn promote(mut follower: Follower) -> Result<Database> {
    let timeline = follower.claim(QUIET)?;
    follower.promote(timeline)
}

#[test]
fn streamed_log_that_was_never_archived_survives_power_cuts_and_reaches_the_repository() {
    let mut primary = World::new(1);
    primary.full();
    make_standby(&primary, HOME);
    let mut follower = resume(&primary.sim, HOME);
    primary.churn();
    primary.archive().unwrap();
    follower.catch_up(QUIET).unwrap();
    primary.churn();
    while let Some(chunk) = primary.database.read_log(follower.position(), 10_000).unwrap() {
        follower.feed(&chunk).unwrap();
    }
    let start = primary.sim.reboot();
    assert!(Database::open(&site(&start.fork(), HOME), options()).is_err());
    for cut in (0..).step_by(9) {
        let sim = start.fork();
        let follower = resume(&sim, HOME);
        sim.cut_after(cut);
        let promoted = promote(follower);
        let sim = sim.reboot();
        let database =
            Database::open(&site(&sim, HOME), options()).or_else(|_| promote(resume(&sim, HOME))).unwrap();
        let mut successor = World::around(&sim, HOME, database);
        assert!(successor.rows == primary.rows, "cut after {cut} calls");
        successor.write(2);
        successor.assert_protected();
        if promoted.is_ok() {
            return fails(World::open(&sim, "/db").archive(), 1, "/standby took over");
        }
    }
}

#[test]
fn a_standby_follows_a_successor_unless_it_is_already_past_the_fork() {
    let mut primary = World::new(2);
    primary.full();
    make_standby(&primary, HOME);
    primary.write(30);
    primary.database.create_restore_point("fork").unwrap();
    primary.write(30);
    primary.archive().unwrap();
    let behind = primary.sim.fork();
    let mut ahead = resume(&primary.sim, HOME);
    ahead.catch_up(QUIET).unwrap();

    let mut successor = primary.succeed("/new", &to(Target::Point("fork".into())));
    successor.churn();
    successor.archive().unwrap();
    fails(ahead.catch_up(QUIET), 1, "took over on timeline 2");
    fails(promote(ahead), 1, "took over on timeline 2");

    behind.copy_from(&primary.sim, Path::new("/repo"), Path::new("/repo")).unwrap();
    assert!(rows_of(&promote(resume(&behind, HOME)).unwrap()).unwrap() == successor.rows);
}

#[test]
fn a_standby_never_confirms_log_whose_sync_failed() {
    let mut primary = World::new(3);
    primary.full();
    make_standby(&primary, HOME);
    let mut follower = resume(&primary.sim, HOME);
    primary.write(3);
    let before = follower.position();
    let chunk = primary.database.read_log(before, 10_000).unwrap().unwrap();
    primary.sim.inject(Fault::once(Effect::NoSpace).on("/standby/disk/log/").after(1));
    assert!(follower.feed(&chunk).is_err() && follower.replay().check().is_err());
    assert_eq!(follower.position(), before);
    assert!(promote(follower).is_err());
}
