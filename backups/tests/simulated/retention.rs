//! What expiry removes, and what it must not.

use std::path::Path;
use std::time::Duration;

use keel_backups::*;
use keel_storage::Result;
use keel_storage::io::Io;

use crate::world::*;

const DAY: Duration = Duration::from_secs(86_400);
const ONE_FULL: Retention = Retention::Keep { full: Some(1), days: None };

fn apply(world: &World, retention: Retention) -> Result<Expiry> {
    expire(&world.repository(), &retention, false, false, QUIET)
}

#[test]
fn old_chains_go_with_their_log_even_on_a_full_disk_and_a_dry_run_changes_nothing() {
    let mut world = World::new(1);
    for kind in [BackupKind::Full, BackupKind::Incremental, BackupKind::Full, BackupKind::Incremental] {
        world.try_backup(kind).unwrap();
        world.churn();
    }
    let (ids, files) = (world.ids(), world.files("/repo"));
    let planned = expire(&world.repository(), &ONE_FULL, true, false, QUIET).unwrap();
    assert_eq!(world.files("/repo"), files);
    assert_eq!(apply(&world, Retention::Keep { full: Some(3), days: None }).unwrap().removed.len(), 0);

    let used = world.sim.used_bytes(Path::new("/repo"));
    world.sim.set_capacity(Path::new("/repo"), Some(used));
    let done = apply(&world, ONE_FULL).unwrap();
    world.sim.set_capacity(Path::new("/repo"), None);
    assert!(done.removed == ids[..2] && planned.removed == done.removed && done.log_files_removed > 0);
    assert!(world.sim.used_bytes(Path::new("/repo")) <= used - done.bytes_freed);
    world.assert_protected();
    assert!(
        world.restored(&Request { backup: Some(ids[2].clone()), ..Request::default() }).unwrap()
            == world.rows
    );
}

#[test]
fn keeping_days_keeps_the_start_of_the_window_and_its_parents() {
    let mut world = World::new(2);
    let mut moments = Vec::new();
    for kind in [BackupKind::Full, BackupKind::Full, BackupKind::Incremental, BackupKind::Full] {
        world.try_backup(kind).unwrap();
        world.write(60);
        world.sim.sleep(2 * DAY);
        moments.push((world.sim.now_micros() - DAY.as_micros() as i64, world.rows.clone()));
    }
    let ids = world.ids();
    assert_eq!(apply(&world, Retention::Keep { full: Some(1), days: Some(3) }).unwrap().removed, ids[..1]);
    assert!(world.restored(&to(Target::Time(moments[2].0))).unwrap() == moments[2].1);
    world.sim.sleep(1000 * DAY);
    assert_eq!(apply(&world, Retention::Keep { full: None, days: Some(0) }).unwrap().kept, ids[3..]);
    world.assert_protected();
}

#[test]
fn a_parent_or_the_last_backup_is_not_removed_alone() {
    let world = World::new(3);
    let ids = [world.full().id, world.incremental().id, world.incremental().id];
    let remove = |id: &str| apply(&world, Retention::Remove(id.to_owned()));
    fails(remove(&ids[0]), 1, &format!("is needed by {}, {}", ids[1], ids[2]));
    fails(remove("nine"), 1, "no backup nine");
    assert!(remove(&ids[2]).is_ok() && remove("2").is_ok());
    fails(remove(&ids[0]), 1, "the last restorable backup");
    world.assert_protected();
}

#[test]
fn a_good_backup_is_not_given_up_for_a_damaged_one() {
    for victim in [0, 1] {
        let mut world = World::new(4);
        let good = world.full();
        world.churn();
        let bad = world.full();
        world.sim.flip_bits(&world.files(&format!("/repo/backups/{}", bad.id))[victim], 1);
        assert!(apply(&world, ONE_FULL).map_or(true, |expiry| expiry.removed.is_empty()));
        assert!(apply(&world, Retention::Remove(good.id.clone())).is_err());
        assert_eq!(apply(&world, Retention::Remove(bad.id)).unwrap().kept, [good.id]);
        world.assert_protected();
    }
}

#[test]
fn a_newer_backup_of_an_abandoned_timeline_does_not_replace_the_one_in_use() {
    let mut old = World::new(5);
    let base = old.full();
    old.churn();
    old.database.create_restore_point("fork").unwrap();
    old.churn();
    old.full();
    let mut new = old.succeed("/new", &to(Target::Point("fork".into())));
    new.churn();
    assert_eq!(apply(&new, ONE_FULL).unwrap().removed.len(), 0);
    fails(apply(&new, Retention::Remove(base.id)), 1, "the last restorable backup of timeline 2");
    new.assert_protected();

    let own = new.full();
    assert_eq!(apply(&new, ONE_FULL).unwrap().kept, [own.id]);
    assert!(new.files("/repo/archive").iter().all(|file| file.to_string_lossy().contains("/00000002-")));
    new.assert_protected();
}

/// With an old backup before the restore point "fork", and a newer one after it.
fn forked(seed: u64) -> World {
    let mut world = World::new(seed);
    world.full();
    world.churn();
    world.database.create_restore_point("fork").unwrap();
    world.churn();
    world.full();
    world
}

#[test]
fn expiry_stops_for_a_restore_that_takes_over_meanwhile() {
    let (old, successor) = (forked(6), std::sync::OnceLock::new());
    let take_over = |_, _| {
        successor.get_or_init(|| old.succeed("/new", &to(Target::Point("fork".into()))));
        Ok(())
    };
    fails(expire(&old.repository(), &ONE_FULL, false, false, &take_over), 5, "took over");
    successor.get().unwrap().assert_protected();
}

#[test]
fn a_successor_whose_backup_expired_while_it_was_restored_is_known_to_have_none() {
    let old = forked(7);
    let plan = old.repository().inventory().unwrap().plan(&to(Target::Point("fork".into()))).unwrap();
    let (home, spec) = (Path::new("/new"), spec("/new", IDENTITY));
    let destination = Destination::prepare(old.sim.clone(), home, &spec.disks).unwrap();
    let replay = replay_plan(&plan, destination.create_array(&spec).unwrap(), options(), QUIET).unwrap();
    apply(&old, ONE_FULL).unwrap();
    take_over(replay, home, &plan).unwrap();
    let inventory = old.repository().inventory().unwrap();
    assert_eq!([1, 2].map(|timeline| inventory.has_backup_for(timeline).unwrap()), [true, false]);
}

#[test]
fn keeping_days_keeps_a_timeline_that_was_in_use_within_them() {
    let mut second = forked(8).succeed("/second", &to(Target::Point("fork".into())));
    second.sim.sleep(10 * DAY);
    second.write(5);
    second.sim.sleep(DAY);
    let (moment, rows) = (second.sim.now_micros(), second.rows.clone());
    second.sim.sleep(DAY);
    second.write(5);
    second.archive().unwrap();
    let third = second.succeed("/third", &Request { timeline: Some(1), ..Request::default() });
    apply(&third, Retention::Keep { full: None, days: Some(7) }).unwrap();
    assert!(third.restored(&to(Target::Time(moment))).unwrap() == rows);
}

#[test]
fn the_number_of_a_removed_backup_is_not_given_again_even_after_a_full_disk() {
    let world = World::new(40);
    world.full();
    for (number, is_full) in [("000002", false), ("000003", true), ("000004", false)] {
        let id = world.full().id;
        assert!(id.starts_with(number), "{id}");
        world.sim.set_capacity(Path::new("/repo"), is_full.then(|| world.sim.used_bytes(Path::new("/repo"))));
        apply(&world, Retention::Remove(id)).unwrap();
        world.sim.set_capacity(Path::new("/repo"), None);
    }
    assert_eq!(world.files("/repo/expired").len(), 1);
}

#[test]
fn a_copy_does_not_build_on_a_namesake_of_the_parent() {
    let mut world = World::new(41);
    let second = location(&world.sim, "/second");
    world.full();
    let id = world.full().id;
    copy(&world.repository(), &second, false, QUIET).unwrap();
    apply(&world, Retention::Remove(id.clone())).unwrap();
    world.sim.remove_all(Path::new("/repo/expired")).unwrap();
    world.churn();
    assert_eq!(world.full().id, id);
    world.incremental();
    fails(copy(&world.repository(), &second, false, QUIET), 1, "disagree about backups/000002");
}

#[test]
fn a_backup_beyond_a_gap_that_was_given_up_is_kept_without_a_report_of_damage() {
    let mut world = World::new(42);
    world.full();
    world.archiver.give_up().unwrap();
    world.churn();
    let id = world.full().id;
    fails(apply(&world, Retention::Remove(id)), 1, "last restorable backup");
}

#[test]
fn a_copy_that_lapsed_across_timelines_tells_expired_log_from_lost_log() {
    let mut world = World::new(43);
    let second = location(&world.sim, "/second");
    world.full();
    copy(&world.repository(), &second, false, QUIET).unwrap();
    for home in ["/one", "/two"] {
        world.churn();
        world.archive().unwrap();
        world = world.succeed(home, &Request::default());
    }
    world.churn();
    world.full();
    world.churn();
    world.archive().unwrap();
    apply(&world, ONE_FULL).unwrap();

    let (harmed, log) = (world.sim.fork(), world.files("/repo/archive"));
    harmed.remove_all(&log[log.len() - 2]).unwrap();
    let source = location(&harmed, "/repo").open().unwrap();
    fails(copy(&source, &location(&harmed, "/second"), false, QUIET), 4, "is missing");

    assert_eq!(copy(&world.repository(), &second, false, QUIET).unwrap().verification.restorable.len(), 2);
    assert!(restored(&world.sim, "/second", &Request::default()).unwrap() == world.rows);
}
