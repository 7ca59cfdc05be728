//! Cuts the power, or kills the process, at calls all through each job.

use std::path::Path;
use std::sync::Arc;

use keel_backups::*;
use keel_storage::Database;
use keel_storage::io::{Io, SimIo};

use crate::world::*;

/// About this many cuts are spread over a job. `KEEL_EVERY_CUT=1` tries every call.
const CUTS: u64 = 30;

/// Runs `job` on copies of `start`, cut off later each time, and gives `audit` the machine that comes up again.
fn cut_throughout<T>(
    start: &Arc<SimIo>,
    prepare: impl Fn(&Arc<SimIo>) -> T,
    job: impl Fn(&T) -> bool,
    audit: impl Fn(&Arc<SimIo>, bool),
) {
    let run = |cut: u64| {
        let sim = start.fork();
        let prepared = prepare(&sim);
        let before = sim.calls();
        sim.cut_after(cut);
        let succeeded = job(&prepared);
        (sim.calls() - before, succeeded, sim, prepared)
    };
    let (calls, succeeded, ..) = run(u64::MAX);
    assert!(succeeded && calls > 10);
    let step = if std::env::var_os("KEEL_EVERY_CUT").is_some() { 1 } else { calls.div_ceil(CUTS) };
    for (round, cut) in (0..calls + step).step_by(step as usize).enumerate() {
        let (_, succeeded, sim, _alive_until_the_cut) = run(cut);
        println!("cut after {cut} of {calls} calls");
        audit(&if round % 3 == 2 { sim.restart_process() } else { sim.reboot() }, succeeded);
    }
}

/// Whatever the next job acknowledges must survive a further power cut.
fn assert_recovers(sim: &Arc<SimIo>) {
    let mut world = World::open(sim, "/db");
    world.write(2);
    world.incremental();
    let sim = sim.reboot();
    let report = verify(&location(&sim, "/repo").open().unwrap(), QUIET).unwrap();
    assert!(report.problems.is_empty() && report.notes.is_empty(), "{report:?}");
    assert!(restored(&sim, "/repo", &Request::default()).unwrap() == world.rows);
}

/// Every backup that is listed restores.
fn sound_backups(sim: &Arc<SimIo>) -> usize {
    let Some(repository) = location(sim, "/repo").find().unwrap() else { return 0 };
    let inventory = repository.inventory().unwrap();
    assert_eq!(inventory.unreadable.len(), 0);
    if let Some(newest) = inventory.backups.last() {
        assert_eq!(verify(&repository, QUIET).unwrap().problems, []);
        restored(sim, "/repo", &Request { backup: Some(newest.id.clone()), ..to(Target::EndOfBackup) })
            .unwrap();
    }
    inventory.backups.len()
}

#[test]
fn during_a_backup() {
    let mut world = World::new(1);
    for earlier in [0, 1] {
        let audit = |sim: &Arc<SimIo>, succeeded| {
            assert!((earlier + usize::from(succeeded)..=earlier + 1).contains(&sound_backups(sim)));
            assert_recovers(sim);
        };
        cut_throughout(
            &world.sim,
            |sim| World::open(sim, "/db"),
            |world| world.try_backup(BackupKind::Incremental).is_ok(),
            audit,
        );
        world.full();
        world.write(60);
    }
}

#[test]
fn during_archiving() {
    let mut world = World::new(2);
    world.full();
    world.write(200);
    let audit = |sim: &Arc<SimIo>, succeeded: bool| {
        assert_eq!(sound_backups(sim), 1);
        assert!(!succeeded || restored(sim, "/repo", &Request::default()).unwrap() == world.rows);
        assert_recovers(sim);
    };
    cut_throughout(&world.sim, |sim| World::open(sim, "/db"), |world| world.archive().is_ok(), audit);
}

#[test]
fn during_expiry() {
    let mut world = World::new(3);
    for kind in [BackupKind::Full, BackupKind::Incremental, BackupKind::Differential, BackupKind::Full] {
        world.write(100);
        world.try_backup(kind).unwrap();
    }
    let retention = Retention::Keep { full: Some(1), days: None };
    let job = |repository: &Repository| expire(repository, &retention, false, false, QUIET).is_ok();
    let open = |sim: &Arc<SimIo>| location(sim, "/repo").open().unwrap();
    cut_throughout(&world.sim, open, job, |sim, succeeded| {
        assert!((1..=if succeeded { 1 } else { 4 }).contains(&sound_backups(sim)));
        assert!(job(&open(sim)));
        assert_eq!(sim.list(Path::new("/repo/backups")).unwrap().len(), 1);
        assert!(restored(sim, "/repo", &Request::default()).unwrap() == world.rows);
    });
}

#[test]
fn during_a_copy() {
    let mut world = World::new(4);
    world.full();
    world.write(100);
    world.incremental();
    cut_throughout_a_copy(&world);
}

#[test]
fn during_a_copy_that_brings_a_new_timeline() {
    let mut world = World::new(14);
    world.full();
    copy(&world.repository(), &location(&world.sim, "/second"), false, QUIET).unwrap();
    world.churn();
    world.archive().unwrap();
    let mut successor = world.succeed("/new", &Request::default());
    successor.write(5);
    successor.archive().unwrap();
    cut_throughout_a_copy(&successor);
}

fn cut_throughout_a_copy(world: &World) {
    let job = |sim: &Arc<SimIo>| {
        location(sim, "/repo")
            .open()
            .and_then(|source| copy(&source, &location(sim, "/second"), false, QUIET))
            .is_ok()
    };
    cut_throughout(&world.sim, Arc::clone, job, |sim, _| {
        let second = location(sim, "/second").find().unwrap();
        assert!(
            second
                .and_then(|second| verify(&second, QUIET).ok())
                .is_none_or(|report| report.problems.is_empty())
        );
        assert!(job(sim));
        assert!(restored(sim, "/second", &Request::default()).unwrap() == world.rows);
    });
}

#[test]
fn during_a_restore_that_takes_over() {
    let mut world = World::new(5);
    world.full();
    world.write(100);
    world.database.create_restore_point("fork").unwrap();
    let (at_fork, request) = (world.rows.clone(), to(Target::Point("fork".into())));
    world.write(5);
    world.archive().unwrap();
    let restore = |sim: &Arc<SimIo>| restore_into(&location(sim, "/repo"), "/new", &request, true);
    let job = |sim: &Arc<SimIo>| restore(sim).and_then(|database| database.close()).is_ok();
    cut_throughout(&world.sim, Arc::clone, job, |sim, succeeded| {
        let mut successor = if sim.exists(Path::new("/new/keel.toml")).unwrap() {
            World::open(sim, "/new")
        } else {
            // Even the bare disks cannot be started as less than the whole.
            let forced = Database::open(&site(&sim.fork(), "/new"), options());
            assert!(!succeeded && forced.map_or(true, |database| rows_of(&database).unwrap() == at_fork));
            assert!(restored(sim, "/repo", &Request::default()).unwrap() == world.rows);
            World::around(sim, "/new", restore(sim).unwrap())
        };
        assert!(successor.rows == at_fork);
        successor.write(2);
        successor.assert_protected();
    });
}
