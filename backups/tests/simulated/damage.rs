//! Damage in the repository, and damage in the database that the repository repairs.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use keel_backups::*;
use keel_storage::io::{Effect, Fault, Io, OpenMode, SimIo};
use keel_storage::{Database, Error};

use crate::world::*;

/// A full and an incremental backup, with several log files after each.
fn stocked(seed: u64) -> World {
    let mut world = World::new(seed);
    for kind in [BackupKind::Full, BackupKind::Incremental] {
        world.try_backup(kind).unwrap();
        for _ in 0..3 {
            world.write(40);
            world.archive().unwrap();
        }
    }
    world
}

fn stored_files(world: &World) -> Vec<PathBuf> {
    world.files("/repo").into_iter().filter(|file| world.sim.metadata(file).unwrap().bytes > 0).collect()
}

type Harm = fn(&Arc<SimIo>, &Path);

const HARMS: [(&str, Harm); 5] = [
    ("removed", |sim, file| sim.vanish(file)),
    ("flipped", |sim, file| sim.flip_bits(file, 1)),
    ("emptied", |sim, file| sim.replace_file(file, b"").unwrap()),
    ("cut short", |sim, file| {
        let bytes = sim.read_file(file).unwrap();
        sim.replace_file(file, &bytes[..bytes.len() - 24]).unwrap();
    }),
    ("unreadable", |sim, file| {
        sim.vanish(file);
        sim.create_dir(file).unwrap();
    }),
];

#[test]
fn verify_names_any_harmed_file_and_a_restore_is_right_or_fails() {
    let world = stocked(1);
    let from_the_first = Request { backup: Some("1".into()), ..Request::default() };
    for file in stored_files(&world) {
        for (what, harm) in HARMS
            .into_iter()
            .filter(|(what, _)| *what != "removed" || file.extension() != Some("spare".as_ref()))
        {
            let sim = world.sim.fork();
            harm(&sim, &file);
            let report = verify(&location(&sim, "/repo").open().unwrap(), QUIET).unwrap();
            let name = file.strip_prefix("/repo").unwrap().to_str().unwrap();
            assert!(
                report.problems.iter().any(|problem| problem.file == name),
                "{name} {what}: {:?}",
                report.problems
            );
            fails(report.outcome("/repo"), 4, name);
            let needs_all_log = name.starts_with("archive");
            match restored(
                &sim,
                "/repo",
                &if needs_all_log { from_the_first.clone() } else { Request::default() },
            ) {
                Ok(rows) => assert!(rows == world.rows && !needs_all_log, "{name} {what}"),
                Err(error) => assert!(matches!(error, Error::Damaged { .. }), "{name} {what}: {error}"),
            }
        }
    }
}

#[test]
fn a_failing_read_is_never_taken_for_the_end_of_the_archive() {
    let world = stocked(2);
    for call in 0.. {
        let sim = world.sim.fork();
        sim.inject(Fault::once(Effect::Error).on("/repo").after(call));
        let outcome = restore_into(&location(&sim, "/repo"), "/restored", &Request::default(), false);
        match outcome {
            Ok(database) => assert!(rows_of(&database).unwrap() == world.rows, "call {call}"),
            Err(_) => assert!(!sim.exists(Path::new("/restored")).unwrap()),
        }
        if sim.faults_struck() == 0 {
            break;
        }
    }
}

#[test]
fn the_loss_of_a_timeline_does_not_bring_back_its_parent() {
    let world = stocked(3);
    world.succeed("/new", &to(Target::EndOfBackup));
    world.files("/repo/timelines").iter().skip(2).for_each(|file| world.sim.vanish(file));
    fails(world.restored(&Request::default()), 4, "timelines/00000002 is missing");
}

#[test]
fn a_backup_does_not_rest_on_a_broken_parent_or_on_damaged_log() {
    for (what, harm) in HARMS {
        let world = stocked(4);
        harm(&world.sim, world.files("/repo/archive").last().unwrap());
        world.sim.vanish(&world.files("/repo/backups")[0]);
        assert_eq!(world.incremental().kind, BackupKind::Full);
        assert!(world.restored(&Request::default()).unwrap() == world.rows, "{what}");
    }
}

#[test]
fn a_restore_overwrites_nothing() {
    let world = stocked(5);
    let into = |home| restore_into(&location(&world.sim, "/repo"), home, &Request::default(), false);
    fails(into("/db"), 5, "in use");
    world.database.close().unwrap();
    let before = world.files("/db");
    fails(into("/db"), 1, "not empty");
    assert_eq!(world.files("/db"), before);
    fails(Destination::prepare(world.sim.clone(), Path::new("/new"), &["/db/disk".into()]), 1, "not empty");
    assert!(!world.sim.exists(Path::new("/new")).unwrap());

    // A crash just after the settings were written leaves the mark in a whole database.
    into("/whole").unwrap().close().unwrap();
    world.sim.replace_file(&Path::new("/whole").join(UNFINISHED_RESTORE), b"").unwrap();
    fails(into("/whole"), 1, "holds a database");
}

#[test]
fn bad_pages_are_rebuilt_from_the_backups_and_log_of_their_own_timeline() {
    let mut old = stocked(6);
    old.database.create_restore_point("fork").unwrap();
    old.churn();
    old.incremental();
    let mut new = old.succeed("/new", &to(Target::Point("fork".into())));
    new.churn();
    new.archive().unwrap();
    new.database.checkpoint().unwrap();
    new.write(3);
    new.database.close().unwrap();
    new.sim.flip_bits(Path::new("/new/disk/data"), 40);

    let without = Database::open(&site(&new.sim.fork(), "/new"), options());
    assert!(matches!(without.and_then(|database| rows_of(&database)), Err(Error::Damaged { .. })));
    let source = Arc::new(Repairer::new(setup(&new.sim, "/new")));
    let replay =
        keel_storage::Replay::open(&site(&new.sim, "/new"), options(), Some(source), &Default::default());
    let database = replay.unwrap().finish(None, None).unwrap();
    assert!(rows_of(&database).unwrap() == new.rows);
    assert!(database.stats().pages_repaired > 5);
}

#[test]
fn a_second_repository_follows_the_first_heals_and_takes_no_damage() {
    let mut world = stocked(7);
    let second = location(&world.sim, "/second");
    let (repository, sim) = (world.repository(), world.sim.clone());
    let update = || copy(&repository, &second, false, QUIET);
    assert_eq!(update().unwrap().backups_copied, 2);
    assert_eq!(update().unwrap().bytes_copied, 0);

    let victims =
        [world.files("/second/backups"), world.files("/second/archive")].map(|files| files[..2].to_vec());
    victims.iter().flatten().for_each(|file| sim.flip_bits(file, 1));
    update().unwrap();
    assert_eq!(verify(&second.open().unwrap(), QUIET).unwrap().problems, []);

    // The first expires log that was never copied; the second keeps its older backups.
    world.churn();
    world.full();
    expire(&repository, &Retention::Keep { full: Some(1), days: None }, false, false, QUIET).unwrap();
    assert_eq!(update().unwrap().verification.restorable.len(), 3);
    assert!(restored(&sim, "/second", &Request::default()).unwrap() == world.rows);

    let newest = world.full();
    sim.flip_bits(&world.files(&format!("/repo/backups/{}", newest.id))[0], 1);
    fails(update(), 4, "the original is damaged");
    assert_eq!(verify(&second.open().unwrap(), QUIET).unwrap().restorable.len(), 3);

    location(&sim, "/foreign").open_or_create(1, repository.log_format()).unwrap();
    fails(copy(&repository, &location(&sim, "/foreign"), false, QUIET), 1, "is not a copy");
}

#[test]
fn a_page_lost_together_with_its_version_is_rebuilt_to_its_last_change() {
    let mut world = World::new(30);
    world.full();
    world.churn();
    world.archive().unwrap();
    world.database.close().unwrap();
    for name in ["versions", "data/pages"] {
        let file = world.sim.open(&Path::new("/db/disk").join(name), OpenMode::Write).unwrap();
        file.write_at(&vec![0xA5; file.len().unwrap() as usize], 0).and_then(|()| file.sync()).unwrap();
    }
    let database = Database::open(&site(&world.sim, "/db"), options()).unwrap();
    database.set_page_source(std::sync::Arc::new(Repairer::new(setup(&world.sim, "/db"))));
    assert!(rows_of(&database).unwrap() == world.rows);
}

#[test]
fn the_last_time_that_is_listed_before_lost_log_can_be_restored() {
    let mut world = World::new(31);
    world.full();
    let mut stages = Vec::new();
    for _ in 0..3 {
        world.sim.sleep(std::time::Duration::from_secs(60));
        world.write(3);
        world.archive().unwrap();
        stages.push((world.rows.clone(), world.files("/repo/archive").pop().unwrap()));
    }
    for (kept, lost) in [(0, 1), (1, 2)] {
        let sim = world.sim.fork();
        sim.remove_all(&stages[lost].1).unwrap();
        let last = location(&sim, "/repo").open().unwrap().inventory().unwrap().windows().unwrap()[0].to_at;
        assert!(restored(&sim, "/repo", &to(Target::Time(last))).unwrap() == stages[kept].0);
        fails(restored(&sim, "/repo", &to(Target::Time(last + 1))), 4, "is missing");
    }
}
