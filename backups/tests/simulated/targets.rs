//! Kinds of backup, targets and timelines.

use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use keel_backups::*;
use keel_storage::array::{ArraySpec, Layout};
use keel_storage::io::Io;
use keel_storage::{Lsn, PAGE_BYTES, TxnId};

use crate::world::*;

const MINUTE: Duration = Duration::from_secs(60);

#[test]
fn each_kind_of_backup_builds_on_the_right_one_and_restores() {
    let mut world = World::new(1);
    world.churn();
    let first = back_up(
        &world.archiver,
        BackupOptions { kind: BackupKind::Incremental, ..Default::default() },
        QUIET,
    )
    .unwrap();
    assert!(first.manifest.kind == BackupKind::Full && first.notice.is_some());
    let mut made = vec![(first.manifest, world.rows.clone())];
    for (kind, parent) in
        [(BackupKind::Incremental, 0), (BackupKind::Incremental, 1), (BackupKind::Differential, 0)]
    {
        world.write(1);
        let backup = world.try_backup(kind).unwrap();
        assert_eq!(backup.parent.as_ref(), Some(&made[parent].0.id));
        assert!(backup.pages() * 3 < made[0].0.pages(), "{} pages", backup.pages());
        made.push((backup, world.rows.clone()));
    }
    for (backup, rows) in made {
        assert!(
            world.restored(&Request { backup: Some(backup.id), ..to(Target::EndOfBackup) }).unwrap() == rows
        );
    }
}

#[test]
fn writes_during_a_backup_reach_it_and_its_child_and_open_work_does_not() {
    let world = Mutex::new(World::new(2));
    let open = world.lock().unwrap().leave_open();
    world.lock().unwrap().churn();
    let (sim, database) = {
        let world = world.lock().unwrap();
        (world.sim.clone(), world.database.clone())
    };
    let archiver = Archiver::new(setup(&sim, "/db"), database).unwrap();
    // Progress is first reported once the pages have been read, so these changes are only in the log.
    let once = std::sync::Once::new();
    let meddle = |_, _| {
        once.call_once(|| world.lock().unwrap().churn());
        Ok(())
    };
    back_up(&archiver, BackupOptions::default(), &meddle).unwrap();
    let world = world.into_inner().unwrap();
    assert!(world.restored(&to(Target::EndOfBackup)).unwrap() == world.rows);
    open.rollback().unwrap();
    back_up(&archiver, BackupOptions { kind: BackupKind::Incremental, ..Default::default() }, QUIET).unwrap();
    assert!(world.restored(&to(Target::EndOfBackup)).unwrap() == world.rows);
}

#[test]
fn the_rate_limit_stretches_a_backup() {
    let world = World::new(3);
    let options = BackupOptions { bytes_per_second: PAGE_BYTES as u64, ..Default::default() };
    let backup = back_up(&world.archiver, options, QUIET).unwrap().manifest;
    assert_eq!((backup.finished_at - backup.started_at) / 1_000_000, backup.pages() as i64);
}

#[test]
fn every_target_stops_before_the_mistake_and_passes_over_a_newer_backup() {
    let mut world = World::new(4);
    world.full();
    world.churn();
    let (position, time, wanted) =
        (world.database.positions().end, world.sim.now_micros(), world.rows.clone());
    world.database.create_restore_point("safe").unwrap();
    let mistake = world.write(200);
    let newer = world.full();
    for target in [
        Target::Time(time),
        Target::Position(position),
        Target::Point("safe".into()),
        Target::BeforeTransaction(mistake),
    ] {
        assert!(world.restored(&to(target.clone())).unwrap() == wanted, "{target}");
        fails(
            world.restored(&Request { backup: Some(newer.id.clone()), ..to(target) }),
            1,
            "before the end of the backup",
        );
    }
}

#[test]
fn a_commit_is_kept_exactly_from_its_own_position_and_time_on() {
    let mut world = World::new(5);
    world.full();
    let before = world.rows.clone();
    let txn = world.write(3);
    world.archive().unwrap();
    let (repository, mut marks) = (world.repository(), Vec::new());
    let mut log = repository.read_log().unwrap();
    while let Some(chunk) = log.next_chunk().unwrap() {
        marks.extend(repository.log_format().marks(&chunk).unwrap());
    }
    let commit = marks.iter().find(|mark| mark.kind == keel_storage::MarkKind::Commit(txn)).unwrap();
    for (target, rows) in [
        (Target::Position(Lsn(commit.lsn.0 - 1)), &before),
        (Target::Position(commit.lsn), &world.rows),
        (Target::Position(commit.next), &world.rows),
        (Target::Time(commit.time - 1), &before),
        (Target::Time(commit.time), &world.rows),
    ] {
        assert!(world.restored(&to(target.clone())).unwrap() == *rows, "{target}");
    }
}

#[test]
fn a_target_out_of_reach_is_refused() {
    let mut world = World::new(6);
    let (early, first) = (world.sim.now_micros(), world.write(1));
    world.database.create_restore_point("early").unwrap();
    world.full();
    let unarchived = world.write(1);
    let (now, end) = (world.sim.now_micros(), world.database.positions().end);
    for (target, words) in [
        (Target::Time(early), "before the end of the oldest backup"),
        (Target::Position(Lsn(1)), "before the end of the oldest backup"),
        (Target::Point("early".into()), "before the end of the oldest backup"),
        (Target::BeforeTransaction(first), "before the end of the oldest backup"),
        (Target::Time(now), "past the end of the archive"),
        (Target::Position(end), "past the end of the archive"),
        (Target::Point("unknown".into()), "not in the archive"),
        (Target::BeforeTransaction(unarchived), "not in the archive"),
        (Target::BeforeTransaction(TxnId(u64::MAX)), "not in the archive"),
    ] {
        fails(world.restored(&to(target)), 1, words);
    }
    world.archive().unwrap();
    world.sim.sleep(MINUTE);
    let idle = world.sim.now_micros();
    world.archive().unwrap();
    assert!(world.restored(&to(Target::Time(idle))).unwrap() == world.rows);
    let window = &world.repository().inventory().unwrap().windows().unwrap()[0];
    assert!(
        world.restored(&to(Target::Time(window.from_at))).is_ok()
            && world.restored(&to(Target::Time(window.to_at))).is_ok()
    );
    assert!(world.restored(&to(Target::Time(window.from_at - 1))).is_err());
    assert!(world.restored(&to(Target::Time(window.to_at + 1))).is_err());
}

#[test]
fn a_clock_that_steps_back_upsets_no_order() {
    let mut world = World::new(7);
    let first = world.full();
    world.sim.sleep(10 * MINUTE);
    let twice = world.sim.now_micros();
    world.sim.sleep(MINUTE);
    world.write(5);
    world.archive().unwrap();
    world.sim.set_clock(first.started_at - 1_000_000);
    world.write(5);
    let second = world.full();
    world.write(5);
    assert!(second.finished_at < first.finished_at);
    assert_eq!(world.incremental().parent, Some(second.id.clone()));
    assert_eq!(world.ids()[..2], [first.id.clone(), second.id]);
    fails(world.restored(&to(Target::Time(twice))), 1, "came twice");
    let retention = Retention::Keep { full: Some(1), days: None };
    assert_eq!(expire(&world.repository(), &retention, false, false, QUIET).unwrap().removed, [first.id]);
    world.assert_protected();
}

#[test]
fn a_successor_has_a_history_of_its_own_and_the_abandoned_one_stays_reachable() {
    let mut old = World::new(8);
    let base = old.full();
    old.write(40);
    old.database.create_restore_point("fork").unwrap();
    let at_fork = old.rows.clone();
    old.churn();
    let (abandoned, then) = (old.incremental(), old.sim.now_micros());
    old.archive().unwrap();

    let mut new = old.succeed("/new", &to(Target::Point("fork".into())));
    assert!(new.rows == at_fork && new.database.timeline() == 2);
    new.churn();
    new.assert_protected();
    assert_eq!(new.incremental().parent, Some(base.id));
    new.write(5);
    new.assert_protected();
    let by_backup = Request { backup: Some(abandoned.id), ..Request::default() };
    for request in [by_backup, Request { timeline: Some(1), ..Request::default() }, to(Target::Time(then))] {
        assert!(new.restored(&request).unwrap() == old.rows, "{request:?}");
    }

    let mut third = new.succeed("/third", &to(Target::EndOfBackup));
    third.write(5);
    third.assert_protected();
    assert_eq!(third.repository().inventory().unwrap().windows().unwrap().len(), 3);
}

#[test]
fn a_surviving_disk_adds_the_unarchived_log() {
    let mut world = World::new(9);
    let stale = world.sim.fork();
    world.write(1);
    world.full();
    let archived = world.rows.clone();
    world.churn();
    let (midway, last) = (world.rows.clone(), world.write(5));
    let from = |disk: &str, target| Request { log_from: Some(disk.into()), ..to(target) };
    assert!(world.restored(&Request::default()).unwrap() == archived);
    assert!(world.restored(&from("/db/disk", Target::BeforeTransaction(last))).unwrap() == midway);

    world.sim.copy_from(&stale, Path::new("/db"), Path::new("/twin")).unwrap();
    World::open(&world.sim, "/twin").write(100);
    World::create(&world.sim, "/stranger", 8);
    fails(world.restored(&from("/twin/disk", Target::EndOfArchive)), 1, "cannot be used");
    fails(world.restored(&from("/stranger/disk", Target::EndOfArchive)), 1, "another database");
    fails(world.restored(&from("/repo", Target::EndOfArchive)), 1, "not a disk");

    let successor = world.succeed("/new", &from("/db/disk", Target::EndOfArchive));
    assert!(successor.rows == world.rows);
    successor.assert_protected();
}

#[test]
fn a_backup_restores_onto_any_layout() {
    let mut world = World::new(10);
    world.full();
    world.churn();
    world.incremental();
    let plan = world.repository().inventory().unwrap().plan(&Request::default()).unwrap();
    for (layout, count) in [(Layout::Mirror, 2), (Layout::Parity, 3), (Layout::Parity2, 5)] {
        let sim = &world.sim;
        let (home, disks) = (format!("/{layout}"), (0..count).map(|disk| format!("/{layout}-{disk}").into()));
        let spec = ArraySpec { layout, disks: disks.collect(), identity: 99 };
        let destination = Destination::prepare(sim.clone(), Path::new(&home), &spec.disks).unwrap();
        let replay = replay_plan(&plan, destination.create_array(&spec).unwrap(), options(), QUIET).unwrap();
        replay.finish(Some(1), None).unwrap().close().unwrap();
        destination.finish(|| Ok(())).unwrap();
        sim.vanish(&spec.disks[1]);
        let site = keel_storage::Site { io: sim.clone(), home: home.into(), disks: spec.disks };
        assert!(rows_of(&keel_storage::Database::open(&site, options()).unwrap()).unwrap() == world.rows);
    }
}
